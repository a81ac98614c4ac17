"""Fits that one result takes over from another."""

from unittest.mock import patch

from support.problems import sample, scalar
from weaksde.statistics import strong_orders, weak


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
