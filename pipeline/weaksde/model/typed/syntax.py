"""Split the text of a typed step into its statements."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from weaksde import limits
from weaksde.formula.tokens import MARKS, FormulaError, Token, tokenize
from weaksde.model.typed.parser import KEYWORDS, OTHERS, Parser, Text, assigns
from weaksde.model.typed.trees import Node, Statement

_LINKS = ("+", "-", "*", "/", "^", ",", "=")  # no statement begins or ends with one
_ON_PRIMES = (
    "a prime has no meaning here. For the new state, write Y = ... For f′ and g′, write Df(Y) "
    "and Dg(Y). For the term g g′ (dW^2 - h)/2, write milstein(Y)."
)


class Source(Text):
    """A step or a formula as it is typed. Two are equal if they differ only in spaces and
    comments."""

    def __init__(self, key: str, text: str) -> None:
        super().__init__(key, text)
        self._statements = list(self._split())
        self.words = tuple(token.text for tokens in self._statements for token in tokens)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Source) and self.words == other.words

    def __hash__(self) -> int:
        return hash(self.words)

    @cached_property
    def statements(self) -> list[Statement]:
        parsers = (Parser(self, tokens) for tokens in self._statements)
        return [parser.statement(parsers) for parser in parsers]

    def formula(self) -> Node:
        """The whole text as one formula."""
        if len(self._statements) != 1:
            raise self.error("give one formula.", 0)
        return Parser(self, self._statements[0]).formula()

    def first_position(self, *words: str) -> int:
        tokens = [token for statement in self._statements for token in statement]
        return next((token for token in tokens if token.text in words), tokens[0]).position

    def _split(self) -> Iterator[list[Token]]:
        """A statement ends at a ; or with its line, unless a bracket or an operator leads on."""
        tokens: list[Token] = []
        depth, end = 0, Token("end", "", 0)
        for line in self._lines():
            is_linked = tokens and (tokens[-1].text in _LINKS or line[0].text in _LINKS)
            if tokens and (not (depth > 0 or is_linked) or _begins_statement(tokens, line)):
                yield self._checked([*tokens, end])
                tokens, depth = [], 0
            for token in line[:-1]:
                if token.text != ";":
                    depth += (token.text in "([{") - (token.text in ")]}")
                    tokens.append(token)
                elif tokens:
                    yield self._checked([*tokens, Token("end", "", token.position)])
                    tokens, depth = [], 0
            end = line[-1]
        if tokens:
            yield self._checked([*tokens, end])

    def _lines(self) -> Iterator[list[Token]]:
        start = 0
        for line in self.text.split("\n"):
            code = line.partition("#")[0].rstrip()
            try:
                tokens = list(tokenize(code, MARKS))
            except FormulaError as error:
                is_prime = code[error.position] in "'′’"
                message = _ON_PRIMES if is_prime else error.message
                before = code[: error.position].rpartition(";")[2].lstrip()
                near_miss = not is_prime and self.near_miss(start + error.position - len(before))
                raise near_miss or self.error(message, start + error.position) from None
            if len(tokens) > 1:
                yield [replace(token, position=start + token.position) for token in tokens]
            start += len(line) + 1

    def _checked(self, tokens: list[Token]) -> list[Token]:
        if tokens[-1].position - tokens[0].position > limits.FORMULA_CHARACTERS:
            raise self.error(
                f"a formula may have at most {limits.FORMULA_CHARACTERS:,} characters. Give names "
                "to its parts.",
                tokens[0].position,
            )
        return tokens


def _begins_statement(before: list[Token], line: list[Token]) -> bool:
    """Whether the line cannot continue the one before. So a bracket that was left open does not
    swallow it."""
    last = before[-1]
    is_complete = last.kind in ("name", "number") or last.text in ")]}"
    if line[0].text in ("end", "return") and is_complete and last.text not in KEYWORDS:
        return True
    is_stage_called_others = [token.text for token in line[:2]] == [OTHERS, "="]
    return assigns(line) or (is_stage_called_others and last.text != ",")
