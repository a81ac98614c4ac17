"""Build expressions without ever letting SymPy start on a number of unbounded size.

Every constant is a rational in the range of float64: exact where it is short, else rounded.
Each function raises `ArithmeticError`, with a message for the user, where there is no such value.
"""

import math
from collections.abc import Callable, Mapping
from decimal import Decimal, InvalidOperation

import sympy
from sympy import Expr, Rational, S

from weaksde import limits
from weaksde.formula.functions import Where, with_own_functions
from weaksde.formula.operations import OPERATIONS, is_smooth_function, operation_of

_EXACT_BITS = 2_200
_TOO_LARGE = "this number is too large: the largest is about 1e308."


def rational(value: float) -> Expr:
    """The shortest decimal that reads as this float: 0.1 is one tenth."""
    if not math.isfinite(value):
        raise ArithmeticError(_TOO_LARGE)
    return Rational(*Decimal(repr(value)).as_integer_ratio())


PI = rational(math.pi)


def literal(text: str) -> Expr:
    try:
        decimal = Decimal(text)
    except InvalidOperation:
        raise ArithmeticError(_TOO_LARGE) from None
    if len(text) > 100 or abs(decimal.adjusted()) > 300:
        return rational(float(decimal))
    return Rational(*decimal.as_integer_ratio())


def bounded(expression: Expr) -> Expr:
    """The expression, with its constants checked and its own non-smooth functions."""
    if expression.is_Rational and not _is_long(expression):  # as most entries of a matrix are
        return expression
    if expression.has(S.ComplexInfinity, S.NaN, S.Infinity, S.NegativeInfinity):
        raise ArithmeticError("this divides by zero.")
    expression = with_own_functions(expression)
    if not all(map(_is_supported, sympy.preorder_traversal(expression))):
        raise ArithmeticError("this has no real value.")
    if any(p.exp.is_Number and abs(p.exp) > limits.EXPONENT for p in expression.atoms(sympy.Pow)):
        raise ArithmeticError(f"powers above {limits.EXPONENT} are not allowed. Use a lower power.")
    long = filter(_is_long, expression.atoms(Rational))
    expression = expression.xreplace({number: rational(float(number)) for number in long})
    if expression.is_number and not expression.is_Rational:
        return _evaluate(float, expression)
    return expression


def _is_long(number: Expr) -> bool:
    return bool(max(abs(number.p), number.q).bit_length() > 1_000)


def _is_supported(node: Expr) -> bool:
    if node.is_Function and type(node).__module__.startswith("sympy"):
        return operation_of(node).is_typed and operation_of(node).node is type(node)
    return not (node is S.ImaginaryUnit or (node.is_Pow and node.base.is_Number and node.base < 0))


def power(base: Expr, exponent: Expr) -> Expr:
    if not exponent.is_Rational:
        return bounded(base**exponent)
    if not base.is_Rational:
        if abs(exponent) > limits.EXPONENT:
            raise ArithmeticError(
                f"powers above {limits.EXPONENT} are not allowed. Use a lower power."
            )
        factor, rest = base.as_coeff_Mul()
        if exponent.is_Integer or abs(factor) == 1:
            return bounded(base**exponent)
        # SymPy would look for an exact root of the factor.
        return bounded(power(abs(factor), exponent) * (sympy.sign(factor) * rest) ** exponent)
    if exponent.is_Integer and max(abs(base.p), base.q).bit_length() * abs(exponent) < _EXACT_BITS:
        return bounded(base**exponent)
    return _evaluate(math.pow, base, exponent)


def smooth_function(name: str, argument: Expr) -> Expr:
    row = OPERATIONS[name]
    if argument.is_Rational:
        return _evaluate(getattr(math, name, None) or (lambda x: float(row.node(x))), argument)
    if name == "exp" and argument.has(sympy.log):
        terms = sympy.Add.make_args(argument)
        if (safe := tuple(map(_safe_in_exponent, terms))) != terms:
            argument = sympy.Add(*safe)
    return bounded(row.node(argument))


def _safe_in_exponent(term: Expr) -> Expr:
    """SymPy turns exp(c log u) into u^c. It tries that on parts of an exponent too, and would work
    out 2^c for c log(2x). So beside a large number, that becomes c (log 2 + log x)."""
    factor, rest = term.as_coeff_Mul()
    if isinstance(rest, sympy.log) and abs(factor) > limits.EXPONENT:
        raise ArithmeticError(f"this is a power above {limits.EXPONENT}. Use a lower power.")
    return term.replace(sympy.log, _log_without_factor) if _has_large_multiplier(term) else term


def _has_large_multiplier(node: Expr) -> bool:
    if isinstance(node, sympy.log):
        return _has_large_multiplier(node.args[0].as_coeff_Mul()[1])
    if node.is_Rational:
        return bool(abs(node) > limits.EXPONENT)
    return any(map(_has_large_multiplier, node.args))


def _log_without_factor(argument: Expr) -> Expr:
    factor = abs(argument.as_coeff_Mul()[0])
    return _evaluate(math.log, factor) + sympy.log(argument / factor)


def substituted(expression: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """Put values into a formula, with the same checks as if they had been typed in."""
    if not expression.has(*values):
        return expression
    if not expression.args:
        return values[expression]
    if isinstance(expression, Where):
        condition = substituted(expression.args[0], values)
        if condition.is_Number:
            return substituted(expression.args[1 if condition else 2], values)
    arguments = [substituted(argument, values) for argument in expression.args]
    if is_smooth_function(expression):
        return smooth_function(operation_of(expression).name, *arguments)
    return power(*arguments) if expression.is_Pow else bounded(expression.func(*arguments))


def _evaluate(function: Callable[..., float], *arguments: Expr) -> Expr:
    try:
        return rational(function(*map(float, arguments)))
    except OverflowError:
        raise ArithmeticError(_TOO_LARGE) from None
    except ValueError:
        raise ArithmeticError("this has no real value.") from None
    except TypeError:  # a function of our own whose class cannot evaluate it
        raise ArithmeticError("this constant cannot be worked out. Give its value.") from None
