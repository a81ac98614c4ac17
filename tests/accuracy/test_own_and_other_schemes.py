"""Order and limit are tested apart, since a scheme can converge well to the wrong thing."""

import math

import numpy as np
import pytest

from support.problems import (
    GBM,
    NON_COMMUTATIVE,
    SIGMAS,
    assert_errors_match,
    path_values,
    planar,
    sample,
    scalar,
    study,
    warned,
)
from support.recording import recorded_increments
from weaksde.errors import InputError
from weaksde.model.symbols import STEP, brownian
from weaksde.program.evaluator import new_rows
from weaksde.program.partition import TILE

TYPED = {
    "my-TS2": {"family": "taylor", "map": "where(norm_z <= h^-2, z, z / (h^2 * norm_z))"},
    "my-MS2": {
        "family": "taylor",
        "map": "z / (1 + h^2 * norm_z)",
        "T1": "z / (1 + h^2 * norm_f + h^2 * norm_g)",
        "T2": "z / (1 + h^2 * norm_f + h^2 * norm_g)",
    },
}
RICHARDSON = {
    "EM+": {"base": "EM", "extrapolate": True},
    "MT+": {"base": "MT", "extrapolate": True},
}
STEPS = [1 / 8, 1 / 16, 1 / 32]

# On dX = X dt + σX dW, one step multiplies E X by these.
GROWTH = {
    "EM": lambda h: 1 + h,
    "BE": lambda h: 1 / (1 - h),
    "PL2": lambda h: 1 + h + h * h / 2,
    "MT": lambda h: 1 + h + h * h / 2,
}


def gbm_error(scheme, h):
    if scheme.endswith("+"):
        power = 2 if scheme == "EM+" else 4
        return (power * gbm_error(scheme[:-1], h) - gbm_error(scheme[:-1], 2 * h)) / (power - 1)
    return GROWTH[scheme](h) ** round(1 / h) - math.e


def assert_order_is_that_of(exact_errors, fit, order):
    """At finite steps the right slope lies between the exact errors' local ones."""
    slopes = np.log2(np.divide(exact_errors[:-1], exact_errors[1:]))
    noise = SIGMAS * (fit.ci_high - fit.order) / 1.96
    assert slopes.min() - noise < fit.order < slopes.max() + noise
    assert round(fit.ci_low) == round(fit.ci_high) == order


def test_typed_copies_give_the_built_in_numbers():
    sde = NON_COMMUTATIVE | {"drift": ["-x^3", "x - y"], "x0": [2.5, 1]}
    chosen = study(sde, ["TS2", "MS2", *TYPED], [0.5, 0.125], ["x", "y"], [0, 0], own_schemes=TYPED)
    values = path_values(chosen, 512)
    assert len(values) == 8
    np.testing.assert_allclose(values[4:8], values[:4], rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(("scheme", "order"), [("BE", 1), ("PL2", 2), ("EM+", 2), ("MT+", 3)])
def test_other_schemes_on_geometric_brownian_motion(scheme, order):
    results = sample(GBM, scheme, STEPS, "x", ("MT", "1/256"), 100_000, own_schemes=RICHARDSON)
    assert_errors_match(
        results.errors, [gbm_error(scheme, h) - gbm_error("MT", 1 / 256) for h in STEPS]
    )
    assert_order_is_that_of([gbm_error(scheme, h) for h in STEPS], results.orders[0], order)


def non_commutative_error(scheme, h):
    """The noises are independent, so one step multiplies E xy by a factor that ignores them."""
    if scheme == "EM+":
        return 2 * non_commutative_error("EM", h) - non_commutative_error("EM", 2 * h)
    return GROWTH[scheme](-h / 2) ** (2 / h) - 1 / math.e


@pytest.mark.parametrize(("scheme", "order"), [("BE", 1), ("PL2", 2), ("EM+", 2)])
def test_other_schemes_on_the_non_commutative_problem(scheme, order):
    steps = [1 / 4, 1 / 8, 1 / 16]
    exact = [non_commutative_error(scheme, h) for h in steps]
    limit = sample(NON_COMMUTATIVE, scheme, steps, "x*y", ["1/e"], 2e6, own_schemes=RICHARDSON)
    assert_errors_match(limit.errors, exact)

    # Under weaker noise the errors are the same, and coupling resolves those of order two.
    sde = NON_COMMUTATIVE | {"diffusion": [[0, "0.3*y"], ["0.25*x", 0]]}
    coupled = sample(sde, scheme, steps, "x*y", ("MT", "1/64"), 1e6, own_schemes=RICHARDSON)
    assert_order_is_that_of(exact, coupled.orders[0], order)


def test_extrapolation_serves_as_the_reference():
    results = sample(GBM, "EM", STEPS, "x", ("EM+", "1/128"), 100_000, own_schemes=RICHARDSON)
    bias = gbm_error("EM+", 1 / 128)
    assert_errors_match(results.errors, [gbm_error("EM", h) - bias for h in STEPS])
    assert results.errors[0].reference_bias == pytest.approx(bias, rel=0.25)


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


def test_a_shortened_partner_grid_is_announced():
    results = sample(GBM, "EM+", "1/25", "x", ["e"], own_schemes=RICHARDSON)
    assert warned(results, "h = 0.08 does not divide T")


@pytest.mark.parametrize(
    ("formula", "diffusion"),
    [
        ("z * min(1, 1/(h*norm_f), 1/(h*norm_g))", 0),
        ("min(norm_z, 1/h) * z / norm_z", 0),
        ("min(norm_z, 1/h) * z / norm_z", "t * (t - 0.5)"),
    ],
)
def test_own_maps_may_divide_by_a_norm_that_vanishes(formula, diffusion):
    """The drift is 0 and then 4, which both maps cut to 1/h = 2."""
    own = {"own": {"family": "euler", "map": formula}}
    (row,) = sample(scalar("8*t", diffusion, 0, 1), "own", 0.5, "x", [0], own_schemes=own).errors
    assert row.mean == 1


def test_a_map_with_no_value_is_not_called_overflow():
    own = {"own": {"family": "euler", "map": "z * tanh(h*norm_f) / (h*norm_f)"}}
    (row,) = sample(scalar("-x", 1, 0, 1), "own", 0.5, "x", [0], own_schemes=own).errors
    assert row.diverged_by_cause == {"overflow": 0, "domain": 1000, "unsolved": 0}


def test_schemes_may_build_on_each_other_in_any_order():
    own = {"c": {"base": "B", "extrapolate": True}, "b": {"base": "a", "order": 2}}
    chosen = study(GBM, "c", 0.5, "x", [0], own_schemes=own | {"a": {"family": "euler"}})
    assert (chosen.schemes[0].family, chosen.schemes[0].order) == ("euler", 3)
    with pytest.raises(InputError, match="based on itself"):
        study(GBM, "c", 0.5, "x", [0], own_schemes=own | {"a": {"base": "c"}})
