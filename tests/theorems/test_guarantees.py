"""Expected values are from Section 3 of Zhao, Wang and Zhang, or worked out here."""

import json
import math

import pytest

import weaksde
from support.cli import invoke
from support.problems import (
    CASE_1,
    FITZHUGH_NAGUMO,
    MODIFIED,
    PAPER,
    TIME_DEPENDENT,
    planar,
    scalar,
)


def theory(sde, schemes, observable="cos(x)", **more):
    problem = weaksde.make_study(**sde, schemes=schemes, steps=0.5, observables=observable, **more)
    return {found.scheme: found for found in weaksde.theory(problem)}


@pytest.mark.parametrize("sde", [PAPER["linear-noise"], FITZHUGH_NAGUMO])
def test_full_orders_where_all_moments_exist(sde):
    found = theory(sde, [name for name in MODIFIED if name != "MS1"])
    for name, guarantee in found.items():
        order = int(name[-1])
        assert guarantee.order == order
        assert guarantee.parameters.items() >= {
            "r": 1, "rho": 1, "p0": math.inf, "p0_prime": math.inf, "kappa": 0, "G1": 6,
            "eta": 2, "q0": order, "varkappa": 60 if order == 2 else 24,
        }.items()  # fmt: skip


@pytest.mark.parametrize(
    ("scheme", "order", "moments", "free"),
    [
        ("TS2", 0.139, {"B2": 195 / 16}, {"epsilon": 0.139}),
        ("BS2", 0.139, {"B2": 195 / 16}, {"varsigma": 0.965}),
        ("MS2", 0.139, {"B2": 195 / 16}, {"varsigma": 0.0697}),
        ("TS1", 0.803, {"B1": 19.5}, {"epsilon": 0.803}),
        ("BS1", 0.803, {"B1": 19.5}, {"varsigma": 0.5986}),
        ("TE1", 0.803, {"B1": 19.5}, {"varsigma": 0.803}),
        ("FT1", 1, {"B1": 195 / 7}, {"varsigma": 1, "gamma2": 0.5}),
    ],
)
def test_case_1(scheme, order, moments, free):
    found = theory(CASE_1, scheme)[scheme]
    expected = {"r": 1, "rho": 2, "p0": 151, "p0_prime": 201, "G1": 6} | moments | free
    assert found.order == pytest.approx(order, abs=5e-4)
    assert {key: found.parameters[key] for key in expected} == pytest.approx(expected, abs=5e-4)
    assert found.reason.startswith("q ≤ 1" if scheme == "FT1" else "B")


def test_an_observable_that_grows():
    """TE1 on case-1 with φ = x, so κ = 1. G1 = 6 and B1 = 19.5 as before.

    At p = B1, β = 1 + (p + 1) G1 / p. Then β κ + 6 (q + 1)² ≤ B1 bounds q.
    """
    beta = 1 + 20.5 * 6 / 19.5
    found = theory(CASE_1, "TE1", "x")["TE1"]
    assert found.parameters["beta"] == pytest.approx(beta)
    assert found.order == pytest.approx(math.sqrt((19.5 - beta) / 6) - 1)
    # With κ = 2, β κ alone is 14.6, and leaves less than the 6 that ϰ takes at q = 0.
    assert theory(CASE_1, "TE1", "x^2 + sin(x)")["TE1"].order is None


def test_the_derivative_moments_can_be_what_binds():
    """P = p0 / (2q + 2) ≥ 4q + 4 with p0 = 24 gives (q + 1)² = 3."""
    found = theory(CASE_1, "FT1", theory={"p0": 24})["FT1"]
    assert (found.order, found.reason) == (pytest.approx(math.sqrt(3) - 1), "P ≥ 4q + 4")


@pytest.mark.parametrize(
    ("sde", "scheme", "observable", "reason"),
    [
        *((PAPER["case-2"], s, "cos(x)", "too few moments") for s in ("TS2", "BS2", "MS2", "FT1")),
        *((CASE_1, s, "cos(x)", "H1 fails") for s in ("MS1", "EM", "MT")),
        (CASE_1, "PL2", "x", "Euler and Taylor families only"),
        (CASE_1, "TS1", "x > 1", "not smooth"),
        (CASE_1, "TS1", "exp(x)", "kappa cannot be derived"),
        (CASE_1, "TS1", "cos(x^2)", "kappa cannot be derived"),
        (scalar("x^3", 1, 1, 1), "TS1", "x", "A3 fails"),
        (scalar("-x^2", 1, 1, 1), "TS1", "x", "A3 fails"),
        (scalar("-x", "x^2", 1, 1), "TS1", "x", "A2 fails"),
        (scalar("sin(x)", 1, 1, 1), "TS1", "x", "state them in [theory]"),
        (planar(["y", "-x^3"], [[0], [1]], [1, 1], 1), "TS1", "x", "p0, p0_prime cannot"),
        (planar(["x*y^2", "-y"], [[0], [1]], [1, 1], 1), "TS1", "x", "p0, p0_prime cannot"),
        (TIME_DEPENDENT, "TS1", "x", "time"),
    ],
)
def test_no_guarantee_and_why(sde, scheme, observable, reason):
    found = theory(sde, scheme, observable)[scheme]
    assert found.order is None
    assert reason in found.reason


def test_stated_exponents_of_an_sde_and_of_a_scheme():
    stated = {"r": 1, "rho": 0, "p0": "inf", "p0_prime": 1000}
    mine = {"family": "taylor", "map": "atan(h^2*z)/h^2"}
    exponents = {"gamma": 2, "tau": 4, "l1": 3, "q0": 2, "eta": 2}
    own = {"bare": mine, "full": mine | {"exponents": exponents}}
    found = theory(scalar("sin(x) - x^3", 1, 1, 1), list(own), theory=stated, own_schemes=own)
    assert "no exponents" in found["bare"].reason
    assert (found["full"].order, found["full"].parameters["B2"]) == (2, 994 / 16)


def test_the_command():
    document = json.loads(invoke("theory", "case-2", "--format", "json").stdout)
    assert {(g["order"], g["p0_prime"]) for g in document["guarantees"]} == {(None, 9)}
    assert "TS2, cos(x): order at least 0.139" in invoke("theory", "case-1").stdout


def test_a_stated_kappa_does_not_make_an_indicator_smooth():
    assert theory(PAPER["linear-noise"], "TS2", "x > 1", theory={"kappa": 0})["TS2"].order is None


def test_stated_exponents_do_not_override_what_the_formulas_show():
    stated = {"r": 0.5, "rho": 0, "p0": "inf", "p0_prime": "inf"}
    for drift, reason in (("-x*|x|", "not smooth"), ("-x^3", "the formulas give 1")):
        found = theory(scalar(drift, 1, 1, 1), "TS2", theory=stated)["TS2"]
        assert found.order is None
        assert reason in found.reason


def test_a_scheme_inherits_its_bases_exponents():
    exponents = {"gamma": 1, "q0": 1, "eta": 2, "one_sided": True}
    own = {
        "twice": {"base": "tamed", "extrapolate": True},
        "tamed": {"family": "euler", "map": "z/(1 + h*norm_z)", "exponents": exponents},
        "least": {"base": "TS1", "alpha": 0.1},
    }
    found = theory(PAPER["linear-noise"], list(own), own_schemes=own)
    assert found["twice"].order == found["tamed"].order == 1


def test_theory_says_what_it_does_not_cover(stores):
    assert "at T only" in weaksde.theory(stores / "all.toml")[-1].reason
    assert "local order" in invoke("theory", stores / "strong.toml").stdout
