"""The local weak order. Expected orders are from the literature, or are worked out beside them."""

import json
from types import SimpleNamespace

import pytest

import weaksde
from support.cli import invoke
from support.problems import CASE_1, FITZHUGH_NAGUMO, GBM, NON_COMMUTATIVE, planar, scalar
from weaksde.formula.functions import RealFunction
from weaksde.job.scheme_tables import library
from weaksde.model.one_step import OneStep
from weaksde.theorems.local_orders import local_order

ORDERS = dict.fromkeys(["EM", "TS1", "BS1", "TE1", "FT1", "MS1", "BE"], 1)
ORDERS |= dict.fromkeys(["MT", "TS2", "BS2", "MS2", "PL2"], 2)
TRUNCATION = "where(norm_z <= h^-2, z, z / (h^2 * norm_z))"
GENERAL = scalar("sin(x) + t*x", "1 + cos(t)*x^2", 0.5, 1)
ADDITIVE = scalar("t - x^3", 1, 0.5, 1)
OU = scalar("-x", 1, 1, 1)
TWO_NOISES = planar(["y - x^3", "sin(x)"], [["x*y", "cos(y)"], ["1 + x^2", "y"]], [1, 0.5], 1)
THREE_NOISES = TWO_NOISES | {"diffusion": [["x*y", "cos(y)", "y"], ["1 + x^2", "y", "x"]]}

EXTRA_NUMBERS = {"uniforms": "U", "normals": "coin"}
EULER = "D = f(Y)*h + g(Y)*dW\n"
ONE_STEP_LIBRARY = [
    name for name, scheme in library().items() if not (scheme.adaptation or scheme.typed.memory)
]


def problem(sde, schemes, **own):
    return weaksde.make_study(**sde, schemes=schemes, steps=0.25, observables="1", own_schemes=own)


def of_schemes(sde, schemes, **own):
    found = weaksde.theory(problem(sde, schemes, **own)).local_orders
    return {order.scheme: order for order in found}


def of_own(sde, **table):
    return of_schemes(sde, "mine", mine=table)["mine"]


def of_step(sde, step):
    numbers = {key: [name] for key, name in EXTRA_NUMBERS.items() if name in step}
    return of_own(sde, step=step, **numbers)


def verdict(found):
    return f"≥ {found.order:g}" if found.at_least else found.order


def platen(noise="dW", weight="1/4"):
    """For one noise."""
    return f"""
        J = {noise}
        up = g(Y + f(Y)*h + g(Y)*sqrt(h), t + h)
        down = g(Y + f(Y)*h - g(Y)*sqrt(h), t + h)
        Y = Y + (f(Y + f(Y)*h + g(Y)*J, t + h) + f(Y))*h/2
              + (g(Y) + (up + down - 2*g(Y))*{weight})*J + (up - down)*(J^2 - h)/(4*sqrt(h))
    """


@pytest.mark.parametrize("sde", [CASE_1, GENERAL, FITZHUGH_NAGUMO, NON_COMMUTATIVE, TWO_NOISES])
def test_the_built_in_schemes(sde):
    assert set(ORDERS) == set(weaksde.built_in_schemes())
    found = of_schemes(sde, list(ORDERS))
    assert {name: verdict(order) for name, order in found.items()} == ORDERS
    assert not any("below" in order.reason or "kinks" in order.reason for order in found.values())


@pytest.mark.parametrize("sde", [GENERAL, TWO_NOISES])
def test_the_library_has_the_orders_that_it_declares(sde):
    names = ONE_STEP_LIBRARY
    declared = [scheme.order for scheme in problem(sde, names).schemes]
    assert list(map(verdict, of_schemes(sde, names).values())) == declared


@pytest.mark.parametrize("term", ["T3", "T4", "T5", "T6"])
def test_a_term_that_is_left_out_costs_an_order(term):
    found = of_own(CASE_1, family="taylor", map=TRUNCATION, **{term: "0"})
    assert verdict(found) == 1
    moment = "Δx" if term == "T6" else "Δx^2"  # only T6's term has a mean
    assert found.reason.startswith(f"E[{moment}] differs from the SDE's at h^2")
    assert found.reason.endswith("below the expected order 2")


def test_the_moment_is_named_by_the_users_variables():
    # Without T5, Δx has no noise, and its covariance h²/2 with Δv is lost.
    langevin = planar(["v", "-x"], [[0], [1]], [1, 0], 1) | {"state": ["x", "v"]}
    found = of_own(langevin, family="taylor", T5="0")
    assert found.reason.startswith("E[Δx Δv] differs from the SDE's at h^2;")


@pytest.mark.parametrize(
    ("table", "order"),
    [
        ({"base": "FT1", "alpha": 0.3}, 0.3),
        ({"base": "FT1", "alpha": 0.5}, 0.5),
        ({"base": "TS2", "alpha": 0.25}, 2),  # the radius still grows beyond every value
        ({"family": "taylor", "map": "z/(1 + h^1.5*norm_z)"}, 1.5),
        ({"family": "euler", "T2": "2*z"}, 0),
        ({"family": "euler", "T1": "z/h"}, 0),
    ],
)
def test_taming_sets_the_order(table, order):
    found = of_own(CASE_1, **table)
    assert verdict(found) == order
    assert ("below" in found.reason) == ("family" in table)


def test_an_extrapolated_scheme_has_the_order_of_its_step():
    found = of_own(CASE_1, base="EM", extrapolate=True)
    assert verdict(found) == 1
    assert "before extrapolation" in found.reason
    assert "below" not in found.reason


@pytest.mark.parametrize(
    "sde",
    [
        scalar("-pi*x", 1e-6, 1e8, 1),
        scalar("-x + 1e-20*x^2", "1e-30", 1e-9, 1),
        scalar("sqrt(2)*x*(1 - x/1e9)", "1e-6*x", 1e8, 1000),
    ],
)
def test_units_do_not_matter(sde):
    found = of_schemes(sde, ["PL2", "MT", "mine"], mine={"family": "taylor", "T5": "0"})
    assert [verdict(order) for order in found.values()] == [2, 2, 1]


@pytest.mark.parametrize("start", [7, 15])
def test_a_term_that_drowns_in_rounding_is_no_slip(start):
    found = of_schemes(scalar("exp(-x^2)", "1 + x^2", start, 1), ["PL2", "RI1", "MT"])
    assert [verdict(order) for order in found.values()] == [2, 2, 2]


def test_a_slip_is_found_in_a_tiny_term():
    """The weight only multiplies g² g''/2, which is 1e-18 of g here."""
    sde = scalar(0, "1e-9*(1 + x^2)", 1, 1)
    assert verdict(of_step(sde, platen())) == 2
    assert verdict(of_step(sde, platen(weight="1/3"))) == 1


def test_a_constant_with_too_few_digits_is_pointed_out():
    found = of_step(OU, "Y = Y + f(Y)*h + 0.7071*sqrt(2)*dW")
    assert verdict(found) == 0
    assert "only by 2e-05" in found.reason  # 1 − 2 × 0.7071²


def test_kinks_and_domains():
    found = of_schemes(scalar("-x*abs(x)", 1, 0, 1), ["EM", "TS2"])
    assert [verdict(order) for order in found.values()] == [1, 2]
    assert "away from the kinks" in found["TS2"].reason
    wright_fisher = scalar("0.5 - x", "sqrt(x*(1 - x))", 1, 1)
    assert verdict(of_schemes(wright_fisher, "PL2")["PL2"]) == 2


@pytest.mark.parametrize(
    ("drift", "same"),
    [
        ("mod(x, 1)", "u - floor(u)"),
        ("floor(x/10)", "where(u < 0, -1, 0)"),
        ("atan2(x, -1)", "pi*sign(u) - atan(u)"),
        ("cbrt(x)", "u/(u^2)^(1/3)"),
        ("expm1(x) + log1p(x^2)", "exp(u) - 1 + log(1 + u^2)"),
    ],
)
def test_two_spellings_of_a_drift_agree(drift, same):
    heun = f"slope(u) = {same} - u^3\nx = x + dW + (slope(x) + slope(x + slope(x)*h + dW))*h/2"
    assert verdict(of_step(scalar(f"{drift} - x^3", 1, 1, 1), heun)) == 2


def test_a_slip_on_the_other_side_of_zero_is_found_and_placed():
    found = of_step(scalar("-x*abs(x)", 1, 1, 1), "x = x - x^2*h + dW")
    assert verdict(found) == 0
    assert "in a step from x = -1." in found.reason


def test_a_scheme_that_keeps_to_a_domain_is_judged_inside_it():
    found = of_step(scalar("x*(1 - x)", "x*(1 - x)", 0.9, 1), EULER + "Y = min(max(Y + D, 0), 1)")
    assert verdict(found) == 1
    assert "left out" in found.reason


KUTTA = """
    K = f(Y + f(Y)*h/2, t + h/2)
    Y = Y + h*(f(Y) + 4*K + f(Y - f(Y)*h + 2*K*h, t + h))/6
"""
SRA1 = "Y = Y + dW + h*f(Y)/3 + 2*h/3*f(Y + 3/4*h*f(Y) + 3/2*dZ/h, t + 3/4*h)"
SKEW = "Y = Y + where(U < 1/(1 + exp(-2*f(Y)*dW/g(Y))), g(Y)*dW, -g(Y)*dW)"
MIDPOINT = "solve K = f(Y + (h*K + dW)/2, t + h/2)\nY = Y + h*K + dW"
STEPS = {
    "exact OU": (OU, "x = x*exp(-h) + sqrt((1 - exp(-2*h))/(2*h))*dW", "≥ 3"),
    "exact GBM": (GBM, "x = x*exp(31/32*h + dW/4)", "≥ 3"),
    "by a quotient": (GBM, "u = 31/32*h + dW/4\nphi = (exp(u) - 1)/u\nx = x + x*phi*u", "≥ 3"),
    "exact sinh W": (scalar("x/2", "sqrt(1 + x^2)", 1, 1), "x = sinh(asinh(x) + dW)", "≥ 3"),
    "Kutta's third-order method": (scalar("sin(x) + t*x", 0, 1, 1), KUTTA, 3),
    "Platen": (GENERAL, platen(), 2),
    "a wrong weight": (GENERAL, platen(weight="1/2"), 1),
    "three points": (GENERAL, platen("three_point(dW)"), 2),
    "by squares": (GENERAL, platen("(dW^2 > 0.967421566101701^2*h)*sqrt(3*h)*sign(dW)"), 2),
    "two points": (GENERAL, platen("two_point(dW)"), 1),
    "clipped noise": (GENERAL, platen("max(min(dW, h^(1/4)), -h^(1/4))"), 2),
    "Rößler's SRA1": (ADDITIVE, SRA1, 2),
    "Heun, for Stratonovich": (GENERAL, "Y = Y + f(Y)*h + (g(Y) + g(Y + g(Y)*dW))*dW/2", 0),
    # E U² gives f''/2 the weight 1/3, where the SDE has 1/2.
    "random midpoint": (ADDITIVE, EULER + "Y = Y + dW + h*f(Y + U*D, t + U*h)", 1),
    # The mean is exact, and the variance is h⁴ f'²/12.
    "random time": (scalar("cos(t)", 0, 1, 1), "Y = Y + h*f(Y, t + U*h)", 3),
    "skew-symmetric": (GENERAL, SKEW, 1),
    "uniform increments": (GENERAL, "Y = Y + f(Y)*h + g(Y)*sqrt(3*h)*(2*U - 1)", 1),
    "tamed by a root": (GBM, EULER + "Y = Y + D/(1 + sqrt(dW^2*x^2 + dW^2*h))", 0.5),
    "tamed two points": (GBM, "J = g(Y)*two_point(dW)\nY = Y + (f(Y)*h + J)/(1 + abs(J))", 0.5),
    "tamed increment": (GENERAL, EULER + "Y = Y + D/(1 + abs(D))", 0.5),
    "stopped increment": (TWO_NOISES, EULER + "Y = Y + D/max(1, h*norm(D))", 1),
    # The sign is + with probability Φ(c √h) = ½ + c √h/√(2π) + O(h^1.5), so the mean is f h.
    "a moving threshold": (GENERAL, "Y = Y + g(Y)*sqrt(h)*sign(dW + sqrt(pi/2)*f(Y)/g(Y)*h)", 1),
    # With additive noise, the trapezoidal rule has order 2. So has the midpoint rule if f'' = 0.
    "trapezoidal": (ADDITIVE, "solve Z = Y + (f(Y) + f(Z, t + h))*h/2 + dW\nY = Z", 2),
    "linear midpoint": (OU, MIDPOINT, 2),
    "midpoint": (ADDITIVE, MIDPOINT, 1),
}


@pytest.mark.parametrize("name", STEPS)
def test_steps_of_known_order(name):
    sde, step, order = STEPS[name]
    assert verdict(of_step(sde, step)) == order


@pytest.mark.parametrize(
    ("sde", "sign", "order"),
    [
        (TWO_NOISES, "two_point(coin[min(k, l)])", 2),
        (TWO_NOISES, "0*coin[k]", 1),
        (THREE_NOISES, "two_point(coin[k])*two_point(coin[l])", 2),
        # Two pairs of noises share a sign, so E JJ[1, 2] JJ[1, 3] is h²/4, and not 0.
        (THREE_NOISES, "two_point(coin[min(k, l)])", 1),
    ],
)
def test_a_runge_kutta_scheme_needs_uncorrelated_signs_for_its_areas(sde, sign, order):
    step = f"""
        J = three_point(dW)
        JJ[k, l] = (J[k]*J[l] + h*sign(k - l)*{sign}) / 2
        G2[k] = g(Y + f(Y)*h + g(Y)[k]*sqrt(h))[k]
        G3[k] = g(Y + f(Y)*h - g(Y)[k]*sqrt(h))[k]
        others(k) = sum(g(Y)[l]*JJ[k, l] for l if l != k) / sqrt(h)
        H2[k] = g(Y + others(k))[k]
        H3[k] = g(Y - others(k))[k]
        Y = Y + (f(Y) + f(Y + f(Y)*h + g(Y)*J))*h/2 + (G2 + G3 + H2 + H3)*J/4
              + (G2 - G3)*(J^2 - h)/(4*sqrt(h)) + sum(H2[k] - H3[k] for k)*sqrt(h)/2
    """
    assert verdict(of_step(sde, step)) == order


def test_a_projection_that_moves_the_start_is_inconsistent():
    step = "P = Y*min(1, 1/norm(Y)); Y = P + f(P)*h + g(P)*dW"
    assert verdict(of_step(scalar("-x", 1, 2, 1), step)) == 0


def test_the_library_keeps_its_orders_with_three_noises():
    names = ONE_STEP_LIBRARY
    expected = dict.fromkeys(names, 1) | {"sabanis": 0.5, "balanced": 0.5, "RI1": 2}
    assert {n: verdict(o) for n, o in of_schemes(THREE_NOISES, names).items()} == expected


def test_with_a_start_time_a_random_start_and_correlation():
    sde = TWO_NOISES | {"t0": -2, "T": -1, "x0": ["normal(0, 1)", "uniform(1, 2)"]}
    sde |= {"drift": ["y*sqrt(-t) - x*r2", "x"], "definitions": {"r2": "1 + x^2 + y^2"}}
    sde["correlation"] = [[1, 0.3], [0.3, 1]]
    found = of_schemes(sde, ["EM", "theta", "TS2", "PL2", "RI1"])
    assert [verdict(order) for order in found.values()] == [1, 1, 2, 2, 2]


def test_bridges_and_areas_have_their_joint_law():
    """x and v are Brownian motions, and w is ∫ x dW2 + ∫ v dt, so the first step is exact."""
    sde = {"state": ["x", "v", "w"], "drift": [0, 0, "v"], "x0": [1, 1, 1], "T": 1}
    sde |= {"diffusion": [[1, 0], [0, 1], [0, "x"]]}
    step = "w = w + x*dW[2] + {} + v*h + dZ[2]\nx = x + dW[1]\nv = v + dW[2]"
    found = of_step(sde, step.format("I[1, 2]"))
    assert verdict(found) == "≥ 3"
    assert "Lévy areas" in found.reason
    # The area's sign matters only together with ΔZ, in E[Δx Δw²] at h³.
    assert verdict(of_step(sde, step.format("I[2, 1]"))) == 2


@pytest.mark.parametrize(
    ("noise", "because"),
    [
        ("sin(dW/sqrt(h))*sqrt(h)", "sin of a value that stays random"),
        ("min(dW, sqrt(-4*h*log(h)))", "log of a value that vanishes"),
        ("(2*floor(2*U) - 1)*sqrt(h)", "floor of a value that stays random"),
        ("h/dW", "divides by a random number"),
        ("sign(dW + coin*sqrt(h))*sqrt(h)", "not a threshold"),
        ("dW*where(abs(dW) < 1e-8, 1, (exp(dW) - 1)/dW)", "1e-08"),
        ("dW + (U < h^3)/h^(1/4)", "rare moves"),
        ("sqrt(1e-3 - (x - 1)^2*1e9)*dW", "no value"),
    ],
)
def test_it_says_why_it_cannot_tell(noise, because):
    found = of_step(OU, f"Y = Y + f(Y)*h + {noise}")
    assert (found.order, found.at_least) == (None, False)
    assert found.reason.startswith("cannot tell")
    assert because in found.reason


def test_an_equation_whose_series_never_ends():
    assert "no series" in of_step(OU, "Z = Y^2; solve Z = h*sqrt(Z); Y = Z").reason


def test_an_unknown_function_is_named():
    class Unheard(RealFunction):
        pass

    sde = problem(OU, "EM").sde
    rule = OneStep(sde.state, (), (Unheard(*sde.state),))
    scheme = SimpleNamespace(name="mine", base_order=1, one_step=lambda _: rule)
    assert local_order(scheme, sde, [sde.duration]).reason.endswith("no series for unheard")


def test_a_scheme_with_memory():
    (found,) = of_schemes(OU, "leimkuhler-matthews").values()
    assert found.order is None
    assert "memory" in found.reason


@pytest.mark.long
def test_a_large_system_ends_without_a_wrong_order():
    names = [f"x{i}" for i in range(64)]
    drift = [f"{names[i - 1]} - {name}^3" for i, name in enumerate(names)]
    sde = {"state": names, "drift": drift, "diffusion": [[name] for name in names]}
    found = of_schemes(sde | {"x0": [1] * 64, "T": 1}, "MT")["MT"]
    assert found.order is None
    assert "too many terms" in found.reason


def test_the_command():
    document = json.loads(invoke("theory", "quickstart", "--format", "json").stdout)
    orders = [(row["scheme"], row["order"], row["at_least"]) for row in document["local_orders"]]
    assert orders == [("TS1", 1, False), ("TS2", 2, False), ("MS2", 2, False)]
    for text in (invoke("theory", "quickstart").stdout, repr(weaksde.theory("quickstart"))):
        assert document["local_orders"][0]["reason"] in text
        assert "also needs bounds on the scheme's moments" in text
