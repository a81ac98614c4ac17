"""Centred sums over a set of paths, and how two sets' sums merge."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import reduce

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# A larger |φ| counts as overflow, because its fourth power could not be summed.
LARGEST_VALUE = 1e70


class Statistic(IntEnum):
    """What is kept for each scheme, step and observable. D is φ(Y_h) − φ(reference).

    One diverged path makes every moment that it enters NaN, so survivors are never averaged.
    """

    COUNT = 0
    MEAN = 1  # of D
    M2 = 2  # Σ (D − mean)², and likewise the next two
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


def statistic_names(steps: int) -> list[str]:
    """The labels of the last axis of `Sums.table`."""
    crosses = [f"{kind}_{k}" for kind in ("cross", "reference_cross") for k in range(steps)]
    return [statistic.name.lower() for statistic in Statistic] + crosses


@dataclass(frozen=True, eq=False)
class Sums:
    table: Floats  # scheme × step × observable × statistic
    reference_row: int | None  # of the reference scheme, where the study has one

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

    @np.errstate(all="ignore")
    def merged(self, other: "Sums") -> "Sums":
        """The sums over both sets of paths, by the pairwise update of Chan and of Pébay."""
        s, a, b = Statistic, self, other
        total = a.count + b.count
        share_a, share_b = a.count / total, b.count / total
        weight = a.count * share_b
        out = Sums(a.table + b.table, self.reference_row)

        for mean in (s.MEAN, s.VALUE_MEAN):
            out[mean][...] = a[mean] + (b[mean] - a[mean]) * share_b
        out[s.SECONDS_PER_PATH][...] = np.fmax(a[s.SECONDS_PER_PATH], b[s.SECONDS_PER_PATH])
        out[s.MIN][...] = np.minimum(a[s.MIN], b[s.MIN])
        out[s.MAX][...] = np.maximum(a[s.MAX], b[s.MAX])
        out[s.VALUE_M2][...] += weight * (b[s.VALUE_MEAN] - a[s.VALUE_MEAN]) ** 2

        shift = b[s.MEAN] - a[s.MEAN]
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
        partner = shift.transpose(0, 2, 1)[:, None]
        out.cross[...] += weight * (shift[..., None] * partner)
        if self.reference_row is not None:
            out.reference_cross[...] += weight * (shift[..., None] * partner[self.reference_row])
        return out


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
