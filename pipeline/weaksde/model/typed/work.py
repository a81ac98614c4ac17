"""Count the work in a typed step from its text, before any of it is done.

Local functions and sums can make a few lines mean any number of operations.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from weaksde import limits
from weaksde.model.step import StepTooLarge
from weaksde.model.typed.syntax import (
    Apply,
    Call,
    Function,
    Node,
    Product,
    Statement,
    Sum,
    parts_of,
)


@dataclass(frozen=True)
class _Work:
    operations: int  # with each call written out, but each sum's term taken once
    visits: int  # the fewest values that must be found, in all terms of all sums


def check_work(statements: Iterable[Statement], noises: int) -> None:
    """Raise `StepTooLarge` if these lines are too much to expand for so many noises."""
    functions: dict[str, Node] = {}
    of_function: dict[str, _Work] = {}

    def of_call(name: str) -> _Work:
        if name not in of_function:
            of_function[name] = _Work(0, 0)  # a function that calls itself gets its own error
            of_function[name] = work(functions[name])
        return of_function[name]

    def work(node: Node) -> _Work:
        parts = list(map(work, parts_of(node)))
        name = node.token.text if isinstance(node, Call) else None
        own = int(isinstance(node, Apply | Product | Call) and bool(parts))
        needed = parts
        if name is not None and name in functions:
            own, parts = 0, (needed := [*parts, of_call(name)])
        elif name is not None and name.lower() == "where":
            needed = parts[:1]  # the indices may decide it, and then one branch is skipped
        visits = sum(part.visits for part in needed)
        if isinstance(node, Sum):
            visits = noises ** len(node.indices) * parts[-1].visits  # the condition, if it has one
        return _Work(own + sum(part.operations for part in parts), 1 + visits)

    operations = visits = 0
    for statement in statements:
        if isinstance(statement, Function):
            functions.setdefault(statement.name.text, statement.formula)
            of_function.clear()
            continue
        found, indices = work(statement.formula), statement.indices[:2]
        operations += found.operations
        visits += found.visits * noises ** sum(index.kind == "name" for index in indices)
    if operations > limits.STEP_OPERATIONS or visits > limits.TYPED_STEP_WORK:
        raise StepTooLarge
