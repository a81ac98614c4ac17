"""Set a formula from its syntax tree, so that its terms and names stay as the user typed them."""

import operator
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from copy import copy
from dataclasses import replace
from itertools import count, pairwise
from typing import Self

from sympy import Add, Symbol

from weaksde.formula.arithmetic import power
from weaksde.formula.function_table import FUNCTIONS, function_named
from weaksde.formula.functions import Either
from weaksde.formula.grammar import wrong_count
from weaksde.formula.tokens import FormulaError
from weaksde.model.typed.syntax import Source
from weaksde.model.typed.trees import Apply, Call, Index, Name, Node, Product, Span, Sum, walk
from weaksde.report.escaping import greek_command
from weaksde.report.mathematics import layout
from weaksde.report.mathematics.layout import (
    BREAK,
    THIN,
    Binding,
    Math,
    applied,
    bound,
    fenced,
    infix,
    joined,
    letter,
    listed,
    mark,
    number,
    prose,
    row,
    scripted,
    word,
)

_GREEK = {
    command[1:]: character
    for character in map(chr, range(0x391, 0x3CA))
    if (command := greek_command(character))
}
_RELATIONS = {"<": "<", "<=": "≤", ">": ">", ">=": "≥", "==": "=", "!=": "≠"}
_FENCES = {"abs": "||", "norm": "‖‖", "floor": "⌊⌋", "ceil": "⌈⌉"}
_PRINTED_AS = {"sign": "sgn", "asinh": "arsinh", "acosh": "arcosh", "atanh": "artanh"} | {
    f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan")
}
_SHORT = 7.0  # ems, for an exponent of e, or a bracket that stands over a number


class CannotSet(Exception):
    """The formula has a part with no known layout, so it must be shown as typed."""


def tree_of(value: object) -> Node:
    """The syntax tree of a number or a formula in a job."""
    if isinstance(value, float) and float(f"{value:g}") == value:
        value = f"{value:g}"  # 1e+12, and not all its zeros
    try:
        return Source("", " ".join(str(value).split())).formula()
    except FormulaError:
        raise CannotSet from None


def _letters(name: str) -> tuple[str, ...]:
    """The stem of a name and its subscripts: sigma1 has σ and 1, and log_s has only a stem."""
    match = re.fullmatch(r"([^\W\d_]+)([0-9]*)((?:_[^\W_]+)*)", name)
    if not match or not _is_letter(stem := _GREEK.get(match[1], match[1])):
        return (name,)
    return stem, *(_GREEK.get(p, p) for p in (match[2], *match[3].split("_")) if p)


def _is_letter(text: str) -> bool:
    return len(text) == 1 and bool((text.isascii() and text.isalpha()) or greek_command(text))


def _plain(text: str) -> Math:
    if text.isascii() and text.isdigit():
        return number(text)
    return letter(text) if _is_letter(text) else word(text)


def subscripted(base: Math, indices: Sequence[Math]) -> Math:
    return scripted(base, joined(mark(","), indices)) if indices else base


class Formulas:
    """Sets formulas that stand together, so that two of their names never look the same.

    Args:
        own: The names that the job gives a meaning. They hide constants such as e.
        others: Any other names that appear.
        indexed: The names that get subscripts. Beside v[1], the name v1 stays as it is typed.
    """

    def __init__(
        self, own: Set[str], others: Iterable[str] = (), indexed: Iterable[str] = ()
    ) -> None:
        self.own, self._names = own, {*own, *others}
        looks = Counter(map(_letters, self._names))
        stems = {_letters(name) for name in indexed}
        self._kept_as_typed = {
            name
            for name in self._names
            if (looks[parts := _letters(name)] > 1 and parts != (name,))
            or any(parts[:length] in stems for length in range(1, len(parts)))
        }
        self._symbols: Mapping[str, Math] = {}
        self._is_in_script = False

    def where(self, symbols: Mapping[str, Math]) -> Self:
        """A copy in which these names are set in these ways."""
        changed = copy(self)
        changed._symbols = {**self._symbols, **symbols}
        return changed

    def free_letters(self, preferred: str, number: int = 1) -> list[str]:
        """Letters for indices of our own, which no name here looks like."""
        taken = {part for name in self._names for part in _letters(name)}
        names = (f"{c}{k or ''}" for k in count() for c in preferred)
        free = (name for name in names if name not in taken and name not in self._names)
        return [next(free) for _ in range(number)]

    def text(self, value: object) -> Math:
        """A number or a formula of the job, or its text as typed if it cannot be set."""
        try:
            return self.value(tree_of(value))
        except (CannotSet, RecursionError):
            return row(layout.as_typed(str(value)), binding=Binding.SUM)

    def name(self, text: str, indices: Sequence[Math] = ()) -> Math:
        if text in self._symbols:
            return subscripted(self._symbols[text], indices)
        if text == "e" and text not in self.own:
            return subscripted(word("e"), indices)
        return self.symbol(text, indices)

    def symbol(self, text: str, indices: Sequence[Math] = ()) -> Math:
        """A name as it looks, whatever it means here."""
        if text in self._kept_as_typed:
            return subscripted(layout.as_typed(text), indices)
        stem, *subscripts = map(_plain, _letters(text))
        return subscripted(stem, [*subscripts, *indices])

    def value(self, node: Node) -> Math:
        is_negative, node = without_sign(node)
        if is_negative:
            return row(mark("−"), bound(self.value(node), Binding.OPEN), binding=Binding.NEGATION)
        if _is_condition(node):
            return row(layout.INDICATOR, fenced(self.condition(node), "{", "}"))
        match node:
            case Name(token):
                return self.name(token.text)
            case Apply(token, _, ()):
                return _number(token.text)
            case Apply(_, function, terms) if function is Add:
                return signed_sum([(s, self.value(t)) for s, t in map(without_sign, terms)])
            case Apply(_, function, (base, exponent)) if function is power:
                return self._power(base, exponent)
            case Apply(token, _, (radicand,)) if token.text == "√":
                return layout.root(self.value(radicand))
            case Product():
                return self._product(node)
            case Call(token, arguments):
                return self.call(token.text, arguments)
            case Index(_, base, indices):
                return self.part(base, [self.in_script(index) for index in indices])
            case Sum(_, term, indices, condition, span):
                inner = self.where({i.text: self.symbol(i.text) for i in indices})
                below = joined(mark(","), [inner.name(index.text) for index in indices])
                above = None
                if span and (condition or span.shown[2:]):
                    below = self.span(span)
                elif span:
                    first, above = map(self.in_script, span.shown)
                    below = row(below, infix("="), first)
                if condition:
                    below = row(below, infix(":"), inner.condition(condition))
                return over(layout.large("∑", below, above), inner.value(term))
        raise CannotSet

    def span(self, span: Span) -> Math:
        """The values of an index, as in j = 1, …, n."""
        *first, last = map(self.in_script, span.shown)
        return row(self.symbol(span.index.text), infix("="), listed([*first, mark("…"), last]))

    def condition(self, node: Node) -> Math:
        """A formula as a test. Any number but 0 counts as true."""
        if not (isinstance(node, Apply) and _is_condition(node)):
            return row(self.value(node), infix("≠"), number("0"))
        parts = node.arguments
        if node.token.text == "not" and len(parts) == 1:
            return row(prose("not "), fenced(self.condition(parts[0])))
        if sign := _relation(node):
            left, right = (self._beside_sign(part) for part in parts)
            return row(left, infix(sign), right)
        whole = self._clause(parts[0])
        is_either = isinstance(node.function(Symbol("a"), Symbol("b")), Either)
        for before, part in pairwise(parts):
            if (sign := _relation(part)) and _is_chained(before, part):  # as in 0 < x < 1
                assert isinstance(part, Apply)
                whole = row(whole, infix(sign), self._beside_sign(part.arguments[1]))
            else:
                whole = row(whole, prose(" or " if is_either else " and "), self._clause(part))
        return whole

    def part(self, base: Node, indices: Sequence[Math]) -> Math:
        """A component, a column or an entry."""
        if isinstance(base, Name):
            return self.name(base.token.text, indices)
        return subscripted(bound(self.value(base), Binding.ATOM), indices)

    def call(self, name: str, nodes: Sequence[Node]) -> Math:
        function = "abs" if name == "|" else function_named(name)
        if function and wrong_count(function, *FUNCTIONS[function][1:], len(nodes)):
            raise CannotSet  # in a line that no step ever runs
        if function == "where":
            return layout.cases(self._cases(nodes))
        if function == "pow":
            return self._power(*nodes)
        if function == "exp":
            return self._exponential(nodes[0])
        if function == "expm1":
            return signed_sum([(False, self._exponential(nodes[0])), (True, number("1"))])
        values = [self.value(node) for node in nodes]
        match function:
            case "sqrt" | "cbrt":
                return layout.root(values[0], "3" if function == "cbrt" else "")
            case "log2" | "log10":
                return applied(scripted(word("log"), number(function[3:])), *values)
            case "log1p":
                inner = bound(values[0], Binding.OPEN)
                return applied(word("log"), row(number("1"), infix("+"), inner))
            case str() if function in _FENCES:
                inner = fenced(listed(values)) if len(values) > 1 else values[0]
                return fenced(inner, *_FENCES[function])
        return applied(word(_PRINTED_AS.get(function or "", function or name)), *values)

    def is_function(self, name: str) -> bool:
        """Whether the name before a bracket could be read as a function."""
        return False

    def is_number(self, node: Node) -> bool:
        """Whether it is surely no vector, so that it may divide any one factor of a product."""
        return True

    def in_script(self, node: Node) -> Math:
        """A subscript or a superscript, in which quotients have a slash."""
        inner = copy(self)
        inner._is_in_script = True
        return inner.value(node)

    def _power(self, base: Node, exponent: Node) -> Math:
        return scripted(bound(self.value(base), Binding.ATOM), above=self.in_script(exponent))

    def _exponential(self, node: Node) -> Math:
        exponent = None if self._is_in_script else self.in_script(node)
        if not exponent or exponent.width > _SHORT or exponent.is_tall:
            return applied(word("exp"), self.value(node))
        return scripted(word("e"), above=exponent)

    def _beside_sign(self, node: Node) -> Math:
        return bound(self.value(node), Binding.ATOM if _is_choice(node) else Binding.SUM)

    def _clause(self, node: Node) -> Math:
        is_joined = isinstance(node, Apply) and _is_condition(node) and len(node.arguments) > 1
        test = self.condition(node)
        return fenced(test) if is_joined and not _relation(node) else test

    def _cases(self, nodes: Sequence[Node]) -> list[list[Math]]:
        test, then, otherwise = nodes
        first = [self.value(then), row(prose("if "), self.condition(test))]
        return [first, [self.value(otherwise), prose("otherwise")]]

    def _product(self, node: Product) -> Math:
        """The operators act from left to right, which matters for matrices."""
        factors: list[tuple[Node, Math]] = [(node.factors[0], self.value(node.factors[0]))]
        for sign, factor in zip(node.operators, node.factors[1:], strict=True):
            if sign.text == "*":
                factors.append((factor, self.value(factor)))
                continue
            assert isinstance(factor, Apply)  # the inverse
            divisor, first = factor.arguments[0], 0
            if self.is_number(divisor):
                first = _first_over(factors, _is_simple(divisor))
            top, bottom = self._side_by_side(factors[first:]), self.value(divisor)
            is_long = top.width > 2 * _SHORT and _is_simple(divisor)
            if self._is_in_script or is_long or max(top.width, bottom.width) > layout.LINE - 4:
                parts = bound(top, Binding.PRODUCT), mark("/"), bound(bottom, Binding.POWER)
                factors[first:] = [(node, row(*parts, binding=Binding.OPEN))]
            else:
                factors[first:] = [(node, layout.fraction(top, bottom))]
        return self._side_by_side(factors)

    def _side_by_side(self, factors: Sequence[tuple[Node, Math]]) -> Math:
        if len(factors) == 1:
            return factors[0][1]
        parts: list[Math] = []
        binding = Binding.PRODUCT
        for place, (node, piece) in enumerate(factors):
            if piece.binding is Binding.OPEN and place == len(factors) - 1:
                binding = Binding.OPEN
            else:
                piece = bound(piece, Binding.FRACTION)
            if place:
                parts.append(self._between(factors[place - 1][0], parts[-1], node, piece))
            parts.append(piece)
        return row(*parts, binding=binding)

    def _between(self, before: Node, left: Math, node: Node, right: Math) -> Math:
        """What stands between two factors: a dot wherever they could be read as one thing."""
        is_bracket = right.latex.startswith(("(", r"\left(", r"\biggl("))
        could_be_call = isinstance(before, Name) and self.is_function(before.token.text)
        is_mixed_number = _is_literal(before) and right.latex.startswith(r"\frac")
        has_word = _is_word(before, left) or (_is_word(node, right) and not _is_literal(before))
        starts_with_digit = right.latex[0] in "0123456789."
        if starts_with_digit or is_mixed_number or has_word or (is_bracket and could_be_call):
            return infix("·")
        are_letters = all(_is_literal(n) or _is_one_letter(n) for n in (before, node))
        if are_letters or (is_bracket and not right.is_tall):
            return row()
        return row(THIN, BREAK) if min(left.width, right.width) > _SHORT else THIN


def without_sign(node: Node) -> tuple[bool, Node]:
    """Whether the formula is negated, and what is left without its leading minus signs."""
    if isinstance(node, Apply) and node.function is operator.neg:
        is_negative, rest = without_sign(node.arguments[0])
        return not is_negative, rest
    if isinstance(node, Product):
        is_negative, first = without_sign(node.factors[0])
        return is_negative, replace(node, factors=(first, *node.factors[1:]))
    return False, node


def signed_sum(terms: Sequence[tuple[bool, Math]]) -> Math:
    """The sum of terms, each of which says whether it is subtracted."""
    parts: list[Math] = []
    for is_negative, term in terms:
        sign = "−" if is_negative else "+"
        parts += [BREAK, infix(sign)] if parts else [mark(sign)] if is_negative else []
        parts.append(bound(term, Binding.OPEN))
    return row(*parts, binding=Binding.SUM)


def over(operator: Math, term: Math) -> Math:
    """A large operator, such as ∑, and the term that it acts on."""
    return row(operator, bound(term, Binding.OPEN), binding=Binding.OPEN)


def _number(text: str) -> Math:
    text = unicodedata.normalize("NFKC", text).replace("_", "").lstrip("+")
    digits, _, exponent = text.lower().partition("e")
    if text.startswith("-"):  # a superscript, such as that of x⁻¹
        return row(mark("−"), _number(text[1:]), binding=Binding.NEGATION)
    if not exponent:
        return number(digits)
    scale = scripted(number("10"), above=_number(str(int(exponent))))
    return scale if digits == "1" else row(number(digits), infix("×"), scale, binding=Binding.OPEN)


def _first_over(factors: Sequence[tuple[Node, Math]], is_simple_divisor: bool) -> int:
    """Which factor begins the numerator: f(Y)*h/2 is set as f(Y) times h/2."""
    first = len(factors) - 1
    while first and factors[first - 1][1].binding is not Binding.FRACTION:
        if is_simple_divisor and not all(_is_simple(n) for n, _ in factors[first - 1 :]):
            break
        first -= 1
    return first


def _is_simple(node: Node) -> bool:
    """Whether it has no sum in it, and calls nothing but the square root."""
    return not any(
        isinstance(part, Sum)
        or (isinstance(part, Call) and part.token.text != "sqrt")
        or (isinstance(part, Apply) and part.function is Add)
        for part in walk(node)
    )


def _is_literal(node: Node) -> bool:
    return isinstance(node, Apply) and not node.arguments


def _is_one_letter(node: Node) -> bool:
    """Whether it is set as one letter, perhaps with a subscript or a power."""
    if isinstance(node, Apply) and node.function is power:
        node = node.arguments[0]
    return isinstance(node, Name) and _is_letter(_letters(node.token.text)[0])


def _is_word(node: Node, piece: Math) -> bool:
    """Whether it is a name that is set in several letters."""
    return isinstance(node, Name) and bool(re.match(r"\\(math(rm|tt)|mbox){[^}]{2}", piece.latex))


def _is_choice(node: Node) -> bool:
    return isinstance(node, Call) and function_named(node.token.text) == "where"


def _relation(node: Node) -> str | None:
    return _RELATIONS.get(node.token.text) if isinstance(node, Apply) else None


def _is_chained(before: Node, node: Node) -> bool:
    """Whether two comparisons share the very same operand, which was typed once."""
    if not (isinstance(before, Apply) and isinstance(node, Apply) and _relation(before)):
        return False
    return before.arguments[1] is node.arguments[0]


def _is_condition(node: Node) -> bool:
    """Whether it is a comparison, or is made with not, and, or or."""
    if not isinstance(node, Apply) or node.function in (Add, power):
        return False
    return len(node.arguments) > 1 or (node.token.text == "not" and bool(node.arguments))
