"""Text in a step that could be read in two ways."""

from collections.abc import Callable, Collection, Iterator, Sequence

from sympy import Add

from weaksde.formula.function_table import function_named
from weaksde.formula.tokens import FormulaError, Token
from weaksde.model.typed.matrices import is_diagonal, is_square
from weaksde.model.typed.scope import Scope
from weaksde.model.typed.trees import (
    Apply,
    Call,
    Function,
    Index,
    Name,
    Node,
    Sum,
    formulas_of,
    lines_in,
    nodes_in,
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


def check_indices(
    formulas: Sequence[Node], indices: Collection[str], scope: Scope, error: Error
) -> tuple[set[Token], set[Token]]:
    """Refuse an index over the noises that could be one of the job's names, or one of the step's in
    the values of a sum. Return the places where one stands alone in brackets, and the others.
    `indices` are those on the left of the line."""
    in_brackets, in_formulas = set(), set()
    spans = (n.span for f in formulas for n in walk(f) if isinstance(n, Sum) and n.span)
    in_spans = {part.token for span in spans for node in span.shown for part in walk(node)}
    for token, is_index, is_bracketed in (use for f in formulas for use in _uses(f, indices)):
        if is_index and is_bracketed:
            in_brackets.add(token)
        elif is_index:
            meaning = scope.meaning(token.text)
            if token in in_spans and token.text in scope.own:
                meaning = scope.fixed.get(token.text, "a name of the step")
            if meaning:
                raise error(
                    f"{token.text} is ambiguous. It is an index here, and {meaning}. Rename the "
                    "index.",
                    token.position,
                )
            in_formulas.add(token)
    return in_brackets, in_formulas


def check_function(function: Function, scope: Scope, error: Error) -> None:
    """Refuse a function in which one of its own names could be taken for the step's."""
    arguments = {token.text for token in function.parameters}
    own = arguments | function.assigned
    like_state = sorted(filter(scope.is_state, own))
    formulas = (formula for line in lines_in([function]) for formula in formulas_of(line))
    for token, is_index, _ in (use for formula in formulas for use in _uses(formula, ())):
        for name in like_state if not is_index and token.text not in own else ():
            if scope.places_in(token.text) & scope.places_in(name):
                kind = "argument" if name in arguments else "function's own"
                raise error(
                    f"{token.text} is ambiguous. It uses the state, and not the {kind} {name}. "
                    f"If you mean that, rename {name}. If not, write this in terms of "
                    f"{name}. A definition can be taken at a point, as in force([q, p]).",
                    token.position,
                )
    read = {node.token.text for node in nodes_in([function]) if isinstance(node, Name)}
    for name in sorted(function.assigned - read):
        if scope.is_state(name) or name in scope.carried:
            raise error(
                f"{function.name.text} assigns {name} and never uses it, but a function cannot "
                f"change the step's {name}. Return the value, and assign it after the call.",
                function.name.position,
            )


def _uses(node: Node, indices: Collection[str]) -> Iterator[tuple[Token, bool, bool]]:
    """Each name, whether it is an index over the noises, and whether it stands alone in [ ]."""
    if isinstance(node, Name):
        yield node.token, node.token.text in indices, False
    if isinstance(node, Sum):
        own = {index.text for index in node.indices}
        indices = {*indices} - own if node.span else {*indices, *own}
    for place, part in enumerate(parts_of(node)):
        if isinstance(node, Index) and place > 0 and isinstance(part, Name):
            yield part.token, part.token.text in indices, True
        else:
            yield from _uses(part, indices)
