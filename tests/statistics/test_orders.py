"""A weak order claims only what was measured."""

import numpy as np
import pytest

import weaksde
from support.problems import (
    GBM,
    fault_job,
    sample,
    scalar,
    solve,
    typed,
    warned,
)

OU, NONE, OWN = scalar("-x", 1, 0, 1), {"scheme": "none"}, ("self", "1/16")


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


@pytest.mark.parametrize("reference", [["e"], ("MT", "1/128"), None])
def test_a_scheme_that_does_not_converge_is_not_sent_to_finer_steps(reference):
    arguments = GBM, "mine", ["1/8", "1/16", "1/32"], "x"
    wrong = typed("Y = Y + f(Y)*h/2 + g(Y)*dW")
    results = sample(*arguments, reference, **wrong) if reference else solve(*arguments, **wrong)
    (warning,) = [text for text in results.warnings if "finer steps" in text]
    assert "may not converge" in warning
    assert "weaksde theory" in warning


def test_bias_below_the_noise_is_unresolved_and_gives_no_order():
    steps = [0.1, 0.05, 0.01, 0.005]
    results = sample(scalar("0.1*x", "0.15*x", 1, 10), "EM", steps, "x", ["e"], samples=10_000)
    assert results.orders[0].order is None
    assert not results.errors[-1].resolved
    assert results.errors[-1].samples_needed > 10_000
    assert warned(results, "unresolved", "samples")


def test_errors_that_grow_as_the_step_falls_have_a_negative_order():
    own = {"bad": {"family": "euler", "T1": "z * (1 + 1/h)"}}
    results = sample(scalar(1, 0, 0, 1), "bad", [0.5, 0.2, 0.125, 0.01], "x", [1], own_schemes=own)
    assert results.orders[0].order == pytest.approx(-1, abs=1e-9)
    assert [row.rate for row in results.errors[1:]] == pytest.approx([-1] * 3)


def test_taylor_is_exact_where_the_drift_is_time():
    results = sample(scalar("t", 0, 0, 1), ["EM", "MT"], [0.5, 0.1, 0.001], "x", [0.5])
    assert [row.error for row in results.series("EM", "x")] == pytest.approx(
        [-0.25, -0.05, -0.0005]
    )
    assert all(abs(row.error) < 1e-14 and not row.resolved for row in results.series("MT", "x"))
    assert results.order("MT", "x").order is None
    assert warned(results, "MT", "zero up to rounding")


def test_rounding_is_not_taken_for_an_error_where_the_observable_cancels():
    steps = [0.1, 0.01, 0.001]
    results = sample(scalar("t", 0, 1, 1), "MT", steps, "x - 1.5", [0])
    assert not any(row.resolved for row in results.errors)
    assert warned(sample(scalar("t", 0, -0.5, 1), "MT", steps, "x", [0]), "as the rounding")
