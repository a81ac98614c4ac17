"""The noise of a typed step: dZ2, the halves, the discrete increments, and the check that the step
applies the correlation exactly once."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from statistics import NormalDist

from sympy import Expr, S, sqrt

from weaksde.formula.arithmetic import rational
from weaksde.formula.functions import Less, Where
from weaksde.formula.tokens import Token
from weaksde.model.increments import (
    Brownian,
    HalfBridge,
    HalfBrownian,
    Motion,
    Skew,
    increments_among,
)
from weaksde.model.one_step import OneStep
from weaksde.model.symbols import STEP, bridge, brownian, time_integral
from weaksde.model.typed.syntax import Source
from weaksde.model.typed.trees import (
    Call,
    Function,
    Index,
    Name,
    Node,
    Statement,
    formulas_of,
    lines_in,
    names_of,
    nodes_in,
    parts_of,
    walk,
)
from weaksde.model.typed.values import Mistake

SECOND_INTEGRALS = ("dZ2", "ΔZ2")
NO_ENTRY = "dZ2 is the second time integral of all the noises, and entry 2 of dZ is dZ[2]."
_INCREMENTS, _INTEGRALS = ("dW", "ΔW"), ("dZ", "ΔZ", "I", *SECOND_INTEGRALS)
_SIXTH = rational(round(NormalDist().inv_cdf(5 / 6), 15))
_ROOT_3 = rational(3**0.5)


def second_time_integral(r: int) -> Expr:
    """ΔZ2_r = ∫∫ (W_r(s) − W_r(t)) ds du."""
    return STEP**2 * brownian(r) / 6 + STEP * bridge(r) / 2 + Skew((r,)).symbol


def first_half(entry: Expr) -> Expr:
    """An entry of dW or of dZ, over the first half of the step."""
    for increment in increments_among(entry.free_symbols, Brownian).values():
        half = HalfBrownian(increment.indices).symbol
        if entry == increment.symbol:
            return half
        if entry == time_integral(*increment.indices):
            return STEP * half / 4 + HalfBridge(increment.indices).symbol
    raise Mistake(
        "first_half takes only dW or dZ, or an entry of them. Compute with its result, as in "
        "correlated(first_half(dW)) or dW - first_half(dW)."
    )


@lru_cache(maxsize=16)
def note_on_second_integral(source: Source) -> str | None:
    """A step that numbers the entries of its noises, but not those of dZ2, may mean dZ[2]."""
    nodes = list(nodes_in(source.statements))
    entries = [node for node in nodes if isinstance(node, Index)]
    numbered = {e.base.token.text for e in entries if e.indices[0].token.kind == "number"}
    wholes = {n.token for n in nodes if isinstance(n, Name) and n.token.text in SECOND_INTEGRALS}
    wholes -= {node.token for entry in entries for node in walk(entry.base)}
    if not wholes or numbered.isdisjoint((*_INCREMENTS, "dZ", "ΔZ")):
        return None
    return f"line {source.line_of(min(token.position for token in wholes))}: {NO_ENTRY}"


def two_point(normal: Expr) -> Expr:
    increment, deviation = _parts(normal)
    return Where(Less(increment, S.Zero), -deviation, deviation)


def three_point(normal: Expr) -> Expr:
    increment, deviation = _parts(normal)
    edge, far = _SIXTH * sqrt(STEP), _ROOT_3 * deviation
    return Where(Less(edge, increment), far, Where(Less(increment, -edge), -far, S.Zero))


def _parts(normal: Expr) -> tuple[Expr, Expr]:
    """It splits c ΔW into ΔW and c √h."""
    factor, increment = normal.as_independent(*(normal.free_symbols - {STEP}), as_Add=False)
    if not (increment.is_Symbol and increments_among([increment], Motion)):
        raise Mistake(
            "this function needs a normal variable. Give it dW, or one of the scheme's `normals`."
        )
    return increment, factor * sqrt(STEP)


def check_correlation(source: Source, rule: OneStep, is_given: Callable[[str], bool]) -> list[str]:
    """Refuse a step that applies it twice or never. Return notes on noise that may have missed it.

    `is_given` says whether a name has its built-in meaning.
    """
    nodes = list(nodes_in(source.statements))
    calls = [node for node in nodes if isinstance(node, Call)]
    mixed = [call for call in calls if call.token.text == "correlated"]
    is_own_dg = any(isinstance(s, Function) and s.name.text == "Dg" for s in source.statements)
    with_g = ("g", "Dg") if is_given("Dg") and not is_own_dg else ("g",)
    uses_g = any(call.token.text in with_g for call in calls)
    # The double integrals are no factor of g, and nor is one entry of dZ.
    entries = [node.base for node in nodes if isinstance(node, Index)]
    wholes = [
        call
        for call in mixed
        if _unhalved(call.arguments[0]).token.text
        not in (_INTEGRALS if call in entries else ("I",))
    ]
    if uses_g and wholes:
        raise source.error(
            "g already includes the correlation, so this would apply it twice. Write g(Y)*dW, "
            "and take a component of that where you need one.",
            wholes[0].token.position,
        )
    if not (uses_g or mixed) and any(i.is_of_path for i in rule.increments().values()):
        raise source.error(
            "the entries of dW are independent, and the SDE's correlation is part of g, which "
            "this step does not use. Write correlated(dW) for the correlated increments.",
            source.first_position(*_INCREMENTS, *_INTEGRALS),
        )
    # Beside g the independent noises are the right ones, unless the step picks out their entries.
    plain = [
        token
        for statement in _never_mixed(source.statements, mixed)
        for formula in formulas_of(statement)
        for token, numbers in _noises(formula, is_given)
        if set(numbers) != {"1"} and (not uses_g or (numbers and token.text in _INTEGRALS))
    ]
    return [
        f"line {source.line_of(token.position)}: {token.text} belongs to independent noises, "
        f"although the SDE's are correlated. If you mean the SDE's, write correlated({token.text})"
        f"{'[s, r]' if token.text == 'I' else ''}."
        for token in {token.text: token for token in reversed(plain)}.values()
    ]


def _unhalved(node: Node) -> Node:
    """A half is correlated as the whole is."""
    is_half = isinstance(node, Call) and node.token.text == "first_half"
    return parts_of(node)[0] if is_half else node


def _never_mixed(statements: list[Statement], mixed: list[Call]) -> Iterator[Statement]:
    """The lines whose values do not end up in `correlated`."""
    feeding = {node.token.text for call in mixed for node in walk(call)}
    others: list[Statement] = []
    for statement in reversed(statements):
        lines = list(lines_in([statement]))
        # In a loop, a line also feeds those above it. So the search goes on until it finds none.
        while fed := [s for s in lines if any(name.text in feeding for name in names_of(s))]:
            feeding |= {n.token.text for s in fed for f in formulas_of(s) for n in walk(f)}
            lines = [line for line in lines if line not in fed]
        others += reversed(lines)
    return reversed(others)


def _noises(node: Node, is_given: Callable[[str], bool]) -> Iterator[tuple[Token, list[str]]]:
    """Each use of the path outside `correlated`, with its indices if they are numbers."""
    base, indices = (node.base, node.indices) if isinstance(node, Index) else (node, ())
    base = _unhalved(base)
    name = base.token.text
    if isinstance(base, Name) and name in (*_INCREMENTS, *_INTEGRALS):
        if is_given(name) or (name == "I" and len(indices) == 2):
            are_numbers = all(index.token.kind == "number" for index in indices)
            yield base.token, [index.token.text for index in indices if are_numbers]
    elif not (isinstance(node, Call) and node.token.text == "correlated"):
        for part in parts_of(node):
            yield from _noises(part, is_given)
