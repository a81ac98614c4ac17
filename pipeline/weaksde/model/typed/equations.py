"""A line that begins with `solve`: its unknowns, and where Newton's method starts."""

from contextlib import suppress
from itertools import chain

from sympy import Add, Expr, S, Symbol

from weaksde import limits
from weaksde.formula.arithmetic import substituted
from weaksde.formula.calculus import derivative_size, size
from weaksde.formula.functions import as_written
from weaksde.formula.sites import PARTNER
from weaksde.formula.tokens import FormulaError
from weaksde.model.implicit import ImplicitStage
from weaksde.model.increments import increments_among
from weaksde.model.one_step import Assign
from weaksde.model.sde import Vector
from weaksde.model.step import StepBuilder, StepTooLarge
from weaksde.model.symbols import NEXT_TIME, STEP, TIME
from weaksde.model.typed.evaluation import Evaluation
from weaksde.model.typed.frames import Frame
from weaksde.model.typed.scope import Scope
from weaksde.model.typed.trees import Assignment
from weaksde.model.typed.values import Mistake, Value, entries, fitted, shaped_like


class Equations:
    def __init__(self, evaluation: Evaluation, scope: Scope, builder: StepBuilder) -> None:
        self._evaluation, self._scope, self._builder = evaluation, scope, builder
        self._rests: dict[Symbol, Expr] = {}  # of the names of stages
        self._stages_seen = 0

    def solution(self, statement: Assignment, frame: Frame) -> list[Value]:
        """The value of each of the line's targets."""
        evaluation, scope, builder = self._evaluation, self._scope, self._builder
        names = [target.text for target in statement.targets]
        if builder.unknowns:
            raise Mistake(
                "this function is called by another `solve` line, and one equation cannot hold "
                "another. Solve for both unknowns together, as in solve [a, b] = [..., ...]."
            )
        for name in names:
            frame.check_assignable(name)
        given = {name: frame.get(name) for name in names if frame.has(name)}

        def equation(shape: Value) -> tuple[list[Value], Vector]:
            """New unknowns, in this shape if they have no value yet, and the right sides."""
            models = {name: given.get(name, shape) for name in names}
            unknowns = {
                name: shaped_like(model, [builder.unknown(name) for _ in entries(model)])
                for name, model in models.items()
            }
            builder.unknowns, evaluation.reads_unknown = set(_flat(*unknowns.values())), False
            try:
                with frame.supposing(unknowns):
                    shares = evaluation.shares(statement.formula, len(names), frame.bound)
            finally:
                builder.unknowns = set()
            sides = zip(shares, models.values(), strict=True)
            return list(unknowns.values()), _flat(*(fitted(*s, "the right side") for s in sides))

        found = None
        if len(scope.state) > 1:  # an unknown is a number if the equation allows that
            with suppress(FormulaError, Mistake):
                found = equation(STEP)
        shaped, right = found or equation(scope.state)
        unknowns = _flat(*shaped)
        if not evaluation.reads_unknown:
            raise Mistake(
                f"the right side does not use the unknown {names[0]}. Use it there, as in "
                "solve Z = Y + f(Z)*h, or leave out `solve`."
            )
        if any(PARTNER in side.free_symbols for side in right):
            raise Mistake(
                "this equation would be solved for each pair of sites. Call its function outside "
                "the sum over pairs."
            )
        cancels = any(u in Add.make_args(side) for u, side in zip(unknowns, right, strict=True))
        if cancels and any(scope.is_state(name) or name in frame.arguments for name in names):
            raise Mistake(
                f"{names[0]} is the unknown on both sides, so it cancels. Give the unknown a new "
                "name, as in solve Z = Y + f(Z)*h."
            )
        if not any(side.has(*unknowns) for side in right):  # as for the theta method at 0
            numbers = iter(right)
            return [shaped_like(value, numbers) for value in shaped]

        starts: list[Expr] = []
        sides, is_guessed = iter(right), False
        for name, value in zip(names, shaped, strict=True):
            rests = [self._at_rest(next(sides)) for _ in entries(value)]
            # The root at rest is inside the drift's domain, which the state need not be.
            if name not in frame.own and not any(rest.has(*unknowns) for rest in rests):
                starts, is_guessed = (
                    [*starts, *(builder.kept("start", rest) for rest in rests)],
                    True,
                )
            elif name in given:
                starts += entries(given[name])
            else:
                raise Mistake(
                    f"Newton's method needs a start here. Give {name} a value on the line "
                    f"before, as in {name} = Y."
                )
        residual = tuple(u - side for u, side in zip(unknowns, right, strict=True))
        stage = ImplicitStage(builder.comment, unknowns, tuple(starts), residual)
        if is_guessed and any(self._at_rest(d) != d for d in stage.divisors_at_start):
            raise Mistake(
                "this equation has a pole, and Newton's method could start on the wrong side of "
                "it. Solve for the point at which the pole is, as in "
                "solve Z = Y + f(Z)*h + g(Y)*dW, or use a new unknown, and give it a start on the "
                "right side on the line before."
            )
        pairs = ((row, u) for row in residual for u in row.free_symbols & {*unknowns})
        if sum(derivative_size(as_written(row), u) for row, u in pairs) > limits.DERIVATIVE_SIZE:
            raise StepTooLarge(limits.DERIVATIVE_SIZE, "symbols and operations in its derivatives")
        builder.stages += stage.independent_parts()
        return shaped

    def _at_rest(self, value: Expr) -> Expr:
        """The value with no noise, and with h = 0 in each named part that has a value there."""
        stages = self._builder.stages[self._stages_seen :]
        self._stages_seen += len(stages)
        for name, meaning in (p for s in stages if isinstance(s, Assign) for p in s.values.items()):
            rest = self._resting(meaning)
            is_same = rest == as_written(meaning)
            self._rests[name] = name if is_same else self._builder.kept("rest", rest)
        return self._resting(value)

    def _resting(self, value: Expr) -> Expr:
        self._builder.work.spend(size(value))
        noise = dict.fromkeys(increments_among(value.free_symbols), S.Zero)
        names = {s: self._rests[s] for s in value.free_symbols & self._rests.keys()}
        value = as_written(value)
        with suppress(ArithmeticError):
            value = substituted(value, noise | names)
            value = substituted(value, {STEP: S.Zero, NEXT_TIME: TIME})
        return value


def _flat(*values: Value) -> Vector:
    return tuple(chain.from_iterable(map(entries, values)))
