"""Checks of the options that several functions take."""

from weaksde import limits
from weaksde.errors import InputError
from weaksde.job.entries import TomlEntry, plain


def check_confidence(confidence: float) -> None:
    if not 0.5 <= confidence <= 1 - 1e-12:
        raise InputError(
            f"confidence: {confidence} is out of range. It must be at least 0.5 and less than 1. "
            "For 95%, give 0.95."
        )


def check_rel_ci(rel_ci: float | None) -> None:
    if rel_ci is not None and not 1e-12 <= rel_ci <= 1:
        raise InputError(
            f"rel-ci: {rel_ci} is out of range. It must be above 0 and at most 1. For ±5%, give "
            "0.05."
        )


def count_or_none(name: str, value: float | str | None, most: int = limits.SAMPLES) -> int | None:
    return None if value is None else TomlEntry(name, plain(value)).whole(1, most)
