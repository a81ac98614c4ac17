"""Adaptive schemes against exact recursions, quadrature and a published study."""

import numpy as np
import pytest
from scipy.stats import norm

from support.problems import SIGMAS, sample, scalar

# Every step is a multiple of 1/128, so the chain in (t, x) can be followed by quadrature.
STAIRS = {"a": {"base": "EM", "adapt": "min(h, max(h/4, floor(16/abs(Y))/128))"}}


def on_stairs(drift, samples):
    keys = {"own_schemes": STAIRS, "strong": "L2", "samples": samples}
    return sample(scalar(drift, 1, 2.1, 1), "a", "1/8", ["x", "x^2"], ("EM", "1/128"), **keys)


def assert_mean(row, value):
    assert abs(row.mean - value) < SIGMAS * row.mean_stderr


def assert_steps(row, value, samples):
    """A path takes from 8 to 32 steps, so their deviation is at most 12."""
    assert abs(row.mean_steps - value) < SIGMAS * 12 / np.sqrt(samples)


def test_brownian_motion():
    results = on_stairs(0, 10**5)
    assert results.strong_errors[0].error < 1e-13
    assert_mean(results.errors[1], 5.41)
    assert_steps(results.errors[1], 18.65199885, 10**5)


@pytest.mark.long
def test_ornstein_uhlenbeck():
    results = on_stairs("-x", 10**6)
    assert_mean(results.errors[0], 0.7411875290)
    assert_mean(results.errors[1], 1.016107953)
    assert_steps(results.errors[0], 12.98716042, 10**6)
    strong = results.strong_errors[0]
    assert abs(strong.error - 0.0426587762) < SIGMAS * strong.stderr


def test_the_long_run_of_fang_and_giles():
    """The chain's invariant law p weighs each node alike, and gives 0.451 for Y²."""
    x = np.linspace(-5, 5, 1001)
    h = np.maximum(1, abs(x)) / np.maximum(1, abs(x + x**3)) / 4
    moves = norm.pdf(x, (x - (x + x**3) * h)[:, None], np.sqrt(h)[:, None])
    moves, p = moves / moves.sum(axis=1, keepdims=True), np.full(len(x), 1 / len(x))
    for _ in range(200):
        p = p @ moves
    held, line = (p * h @ u / (p @ h) for u in (x**2, (x**2 + moves @ x**2) / 2))
    assert [p @ h, held, p @ x**2] == pytest.approx([0.2157074763, 0.3176182361, 0.451], rel=1e-3)

    averages = ["average(abs(x), 10)", "average(x^2, 10)", "integral(x^2)/T"]
    sde, paths = scalar("-x - x^3", 1, 0.5, 2000), 1000
    rows = sample(sde, "fang-giles", "1/4", averages, {"scheme": "none"}, samples=paths).errors
    for row, value in zip(rows, [0.4621907981, 0.3176182361, line], strict=True):
        assert_mean(row, value)
    # The count is more regular than a Poisson one, and its two ends add at most a few steps.
    steps = 2000 / 0.2157074763
    assert abs(rows[0].mean_steps - steps) < SIGMAS * np.sqrt(steps / paths) + 2


@pytest.mark.long
def test_adaptive_milstein_from_a_stiff_start():
    """The values, each within 5%, are from the scheme and the problem of
    github.com/Gabriel-Lord/Fandi-Sun-Thesis, with the steps rounded down to 2^-16."""
    sde, steps = scalar("x - 3*x^3", "0.2*(1 - x^2)", 11, 1), ["2^-6", "2^-8", "2^-10"]
    reference = ("projected-milstein", "2^-17")
    results = sample(sde, "adaptive-milstein", steps, "x", reference, strong="L2", samples=4000)
    for row, value in zip(results.strong_errors, [5.8e-3, 1.7e-3, 4.7e-4], strict=True):
        assert abs(row.error - value) < 0.05 * value + SIGMAS * row.stderr
