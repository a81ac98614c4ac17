"""Wells and pulses that a first mesh does not see, and leaks that are none."""

import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm

import weaksde
from support.problems import fault_job, scalar, solve, typed, warned
from weaksde.solver import iteration, pilot

DOUBLE_WELL = fault_job("false-leak")


def double_well_mean():
    """From chains of jumps between neighbours on two grids, extrapolated."""

    def mean(cells):
        x, cell = np.linspace(-1.6, 1.6, cells + 1, retstep=True)
        rises = np.diff(x**4 / 4 - x**2 / 2 - 0.1 * x) / 0.15**2
        rates = (np.diag(np.exp(-rises), 1) + np.diag(np.exp(rises), -1)) * 0.15**2 / 2 / cell**2
        return (expm(2000 * (rates - np.diag(rates.sum(axis=1)))) @ x)[round(0.6 / cell)]

    return (4 * mean(320) - mean(160)) / 3


def test_a_second_well_that_is_rarely_reached():
    results = weaksde.solve(DOUBLE_WELL)
    (found,) = results.exact
    assert found["value"] == pytest.approx(double_well_mean(), abs=1e-7)
    assert abs(found["value"] + 0.93288662) - 5e-9 <= found["uncertainty"] < 1e-8
    assert results.errors[0].resolved
    assert not results.warnings


@pytest.mark.long
def test_an_unstable_mesh_is_not_taken_for_a_leak(monkeypatch):
    monkeypatch.setattr(pilot, "_WILD", math.inf)  # so that the first mesh is far too wide
    results = weaksde.solve(DOUBLE_WELL)
    assert not warned(results, "leaks")
    assert results.exact[0]["value"] == pytest.approx(-0.93288662, abs=1e-6)


@pytest.mark.long
def test_a_second_well_that_is_far_away():
    """Paths stay within the wells at 0 and 300, and few have changed wells by the end."""
    results = solve(scalar("-x*(1 - x)*(1 - x/300)", 0.13, 0, 200), "BE", 1 / 500, "x")
    assert not results.warnings
    # To first order in the variance σ²/2 of the near well, its mean is that variance.
    assert results.exact[0]["value"] == pytest.approx(0.13**2 / 2, rel=0.1)


@pytest.mark.long
def test_an_observable_that_has_no_value_on_one_point():
    results = solve(scalar(0, 1, 0, 1), "EM", 1 / 2, "log(|x|)")
    (found,) = results.exact
    assert abs(found["value"] + (np.euler_gamma + math.log(2)) / 2) <= found["uncertainty"]
    assert not warned(results, "leaks")


@pytest.mark.long
def test_a_pulse_that_does_not_act_near_the_start():
    """It takes a share of the distance to −0.2. The noise within it adds about its length, 1e-4."""
    drift = "2000*exp(-((t - 0.23)/5e-5)^2)*max(-x - 0.2, 0)"
    (found,) = solve(scalar(drift, 1, 0, 1), "EM", 1, "x").exact
    z = 0.2 / math.sqrt(0.23)
    distance = math.sqrt(0.23) * (norm.pdf(z) - z * norm.sf(z))
    assert found["value"] == pytest.approx(-math.expm1(-0.1 * math.sqrt(math.pi)) * distance, 1e-4)


@pytest.mark.parametrize(("beyond", "is_counted"), [("f(Y)/sqrt(q)/h", False), ("0", True)])
@pytest.mark.long
def test_a_truncation_is_not_counted_as_a_discontinuity(beyond, is_counted, monkeypatch):
    found, shares = [], iteration.shares_of_discontinuities
    monkeypatch.setattr(
        iteration, "shares_of_discontinuities", lambda *a: found.append(shares(*a)) or found[-1]
    )
    step = f"q = Y^6; Y = Y + where(sqrt(q) > 1/h, {beyond}, f(Y))*h + dW"
    solve(scalar("-x^3", 1, 0, 1), "mine", "1/4", "x^2", **typed(step))
    assert {bool(share.max() > 1e-12) for share in found} == {is_counted}  # beyond rounding
