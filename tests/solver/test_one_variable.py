"""Scalar SDEs that are hard for a mesh. `solve` is right about them, or gives no number."""

import math

import pytest

import weaksde
from benchmarks import solve_answers as answers
from support.problems import JOBS, scalar, solve, typed, warned


def assert_exact(results, value, precision, rounding=0.0):
    (found,) = results.exact
    assert abs(found["value"] - value) - rounding <= found["uncertainty"] < precision


@pytest.mark.long
def test_an_angle_that_turns_a_hundred_times():
    results, system = weaksde.solve(JOBS / "angle.toml"), (1.5, 1, 1, 0, 500)
    assert_exact(results, answers.mean_cosine(*system), 1e-4)
    error = answers.mean_cosine(*system, steps=2000) - answers.mean_cosine(*system)
    assert abs(results.errors[0].error - error) <= results.errors[0].uncertainty < 1e-4


@pytest.mark.parametrize("end", [5000, 20_000])
@pytest.mark.long
def test_a_long_horizon(end):
    results = solve(scalar("-x", 1, 0, end), "EM", 0.25, "x^2")
    assert_exact(results, 0.5, 1e-7)
    assert abs(results.errors[0].error - 1 / 14) <= results.errors[0].uncertainty < 1e-7


def test_a_square_root_whose_domain_only_euler_leaves():
    results = weaksde.solve(JOBS / "square-root.toml")
    assert_exact(results, 1 + (1 - math.exp(-2)) / 2, 1e-10)
    assert results.errors[0].error is None
    assert warned(results, "EM at h = 1/16", "where a formula has no value")
    assert not warned(results, "the SDE")


def test_a_scheme_that_stays_in_that_domain():
    """known_answers/test_typed_schemes.py confirms these errors by a moment recursion."""
    rows = weaksde.solve(JOBS / "ninomiya-victoir.toml").errors
    assert [row.error for row in rows] == pytest.approx([-4.585e-3, -1.151e-3], abs=5e-7)
    assert max(row.uncertainty for row in rows) < 1e-7


@pytest.mark.long
def test_noise_that_spreads_the_law_over_many_decades():
    results = weaksde.solve(JOBS / "strong-noise.toml")
    assert_exact(results, 0.3083389031, 1e-9, rounding=5e-11)
    assert all(row.uncertainty < abs(row.error) / 100 for row in results.errors)


def test_a_boundary_at_which_the_sde_needs_a_rule_gives_no_number():
    """Paths reach zero, and could be absorbed or reflected there."""
    results = solve(scalar(0, "x^0.3", 0.2, 1), "EM", 1, "x")
    assert results.exact[0]["value"] is None
    assert warned(results, "the SDE", "where a formula has no value")


@pytest.mark.long
def test_an_expectation_that_does_not_exist_gives_no_number():
    results = solve(scalar("-x", 1, "1/normal(0, 1)", 1), "EM", 0.5, "x")
    assert results.exact[0]["value"] is results.errors[0].mean is None
    assert warned(results, "the SDE", "no value")


@pytest.mark.long
def test_too_many_discontinuities_give_no_number():
    results = solve(scalar(0, 1, 0, 1), "EM", 1, ["mod(1e6*x, 1)", "x^2"])
    assert [entry["value"] for entry in results.exact] == [None, pytest.approx(1)]
    assert warned(results, "the SDE, for mod(1e6*x, 1)", "is discontinuous or oscillates")


@pytest.mark.long
def test_coefficients_that_no_mesh_resolves_give_no_number():
    results = solve(scalar("-x", "1 + 0.9*sin(1e6*x)", 0, 1), "EM", 1, "x^2")
    assert results.exact[0]["value"] is None
    assert warned(results, "the SDE", "does not resolve the coefficients")


def test_coupled_unknowns():
    """Gauss's two-stage method multiplies the state by a Padé approximant."""
    gauss = """
    c = sqrt(3)/6
    solve [a, b] = [f(Y + h*(a/4 + (1/4 - c)*b)), f(Y + h*((1/4 + c)*a + b/4))]
    Y = Y + h*(a + b)/2 + dW
    """
    (row,) = solve(scalar("-3*x", 1, 1, 1), "mine", 1, "x", **typed(gauss)).errors
    assert abs(row.mean - (1 - 3 / 2 + 9 / 12) / (1 + 3 / 2 + 9 / 12)) <= row.uncertainty < 1e-8


def test_the_order_is_the_slope_even_if_a_whole_number_is_near():
    def order(step):
        sde, steps = scalar(0, 1, 0, 1), [1 / 8, 1 / 16, 1 / 32]
        return solve(sde, "mine", steps, "x", **typed(step)).orders[0]

    whole = order("Y = Y + dW + h^3*(1 + h)")
    slopes = [2 + math.log2((1 + 2 * h) / (1 + h)) for h in (1 / 32, 1 / 16)]
    assert whole.ci_low < slopes[0] < whole.order < slopes[1] < whole.ci_high
    halves = order("Y = Y + dW + h^2*(1 + sqrt(h))")
    assert halves.ci_high - halves.ci_low > 0.1
