"""Where a line of a typed step puts what it assigns."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from sympy import Integer

from weaksde.model.typed import sequences
from weaksde.model.typed.scope import Scope
from weaksde.model.typed.values import Bound, Mistake, Value


class Frame:
    """The names that some lines may assign: the step's, or those of one call of a function.

    Attributes:
        bound: The names that hide the step's. They are the indices of the loops around a line,
            and in a call also the arguments and all that it has assigned.
    """

    def __init__(self, scope: Scope, arguments: Bound | None = None) -> None:
        self._scope, self.is_call = scope, arguments is not None
        self.bound = dict(arguments or {})
        self.arguments = frozenset(self.bound)
        self._indices: set[str] = set()

    @property
    def own(self) -> dict[str, Value]:
        """What the lines have assigned so far, apart from the state."""
        return self.bound if self.is_call else self._scope.own

    def has(self, name: str) -> bool:
        """Whether a line that assigns this name would replace a value of these lines' own."""
        return name in self.own or (not self.is_call and self._scope.is_state(name))

    def get(self, name: str) -> Value:
        return self.bound[name] if name in self.bound else self._scope.get(name)

    def check_assignable(self, name: str) -> None:
        if name in self._indices:
            raise Mistake(f"{name} is the index of this loop, and cannot change. Use another name.")
        if sequences.index_count(name, self.own):
            raise Mistake(f"{name} is a sequence. Assign one of its terms, or use another name.")
        if name not in self.bound:
            self._scope.check_assignable(name)

    def assign(self, name: str, value: Value) -> None:
        self.check_assignable(name)
        if self.is_call:
            self.bound[name] = value
        else:
            self._scope.assign(name, value)

    @contextmanager
    def supposing(self, unknowns: Mapping[str, Value]) -> Iterator[None]:
        """Give the names these values for a while."""
        before = self.bound
        self.bound = {**before, **unknowns} if self.is_call else before
        try:
            with self._scope.supposing({} if self.is_call else unknowns):
                yield
        finally:
            self.bound = before

    @contextmanager
    def counting(self, index: str, number: int) -> Iterator[None]:
        """Give the index of a loop its value for one round."""
        self.bound[index] = Integer(number)
        self._indices.add(index)
        try:
            yield
        finally:
            del self.bound[index]
            self._indices.remove(index)
