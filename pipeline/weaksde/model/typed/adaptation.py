"""Adaptive steps: a rule gives the length of each step from where the path is when it begins."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from sympy import Expr

from weaksde.errors import InputError
from weaksde.formula.smoothness import tests_in
from weaksde.model.one_step import OneStep
from weaksde.model.sde import SDE
from weaksde.model.step import StepBuilder
from weaksde.model.symbols import NEXT_TIME, RUN_STEP, SAME_FOR_ALL_PATHS, STEP, TIME, state_symbols
from weaksde.model.time_switches import tie_width, with_slack
from weaksde.model.typed.evaluation import Evaluation
from weaksde.model.typed.scope import Scope, VisibleNames
from weaksde.model.typed.syntax import Source
from weaksde.model.typed.values import Value, fitted

_STEPS_FOR_EACH_FIXED, _LOWEST_LIMIT = 1_000, 10_000


@dataclass(frozen=True)
class Adaptation:
    """A scheme's `adapt` and `max_steps`."""

    source: Source
    job: VisibleNames | None  # a library scheme sees none of the job's names
    max_steps: int | None = None
    settings: tuple[tuple[str, Expr], ...] = ()  # of a built-in scheme. A typed one has its own

    def most_steps(self, step: Fraction, duration: Fraction) -> int:
        """The number of steps after which a path that has not ended has stalled."""
        usual = max(_LOWEST_LIMIT, _STEPS_FOR_EACH_FIXED * math.ceil(duration / step))
        return self.max_steps or usual

    def added_to(self, rule: OneStep, sde: SDE, own: Mapping[str, Value]) -> OneStep:
        """The step with this rule for its length. `own` has the scheme's settings, memory and
        random numbers."""
        builder, scope = StepBuilder(sde), Scope(sde, self.job)
        scope.own |= {**dict(self.settings), **own}
        scope.is_before_step = True
        builder.comment = "the length of the next step"
        evaluation, formula = Evaluation(self.source, scope, builder), self.source.formula()
        with evaluation.at(formula.token):
            length = fitted(evaluation.value(formula, {}), STEP, "the length of a step")
        length_rule = builder.tidied((length,))
        if length_rule.increments():
            raise InputError(
                f"{self.source.key}: a step's length must be known before its noise is drawn, so "
                "this cannot use random numbers. Use Y, t, h and the scheme's memory."
            )
        adapt = length_rule.substituted({RUN_STEP: STEP, NEXT_TIME: TIME + STEP})
        notes = [f"adapt, {note}" for note in adapt.notes]
        if length_rule.inputs_of(length) <= {*sde.state, TIME}:
            notes.append(
                "adapt: the rule does not use h, so its steps are the same at every step size of "
                "the study. For errors that fall with h, write it as h times a formula."
            )
        return replace(rule, adapt=replace(adapt, rows=rule.rows), notes=(*rule.notes, *notes))


def with_h_max(rule: OneStep, is_adaptive: bool) -> OneStep:
    """An adaptive step that uses the study's step size keeps it as one more row of memory, and on a
    grid it is h. So no engine needs to know of it."""
    if rule.memory_start and RUN_STEP in rule.memory_start.free_symbols:
        rule = replace(rule, memory_start=rule.memory_start.substituted({RUN_STEP: STEP}))
    if RUN_STEP not in rule.free_symbols:
        return rule
    if not is_adaptive:
        return replace(rule.substituted({RUN_STEP: STEP}), needs_whole_steps=True)
    rows, start = state_symbols(len(rule.rows) + 1), rule.memory_start or OneStep(rule.rows, (), ())
    rule = rule.substituted(dict(_ties(rule))).substituted({RUN_STEP: rows[-1]})
    return replace(
        rule,
        rows=rows,
        update=(*rule.update, rows[-1]),
        memory_start=replace(start, update=(*start.update, STEP)),
    )


def _ties(rule: OneStep) -> Iterator[tuple[Expr, Expr]]:
    """Rounding must not decide a test such as h <= h_max/3, which a rule may meet exactly."""
    for test in tests_in(rule.expressions):
        if rule.inputs_of(test) - SAME_FOR_ALL_PATHS == {RUN_STEP}:
            yield test, with_slack(test, tie_width(test))
