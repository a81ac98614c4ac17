"""The exponents that the convergence theorems are stated in. docs/theory.md defines each."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class MapExponents:
    """How a scheme's maps are bounded, and how well they approximate the identity."""

    gammas: tuple[float, ...]  # γ1, γ2, and for the Taylor family γ3, γ4
    q0: float
    eta: float
    approximation: tuple[float, float] | None  # (τ, l1) of H2; None where H2' holds instead


@dataclass(frozen=True)
class TheoryInput:
    """What a job states for `theory`. It has no bearing on any simulation."""

    sde: Mapping[str, float]  # any of r, rho, p0 and p0_prime
    kappa: tuple[float, ...] | None  # one for each observable
    schemes: Mapping[str, MapExponents]
