"""Count the work in a typed step from its text, before any of it is done.

Local functions and sums can make a few lines mean any number of operations. The body of a loop
counts once here, since only running the lines tells its count. `loops.py` limits that.
"""

from collections.abc import Hashable, Iterable, Mapping

from weaksde import limits
from weaksde.limits import Budget
from weaksde.model.step import StepTooLarge, too_much_work
from weaksde.model.typed.trees import (
    Apply,
    Assignment,
    Call,
    Function,
    Name,
    Node,
    Statement,
    Sum,
    formulas_of,
    lines_in,
    names_of,
    parts_of,
)

# A label that only equal values share, and the fewest values that must be found to get this one.
_Work = tuple[Hashable, int]


def check_work(statements: Iterable[Statement], noises: int) -> None:
    """Raise `StepTooLarge` if these lines are too much to expand for so many noises."""
    counter, values = _Counter(noises), 0
    for statement in statements:
        if isinstance(statement, Function):
            counter.functions.setdefault(statement.name.text, statement)
        else:
            values += counter.of_statement(statement)
    if values > limits.TYPED_STEP_WORK:
        raise too_much_work()


class _Counter:
    """It counts the different operations, with each call written out and each sum's term once."""

    def __init__(self, noises: int) -> None:
        self.functions: dict[str, Function] = {}
        self._noises, self._line = noises, 0
        self._operations: dict[Hashable, int] = {}
        self._labels: dict[Hashable, Hashable] = {}  # of the names that functions assign
        self._calls: dict[Hashable, _Work] = {}
        self._under_way: set[str] = set()
        self._budget = Budget(limits.TYPED_STEP_WORK, too_much_work)

    def of_statement(self, statement: Statement) -> int:
        values = 0
        for line in lines_in([statement]):
            self._line += 1  # a name may have another value on each line
            values += sum(self._work(formula, {})[1] for formula in formulas_of(line))
        # Inside a loop, a name in the brackets may be the loop's index, and not one of the noises.
        indices = statement.indices[:2] if isinstance(statement, Assignment) else ()
        return values * int(self._noises ** sum(isinstance(index, Name) for index in indices))

    def _work(self, node: Node, bound: Mapping[str, Hashable]) -> _Work:
        self._budget.spend(1)
        text = node.token.text
        if isinstance(node, Name) or not parts_of(node):
            return bound.get(text, (text, self._line)), 1
        labels, counts = zip(*(self._work(part, bound) for part in parts_of(node)), strict=True)
        if isinstance(node, Call) and text in self.functions:
            label, inside = self._call(text, labels)
            return label, 1 + sum(counts) + inside
        if isinstance(node, Sum):  # the last part is its condition, if it has one
            counts = ((1 if node.span else self._noises ** len(node.indices)) * counts[-1],)
        elif isinstance(node, Call) and text.lower() == "where":
            counts = counts[:1]  # the indices may decide it, and then one branch is skipped
        key: Hashable = (
            node.function if isinstance(node, Apply) else (str(type(node)), text),
            labels,
        )
        label = self._operations.setdefault(key, len(self._operations))
        if len(self._operations) > limits.STEP_OPERATIONS:
            raise StepTooLarge
        return label, 1 + sum(counts)

    def _call(self, name: str, arguments: tuple[Hashable, ...]) -> _Work:
        if name in self._under_way:  # that mistake gets its own message
            return name, 0
        if (key := (name, arguments, self._line)) not in self._calls:
            function = self.functions[name]
            bound = dict(zip((p.text for p in function.parameters), arguments, strict=False))
            self._under_way.add(name)
            inside = sum(self._assigning(line, bound) for line in lines_in(function.body))
            label, values = self._work(function.formula, bound)
            self._calls[key] = label, inside + values
            self._under_way.remove(name)
        return self._calls[key]

    def _assigning(self, line: Statement, bound: dict[str, Hashable]) -> int:
        """The work in a line of a function. Its names get their labels in `bound`."""
        labels, counts = zip(*(self._work(each, bound) for each in formulas_of(line)), strict=True)
        for place, name in enumerate(names_of(line)):
            bound[name.text] = self._labels.setdefault((place, labels), object())
        return int(sum(counts))
