"""All that a study averages for each scheme and step size. It is one axis of the sums."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from sympy import Expr

from weaksde.model.observables import Norm, Observable


@dataclass(frozen=True)
class Expectation:
    """E φ at the end time, or earlier."""

    label: str
    observable: Observable
    time: Fraction


@dataclass(frozen=True)
class StartEffect:
    """One of an observable's `start_effects`. Its mean is zero once the start is forgotten."""

    label: str
    observable: Observable
    expression: Expr


@dataclass(frozen=True)
class StrongMoment:
    """‖Y_h − Y_ref‖ to the norm's power."""

    label: str
    norm: Norm


@dataclass(frozen=True)
class Size:
    """The size of Y_h, which shows how much of a strong error can be rounding."""

    of: Observable | None = None  # as in a `Norm`

    @property
    def label(self) -> str:
        return f"size of {self.of.text if self.of else 'the state'}"


@dataclass(frozen=True)
class Overlap:
    """(Y_h − P)·(P − Y_ref), which shows how the errors of two runs are related. P is the
    reference's scheme at the same step. For that scheme itself, Y_h and P are its runs at the
    study's `nested_levels`. Each column compares it with that column's own ‖Y_h − Y_ref‖².

    Only that second kind is read, but the digests of stores cover both.
    """

    of: Observable | None = None

    @property
    def label(self) -> str:
        return f"overlap of the errors{_in(self.of)}"


@dataclass(frozen=True)
class Extrapolation:
    """‖Y_h − P_k‖² at three steps k of the reference's scheme P, extrapolated to k = 0. Its mean is
    the square of the true L2 error, with no model of how the two schemes' errors are related.

    The column is that over `divisor`, and its value is the part of the first two steps.
    """

    steps: tuple[Fraction, Fraction, Fraction]  # from fine to coarse. The first is the reference's
    of: Observable | None = None

    @property
    def label(self) -> str:
        return f"extrapolated distance{_in(self.of)}"

    @classmethod
    def between(cls, fine: Fraction, steps: Sequence[Fraction]) -> "Extrapolation | None":
        """Each k must divide all the `steps`. The middle one is an extra run, so it is coarse."""
        ratio = math.gcd(*(step // fine for step in steps))
        factor = next(k for k in range(math.isqrt(ratio), 0, -1) if ratio % k == 0)
        return cls((fine, fine * ratio / factor, fine * ratio)) if factor > 1 else None

    @classmethod
    def unnested(cls, fine: Fraction, finest: Fraction) -> "Extrapolation | None":
        """With adaptive steps, no k need divide another step. Each stays below the study's `finest`
        step, since a run is closer to itself than the parabola through other runs says."""
        if (ratio := finest / fine) < 4:
            return None
        if ratio < 8:
            return cls((fine, 2 * fine, 7 * fine / 2))
        factor = 2  # larger ones cost less, but adaptive steps may be far shorter than `finest`
        while 16 * (2 * factor) ** 2 <= ratio:
            factor *= 2
        return cls((fine, factor * fine, factor**2 * fine))

    @property
    def weights(self) -> tuple[float, ...]:
        """Lagrange's, for the parabola through the three steps."""
        return tuple(
            float(math.prod(other / (other - step) for other in self.steps if other != step))
            for step in self.steps
        )

    @property
    def divisor(self) -> float:
        """It makes the first two weights add up to 1, as those of a column's value must."""
        return 1 - self.weights[2]


def _in(formula: Observable | None) -> str:
    return f" in {formula.text}" if formula else ""


Quantity = Expectation | StartEffect | StrongMoment | Size | Overlap | Extrapolation
