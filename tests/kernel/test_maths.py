import platform
from fractions import Fraction
from functools import cache

import mpmath
import numpy as np
import pytest
import scipy.special
import sympy

from weaksde.compiler import machine
from weaksde.compiler.functions import array, entry
from weaksde.compiler.lanes import WIDTH, broadcast, floor, load, store
from weaksde.compiler.values import where
from weaksde.formula.operations import OPERATIONS, TAYLOR
from weaksde.kernel import exponentials, maths, trigonometry
from weaksde.kernel.powers import power, powers
from weaksde.kernel.shortcuts import find_shortcut
from weaksde.model.symbols import STEP, Z

MOST_ULP = 4
APPROXIMATED = {
    name: getattr(module, name)
    for module, names in {
        exponentials: "exp expm1 log log1p sinh cosh tanh asinh acosh atanh erf cbrt",
        trigonometry: "sin cos tan asin acos atan",
    }.items()
    for name in names.split()
}


def looped(function, inputs=1, outputs=1):
    @entry(array("f8", 2), array("f8", 2))
    def loop(arguments, values):
        for i in range(0, values.shape[1], WIDTH):
            results = function(*[load(arguments[k], i) for k in range(inputs)])
            for k in tuple(range(outputs)):
                store(values[k], i, results[k] if isinstance(results, tuple) else results)

    return loop


def applied(function, *arguments, outputs=1):
    count = len(arguments[0])
    padded = np.pad(np.array(arguments, float), ((0, 0), (0, -count % WIDTH)))
    values = np.empty((outputs, padded.shape[1]))
    machine.Native(looped(function, len(arguments), outputs))(padded, values)
    return values[:, :count].squeeze()


@pytest.fixture(params=["this CPU", "no fused multiply-add"])
def any_cpu(request, monkeypatch):
    if request.param != "this CPU":
        if platform.machine() != "x86_64":
            pytest.skip("only x86-64 has CPUs without it")
        monkeypatch.setattr(machine, "host", lambda: ("x86-64", ""))


def worst_ulp(found, usual, exact, *arguments):
    """Against mpmath where the value is an ordinary number. Elsewhere it must be NumPy's."""
    special = ~np.isfinite([usual, *arguments]).all(axis=0) | (usual == 0)
    np.testing.assert_array_equal(found[special], usual[special])
    columns = (v[~special].tolist() for v in (found, np.spacing(abs(usual)), *arguments))
    with mpmath.workprec(120):
        errors = [abs(got - exact(*at)) / ulp for got, ulp, *at in zip(*columns, strict=True)]
    return np.array(errors, float).max()


@cache
def arguments():
    rng = np.random.default_rng(1)
    with mpmath.workprec(200):
        multiples = [*range(1, 200), *rng.integers(1, 630_000, 500).tolist(), 29, 9206271, 204551]
        near_zeros = [float(k * mpmath.pi / 2) for k in multiples]
    sizes = [
        *(2.0 ** rng.uniform(-1074, 1024, 1500)),
        *(2.0 ** rng.uniform(-12, 21, 2000)),
        *rng.uniform(0, 4, 2500),
        *rng.uniform(0, 1, 1000),
        *rng.uniform(4, 7, 300),
        *rng.uniform(700, 750, 200),
        *(1 + rng.uniform(-1, 1, 300) * 10.0 ** rng.uniform(-15, 0, 300)),
        *near_zeros,
        *(0, 1, 5e-324, 2.3e-308, 1.7e308, 707, 1e6, 20, np.inf, np.nan),
    ]
    return rng.permutation(np.concatenate([sizes, np.negative(sizes)]))


@cache
def exactly(name, x):
    """mpmath's cube root of a negative number is complex."""
    return mpmath.sign(x) * mpmath.cbrt(abs(x)) if name == "cbrt" else getattr(mpmath, name)(x)


@pytest.mark.parametrize("name", APPROXIMATED)
@np.errstate(all="ignore")
def test_vector_functions_are_within_four_ulp_everywhere(name, any_cpu):
    x = arguments()
    found, usual = applied(APPROXIMATED[name], x), getattr(np, name, scipy.special.erf)(x)
    assert worst_ulp(found, usual, lambda at: exactly(name, at), x) <= MOST_ULP


def test_every_function_of_the_grammar_is_covered():
    smooth = (name for name, row in OPERATIONS.items() if row.series == TAYLOR)
    assert set(APPROXIMATED) == {*smooth, "cbrt"}


@pytest.mark.parametrize("name", APPROXIMATED)
def test_the_c_library_gets_only_huge_angles(name):
    called = {f.name for f in looped(APPROXIMATED[name]).module().functions if f.is_declaration}
    outside = {function for function in called if not function.startswith("llvm.")}
    assert outside == {name} & {"sin", "cos", "tan"}


@pytest.mark.parametrize("name", APPROXIMATED)
def test_a_lane_does_not_depend_on_its_neighbours(name):
    x = arguments()
    order, function = np.argsort(abs(x)), APPROXIMATED[name]
    np.testing.assert_array_equal(applied(function, x)[order], applied(function, x[order]))


@np.errstate(all="ignore")
def test_any_power_is_within_four_ulp(any_cpu):
    rng, x = np.random.default_rng(2), arguments()
    edges = [0, 1, -1, 2, -2, 3, -3, 0.5, -0.5, 2.0**53, 1e308, 5e-324, np.inf, -np.inf, np.nan]
    of_all_sizes = rng.uniform(-745, 710, len(x)) / np.log(abs(x))
    small = rng.uniform(-5, 5, len(x))
    base = np.concatenate([x, x, x, np.repeat(edges, len(edges))])
    exponent = np.concatenate([of_all_sizes, small, small.round(), np.tile(edges, len(edges))])
    base += 0.0  # no sign for a zero
    usual = np.where(np.isnan(base) | np.isnan(exponent), np.nan, base**exponent)
    usual[(base == -np.inf) & np.isfinite(exponent) & (exponent % 1 != 0)] = np.nan
    found = applied(power, base, exponent)
    assert worst_ulp(found, usual, mpmath.power, base, exponent) <= MOST_ULP


@pytest.mark.parametrize(
    "exponents",
    [
        ["1.2"],
        ["1.2", "0.2", "-0.8", "1.4", "1.6", "2.8"],
        ["0.7", "-0.3", "0.4", "0.1", "-1.3"],
        ["2.2", "1.3", "0.6", "-0.1", "3.4"],
        ["1/3", "-2/3", "5/3"],
        ["0.75", "-1.25"],
        ["0.999", "-0.999", "0.001", "1e-9", "-0.002"],
        ["3.14159265358979323846", "-7.123456789", "40.4", "-999.9"],
    ],
    ids=" ".join,
)
@np.errstate(all="ignore")
def test_constant_powers_are_within_their_bound(exponents, any_cpu):
    x = arguments()[::2] + 0.0
    found = applied(lambda v: powers(v, exponents), x, outputs=len(exponents))
    for values, p in zip(np.atleast_2d(found), map(Fraction, exponents), strict=True):
        usual = np.where(x < 0, np.nan, x ** float(p))

        def exact(at, p=p):
            return mpmath.power(at, mpmath.mpf(p.numerator) / p.denominator)

        assert worst_ulp(values, usual, exact, x) <= 16 + 2 * abs(p)


def test_cbrt_is_exact_on_cubes():
    roots = np.outer(np.arange(-208_063, 208_064), [1, 2.0**-358, 2.0**300]).ravel()
    np.testing.assert_array_equal(applied(exponentials.cbrt, roots * roots * roots), roots)


def test_floor_is_exact():
    x = arguments()
    np.testing.assert_array_equal(applied(floor, x), np.floor(x))


@pytest.mark.parametrize("x", [-0.7, 0.0, 3.0])
def test_atan2_is_within_four_ulp(x):
    y = arguments()
    found = applied(lambda v: trigonometry.atan2(v, broadcast(x), where(v >= 0.0, 1.0, 0.0)), y)
    with mpmath.workprec(120):
        expected = np.array([float(mpmath.atan2(at, x)) for at in y.tolist()])
    np.testing.assert_array_equal(np.isnan(found), np.isnan(y))
    assert np.nanmax(abs(found - expected) / np.spacing(abs(expected))) <= MOST_ULP


@pytest.mark.parametrize("name", ["tanh", "atan"])
def test_the_short_path_of_a_sigmoid_is_exact_to_rounding_up_to_its_limit(name):
    exact = getattr(sympy, name)(STEP**2 * Z) / STEP**2
    shortcut, h = find_shortcut(exact), sympy.Rational(1, 10)
    limit = sympy.sqrt(shortcut.limit.subs(STEP, h))
    series = shortcut.value.xreplace(
        {c: sympy.Rational(c) for c in shortcut.value.atoms(sympy.Float)}
    )
    for k in range(1, 21):
        at = {STEP: h, Z: limit * k / 20}
        assert abs((series.subs(at) / exact.subs(at)).evalf(40) - 1) < 2.0**-53


def test_maximum_and_sign_do_not_hide_nan():
    x = np.array([np.nan, -2.0, 0.0, 3.0])
    for function, expected in [
        ((lambda v: maths.maximum(v, v * 0.5)), [np.nan, -1, 0, 3]),
        ((lambda v: maths.minimum(v, v * 0.5)), [np.nan, -2, 0, 1.5]),
        (maths.sign, [np.nan, -1, 0, 1]),
    ]:
        np.testing.assert_array_equal(applied(function, x), expected)
