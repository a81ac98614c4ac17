"""Make a user's name or formula show as typed, and do nothing else."""

import re
import unicodedata

from weaksde.formula.tokens import INVISIBLE, MINUS_SIGNS

_LATEX = {
    **{character: f"\\{character}" for character in "#$%&"},
    # In the typewriter font these have their ASCII places under any font encoding.
    **{character: f"\\symbol{{{ord(character)}}}" for character in '\\{}_^~<>|"`'},
    **dict.fromkeys(MINUS_SIGNS, "-"),
    **dict.fromkeys(INVISIBLE, ""),
    **dict.fromkeys("·⋅∙", r"$\cdot$"),
    "×": r"$\times$",
    "÷": r"$\div$",
    "√": r"$\surd$",
    "∗": "*",
    "±": r"$\pm$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≠": r"$\ne$",
    "µ": r"$\mu$",
}
_CAPITALS_IN_TEX = "ΓΔΘΛΞΠΣΥΦΨΩ"


def for_latex(text: str) -> str:
    return "\\texttt{" + "".join(map(_latex_character, text)) + "}"


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if character.isspace():
        return " "
    name = unicodedata.name(character, "")
    if name.startswith(("SUPERSCRIPT", "SUBSCRIPT")):
        plain = "".join(map(_latex_character, unicodedata.normalize("NFKC", character)))
        return f"\\text{name.split()[0].lower()}{{{plain}}}"
    if command := greek_command(character):
        return f"${command}$"
    is_latin = "À" <= character <= "ÿ" and character not in "ÐÞðþ"
    return character if " " <= character <= "~" or is_latin else f"U+{ord(character):04X}"


def greek_command(character: str) -> str | None:
    """TeX's command for a Greek letter. Those that look like Latin letters have none."""
    if not (("α" <= character <= "ω" and character != "ο") or character in _CAPITALS_IN_TEX):
        return None
    name = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
    name = "varsigma" if character == "ς" else name
    return f"\\{name if character.islower() else name.capitalize()}"


def for_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|~&$#!])", r"\\\1", " ".join(text.split()))


def for_spreadsheet(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
