"""One step of a scheme as formulas, which the kernel compiles and the solver evaluates."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from sympy import Add, Expr, S, Symbol, sqrt

from weaksde import limits
from weaksde.formula.calculus import computed_size
from weaksde.formula.domains import outside_domain
from weaksde.formula.functions import Abs, LessEqual, Where, norm
from weaksde.model import symbols
from weaksde.model.implicit import ImplicitStage
from weaksde.model.sde import SDE, Vector
from weaksde.model.time_switches import from_inside


@dataclass(frozen=True)
class Assign:
    """Give names to values. They use earlier stages' names, never each other's."""

    comment: str
    values: Mapping[Symbol, Expr]
    mapped: tuple[Vector, Vector] | None = None  # for a scheme's map: a vector, and its image


@dataclass(frozen=True, eq=False)
class OneStep:
    """The rule for one step: stages to run in order, then a new value for each row of the state.

    Expressions use the state, the times and increments in `symbols`, and earlier stages' names.
    An increment that appears nowhere is never drawn.
    """

    rows: tuple[Symbol, ...]
    stages: tuple[Assign | ImplicitStage, ...]
    update: Vector
    # Rows after the SDE's own are a scheme's memory. This gives their values from the first state.
    memory_start: "OneStep | None" = None
    notes: tuple[str, ...] = ()  # on what its text may have been meant to say

    @cached_property
    def expressions(self) -> Vector:
        expressions = list(self.update)
        for stage in self.stages:
            if isinstance(stage, Assign):
                expressions += stage.values.values()
            else:
                expressions += stage.start + stage.residual + stage.sides
        return tuple(expressions)

    @cached_property
    def names(self) -> frozenset[Symbol]:
        """Those that the stages define."""
        return frozenset(
            name
            for stage in self.stages
            for name in (stage.values if isinstance(stage, Assign) else stage.unknowns)
        )

    @cached_property
    def free_symbols(self) -> frozenset[Symbol]:
        return frozenset().union(*(expression.free_symbols for expression in self.expressions))


class StepTooLarge(Exception):
    """The step has too many operations to compile in reasonable time."""


class FreshNames:
    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._repeats: Counter[str] = Counter()

    def symbol(self, name: str, **assumptions: bool) -> Symbol:
        """A new symbol, with a name as close to this one as is free."""
        name = stem = re.sub(r"\W", "_", name, flags=re.ASCII)
        while name in self._taken or symbols.is_reserved(name):
            self._repeats[stem] += 1
            name = f"{stem}__{self._repeats[stem]}"
        self._taken.add(name)
        return Symbol(name, **assumptions)


class StepBuilder:
    """What a family writes its step with."""

    def __init__(self, sde: SDE, maps: Mapping[str, Expr]) -> None:
        self.sde = sde
        self._maps = maps
        self._stages: list[Assign | ImplicitStage] = []
        self._coefficient_norms: dict[Symbol, Expr] = {}
        self._operations = 0
        self._symbol = FreshNames().symbol

    def let(self, comment: str, vectors: Mapping[str, Vector]) -> dict[str, Vector]:
        """Compute vectors together, sharing subexpressions, and return their names."""
        values: dict[Symbol, Expr] = {}
        named = {name: self._name(name, vector, values) for name, vector in vectors.items()}
        self._assign(comment, values)
        return named

    def keeps(self, term: str) -> bool:
        """Whether the scheme's map `term` is anything but zero."""
        return bool(self._maps[term] != 0)

    def use_norms_of(self, drift: Vector, columns: Iterable[Vector]) -> None:
        """Say what `norm_f` and `norm_g` stand for in the maps."""
        entries = tuple(entry for column in columns for entry in column)
        for symbol, name, vector in ((symbols.NORM_F, "f", drift), (symbols.NORM_G, "g", entries)):
            if any(formula.has(symbol) for formula in self._maps.values()):
                length = self._norm(f"all_{name}", vector)
                if length == 0:  # a float zero can be divided by, and SymPy's cannot
                    self._assign(f"‖{name}‖", {symbol: length})
                self._coefficient_norms[symbol] = symbol if length == 0 else length

    def mapped(self, term: str, name: str, vector: Vector) -> Vector:
        """The scheme's map `term` ("T1", ...) applied to one vector."""
        formula = self._maps[term]
        if all(z == 0 for z in vector):
            return vector
        norms = dict(self._coefficient_norms)
        if formula.has(symbols.NORM_Z):
            norms[symbols.NORM_Z] = self._norm(name, vector)
        if _divides_by_zero(formula):
            formula = Where(LessEqual(Abs(symbols.Z), S.Zero), S.Zero, formula)
        images = tuple(z if z == 0 else formula.xreplace({symbols.Z: z, **norms}) for z in vector)
        values: dict[Symbol, Expr] = {}
        named = self._name(f"{term}_{name}", images, values)
        self._assign(f"{term}({name})", values, (vector, named))
        return named

    def solve(self, stage: ImplicitStage) -> Vector:
        """Add an implicit stage, and return the names of its solution."""
        fresh = {u: self._symbol(u.name, **u.assumptions0) for u in stage.unknowns}
        residual = tuple(from_inside(row.xreplace(fresh)) for row in stage.residual)
        start, unknowns = tuple(map(from_inside, stage.start)), tuple(fresh.values())
        whole = replace(stage, unknowns=unknowns, start=start, residual=residual)
        self._stages += whole.independent_parts()
        return unknowns

    def finish(self, start: Vector, terms: Iterable[tuple[Vector, Expr]] = ()) -> OneStep:
        """The step whose new state is `start` plus the sum of vector × factor."""
        update = tuple(map(from_inside, combine(start, terms)))
        return OneStep(self.sde.state, tuple(self._stages), update)

    def _name(self, name: str, vector: Vector, values: dict[Symbol, Expr]) -> Vector:
        """Name the components that take work to compute, and record them in `values`."""
        named = []
        for i, value in enumerate(vector):
            if not value.is_Atom:
                symbol = self._symbol(name if len(vector) == 1 else f"{name}_{i + 1}", real=True)
                values[symbol], value = from_inside(value), symbol
            named.append(value)
        return tuple(named)

    def _norm(self, name: str, vector: Vector) -> Expr:
        if sum(entry != 0 for entry in vector) < 2:
            return norm(*vector)
        square = self._symbol(f"square_{name}", nonnegative=True)
        self._assign(f"‖{name}‖²", {square: from_inside(Add(*(entry**2 for entry in vector)))})
        return sqrt(square)

    def _assign(
        self, comment: str, values: dict[Symbol, Expr], mapped: tuple[Vector, Vector] | None = None
    ) -> None:
        self._operations += computed_size(values.values()) // 2  # the rest are operands
        if self._operations > limits.STEP_OPERATIONS:
            raise StepTooLarge
        if values:
            self._stages.append(Assign(comment, values, mapped))


def combine(start: Vector, terms: Iterable[tuple[Vector, Expr]]) -> Vector:
    """start + Σ vector × factor."""
    scaled = [
        [entry if entry == 0 else entry * factor for entry in vector] for vector, factor in terms
    ]
    return tuple(Add(*parts) for parts in zip(start, *scaled, strict=True))


def time_integral(r: int) -> Expr:
    """ΔZ_r = ∫ (W_r(u) − W_r(t)) du."""
    return symbols.STEP * symbols.brownian(r) / 2 + symbols.bridge(r)


def double_integral(s: int, r: int) -> Expr:
    """I_{s,r} = ∫∫ dW_s dW_r, inner index first."""
    product = symbols.brownian(s) * symbols.brownian(r)
    if s == r:
        return (product - symbols.STEP) / 2
    return product / 2 + (symbols.area(s, r) if s < r else -symbols.area(r, s))


def _divides_by_zero(formula: Expr) -> bool:
    """Whether a map would, if it were evaluated where z and the norms vanish."""
    zeros = dict.fromkeys((symbols.Z, symbols.NORM_Z, symbols.NORM_F, symbols.NORM_G), S.Zero)
    undefined = outside_domain(formula)
    return bool(undefined.xreplace(zeros | {symbols.STEP: S.Half}) != 0)
