"""Published schemes that use dZ2 and the halves, and such steps in `solve` and `theory`."""

import math
import tomllib

import pytest

import weaksde
from support.problems import (
    JOBS,
    NON_COMMUTATIVE,
    SIGMAS,
    doubts_on_steps,
    results_of,
    scalar,
    solve,
    study,
    system_study,
    typed,
)
from weaksde.job.reader import study_from_tables
from weaksde.theorems.consistency import about_strong_errors

BROWNIAN, ADDITIVE = scalar(0, 1, 0, 1), scalar("-x^3", 1, 0.5, 1)
# Half of the noise, the drift by Heun's method, and the other half.
STRANG = """
P = Y + g(Y)*first_half(dW)
P = P + (f(P) + f(P + f(P)*h))*h/2
Y = P + g(Y)*(dW - {})
"""


def changed(name, steps, reference, samples):
    tables = tomllib.loads((JOBS / f"{name}.toml").read_text())
    tables["study"] |= {"steps": steps, "samples": samples}
    tables["reference"]["step"] = reference
    return study_from_tables(tables, name)


def assert_order(results, scheme, expected):
    (fit,) = (fit for fit in results.strong_orders if fit.scheme == scheme)
    stderr = (fit.ci_high - fit.ci_low) / 2 / 1.96
    assert abs(fit.order - expected) < SIGMAS * stderr < 0.25


@pytest.mark.long
def test_the_shifted_ralston_method_gains_from_the_halves():
    results = results_of(weaksde.load_job(JOBS / "shifted-ralston.toml"))
    rows = {row.scheme: row for row in results.strong_errors if row.step == 1 / 40}
    for name, known, uncertainty in ("ralston", 1.57e-4, 0.03e-4), ("coin", 2.1e-4, 0.05e-4):
        assert abs(rows[name].error - known) < uncertainty + SIGMAS * rows[name].stderr
    assert [(f.kind, f.scheme) for f in about_strong_errors(results.problem)] == [
        ("own-random-numbers", "coin")
    ]


@pytest.mark.long
def test_the_shifted_ralston_method_has_the_strong_order_three_halves():
    """A term in h² still steepens the slope at h = 1/100."""
    chosen = changed("shifted-ralston", ["1/512", "1/1024", "1/2048"], "1/16384", 1024)
    assert_order(results_of(chosen), "ralston", 1.5)


@pytest.mark.long
def test_the_shifted_ode_has_the_strong_order_three_only_with_the_paths_own_k():
    results = results_of(changed("shifted-ode", ["1/32", "1/64", "1/128"], "1/1024", 1024))
    assert_order(results, "shifted", 3)
    assert_order(results, "guessed", 2)


# The variance of ∫ w(s) dW(s) over a step of length 1 is ∫ w² ds.
@pytest.mark.parametrize(
    ("noise", "variance"),
    [
        ("6*dZ2/h^2", 36 / 20),
        ("dW - 2*first_half(dW)", 1),
        ("4*first_half(dZ)/h", 16 / 24),
        ("4*(dZ - first_half(dZ) - first_half(dW)*h/2)/h", 16 / 24),
        ("2*dZ/h - first_half(dW)", 1 / 6 + 1 / 6),
        ("12*(dZ2/h^2 - first_half(dZ)/h)", 144 * (1 / 20 - 2 * 17 / 384 + 1 / 24)),
    ],
)
def test_solve_and_theory_have_their_joint_law(noise, variance):
    keys = typed(f"x = x + {noise}")
    (row,) = solve(BROWNIAN, "mine", "1/2", "cos(x)", **keys).errors
    assert abs(row.mean - math.exp(-variance / 2)) <= row.uncertainty < 1e-6
    for factor, is_consistent in (1, True), (1.001, False):
        sde = scalar(0, f"{factor}*sqrt({variance})", 0, 1)
        assert is_consistent != bool(doubts_on_steps(study(sde, "mine", 0.5, "x", [0], **keys)))


@pytest.mark.parametrize(
    ("tested", "other"), [("dW", "first_half(dW)"), ("first_half(dW)", "dW/sqrt(2)")]
)
def test_the_sign_of_one_stays_tied_to_the_other(tested, other):
    """E[sign(a) b] = Cov(a, b) √(2/π)/√Var(a), which is √(h/(2π)) for both."""
    keys = typed(f"x = x + sqrt(2*pi*h)*sign({tested})*{other}")
    assert not doubts_on_steps(study(scalar(1, 0, 0, 1), "mine", 0.5, "x", [0], **keys))


def test_solve_keeps_the_size_of_dw_beside_its_sign_if_a_half_needs_it():
    """Given ΔW, the first half has the mean ΔW/2."""
    (row,) = solve(BROWNIAN, "mine", 1, "x^2", **typed("x = sign(dW) + first_half(dW)")).errors
    assert abs(row.mean - (3 / 2 + math.sqrt(2 / math.pi))) <= row.uncertainty < 1e-6


@pytest.mark.parametrize(("second", "order"), [("first_half(dW)", 2), ("first_half(dZ)*4/h", 0)])
def test_theory_finds_the_order_of_strangs_splitting(second, order):
    chosen = study(ADDITIVE, "mine", 0.25, "x", [0], **typed(STRANG.format(second)))
    assert weaksde.theory(chosen).local_orders[0].order == order


def test_run_checks_such_a_step_on_a_system_too():
    right, wrong = (STRANG.format(second) for second in ("first_half(dW)", "dW/2"))
    assert not doubts_on_steps(system_study(**typed(right)))
    assert "not consistent" in doubts_on_steps(system_study(**typed(wrong)))[0]


@pytest.mark.parametrize("part", ["dZ2[1]/h^2", "first_half(dZ)[1]/h"])
def test_areas_beside_them_get_no_number_from_solve_or_theory(part):
    keys = typed(f"Y = Y + f(Y)*h + g(Y)*dW + I[1, 2]*{part}")
    with pytest.raises(weaksde.InputError, match="Lévy areas together with dZ2 or first_half"):
        solve(NON_COMMUTATIVE, "mine", 0.5, "x", **keys)
    (found,) = weaksde.theory(study(NON_COMMUTATIVE, "mine", 0.5, "x", [0], **keys)).local_orders
    assert "Lévy areas together with dZ2 or first_half" in found.reason
