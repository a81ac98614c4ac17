"""What must not change a result, on generated SDEs in x and y with two noises."""

import math

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from support.problems import SIGMAS, planar, sample

pytestmark = pytest.mark.long

UNTAMED = ["EM", "BE", "MT", "PL2"]
# Each example compiles its own kernels, so there are few, and they are not shrunk.
few = settings(max_examples=6, phases=[Phase.generate])

NUMBERS = st.sampled_from([-0.75, -0.5, 0.25, 0.5, 1])
PULLS = st.sampled_from(["-{u}", "-{u}^3", "{u} - {u}^3", "-{u}*abs({u})", "-sinh({u}/2)"])
BOUNDED = ["sin({v})", "tanh({u} + {v})", "{v}/(1 + {u}^2)", "1/(1 + exp(-3*{v}))"]
BOUNDED += ["{v}^10/(1 + {v}^10)", "cos({u} + t)"]
TERMS = st.builds("{}*{}".format, NUMBERS, st.sampled_from(BOUNDED))
NOISES = st.one_of(TERMS, NUMBERS.map(str), NUMBERS.map("{}*{{v}}".format))
# A drift and a row of the diffusion, where u is the equation's own variable and v the other.
EQUATIONS = st.tuples(st.builds("{} + {}".format, PULLS, TERMS), NOISES, NOISES)
SYSTEMS = st.tuples(EQUATIONS, EQUATIONS, st.sampled_from([(0, 0), (1, -0.5), (0, 1.25)]))


def typed(system, scale=1, extra_drift=""):
    """The SDE for (scale × x, y)."""
    first, second, (x0, y0) = system
    x = f"(x/{scale})"
    first = [f"{scale}*({formula.format(u=x, v='y')})" for formula in first]
    second = [formula.format(u="y", v=x) for formula in second]
    drift = [first[0] + extra_drift, second[0]]
    return planar(drift, [first[1:], second[1:]], [scale * x0, y0], 0.5)


def errors(sde, observable="cos(x) + y", schemes=UNTAMED):
    return sample(sde, schemes, ["1/8", "1/16"], observable, ("self", "1/64")).errors


def assert_same(found, expected, factor=1):
    """The paths are the same, so what is left is rounding, and a derivative taken beside a kink."""
    for row, plain in zip(found, expected, strict=True):
        assert row.diverged == plain.diverged == 0
        assert row.error / factor == pytest.approx(plain.error, abs=1e-9), row
        # Where nothing varies, only the spelling with a kink allows for a rare event.
        stderr = 0 if row.no_spread and not plain.no_spread else row.stderr
        assert (stderr and stderr / factor) == pytest.approx(plain.stderr, rel=1e-6, abs=1e-12), row


@few
@given(SYSTEMS, st.sampled_from([1e-12, 1e12]), st.sampled_from([1e-150, 1e50]))
def test_rescaling(system, scale, factor):
    rescaled = errors(typed(system, scale), f"{factor}*(cos(x/{scale}) + y)")
    assert_same(rescaled, errors(typed(system)), factor)


@few
@given(
    SYSTEMS,
    st.sampled_from([1e-12, 1, 1e12]),
    st.sampled_from([("0", "0"), ("-z^3/{0}^2", "0"), ("-z", "z/2"), ("{0}^2/z", "0")]),
)
def test_an_unrelated_variable(system, size, equation):
    sde, (drift, noise) = typed(system), equation
    larger = {
        "state": ["z", *sde["state"]],
        "drift": [drift.format(size), *sde["drift"]],
        "diffusion": [[noise, 0], *sde["diffusion"]],
        "x0": [size, *sde["x0"]],
    }
    assert_same(errors(sde | larger), errors(sde))


# Of functions of w, which is zero at the start.
SPELLINGS = [
    ["{w}", "sign({w})*abs({w})", "max({w}, 0) + min(0, {w})", "where({w} == 0, 0, {w})"],
    ["-{w}*abs({w})", "where({w} > 0, -{w}^2, {w}^2)", "-{w}*norm(0.6*{w}, 0.8*{w})"],
    ["max({w}, 0)^2/4", "({w} >= 0)*{w}^2/4", "({w} + abs({w}))^2/16"],
    ["(1 + tanh(200*{w} - 900))/2", "1/(1 + exp(1800 - 400*{w}))"],
    ["-{w}*norm({w}, t, {w}^2)", "-{w}*sqrt({w}^2*(1 + {w}^2) + t^2)"],
]
PAIRS = [(group[0], other) for group in SPELLINGS for other in group[1:]]


@settings(few, max_examples=8)
@given(st.sampled_from(PAIRS), SYSTEMS)
def test_equivalent_spellings(pair, system):
    w = f"(x - {system[2][0]})"
    first, second = (
        errors(typed(system, extra_drift=f" + ({spelling.format(w=w)})"), schemes=["BE", "TS2"])
        for spelling in pair
    )
    assert_same(second, first)


@few
@given(
    st.tuples(NUMBERS, NUMBERS, TERMS),
    st.sampled_from(["MT", "PL2"]),
    st.sampled_from([[0.25], [0.3], [0.25, 0.125, 0.03125]]),
)
def test_added_steps(shape, scheme, more):
    """The noises do not commute, and φ sees the area."""
    a, b, term = shape
    drift = [term.format(u="x", v="y"), "-y"]
    sde = planar(drift, [[1, f"{b}*y"], [0, f"{a} + 2*x"]], [0, 0], 0.5)
    alone, among = (
        sample(sde, scheme, steps, "cos(2*y)*cos(2*x)", [0], 4e6, seed).errors[0]
        for seed, steps in enumerate([[0.5], [0.5, *more]])
    )
    assert abs(alone.error - among.error) < SIGMAS * math.hypot(alone.stderr, among.stderr)
