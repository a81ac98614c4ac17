"""An interval or an order claims only what was measured."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom, binomtest

import weaksde
from benchmarks import coverage_of_pairs as pairs
from support.problems import (
    GBM,
    SIGMAS,
    fault_job,
    planar,
    results_of,
    sample,
    sample_fault,
    scalar,
    solve,
    study,
    typed,
    warned,
)
from weaksde.kernel.simulation import Simulation
from weaksde.program.lowering import lower
from weaksde.program.partition import Blocks
from weaksde.program.sums import Statistic
from weaksde.statistics.precision import imprecise_rows
from weaksde.statistics.reduction import reduce_sums
from weaksde.store import layout, metadata
from weaksde.store.store import Store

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
    assert re.search(r"1/4 +-?\d\.\d+e\S+ +– .*no spread", weaksde.format_results(results))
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


@pytest.mark.parametrize(
    ("job", "slope"), [("strong-other-scheme", 0.9973), ("strong-other-scheme-theta", 0.9997)]
)
def test_a_strong_order_against_another_scheme(job, slope):
    (fit,) = sample_fault(job).strong_orders
    assert fit.ci_low < slope < fit.ci_high < fit.order + 0.1


@pytest.mark.parametrize("name", ["additive, theta against EM", "geometric, theta against BE"])
def test_the_extrapolated_distance_is_the_true_error(name):
    sde, scheme, counts, *_ = pair = pairs.PAIRS[name]
    chosen = pairs.study_of(pair, 20_000)
    sums, divisor = Simulation(lower(chosen)).sums(0, 20_000), chosen.extrapolation.divisor
    found, noise = sums[Statistic.MEAN][0, :, -1], sums.spread()[0, :, -1] / sums.count
    true = np.array([sde.error(scheme, 1 / count) ** 2 for count in counts])
    assert np.all(np.abs(found - true / divisor) < SIGMAS * noise)


@pytest.mark.long
@pytest.mark.parametrize("name", pairs.PAIRS)
def test_strong_orders_against_another_scheme_cover(name):
    seeds = 60
    held = pairs.orders_of(pairs.PAIRS[name], seeds, 4000)[:, 2].sum()
    assert held >= binom.ppf(1e-4, seeds, 0.92)


def test_steps_that_allow_no_extrapolation_give_bounds():
    pair = pairs.OU, "BE", (8, 16, 32), "EM", 7 * 32
    results = results_of(pairs.study_of(pair, 20_000))
    (fit,) = results.strong_orders
    assert fit.ci_low < pairs.exact_slope(pairs.OU, "BE", (1 / 8, 1 / 16, 1 / 32)) < fit.ci_high
    assert warned(results, "can only be bounded", "a reference step that is 1/4")


def test_a_store_without_the_extrapolation_resumes_and_gives_bounds(tmp_path):
    job, path = weaksde.load_job(fault_job("strong-other-scheme-theta")), tmp_path / "old"
    old = replace(job, samples=2000, extrapolates=False)
    assert lower(old).digest == "c84d175413d86c3e"  # as release 0.2.0 gives it
    path.mkdir()
    metadata.create(path, old, lower(old), Blocks(2000, 1000))
    root = json.loads((path / layout.METADATA).read_text())
    del root["attributes"][layout.EXTRAPOLATES_KEY]
    (path / layout.METADATA).write_text(json.dumps(root))

    results = weaksde.run(job, path, samples=4000, rel_ci=1e-3, progress=False)
    (fit,) = results.strong_orders
    assert results.samples == 4000
    assert fit.ci_low < 0.9997 < fit.ci_high
    assert warned(results, "can only be bounded", "a new store")
    weaksde.run(path, tmp_path / "new", progress=False)
    assert Store(tmp_path / "new").axes.observables[:-1] == Store(path).axes.observables


@pytest.mark.long
def test_a_whole_order_is_not_preferred():
    """The scheme's mean follows Heun's method for m' = t^0.9 − 2m."""

    def mean(count):
        m, h = 2.0, 1 / count
        for t in np.arange(count) * h:
            slope = t**0.9 - 2 * m
            m += h * (slope + (t + h) ** 0.9 - 2 * (m + h * slope)) / 2
        return m

    counts, limit = np.array([16, 32, 64]), mean(2**15)
    slope = np.polyfit(-np.log(counts), np.log([mean(n) - limit for n in counts]), 1)[0]
    results = weaksde.solve(fault_job("whole-order"), progress=False)
    assert results.orders[0].order == pytest.approx(slope, abs=2e-3)
    assert warned(results, "do not yet follow one power", "may still lie outside the interval")


def test_a_widened_interval_does_not_excuse_a_slope_far_from_the_expected_order():
    results = sample(scalar("x", 0, 1, 1), "EM", [0.25, 0.125, 0.0625], "x", ["e"], 2)
    (fit,) = results.orders
    assert fit.ci_low < 1 < fit.ci_high
    assert warned(results, f"is {fit.order:.2f}, but 1 was expected")


def test_two_steps_do_not_give_solve_an_exact_order():
    results = solve(OU, "EM", [0.5, 0.25], "x^2")
    label = f"{results.errors[1].rate:.2f} (two steps)"
    assert all(label in weaksde.format_results(results, f) for f in ("table", "markdown", "latex"))
    assert warned(results, "two steps give one slope")


@pytest.mark.parametrize("outlier", [400, 800])
def test_a_strong_error_that_one_path_decides_is_not_resolved(outlier):
    """The other 999 distances are 1."""
    chosen = study(OU, "EM", 0.25, None, OWN, strong="L1")
    sums, distances = Simulation(lower(chosen)).sums(0, 1000), np.ones(1000)
    distances[0] = outlier
    cell = sums.table[0, 0, 0]
    cell[[Statistic.MEAN, Statistic.MAX]] = distances.mean(), distances.max()
    cell[Statistic.M2] = 1000 * distances.var()
    results = reduce_sums(chosen, sums, 0.95)
    assert not results.strong_errors[0].resolved
    assert warned(results, "a few paths decide it")


def test_steps_that_divide_are_not_told_that_none_does():
    wild, steps = GBM | {"diffusion": "2*x"}, [0.08, 0.04, 0.02]
    runs = [
        sample(wild, "EM", steps, None, ("self", 0.005), seed=seed, strong="L1")
        for seed in range(10)
    ]
    assert any(warned(results, "enough samples to resolve the L2 error") for results in runs)
    assert not any(warned(results, "one divides the other") for results in runs)


@pytest.mark.parametrize("reference", [["e"], ("MT", "1/128"), None])
def test_a_scheme_that_does_not_converge_is_not_sent_to_finer_steps(reference):
    arguments = GBM, "mine", ["1/8", "1/16", "1/32"], "x"
    wrong = typed("Y = Y + f(Y)*h/2 + g(Y)*dW")
    results = sample(*arguments, reference, **wrong) if reference else solve(*arguments, **wrong)
    (warning,) = [text for text in results.warnings if "finer steps" in text]
    assert "may not converge" in warning
    assert "weaksde theory" in warning


@pytest.mark.parametrize("phi", ["abs(x - 9) + x - 9", "2^(-1000*(x - 9)^2)"])
def test_other_spellings_of_a_flat_observable_claim_no_zero(phi):
    (row,) = sample(OU, "EM", "1/8", phi, NONE).errors
    assert row.no_spread


def test_a_reflection_that_no_path_met_is_not_called_exact():
    step, solution = typed("Y = abs(Y + dW)"), {"solution": ["9 + W"]}
    (row,) = sample(scalar(0, 1, 9, 1), "mine", "1/8", "x", solution, **step).errors
    assert (row.no_spread, row.ci_high) == (True, None)


@pytest.mark.parametrize("order", [0.5, 1])
def test_a_reference_of_weak_order_one_half_is_not_extrapolated_as_a_parabola(order):
    """The second case declares the wrong order, so the root must be found from the errors."""
    sde = pairs.Additive(((-1,),), (1,), (2,))
    step = typed("Y = Y + (f(Y)*h + dW)/(1 + h*abs(f(Y)) + abs(dW))", order=order)
    chosen = study(
        scalar("-x", 1, 2, 1),
        "EM",
        ["1/8", "1/16"],
        "x",
        ("mine", "1/16384"),
        4000,
        strong="L2",
        **step,
    )
    (fit,) = results_of(chosen).strong_orders
    assert (
        fit.order is None
        or fit.ci_low < pairs.exact_slope(sde, "EM", (1 / 8, 1 / 16)) < fit.ci_high
    )
