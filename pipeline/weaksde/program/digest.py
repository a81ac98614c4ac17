"""A digest of what a step computes, and not of how it is written.

The step is evaluated to many digits at a few fixed points, and the leading digits are hashed. So it
is the same on any machine, under any version of SymPy, and after any rearrangement of the formulas.
Stores keep these digests: the points and the rounding must never change.
"""

import hashlib
import math
import random
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

import mpmath
from sympy import Expr, Symbol

from weaksde.model.miniature import miniature_rule, spread
from weaksde.model.one_step import OneStep
from weaksde.model.symbols import NEXT_TIME, STEP, TIME
from weaksde.program.precise import Precise
from weaksde.program.runs import Run

_WORKING_DIGITS, _HASHED_DIGITS = 120, 9
_NOISE = 1e-60  # of the state
# (the state's size and sign, or None for near the start; the step as a share of T).
# Large states and steps make taming act.
_POINTS = ((None, 0.9), (None, 0.01), (1, 0.4), (-2, 0.1), (30, 0.3), (-20, 0.01), (2000, 0.6))


def hashed(texts: Iterable[str]) -> str:
    return hashlib.sha256(" ".join(texts).encode()).hexdigest()[:16]


def expression_digest(expression: Expr, run: Run) -> str:
    """The digest of a step that adds this expression of the run's rows to the first row."""
    first, *others = rows = run.rule.rows
    return _digest_on(run, OneStep(rows, (), (first + expression, *others)), run.start)


def start_digest(run: Run) -> str:
    """The digest of a run's random start."""
    assert run.starter is not None
    return _digest_on(run, run.starter, run.start)


def tallies_digest(run: Run) -> str:
    """The digest of a run's functionals."""
    assert run.tallies is not None
    return _digest_on(run, run.tallies.rule, (0.0,) * len(run.tallies.start))


def step_digest(run: Run, excess: float) -> str:
    """The digest of a run's step, which does not depend on its step size."""
    digest = _digest_on(run, run.rule, run.start, excess)
    if adapt := run.rule.adapt:
        first, *others = adapt.rows
        moved = replace(adapt, update=(first + adapt.update[0], *others))
        return hashed([digest, _digest_on(run, moved, run.start)])
    return digest


def _digest_on(run: Run, rule: OneStep, start: tuple[float, ...], excess: float = 0.0) -> str:
    """On sites, it is that of the rule written out for a few. The program's digest has the size."""
    if run.sites:
        start = tuple(start[k] for k, _ in spread(len(start), run.variables))
        rule = miniature_rule(rule, run.sites.of_any_size(), run.variables)
    return _digest(rule, start, run.grid.end_time, excess)


@lru_cache(maxsize=256)
def _digest(rule: OneStep, start: tuple[float, ...], end_time: Fraction, excess: float) -> str:
    texts = [f"{excess:.9g}"]
    context = mpmath.mp.clone()  # its precision is not shared with other threads
    context.dps = _WORKING_DIGITS
    for index in range(len(_POINTS)):
        point = _point(rule, start, float(end_time), index)
        texts += _outcomes(rule, {s: context.mpf(v) for s, v in point.items()}, context)
    return hashed(texts)


def _point(rule: OneStep, x0: tuple[float, ...], end: float, index: int) -> dict[Symbol, float]:
    def uniform(symbol: Symbol) -> float:
        """A number from ½ to 1½. Python promises the same `random()` for the same seed."""
        return 0.5 + random.Random(f"{index} {symbol}").random()

    size, share = _POINTS[index]
    h, t = share * end, (1 - share) * end * uniform(TIME) / 2
    point = {name: math.sqrt(h) * (uniform(name) - 0.9) for name in rule.free_symbols - rule.names}
    for y, start in zip(rule.rows, x0, strict=True):
        near_start = start + (start or 1) * uniform(y) / 64
        point[y] = near_start if size is None else size * uniform(y)
    return point | {STEP: h, TIME: t}


def _outcomes(rule: OneStep, known: dict[Symbol, Any], context: Any) -> Iterator[str]:
    """How far the step moves each variable. An implicit stage is not solved: its residuals at a
    point beside its start stand for it."""

    def text(number: Any, beside: Any) -> str:
        is_noise = abs(number) <= _NOISE * abs(beside)
        return (
            "0" if is_noise else str(context.nstr(number, _HASHED_DIGITS, min_fixed=0, max_fixed=0))
        )

    known[NEXT_TIME] = known[TIME] + known[STEP]
    system = Precise(context, known, shift=1).walk(rule.stages)
    yield from sorted(text(*misfit) for misfit in system.misfits)
    for y, new in zip(rule.rows, rule.update, strict=True):
        yield text(system.value(new) - known[y], known[y])
