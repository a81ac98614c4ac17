"""The exponents of the built-in maps, and the inequalities that lead from exponents to an order."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from weaksde.model.exponents import MapExponents
from weaksde.model.schemes import Scheme


@dataclass(frozen=True)
class Chain:
    """The quantities of the theorems at one order q."""

    maps: MapExponents
    G1: float
    B: float  # the numerical solution has this many moments: B1, or B2 for the Taylor family
    beta: float
    varkappa: float
    moments_needed: float  # 2κ ∨ (βκ + ϰ)
    P: float  # the solution's derivatives have this many moments
    failing: str | None  # the first condition that does not hold


def chain_at(
    q: float, maps: MapExponents, r: float, p0: float, p0_prime: float, kappa: float
) -> Chain:
    is_taylor = len(maps.gammas) == 4
    g1 = 6 * r
    if maps.approximation:
        tau, l1 = maps.approximation
        g1 = max(g1, ((2 * r + 1) * l1 - 1) / tau)
    shifts = zip(maps.gammas, (0, 0.5, -0.5, -1), strict=False)
    slopes = [gamma + shift for gamma, shift in shifts]
    moments = (p0_prime - g1) / (1 + max(slopes) * g1)
    # β falls with p, so it is taken at the largest p that the moment bound allows.
    beta = 1 + g1 * (min(slopes) + 1 / max(1.0, moments))
    if is_taylor:
        varkappa = max((2 * q + 2) * (4 * r + 1) * maps.eta, (2 * q + 1) * (6 * r + 1))
    else:
        varkappa = (2 * q + 2) * (2 * r + 1) * max(1, maps.eta)
    needed = max(2 * kappa, beta * kappa + varkappa)
    derivative_moments = p0 / max(2 * r + 1, 2 * q + 2)
    conditions = {
        f"B{1 + is_taylor} ≥ 2κ ∨ (βκ + ϰ)": moments >= needed,
        "P ≥ 4q + 4": derivative_moments >= 4 * q + 4,
    }
    failing = next((name for name, holds in conditions.items() if not holds), None)
    return Chain(maps, g1, moments, beta, varkappa, needed, derivative_moments, failing)


def best_order(chain: Callable[[float], Chain], highest: float) -> tuple[float | None, str | None]:
    """Find the largest q up to `highest` at which the chain holds, and the condition that stops it.

    Every condition tightens as q grows, so bisection finds it.
    """
    if (failing := chain(highest).failing) is None:
        return highest, None
    low, high = 0.0, highest
    while not math.isclose(low, high, abs_tol=1e-12):
        middle = (low + high) / 2
        if (failure := chain(middle).failing) is None:
            low = middle
        else:
            high, failing = middle, failure
    return low or None, failing


@dataclass(frozen=True)
class BuiltInMaps:
    """Each map has |z − T(z, h)| ≤ C h^τ |z|^(1 + τ/power), for every τ up to `largest_tau`.

    The paper's free parameter, ς or ε, is that τ in another scale. It may be chosen once for the
    moment bound, where the largest is best, and once more for the local error, as q0.
    """

    gammas: tuple[float, ...]
    power: float
    largest_tau: float
    one_sided: bool  # H2' holds, and replaces H2
    parameter: str  # "epsilon" or "varsigma"
    offset: float  # the parameter is offset + slope × τ
    slope: float

    def exponents(self, q0: float) -> MapExponents:
        approximation = self.largest_tau, 1 + self.largest_tau / self.power
        return MapExponents(
            self.gammas, q0, 1 + q0 / self.power, None if self.one_sided else approximation
        )


# Truncation allows any ε, and G1 falls towards its limit as 2r/ε.
_LARGE_EPSILON = 1e9


def built_in_maps(scheme: Scheme) -> BuiltInMaps | None:
    alpha = dict(scheme.settings).get("alpha", 1.0)
    return {
        "TS1": BuiltInMaps((alpha,) * 2, alpha, _LARGE_EPSILON, False, "epsilon", 0, 1),
        "TS2": BuiltInMaps((alpha,) * 4, alpha, _LARGE_EPSILON, False, "epsilon", 0, 1),
        "BS1": BuiltInMaps((1, 1), 1, 2, False, "varsigma", 1, -1 / 2),
        "BS2": BuiltInMaps((2, 2, 2, 2), 2, 4, False, "varsigma", 1, -1 / 4),
        "TE1": BuiltInMaps((1, 1), 1, 1, False, "varsigma", 0, 1),
        "FT1": BuiltInMaps((alpha, alpha / 2), alpha, alpha, True, "varsigma", 0, 1 / alpha),
        "MS2": BuiltInMaps((2, 2, 2, 2), 2, 2, True, "varsigma", 0, 1 / 2),
    }.get(scheme.preset or "")
