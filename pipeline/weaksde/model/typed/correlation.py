"""Whether a typed step applies the correlation of the noises exactly once."""

from collections.abc import Callable, Iterator

from weaksde.formula.tokens import Token
from weaksde.model.step import OneStep
from weaksde.model.symbols import is_extra_increment, is_increment, is_uniform
from weaksde.model.typed.syntax import (
    Call,
    Function,
    Index,
    Name,
    Node,
    Source,
    Statement,
    parts_of,
    walk,
)

_INCREMENTS, _INTEGRALS = ("dW", "ΔW"), ("dZ", "ΔZ", "I")


def check_correlation(source: Source, rule: OneStep, is_given: Callable[[str], bool]) -> list[str]:
    """Refuse a step that applies it twice or never. Return notes on noise that may have missed it.

    `is_given` says whether a name has its built-in meaning.
    """
    nodes = [node for statement in source.statements for node in walk(statement.formula)]
    calls = [node for node in nodes if isinstance(node, Call)]
    mixed = [call for call in calls if call.token.text == "correlated"]
    uses_g = any(call.token.text == "g" for call in calls)
    # The double integrals are no factor of g, and nor is one entry of dZ.
    entries = [node.base for node in nodes if isinstance(node, Index)]
    wholes = [
        call
        for call in mixed
        if call.arguments[0].token.text not in (_INTEGRALS if call in entries else ("I",))
    ]
    if uses_g and wholes:
        raise source.error(
            "g already includes the correlation, so this would apply it twice. Write g(Y)*dW, "
            "and take a component of that where you need one.",
            wholes[0].token.position,
        )
    drawn = filter(is_increment, rule.free_symbols)
    if not (uses_g or mixed) and any(not (is_extra_increment(s) or is_uniform(s)) for s in drawn):
        raise source.error(
            "the entries of dW are independent, and the SDE's correlation is part of g, which "
            "this step does not use. Write correlated(dW) for the correlated increments.",
            source.first_position(*_INCREMENTS, *_INTEGRALS),
        )
    # Beside g the independent noises are the right ones, unless the step picks out their entries.
    plain = [
        token
        for statement in _never_mixed(source.statements, mixed)
        for token, numbers in _noises(statement.formula, is_given)
        if set(numbers) != {"1"} and (not uses_g or (numbers and token.text in _INTEGRALS))
    ]
    return [
        f"line {source.line_of(token.position)}: {token.text} belongs to independent noises, "
        f"although the SDE's are correlated. If you mean the SDE's, write correlated({token.text})"
        f"{'[s, r]' if token.text == 'I' else ''}."
        for token in {token.text: token for token in reversed(plain)}.values()
    ]


def _never_mixed(statements: list[Statement], mixed: list[Call]) -> Iterator[Statement]:
    """The lines whose values do not end up in `correlated`."""
    feeding = {node.token.text for call in mixed for node in walk(call)}
    others = []
    for statement in reversed(statements):
        targets = (statement.name,) if isinstance(statement, Function) else statement.targets
        if feeding.isdisjoint(target.text for target in targets):
            others.append(statement)
        else:
            feeding |= {node.token.text for node in walk(statement.formula)}
    return reversed(others)


def _noises(node: Node, is_given: Callable[[str], bool]) -> Iterator[tuple[Token, list[str]]]:
    """Each use of dW, dZ or I outside `correlated`, with its indices if they are numbers."""
    base, indices = (node.base, node.indices) if isinstance(node, Index) else (node, ())
    name = base.token.text
    if isinstance(base, Name) and name in (*_INCREMENTS, *_INTEGRALS):
        if is_given(name) or (name == "I" and len(indices) == 2):
            are_numbers = all(index.token.kind == "number" for index in indices)
            yield base.token, [index.token.text for index in indices if are_numbers]
    elif not (isinstance(node, Call) and node.token.text == "correlated"):
        for part in parts_of(node):
            yield from _noises(part, is_given)
