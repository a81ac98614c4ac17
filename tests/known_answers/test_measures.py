"""Published values and closed forms. docs/published.md gives the sources."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import binom

import weaksde
from benchmarks import coverage_of_paths as closed
from support.problems import (
    NON_COMMUTATIVE,
    SIGMAS,
    assert_errors_match,
    results_of,
    sample,
    scalar,
    warned,
)

GBM = scalar(f"{closed.MU}*x", f"{closed.SIGMA}*x", 1, 1)
SOLUTION = {"solution": f"exp(({closed.MU} - {closed.SIGMA}^2/2)*t + {closed.SIGMA}*W)"}
OU = scalar("-x", 1, 0, 1)
NONE = {"scheme": "none"}
STEPS = ["1/16", "1/32", "1/64", "1/128"]


def shipped(name, samples):
    return results_of(replace(weaksde.load_job(name), samples=samples))


def assert_order(fit, order):
    """The slopes at these steps are within 0.02 of their limits, by the closed forms."""
    assert abs(fit.order - order) <= SIGMAS / 1.96 * (fit.ci_high - fit.order) + 0.02
    assert fit.ci_high - fit.order < 0.06


def test_euler_and_milstein_on_geometric_brownian_motion():
    results = sample(GBM, ["EM", "milstein"], STEPS, None, SOLUTION, 50_000, strong=["L1", "L2"])
    mu, sigma = closed.MU, closed.SIGMA
    squares = [
        ((1 + mu / n) ** 2 + sigma**2 / n) ** n
        - 2 * math.exp(mu) * (1 + (mu + sigma**2) / n) ** n
        + math.exp(2 * mu + sigma**2)
        for n in (16, 32, 64, 128)
    ]
    assert_errors_match(results.strong_series("EM", "L2"), np.sqrt(squares))
    rows = results.strong_series("milstein", "L2")
    assert_errors_match(rows, [closed.gbm_error("milstein", row.step) for row in rows])
    for fit in results.strong_orders:
        assert_order(fit, {"EM": 0.5, "milstein": 1}[fit.scheme])
    assert results.errors == results.orders == []


@pytest.mark.parametrize("reference", [("milstein", "1/512"), ("self", "h/2")])
def test_milstein_keeps_order_one_on_noise_that_does_not_commute(reference):
    """Without its areas it has order 1/2."""
    step = "Y = Y + f(Y)*h + g(Y)*dW + 0.6*Y*dW[1]*dW[2]"
    own = {"own_schemes": {"symmetric": {"step": step}}}
    results = sample(
        NON_COMMUTATIVE,
        ["milstein", "symmetric"],
        STEPS,
        None,
        reference,
        20_000,
        strong="L1",
        **own,
    )
    assert_order(results.strong_order("milstein", "L1"), 1)
    assert results.strong_order("symmetric", "L1").ci_high < 0.6


@pytest.mark.parametrize(
    ("sde", "scheme", "other"),
    [(GBM, "EM", "self"), (GBM, "milstein", "self"), (GBM, "BE", "EM"), (OU, "EM", "self")],
)
def test_the_strong_order_allows_for_the_references_error(sde, scheme, other):
    steps, fine = [1 / 16, 1 / 32, 1 / 64], 1 / 128 if other == "self" else 1 / 256
    results = sample(sde, scheme, steps, None, (other, fine), 100_000, strong="L2")

    def true(name, h):
        return closed.gbm_error(name, h) if sde is GBM else closed.ou_error(h, 0, 2)

    def slope(errors):
        return np.polyfit(np.log(steps), np.log(errors), 1)[0]

    (fit,), rows = results.strong_orders, results.strong_errors
    expected, half = slope([true(scheme, h) for h in steps]), fit.ci_high - fit.order
    assert (
        abs(fit.order - expected) < SIGMAS / 1.96 * half < slope([r.error for r in rows]) - expected
    )
    own = true(other.replace("self", scheme), fine)
    assert rows[0].reference_error == pytest.approx(own, rel=0.1)
    assert warned(results, "the reference's own error, about")


def test_with_no_nested_steps_the_interval_covers_every_coherent_share():
    steps = [1 / 20, 1 / 30, 1 / 50]
    (fit,) = sample(GBM, "EM", steps, None, ("self", "1/300"), 50_000, strong="L2").strong_orders
    true = np.polyfit(np.log(steps), np.log([closed.gbm_error("EM", h) for h in steps]), 1)[0]
    assert fit.ci_low < true < fit.ci_high


@pytest.mark.parametrize(
    ("steps", "fine"), [([1 / 10, 1 / 25], 1 / 100), ([1 / 20, 1 / 30], 1 / 60)]
)
def test_with_no_nested_steps_the_interval_covers_an_error_that_is_all_bias(steps, fine):
    results = sample(scalar("-x", 0, 1, 1), "EM", steps, None, ("self", fine), 2, strong="L2")
    errors = [math.exp(-1) - (1 - h) ** round(1 / h) for h in steps]
    true, (fit,) = np.polyfit(np.log(steps), np.log(errors), 1)[0], results.strong_orders
    assert fit.ci_low < true < fit.ci_high
    assert warned(results, "can only be bounded")


@pytest.mark.long
def test_the_log_ode_and_parabola_ode_methods():
    """The published values have the noise of 1e5 paths, a quarter of ours."""
    results, slack = shipped("log-ode", 400_000), SIGMAS * math.sqrt(1 + 4)
    for scheme, published in (("log-ODE", 1.9467e-6), ("parabola-ODE", 1.27958e-5)):
        row = results.strong_series(scheme, "L2")[-1]
        assert abs(row.error - published) < slack * row.stderr < 0.3 * published
    call = results.series("parabola-ODE", "call")[-1]
    assert abs(abs(call.error) - 5.667e-6) < slack * call.stderr < 0.1 * 5.667e-6


def test_the_levels_of_giles_european_call():
    """The published values are from 1e6 paths, as ours are. The noise of the kurtosis is taken from
    ten parts of the run."""
    published = [
        (0.21143, 4.4421, 19.57),
        (0.028264, 1.0584, 12.17),
        (0.0055438, 0.27246, 7.67),
        (0.0013545, 0.068922, 6.28),
    ]
    job = replace(weaksde.load_job("multilevel"), samples=100_000)
    parts = [results_of(replace(job, seed=seed)).errors for seed in range(2, 12)]
    noises = np.std([[row.kurtosis for row in rows] for rows in parts], axis=0, ddof=1) / 10**0.5
    rows, slack = shipped("multilevel", 10**6).errors, SIGMAS * math.sqrt(2)
    for row, (mean, variance, kurtosis), noise in zip(rows, published, noises, strict=True):
        assert abs(row.error + mean) < slack * row.stderr
        assert abs(row.variance / variance - 1) < slack * math.sqrt((kurtosis - 1) / 10**6)
        assert abs(row.kurtosis - kurtosis) < slack * noise


def test_the_stationary_mean_of_leroy_and_others():
    def density(x):
        return math.exp(-10 * quad(lambda u: (1 / (1 + (u - 0.5) ** 2) ** 2 + 0.1) * u, 0, x)[0])

    true = quad(lambda x: x * density(x), -15, 15)[0] / quad(density, -15, 15)[0]
    results = shipped("invariant-measure", 20_000)
    assert results.problem.reference.values[0] == pytest.approx(true, abs=1e-9)
    assert_errors_match(results.errors, [-0.284128 - true, -0.259807 - true])
    assert not warned(results, "forgotten")


def test_eulers_moments_blow_up_and_the_papers_stay_bounded():
    results = shipped("moments", 20_000)
    first, second, *later = results.history_of("EM", "x^2", 0.5)
    # The first step gives a normal with mean −2 and variance 1/2.
    nodes, weights = np.polynomial.hermite_e.hermegauss(8)
    x = -2 + nodes * math.sqrt(0.5)
    for row, true in ((first, 4.5), (second, weights @ (x - x**3 / 2) ** 2 / weights.sum() + 0.5)):
        assert abs(row.mean - true) < SIGMAS * row.stderr
        assert row.ci_low < row.mean < row.ci_high
        assert row.error is None
    assert later[1].mean > 1e15
    shares = [row.diverged_share for row in later]
    assert shares == sorted(shares)
    assert (shares[-1] > 0.5, later[-1].mean, later[-1].ci_low) == (True, None, None)
    assert all(r.mean < 2 and not r.diverged for r in results.history if r.scheme != "EM")


def test_a_bridge_from_a_later_start():
    """E x = 2t − 1, which Euler has exactly."""
    sde = scalar("(1 - x)/(1 - t)", 1, 0, 0.9) | {"t0": 0.5}
    results = sample(sde, "EM", 0.05, ["x", "2*x"], ["2*t - 1", 1.6], 20_000, times=4)
    rows = results.history_of("EM", "x", 0.05)
    assert [row.time for row in rows] == pytest.approx([0.6, 0.7, 0.8, 0.9])
    assert all(abs(row.mean - (2 * row.time - 1)) < SIGMAS * row.stderr for row in rows)
    assert_errors_match(rows, [0] * 4)
    known_at_end = results.history_of("EM", "2*x", 0.05)
    assert [row.error is None for row in known_at_end] == [True, True, True, False]


def test_the_trapezoid_rule_keeps_order_two():
    results = sample(GBM, ["EM", "MT"], STEPS[:3], "integral(x)", ("self", "h/2"), 200_000)
    for scheme, curvature in (("EM", 0), ("MT", 0.5)):

        def mean(h, curvature=curvature):
            growth = 1 + closed.MU * h + curvature * (closed.MU * h) ** 2
            return np.trapezoid(growth ** np.arange(round(1 / h) + 1), dx=h)

        rows = results.series(scheme, "integral(x)")
        assert_errors_match(rows, [mean(row.step) - mean(row.step / 2) for row in rows])
    exact = sample(scalar("-x", 0, 1, 1), "MT", STEPS, "integral(x)", ["1 - 1/e"], 2)
    assert exact.orders[0].order == pytest.approx(2, abs=0.03)


def test_the_maximum_of_a_random_walk_has_order_one_half():
    """Spitzer's identity gives its mean."""
    brownian, limit = scalar(0, 1, 0, 1), math.sqrt(2 / math.pi)
    results = sample(brownian, "MT", STEPS, "running_max(x)", ("self", "1/1024"), 20_000)

    def mean(n):
        return sum(1 / math.sqrt(2 * math.pi * k * n) for k in range(1, n + 1))

    assert_errors_match(results.errors, [mean(n) - mean(1024) for n in (16, 32, 64, 128)])
    assert results.errors[0].reference_bias == pytest.approx(mean(1024) - limit, rel=0.1)
    assert not warned(results, "2 was expected")


@pytest.mark.long
@pytest.mark.parametrize("case", [*closed.STRONG_CASES, *closed.AVERAGE_CASES])
def test_intervals_cover_92_to_98_percent(case):
    seeds = 400
    low, high = binom.ppf(5e-5, seeds, 0.92) / seeds, binom.isf(5e-5, seeds, 0.98) / seeds
    if case in closed.AVERAGE_CASES:
        shares = closed.average_coverage(case, seeds)
    else:
        errors, order = closed.strong_coverage(case, seeds)
        shares = [*errors, order]
    assert all(low <= share <= high for share in shares), shares
    assert 0.92 <= np.mean(shares) <= 0.98
