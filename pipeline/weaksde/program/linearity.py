"""Whether a step uses its minor increments, such as the areas, as the Itô–Taylor expansion does.

Then only their first few moments matter, so a few quadrature nodes or random signs can stand for
them. A typed step may use them in any way.
"""

from collections.abc import Collection
from functools import lru_cache

import mpmath
from sympy import Expr, Symbol

from weaksde.formula.functions import Where, as_written
from weaksde.model.increments import FirstHalf, Skew, Uniform
from weaksde.model.one_step import OneStep
from weaksde.model.symbols import NEXT_TIME, STEP, TIME
from weaksde.program.precise import Precise
from weaksde.program.runs import Run

_NONLINEAR = 2
_SMALL, _SMALLER = 1e-20, 1e-40  # steps, as shares of T
_BOUNDED = 100  # a factor that grows less than this between them has no negative power of h
_DIGITS = 200


def _minor(rule: OneStep) -> set[Symbol]:
    return {symbol for symbol, increment in rule.increments().items() if increment.is_minor}


@lru_cache(maxsize=256)
def is_linear(rule: OneStep) -> bool:
    """Whether the step is linear in all of them together, and its memory has none of them."""
    linear, nonlinear = _minor(rule), set[Symbol]()
    for name, used in (pair for stage in rule.stages for pair in stage.reads.items()):
        if used.isdisjoint(linear) and used.isdisjoint(nonlinear):
            continue
        formula = rule.definitions.get(name)  # a name that has none may depend on them in any way
        degree = _NONLINEAR if formula is None else _degree(as_written(formula), linear, nonlinear)
        if degree:
            (linear if degree == 1 else nonlinear).add(name)
    variables = len(rule.memory_start.rows if rule.memory_start else rule.rows)
    return all(
        _degree(as_written(value), linear, nonlinear) <= (row < variables)
        for row, value in enumerate(rule.update)
    )


def _degree(node: Expr, linear: Collection[Symbol], nonlinear: Collection[Symbol]) -> int:
    if not node.args:
        return _NONLINEAR if node in nonlinear else int(node in linear)
    degrees = [_degree(argument, linear, nonlinear) for argument in node.args]
    if node.is_Add or (isinstance(node, Where) and not degrees[0]):
        return max(degrees)
    return sum(degrees) if node.is_Mul else _NONLINEAR * any(degrees)


def can_take_signs(run: Run) -> bool:
    """Whether the step is linear in them, and does not magnify them as ΔZ/h does. A step
    with dZ2 or halves is there to follow the path closely, so it always gets normals."""
    if run.rule.increments(Skew) or run.rule.increments(FirstHalf):
        return False
    if not _minor(run.rule):
        return True
    if not is_linear(run.rule):
        return False
    effects = zip(*(_effects(run, share) for share in (_SMALL, _SMALLER)), strict=True)
    return all(smaller <= _BOUNDED * small for small, smaller in effects)


def _effects(run: Run, share: float) -> list[mpmath.mpf]:
    """How far they move each row if they are all near 1, at a point beside the start. mpmath gives
    the same answer on every machine, as it must, since the paths depend on it."""
    rule, context = run.rule, mpmath.mp.clone()
    context.dps = _DIGITS
    end = context.mpf(float(run.grid.end_time))
    h, marked = end * share, _minor(rule)
    drawn = sorted(rule.increments().keys() - rule.increments(Uniform).keys(), key=str)

    def rows(size: int) -> list[mpmath.mpf]:
        known = {STEP: h, TIME: end / 7, NEXT_TIME: end / 7 + h}
        for k, (y, start) in enumerate(zip(rule.rows, run.start, strict=True)):
            known[y] = context.mpf(start + (start or 1) / (61 + k))
        for k, symbol in enumerate(drawn):
            known[symbol] = context.sqrt(k + 2) * (size if symbol in marked else context.sqrt(h))
        return list(map(Precise(context, known).walk(rule.stages).value, rule.update))

    return [abs(moved - still) for moved, still in zip(rows(1), rows(0), strict=True)]
