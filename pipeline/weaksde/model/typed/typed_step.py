"""A scheme's step as it is typed, and its `OneStep` on an SDE."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from sympy import Expr, sqrt

from weaksde import limits
from weaksde.errors import InputError
from weaksde.limits import Budget
from weaksde.model import symbols
from weaksde.model.increments import OwnNormal, Uniform
from weaksde.model.one_step import OneStep
from weaksde.model.sde import SDE
from weaksde.model.step import StepBuilder, StepTooLarge, too_deep, too_much_work
from weaksde.model.typed import values
from weaksde.model.typed.adaptation import Adaptation, with_h_max
from weaksde.model.typed.evaluation import Evaluation
from weaksde.model.typed.interpreter import Interpreter
from weaksde.model.typed.noise import check_correlation
from weaksde.model.typed.scope import Scope, VisibleNames
from weaksde.model.typed.sites import check_noise_across_sites, note_sums, notes_on_draws
from weaksde.model.typed.syntax import Source
from weaksde.model.typed.values import Value, entries, is_number
from weaksde.model.typed.work import check_work

Names = tuple[tuple[str, Expr], ...]


@dataclass(frozen=True)
class TypedStep:
    source: Source
    job: VisibleNames | None  # a library scheme sees none of the job's names
    settings: Names = ()
    normals: tuple[str, ...] = ()
    uniforms: tuple[str, ...] = ()
    memory: tuple[tuple[str, Source], ...] = ()  # each name, and the formula of its start

    def on(
        self, sde: SDE, system_norms: bool = False, adaptation: Adaptation | None = None
    ) -> OneStep:
        # The text alone does not show how large the vectors and the coefficients are.
        budget = Budget(limits.TYPED_STEP_WORK, too_much_work)
        new_builder = partial(StepBuilder, sde, work=budget, system_norms=system_norms)
        try:
            check_work(self.source.statements, len(sde.columns))
            starts = self._starts(builder := new_builder())
            starts = self._widened(starts, new_builder)
            rule = self._step(starts, new_builder())
        except RecursionError:
            raise too_deep() from None
        rule = self._with_memory(rule, starts, builder) if starts else rule
        rule = with_h_max(rule, is_adaptive=adaptation is not None)
        if adaptation is None:
            return rule
        return adaptation.added_to(rule, sde, self._scope(new_builder(), starts).own)

    def _with_memory(
        self, rule: OneStep, starts: Mapping[str, Value], builder: StepBuilder
    ) -> OneStep:
        sde = builder.sde
        first = builder.tidied(tuple(e for v in starts.values() for e in entries(v)))
        if first.increments():
            raise InputError(
                f"{self.memory[0][1].key.rpartition('.')[0]}: there is no noise before the first "
                "step. Use numbers, Y, h and the parameters."
            )
        rows = iter(rule.rows[len(sde.state) :])
        named = {name: entries(values.shaped_like(start, rows)) for name, start in starts.items()}
        return replace(rule, memory_start=replace(first, rows=sde.state), memory_rows=named)

    def _starts(self, builder: StepBuilder) -> dict[str, Value]:
        scope = self._scope(builder, {})
        return {
            name: Evaluation(source, scope, builder).value(source.formula(), {})
            for name, source in self.memory
        }

    def _widened(
        self, starts: dict[str, Value], new_builder: Callable[[], StepBuilder]
    ) -> dict[str, Value]:
        """A start that is a number takes the shape of what the step assigns. That is found by
        trial runs, which skip the lines that fail with the shapes known so far."""
        while numbers := [name for name, start in starts.items() if is_number(start)]:
            builder = new_builder()
            scope = self._scope(builder, starts)
            scope.carried.clear()
            interpreter = Interpreter(self.source, scope, builder, is_trial=True)
            for statement in self.source.statements:
                interpreter.run(statement)
            found = {name: scope.own[name] for name in numbers}
            starts = starts | {
                name: values.shaped_like(value, entries(starts[name]) * len(entries(value)))
                for name, value in found.items()
            }
            if all(map(is_number, found.values())):
                break
        return starts

    def _step(self, starts: Mapping[str, Value], builder: StepBuilder) -> OneStep:
        sde, scope = builder.sde, self._scope(builder, starts)
        interpreter = Interpreter(self.source, scope, builder)
        for statement in self.source.statements:
            interpreter.run(statement)
        if missing := scope.never_assigned(starts):
            is_untouched = scope.assigned.isdisjoint(range(len(sde.state)))
            names = "Y" if is_untouched and not scope.meaning("Y") else missing[0]
            raise self.source.error(
                f"the step never updates {', '.join(missing[:5])}. Add a line {names} = ...",
                len(self.source.text.rstrip()),
            )
        update = (*scope.state, *(e for name in starts for e in entries(scope.own[name])))
        if len(update) > limits.STEP_ROWS:
            raise StepTooLarge(limits.STEP_ROWS, "numbers in its state and memory")
        check_noise_across_sites(self.source, builder, scope)
        note_sums(self.source, builder)
        rule = builder.tidied(update)
        if sde.sites:
            rule = replace(rule, notes=(*rule.notes, *notes_on_draws(rule, sde.sites)))
        if sde.mixing and len(sde.mixing) > 1 and rule.increments():
            notes = check_correlation(self.source, rule, scope.is_given)
            return replace(rule, notes=(*rule.notes, *notes))
        return rule

    def _scope(self, builder: StepBuilder, memory: Mapping[str, Value]) -> Scope:
        sde, scope = builder.sde, Scope(builder.sde, self.job)
        noises, root = range(len(sde.columns)), sqrt(symbols.STEP)
        for name, value in self.settings:
            scope.own[name], scope.fixed[name] = value, "a setting"
        for k, name in enumerate(self.normals):
            scope.own[name] = tuple(OwnNormal((k, r)).symbol / root for r in noises)
        builder.comment = "uniform variables"
        for k, name in enumerate(self.uniforms):
            uniforms = [Uniform((k, r)) for r in noises]
            scope.own[name] = tuple(u.symbol for u in uniforms)
            for u in uniforms:
                builder.define(u.symbol, symbols.as_uniform(u.given[0].symbol / root))
        scope.fixed |= dict.fromkeys((*self.normals, *self.uniforms), "a random number")
        count = len(sde.state) + sum(len(entries(start)) for start in memory.values())
        rows = iter(symbols.state_symbols(count)[len(sde.state) :])
        for name, start in memory.items():
            scope.own[name] = values.shaped_like(start, rows)
            scope.carried.add(name)
        return scope
