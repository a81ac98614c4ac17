"""Read the values of a job's tables, with errors that name the key and the fix.

Values that come from Python are first made plain, like those of TOML, so that both pass the same
checks.
"""

import math
import numbers
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy
from sympy import Expr, Integer
from sympy.printing.str import StrPrinter

from weaksde.errors import InputError
from weaksde.formula.arithmetic import bounded, rational
from weaksde.formula.function_table import Functions
from weaksde.formula.parser import parse
from weaksde.formula.suggestions import suggestion
from weaksde.formula.tokens import FormulaError


@dataclass(frozen=True)
class TomlEntry:
    """One value of a TOML file, with its full key. Each method reads it as one kind of value, or
    raises an error that names the key."""

    key: str
    value: Any

    def error(self, message: str) -> InputError:
        return InputError(f"{self.key}: {message}")

    def expected(self, what: str) -> InputError:
        return self.error(f"expected {what}, but found {shown(self.value)}.")

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self.expected("text in quotes")
        return self.value.strip()

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            raise self.expected("true or false")
        return self.value

    def choice(self, choices: Collection[str], what: str) -> str:
        """Return the one of `choices` that the entry names, in upper or lower case."""
        typed = self.text()
        for choice in choices:
            if choice.casefold() == typed.casefold():
                return choice
        raise self.error(
            f"unknown {what} {shown(typed)}.{suggestion(typed, choices)} "
            f"Choose from {', '.join(choices)}."
        )

    def formula(
        self, names: Mapping[str, Expr], functions: Functions | None = None, axes: int = 0
    ) -> Expr:
        value = self.value
        try:
            if isinstance(value, str):
                return parse(value, names, functions, axes)
            if isinstance(value, int) and not isinstance(value, bool):
                return bounded(Integer(value))
            if isinstance(value, float) and math.isfinite(value):
                return rational(value)
        except (FormulaError, ArithmeticError) as error:
            raise self.error(str(error)) from None
        raise self.expected("a finite number or a formula in quotes")

    def positive(self, names: Mapping[str, Expr]) -> Expr:
        number = self.formula(names)
        if not number > 0:
            raise self.expected("a number above zero")
        return number

    def whole(self, lowest: int, highest: int, names: Mapping[str, Expr] | None = None) -> int:
        number = self.formula(names or {})
        if not (number.is_Integer and lowest <= number <= highest):
            limit = f"{highest:,}" if highest < 10**6 else f"{highest:.2g}"
            raise self.expected(f"a whole number from {lowest} to {limit}")
        return int(number)

    def items(self, most: int) -> list["TomlEntry"]:
        """Return the entries of a list. A bare value counts as a list of one."""
        if not isinstance(self.value, list):
            return [self]
        if not 1 <= len(self.value) <= most:
            raise self.error(f"give 1 to {most} entries; there are {len(self.value)}.")
        return [TomlEntry(f"{self.key}[{i}]", item) for i, item in enumerate(self.value)]

    def sized(self, count: int, each: str) -> list["TomlEntry"]:
        """Return the entries of a list of exactly `count`. `each` tells the user what to give."""
        found = len(self.value) if isinstance(self.value, list) else 1
        if found != count:
            raise self.error(f"the number of entries is {found}, but must be {count}. Give {each}.")
        return self.items(count)


class TomlTable:
    """A TOML table that hands out its values as entries. With `keys`, any other key is refused."""

    def __init__(self, entry: TomlEntry, keys: Collection[str] | None = None) -> None:
        if not isinstance(entry.value, Mapping):
            raise entry.expected(f"a table, such as [{entry.key}]")
        self._values = entry.value
        self._prefix = f"{entry.key}." if entry.key else ""
        for key in self._values:
            if keys is not None and key not in keys:
                raise InputError(
                    f"{self._prefix}{key}: unknown key.{suggestion(key, keys)} "
                    f"The keys here are {', '.join(keys)}."
                )

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def get(self, key: str, default: Any = None) -> TomlEntry:
        return TomlEntry(self._prefix + key, self._values.get(key, default))

    def require(self, key: str, example: str) -> TomlEntry:
        if key not in self._values:
            raise self.get(key).error(f"missing. Add it, for example: {example}")
        return self.get(key)


def as_fraction(number: Expr) -> Fraction:
    return Fraction(int(number.p), int(number.q))


def shown(value: Any, width: int = 80) -> str:
    """Return a value as a message quotes it, cut to `width` characters."""
    text = "a huge number" if isinstance(value, int) and abs(value) > 10**99 else repr(value)
    return text if len(text) <= width else f"{text[: width - 3]}..."


class _FormulaPrinter(StrPrinter):  # type: ignore[misc]
    """A printer that writes a SymPy expression in the notation of job files."""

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
    """Convert a Python value to nested dicts and lists of strings, numbers and booleans. A key
    whose value is None is left out."""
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
    """Convert like `plain`, but make a SymPy matrix a flat list, and let None stay None."""
    if value is None:
        return None
    return plain(list(value) if isinstance(value, sympy.MatrixBase) else value)
