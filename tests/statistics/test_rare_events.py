"""Where all paths give one value, the interval allows for an event that none of them met."""

import re

import pytest
from scipy.stats import binomtest

import weaksde
from support.problems import (
    planar,
    results_of,
    sample,
    sample_fault,
    scalar,
    study,
    typed,
    warned,
)
from weaksde.kernel.simulation import Simulation
from weaksde.program.lowering import lower
from weaksde.statistics.precision import imprecise_rows

OU, NONE, OWN = scalar("-x", 1, 0, 1), {"scheme": "none"}, ("self", "1/16")
UNSEEN = binomtest(0, 1000).proportion_ci().high  # for the 1,000 paths of `sample`


def imprecise(chosen):
    return imprecise_rows(chosen, Simulation(lower(chosen)).sums(0, chosen.samples), 0.1, 0.95)


def test_an_event_that_no_path_met_has_a_bound():
    results = sample_fault("no-event")
    empty = [row for row in results.errors if row.mean == 0]
    assert empty
    for row in empty:
        assert row.no_spread
        assert row.ci_high == pytest.approx(binomtest(0, 10_000).proportion_ci().high)
        assert row.ci_low < 5.4e-5 < row.ci_high
    assert warned(results, "all 10,000 paths give the same value", "only a bound")
    assert "no spread, only a bound" in weaksde.format_results(results)


@pytest.mark.parametrize(
    ("observable", "reference", "width"),
    [
        ("x < 9", NONE, 1),
        ("where(x > 9, 7, 2)", NONE, 5),
        ("sign(x + 9)", NONE, 2),
        ("clip(x, 9, 12)", NONE, 3),
        ("tanh(100*(x - 9))", NONE, 2),
        ("sigmoid(100*(x + 9))", NONE, 1),
        ("average(x > 9)", NONE, 1),
        ("x > 9", OWN, 1),
        ("x > 9", [1e-4], 1),
    ],
)
def test_the_bound_follows_the_range_of_the_observable(observable, reference, width):
    results = sample(OU, "EM", 0.25, observable, reference)
    (row,) = results.errors
    assert row.half_width == pytest.approx(width * UNSEEN)
    assert (row.no_spread, row.resolved, row.kurtosis) == (True, False, None)
    assert not warned(results, "zero up to rounding")


@pytest.mark.parametrize(
    ("sde", "scheme", "observable", "reference"),
    [
        (OU, "EM", "max(x - 9, 0)", NONE),
        (OU, "EM", "max(x - 9, 0)", OWN),
        (OU, "EM", "x*(x > 9)", [0]),
        (scalar(-50, 1, 0, 1), "EM", "running_max(x)", NONE),
        (scalar("x > 9", 1, 0, 1), "EM", "x", OWN),
        (planar([0, "x > 9"], [[1], [0]], [0, 0], 1), "EM", "y", NONE),
        (planar([0, "x"], [[1], [0]], [0, 0], 1), "EM", "max(y - 9, 0)", NONE),
        (scalar(0, 0, "normal(0, 1)", 1), "EM", "max(x - 9, 0)", NONE),
        (scalar(0, 0, 0, 1), "mine", "x", NONE),
    ],
)
def test_no_interval_follows_for_an_unbounded_observable(sde, scheme, observable, reference):
    jumps = typed("Y = Y + (u < h/10^9)", uniforms=["u"]) if scheme == "mine" else {}
    chosen = study(sde, scheme, 0.25, observable, reference, **jumps)
    results = results_of(chosen)
    (row,) = results.errors
    assert (row.no_spread, row.ci_low, row.ci_high, row.stderr) == (True, None, None, None)
    assert warned(results, "there is no interval")
    assert re.search(r"0\.25 +-?\d\.\d+e\S+ +– .*no spread", weaksde.format_results(results))
    assert len(imprecise(chosen)) == 1


@pytest.mark.parametrize(
    ("sde", "observable", "reference"),
    [
        (scalar("-x", 0, 1, 1), "x > 9", NONE),
        (planar(["-x", "t > 0.5"], [[1], [0]], [0, 0], 1), "max(y - 9, 0)", NONE),
        (scalar(0.1, 0.3, 0, 1), "x^2", OWN),
        (scalar(0.1, 0.3, 0, 1), "max(x, 0)", OWN),
        (scalar("t >= 0.5", 0.3, 0, 1), "exp(x)", OWN),
        (planar([0, 0], [[1], [1]], [0, 1], 1), "y - x", NONE),
    ],
)
def test_what_is_deterministic_or_exact_keeps_its_zero(sde, observable, reference):
    chosen = study(sde, "EM", 0.25, observable, reference)
    (row,) = results_of(chosen).errors
    assert not row.no_spread
    assert row.half_width < 1e-13
    assert imprecise(chosen) == []


def test_a_history_has_bounds_but_a_fixed_start_is_known():
    results = sample(OU, "EM", "1/64", "x > 0.8", NONE, times=[0, "1/64", 1])
    start, early, end = results.history
    assert [row.no_spread for row in results.history] == [False, True, False]
    assert (start.half_width, early.half_width) == (0, pytest.approx(UNSEEN))
    assert end.mean > 0
    assert warned(results, "the history has no spread at t = 0.015625")
    assert f"0.000e+00 ± {UNSEEN:.1e}" in weaksde.format_results(results)


def test_a_bound_decides_when_to_stop():
    assert len(imprecise(study(OU, "EM", 0.25, "x > 9", NONE))) == 1
    assert imprecise(study(OU, "EM", 0.25, "x < 9", NONE)) == []


def test_a_strong_error_that_a_rare_event_could_change_has_no_interval():
    chosen = study(scalar("x > 9", 1, 0, 1), "EM", 0.25, None, OWN, strong="L2")
    results = results_of(chosen)
    assert results.strong_errors[0].ci_high is None
    assert warned(results, "strong L2", "there is no interval")
    assert len(imprecise(chosen)) == 1


@pytest.mark.parametrize("phi", ["abs(x - 9) + x - 9", "2^(-1000*(x - 9)^2)"])
def test_other_spellings_of_a_flat_observable_claim_no_zero(phi):
    (row,) = sample(OU, "EM", "1/8", phi, NONE).errors
    assert row.no_spread


def test_a_reflection_that_no_path_met_is_not_called_exact():
    step, solution = typed("Y = abs(Y + dW)"), {"solution": ["9 + W"]}
    (row,) = sample(scalar(0, 1, 9, 1), "mine", "1/8", "x", solution, **step).errors
    assert (row.no_spread, row.ci_high) == (True, None)
