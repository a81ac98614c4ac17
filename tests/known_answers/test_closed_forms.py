"""Problems with closed forms, and inputs that have tripped other tools."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from support.problems import (
    NON_COMMUTATIVE,
    SIGMAS,
    TIME_DEPENDENT,
    assert_errors_match,
    path_values,
    planar,
    sample,
    scalar,
    study,
)

HALVES = [0.5, 0.25, 0.125]
TAYLOR_ERRORS = [4.6496e-3, 1.0538e-3, 2.5110e-4]
WITHOUT_AREA = [1.2261e-1, 4.5539e-2, 1.9445e-2]


def test_non_commutative_table():
    results = sample(NON_COMMUTATIVE, ["EM", "MT"], HALVES, "x*y", ["1/e"], samples=4e6)
    assert_errors_match(results.series("EM", "x*y"), [-5.1473e-2, -2.4271e-2, -1.1805e-2])
    assert_errors_match(results.series("MT", "x*y"), TAYLOR_ERRORS)
    for row, wrong in zip(results.series("MT", "x*y"), WITHOUT_AREA, strict=True):
        assert abs(row.error - wrong) > 2 * SIGMAS * row.stderr


def fourth_moments_after_a_step(h, area_moments):
    """E x⁴ and E x²y² after one step of order two on the non-commutative problem.

    `area_moments` gives the area's second and fourth moments, given |ΔW|².
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(8)
    w1, w2 = np.meshgrid(nodes * math.sqrt(h), nodes * math.sqrt(h))
    second, fourth = area_moments(w1**2 + w2**2)
    size, chance = np.sqrt(fourth / second), second**2 / fourth
    area, shares = (
        np.multiply.outer([-1, 0, 1], size),
        np.array([chance / 2, 1 - chance, chance / 2]),
    )
    decay = 1 - h / 2 + h * h / 8
    x = decay + 1.2 * (1 - h / 2) * w2 + 1.2 * (w1 * w2 / 2 + area)
    y = decay + (1 - h / 2) * w1 + 1.2 * (w1 * w2 / 2 - area)
    shares = shares * np.outer(weights, weights) / weights.sum() ** 2
    return np.array([np.sum(shares * x**4), np.sum(shares * x**2 * y**2)])


@pytest.mark.parametrize("scheme", ["MT", "PL2"])
def test_fourth_moments_see_the_law_of_the_area(scheme, h=0.5):
    def by_levys_formula(square):
        variance = (h * h + h * square) / 12
        return variance, 3 * variance**2 + h**4 / 120 + h**3 * square / 60

    right = fourth_moments_after_a_step(h, by_levys_formula)
    wrong = fourth_moments_after_a_step(h, lambda r: (h**2 / 4 + 0 * r, h**4 / 16 + 0 * r))
    rows = sample(
        NON_COMMUTATIVE | {"T": h}, scheme, h, ["x^4", "x^2*y^2"], list(right), 2e7
    ).errors
    assert_errors_match(rows, [0, 0])
    assert max(abs(wrong - right) / [row.stderr for row in rows]) > 2 * SIGMAS


def test_debrabant_and_roessler():
    sde = scalar("x/2 + sqrt(x^2 + 1)", "sqrt(x^2 + 1)", 0, 2)
    phi = "asinh(x)^3 - 6*asinh(x)^2 + 8*asinh(x)"
    results = sample(sde, ["EM", "MT"], "1/64", phi, [0], samples=1e6)
    euler, taylor = results.errors
    assert abs(taylor.error) < SIGMAS * taylor.stderr < abs(euler.error)


def test_stratonovich_input():
    sde = scalar("1.5*x", "0.1*x", 0.1, 1) | {"calculus": "Stratonovich"}
    (row,) = sample(sde, "MT", "1/256", "x", ["0.1*exp(1.505)"], samples=2e5).errors
    assert abs(row.error) < SIGMAS * row.stderr < 0.1 * (math.exp(1.505) - math.exp(1.5)) / 2


def test_time_dependent_coefficients():
    results = sample(TIME_DEPENDENT, ["EM", "MT", "PL2"], "1/128", "x^2", [0.5512625], samples=1e5)
    euler, *second_order = results.errors
    assert euler.resolved
    assert_errors_match(second_order, [0, 0])


@pytest.mark.parametrize("diffusion", [[[1, 2]], [[1], [3]], [[1, 2, 0], [0, 3, 4]]])
def test_rectangular_noise_has_the_right_covariance(diffusion):
    g, d = np.array(diffusion), len(diffusion)
    sde = {"state": ["x", "y"][:d], "drift": [0] * d, "diffusion": diffusion, "x0": [0] * d, "T": 1}
    exact = (g @ g.T)[np.triu_indices(d)].tolist()
    results = sample(sde, ["EM", "TS2"], 0.125, ["x^2", "x*y", "y^2"][: len(exact)], exact, 1e5)
    assert_errors_match(results.errors, [0] * 2 * len(exact))


@pytest.mark.parametrize("paths", [2, 7, 63, 65, 1001])
def test_exactly_the_samples_asked_for(paths):
    chosen = study(scalar(0, 1, 0, 1), "EM", 1, "x", [0])
    results = sample(scalar(0, 1, 0, 1), "EM", 1, "x", [0], samples=paths)
    assert results.samples == paths
    assert results.errors[0].mean == pytest.approx(path_values(chosen, 1024)[0, 0, :paths].mean())


def test_indicators_and_norms():
    sde = planar([0, 0], [[1, 0], [0, 1]], [0, 0], 1)
    observables = ["x > 1", "norm(x, y)", "|x|", "max(x, y)", "sign(x)"]
    exact = [norm.sf(1), "sqrt(pi/2)", "sqrt(2/pi)", "1/sqrt(pi)", 0]
    assert_errors_match(sample(sde, "EM", 0.5, observables, exact, 2e5).errors, [0] * 5)
