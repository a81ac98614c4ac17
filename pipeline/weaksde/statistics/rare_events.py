"""What follows from a sample with no spread, if an event that no path met could change it."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import sympy
from mpmath import iv
from sympy import Basic, Expr

from weaksde.formula.functions import as_written
from weaksde.formula.operations import operation_of
from weaksde.formula.sites import (
    INDICES,
    PARTNER,
    SITE_SYMBOLS,
    SIZE,
    AtSite,
    Largest,
    Reduction,
    Smallest,
    Total,
)
from weaksde.formula.smoothness import KINKS, TESTS
from weaksde.model.observables import Along, Observable
from weaksde.model.one_step import OneStep, stages_behind
from weaksde.model.study import Study
from weaksde.model.symbols import SAME_FOR_ALL_PATHS, TIME, remembered

_SATURATING = (sympy.tanh, sympy.erf, sympy.exp)  # as floats, they are flat far from zero
_KINKS = (*KINKS, Largest, Smallest)
_ANYTHING = iv.mpf([-math.inf, math.inf])


def unseen_share(samples: int, confidence: float) -> float:
    """The upper end of Clopper and Pearson's interval for an event that no sample had."""
    return -math.expm1(math.log((1 - confidence) / 2) / samples)


@lru_cache(maxsize=1024)
def width_of_range(
    observable: Observable, time: Fraction, end: Fraction, sizes: tuple[int, int]
) -> float:
    """At least the largest value minus the smallest, by interval arithmetic. `sizes` has the
    fewest and the most sites."""
    span = iv.mpf([0, float(time)])
    known: dict[Expr, Any] = dict.fromkeys((PARTNER, *INDICES), iv.mpf([1, sizes[1]]))
    known |= {TIME: span, SIZE: iv.mpf(sizes)}
    for functional in observable.functionals:
        operand = _range(as_written(functional.operand), known)
        known[functional.symbol] = span * operand if functional.kind is Along.INTEGRAL else operand
    formula = observable.expression if time == end else observable.over_time
    return float(_range(as_written(formula), known | {TIME: iv.mpf(float(time))}).delta)


def _range(node: Expr, known: dict[Expr, Any]) -> Any:
    if node in known:
        return known[node]
    if node.is_number:
        return iv.mpf(float(node))
    if node.is_Pow and node.exp.is_Integer:
        return _range(node.base, known) ** int(node.exp)
    if isinstance(node, AtSite | Reduction):
        return _range_over_sites(node, known)
    rule = operation_of(node).interval
    return rule(*(_range(argument, known) for argument in node.args)) if rule else _ANYTHING


def _range_over_sites(node: Expr, known: dict[Expr, Any]) -> Any:
    """A mean, an extreme or a neighbour has the range of its term, unless it may have no terms."""
    term = _range(node.args[0], known)
    if isinstance(node, Reduction) and node.is_over_pairs and node.args[1] != 1:
        if isinstance(node, Largest | Smallest):
            return _ANYTHING
        term = iv.mpf([min(term.a, 0), max(term.b, 0)])
    return known[SIZE] * term if isinstance(node, Total) else term


class RareEvents:
    """Where a rare event can hide. An analytic formula that is constant where the paths went is
    constant everywhere, so only discontinuities and kinks in something random count."""

    def __init__(self, study: Study) -> None:
        self._sde = sde = study.sde
        self._rules = [scheme.one_step(sde) for scheme in study.sampled_schemes]
        self._lengths = [rule.adapt for rule in self._rules if rule.adapt]
        self._may_coincide = study.reference_step_for(study.steps[0]) == study.steps[0]
        rows = zip(sde.state, sde.drift, sde.diffusion, strict=True)
        self._coefficients = {y: (drift, *noise) for y, drift, noise in rows}
        self._starts: dict[Expr, Expr] = {}  # only those that are random
        if sde.random_start:
            starts = zip(sde.state, sde.random_start.values, strict=True)
            self._starts = {y: start for y, start in starts if start.free_symbols - SITE_SYMBOLS}

    def can_change(self, observable: Observable, *, varies: bool, at_start: bool) -> bool:
        """Whether one can change the observable, or its error if the observable itself `varies`."""
        # A scheme may fill its memory from any variable.
        used = {*self._sde.state} if observable.memory else self._state_in(observable.parts)
        if at_start and used.isdisjoint(self._starts):
            return False
        if self.can_move(used):
            return True
        random = set(self._random)
        for name, rule in product(observable.memory if random else (), self._rules):
            random.add(remembered(name))
            if self._switches_at_random(rule, {*rule.memory_rows[name]}):
                return True
        for functional in observable.functionals:
            random |= {functional.symbol} if functional.operand.free_symbols & random else set()
        extremes = {f.symbol for f in observable.functionals if f.kind is Along.MAXIMUM}
        kinds: tuple[type[Basic], ...] = TESTS
        if not varies:
            kinds += _KINKS + _SATURATING
        elif observable.depends_on_path:
            kinds += _KINKS
        found = _symbols_inside(observable.parts, kinds) | extremes
        if not varies:  # a power such as 2^x is an exponential too
            powers = (power for part in observable.parts for power in part.atoms(sympy.Pow))
            found |= {symbol for power in powers for symbol in power.exp.free_symbols}
        return bool(found & random)

    def can_move(self, variables: Iterable[Expr]) -> bool:
        """Whether one can change the path of these variables."""
        sources = self._sources(variables)
        if not sources & self._random:
            return False
        # A step that is exact stays so at any length. But two runs with the same steps may part,
        # and a variable with no noise may move, where a rule for the lengths switches.
        if self._may_coincide or not sources & self._noisy:
            for rule in self._lengths:
                if self._is_random(rule, _symbols_inside(rule.expressions, TESTS + _KINKS)):
                    return True
        formulas = [formula for y in sources for formula in self._coefficients[y]]
        starts = [self._starts[y] for y in sources if y in self._starts]
        return bool(
            _symbols_inside(formulas, TESTS + _KINKS) & self._random
            or _symbols_inside(starts, TESTS + _KINKS)
            or any(self._switches_at_random(rule, sources) for rule in self._rules)
        )

    def _switches_at_random(self, rule: OneStep, variables: set[Expr]) -> bool:
        """Whether the step of these variables has a switch that depends on something random."""
        switching = _symbols_inside(_formulas_behind(rule, frozenset(variables)), TESTS + _KINKS)
        return self._is_random(rule, switching)

    def _is_random(self, rule: OneStep, formulas: Iterable[Expr]) -> bool:
        certain = {*SAME_FOR_ALL_PATHS, *SITE_SYMBOLS, *self._sde.state} - self._random
        return any(rule.inputs_of(formula) - certain for formula in formulas)

    @cached_property
    def _random(self) -> set[Expr]:
        """The variables that some random number reaches, if only by the lengths of the steps."""
        certain = {*SAME_FOR_ALL_PATHS, *self._sde.state} - self._noisy
        is_timed = any(rule.inputs_of(rule.update[0]) - certain for rule in self._lengths)
        return set(self._sde.state) if self._noisy and is_timed else self._noisy

    @cached_property
    def _noisy(self) -> set[Expr]:
        """The variables that some random number reaches through the formulas of the steps."""
        sde = self._sde
        if not all(i.is_of_path for rule in self._rules for i in rule.increments().values()):
            return set(sde.state)
        drawn = {*sde.noisy_state, *self._starts}
        return {y for y in sde.state if y in drawn or self._sources([y]) & drawn}

    def _sources(self, variables: Iterable[Expr]) -> set[Expr]:
        """These variables, and all that drive them."""
        found, new = set[Expr](), set(variables)
        while new:
            found |= new
            new = self._state_in(f for y in new for f in self._coefficients[y]) - found
        return found

    def _state_in(self, formulas: Iterable[Expr]) -> set[Expr]:
        return {s for formula in formulas for s in formula.free_symbols if s in self._coefficients}


rare_events = lru_cache(maxsize=4)(RareEvents)  # `--rel-ci` asks after each block


@lru_cache(maxsize=256)
def _formulas_behind(rule: OneStep, rows: frozenset[Expr]) -> list[Expr]:
    """The formulas that decide these rows over any number of steps. A taming function is left out,
    since it tends to the identity."""
    update = [new for y, new in zip(rule.rows, rule.update, strict=True) if y in rows]
    stages = stages_behind(rule.stages, update)
    if not (read := {y for new in update for y in rule.inputs_of(new) if y in rule.rows}) <= rows:
        return _formulas_behind(rule, rows | read)
    tamed = {image for _, images in rule.tamings for image in images}
    return [*update, *(f for s in stages if not s.reads.keys() <= tamed for f in s.formulas)]


def _symbols_inside(formulas: Iterable[Expr], kinds: tuple[type[Basic], ...]) -> set[Expr]:
    nodes = (node for formula in formulas for node in as_written(formula).atoms(*kinds))
    return {symbol for node in nodes for symbol in node.free_symbols} - SITE_SYMBOLS
