"""Each store format's order of the statistics. A released format must never change."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from weaksde.program.sums import Axes, Floats, Sums

# What a statistic is taken to be in a format that does not have it.
_WHEN_ABSENT = {"unit": 1.0, "value_unit": 1.0, "reference_tamed": math.nan}
_OF_ADAPTIVE_STEPS = ("stalled", "reference_stalled", "steps", "reference_steps")
_WHEN_ABSENT |= dict.fromkeys(_OF_ADAPTIVE_STEPS, 0.0)


@dataclass(frozen=True)
class Format:
    number: int
    before_cross_sums: tuple[str, ...]
    after_cross_sums: tuple[str, ...] = ()

    def statistics(self, axes: Axes) -> tuple[str, ...]:
        """The labels of the last axis of a block's table."""
        return (*self.before_cross_sums, *axes.cross_sums, *self.after_cross_sums)

    def table_of(self, sums: Sums) -> Floats:
        places, absent = _places(self, sums.axes)
        if "unit" in absent:
            sums = sums.in_units(1, 1)
        return sums.table[..., places]

    def sums_of(self, table: Floats, axes: Axes) -> Sums:
        places, absent = _places(self, axes)
        sums = Sums(np.empty(axes.shape), axes)
        sums.table[..., places] = table
        for label, place in absent.items():
            sums.table[..., place] = _WHEN_ABSENT[label]
        return sums


@lru_cache(maxsize=32)
def _places(format: Format, axes: Axes) -> tuple[NDArray[np.intp], dict[str, int]]:
    """Where a `Sums` has each of the format's statistics, and where it has the others."""
    place = {label: index for index, label in enumerate(axes.statistics)}
    return np.array([place.pop(label) for label in format.statistics(axes)]), place


_FIRST_STATISTICS = (
    *("count", "mean", "m2", "m3", "m4", "min", "max", "value_mean", "value_m2"),
    *("overflow", "domain", "unsolved"),
    *("reference_overflow", "reference_domain", "reference_unsolved"),
    *("cpu_seconds", "seconds_per_path"),
)
FORMATS = {
    1: Format(1, _FIRST_STATISTICS),
    2: Format(2, _FIRST_STATISTICS, ("unit", "value_unit", "reference_tamed")),
}
FORMATS[3] = replace(FORMATS[2], number=3)  # it adds the array `groups`
FORMATS[4] = Format(4, _FIRST_STATISTICS, (*FORMATS[2].after_cross_sums, *_OF_ADAPTIVE_STEPS))
NEWEST = FORMATS[max(FORMATS)]


def format_for(axes: Axes) -> Format:
    """The format of a new store. It is the oldest that holds all of its sums, so that as many
    releases as possible can read it."""
    return FORMATS[4 if axes.is_adaptive else 3 if axes.groups else 2]
