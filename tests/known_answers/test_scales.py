"""Units, and variables that have nothing to do with the rest, change no result."""

import sys
from dataclasses import asdict

import numpy as np
import pytest

import weaksde
from support.problems import GBM, fault_job, sample, sample_fault, scalar, solve

_SCALED = ("mean", "error", "ci_low", "ci_high", "stderr", "mean_stderr", "reference_bias")


def assert_same_scaled(found, expected, factor):
    for row, plain in zip(found, expected, strict=True):
        for key, value in (asdict(plain) | {"observable": row.observable}).items():
            if key == "variance" and value:
                value = value * factor * factor
                value = value if sys.float_info.min < value < np.inf else None
            if isinstance(value, float):
                value = pytest.approx(factor * value if key in _SCALED else value, rel=1e-8, abs=0)
            assert getattr(row, key) == value, key


def test_differences_whose_squares_underflow(tmp_path):
    results = weaksde.run(fault_job("underflow"), tmp_path / "s", block_size=999)
    tiny, ordinary = results.errors
    assert_same_scaled([tiny], [ordinary], 1e-100)
    plain = sample_fault("underflow").errors[1]
    assert ordinary.stderr == pytest.approx(plain.stderr, rel=1e-9, abs=0)
    assert ordinary.stderr > 0.1 * abs(ordinary.error)


@pytest.mark.parametrize("factor", [1e-290, 1e-150, 1e50, 1e200])
@pytest.mark.parametrize("noise", ["0", "x/4"])
def test_every_figure_scales_with_the_observable(factor, noise):
    sde, steps = GBM | {"diffusion": noise}, ["1/4", "1/8", "1/16"]
    plain, scaled = (
        sample(sde, ["EM", "MT"], steps, f"{c}*x^2", ("MT", "1/64"), 70_000) for c in (1, factor)
    )
    assert_same_scaled(scaled.errors, plain.errors, factor)
    for found, expected in zip(scaled.orders, plain.orders, strict=True):
        assert (found.ci_low, found.ci_high) == pytest.approx((expected.ci_low, expected.ci_high))


@pytest.mark.parametrize("factor", [1e-150, 1e50])
def test_the_same_paths_count_as_blown_up(factor):
    plain, scaled = sample(scalar("-x^3", 1, 2, 3), "EM", 0.5, ["x", f"{factor}*x"], [0, 0]).errors
    assert scaled.diverged == plain.diverged > 0


def test_a_large_variable_is_not_taken_for_overflow():
    plain, scaled = (sample(GBM | {"x0": x0}, "EM", 0.5, "x^8", [0]).errors for x0 in (1, 1e12))
    assert_same_scaled(scaled, plain, 1e96)


@pytest.mark.parametrize(("x0", "factor"), [(1e-12, 1), (1e12, 1), (1, 1e-150), (1, 1e50)])
def test_solve_scales_too(x0, factor):
    steps = np.array([1 / 4, 1 / 8, 1 / 16])
    results = solve(GBM | {"x0": x0}, "BE", steps, f"{factor}*x")
    expected = x0 * factor * ((1 - steps) ** (-1 / steps) - np.e)
    assert [row.error for row in results.errors] == pytest.approx(expected, rel=1e-6, abs=0)
    assert round(results.orders[0].order) == 1
