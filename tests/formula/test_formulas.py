import math

import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from weaksde import InputError
from weaksde.formula.parser import parse

x, y = sympy.symbols("x y", real=True)
NAMES = {"x": x, "y": y}
PYTHON = vars(math) | {"where": lambda condition, a, b: a if condition else b}


def value(text, at_x=0.7, at_y=-1.3):
    return float(parse(text, NAMES).xreplace({x: sympy.Float(at_x, 30), y: sympy.Float(at_y, 30)}))


def compound(parts):
    """Operators go without brackets, so that precedence is compared too."""
    return st.one_of(
        st.tuples(parts, st.sampled_from([" + ", "-", "*", " / "]), parts).map("".join),
        st.builds("{}({})".format, st.sampled_from(["", "-", "sin", "atan", "tanh", "abs"]), parts),
        st.builds("({})**{}".format, parts, st.sampled_from(["2", "-1", "3", "-2**1"])),
        st.builds("sqrt(1 + ({})**2)".format, parts),
        st.builds("{}({}, {})".format, st.sampled_from(["max", "min"]), parts, parts),
        st.builds("where({} > 0.123, {}, {})".format, parts, parts, parts),
    )


FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "pi", "2", "0.25", "3e-1", "-x**2", "2**-x"]), compound, max_leaves=8
)


@settings(max_examples=300)
@given(FORMULAS)
def test_agrees_with_python(text):
    try:
        expected, nearby = (eval(text, PYTHON | {"x": 0.7 + e, "y": -1.3 + e}) for e in (0, 1e-13))
    except ZeroDivisionError:
        assume(False)
    assume(abs(expected) < 1e6 and abs(nearby - expected) < 1e-10)
    assert value(text) == pytest.approx(expected, rel=1e-9, abs=1e-9)
    assert parse(text.replace("**", "^"), NAMES) == parse(text, NAMES)


PIECES = [*"xy0129.e+-*/^(),<>=|² √{}'_\\[−", "**", "1e308", "sqrt(", "exp(", "log(", "max("]
PIECES += ["where(", "tan(", "acos(", "atanh(", " and ", "not ", "pi", "999"]
PIECES += ["mod(", "floor(", "atan2(", "cbrt(", "log1p(", "expm1(", "cot(", "sigmoid("]


@settings(max_examples=600)
@given(st.text(max_size=20) | st.lists(st.sampled_from(PIECES), max_size=14).map("".join))
def test_any_text_gives_an_expression_or_our_own_error(text):
    try:
        assert parse(text, NAMES).free_symbols <= {x, y}
    except InputError as error:
        assert str(error).endswith("^")


@pytest.mark.parametrize(
    ("pasted", "plain"),
    [
        ("x − x³", "x - x^3"),
        ("2·x × y⁻¹", "2*x/y"),
        ("x\u00a0+\u2009y\u200b", "x + y"),
        ("√(1 + x²) ÷ π", "sqrt(1 + x^2)/pi"),
        ("x^{2} – |y|", "x^2 - abs(y)"),
        ("1e−3*x", "x/1000"),
        ("x ≥ 1", "x >= 1"),
        ("Ln(x) + arctan(y)", "log(x) + atan(y)"),
        ("0 < x < 1", "x > 0 and x < 1"),
        ("2^3^2", "512"),
    ],
)
def test_pasted_text(pasted, plain):
    assert parse(pasted, NAMES) == parse(plain, NAMES)


@pytest.mark.parametrize(
    ("text", "advice", "column"),
    [
        ("1 + 2x", "write 1 + 2*x", 5),
        ("x(1 - x)", "write x*(1 - x)", 1),
        ("1 + xy", "write x*y", 4),
        ("sqr(x)", "Did you mean sqrt?", 0),
        ("tahn(x)", "Did you mean tanh?", 0),
        ("X", "Did you mean x?", 0),
        ("x + sigma", "sde.parameters", 4),
        ("sin x", "sin(...)", 4),
        ("0,5*x", "with a point", 1),
        ("(x + 1", "not closed", 0),
        ("max(x)", "argument", 0),
        ("x +", "missing", 3),
        ("x/0", "divides by zero", 1),
        ("sqrt(-1)", "no real value", 0),
        ("9^9^9^9", "too large", 3),
        ("1e999999999", "too large", 0),
        ("(2*x)^1e300", "powers above", 5),
        ("((2*x)^900)^900", "", 11),
        ("exp(1e300*log(2*x))", "power above", 0),
        ("(" * 40 + "x" + ")" * 40, "levels deep", 31),
        ("__import__('os')", "no meaning", 11),
        ("x.real", "no meaning", 1),
    ],
)
def test_faults_are_pointed_at(text, advice, column):
    with pytest.raises(InputError) as caught:
        parse(text, NAMES)
    assert advice in str(caught.value)
    assert str(caught.value).splitlines()[-1] == " " * (4 + column) + "^"


@pytest.mark.parametrize(
    "text",
    [
        "exp(log(x/1e-6)*(1 - y) + y)",
        "exp(2*log(5000*x))",
        "exp(y*log(x + 5000))",
        "exp(-log(x/0.69)**2/(2*1e-4))",
        "exp(2000*y*log(x/0.69))",
        "exp(2000*y*log(-y/1.31))",
        "exp(log(x)*(1 + y/1e4))",
        "exp(log(x/0.69)*(1 - 2000*y))",
    ],
)
def test_a_large_number_beside_a_logarithm_is_no_power(text):
    assert value(text) == pytest.approx(eval(text, PYTHON | {"x": 0.7, "y": -1.3}), rel=1e-10)


@pytest.mark.parametrize(
    "text", ["exp(y*(1 + 1e300*log(2*h)))", "exp((1e300 + y)*log(2*h))", "exp(1e300*y*log(h/3))"]
)
def test_no_number_is_left_for_sympy_to_raise_to_a_huge_power(text):
    h = sympy.Symbol("h", positive=True)
    assert parse(text, NAMES | {"h": h}).atoms(sympy.log) == {sympy.log(h)}
