"""Laws with lattices or single points, where they meet discontinuities and kinks. A mesh would
smooth them away on every level alike, so all levels would agree on a wrong value."""

import math

import numpy as np
import pytest
from scipy.stats import binom, multinomial, norm

from support.problems import planar, scalar, solve, typed, warned

STOCK, BROWNIAN = scalar("0.05*x", "0.2*x", 100, 1), scalar(0, 1, 0, 1)
EULER = "Y = Y + f(Y)*h + g(Y)*{}"
TWO_POINT = typed(EULER.format("two_point(dW)"))
long = pytest.mark.long


def assert_mean(row, mean, precision):
    assert abs(row.mean - mean) <= row.uncertainty < precision


def on_tree(phi, count):
    ups, h = np.arange(count + 1), 1 / count
    up, down = (1 + 0.05 * h + side * 0.2 * math.sqrt(h) for side in (1, -1))
    return binom.pmf(ups, count, 0.5) @ phi(100 * up**ups * down ** (count - ups))


def on_all_paths(drift, start, count):
    """Y_N for every sequence of signs, up to T = 1."""
    x = np.array([start], dtype=float)
    for _ in range(count):
        x = np.add.outer(np.array([-1, 1]) / math.sqrt(count), x + drift(x) / count).ravel()
    return x


def by_density(move, deviation, start, count, phi):
    """By the midpoint rule on two grids with a border at zero, extrapolated."""

    def mean(cell):
        x = np.arange(-9, 9, cell) + cell / 2
        law = norm.pdf(x, move(start), deviation(start)) * cell
        transition = norm.pdf(x[:, None], move(x), deviation(x)) * cell
        for _ in range(count - 1):
            law = transition @ law
        return law @ phi(x)

    return (4 * mean(1 / 50) - mean(1 / 25)) / 3


def call(x):
    return np.maximum(x - 105, 0)


def towards_zero(x):
    return np.where(x < 0, 1, -1)


@pytest.mark.parametrize(
    ("count", "error"),
    [
        (512, -2.978e-3),
        pytest.param(1024, 1.622e-3, marks=long),
        pytest.param(2048, -3.289e-4, marks=long),
    ],
)
def test_a_binomial_tree(count, error):
    results = solve(STOCK, "mine", 1 / count, ["max(x - 105, 0)", "x > 105", "x^2"], **TWO_POINT)
    for row, phi in zip(results.errors, [call, lambda x: x > 105, np.square], strict=True):
        assert_mean(row, on_tree(phi, count), 1e-7 * row.mean)
    assert results.errors[0].error == pytest.approx(error, rel=2e-4)


@long
@pytest.mark.parametrize("sign", ["sign(dW)", "dW/|dW|", "where(U[1] < 0.5, 1, -1)"])
def test_signs_typed_by_hand(sign):
    scheme = typed(EULER.format(f"sqrt(h)*{sign}"), **({"uniforms": ["U"]} if "U" in sign else {}))
    (row,) = solve(STOCK, "mine", 1 / 512, "max(x - 105, 0)", **scheme).errors
    assert_mean(row, on_tree(call, 512), 1e-8)


@long
def test_a_tree_with_too_many_points_to_keep():
    count, scheme = 1024, typed(EULER.format("three_point(dW)"))
    ups, downs = np.indices((300, 300)).reshape(2, -1)
    moves = np.column_stack([ups, downs, count - ups - downs])
    factors = 1 + 0.05 / count + 0.2 * math.sqrt(3 / count) * np.array([1, -1, 0])
    chances, x = (
        multinomial.pmf(moves, count, [1 / 6, 1 / 6, 2 / 3]),
        100 * np.prod(factors**moves, 1),
    )
    rows = solve(STOCK, "mine", 1 / count, ["max(x - 105, 0)", "x > 105"], **scheme).errors
    assert_mean(rows[0], chances @ call(x), 1e-4)
    assert_mean(rows[1], chances @ (x > 105), 1e-3)


@long
@pytest.mark.parametrize(
    ("text", "drift"),
    [
        ("-|x|", lambda x: -abs(x)),
        ("where(x < 0.1, 1, -1) - x", lambda x: towards_zero(x - 0.1) - x),
    ],
)
def test_paths_that_never_recombine_and_a_rough_drift(text, drift):
    rows = solve(scalar(text, 1, 0, 1), "mine", 1 / 21, ["x", "x > 0.5"], **TWO_POINT).errors
    x = on_all_paths(drift, 0, 21)
    assert_mean(rows[0], x.mean(), 1e-3)
    assert_mean(rows[1], np.mean(x > 0.5), 1e-3)


@long
@pytest.mark.parametrize(
    ("start", "extra"), [("normal(0, 0.003)", "0*xi[1]"), (0, "0.003*sqrt(h)*xi[1]")]
)
def test_a_lattice_that_is_only_slightly_blurred(start, extra):
    scheme = typed(f"Y = Y + two_point(dW) + {extra}", normals=["xi"])
    (row,) = solve(scalar(0, 1, start, 1), "mine", 1 / 400, "max(x - 0.11, 0)", **scheme).errors
    ups = np.arange(401)
    z = ((ups - 200) / 10 - 0.11) / 0.003
    assert_mean(row, 0.003 * binom.pmf(ups, 400, 0.5) @ (z * norm.cdf(z) + norm.pdf(z)), 2e-5)


@long
def test_a_lattice_in_two_variables():
    sde = planar(["-x", "-y"], [[1, 0], [0, 1]], [0.3, 0], 1)
    (row,) = solve(sde, "mine", 1 / 6, "x > 0.2 and y > 0.1", **TWO_POINT).errors
    x, y = (on_all_paths(np.negative, start, 6) for start in (0.3, 0))
    assert_mean(row, np.mean(x > 0.2) * np.mean(y > 0.1), 1e-3)


def test_a_point_that_rounding_puts_on_either_side_of_a_discontinuity():
    """Sums of ±1/4 are exact, and sums of ±√0.05 come back to zero only roughly."""
    sde = scalar("where(x < 0, 1, -1)", 1, 0, 1)
    results = solve(sde, "mine", [1 / 16, 1 / 20], "x", **TWO_POINT)
    assert_mean(results.errors[0], on_all_paths(towards_zero, 0, 16).mean(), 1e-4)
    assert results.errors[1].mean is None
    assert warned(results, "mine at h = 0.05", "on which side")


@pytest.mark.parametrize(
    ("start", "count"),
    [(0, 8), *(pytest.param(*case, marks=long) for case in [(0, 16), (0, 32), (-1e-9, 8)])],
)
def test_a_start_on_a_discontinuity_of_the_drift(start, count):
    h = 1 / count
    (row,) = solve(scalar("where(x < 0, 1, -1)", 1, start, 1), "EM", h, "x").errors
    mean = by_density(
        lambda x: x + h * towards_zero(x), lambda x: h**0.5, start, count, lambda x: x
    )
    assert_mean(row, mean, abs(mean) / 20)


@long
def test_a_start_on_a_discontinuity_of_the_diffusion():
    (row,) = solve(scalar(0, "where(x < 0, 0.5, 1)", 0, 1), "EM", 1 / 8, "x^2").errors
    mean = by_density(lambda x: x, lambda x: np.where(x < 0, 0.5, 1) / 8**0.5, 0, 8, np.square)
    assert_mean(row, mean, 1e-3)


@long
def test_a_start_on_a_discontinuity_that_only_the_step_has():
    scheme = typed("Y = Y + where(x < 0, 1, -1)*h + dW")
    (row,) = solve(BROWNIAN, "mine", 1 / 8, "x", **scheme).errors
    mean = by_density(lambda x: x + towards_zero(x) / 8, lambda x: 8**-0.5, 0, 8, lambda x: x)
    assert_mean(row, mean, 1e-3)


@long
def test_a_narrow_window_that_only_the_step_has():
    scheme = typed("Y = where(|Y - 0.3| < 1e-3, Y + 5, Y) + dW")
    (row,) = solve(BROWNIAN, "mine", 1 / 2, "x", **scheme).errors
    mean = 5 * np.diff(norm.cdf([0.299, 0.301], scale=0.5**0.5))[0]
    assert row.mean is None or abs(row.mean - mean) <= row.uncertainty


@long
@pytest.mark.parametrize("beyond", [0, 1e-7])
def test_a_start_from_which_paths_without_noise_part_ways(beyond):
    results = solve(scalar("where(x < 0.3, -1, 1)", 0, 0.3 + beyond, 1), "EM", 1 / 8, "x")
    assert results.errors[0].mean == pytest.approx(1.3 + beyond, abs=1e-12)
    assert results.exact[0]["value"] is None
    assert warned(results, "the SDE", "did not converge")


@long
@pytest.mark.parametrize("test", ["Y <= 0", "Y == 0"])
def test_paths_that_a_barrier_holds_on_a_discontinuity(test):
    scheme = typed(f"Y = where({test}, 0, max(Y + dW, 0))")
    (row,) = solve(scalar(0, 1, 1, 1), "mine", 1 / 8, "x", **scheme).errors
    # Here the paths go on below zero, but no longer come back.
    killed = by_density(
        lambda x: np.where(x > 0, x, -99), lambda x: 8**-0.5, 1, 8, lambda x: x * (x > 0)
    )
    assert_mean(row, killed, 0.03)


@long
def test_an_observable_that_differs_only_on_a_barrier():
    """By Sparre Andersen's theorem."""
    (row,) = solve(BROWNIAN, "mine", 1 / 8, "x == 0", **typed("Y = max(Y + dW, 0)")).errors
    assert row.mean is None or abs(row.mean - math.comb(16, 8) / 4**8) <= row.uncertainty


@long
def test_a_variable_without_noise_that_lands_on_a_discontinuity():
    sde = planar(["where(y < 0.5, 1, -1)", 1], [[1], [0]], [0, 0], 1)
    assert solve(sde, "EM", 1 / 4, "x").errors[0].mean == pytest.approx(0, abs=1e-9)


@long
def test_a_single_step_whose_quadrature_has_gaps():
    """Every Gauss rule with an even number of nodes gives 1/2."""
    scheme = typed("Y = Y + sqrt(3*h)*(2*U[1] - 1)", uniforms=["U"])
    assert_mean(
        solve(BROWNIAN, "mine", 1, "x > 0.03", **scheme).errors[0], 0.5 - 0.03 / 12**0.5, 0.01
    )
    (row,) = solve(BROWNIAN | {"diffusion": [[1, 0.01]]}, "EM", 1, "x > 0.02").errors
    assert_mean(row, norm.sf(0.02, scale=math.hypot(1, 0.01)), 1e-3)


@pytest.mark.parametrize(
    ("start", "step", "phi"),
    [
        (0, EULER.format("two_point(dW)"), "x^2 > 0.04"),
        (0, EULER.format("two_point(dW)"), "x + 0.1 > 0.3"),
        (1, EULER.format("two_point(dW)"), "abs(x - 1) < 0.2"),
        (1, "Y = where(abs(Y - 1) >= 0.2, Y, Y + two_point(dW))", "(x - 1)^2"),
    ],
)
def test_a_tie_that_the_arithmetic_of_a_condition_decides_gives_no_number(start, step, phi):
    (row,) = solve(scalar(0, 1, start, 1), "mine", "1/25", phi, **typed(step)).errors
    assert row.mean is None
