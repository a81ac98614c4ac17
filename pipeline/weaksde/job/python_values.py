"""Python values and SymPy expressions as a job's plain data, so that they pass the same checks."""

import numbers
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from weaksde.errors import InputError


class _FormulaPrinter(StrPrinter):  # type: ignore[misc]
    def _print_Piecewise(self, node: Any) -> str:
        *pieces, (text, last_condition) = node.args
        if last_condition != sympy.true:
            raise InputError(
                f"{node} does not cover every case. Add (value, True) as its last piece."
            )
        text = self._print(text)
        for value, condition in reversed(pieces):
            text = f"where({self._print(condition)}, {self._print(value)}, {text})"
        return str(text)

    def _print_Relational(self, node: Any) -> str:
        return f"({self._print(node.lhs)} {node.rel_op} {self._print(node.rhs)})"

    def _print_And(self, node: Any) -> str:
        return f"({' and '.join(map(self._print, node.args))})"

    def _print_Or(self, node: Any) -> str:
        return f"({' or '.join(map(self._print, node.args))})"

    def _print_Not(self, node: Any) -> str:
        return f"(not {self._print(node.args[0])})"

    def _print_Heaviside(self, node: Any) -> str:
        return str(self._print(node.rewrite(sympy.Piecewise)))

    def _print_Exp1(self, node: Any) -> str:
        return "exp(1)"

    def _print_Float(self, node: Any) -> str:
        return repr(float(node))


def plain(value: Any) -> Any:
    """Nested dicts and lists of strings, numbers and booleans. A key set to None is left out."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if hasattr(value, "tolist"):  # NumPy arrays and scalars, and SymPy matrices
        return plain(value.tolist())
    if isinstance(value, sympy.Basic):
        return _FormulaPrinter().doprint(value)
    if isinstance(value, Fraction):
        return str(value)
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, list | tuple | range):
        return list(map(plain, value))
    raise InputError(
        f"a job cannot hold {value!r}. Give formulas as strings or SymPy expressions, and the "
        "rest as numbers, lists and dicts."
    )


def plain_vector(value: Any) -> Any:
    """The same, where a SymPy matrix of one row or column stands for a list. None stays None."""
    if value is None:
        return None
    return plain(list(value) if isinstance(value, sympy.MatrixBase) else value)
