"""Two spellings of one function give the same errors."""

import math

import mpmath
import numpy as np
import pytest

import weaksde
from support.cli import invoke, write_job
from support.problems import (
    SIGMAS,
    assert_errors_match,
    path_values,
    planar,
    sample,
    sample_fault,
    scalar,
    solve,
    study,
)
from weaksde.model.symbols import STEP, TIME, bridge, brownian
from weaksde.program.evaluator import new_rows


def one_step(sde, scheme, h):
    """Y' where ΔW = B = 0, by NumPy; and the kernel's paths with their own noise."""
    chosen = study(sde | {"T": h}, scheme, h, "x", [0])
    known = {chosen.sde.state[0]: np.float64(sde["x0"][0]), STEP: np.float64(h)}
    known |= dict.fromkeys((brownian(0), bridge(0), TIME), np.float64(0))
    by_numpy = new_rows(chosen.schemes[0].one_step(chosen.sde), known)[0]
    return by_numpy, path_values(chosen, 64)[0, 0]


def test_a_kink_at_the_start():
    expected = 1 / math.e - (1 - 1 / 8 + 1 / 128) ** 8
    assert sample_fault("kink").errors[0].error == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "x",
    [
        "sign(x)*abs(x)",
        "max(x, 0) - max(-x, 0)",
        "(x > 0)*x + (x < 0)*x",
        "where(x == 0, 0, x)",
        "sign(exp(x) - 1)*abs(exp(x) - 1)",  # the same value and slope at zero
    ],
)
def test_spellings_of_x_itself(x):
    by_numpy, paths = one_step(scalar(f"1 - ({x})", 0, 0, 1), "MT", 0.5)
    assert (by_numpy, paths[0]) == pytest.approx((0.5 - 0.125,) * 2, rel=1e-14)


@pytest.mark.long
@pytest.mark.parametrize(
    ("spellings", "second_derivative"),
    [
        (["x*abs(x)", "where(x > 0, x^2, -x^2)", "sign(x)*x^2", "x*sqrt(x^2)"], 0),
        (["max(x, 0)^2", "(x >= 0)*x^2", "where(x > 0, x^2, 0)", "(x + |x|)^2/4"], 1),
        (["x*abs(x)^1.5", "sign(x)*abs(x)^2.5", "where(x > 0, x^2.5, -(-x)^2.5)"], 0),
    ],
)
def test_a_second_derivative_that_jumps_is_the_mean_of_its_sides(spellings, second_derivative):
    """From 0 with unit noise, the step is ΔW + f'' h²/4."""
    _, noise = one_step(scalar(0, 1, 0, 1), "MT", 0.5)
    for drift in spellings:
        by_numpy, paths = one_step(scalar(drift, 1, 0, 1), "MT", 0.5)
        assert by_numpy == pytest.approx(second_derivative / 16, abs=1e-14), drift
        np.testing.assert_allclose(paths - noise, second_derivative / 16, atol=1e-14, err_msg=drift)


@pytest.mark.parametrize(
    ("drift", "slope", "bend"),
    [
        ("where(x == 0, 1, sin(x)/x)", 0, -1 / 3),
        ("where(x != 0, x/(1 - exp(-x)), 1)", 1 / 2, 1 / 6),
    ],
)
def test_a_guarded_zero_over_zero_has_its_derivatives(drift, slope, bend):
    """They are differences over 1e-3, so they are right to about its square."""
    by_numpy, paths = one_step(scalar(drift, 1, 0, 1), "MT", 0.5)
    assert by_numpy == pytest.approx(0.5 + (slope + bend / 2) / 8, abs=1e-6)
    _, series = one_step(scalar(f"1 + {slope}*x + {bend}*x^2/2", 1, 0, 1), "MT", 0.5)
    if slope:  # then both draw the same increments
        np.testing.assert_allclose(paths, series, atol=1e-6)


def test_a_kink_is_left_under_small_noise():
    by_numpy, _ = one_step(scalar("max(exp(x) - 1, 0)^2", 1e-6, 0, 1), "MT", 0.5)
    assert by_numpy == pytest.approx(1e-12 / 16, rel=1e-9, abs=0)


@pytest.mark.parametrize(("speed", "integral"), [(1, 0.5), (-1, 0)])
def test_without_noise_the_drift_picks_the_side_of_a_kink(speed, integral):
    sde = planar([speed, "max(x, 0)"], [[0], [0]], [0, 0], 1)
    assert sample(sde, "MT", 0.25, "y", [0]).errors[0].mean == integral


def test_a_root_of_a_flat_piece_has_no_slope():
    first, second = (
        sample(scalar(drift, 1, -0.5, 1), "MT", 0.25, "x", [0]).errors[0]
        for drift in ("-max(x, 0)^1.5", "where(x > 0, -x^1.5, 0)")
    )
    assert first.mean == pytest.approx(second.mean, rel=1e-12)


@pytest.mark.parametrize("noise", ["1 + sign(x)*abs(x)", "1 + x + max(x, 0) - (x + |x|)/2"])
def test_the_stratonovich_correction_on_a_kink(noise):
    """It is g g'/2 = 1/2."""
    by_numpy, _ = one_step(scalar(0, noise, 0, 1) | {"calculus": "stratonovich"}, "EM", 0.5)
    assert by_numpy == 0.25


def test_drag_from_rest():
    """A norm of (u, v, 1e-9) has ordinary derivatives at rest, and is the same to 1e-9."""
    results = sample_fault("drag-from-rest")
    drift = [f"-{w}*norm(x, y, 1e-9)" for w in "xy"]
    sde = planar(drift, [[1, 0], [0, 1]], [0, 0], 1)
    smooth = sample(sde, ["BE", "TS2"], ["1/8", "1/16"], "x^2 + y^2", ("PL2", "1/256"), 2000)
    assert [r.error for r in results.errors] == pytest.approx(
        [r.error for r in smooth.errors], 1e-5
    )


def test_a_path_at_rest_stays_there():
    sde = planar(["norm(x, y)", "max(y, 0)"], [[0], [0]], [0, 0], 1)
    assert sample(sde, "MT", 0.25, "norm(x, y)", [0]).errors[0].mean == 0


@pytest.mark.parametrize(
    ("drift", "diffusion", "derivative"),
    [
        ("1 - x", "sqrt(x)", "first derivative of sde.diffusion[0][0] in x"),
        ("abs(x)^1.5", "1", "second derivative of sde.drift[0] in x"),
        ("where(x > 0, x^1.5, 0)", "1", "second derivative of sde.drift[0] in x"),
        ("sqrt(t) - x", "1", "first derivative of sde.drift[0] in t"),
    ],
)
def test_an_infinite_derivative_at_the_start_is_refused(drift, diffusion, derivative, tmp_path):
    job = write_job(tmp_path, "x - x^3", drift, "sigma * x^2", diffusion, "[0.1]", "[0]")
    message = invoke("run", job, "--store", tmp_path / "s", status=2).stderr
    assert f"TS2 needs the {derivative}" in message
    assert "x = 0, t = 0" in message
    assert not (tmp_path / "s").exists()
    with pytest.raises(weaksde.InputError, match="at the start"):
        weaksde.plan(job)


def test_a_steep_switch_far_away():
    errors = [2 / math.e - 2 * (1 - h + h * h / 2) ** (1 / h) for h in (1 / 8, 1 / 16)]
    rows = sample_fault("steep-switch", samples=400_000).series("TS2", "x")
    assert_errors_match(rows, errors)
    assert abs(errors[0]) > 2 * SIGMAS * rows[0].stderr


def logistic(u):
    return 1 / (1 + mpmath.exp(-u))


STEEP = {
    "1/(1 + exp(-400*x))": lambda x: logistic(400 * x),
    "exp(400*x)/(1 + exp(400*x))": lambda x: logistic(400 * x),
    "sinh(400*x)/cosh(400*x)": lambda x: mpmath.tanh(400 * x),
    "1/(1 + 10^(-200*x))": lambda x: logistic(200 * mpmath.log(10) * x),
    "1/cosh(400*x)^2": lambda x: mpmath.sech(400 * x) ** 2,
    "log(1 + exp(400*x))/400": lambda x: mpmath.log1p(mpmath.exp(400 * x)) / 400,
    "exp(200*x)/sqrt(1 + exp(400*x))": lambda x: mpmath.sqrt(logistic(400 * x)),
    "exp(-exp(400*x))": lambda x: mpmath.exp(-mpmath.exp(min(400 * x, 20))),
    "(10*x)^300/(1 + (10*x)^300)": lambda x: logistic(300 * mpmath.log(abs(10 * x))),
}


@pytest.mark.parametrize(
    "drift", [*list(STEEP)[:2], *(pytest.param(d, marks=pytest.mark.long) for d in list(STEEP)[2:])]
)
def test_steep_functions_and_their_derivatives_at_any_distance(drift):
    """With unit noise and ΔW = B = 0 the step is x + f h + (f f' + f''/2) h²/2."""
    h = 2**-10
    for x in (-3, -0.9, -0.002, 0.101, 0.9, 3):
        with mpmath.workdps(60):
            f, slope, bend = mpmath.diffs(STEEP[drift], mpmath.mpf(x), 2)
            expected = float(x + f * h + (f * slope + bend / 2) * h * h / 2)
        by_numpy, paths = one_step(scalar(drift, 1, x, 1), "MT", h)
        assert by_numpy == pytest.approx(expected, rel=1e-11), x
        # The noise adds ΔW + f' ΔZ.
        spread = math.sqrt(h) * (1 + abs(float(slope)) * h)
        assert abs(paths.mean() - expected) < SIGMAS * spread / 8
        if abs(x) > 0.5:
            _, plain = one_step(scalar("1e-300*x^2", 1, x, 1), "MT", h)
            tolerance = 1e-12 + 4 * abs(float(slope)) * h**1.5
            np.testing.assert_allclose(paths - plain, expected - x, rtol=0, atol=tolerance)


def test_solve_takes_a_switch_in_either_spelling():
    first, second = (
        solve(scalar(f"{switch} - x", 0.1, -2, 1), "MT", 0.25, "x").errors[0]
        for switch in ("exp(400*x)/(1 + exp(400*x))", "(1 + tanh(200*x))/2")
    )
    assert first.error == pytest.approx(second.error, rel=1e-6)
    assert first.error == pytest.approx(2 / math.e - 2 * (1 - 1 / 4 + 1 / 32) ** 4, rel=1e-6)


def test_milstein_needs_no_derivative_of_the_drift():
    own = {"milstein": {"family": "taylor", "T4": "0", "T5": "0", "T6": "0"}}
    sde = scalar("-sign(x)", "x/2", 1, 0.25)
    (row,) = sample(sde, "milstein", 0.25, "x^2", [0], 1e6, own_schemes=own).errors
    # Y' = 3/4 + ΔW/2 + (ΔW² − h)/8
    assert_errors_match([row], [9 / 16 + 1 / 16 + 2 / 16 / 64])
