"""Centred sums over a set of paths, and how two sets' sums merge."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from functools import cached_property, reduce
from itertools import product

import numpy as np
from numpy.typing import NDArray

from weaksde.program.groups import GroupAxes

Floats = NDArray[np.float64]

# Fourth powers can be summed from 1/UNIT_RANGE to UNIT_RANGE. Beyond that, deviations from the mean
# are measured in a unit that is a power of it, which changes no digit.
UNIT_RANGE, MOST_UNIT_STEPS = 2.0**200, 5


class Statistic(IntEnum):
    """What is kept for each scheme, step and observable. D is φ(Y_h) − φ(reference).

    One diverged path makes every moment that it enters NaN, so survivors are never averaged.
    """

    COUNT = 0
    MEAN = 1  # of D
    M2 = 2  # Σ ((D − mean)/unit)², and likewise the next two
    M3 = 3
    M4 = 4
    MIN = 5  # of D
    MAX = 6
    VALUE_MEAN = 7  # of φ(Y_h)
    VALUE_M2 = 8
    OVERFLOW = 9  # paths of this scheme and step, counted by why they diverged
    DOMAIN = 10
    UNSOLVED = 11
    REFERENCE_OVERFLOW = 12  # the same for the reference that it is measured against
    REFERENCE_DOMAIN = 13
    REFERENCE_UNSOLVED = 14
    CPU_SECONDS = 15  # of the whole set of paths, repeated in every cell
    SECONDS_PER_PATH = 16  # of this scheme and step run alone, noise included; block 0 measures it
    UNIT = 17  # of D in its centred sums; 1 unless D's spread is extreme
    VALUE_UNIT = 18  # the same for φ(Y_h)
    REFERENCE_TAMED = 19  # the share of the reference's paths that taming acts on; from block 0
    STALLED = 20  # one more cause. These four are 0 unless the study has adaptive steps
    REFERENCE_STALLED = 21
    STEPS = 22  # of this scheme and step, on all paths together
    REFERENCE_STEPS = 23


Label = tuple[str, Fraction, str]  # of a column: its scheme, its step size and its observable


@dataclass(frozen=True)
class Axes:
    """The labels of a `Sums`. A store has its own order of the statistics, and goes by label."""

    schemes: tuple[str, ...]
    steps: tuple[Fraction, ...]  # from coarse to fine. Each is the `spacing` of a level
    observables: tuple[str, ...]  # the labels of the study's quantities
    reference_row: int | None = None  # of the scheme that all are measured against, if any
    groups: GroupAxes | None = None
    is_adaptive: bool = False  # whether steps are counted, and paths can stall

    @cached_property
    def cross_sums(self) -> tuple[str, ...]:
        kinds, numbers = ("cross", "reference_cross"), range(len(self.steps))
        return tuple(f"{kind}_{k}" for kind in kinds for k in numbers)

    @cached_property
    def statistics(self) -> tuple[str, ...]:
        return (*(statistic.name.lower() for statistic in Statistic), *self.cross_sums)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.schemes), len(self.steps), len(self.observables), len(self.statistics)

    @property
    def labels(self) -> list[Label]:
        """Of all columns, in the order of the table."""
        return list(product(self.schemes, self.steps, self.observables))


def unit_for(size: Floats) -> Floats:
    """1 for ordinary sizes, for zero and for NaN."""
    with np.errstate(all="ignore"):
        steps = np.trunc(np.log(size) / np.log(UNIT_RANGE))
    steps = np.clip(np.where(np.isfinite(steps), steps, 0), -MOST_UNIT_STEPS, MOST_UNIT_STEPS)
    return np.asarray(UNIT_RANGE**steps)


@dataclass(frozen=True, eq=False)
class Sums:
    table: Floats  # scheme × step × observable × statistic
    axes: Axes
    groups: Floats | None = None  # the plain sums that `axes.groups` describes

    @classmethod
    def of_no_paths(cls, axes: Axes) -> "Sums":
        """Every count is zero, and every moment is unknown."""
        table = np.full(axes.shape, np.nan)
        table[..., Statistic.OVERFLOW : Statistic.REFERENCE_UNSOLVED + 1] = 0
        table[..., Statistic.STALLED : len(Statistic)] = table[..., Statistic.COUNT] = 0
        return cls(table, axes, np.zeros(axes.groups.shape) if axes.groups else None)

    def __getitem__(self, statistic: Statistic) -> Floats:
        return self.table[..., statistic]

    @property
    def count(self) -> int:
        return int(self.table[0, 0, 0, Statistic.COUNT])

    @property
    def cross(self) -> Floats:
        """[s, j, o, k]: the centred sum of D at step j times the same scheme's D at step k."""
        return self.table[..., len(Statistic) : len(Statistic) + self.table.shape[1]]

    @property
    def reference_cross(self) -> Floats:
        """The same with the reference scheme's D at step k; zero where there is no such scheme."""
        return self.table[..., len(Statistic) + self.table.shape[1] :]

    def spread(self, of_values: bool = False) -> Floats:
        """The root of Σ (D − mean)², or of the same for φ(Y_h), in the observable's own units."""
        if of_values:
            return np.sqrt(self[Statistic.VALUE_M2]) * self[Statistic.VALUE_UNIT]
        return np.sqrt(self[Statistic.M2]) * self[Statistic.UNIT]

    @np.errstate(all="ignore")
    def in_units(self, unit: Floats | float, value_unit: Floats | float) -> "Sums":
        s = Statistic
        if np.all(self[s.UNIT] == unit) and np.all(self[s.VALUE_UNIT] == value_unit):
            return self
        out = Sums(self.table.copy(), self.axes, self.groups)
        # Where nothing varies the old unit means nothing, and could make 0 × ∞.
        ratio = np.where(self[s.M2] > 0, self[s.UNIT] / unit, 1.0)
        value_ratio = np.where(self[s.VALUE_M2] > 0, self[s.VALUE_UNIT] / value_unit, 1.0)
        for moment, power in ((s.M2, 2), (s.M3, 3), (s.M4, 4), (s.VALUE_M2, 2)):
            for _ in range(power):  # the ratio's power could overflow by itself
                out[moment][...] *= value_ratio if moment == s.VALUE_M2 else ratio
        out.cross[...] *= _products(ratio, ratio)
        if self.axes.reference_row is not None:
            out.reference_cross[...] *= _products(ratio, ratio[self.axes.reference_row])
        out[s.UNIT][...], out[s.VALUE_UNIT][...] = unit, value_unit
        return out

    @np.errstate(all="ignore")
    def merged(self, other: "Sums") -> "Sums":
        """The sums over both sets of paths, by the pairwise update of Chan and of Pébay."""
        s = Statistic
        shift, value_shift = (other[mean] - self[mean] for mean in (s.MEAN, s.VALUE_MEAN))
        unit, value_unit = (
            unit_for(np.maximum(np.maximum(self.spread(of), other.spread(of)), np.abs(gap)))
            for of, gap in ((False, shift), (True, value_shift))
        )
        a, b = self.in_units(unit, value_unit), other.in_units(unit, value_unit)
        total = a.count + b.count
        share_a, share_b = a.count / total, b.count / total
        weight = a.count * share_b
        groups = None if a.groups is None or b.groups is None else a.groups + b.groups
        out = Sums(a.table + b.table, self.axes, groups)

        out[s.UNIT][...], out[s.VALUE_UNIT][...] = unit, value_unit
        out[s.MEAN][...] = a[s.MEAN] + shift * share_b
        out[s.VALUE_MEAN][...] = a[s.VALUE_MEAN] + value_shift * share_b
        for once in (s.SECONDS_PER_PATH, s.REFERENCE_TAMED):
            out[once][...] = np.fmax(a[once], b[once])
        out[s.MIN][...] = np.minimum(a[s.MIN], b[s.MIN])
        out[s.MAX][...] = np.maximum(a[s.MAX], b[s.MAX])
        out[s.VALUE_M2][...] += weight * (value_shift / value_unit) ** 2

        shift = shift / unit
        square = shift * shift
        out[s.M2][...] += weight * square
        out[s.M3][...] += shift * (
            weight * square * (share_a - share_b) + 3 * (share_a * b[s.M2] - share_b * a[s.M2])
        )
        out[s.M4][...] += (
            weight * square * square * (1 - 3 * share_a * share_b)
            + 6 * square * (share_a**2 * b[s.M2] + share_b**2 * a[s.M2])
            + 4 * shift * (share_a * b[s.M3] - share_b * a[s.M3])
        )
        out.cross[...] += weight * _products(shift, shift)
        if self.axes.reference_row is not None:
            out.reference_cross[...] += weight * _products(shift, shift[self.axes.reference_row])
        return out


def _products(first: Floats, second: Floats) -> Floats:
    """[s, j, o, k] = first[s, j, o] × second[s, k, o], or × second[k, o]."""
    return first[..., None] * np.swapaxes(second, -1, -2)[..., None, :, :]


class PairwiseMerge:
    """Merges parts in a binary tree fixed by their order, holding only log₂ n of them."""

    def __init__(self) -> None:
        self._pending: list[Sums] = []
        self._seen = 0

    def add(self, part: Sums) -> None:
        self._seen = seen = self._seen + 1
        while seen % 2 == 0:
            part, seen = self._pending.pop().merged(part), seen // 2
        self._pending.append(part)

    def total(self) -> Sums:
        return reduce(lambda later, earlier: earlier.merged(later), reversed(self._pending))


def merge_pairwise(parts: Iterable[Sums]) -> Sums | None:
    """The sums over all the parts; None if there are none."""
    merge, part = PairwiseMerge(), None
    for part in parts:
        merge.add(part)
    return None if part is None else merge.total()
