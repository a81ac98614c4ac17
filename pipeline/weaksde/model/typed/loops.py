"""The values of the index of a loop or of a sum with a span, and the limits on their number.

Every round is written out, so the step is the same as if its lines had been typed again and again.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from weaksde import limits
from weaksde.formula.calculus import computed_size
from weaksde.formula.sites import INDEX_NAMES
from weaksde.formula.tokens import Token
from weaksde.model.step import StepBuilder, StepTooLarge
from weaksde.model.typed import sequences
from weaksde.model.typed.scope import Scope
from weaksde.model.typed.trees import Name, Node, Span, walk
from weaksde.model.typed.values import Bound, Mistake, Value, entries, whole_number

_TRIAL_ROUNDS = 32  # after which a loop's pace tells how large it will get


class Loops:
    """It knows the loops that are under way. `value` evaluates any part of a formula."""

    def __init__(
        self, scope: Scope, builder: StepBuilder, value: Callable[[Node, Bound], Value]
    ) -> None:
        self._scope, self._builder, self._value = scope, builder, value
        self._rounds = 1  # the product of their counts
        self._indices: list[str] = []
        self._stages_seen, self._size = 0, 0.0

    def among(self, names: Iterable[Token], bound: Bound) -> str | None:
        """The first of these names that is the index of a loop or a sum around this place."""
        return next((n.text for n in names if n.text in bound and n.text in self._indices), None)

    @contextmanager
    def running(self, span: Span, bound: Bound) -> Iterator[Iterator[int]]:
        """Give the values of the index. A count that is too large is refused before any round."""
        self._check_free(span.index.text, bound)
        numbers, outer = self._numbers(span, bound), self._rounds
        if numbers[limits.LOOP_ROUNDS // outer :]:
            around = ", with those of the loops around it" if outer > 1 else ""
            raise Mistake(
                f"{span.index.text} exceeds the limit of {limits.LOOP_ROUNDS:,} rounds{around}. "
                "Use a smaller count."
            )
        self._rounds *= max(1, len(numbers))
        self._indices.append(span.index.text)
        try:
            yield self._within_limits(numbers)
        finally:
            self._rounds = outer
            self._indices.pop()

    def _within_limits(self, numbers: range) -> Iterator[int]:
        """It stops as soon as the step is too large, or is heading for twice the limit. That margin
        is for rounds that get smaller, as they do around an inner loop that gets shorter."""
        sizes = [self._size_so_far()]
        for done, number in enumerate(numbers, start=1):
            yield number
            sizes.append(size := self._size_so_far())
            pace = (size - sizes[done // 2]) / (done - done // 2) if done >= _TRIAL_ROUNDS else 0
            if max(size, pace * (len(numbers) - done) / 2) > limits.STEP_OPERATIONS:
                raise StepTooLarge

    def _size_so_far(self) -> float:
        """The operations in all the stages that have been written."""
        stages = self._builder.stages[self._stages_seen :]
        self._stages_seen += len(stages)
        formulas = (formula for stage in stages for formula in stage.formulas)
        self._size += computed_size(formulas) / 2  # the rest are operands
        return self._size

    def _check_free(self, index: str, bound: Bound) -> None:
        scope = self._scope
        if index in INDEX_NAMES[: self._builder.sde.axes]:
            raise Mistake(f"{index} is an index of the site. Give this index another name.")
        is_sequence = any(sequences.index_count(index, names) for names in (bound, scope.own))
        if index in bound or is_sequence or scope.find(index) is not None:
            meaning = scope.fixed.get(index) or scope.meaning(index) or "in use here"
            raise Mistake(f"{index} is already {meaning}. Give this index another name.")

    def _numbers(self, span: Span, bound: Bound) -> range:
        index = span.index.text
        first, *second, last = (self._whole(index, node, bound) for node in span.shown)
        stride = second[0] - first if second else 1
        if stride == 0:
            raise Mistake(f"the first two values of {index} are the same. Leave out the second.")
        numbers = range(first, last + (1 if stride > 0 else -1), stride)
        # No round is right for j = 3, ..., s at s = 1, and for j = i + 1, ..., s at i = s. But
        # j = s, ..., 1 and j = s, ..., i are meant to count down.
        may_be_empty = _has_name(span.shown[-1]) and (
            first == last + 1 or not _has_name(span.shown[0])
        )
        if not (numbers or second or may_be_empty):
            raise Mistake(
                f"{index} would count up from {first} to {last}. To count down, give the second "
                f"value too, as in {index} = n, n - 1, ..., 1. If it should have no round here, "
                f"write {index} = k, k + 1, ..., n."
            )
        return numbers

    def _whole(self, index: str, node: Node, bound: Bound) -> int:
        value = self._value(node, bound)
        if (number := whole_number(value)) is not None:
            return number
        if len(entries(value)) == 1 and entries(value)[0].is_Number:
            raise Mistake(
                f"the values of {index} must be whole numbers, but one is "
                f"{float(entries(value)[0]):.17g}. Round it with floor or ceil."
            )
        sites = " For a sum over the sites, write total(...)." if self._builder.sde.sites else ""
        raise Mistake(
            f"the values of {index} must be constant. They may use settings, parameters and the "
            f"indices of outer loops, but not h, the time or the state.{sites}"
        )


def _has_name(node: Node) -> bool:
    return any(isinstance(part, Name) for part in walk(node))
