"""Collect the stages of a typed step, and keep its formulas small."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from sympy import Expr, S, Symbol

from weaksde import limits
from weaksde.formula.arithmetic import bounded, substituted
from weaksde.formula.calculus import computed_size, depth, derivative_size, size
from weaksde.formula.functions import as_written
from weaksde.limits import Budget
from weaksde.model.implicit import ImplicitStage
from weaksde.model.sde import Vector
from weaksde.model.step import Assign, FreshNames, OneStep, StepTooLarge
from weaksde.model.symbols import NEXT_TIME, SAME_FOR_ALL_PATHS, STEP, TIME, is_increment

_LARGEST_CHEAP, _LARGEST_SHARED = 24, 60  # the sizes up to which a value needs no name
_LONGEST_NAME = 30
_LONG_NUMBER = 200  # bits
_DEEPEST = 3 * limits.NESTING


class Recorder:
    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.comment = ""  # of the stages that follow
        self.unknowns: set[Symbol] = set()  # nothing that depends on them can be named yet
        self.notes: dict[str, str] = {}  # the first of each kind, on text that may mislead
        self._products = Budget(limits.STEP_OPERATIONS // 2, StepTooLarge)  # each has its sum
        self._fresh = FreshNames()
        self._stages: list[Assign | ImplicitStage] = []
        self._names: dict[Expr, Symbol] = {}
        self._meanings: dict[Symbol, Expr] = {}  # of each name
        self._at_rest: dict[Symbol, Expr] = {}

    def computed(self, function: Callable[..., Expr], *arguments: Expr) -> Expr:
        """The function's value, within the limits on numbers, size and depth."""
        value = function(*arguments)
        self.budget.spend(size(value))
        if size(value) > 2 * limits.STEP_OPERATIONS or depth(value) > _DEEPEST:
            raise StepTooLarge
        return value if value.is_Symbol or value == 0 else bounded(value)

    def count_products(self, count: int) -> None:
        """Call it before matrices are multiplied, since the text does not show their sizes."""
        self._products.spend(count)

    def kept(self, name: str, value: Expr) -> Expr:
        """A value that may be used many times. A cheap one stays as it is, to be simplified."""
        is_shared = value.free_symbols <= SAME_FOR_ALL_PATHS and size(value) <= _LARGEST_SHARED
        is_cheap = size(value) <= _LARGEST_CHEAP and _is_cheap(value)
        return value if is_shared or is_cheap else self.named(name, value)

    def named(self, name: str, value: Expr) -> Expr:
        if value.is_Symbol or value.free_symbols & self.unknowns:
            return value
        if value not in self._names:
            facts = {"nonnegative": True} if value.is_nonnegative else {"real": True}
            self._names[value] = self._fresh.symbol(name[:_LONGEST_NAME], **facts)
            self.define(self._names[value], value)
        return self._names[value]

    def as_argument(self, name: str, value: Expr) -> Expr:
        """For the SDE's formulas, in which SymPy would work out a constant to any length."""
        has_long_number = any(
            max(abs(n.p), n.q).bit_length() > _LONG_NUMBER for n in value.atoms() if n.is_Rational
        )
        return (self.named if value.is_number or has_long_number else self.kept)(name, value)

    def define(self, name: Symbol, value: Expr) -> None:
        self._stages.append(Assign(self.comment, {name: value}))
        self._meanings[name] = value

    def at_rest(self, value: Expr) -> Expr:
        """With no noise, and with h = 0 in each named value that has a value there."""
        for name in [name for name in self._meanings if name not in self._at_rest]:
            rest = self._resting(meaning := self._meanings[name])
            self._at_rest[name] = name if rest == as_written(meaning) else self.kept("rest", rest)
        return self._resting(value)

    def _resting(self, value: Expr) -> Expr:
        self.budget.spend(size(value))
        noise = dict.fromkeys(filter(is_increment, value.free_symbols), S.Zero)
        names = {s: self._at_rest[s] for s in value.free_symbols & self._at_rest.keys()}
        value = as_written(value)
        with suppress(ArithmeticError):
            value = substituted(value, noise | names)
            value = substituted(value, {STEP: S.Zero, NEXT_TIME: TIME})
        return value

    def unknown(self, name: str) -> Symbol:
        return self._fresh.symbol(name[:_LONGEST_NAME], real=True)

    def solve(self, stage: ImplicitStage) -> None:
        unknowns = set(stage.unknowns)
        pairs = ((row, u) for row in stage.residual for u in row.free_symbols & unknowns)
        if sum(derivative_size(as_written(row), u) for row, u in pairs) > limits.DERIVATIVE_SIZE:
            raise StepTooLarge
        self._stages += stage.independent_parts()

    def finish(self, rows: tuple[Symbol, ...], update: Vector) -> OneStep:
        stages = _merged(reversed(_needed(reversed(self._stages), update)))
        rule = OneStep(rows, tuple(stages), update)
        if computed_size(rule.expressions) // 2 > limits.STEP_OPERATIONS:
            raise StepTooLarge
        return rule


def _needed(
    last_first: Iterable[Assign | ImplicitStage], update: Vector
) -> list[Assign | ImplicitStage]:
    used, stages = _symbols_in(update), []
    for stage in last_first:
        if isinstance(stage, Assign):
            names, formulas = tuple(stage.values), tuple(stage.values.values())
        else:
            names, formulas = stage.unknowns, stage.start + stage.residual
        if not used.isdisjoint(names):
            used |= _symbols_in(formulas)
            stages.append(stage)
    return stages


def _merged(stages: Iterable[Assign | ImplicitStage]) -> list[Assign | ImplicitStage]:
    """Neighbours that do not use one another become one stage, and so share subexpressions."""
    merged: list[Assign | ImplicitStage] = []
    for stage in stages:
        last = merged[-1] if merged else None
        if (
            isinstance(stage, Assign)
            and isinstance(last, Assign)
            and _symbols_in(stage.values.values()).isdisjoint(last.values)
        ):
            merged[-1] = replace(last, values={**last.values, **stage.values})
        else:
            merged.append(stage)
    return merged


def _symbols_in(formulas: Iterable[Expr]) -> set[Symbol]:
    return {symbol for formula in formulas for symbol in formula.free_symbols}


def _is_cheap(node: Expr) -> bool:
    """Whether each path needs only sums and products for it."""
    if not node.args or node.free_symbols <= SAME_FOR_ALL_PATHS:
        return True
    is_product = node.is_Mul or (node.is_Pow and node.exp == 2)
    return bool(node.is_Add or is_product) and all(map(_is_cheap, node.args))
