"""What has no value never becomes a number, and a branch that is not taken does no harm."""

import math

import numpy as np
import pytest

from support.problems import SIGMAS, path_values, sample, sample_fault, scalar, solve, study, warned
from weaksde.program.evaluator import evaluate

NAN = math.nan
# The value at x = −1 and at x = 0.
VALUES = {
    "sqrt(x) < 1": (NAN, 1),
    "not sqrt(x) >= 1": (NAN, 1),
    "sqrt(x) != 1": (NAN, 1),
    "sqrt(x) == 1": (NAN, 0),
    "where(sqrt(x), 2, 3)": (NAN, 3),
    "where(log(x) < 0, 2, 3)": (NAN, 2),
    "max(sqrt(x), 1)": (NAN, 1),
    "min(1, sqrt(x))": (NAN, 0),
    "sign(sqrt(x))": (NAN, 0),
    "abs(sqrt(x)) < norm(x, 2)": (NAN, 1),
    "(x^2)^sqrt(x)": (NAN, 1),
    "x < 5 and sqrt(x) < 1": (NAN, 1),
    "x > 5 or sqrt(x) < 1": (NAN, 1),
    "1/x > 0": (0, NAN),
    "sign(1/x)": (-1, NAN),
    "sign(1/sin(x))": (-1, NAN),
    "min(1/x, 5)": (-1, NAN),
    # The other side decides, the branch is not taken, or the limit is definite.
    "x >= 0 and sqrt(x) < 1": (0, 1),
    "sqrt(x) < 1 or x < 0": (1, 1),
    "where(x < 0, 7, sqrt(x) < 1)": (7, 1),
    "where(x == 0, 7, sign(1/x))": (-1, 7),
    "min(1/x^2, 5)": (1, 5),
    "min(2, 1/(1 - cos(x)))": (2, 2),
    "max(log(abs(x)), -5)": (0, -5),
}


@pytest.mark.parametrize(("index", "x"), [(0, -1), (1, 0)])
def test_the_kernel_and_numpy_give_these_values(index, x):
    chosen = study(scalar(0, 0, x, 1), "EM", 1, list(VALUES), [0] * len(VALUES))
    in_kernel = path_values(chosen, 1)[0, :, 0]
    at = {chosen.sde.state[0]: np.float64(x)}
    for observable, found in zip(chosen.observables, in_kernel, strict=True):
        both = [found, evaluate(observable.expression, at)]
        np.testing.assert_array_equal(both, VALUES[observable.text][index], observable.text)


def test_two_spellings_of_an_event_both_diverge():
    for row in sample_fault("comparison").errors:
        assert row.error is None
        assert row.diverged == row.diverged_by_cause["domain"]
        assert abs(row.diverged - 5000) < SIGMAS * 50


def test_a_typed_truncation_loses_the_paths_that_the_built_in_one_does():
    own = {
        "typed": {"family": "euler", "map": "where(norm_z <= 1/h, z, 0)"},
        "built-in": {"base": "TS1", "theta": 0},
    }
    sde = scalar("0.2*(0.04 - x)", "0.5*sqrt(x)", 0.04, 5)
    typed, built_in = sample(sde, list(own), "1/16", "x", [0], own_schemes=own).errors
    assert typed.diverged_by_cause == built_in.diverged_by_cause
    assert typed.diverged_by_cause["domain"] > 500


@pytest.mark.parametrize("scheme", ["EM", "PL2"])
def test_a_comparison_in_the_drift_hides_nothing(scheme):
    sde = scalar("where(log(x) > 0, -1, 1)", 1, 0.1, 1)
    (row,) = sample(sde, scheme, 0.25, "x", [0]).errors
    assert row.diverged_by_cause["domain"] == row.diverged > 0


def test_solve_hides_nothing_either():
    results = solve(scalar(0, 1, 0, 1), "EM", 1, "sqrt(x) < 1")
    assert results.errors[0].mean is None
    assert warned(results, "where a formula has no value")


def test_a_harmless_branch_is_not_blamed_for_a_later_overflow():
    sde = scalar("-x^3 + (x > 0 and sqrt(x) < 1)", 0, -9, 8)
    (row,) = sample(sde, "EM", 0.5, "x", [0]).errors
    assert row.diverged_by_cause == {"overflow": 1000, "domain": 0, "unsolved": 0}
