"""The lines of a typed step as trees. What their names mean is decided later, on an SDE."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

from sympy import Expr

from weaksde.formula.tokens import Token


@dataclass(frozen=True)
class Name:
    token: Token


@dataclass(frozen=True)
class Apply:
    """A function of numbers, which acts on each component."""

    token: Token
    function: Callable[..., Expr]
    arguments: tuple["Node", ...]


@dataclass(frozen=True)
class Product:
    token: Token
    operators: tuple[Token, ...]
    factors: tuple["Node", ...]  # one that follows a / is already inverted


@dataclass(frozen=True)
class Call:
    """name(arguments). The name is [ for a vector, and | for an absolute value."""

    token: Token
    arguments: tuple["Node", ...]
    others: "Node | None" = None  # the point of the other sites, as in f(Z, others = Y)


@dataclass(frozen=True)
class Index:
    token: Token
    base: "Node"
    indices: tuple["Node", ...]


@dataclass(frozen=True)
class Span:
    """The whole numbers that an index runs over, as in j = 1, ..., n or j = n, n - 1, ..., 1."""

    index: Token
    shown: tuple["Node", ...]  # the first, perhaps the second, and the last


@dataclass(frozen=True)
class Sum:
    """sum(term for s, r if condition), which is over the noises unless it has a span. With the
    name of a reduction such as `mean`, it is over pairs of sites."""

    token: Token
    term: "Node"
    indices: tuple[Token, ...]
    condition: "Node | None"
    span: Span | None = None


Node: TypeAlias = Name | Apply | Product | Call | Index | Sum


def parts_of(node: Node) -> tuple[Node, ...]:
    match node:
        case Apply(_, _, parts) | Product(_, _, parts):
            return parts
        case Call(_, parts, others):
            return (*parts, others) if others else parts
        case Index(_, base, indices):
            return base, *indices
        case Sum(_, term, _, condition, span):
            return *(span.shown if span else ()), term, *([condition] if condition else ())
    return ()


def walk(node: Node) -> Iterator[Node]:
    """The node, and all that stands inside it."""
    yield node
    for part in parts_of(node):
        yield from walk(part)


@dataclass(frozen=True)
class Assignment:
    """name = formula, name[indices] = formula, or [name, name] = formula."""

    targets: tuple[Token, ...]
    indices: tuple[Node, ...]
    formula: Node
    is_implicit: bool


@dataclass(frozen=True)
class Loop:
    """Lines that run once for each value of an index."""

    span: Span
    body: tuple["Statement", ...]


@dataclass(frozen=True)
class Function:
    """A local function. The lines of its body run first, and then `formula` gives its value."""

    name: Token
    parameters: tuple[Token, ...]
    formula: Node
    body: tuple["Statement", ...] = ()
    is_block: bool = False  # whether it is typed between `function` and `end`

    @cached_property
    def assigned(self) -> frozenset[str]:
        """The names that its lines assign. They belong to one call of the function."""
        lines = (line for line in lines_in(self.body) if isinstance(line, Assignment))
        return frozenset(target.text for line in lines for target in line.targets)


Statement: TypeAlias = Assignment | Loop | Function


def lines_in(statements: Iterable[Statement]) -> Iterator[Statement]:
    """The statements and all those inside them, in the order of the text."""
    for statement in statements:
        yield statement
        if not isinstance(statement, Assignment):
            yield from lines_in(statement.body)


def formulas_of(line: Statement) -> tuple[Node, ...]:
    """The formulas of one statement, without those of its body."""
    if isinstance(line, Loop):
        return line.span.shown
    if isinstance(line, Function):
        return (line.formula,)
    return *(index for index in line.indices if not isinstance(index, Name)), line.formula


def names_of(line: Statement) -> tuple[Token, ...]:
    """The names to which one statement gives a meaning."""
    if isinstance(line, Assignment):
        return line.targets
    return (line.span.index if isinstance(line, Loop) else line.name,)


def nodes_in(statements: Iterable[Statement]) -> Iterator[Node]:
    """Every part of every formula in the statements, and in their bodies."""
    for line in lines_in(statements):
        for formula in formulas_of(line):
            yield from walk(formula)
