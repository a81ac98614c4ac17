"""Numbers as people read them."""

import math
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction

UNKNOWN = "–"
_LONGEST_LABEL = 12  # of a step size


def scientific(value: float | None, digits: int = 4) -> str:
    return UNKNOWN if value is None else f"{value:.{digits - 1}e}"


def fixed(value: float | None, decimals: int = 2) -> str:
    return UNKNOWN if value is None else f"{value:.{decimals}f}"


def mean_count(value: float | None) -> str:
    """Spell a mean of whole numbers, which has a decimal while it is small."""
    return UNKNOWN if value is None else f"{value:,.{int(value < 999.95)}f}"


def with_half_width(value: float | None, high: float | None) -> str:
    """An order and its interval, which is rounded outwards."""
    if value is None or high is None:
        return UNKNOWN
    return f"{value:.2f} ± {math.ceil(100 * (high - value)) / 100:.2f}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.1f} s"


def rough_duration(seconds: float) -> str:
    """One digit of an estimated time, and at least a second."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.1g}'):,.0f} {unit}"
    return f"{max(1, float(f'{seconds:.1g}')):.0f} s"


def byte_label(count: float) -> str:
    """An amount of memory in Slurm's units, where 1 GB is 1,024 MB."""
    return f"{count / 2**20:,.0f} MB" if count < 2**30 else f"{count / 2**30:,.2f} GB"


def spelled(number: Fraction) -> str:
    """Text that reads back as this number: a short decimal if there is one, else a fraction."""
    decimal = f"{float(number):.12g}"
    exact = Fraction(decimal) == number
    return decimal if exact or number.denominator > 10**12 else str(number)


def step_label(step: Fraction | float) -> str:
    """1/64 where the decimal is long, and 0.004 where it is short."""
    if not isinstance(step, Fraction):
        step = _simplest_fraction(step)
    decimal = f"{float(step):g}"
    is_power_of_two = step.denominator.bit_count() == 1
    if step.numerator == 1 and (is_power_of_two or len(decimal) > 7):
        return str(step)
    return decimal if len(text := spelled(step)) > 9 else text


class StepLabels:
    """Spells the step sizes of one job in one way. That is as they were typed, if they were all
    typed alike. Called with another step size, it follows the same style where it can."""

    def __init__(self, typed: Mapping[Fraction, object], end_time: Fraction = Fraction(0)) -> None:
        texts = {step: "".join(str(value).split()) for step, value in typed.items()}
        forms = {_form(text) for text in texts.values() if not text.isdigit()}
        is_short = all(len(text) <= _LONGEST_LABEL for text in texts.values())
        self._end_time = end_time
        if is_short and len(forms) <= 1:
            self._form = forms.pop() if forms else "/"
        else:
            self._form = "/" if all(len(str(step)) <= _LONGEST_LABEL for step in typed) else ""
            texts = {step: str(step) if self._form else f"{float(step):g}" for step in typed}
        self._texts = {float(step): text for step, text in texts.items()}
        self.steps = list(self._texts)

    def __call__(self, step: Fraction | float) -> str:
        if text := self._texts.get(float(step)):
            return text
        exact = step if isinstance(step, Fraction) else _simplest_fraction(step)
        if self._form == "^-" and exact.numerator == 1 == exact.denominator.bit_count():
            return f"2^-{exact.denominator.bit_length() - 1}"
        if self._form == "T/" and self._end_time and self._end_time % exact == 0:
            return f"T/{self._end_time / exact}"
        return str(exact) if self._form and len(str(exact)) <= _LONGEST_LABEL else spelled(exact)

    def respelled(self, message: str) -> str:
        """The message with the job's own spelling in each list such as "h = 1/4, 1/8"."""
        own = {step_label(step): text for step, text in self._texts.items()}
        step = r"\d[\d/^-]*(?:\.\d+)?(?:e-\d+)?"
        return re.sub(
            rf"\bh = {step}(?:(?:, | and ){step}(?![\d,]* at h))*",
            lambda found: re.sub(step, lambda one: own.get(one[0], one[0]), found[0]),
            message,
        )


def _form(text: str) -> str:
    """What is left of a formula without its numbers, such as "/" of 1/8."""
    return re.sub(r"[\d.]+([eE][-+]?\d+)?", "", text)


def _simplest_fraction(number: float) -> Fraction:
    exact = Fraction(number)
    candidates = (exact.limit_denominator(10**digits) for digits in range(16))
    return next((simple for simple in candidates if float(simple) == number), exact)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[str]) -> str:
    """The items as in "a, b and c"."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def count_label(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"{count:.1e}"
