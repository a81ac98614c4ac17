"""One step of a scheme as formulas, and the walk by which each number system takes it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from inspect import isabstract
from typing import Any, ClassVar, Self, TypeVar

from sympy import Expr, Symbol

from weaksde.formula.functions import as_written
from weaksde.formula.operations import OPERATIONS
from weaksde.formula.smoothness import outside_tests
from weaksde.model.features import Unsupported, feature, function_feature
from weaksde.model.increments import Increment, increment_named, increments_among
from weaksde.model.sde import Vector

ADAPTIVE = "adaptive steps"  # the feature


class Stage(ABC):
    """A part of a step that gives values to some new names."""

    feature: ClassVar[str]  # what a refusal calls this kind of stage
    action: ClassVar[str]  # the method by which a number system takes it
    comment: str

    @property
    @abstractmethod
    def reads(self) -> Mapping[Symbol, frozenset[Symbol]]:
        """For each name that it defines, the other symbols on which that name's value depends."""

    @property
    @abstractmethod
    def formulas(self) -> Vector:
        """Every formula that it computes."""

    @abstractmethod
    def substituted(self, changes: Mapping[Symbol, Expr]) -> Self:
        """The same stage, with other values for some of the symbols that it reads."""


@dataclass(frozen=True)
class Assign(Stage):
    """It gives names to formulas. They use the names of earlier stages, and never each other's."""

    comment: str
    values: Mapping[Symbol, Expr]
    mapped: tuple[Vector, Vector] | None = None  # for a taming function: a vector, and its image

    feature, action = "explicit stages", "assign"

    @property
    def reads(self) -> Mapping[Symbol, frozenset[Symbol]]:
        return {name: frozenset(value.free_symbols) for name, value in self.values.items()}

    @property
    def formulas(self) -> Vector:
        return tuple(self.values.values())

    def substituted(self, changes: Mapping[Symbol, Expr]) -> Self:
        return replace(self, values={n: v.xreplace(changes) for n, v in self.values.items()})


_Kind = TypeVar("_Kind", bound=Stage)


@dataclass(frozen=True, eq=False)
class OneStep:
    """The rule for one step: stages to run in order, then a new value for each row of the state.

    Its formulas use the state, the times, the increments and the names of earlier stages. An
    increment that appears nowhere is never drawn.
    """

    rows: tuple[Symbol, ...]
    stages: tuple[Stage, ...]
    update: Vector
    # Rows after the SDE's own are a scheme's memory. This gives their values from the first state.
    memory_start: "OneStep | None" = field(default=None, metadata=feature("memory"))
    takes_derivatives: bool = field(default=False, metadata=feature("derivatives of f and g"))
    # With adaptive steps, this gives the length of the step from these rows. In it, h is the run's.
    adapt: "OneStep | None" = field(default=None, metadata=feature(ADAPTIVE))
    needs_whole_steps: bool = field(default=False, compare=False)  # since h stands for h_max in it
    memory_rows: Mapping[str, Vector] = field(default_factory=dict, compare=False)  # by their names
    # What a typed text's own functions give, as opposed to the SDE's coefficients.
    own_formulas: Vector = field(default=(), compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)  # on what its text may have meant

    @cached_property
    def expressions(self) -> Vector:
        return *self.update, *(formula for stage in self.stages for formula in stage.formulas)

    @cached_property
    def free_symbols(self) -> frozenset[Symbol]:
        return symbols_in(self.expressions)

    @cached_property
    def names(self) -> frozenset[Symbol]:
        """The symbols that the stages define."""
        return frozenset(name for stage in self.stages for name in stage.reads)

    def substituted(self, changes: Mapping[Symbol, Expr]) -> "OneStep":
        """The same step, with other values for some of the symbols that it reads."""
        stages = tuple(stage.substituted(changes) for stage in self.stages)
        return replace(self, stages=stages, update=tuple(v.xreplace(changes) for v in self.update))

    def stages_of(self, kind: type[_Kind]) -> list[_Kind]:
        return [stage for stage in self.stages if isinstance(stage, kind)]

    @cached_property
    def tamings(self) -> list[tuple[Vector, Vector]]:
        """Each vector that a taming function is applied to, and its image."""
        return [stage.mapped for stage in self.stages_of(Assign) if stage.mapped]

    @cached_property
    def definitions(self) -> dict[Symbol, Expr]:
        """The formula of each name that has one. A uniform number counts as random instead."""
        pairs = (pair for stage in self.stages_of(Assign) for pair in stage.values.items())
        return {name: value for name, value in pairs if not increment_named(name.name)}

    def increments(self, kind: type[Increment] = Increment) -> dict[Symbol, Increment]:
        """The random numbers of this kind that it uses."""
        return increments_among(self.free_symbols, kind)

    def inputs_of(self, formula: Expr) -> frozenset[Symbol]:
        """The rows, times and random numbers on which a formula depends, through the stages."""
        return _followed(formula.free_symbols, self._inputs)

    @cached_property
    def only_tested(self) -> frozenset[Symbol]:
        """The random numbers that appear in nothing but comparisons, signs and floors."""
        formulas = map(as_written, self.expressions)
        return frozenset(self.increments()).difference(*map(outside_tests, formulas))

    @cached_property
    def _inputs(self) -> dict[Symbol, frozenset[Symbol]]:
        found: dict[Symbol, frozenset[Symbol]] = {}
        for stage in self.stages:
            for name, used in stage.reads.items():
                if not increment_named(name.name):
                    found[name] = _followed(used, found)
        return found


class NumberSystem:
    """A way to compute a step, such as on NumPy's arrays or as series.

    It has a method for each kind of stage that it can take, which that kind names as its `action`.
    Its functions are one `column` of the table of operations.
    """

    column: ClassVar[str]

    def walk(self, stages: Iterable[Stage]) -> Self:
        """Take the stages in order."""
        for stage in stages:
            if not hasattr(self, stage.action):
                raise Unsupported(f"{stage.feature} cannot be computed here. Use another scheme.")
            getattr(self, stage.action)(stage)
        return self

    @classmethod
    def features(cls) -> set[str]:
        """The kinds of stage and the functions that it can compute."""
        kinds = (kind for kind in _kinds_of(Stage) if not isabstract(kind))
        stages = {kind.feature for kind in kinds if hasattr(cls, kind.action)}
        rows = (row for row in OPERATIONS.values() if getattr(row, cls.column))
        return stages | set(map(function_feature, rows))


def _kinds_of(stage: Any) -> list[type[Stage]]:
    return [kind for child in stage.__subclasses__() for kind in (child, *_kinds_of(child))]


def stages_behind(stages: Sequence[Stage], formulas: Iterable[Expr]) -> list[Stage]:
    """Those of the stages that some formulas need, in their order."""
    used, needed = set(symbols_in(formulas)), []
    for stage in reversed(stages):
        if not used.isdisjoint(stage.reads):
            used |= symbols_in(stage.formulas)
            needed.append(stage)
    return needed[::-1]


def symbols_in(formulas: Iterable[Expr]) -> frozenset[Symbol]:
    return frozenset().union(*(formula.free_symbols for formula in formulas))


def _followed(
    symbols: Iterable[Symbol], inputs: Mapping[Symbol, frozenset[Symbol]]
) -> frozenset[Symbol]:
    return frozenset().union(*(inputs.get(symbol, {symbol}) for symbol in symbols))
