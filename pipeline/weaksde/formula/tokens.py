"""Split a formula into tokens, reading the characters that come with text pasted from a paper."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from weaksde.errors import InputError

MINUS_SIGNS = "−–—‐‑﹣－"
INVISIBLE = "\u200b\u200c\u200d\u2060\ufeff\u00ad"
MARKS = "[]=;.…"  # only a typed step has them all
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_NAME = rf"[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*"
_SPELLINGS = {
    **dict.fromkeys(MINUS_SIGNS, "-"),
    **dict.fromkeys("·⋅∙×∗", "*"),
    **dict.fromkeys("÷⁄∕", "/"),
    "**": "^",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "∣": "|",
}
_TOKEN = re.compile(
    rf"(?P<space>[\s{INVISIBLE}]+)"
    rf"|(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+{MINUS_SIGNS}]?[0-9]+)?)"
    rf"|(?P<superscript>[{_SUPERSCRIPTS}]+)"
    rf"|(?P<name>{_NAME})"
    rf"|(?P<operator>\*\*|[<>=!]=|[-+*/^<>(){{}},|√{''.join(k for k in _SPELLINGS if k != '**')}])"
    r"|(?P<mark>[\[\]=;…]|\.\.\.)"
)
_ADVICE = {
    "\\": "Write names without LaTeX's backslash, and \\frac{a}{b} as (a)/(b).",
    "[": "Group with round brackets, and refer to each state variable by its name.",
    "=": "Give only the right-hand side of an equation. To compare, write ==.",
    "%": "For a remainder, write mod(x, d). For a percentage, write a decimal such as 0.05.",
    "‖": "Write norm(...).",
    "&": "Join conditions with `and`.",
    ".": (
        "Write function names without a prefix, as in sin(x). Write * instead of .* and ^ instead "
        "of .^"
    ),
}


class FormulaError(InputError):
    """A mistake at one place in a formula."""

    def __init__(self, message: str, text: str, position: int) -> None:
        start = max(0, position - 50)
        excerpt = "".join(c if c.isprintable() else " " for c in text[start : position + 30])
        super().__init__(f"{message}\n    {excerpt}\n    {' ' * (position - start)}^")
        self.message, self.position = message, position


@dataclass(frozen=True)
class Token:
    kind: str  # number, superscript, name, operator, mark or end
    text: str  # in its plain spelling
    position: int


def plain_name(text: str) -> str | None:
    """A name in the one spelling it is known by (x₁ is x1); None if the text is not a name."""
    text = text.strip()
    return unicodedata.normalize("NFKC", text) if re.fullmatch(_NAME, text) else None


def tokenize(text: str, marks: str = "") -> Iterator[Token]:
    """Yield the tokens of a text. A mark is allowed only if it begins with one of `marks`."""
    position = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        is_barred = text[position] not in marks
        if match is None or match.lastgroup is None or (match.lastgroup == "mark" and is_barred):
            advice = _ADVICE.get(text[position], "Use numbers, names, + - * / ^ and brackets.")
            raise FormulaError(f"{text[position]!r} has no meaning here. {advice}", text, position)
        if match.lastgroup != "space":
            plain = unicodedata.normalize("NFKC", _SPELLINGS.get(match[0], match[0]))
            yield Token(match.lastgroup, re.sub(f"[{MINUS_SIGNS}]", "-", plain), position)
        position = match.end()
    yield Token("end", "", len(text))
