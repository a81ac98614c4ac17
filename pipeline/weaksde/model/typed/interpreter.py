"""Run the lines of a typed step in order, on symbols."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile

from sympy import S

from weaksde.formula.sites import INDEX_NAMES
from weaksde.formula.tokens import FormulaError
from weaksde.model.step import StepBuilder
from weaksde.model.symbols import STEP
from weaksde.model.typed import sequences, values
from weaksde.model.typed.ambiguities import check_function, check_indices
from weaksde.model.typed.equations import Equations
from weaksde.model.typed.evaluation import Evaluation
from weaksde.model.typed.frames import Frame
from weaksde.model.typed.scope import Scope
from weaksde.model.typed.syntax import Source
from weaksde.model.typed.trees import (
    Assignment,
    Function,
    Loop,
    Name,
    Node,
    Statement,
    formulas_of,
    names_of,
    parts_of,
    walk,
)
from weaksde.model.typed.values import Bound, Matrix, Mistake, Value, entries, fitted


class Interpreter:
    """It changes a scope as the lines of a step say. In a trial, it skips those of the step's own
    lines that fail, also inside loops."""

    def __init__(
        self, source: Source, scope: Scope, builder: StepBuilder, is_trial: bool = False
    ) -> None:
        self._scope, self._builder, self._noises = scope, builder, len(builder.sde.columns)
        self._source, self._is_trial = source, is_trial
        self._evaluation = Evaluation(source, scope, builder)
        self._equations = Equations(self._evaluation, scope, builder)

    def run(self, statement: Statement) -> None:
        self._run([statement], Frame(self._scope))

    def _run(self, statements: Iterable[Statement], frame: Frame) -> None:
        skipped = [FormulaError] if self._is_trial and not frame.is_call else []
        for statement in statements:
            names = names_of(statement)
            self._builder.comment = f"from line {self._source.line_of(names[0].position)}"
            self._scope.targets = [name.text for name in names]
            with suppress(*skipped), self._evaluation.at(names[0]):
                if isinstance(statement, Assignment):
                    self._assignment(statement, frame)
                elif isinstance(statement, Loop):
                    self._loop(statement, frame)
                else:
                    self._define(statement)

    def _check_indices(self, statement: Statement, on_left: Iterable[Node] = ()) -> None:
        indices = {index.token.text for index in on_left}
        scope, evaluation = self._scope, self._evaluation
        alone, others = check_indices(formulas_of(statement), indices, scope, self._source.error)
        evaluation.noise_indices |= alone
        evaluation.noise_formulas |= others
        for token in sorted(others, key=lambda token: token.position):
            if meaning := scope.fixed.get(name := token.text):
                evaluation.warn(
                    token, f"{name} is an index here, which hides {meaning}. Rename the index."
                )

    def _loop(self, loop: Loop, frame: Frame) -> None:
        self._check_indices(loop)
        with self._evaluation.loops.running(loop.span, frame.bound) as numbers:
            for number in numbers:
                with frame.counting(loop.span.index.text, number):
                    self._run(loop.body, frame)

    def _define(self, function: Function) -> None:
        def run_body(arguments: Bound) -> Bound:
            caller = self._builder.comment, self._scope.targets
            try:
                self._run(function.body, frame := Frame(self._scope, arguments))
            finally:
                self._builder.comment, self._scope.targets = caller
            return frame.bound

        self._check_indices(function)
        check_function(function, self._scope, self._source.error)
        self._evaluation.define(function, run_body)

    def _assignment(self, line: Assignment, frame: Frame) -> None:
        if count := self._indices_of_term(line, frame):
            term = self._evaluation.sequences.term(
                line.targets[0], line.indices[:count], frame.bound
            )
            line = replace(line, targets=(term,), indices=line.indices[count:])
        is_over_noises = all(_is_new_name(index, frame) for index in line.indices)
        self._check_indices(line, line.indices if is_over_noises else ())
        if line.indices and (line.is_implicit or (count and not is_over_noises)):
            name = line.targets[0].text
            verb = "solve for" if line.is_implicit else "assign"
            raise Mistake(f"this is only a part of {name}. Remove an index, and {verb} all of it.")
        if line.is_implicit:
            self._assign(line, self._equations.solution(line, frame), frame)
        elif not line.indices:
            shares = self._evaluation.shares(line.formula, len(line.targets), frame.bound)
            self._assign(line, shares, frame)
        elif is_over_noises:
            self._assign(line, [self._for_each_noise(line, frame)], frame)
        else:
            self._assign_component(line, frame)

    def _indices_of_term(self, line: Assignment, frame: Frame) -> int:
        """How many of the indices on the left name a term of a sequence. A name that has no value
        yet becomes a sequence if its first index has one."""
        name = line.targets[0].text
        if line.indices and (count := sequences.index_count(name, frame.own)):
            if len(line.indices) < count:
                raise Mistake(f"a term of {name} has {count} indices. Give them all.")
            return count
        fixed = list(takewhile(lambda index: not _is_new_name(index, frame), line.indices))
        if frame.has(name):
            return 0
        if not fixed:
            if not all(_is_new_name(index, frame) for index in line.indices):
                first = line.indices[0].token.text
                raise Mistake(
                    _on_value_as_index(first)
                    if first in self._scope.own or self._is_count(first)
                    else f"{first} is a new index, which runs over the noises. Put it last, as in "
                    f"{name}[j, {first}] = ..."
                )
            return 0
        # A built-in number such as T is a vector of one, so T[1] is its component.
        is_built_in = not frame.is_call and self._scope.find(name) is not None
        if is_built_in and _is_number(fixed[0]) and self._evaluation.value(fixed[0], {}) == 1:
            return 0
        is_vector = isinstance(self._scope.own.get(name), tuple)
        is_component = is_vector and self._evaluation.value(fixed[0], frame.bound) != 0
        if is_component or self._scope.is_state(name) or name in self._scope.carried:
            raise Mistake(
                f"a function cannot change the step's {name}. Make it an argument, or for a "
                "sequence, use another name."
            )
        frame.check_assignable(name)
        sequences.begin(name, len(fixed), frame.own)
        return len(fixed)

    def _is_count(self, name: str) -> bool:
        """Whether the job gives this name a whole number, so that it could be meant as an index."""
        scope = self._scope
        return bool(scope.meaning(name)) and values.whole_number(scope.get(name)) is not None

    def _check_not_a_value(self, line: Assignment, index: str, frame: Frame) -> None:
        """Refuse b[n] = 7, or warn of it, if the value of n could be meant and not each noise."""
        name = line.targets[0].text
        if index in self._scope.own:
            raise Mistake(_on_value_as_index(index))
        if not self._is_count(index):
            return
        is_used = any(node.token.text == index for node in walk(line.formula))
        size = len(entries(frame.get(name))) if frame.has(name) else 0
        if name != sequences.stem(name) or (not is_used and size not in (0, 1, self._noises)):
            raise Mistake(_on_value_as_index(index))
        if size or not is_used:
            self._evaluation.warn(line.targets[0], _on_value_as_index(index))

    def _assign(self, line: Assignment, shares: list[Value], frame: Frame) -> None:
        for target, share in zip(line.targets, shares, strict=True):
            with self._evaluation.at(target):
                frame.assign(target.text, self._evaluation.kept(target.text, share))

    def _for_each_noise(self, line: Assignment, frame: Frame) -> Value:
        name, indices, m = line.targets[0].text, [i.token for i in line.indices], self._noises
        if self._builder.sde.sites and indices[0].text == INDEX_NAMES[0]:
            raise Mistake(
                f"a step describes one site, so write {name} = ... with no index. For a stage for "
                "each noise, use another index than i."
            )
        if len(indices) > 2:
            raise Mistake(f"{name} can have one or two indices. For more, define a function.")
        if len({index.text for index in indices}) < len(indices):
            raise Mistake(f"{indices[0].text} is listed twice. Rename one.")
        if self._scope.is_state(name):
            raise Mistake(
                "a name in these brackets is a new index, which runs over the noises. To assign "
                f"one component or begin a sequence, give its number, as in {name}[1] = ..."
            )
        for index in indices:
            self._check_not_a_value(line, index.text, frame)
        evaluation = self._evaluation
        each_noise = evaluation.for_noises(indices, frame.bound)
        parts = [evaluation.value(line.formula, bound) for bound in each_noise]
        if len(indices) == 2:
            numbers = [fitted(value, STEP, f"each entry of {name}") for value in parts]
            return values.shaped_like(self._scope.double_integrals, numbers)
        model = max(parts, key=lambda value: (len(entries(value)), len(values.shape(value))))
        if not values.shape(model):
            return tuple(parts)
        # A sum of no terms is the number 0, which stands for a column of zeros.
        column = (S.Zero,) * values.shape(model)[0]
        parts = [column if value == 0 else value for value in parts]
        return Matrix(
            tuple(entries(fitted(parts[r], column, f"{name}[{r + 1}]")) for r in range(m))
        )

    def _assign_component(self, line: Assignment, frame: Frame) -> None:
        name, scope, evaluation = line.targets[0].text, self._scope, self._evaluation
        whole, index = frame.get(name), line.indices[0]
        if self._builder.sde.sites and values.is_number(whole):
            site = index.token.text if _is_number(index) else "1"
            raise Mistake(
                f"a step describes every site alike, so it cannot assign one. Write {name} = "
                f"where(i == {site}, value, {name})."
            )
        if len(line.indices) > 1 or isinstance(whole, Matrix):
            raise Mistake(f"only a vector's components can be assigned. Write {name}[r] = ...")
        components = list(entries(whole))
        advice = (
            f" {name} already has a value, so this is one of its components. For a sequence of "
            "stages, begin with a new name, as in K[0] = Y."
        )
        place = values.place(evaluation.value(index, frame.bound), len(components), advice)
        value = evaluation.value(line.formula, frame.bound)
        if not values.is_number(value):
            described = values.described(value)
            raise Mistake(f"a component must be a number, but this is {described}.{advice}")
        components[place] = self._builder.kept(name, entries(value)[0])
        before = set(scope.assigned)
        frame.assign(name, tuple(components))
        if name == "Y" and not frame.is_call and len(components) == len(scope.state):
            scope.assigned = before | {place}


def _on_value_as_index(name: str) -> str:
    return (
        f"{name} has a value, but a name alone in these brackets is a new index, which runs over "
        f"the noises. For its value, write {name} + 0 there. For each noise, rename the index."
    )


def _is_new_name(index: Node, frame: Frame) -> bool:
    return isinstance(index, Name) and index.token.text not in frame.bound


def _is_number(index: Node) -> bool:
    """Whether it is typed as one number."""
    return index.token.kind == "number" and not parts_of(index)
