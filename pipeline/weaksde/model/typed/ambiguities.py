"""Text in a step that could be read in two ways."""

from collections.abc import Callable, Collection, Iterator, Sequence

from sympy import Add

from weaksde.formula.function_table import function_named
from weaksde.formula.tokens import FormulaError, Token
from weaksde.model.typed.matrices import is_diagonal, is_square
from weaksde.model.typed.scope import Scope
from weaksde.model.typed.syntax import (
    Apply,
    Call,
    Function,
    Index,
    Name,
    Node,
    Statement,
    Sum,
    parts_of,
    walk,
)
from weaksde.model.typed.values import Matrix, Value, entries, is_number

Error = Callable[[str, int], FormulaError]

_ON_INVERSES = "division by a matrix acts on each entry. To apply its inverse, use `solve`."
_OF_MATRICES = ("sqrt", "√", "log", "log1p", "sin", "cos", "sinh", "cosh")  # that papers use


def entrywise_slip(node: Apply | Call, operands: Sequence[Value], result: Value) -> str | None:
    """What to say if a paper would mean this operation for the whole matrix, not for each entry."""
    if not (isinstance(result, Matrix) and is_square(result)):
        return None
    if all(is_diagonal(value) for value in (result, *operands) if isinstance(value, Matrix)):
        return None  # then both readings agree
    if any(function_named(part.token.text) == "abs" for part in walk(node)):
        return None  # as in a taming function, which is meant for each entry
    name = (function_named(node.token.text) or "") if isinstance(node, Call) else node.token.text
    if isinstance(node, Apply) and node.function is Add:
        if any(is_number(value) and entries(value)[0] != 0 for value in operands):
            return (
                "a number is added to every entry of a matrix, and not only to its diagonal. For "
                "the identity plus A, applied to v, write v + A*v."
            )
    elif name in ("^", "pow") or (isinstance(node, Apply) and node.token.kind == "superscript"):
        if is_number(operands[0]):
            return "a power acts on each entry of a matrix. For e^A as a matrix, write expm(A)."
        if entries(operands[1])[0].is_negative:
            return _ON_INVERSES
        return "a power of a matrix acts on each entry. For the matrix product, write A*A."
    elif name == "/":
        return _ON_INVERSES
    elif name in ("exp", "expm1"):
        return f"{name} of a matrix acts on each entry. For the matrix exponential, write expm(A)."
    elif name in _OF_MATRICES:
        return f"{name} of a matrix acts on each entry. The only function of a matrix is expm."
    return None


def check_names(statement: Statement, scope: Scope, error: Error) -> set[Token]:
    """It returns the places where an index over the noises stands in brackets."""
    arguments: set[str] = set()
    indices: set[str] = set()
    if isinstance(statement, Function):
        arguments = {token.text for token in statement.parameters}
    else:
        indices = {token.text for token in statement.indices}
    in_brackets = set()
    for token, is_index, is_bracketed in _uses(statement.formula, indices):
        name = token.text
        if is_index and is_bracketed:
            in_brackets.add(token)
        elif is_index and (meaning := scope.meaning(name)):
            raise error(
                f"{name} is ambiguous. It is an index here, and {meaning}. Rename the index.",
                token.position,
            )
        elif not is_index and name not in arguments:
            for argument in sorted(arguments):
                if scope.places_in(name) & scope.places_in(argument) and scope.is_state(argument):
                    raise error(
                        f"{name} is ambiguous. It uses the state, and not the argument {argument}. "
                        f"If you mean that, rename {argument}. If not, write this in terms of "
                        f"{argument}. A definition can be taken at a point, as in force([q, p]).",
                        token.position,
                    )
    return in_brackets


def _uses(node: Node, indices: Collection[str]) -> Iterator[tuple[Token, bool, bool]]:
    """Each name, whether it is an index over the noises, and whether it stands alone in [ ]."""
    if isinstance(node, Name):
        yield node.token, node.token.text in indices, False
    if isinstance(node, Sum):
        indices = {*indices, *(index.text for index in node.indices)}
    for place, part in enumerate(parts_of(node)):
        if isinstance(node, Index) and place > 0 and isinstance(part, Name):
            yield part.token, part.token.text in indices, True
        else:
            yield from _uses(part, indices)
