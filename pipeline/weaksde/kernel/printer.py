"""SymPy expressions as Python text that computes on `Lanes`."""

import math
from collections.abc import Collection, Iterable

from sympy import Add, Expr, Mul, S, Symbol

from weaksde.formula.calculus import is_fractional_power
from weaksde.formula.functions import Both, Either, Less, LessEqual, Whole
from weaksde.model.features import implementation
from weaksde.model.symbols import CANCELLED, SAME_FOR_ALL_PATHS, STEP, is_sum_over_time

_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly a piece of text binds


def chained(operator: str, operands: Iterable[str], run: int = 100) -> str:
    """Operands with an operator between them. Python's compiler recurses on the length of a chain,
    so a long one is bracketed in runs. A term of a sum may start with "- ", to be subtracted.

    The order of the operations decides the rounding, so it must stay the same for stores.
    """
    parts = list(operands)
    if len(parts) <= run:
        return f" {operator} ".join(parts).replace(" + - ", " - ")
    if operator == "*":
        return f"prod([{', '.join(parts)}])"
    runs = (chained(operator, parts[i : i + run], run) for i in range(0, len(parts), run))
    return chained(operator, (f"({text})" for text in runs), run)


class Printer:
    """Whatever depends on h and t alone is named, so that it is computed outside the lane loop.

    The names that a family chose get a prefix, which nothing else in generated code has.
    """

    def __init__(self, stage_names: Collection[Symbol] = ()) -> None:
        self.of_step: list[str] = []  # assignments that depend on h
        self.of_time: list[str] = []  # and on t
        self._hoisted: dict[Expr, str] = {}
        self._stage_names = stage_names

    def assignment(self, name: Symbol, value: Expr) -> str:
        return f"{self.value(name)} = {self.lanes(value)}"

    def lanes(self, value: Expr) -> str:
        """Text whose value is a vector even where the expression is a constant."""
        return f"broadcast({self.value(value)})" if value.is_number else self.value(value)

    def value(self, value: Expr, context: int = _SUM) -> str:
        if value.args and value.free_symbols and _is_shared(value):
            return self._hoist(value)
        text, binding = self._text(value)
        return text if binding >= context else f"({text})"

    def mask(self, condition: Expr) -> str:
        """The text of a mask for the lanes where the condition is known to hold."""
        if isinstance(condition, Both | Either):
            operator = "&" if isinstance(condition, Both) else "|"
            return chained(operator, (f"({self.mask(part)})" for part in condition.args))
        if isinstance(condition, Less | LessEqual):
            left, right = map(self.value, _compared(condition))
            return f"{left} {'<' if isinstance(condition, Less) else '<='} {right}"
        return f"{self.lanes(condition)} == 1.0"

    def _hoist(self, value: Expr) -> str:
        if value not in self._hoisted:
            text = self._text(value)[0]
            if is_sum_over_time(value):
                size = chained("+", (f"abs({self.value(term)})" for term in value.args))
                text = f"where(abs({text}) < {CANCELLED} * ({size}), 0.0, {text})"
            is_fixed = value.free_symbols == {STEP}
            lines, prefix = (self.of_step, "of_h") if is_fixed else (self.of_time, "of_t")
            self._hoisted[value] = f"{prefix}{len(lines) + 1}"
            lines.append(f"{self._hoisted[value]} = {text}")
        return self._hoisted[value]

    def _text(self, node: Expr) -> tuple[str, int]:
        if node.is_number:
            number = float(node) if node.is_extended_real else math.nan
            return repr(number), _SUM if number < 0 else _ATOM
        if node.is_Symbol:
            return f"v_{node.name}" if node in self._stage_names else node.name, _ATOM
        if isinstance(node, Whole):
            return self._text(node.args[0])
        if node.is_Add:
            return self._sum(node), _SUM
        if node.is_Mul or _is_reciprocal(node):
            return self._product(node)
        if node.is_Pow:
            return self._power(node)
        arguments = _compared(node) if isinstance(node, Less | LessEqual) else node.args
        name = implementation(node, "lanes").rpartition(".")[2]
        return f"{name}({', '.join(map(self.lanes, arguments))})", _ATOM

    def _sum(self, node: Expr) -> str:
        shared, varying = _split(node)
        terms = varying + ([Add(*shared)] if shared else []) if varying else shared
        # A plain term first, so that each product after it fuses with its addition.
        terms.sort(key=lambda term: (term.is_Mul, term.could_extract_minus_sign()))
        pieces = [self.value(terms[0], _SUM)]
        for term in terms[1:]:
            sign, size = ("- ", -term) if term.as_coeff_Mul()[0] < 0 else ("", term)
            pieces.append(sign + self.value(size, _PRODUCT))
        return chained("+", pieces)

    def _product(self, node: Expr) -> tuple[str, int]:
        if node.as_coeff_Mul()[0] == -1:
            return f"-{self.value(-node, _PRODUCT)}", _SUM
        shared, varying = _split(node) if node.is_Mul else ([], [node])
        factors = ([Mul(*shared)] if shared else []) + varying if varying else shared
        above = [self.value(f, _POWER) for f in factors if not self._divides(f, node)]
        below = [self.value(1 / f, _POWER) for f in factors if self._divides(f, node)]
        text = chained("*", above) or "1.0"
        if below:
            text += f" / {below[0]}" if len(below) == 1 else f" / ({chained('*', below)})"
        return text, _PRODUCT

    def _divides(self, factor: Expr, product: Expr) -> bool:
        is_hoisted = _is_shared(factor) and not _is_shared(product)
        return _is_reciprocal(factor) and not is_hoisted

    def _power(self, node: Expr) -> tuple[str, int]:
        base, exponent = node.args
        if exponent.is_Integer:
            return f"{self.value(base, _ATOM)}**{exponent}", _POWER
        if exponent == S.Half:
            return f"sqrt({self.value(base)})", _ATOM
        if is_fractional_power(node):
            return f"power({self.lanes(base)}, {self.lanes(exponent)})", _ATOM
        whole = self.value(base ** (exponent - S.Half), _POWER)
        return f"{whole} * sqrt({self.value(base)})", _PRODUCT


def _is_shared(node: Expr) -> bool:
    return bool(node.free_symbols <= SAME_FOR_ALL_PATHS)


def _compared(comparison: Expr) -> tuple[Expr, ...]:
    """The two sides of a comparison. A norm is compared without its square root."""
    sides = comparison.args
    can_square = all(_is_root(side) or (_is_shared(side) and side.is_positive) for side in sides)
    return tuple(side**2 for side in sides) if can_square and any(map(_is_root, sides)) else sides


def _is_root(node: Expr) -> bool:
    return bool(node.is_Pow and node.exp == S.Half and node.base.is_nonnegative)


def _is_reciprocal(node: Expr) -> bool:
    return bool(node.is_Pow and node.exp.is_Number and node.exp < 0)


def _split(node: Expr) -> tuple[list[Expr], list[Expr]]:
    """The operands that all paths share, and the others."""
    shared = [arg for arg in node.args if _is_shared(arg)]
    return shared, [arg for arg in node.args if not _is_shared(arg)]
