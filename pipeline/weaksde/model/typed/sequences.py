"""Numbered values of a typed step, such as the stages K[0], K[1], ... of a recurrence.

Each term is an ordinary name, which is spelled with its brackets. No typed name has brackets, so
none can clash with it. The name K[] holds the number of indices that K takes.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from sympy import Integer

from weaksde.formula.tokens import Token
from weaksde.model.typed.scope import Scope
from weaksde.model.typed.trees import Index, Name, Node, walk
from weaksde.model.typed.values import Bound, Mistake, Value, entries, whole_number


def index_count(name: str, names: Bound) -> int:
    """How many indices pick a term of this sequence. It is 0 if the name is no sequence."""
    return int(entries(names[f"{name}[]"])[0]) if f"{name}[]" in names else 0


def begin(name: str, indices: int, names: dict[str, Value]) -> None:
    names[f"{name}[]"] = Integer(indices)


def stem(name: str) -> str:
    """The name of the sequence, if this is one of its terms."""
    return name.partition("[")[0]


class Sequences:
    """It finds the term that some indices name. `value` evaluates any part of a formula, and
    the two collections are the places where an index over the noises stands alone in brackets, and
    where it stands in a formula."""

    def __init__(
        self,
        scope: Scope,
        value: Callable[[Node, Bound], Value],
        noise_indices: Collection[Token],
        noise_formulas: Collection[Token],
    ) -> None:
        self._scope, self._value = scope, value
        self._noise_indices, self._noise_formulas = noise_indices, noise_formulas

    def term(self, name: Token, indices: Sequence[Node], bound: Bound) -> Token:
        """The name of one term, at the place of the sequence's name."""
        numbers = [whole_number(self._value(index, bound)) for index in indices]
        if None in numbers:
            raise Mistake(
                f"an index of the sequence {name.text} must be a constant whole number, such as "
                "the index of a loop."
            )
        return replace(name, text=f"{name.text}[{', '.join(map(str, numbers))}]")

    def resolved(self, node: Index, bound: Bound) -> Node | None:
        """The formula with its term as a name, or None if it does not index a sequence. Any further
        indices pick a part of that term."""
        if not isinstance(node.base, Name):
            return None
        name = node.base.token.text
        is_local = name in bound or name in self._scope.of_function or index_count(name, bound)
        names = bound if is_local else self._scope.own
        if not (count := index_count(name, names)):
            return None
        if len(node.indices) < count:
            raise Mistake(f"a term of {name} has {count} indices. Give them all.")
        term = self.term(node.base.token, node.indices[:count], bound)
        for place, index in enumerate(node.indices[:count]):
            for token in (part.token for part in walk(index)):
                if token in self._noise_formulas or (
                    token == index.token and token in self._noise_indices
                ):
                    self._check_noises(name, place, token, names)
        if term.text not in names:
            terms = _terms(name, names)
            known = ", ".join(terms if len(terms) < 5 else [terms[0], "...", terms[-1]]) or "none"
            raise Mistake(
                f"{term.text} has no value yet. The terms so far are {known}. Assign it on an "
                "earlier line, or if it is an unknown, begin the line with solve."
            )
        rest = node.indices[count:]
        return Index(node.token, Name(term), rest) if rest else Name(term)

    def _check_noises(self, name: str, place: int, token: Token, names: Bound) -> None:
        """Refuse sum(K[j] for j) where a sum over the stages must be meant. An index such as j - 1
        may shift the numbers, but there must still be a term for each noise and no more."""
        index, noises = token.text, len(self._scope.brownian)
        numbers = {int(term[len(name) + 1 : -1].split(",")[place]) for term in _terms(name, names)}
        is_alone = token in self._noise_indices
        if len(numbers) != noises or (is_alone and numbers != set(range(1, noises + 1))):
            raise Mistake(
                f"{index} runs over the {noises} noise(s), but the terms of {name} have other "
                f"numbers. Give its values, as in sum(... for {index} = 1, ..., n), or in a loop."
            )


def _terms(name: str, names: Bound) -> list[str]:
    return [each for each in names if stem(each) == name and not each.endswith("[]")]
