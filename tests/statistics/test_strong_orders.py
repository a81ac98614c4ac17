"""A strong error or a strong order claims only what was measured."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import weaksde
from benchmarks import coverage_of_pairs as pairs
from support.problems import (
    GBM,
    SIGMAS,
    fault_job,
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
from weaksde.program.partition import Blocks
from weaksde.program.sums import Statistic
from weaksde.statistics.reduction import reduce_sums
from weaksde.store import layout, metadata
from weaksde.store.store import Store

OU, NONE, OWN = scalar("-x", 1, 0, 1), {"scheme": "none"}, ("self", "1/16")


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
