"""Newton's method finds the right root of an implicit step, or counts the path as unsolved."""

import math

import numpy as np
import pytest

from support.problems import (
    SIGMAS,
    path_values,
    planar,
    sample,
    sample_fault,
    scalar,
    study,
    warned,
)
from support.recording import recorded_increments
from weaksde.model.symbols import STEP, brownian
from weaksde.program.evaluator import new_rows
from weaksde.program.partition import TILE


@pytest.mark.parametrize(("drift", "x0"), [("x^2", 0), ("-sqrt(x)", 0.25)])
def test_failed_solves_are_counted(drift, x0):
    """Y' = x0 + ΔW + f(Y') has no root once ΔW is above 1/4 for one, below −1/4 for the other."""
    results = sample(scalar(drift, 1, x0, 1), "BE", 1, "x", [0], samples=10_000)
    chance, (row,) = 0.5 * math.erfc(0.25 / math.sqrt(2)), results.errors
    assert row.diverged_by_cause["unsolved"] == row.diverged
    assert abs(row.diverged - 10_000 * chance) < SIGMAS * math.sqrt(10_000 * chance * (1 - chance))
    assert row.error is None
    assert warned(results, "Newton")


def test_newton_pivots():
    """The residual's Jacobian, [[0, −1], [1, 1]], has a zero where the first pivot would be."""
    sde = {
        "state": ["x", "y"],
        "drift": ["x + y", "-x"],
        "diffusion": [[0], [0]],
        "x0": [1, 2],
        "T": 1,
    }
    assert [row.mean for row in sample(sde, "BE", 1, ["x", "y"], [0, 0]).errors] == [3, -1]


def root_of_square_root(known, h, level):
    """Of y = known + h (level − √y)."""
    return (np.sqrt(h * h / 4 + known + h * level) - h / 2) ** 2


# Drifts whose implicit step has a closed form, in K = Y + ΔW and h; and x0.
HARD_SOLVES = {
    "-sqrt(max(x, 0))": (lambda k, h: np.where(k > 0, root_of_square_root(abs(k), h, 0), k), 0.3),
    "40 - sqrt(x)": (lambda k, h: root_of_square_root(k, h, 40), 0),
    "4*x - x^3": (lambda k, h: np.cbrt(k / h), 0),  # singular at the start, for h = 1/4
    "1e12*(1 - x)": (lambda k, h: (k + 1e12 * h) / (1 + 1e12 * h), 0),
    # There is a negative root too, and plain Newton often ends on it.
    "0.001/x": (lambda k, h: (k + np.sqrt(k * k + 0.004 * h)) / 2, 0.1),
    "0.1/(x - 1)": (lambda k, h: 1 + (k - 1 - np.sqrt((k - 1) ** 2 + 0.4 * h)) / 2, 0.9),
}


@pytest.mark.parametrize("drift", HARD_SOLVES)
def test_newton_copes_with_kinks_infinite_slopes_and_poles(drift):
    root, x0 = HARD_SOLVES[drift]
    chosen = study(scalar(drift, 1, x0, 1), "BE", 0.25, "x", [0])
    expected = np.full(TILE, float(x0))
    for _, h, dW, *_ in recorded_increments(chosen)[0.25]:
        expected = root(expected + dW[0], h)
    np.testing.assert_allclose(path_values(chosen, TILE)[0, 0], expected, 1e-9, 1e-12)

    noise = np.linspace(-4, 4, 1001)
    known = {chosen.sde.state[0]: np.float64(x0), brownian(0): noise, STEP: np.float64(0.25)}
    stepped = new_rows(chosen.schemes[0].one_step(chosen.sde), known)[0]
    np.testing.assert_allclose(stepped, root(x0 + noise, 0.25), 1e-9, 1e-12)


@pytest.mark.parametrize(
    ("drift", "poles"),
    [
        ("1/x - x^3", 1),
        ("-x/(1 - x^2)", 1),
        ("1/x^2 - 1/(2 - x)", 2),
        ("(t < 0.3)/x", 1),
        ("1e-8/x + 1000", 1),
        ("sin(x)/x", 0),
        ("1/tanh(x) - 1/x", 0),
        ("x/(1 - exp(-x))", 0),
        ("x/(1 + x^2)", 0),
        ("where(x > 1, 1/x, 1)", 0),
    ],
)
def test_only_real_poles_confine_newton(drift, poles):
    chosen = study(scalar(drift, 1, 0.5, 1), "BE", 0.25, "x", [0])
    assert len(chosen.schemes[0].one_step(chosen.sde).stages[-1].sides) == poles


def test_a_spring_in_the_plane_keeps_its_finite_length():
    drift = ["-x/(0.25 - x^2 - y^2)", "-y/(0.25 - x^2 - y^2)"]
    sde = planar(drift, [[1, 0], [0, 1]], [0, 0], 1)
    assert sample(sde, "BE", "1/64", "x^2 + y^2 > 0.25", [0]).errors[0].mean == 0


def test_a_moving_pole_is_never_crossed_unseen():
    results = sample(scalar("1/(x - 2*t)", 1, 0.3, 1), "BE", ["1/4", "1/256"], "x < 2", [0])
    assert results.errors[0].diverged_by_cause["unsolved"] == 1000
    assert results.errors[1].mean == 0


@pytest.mark.parametrize("drift", ["where(x > 0, 1/x, 1)", "where(t > 0.5, 1/x, 0)"])
def test_a_pole_confines_nothing_where_it_is_guarded(drift):
    assert sample(scalar(drift, 1, 0, 1), "BE", "1/4", "x", [0]).errors[0].diverged == 0


def test_an_implicit_step_beside_a_huge_variable():
    assert sample_fault("implicit-scales").errors[0].mean == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_an_implicit_step_in_coupled_variables_of_any_size(scale):
    """x + x³ = 2 + (y − 2)/2 and y + y = 2 + 2x have the root (1, 2), with y in other units."""
    drift = [f"-x^3 + (y/{scale} - 2)/2", f"2*{scale}*x - y"]
    sde = planar(drift, [[0], [0]], [2, 2 * scale], 1)
    x, y = sample(sde, "BE", 1, ["x", "y"], [0, 0]).errors
    assert (x.mean, y.mean / scale) == pytest.approx((1, 2), rel=1e-14)


def test_a_pole_confines_newton_in_any_units():
    """In the plain units the drift is 0.001/x, and the noise is 1."""
    sde = scalar("1e-27/x", 1e-12, 1e-13, 1)
    assert sample(sde, "BE", 0.25, "x < 0", [0]).errors[0].mean == 0


@pytest.mark.parametrize("drift", ["1 - exp(x)", "-log(1 + x)", "exp(-x) - exp(x)"])
def test_newton_stops_at_the_rounding_of_the_drift(drift):
    """x decays until the drift is all rounding, which no tolerance relative to x can pass."""
    (row,) = sample(scalar(drift, 0, 1, 60), "BE", 0.5, "x", [0]).errors
    assert abs(row.mean) < 1e-14


def test_newton_stops_where_a_variable_is_all_cancellation():
    sde = {"state": ["x", "y", "z"], "drift": ["z - x^3", "z - y*y^2/3*3", "x/3 - y/3"], "T": 1}
    sde |= {"diffusion": [[1], [1], [0]], "x0": [1, "1 + 2^-52", 0]}
    assert abs(sample(sde, "BE", "1/16", "z", [0]).errors[0].mean) < 1e-14
