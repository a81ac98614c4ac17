"""cbrt, cot, atan2, expm1, log1p, floor, ceil, mod, clip, heaviside and sigmoid.

Many functions share each job, since compiling is what takes time.
"""

import math

import mpmath
import numpy as np
import pytest
import sympy
from scipy.optimize import brentq
from scipy.stats import norm

import weaksde
from support.problems import path_values, planar, sample, scalar, solve, study, typed, warned
from weaksde import InputError
from weaksde.formula.parser import parse
from weaksde.formula.spelling import as_typed
from weaksde.model.symbols import NEXT_TIME, STEP, TIME, bridge, brownian
from weaksde.program.cuts import discontinuity_times, find_cuts
from weaksde.program.evaluator import evaluate, new_rows
from weaksde.program.precise import Precise
from weaksde.statistics.rare_events import RareEvents
from weaksde.theorems.growth import observable_growth

X, Y = sympy.symbols("x y", real=True)
NAMES = {"x": X, "y": Y}


def sigmoid(u):
    return 1 / (1 + mpmath.exp(-u))


def cbrt(u):
    return mpmath.sign(u) * mpmath.cbrt(abs(u))


def system(drifts, starts, noise, T):
    """A variable for each formula in x, all with the same noise."""
    names = [f"x{k}" for k in range(len(drifts))]
    drifts = [
        as_typed(parse(f, {"x": sympy.Symbol(n, real=True), "t": TIME}))
        for f, n in zip(drifts, names, strict=True)
    ]
    return {
        "state": names,
        "drift": drifts,
        "diffusion": [[noise]] * len(names),
        "x0": starts,
        "T": T,
    }


DEFINITIONS = {
    "cbrt(x)": cbrt,
    "cot(x)": mpmath.cot,
    "atan2(x, 2 - x^2)": lambda x: mpmath.atan2(x, 2 - x * x),
    "atan2(1, x)": lambda x: mpmath.atan2(1, x),
    "atan2(x, 2)": lambda x: mpmath.atan2(x, 2),
    "atan2(0, x)": lambda x: mpmath.atan2(0, x),
    "expm1(1e-12*x)": lambda x: mpmath.exp(x / 10**12) - 1,
    "expm1(1e-12*log(1 + x^2))": lambda x: (1 + x * x) ** mpmath.mpf("1e-12") - 1,
    "log1p(1e-12*x)": lambda x: mpmath.log(1 + x / 10**12),
    "floor(x)": math.floor,
    "ceil(x)": math.ceil,
    "mod(x, 0.75)": lambda x: float(x) % 0.75,
    "mod(x, -0.75)": lambda x: float(x) % -0.75,
    "mod(49*floor(x), 49)": lambda x: 0,
    "mod(floor(99*x), 49)": lambda x: math.floor(99 * x) % 49,
    "clip(x, -1, 2)": lambda x: sorted([-1, x, 2])[1],
    "heaviside(floor(x))": lambda x: 0 if x < 0 else 0.5 if x < 1 else 1,
    "sigmoid(x)": sigmoid,
}


def test_values_in_the_kernel_and_in_numpy():
    chosen = study(scalar(0, 2, 0, 1), "EM", 1, ["x", *DEFINITIONS], [0] * (len(DEFINITIONS) + 1))
    x, *by_kernel = path_values(chosen, 256)[0]
    for (text, function), found in zip(DEFINITIONS.items(), by_kernel, strict=True):
        with mpmath.workdps(50):
            expected = [float(function(mpmath.mpf(at))) for at in x]
        for values in (found, evaluate(parse(text, NAMES), {X: x})):
            np.testing.assert_allclose(values, expected, rtol=1e-11, atol=0, err_msg=text)


@pytest.mark.parametrize("base", [2, 10])
def test_rounded_logarithms_are_exact_at_powers(base):
    k = np.arange(-300, 301)
    powers = np.array([float(sympy.Integer(base) ** int(n)) for n in k])
    for text, expected in {
        "floor(L(x))": k,
        "ceil(L(x))": k,
        "floor(L(x*(1 - 1e-10)))": k - 1,
        "ceil(L(x*(1 + 1e-10)))": k + 1,
        "floor(3 - max(0, L(x))/2)": (6 - np.maximum(0, k)) // 2,
        "ceil(floor(L(x))/2)": -(-k // 2),
    }.items():
        found = evaluate(parse(text.replace("L", f"log{base}"), NAMES), {X: powers})
        np.testing.assert_array_equal(found, expected, err_msg=text)


def test_rounded_logarithms_are_exact_in_the_kernel():
    starts, names = [8, 2**29, 1000, 0.125, 0], list("abcdu")
    sde = {"state": names, "drift": [0] * 5, "diffusion": [[0]] * 5, "x0": starts, "T": 1}
    step = (
        "k = log2(a); a = floor(k); b = ceil(log2(b)); c = floor(log10(c)); d = ceil(log2(d)); "
        "u = max(-7, floor(log2(u)))"
    )
    chosen = study(sde, "mine", 1, names, [0] * 5, **typed(step))
    assert list(path_values(chosen, 1)[0, :, 0]) == [3, 29, 3, -3, -7]


@pytest.mark.parametrize("text", DEFINITIONS)
def test_constants_digests_and_spelling(text):
    formula, context = parse(text, NAMES), mpmath.mp.clone()
    context.dps = 50
    assert parse(as_typed(formula), NAMES) == formula
    for at in (-2.25, 0.5, 3.125):
        with mpmath.workdps(50):
            expected = pytest.approx(float(DEFINITIONS[text](mpmath.mpf(at))), rel=1e-14, abs=0)
        constant = parse(text, {"x": sympy.Rational(at)})
        assert constant.is_Rational
        assert float(constant) == expected
        assert float(Precise(context, {X: context.mpf(at)}).value(formula)) == expected
    assert np.isnan(evaluate(formula, {X: np.float64("nan")})) or formula.is_Number


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("cbrt(-0.027)", "-0.3"),
        ("cbrt(x)^3", "x"),
        ("mod(1, 0.1)", "0"),
        ("heaviside(0)", "0.5"),
        ("log2(16)", "4"),
        ("log2(2^29)", "29"),
        ("log2(2^-1020)", "-1020"),
        ("log10(1000)", "3"),
        ("log10(1e-5)", "-5"),
        ("log2(x)", "log(x)/log(2)"),
        ("log2(7)", "log(7)/log(2)"),
        ("sigmoid(-1000)", "0"),
        ("sigmoid(1000)", "1"),
        ("atan2(0, 0)", "0"),
        ("arctan2(0, -1)", "pi"),
    ],
)
def test_exact_values(text, expected):
    assert parse(text, NAMES) == parse(expected, NAMES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("log1p(-1)", "no real value"),
        ("expm1(1000)", "too large"),
        ("cot(0)", "divides by zero"),
        ("mod(x, 0)", "divides by zero"),
        ("clip(x, 1, 0)", "lower limit is above"),
    ],
)
def test_constants_outside_the_domain_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, NAMES)


def test_paths_outside_the_domain_are_domain_faults():
    inherited = ["cbrt(u)", "expm1(u)", "floor(u)", "mod(u, 2)", "mod(2, u)", "clip(u, 0, 1)"]
    inherited += ["heaviside(u)", "sigmoid(u)", "atan2(u, x)", "atan2(1, u)"]
    observables = ["log1p(x - 1)", "log1p(2*x - 2)", "cot(x)", "mod(1, x)"]
    observables += [text.replace("u", "sqrt(x - 1)") for text in inherited]
    results = sample(scalar(0, 0, 0, 1), "EM", 1, observables, [0] * len(observables), 64)
    assert [row.diverged for row in results.errors] == [64] * len(observables)
    assert not warned(results, "overflow")
    assert warned(results, '"log1p(2*x - 2)" has no value unless 2*x - 1 is positive')
    assert warned(results, '"cot(x)" has no value where sin(x) is zero')
    assert warned(results, '"mod(1, x)" has no value where x is zero')


def test_the_upper_limit_of_clip_prevails():
    assert evaluate(parse("clip(0, x, 1)", NAMES), {X: np.float64(2)}) == 1


def test_mod_stays_between_zero_and_its_divisor():
    """floor(x) runs through whole numbers, whose tenths are within rounding of a jump."""
    observables = ["mod(floor(x)/10, 0.1)", "-mod(floor(x)/10, -0.1)", "mod(1e15*x, 0.1)"]
    chosen = study(scalar(0, 1000, 0, 1), "EM", 1, ["x", *observables], [0] * 4)
    x, *by_kernel = path_values(chosen, 4096)[0]
    by_numpy = [evaluate(parse(text, NAMES), {X: x}) for text in observables]
    assert 0 <= np.min([by_kernel, by_numpy]) <= np.max([by_kernel, by_numpy]) <= 0.1


SMOOTH = [  # a drift, its definition, and the start
    ("cbrt(x)", cbrt, -0.7),
    ("cot(x)", mpmath.cot, 0.7),
    ("expm1(x)", lambda x: mpmath.exp(x) - 1, 0.7),
    ("log1p(x)", lambda x: mpmath.log(1 + x), 0.7),
    ("atan2(1 + x^2, x)", lambda x: mpmath.atan2(1 + x * x, x), -0.7),
    ("sin(atan2(x, -2) - 1)", lambda x: mpmath.sin(mpmath.atan2(-x, 2) + mpmath.pi - 1), 0),
    ("cos(2*pi*mod(x, 1) + 1)", lambda x: mpmath.cos(2 * mpmath.pi * x + 1), -3),
    ("heaviside(x)*x^2", lambda x: x * x, 0.7),
    ("3*clip(x, 0, 1)^2 - 2*clip(x, 0, 1)^3", lambda x: 3 * x**2 - 2 * x**3, 0.7),
    ("3*clip(x, 0, 1)^2 - 2*clip(x, 0, 1)^3", lambda x: 1, 1.7),
    ("sigmoid(x)", sigmoid, 0.7),
    ("sigmoid(x)", sigmoid, -1000),
    ("sigmoid(x)", sigmoid, 1000),
    ("x/expm1(x)", lambda x: x / (mpmath.exp(x) - 1), 1000),
    ("log1p(exp(x))", lambda x: mpmath.log(1 + mpmath.exp(x)), 1000),
]


def test_a_step_of_euler_and_of_taylor_on_each_path():
    """With unit noise the Taylor step is x + f h + ΔW + f' ΔZ + (f f' + f''/2) h²/2."""
    h, (drifts, _, starts) = 0.25, zip(*SMOOTH, strict=True)
    # The last two variables move by ΔW and by ΔW + ΔZ.
    sde = system([*drifts, "0", "x"], [*starts, 0, 0], 1, h)
    chosen = study(sde, ["EM", "MT"], h, sde["state"], [0] * len(sde["state"]))
    euler, taylor = path_values(chosen, 16)
    dw, dz = taylor[-2], taylor[-1] - taylor[-2]
    for k, (text, function, x) in enumerate(SMOOTH):
        with mpmath.workdps(60):
            f, slope, bend = map(float, mpmath.diffs(function, mpmath.mpf(x), 2))
        first = x + f * h + dw
        second = first + slope * dz + (f * slope + bend / 2) * h * h / 2
        np.testing.assert_allclose([euler[k], taylor[k]], [first, second], rtol=1e-9, err_msg=text)


def test_euler_steps_across_jumps():
    drifts = ["floor(x)", "ceil(x)", "mod(x, -2)", "clip(x, -1, 1)", "heaviside(x)", "atan2(x, -1)"]
    functions = [math.floor, math.ceil, lambda x: x % -2, lambda x: max(-1, min(x, 1))]
    functions += [lambda x: np.heaviside(x, 0.5), lambda x: math.atan2(x, -1)]
    starts = [1.0, -0.5, 0.5, 0.5, 0.0, -0.5]
    sde = system(drifts, starts, 0, 2)
    found = path_values(study(sde, "EM", 0.25, sde["state"], [0] * 6), 1)[0, :, 0]
    for function, x, value in zip(functions, starts, found, strict=True):
        for _ in range(8):
            x += function(x) / 4
        assert value == pytest.approx(x, rel=1e-14)


def without_noise(sde, scheme, h):
    """One step by NumPy, where ΔW = B = 0."""
    chosen = study(sde, scheme, h, "x", [0])
    known = {chosen.sde.state[0]: np.float64(sde["x0"][0]), TIME: np.float64(0)}
    known |= dict.fromkeys((STEP, NEXT_TIME), np.float64(h))
    known |= dict.fromkeys((brownian(0), bridge(0)), np.float64(0))
    return new_rows(chosen.schemes[0].one_step(chosen.sde), known)[0]


def test_derivatives_exactly_on_a_kink():
    """A triangle wave has the slope 1 to the left of 0, where this drift points."""
    assert without_noise(scalar("abs(mod(x, 1) - 0.5) - 1", 0, 0, 1), "MT", 1) == pytest.approx(
        -3 / 4
    )
    assert without_noise(scalar("1 + x*cbrt(x)", 0, 0, 1), "MT", 1) == 1
    assert without_noise(scalar("1 + cbrt(floor(t)*x)", 0, 1, 1), "MT", 1) == 2
    with pytest.raises(InputError, match=r"first derivative of sde.drift.*at the start"):
        weaksde.plan(study(scalar("cbrt(x)", 1, 0, 1), "MT", 1, "x", [0]))


def test_implicit_steps():
    cases = {
        "1 - cbrt(x)": lambda x: 1 - np.cbrt(x),
        "2 - expm1(x) - log1p(x)": lambda x: 3 - math.exp(x) - math.log(1 + x),
        "atan2(1, x) + sigmoid(-x)": lambda x: math.pi / 2 - math.atan(x) + 1 / (1 + math.exp(x)),
        "1 - mod(x, 4) - floor(x)": lambda x: 1 - x,
    }
    sde = system(list(cases), [0] * 4, 0, 0.5)
    found = path_values(study(sde, "BE", 0.5, sde["state"], [0] * 4), 1)[0, :, 0]
    for (text, f), value in zip(cases.items(), found, strict=True):
        root = pytest.approx(brentq(lambda x, f=f: x - f(x) / 2, 0, 1, xtol=1e-15), rel=1e-11)
        assert value == root
        assert without_noise(scalar(text, 0, 0, 0.5), "BE", 0.5) == root


def test_a_pole_that_a_floor_switches_on_is_not_crossed():
    """Y' = −1/2 + (1/Y' + 6)/2 has a root on either side of zero."""
    found = without_noise(scalar("floor(t + 0.55)/x + 6", 0, -0.5, 1), "BE", 0.5)
    assert found == pytest.approx((2.5 - math.sqrt(8.25)) / 2)


def test_stratonovich_correction():
    noise = ["expm1(x)", "cbrt(x)", "log1p(x)", "atan2(1, x)"]
    sde = {"state": "x", "drift": 0, "diffusion": [noise], "x0": 1, "T": 1}
    ito = study(sde, "EM", 1, "x", [0], calculus="stratonovich").sde
    products = [(math.e - 1) * math.e, 1 / 3, math.log(2) / 2, -math.pi / 8]
    assert evaluate(ito.drift[0], ito.at_start) == pytest.approx(sum(products) / 2)
    with pytest.raises(InputError, match=r"Stratonovich needs.*x is a whole number"):
        study(scalar(0, "mod(x, 1)", 0.5, 1), "EM", 1, "x", [0], calculus="stratonovich")


def test_taming_functions():
    maps = {
        "clip(z, -1/h, 1/h)": 2,
        "log1p(h*z)/h": 2 * math.log(5),
        "-expm1(-h*z)/h": 2 - 2 * math.exp(-4),
        "z*sigmoid(floor(z/3) - cbrt(z))": 4,
    }
    own = {f"own{k}": {"family": "euler", "map": text} for k, text in enumerate(maps)}
    rows = sample(scalar("x", 0, 8, 0.5), list(own), 0.5, "x", [0], own_schemes=own).errors
    assert [row.mean for row in rows] == pytest.approx([8 + f / 2 for f in maps.values()])


@pytest.mark.parametrize(
    ("drift", "needed", "place"),
    [
        ("floor(x)", "first", "x is a whole number"),
        ("ceil(2*x)", "first", "2*x is a whole number"),
        ("mod(x, 1)", "first", "x is a whole number"),
        ("floor(floor(x)/2)", "first", "is a whole number"),
        ("cos(3*mod(x, 2))", "first", "x/2 is a whole number"),
        ("sin(pi*mod(x, 1))", "second", "x is a whole number"),
        ("abs(mod(x, 2) - 1)", "second", "x/2 is a whole number"),
        ("mod(x, 1) < 1", "first", ""),
        ("heaviside(x)", "first", "x = 0"),
        ("clip(x, -1, 1)", "second", "= 1"),
        ("atan2(y, x)", "first", "y = 0"),
        ("sin(atan2(y, x)/2)", "first", "y = 0"),
        ("sign(y)*cos(atan2(y, x)/2)", "first", "y = 0"),
        ("atan2(y, x)^2", "second", "y = 0"),
        ("sin(atan2(x, 2*x))", "first", "x = 0"),
        ("atan2(x, 0)", "first", "x = 0"),
        ("atan2(x^2, x)", "first", "x^2 = 0"),
    ],
)
def test_taylor_refuses_a_jump_in_the_state(drift, needed, place):
    with pytest.raises(InputError, match=f"TS2 needs the {needed} derivative") as caught:
        study(planar([drift, 0], [[1, 0], [0, 1]], [0.3, 0.3], 1), "TS2", 0.5, "x", [0])
    assert place in str(caught.value).split("does not exist where")[1]


@pytest.mark.parametrize(
    "drift",
    [
        "sin(atan2(y, x))",
        "cos(3*atan2(y - 1, x) - pi/4)",
        "sin(mod(x - y, 2*pi) + 1)",
        "sin(pi*mod(x, 1))^2",
        "(mod(x, 3)*(3 - mod(x, 3)))^2",
        "floor(x) + mod(x, 1)",
        "3*clip(x, 0, 1)^2 - 2*clip(x, 0, 1)^3",
        "max(mod(x, 1) - 0.5, 0)^2*(1 - mod(x, 1))^2",
        "x*floor(t) + mod(t, 0.5)",
    ],
)
def test_taylor_accepts_a_whole_that_is_smooth(drift):
    assert study(planar([drift, 0], [[1, 0], [0, 1]], [0.3, 0.3], 1), "TS2", 0.5, "x", [0])


def test_waves_that_switch_on_nodes_are_integrated_exactly():
    """Schemes of order 2 are exact for a drift that is linear in t within each step."""
    integrals = {
        "floor(t/0.3)": 0.3 * (0 + 1 + 2 + 3),
        "ceil(t/0.3)": 0.3 * (1 + 2 + 3 + 4),
        "mod(t, 0.3)": 4 * 0.3**2 / 2,
        "mod(t, -0.3)": -4 * 0.3**2 / 2,
        "mod(floor(t/0.3), 2)": 0.6,
        "heaviside(t - 0.3)": 0.9,
        "atan2(sin(pi*t/0.3), cos(pi*t/0.3)) - t": -(1.2**2) / 2,
    }
    sde = system(list(integrals), [0] * len(integrals), 0, 1.2)
    results = sample(sde, ["PL2", "TS2"], [0.1, 0.03], sde["state"], list(integrals.values()))
    assert not warned(results, "discontinuous")
    assert max(abs(row.error) for row in results.errors) < 1e-13


def test_solve_finds_order_two_with_a_sawtooth():
    """The mean obeys m' = mod(t, 1/2) − m, and a Taylor step is the series of its solution."""
    results = solve(scalar("mod(t, 0.5) - x", 1, 0, 1), "MT", [1 / 8, 1 / 16, 1 / 32], "x")
    tooth = math.exp(-0.5) - 0.5
    assert results.exact[0]["value"] == pytest.approx(tooth * (1 + math.exp(-0.5)), rel=1e-10)
    for row in results.errors:
        h, mean = row.step, 0.0
        for n in range(round(1 / h)):
            slope = n * h % 0.5 - mean
            mean += slope * h + (1 - slope) * h * h / 2
        assert row.mean == pytest.approx(mean, rel=1e-9)
    assert results.orders[0].order == pytest.approx(2, abs=0.1)
    assert not warned(results, "discontinuous")


def test_jumps_in_time_are_found():
    def times(drift):
        sde = study(scalar(drift, 1, 0, 1), "EM", 1, "x", [0]).sde
        return discontinuity_times(sde.coefficients, sde)

    np.testing.assert_allclose(times("x*mod(t, 0.3)"), [0.3, 0.6, 0.9], rtol=1e-14)
    assert len(times("abs(mod(t, 0.3) - 0.15) + cos(2*pi*mod(3*t, 1))")) == 0
    results = solve(scalar("floor(t/0.3)", 1, 0, 1), "EM", [0.25, 0.1], "x")
    assert warned(results, "is discontinuous at t = 0.3", "for h = 1/4.", "order drops")
    assert results.exact[0]["value"] == pytest.approx(0.3 + 0.6 + 0.3, rel=1e-10)


def test_cuts_closer_than_the_samples_are_found():
    cuts = find_cuts([parse("mod(x, 0.01) < 0.001", NAMES)], X, np.linspace(0.005, 0.995, 4))
    teeth = np.arange(1, 100) / 100
    np.testing.assert_allclose(np.unique(cuts.round(12)), np.sort([*teeth, *teeth + 0.001]))


@pytest.mark.long
def test_solve_integrates_observables_across_their_cuts():
    """X_T is normal, for the scheme too."""
    law, k = norm(0.3, 0.5), np.arange(-3000, 3000)

    def mean_floor(scale):
        return np.sum(k * (law.cdf((k + 1) / scale) - law.cdf(k / scale)))

    expected = {
        "floor(x)": mean_floor(1),
        "ceil(x)": mean_floor(1) + 1,
        "mod(x, 2)": 0.3 - 2 * mean_floor(0.5),
        "mod(500*x, 1)": 150 - mean_floor(500),
        "heaviside(x)": law.sf(0),
        "cbrt(x)": law.expect(np.cbrt, lb=0) + law.expect(np.cbrt, ub=0),
    }
    results = solve(scalar(0, 0.5, 0.3, 1), "EM", 1, list(expected))
    for exact, row, value in zip(results.exact, results.errors, expected.values(), strict=True):
        assert abs(exact["value"] - value) <= exact["uncertainty"] < 1e-5, exact
        assert abs(row.error) <= row.uncertainty


def test_what_is_rough_and_what_is_bounded():
    chosen = study(scalar(0, 1, 0, 1), "EM", 1, ["floor(x)", "mod(x, 1)", "expm1(x)"], [0] * 3)
    events = RareEvents(chosen)
    hides = [events.can_change(o, varies=False, at_start=False) for o in chosen.observables]
    assert hides == [True, True, False]
    texts = ["x*sigmoid(2*x - 1)^2", "sigmoid(x^2)", "1/(exp(x) - 1)", "expm1(x)", "floor(x)"]
    assert [observable_growth(parse(text, NAMES)) for text in texts] == [1, None, None, None, None]


def test_sympy_input():
    x = sympy.Symbol("x")
    given = {
        "floor(x) - ceil(x/2)": sympy.floor(x) - sympy.ceiling(x / 2),
        "2/mod(x, 3) - mod(x, 2)^2": 2 / sympy.Mod(x, 3) - sympy.Mod(x, 2) ** 2,
        "atan2(x, x - 1)*cot(x)": sympy.atan2(x, x - 1) * sympy.cot(x),
        "x^(1/3)": sympy.cbrt(x),
    }
    texts, expressions = (
        study(scalar(0, 1, 0, 1), "EM", 1, list(observables), [0] * len(given)).observables
        for observables in (given, given.values())
    )
    assert [o.expression for o in texts] == [o.expression for o in expressions]


def test_own_names_come_first():
    sde = scalar("floor*mod + ceil(x)", 0, 0.5, 1) | {"parameters": {"floor": 2, "mod": "cbrt(27)"}}
    assert without_noise(sde, "EM", 1) == 7.5
