"""The pieces that set mathematics is made of. Each is written in LaTeX and in MathML at once.

So the page shows what it offers to copy. Browsers do not break MathML into lines, and so a piece
also knows where it may be broken, and about how wide it is.
"""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum, auto

from weaksde.report.escaping import for_latex, greek_command

# Widths are in ems. A line of an article holds 34, and one of a phone about 20.
LINE, _UNBROKEN = 27.0, 13.0
_MOST_LINES = 20  # that stay on one page
_MOST_COLUMNS = 10  # of amsmath's pmatrix
_LETTER, _SCRIPT = 0.58, 0.75
_COMMANDS = {
    "−": "-",
    "·": r"\cdot ",
    "×": r"\times ",
    "∘": r"\circ ",
    "≤": r"\leq ",
    "≥": r"\geq ",
    "≠": r"\neq ",
    "∼": r"\sim ",
    "∈": r"\in ",
    "∝": r"\propto ",
    "…": r"\ldots ",
    "←": r"\leftarrow ",
    "∑": r"\sum",
    "∫": r"\int",
    "‖": r"\Vert ",
    "{": r"\{",
    "}": r"\}",
    "⌊": r"\lfloor ",
    "⌋": r"\rfloor ",
    "⌈": r"\lceil ",
    "⌉": r"\rceil ",
}
_CALLIGRAPHIC = {"G": "𝒢", "L": "ℒ", "N": "𝒩", "T": "𝒯", "U": "𝒰", "W": "𝒲"}


class Binding(IntEnum):
    """How tightly a piece holds together, from loosest to tightest. It decides on brackets."""

    SUM = auto()
    NEGATION = auto()
    OPEN = auto()  # it would take in a factor that follows, as ∑ a and a/b would
    PRODUCT = auto()
    FRACTION = auto()
    POWER = auto()
    ATOM = auto()


@dataclass(frozen=True)
class Chunk:
    """A stretch that stays on one line."""

    latex: str
    mathml: str
    width: float
    depth: int = 0  # the number of brackets that are open where it begins

    def __add__(self, other: "Chunk") -> "Chunk":
        latex, mathml = self.latex + other.latex, self.mathml + other.mathml
        return Chunk(latex, mathml, self.width + other.width, self.depth)


_NOTHING = Chunk("", "", 0)


@dataclass(frozen=True)
class Math:
    """A formula or a part of one. A line may break between its chunks."""

    chunks: tuple[Chunk, ...]
    binding: Binding = Binding.ATOM
    is_tall: bool = False
    stem_and_subscript: tuple["Math", "Math"] | None = None  # if it is nothing more than these

    @property
    def whole(self) -> Chunk:
        joined = sum(self.chunks, _NOTHING)
        return replace(joined, mathml=f"<mrow>{joined.mathml}</mrow>")

    @property
    def latex(self) -> str:
        return self.whole.latex

    @property
    def width(self) -> float:
        return sum(chunk.width for chunk in self.chunks)

    @property
    def terms(self) -> list[list[Chunk]]:
        """The chunks, grouped between the breaks that are outside all brackets."""
        terms: list[list[Chunk]] = []
        for chunk in self.chunks:
            if chunk.depth == 0:
                terms.append([])
            terms[-1].append(chunk)
        return terms


def _piece(latex: str, mathml: str, width: float, is_tall: bool = False) -> Math:
    return Math((Chunk(latex, mathml, width),), is_tall=is_tall)


def _space(latex: str, width: float) -> Math:
    return _piece(latex, f'<mspace width="{width}em"></mspace>', width)


THIN, QUAD = _space(r"\,", 0.17), _space(r"\quad ", 1)
BREAK = Math((_NOTHING, _NOTHING))
INDICATOR = _piece(r"\mathbf{1}", "<mn>𝟏</mn>", _LETTER)


def row(*parts: Math, binding: Binding = Binding.ATOM) -> Math:
    chunks = [_NOTHING]
    for part in parts:
        chunks[-1] += part.chunks[0]
        chunks += part.chunks[1:]
    return Math(tuple(chunks), binding, any(part.is_tall for part in parts))


def number(digits: str) -> Math:
    return _piece(digits, f"<mn>{digits}</mn>", 0.5 * len(digits))


def letter(character: str) -> Math:
    """A Latin or Greek letter in italics. Greek capitals stand upright, as in TeX."""
    command = greek_command(character)
    if command and character.isupper():
        return _piece(f"{command} ", f'<mi mathvariant="normal">{character}</mi>', 0.8)
    width = 0.85 if character.isupper() else _LETTER
    return _piece(f"{command} " if command else character, f"<mi>{character}</mi>", width)


def calligraphic(character: str) -> Math:
    return _piece(rf"\mathcal{{{character}}}", f"<mi>{_CALLIGRAPHIC[character]}</mi>", 0.85)


def word(text: str, font: str = "mathrm") -> Math:
    """A name in upright letters, whatever characters it has."""
    is_plain = text.isascii() and text.replace("_", "").isalnum()
    latex = (
        rf"\{font}{{{text}}}".replace("_", r"\_") if is_plain else rf"\mbox{{{for_latex(text)}}}"
    )
    style = ' class="typed"' if font == "mathtt" else ""
    mathml = f'<mi mathvariant="normal"{style}>{html.escape(text)}</mi>'
    return _piece(latex, mathml, 0.55 * len(text))


def as_typed(text: str) -> Math:
    """Text in a typewriter font, which shows that it was left as it is."""
    return word(text, "mathtt")


def prose(text: str) -> Math:
    """Words of our own between formulas."""
    mathml = f"<mtext>{text.replace(' ', '&#160;')}</mtext>"
    return _piece(rf"\text{{{text}}}", mathml, 0.45 * len(text))


def keyword(text: str) -> Math:
    """A word of an algorithm, such as "for", in bold and with a space after it."""
    mathml = f'<mtext class="keyword">{text}&#160;</mtext>'
    return _piece(rf"\textbf{{{text} }}", mathml, 0.55 * (len(text) + 1))


def infix(sign: str) -> Math:
    mathml = f'<mo form="infix">{html.escape(sign)}</mo>'
    return _piece(f" {_COMMANDS.get(sign, sign).strip()} ", mathml, 1.3)


def mark(sign: str) -> Math:
    """A sign with no space around it, such as a bracket of normal size or a leading minus."""
    mathml = f'<mo stretchy="false" lspace="0" rspace="0">{sign}</mo>'
    return _piece(_COMMANDS.get(sign, sign), mathml, 0.8 if sign == "−" else 0.4)


def joined(separator: Math, parts: Iterable[Math]) -> Math:
    return row(*[piece for part in parts for piece in (separator, part)][1:])


def listed(parts: Iterable[Math]) -> Math:
    return joined(row(_piece(", ", "<mo>,</mo>", 0.45), BREAK), parts)


def fenced(inner: Math, left: str = "(", right: str = ")") -> Math:
    """Brackets grow with what they hold. Around a long formula they are of a fixed size instead,
    so that a line can break between them."""

    def bracket(sign: str, size: str, attributes: str) -> Math:
        mathml = f'<mo stretchy="true" symmetric="true" lspace="0" rspace="0"{attributes}>'
        return _piece(size + _COMMANDS.get(sign, sign), f"{mathml}{sign}</mo>", 0.7, True)

    is_long = inner.width > _UNBROKEN and len(inner.chunks) > 1
    if not inner.is_tall:
        opening, closing = mark(left), mark(right)
    elif is_long:
        size = ' minsize="2.2em" maxsize="2.2em"'
        opening, closing = bracket(left, r"\biggl", size), bracket(right, r"\biggr", size)
    else:
        opening, closing = bracket(left, r"\left", ""), bracket(right, r"\right", "")
    inside = replace(inner, chunks=tuple(replace(c, depth=c.depth + 1) for c in inner.chunks))
    whole = row(opening, inside, closing)
    return whole if is_long else replace(whole, chunks=(whole.whole,))


def bound(piece: Math, binding: Binding) -> Math:
    """The piece, in brackets if it does not hold together this tightly."""
    return piece if piece.binding >= binding else fenced(piece)


def applied(function: Math, *arguments: Math) -> Math:
    return row(function, fenced(listed(arguments)))


def fraction(top: Math, bottom: Math) -> Math:
    a, b = top.whole, bottom.whole
    latex, mathml = rf"\frac{{{a.latex}}}{{{b.latex}}}", f"<mfrac>{a.mathml}{b.mathml}</mfrac>"
    return row(_piece(latex, mathml, max(a.width, b.width) + 0.3, True), binding=Binding.FRACTION)


def root(inner: Math, degree: str = "") -> Math:
    a = inner.whole
    latex, mathml = rf"\sqrt{{{a.latex}}}", f"<msqrt>{a.mathml}</msqrt>"
    if degree:
        latex = rf"\sqrt[{degree}]{{{a.latex}}}"
        mathml = f"<mroot>{a.mathml}<mn>{degree}</mn></mroot>"
    return row(_piece(latex, mathml, a.width + 0.9, inner.is_tall), binding=Binding.POWER)


def tilde(inner: Math) -> Math:
    a = inner.whole
    mathml = f'<mover accent="true">{a.mathml}<mo>~</mo></mover>'
    return _piece(rf"\widetilde{{{a.latex}}}", mathml, a.width)


def scripted(base: Math, below: Math | None = None, above: Math | None = None) -> Math:
    """The base with a subscript, a superscript or both. They go on its last chunk."""
    if base.stem_and_subscript:
        base, first = base.stem_and_subscript
        below = row(first, mark(","), below) if below else first
    *before, last = base.chunks
    scripts = {sign: part.whole for sign, part in (("_", below), ("^", above)) if part}
    tag = "msubsup" if below and above else "msub" if below else "msup"
    end = Chunk(
        last.latex + "".join(f"{sign}{{{part.latex}}}" for sign, part in scripts.items()),
        f"<{tag}><mrow>{last.mathml}</mrow>{''.join(s.mathml for s in scripts.values())}</{tag}>",
        last.width + _SCRIPT * max(part.width for part in scripts.values()),
        last.depth,
    )
    if below and not above:
        return Math((*before, end), Binding.ATOM, base.is_tall, (base, below))
    return Math((*before, end), Binding.POWER, base.is_tall)


def large(sign: str, below: Math, above: Math | None = None) -> Math:
    """∑, max or min with what it runs over, or ∫ with its limits."""
    command, low = _COMMANDS.get(sign, f"\\{sign}"), below.whole
    base = f'<mo lspace="0" rspace="0">{sign}</mo>'
    if sign == "∫":
        return row(scripted(_piece(command, base, 1, True), below, above), THIN)
    latex, mathml = f"{command}_{{{low.latex}}}", f"<munder>{base}{low.mathml}</munder>"
    if above:
        latex += f"^{{{above.latex}}}"
        mathml = f"<munderover>{base}{low.mathml}{above.whole.mathml}</munderover>"
    return row(_piece(latex, mathml, max(1.5, _SCRIPT * low.width), True), THIN)


def _table(environment: str, rows: Sequence[Sequence[Math]]) -> Chunk:
    latex = r" \\ ".join(" & ".join(cell.latex for cell in cells) for cells in rows)
    lines = ("".join(f"<mtd>{cell.whole.mathml}</mtd>" for cell in cells) for cells in rows)
    mathml = "".join(f"<mtr>{line}</mtr>" for line in lines)
    return Chunk(
        rf"\begin{{{environment}}} {latex} \end{{{environment}}}",
        f'<mtable class="{environment}">{mathml}</mtable>',
        sum(1 + max(cell.width for cell in column) for column in zip(*rows, strict=True)),
    )


def matrix(rows: Sequence[Sequence[Math]]) -> Math:
    table = _table("pmatrix", rows)
    latex, columns = table.latex, len(rows[0])
    if columns > _MOST_COLUMNS:
        latex = latex.replace(r"\begin{pmatrix}", rf"\left(\begin{{array}}{{{'c' * columns}}}")
        latex = latex.replace(r"\end{pmatrix}", r"\end{array}\right)")
    return _piece(latex, f"<mrow><mo>(</mo>{table.mathml}<mo>)</mo></mrow>", table.width, True)


def cases(rows: Sequence[Sequence[Math]]) -> Math:
    table = _table("cases", rows)
    piece = _piece(table.latex, f"<mrow><mo>{{</mo>{table.mathml}</mrow>", table.width, True)
    return row(piece, binding=Binding.SUM)


@dataclass(frozen=True)
class Equation:
    """One line of a display. `right` begins with the sign on which the lines are aligned."""

    left: Math
    right: Math
    indent: int = 0  # the number of loops and functions around it


def equation(left: Math, right: Math, sign: str = "=") -> Equation:
    return Equation(left, row(infix(sign), right))


def as_algorithm(equations: Sequence[Equation]) -> list[Equation]:
    """The lines flush left, so that their indents show."""
    return [Equation(row(), row(each.left, each.right), each.indent) for each in equations]


def latex_of(equations: Sequence[Equation]) -> str:
    """A display for the amsmath package, with lines that fit an article's page."""
    room, lines = LINE + 4 - max(each.left.width for each in equations), []
    for each in equations:
        margin = r"\quad " * each.indent
        lines.append(f"{each.left.latex} &{margin}")
        used = float(each.indent)
        for term in each.right.terms:
            whole = sum(term, _NOTHING)
            for chunk in [whole] if whole.width < room - 1 else term:
                if used > each.indent and used + chunk.width > room:
                    lines.append(rf"&{margin}\quad ")
                    used = each.indent + 1
                lines[-1] += chunk.latex
                used += chunk.width
    body = " \\\\\n".join("  " + " ".join(line.split()) for line in lines)
    display = f"\\begin{{align*}}\n{body}\n\\end{{align*}}"
    return display if len(lines) <= _MOST_LINES else f"{{\\allowdisplaybreaks\n{display}}}"
