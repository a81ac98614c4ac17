"""The random numbers of one step. Each kind is one class, which holds all of its law.

The formulas of a law are plain arithmetic, so NumPy runs them and the kernel compiles them. Their
order of operations decides the rounding, so it must stay the same for the sake of stores.
"""

import re
from collections.abc import Container, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from itertools import product
from typing import Any, ClassVar, NamedTuple, TypeAlias

from sympy import Matrix, Rational, Symbol

from weaksde.version import SAMPLER_VERSION, SIGN_AREA_SAMPLER

Values: TypeAlias = Any  # one number, or one for each path

# With H = B/δ, the area over a step of length δ has the conditional mean H_s ΔW_r − ΔW_s H_r and
# the conditional variance δ²/20 + δ (H_s² + H_r²)/5. docs/schemes.md gives the source.
AREA_VARIANCE, AREA_VARIANCE_PER_BRIDGE = 1 / 20, 1 / 5


class FineStep(NamedTuple):
    """Where a fine step lies within a coarse one."""

    length: Values
    coarse_length: Values
    lever: Values  # the time from its midpoint to that of the coarse step


@dataclass(frozen=True)
class Increment:
    """A random number that each step draws anew, from a ξ of mean 0 and variance 1.

    Over a step of length δ it is √variance(δ) ξ. If it is `given` other increments, then
    `conditional` returns its mean and a factor of that variance.
    """

    indices: tuple[int, ...]  # they count from zero
    two_point: bool = False  # ξ is a random sign, and not a normal

    prefix: ClassVar[str]  # of its symbol's name, before the indices
    index_count: ClassVar[int] = 1
    feature: ClassVar[str]  # what an engine declares if it can take this law
    law: ClassVar[str]  # what the digests of stores call it
    power: ClassVar[Fraction]  # its size is h to this power
    is_of_path: ClassVar[bool] = True  # whether the SDE's own Brownian motions decide it
    # Whether it is of higher order than ΔW. In an Itô–Taylor step only its low moments matter.
    is_minor: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if not re.fullmatch("[A-Za-z]+", getattr(cls, "prefix", "none")):
            raise TypeError(f"The prefix of {cls.__name__} may hold only letters.")

    @property
    def symbol(self) -> Symbol:
        return Symbol(self.prefix + "_".join(str(i + 1) for i in self.indices), real=True)

    @property
    def noises(self) -> tuple[int, ...]:
        """The noises that it belongs to. Entry r of a scheme's own numbers goes with noise r."""
        return self.indices if self.is_of_path else self.indices[1:]

    @property
    def given(self) -> tuple["Increment", ...]:
        """The increments of the same step on which its law depends."""
        return ()

    @property
    def composed_with(self) -> tuple["Increment", ...]:
        """The increments that are needed to make it from finer steps."""
        return ()

    def variance(self, length: Values) -> Values:
        raise NotImplementedError

    def conditional(self, length: Values, given: tuple[Values, ...]) -> tuple[Values, Values]:
        raise NotImplementedError

    def composed(
        self, sums: tuple[Values, ...], fine: tuple[Values, ...], step: FineStep
    ) -> tuple[Values, ...]:
        """Add one fine step to an unfinished coarse step. Each tuple has this increment, and then
        those of `composed_with`."""
        raise NotImplementedError


class Motion(Increment):
    """The increment of any Brownian motion."""

    feature, power = "Brownian increments", Fraction(1, 2)

    def variance(self, length: Values) -> Values:
        return length

    def composed(
        self, sums: tuple[Values, ...], fine: tuple[Values, ...], step: FineStep
    ) -> tuple[Values, ...]:
        return (sums[0] + fine[0],)


class Brownian(Motion):
    """ΔW_r, the increment of one of the SDE's noises."""

    prefix, law = "dW", "BROWNIAN"


class Bridge(Increment):
    """B_r = ΔZ_r − h ΔW_r / 2, the part of the time integral that is independent of ΔW_r."""

    prefix, law, feature = "B", "BRIDGE", "time integrals of the noise"
    power, is_minor = Fraction(3, 2), True

    @property
    def composed_with(self) -> tuple[Increment, ...]:
        return (Brownian(self.indices),)

    def variance(self, length: Values) -> Values:
        return length**3 / 12

    def composed(
        self, sums: tuple[Values, ...], fine: tuple[Values, ...], step: FineStep
    ) -> tuple[Values, ...]:
        (bridge, w), (d_bridge, d_w) = sums, fine
        return bridge + (step.lever * d_w + d_bridge), w + d_w


class Area(Increment):
    """The Lévy area A_{s,r} = I_{s,r} − ΔW_s ΔW_r / 2, for s < r. It is drawn as a normal that has
    its true mean and variance, given the ΔW and the bridges."""

    prefix, index_count, law, feature = "A", 2, "AREA", "Lévy areas"
    power, is_minor = Fraction(1), True

    @property
    def given(self) -> tuple[Increment, ...]:
        return *self.composed_with, *(Bridge((r,)) for r in self.indices)

    @property
    def composed_with(self) -> tuple[Increment, ...]:
        return tuple(Brownian((r,)) for r in self.indices)

    def variance(self, length: Values) -> Values:
        return length

    def conditional(self, length: Values, given: tuple[Values, ...]) -> tuple[Values, Values]:
        w_s, w_r, *bridges = given
        h_s, h_r = (1 / length * bridge for bridge in bridges)
        factor = AREA_VARIANCE * length + AREA_VARIANCE_PER_BRIDGE * (h_s * h_s + h_r * h_r)
        return h_s * w_r - w_s * h_r, factor

    def composed(
        self, sums: tuple[Values, ...], fine: tuple[Values, ...], step: FineStep
    ) -> tuple[Values, ...]:
        (area, w_s, w_r), (d_area, d_s, d_r) = sums, fine
        return area + (0.5 * (w_s * d_r - w_r * d_s) + d_area), w_s + d_s, w_r + d_r


class SignArea(Area):
    """An area that is drawn as ±δ/2. Only the stores of the first sampler have it."""

    law, feature = "SIGN_AREA", "Lévy areas as signs"

    @property
    def given(self) -> tuple[Increment, ...]:
        return ()

    def variance(self, length: Values) -> Values:
        return length * length / 4


class OwnNormal(Motion):
    """Divided by √h, it is entry r of a typed scheme's normal number k. Its indices are (k, r)."""

    prefix, index_count, law, is_of_path = "N", 2, "EXTRA", False


class BehindUniform(OwnNormal):
    """The normal whose quantile is the `Uniform` of the same indices."""

    prefix = "V"


class Uniform(Increment):
    """Entry r of a typed scheme's uniform number k. It is not drawn, since the first stage of the
    step computes it from the normal that it is `given`."""

    prefix, index_count, feature = "U", 2, "uniform random numbers"
    power, is_of_path = Fraction(0), False

    @property
    def symbol(self) -> Symbol:
        return Symbol(super().symbol.name, positive=True)

    @property
    def given(self) -> tuple[Increment, ...]:
        return (BehindUniform(self.indices),)


class Skew(Increment):
    """h² K_r = ΔZ2_r − h B_r / 2 − h² ΔW_r / 6, the part of the second time integral that is
    independent of ΔW_r and B_r. It is ∫ (u²/2 − h²/24) dW_r, with u the time to the midpoint."""

    prefix, law, feature = "BSkew", "SKEW", "the second time integral dZ2"
    power, is_minor = Fraction(5, 2), True

    @property
    def composed_with(self) -> tuple[Increment, ...]:
        return Bridge(self.indices), Brownian(self.indices)

    def variance(self, length: Values) -> Values:
        return length**5 / 720

    def composed(
        self, sums: tuple[Values, ...], fine: tuple[Values, ...], step: FineStep
    ) -> tuple[Values, ...]:
        (d_skew, d_bridge, d_w), (length, coarse, lever) = fine, step
        weight = 0.5 * lever * lever + (length - coarse) * (length + coarse) * (1 / 24)
        skew = sums[0] + (weight * d_w + (lever * d_bridge + d_skew))
        return skew, *Bridge(self.indices).composed(sums[1:], fine[1:], step)


class FirstHalf(Increment):
    """The value of another increment over the first half of the step. It is never drawn, but only
    composed, so no fine step may reach across the midpoint."""

    @property
    def whole(self) -> Increment:
        """The increment that it would be if the first half were a step of its own."""
        raise NotImplementedError

    @property
    def composed_with(self) -> tuple[Increment, ...]:
        return self.whole, *self.whole.composed_with

    def composed(
        self, sums: tuple[Values, ...], fine: tuple[Values, ...], step: FineStep
    ) -> tuple[Values, ...]:
        length, coarse, lever = step
        in_half = FineStep(length, 0.5 * coarse, lever - 0.25 * coarse)
        added, *_ = self.whole.composed((0.0,) * len(fine[1:]), fine[1:], in_half)
        return sums[0] + (lever > 0.0) * added, *self.whole.composed(sums[1:], fine[1:], step)

    def regression(self, known: Container[Symbol]) -> tuple[dict[Increment, Fraction], Fraction]:
        """Its law over a step of length 1, given the known increments of its noise. That is the
        weight of each in its mean, and its variance. It serves where there are no finer steps."""
        related = (kind(self.indices) for kind in (*_LINEAR, HalfBrownian, HalfBridge))
        return _regression(self, tuple(other for other in related if other.symbol in known))


class HalfBrownian(FirstHalf):
    """ΔW_r over the first half of the step."""

    prefix, law, feature = "dWHalf", "HALF_BROWNIAN", "first_half(dW)"
    power = Brownian.power

    @property
    def whole(self) -> Increment:
        return Brownian(self.indices)


class HalfBridge(FirstHalf):
    """B_r over the first half of the step, which is ΔZ_r − h ΔW_r / 4 with both over that half."""

    prefix, law, feature = "BHalf", "HALF_BRIDGE", "first_half(dZ)"
    power = Bridge.power

    @property
    def whole(self) -> Increment:
        return Bridge(self.indices)


_LINEAR = Brownian, Bridge, Skew  # the independent integrals of one noise over a whole step


@lru_cache(maxsize=1024)
def _regression(
    half: Increment, others: tuple[Increment, ...]
) -> tuple[dict[Increment, Fraction], Fraction]:
    shared = Matrix([_covariance(other, half) for other in others])
    weights = Matrix([[_covariance(a, b) for b in others] for a in others]).solve(shared)
    rest = _covariance(half, half) - weights.dot(shared)
    return {o: Fraction(w) for o, w in zip(others, weights, strict=True) if w}, Fraction(rest)


def _covariance(*pair: Increment) -> Rational:
    """That of two integrals of one noise over a step of length 1, which follows from how they are
    composed of its two halves."""
    total = 0.0
    for kind, lever in product(_LINEAR, (0.25, -0.25)):
        share = kind(pair[0].indices).variance(0.5)
        for increment in pair:
            unit = tuple(float(type(i) is kind) for i in (increment, *increment.composed_with))
            share *= increment.composed((0.0,) * len(unit), unit, FineStep(0.5, 1.0, lever))[0]
        total += share
    return Rational(total).limit_denominator(10**6)


# In the order in which they are drawn. A new kind comes last, so that old seeds keep their paths.
KINDS: list[type[Increment]] = [
    *(Brownian, Bridge, Area, OwnNormal, BehindUniform, Uniform),
    *(Skew, HalfBrownian, HalfBridge),
]


def increment_named(name: str) -> Increment | None:
    """The increment whose symbol has this name, if there is one."""
    if not (parts := _parts_of(name)):
        return None
    prefix, indices = parts
    kinds = (k for k in KINDS if k.prefix == prefix and k.index_count == len(indices))
    return next((kind(indices) for kind in kinds), None)


@lru_cache(maxsize=100_000)
def _parts_of(name: str) -> tuple[str, tuple[int, ...]] | None:
    match = re.fullmatch(r"([A-Za-z]+)(\d+(?:_\d+)*)", name)
    return (match[1], tuple(int(i) - 1 for i in match[2].split("_"))) if match else None


def increments_among(
    symbols: Iterable[Symbol], kind: type[Increment] = Increment
) -> dict[Symbol, Increment]:
    """Those of the symbols that stand for an increment of this kind."""
    return {s: found for s in symbols if isinstance(found := increment_named(s.name), kind)}


def draws_for(
    symbols: Iterable[Symbol], sampler: int = SAMPLER_VERSION, signs: bool = False
) -> tuple[Increment, ...]:
    """All that must be drawn to give these symbols their values, in the order of drawing. With
    `signs`, the minor increments use no normals."""
    waiting, found = list(increments_among(symbols).values()), {}
    while waiting:
        drawn = increment = waiting.pop()
        if increment in found or isinstance(increment, Uniform):
            continue
        if isinstance(increment, Area) and sampler == SIGN_AREA_SAMPLER:
            drawn = SignArea(increment.indices, two_point=True)
        found[increment] = replace(drawn, two_point=True) if signs and drawn.is_minor else drawn
        waiting += drawn.given + drawn.composed_with
    return tuple(found[increment] for increment in sorted(found, key=_turn))


def _turn(increment: Increment) -> tuple[int, tuple[int, ...] | str]:
    """A scheme's own numbers go by name, so that N10_1 is drawn before N2_1."""
    within = increment.indices if increment.is_of_path else increment.symbol.name
    return KINDS.index(type(increment)), within
