"""A job's functionals, as one step that a run takes after each of its own."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from sympy import Expr, Rational, S, Symbol

from weaksde.formula.arithmetic import substituted
from weaksde.formula.functions import Less, Max, Where
from weaksde.model.observables import Along, Functional, Observable
from weaksde.model.one_step import Assign, OneStep
from weaksde.model.symbols import NEXT_TIME, RUN_STEP, TIME
from weaksde.model.time_switches import from_inside

_LOWEST = -1e300  # a maximum starts here. It is finite, so that the tallies count as alive


@dataclass(frozen=True, eq=False)
class Tallies:
    """The rule reads the run's new state in place of increments. The run takes it once more before
    its first step, as a step that ends at the start."""

    rule: OneStep  # its rows are the functionals, and then the value of each integrand
    start: tuple[float, ...]
    state: tuple[Symbol, ...]


def tallies_for(
    observables: Iterable[Observable], state: tuple[Symbol, ...], changes: Mapping[Symbol, Expr]
) -> Tallies | None:
    """`changes` gives the values that a run has for h and for the names of its memory."""
    needed = {functional for observable in observables for functional in observable.functionals}
    in_order = sorted(needed, key=lambda functional: int(functional.symbol.name[1:]))
    own = (replace(f, operand=substituted(f.operand, changes)) for f in in_order)
    of_memory = frozenset(f.symbol for f in needed if f.operand.has(*changes.keys() - {RUN_STEP}))
    return _tallies(tuple(own), state, of_memory) if needed else None


@lru_cache(maxsize=256)
def _tallies(
    functionals: tuple[Functional, ...], state: tuple[Symbol, ...], of_memory: frozenset[Symbol]
) -> Tallies:
    stages, new, operands, last = [], {TIME: NEXT_TIME}, dict[Expr, Symbol](), dict[Expr, Symbol]()

    def named(operand: Expr) -> Symbol:
        if operand not in operands:
            operands[operand] = Symbol(f"operand{len(operands) + 1}", real=True)
            stages.append(Assign("an operand", {operands[operand]: operand}))
        return operands[operand]

    for f in functionals:
        at_node = f.operand.xreplace(new)
        if f.kind is Along.INTEGRAL and f.symbol in of_memory:
            # What a step remembers holds for all of that step, so the memory's start never counts.
            held = named(from_inside(at_node))
            value = f.symbol + _area(held, held, Rational(f.since))
        elif f.kind is Along.INTEGRAL:
            # An integrand that switches on the node ends this step with one value, and begins
            # the next with another.
            ending, beginning = named(from_inside(at_node)), from_inside(f.operand).xreplace(new)
            before = last.setdefault(named(beginning), Symbol(f"last{len(last) + 1}", real=True))
            value = f.symbol + _area(before, before if f.is_held else ending, Rational(f.since))
        elif f.kind is Along.MAXIMUM:
            value = Max(f.symbol, named(at_node))
        else:
            value = at_node
        new[f.symbol] = Symbol(f"next_{f.symbol}", real=True)
        stages.append(Assign(f.kind.name.lower(), {new[f.symbol]: value}))
    rows = (*(f.symbol for f in functionals), *last.values())
    update = (*(new[f.symbol] for f in functionals), *last)
    start = [_LOWEST if f.kind is Along.MAXIMUM else 0.0 for f in functionals]
    return Tallies(OneStep(rows, tuple(stages), update), (*start, *[0.0] * len(last)), state)


def _area(before: Symbol, now: Symbol, since: Expr) -> Expr:
    """The area under the line between two values, over the part of the step after `since`."""
    whole = (NEXT_TIME - TIME) * (before + now) / 2
    length = NEXT_TIME - since
    part = length * (now + (before - now) * length / (2 * (NEXT_TIME - TIME)))
    return Where(Less(since, NEXT_TIME), Where(Less(TIME, since), part, whole), S.Zero)
