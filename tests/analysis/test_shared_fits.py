"""Fits that one result takes over from another."""

from unittest.mock import patch

import numpy as np
import pytest

from support.problems import sample, scalar
from weaksde.solver.orders import order_of
from weaksde.statistics import strong_orders, weak
from weaksde.statistics.orders import Series, fit_order


def test_fitting_the_next_term_drops_only_the_warning_of_drift():
    steps = 0.5 ** np.arange(4)
    errors = steps * np.exp(steps / 2) * [-1, 1, 1, 1]
    plain = fit_order(Series(steps, errors, 1e-20 * np.eye(4), np.full(4, True)), 2.0)
    about_sign, about_drift = plain.warnings
    assert plain.drift_warning == about_drift
    fit = order_of(steps, errors, np.full(4, 1e-10))
    assert fit.order == pytest.approx(1)
    assert fit.warnings == [about_sign]


def test_a_shared_reference_is_fitted_once():
    schemes, steps = ["EM", "TS1", "TE1"], ["1/4", "1/8", "1/16"]
    with (
        patch.object(weak, "estimate_bias", wraps=weak.estimate_bias) as bias,
        patch.object(strong_orders, "_own_law", wraps=strong_orders._own_law) as law,
    ):
        sample(
            scalar("-x", "x/2", 1, 1), schemes, steps, "x", ("EM", "1/256"), strong=["L2", "sup"]
        )
    assert (bias.call_count, law.call_count) == (1, 1)
