"""A scheme is a typed step, or a family plus maps. Users' own are made like the built-in ones."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

from sympy import Expr, S

from weaksde.errors import InputError
from weaksde.model.coupling import CoupledEquation, decoupled
from weaksde.model.expansion import (
    AcrossSites,
    Expansion,
    MissingDerivative,
    noise_across_sites,
    second_order_on_sites,
)
from weaksde.model.families import families
from weaksde.model.family import ALPHA, THETA, Family, Preset
from weaksde.model.features import feature
from weaksde.model.increments import Area, increments_among
from weaksde.model.one_step import ADAPTIVE, OneStep
from weaksde.model.sde import SDE
from weaksde.model.step import StepBuilder, StepTooLarge
from weaksde.model.symbols import NORM_F, NORM_G, NORM_Z, Z
from weaksde.model.typed.adaptation import Adaptation
from weaksde.model.typed.typed_step import TypedStep

# A family and its maps, or a typed step; whether its norms are those of the whole system; and any
# rule for the length of its steps
Definition = tuple[tuple[str, tuple[Expr, ...]] | TypedStep, bool, Adaptation | None]
TYPED = "typed"  # stands for the family of a typed scheme


@dataclass(frozen=True)
class Scheme:
    name: str
    family: str
    maps: tuple[Expr, ...]  # one for each of the family's terms
    base_order: float  # the weak order expected before any extrapolation
    # Talay–Tubaro, over the steps h and 2h
    extrapolated: bool = field(default=False, metadata=feature("extrapolation"))
    # The built-in scheme whose maps these are, and its `alpha` and `theta`
    preset: str | None = field(default=None, metadata=feature(None))
    settings: tuple[tuple[str, float], ...] = field(default=(), metadata=feature(None))
    # A typed scheme's text, its `base_order` in terms of its settings, and its keys of NEEDS
    typed: TypedStep | None = field(default=None, metadata=feature(None))
    order_formula: Expr | None = field(default=None, metadata=feature(None))
    needs: tuple[str, ...] = field(default=(), metadata=feature(None))
    # Whether a norm sees all the sites of a system, and not only one
    system_norms: bool = field(default=False, metadata=feature(None))
    adaptation: Adaptation | None = field(default=None, metadata=feature(ADAPTIVE))

    @property
    def order(self) -> float:
        """The weak order to expect. It is a declaration, and never a measurement."""
        return self.base_order + self.extrapolated

    @property
    def excess(self) -> float:
        """The scheme's value at step h is φ(Y_h) + excess × (φ(Y_h) − φ(Y_2h))."""
        return 1 / (math.pow(2, self.base_order) - 1) if self.extrapolated else 0.0

    @property
    def definition(self) -> Definition:
        """Schemes with the same definition take the same step, whatever they are called."""
        return self.typed or (self.family, self.maps), self.system_norms, self.adaptation

    @property
    def on_grid(self) -> "Scheme":
        """The same step, with every length at the study's step size."""
        return replace(self, adaptation=None) if self.adaptation else self

    @property
    def has_proven_family(self) -> bool:
        return self.typed is None and families()[self.family].is_proven

    def one_step(self, sde: SDE) -> OneStep:
        try:
            self._check_needs(sde)
            rule = _one_step(self.definition, sde.for_steps or sde)
            if sde.sites:
                decoupled(rule, sde.sites)
            return rule
        except AcrossSites as error:
            raise InputError(
                f"study.schemes: {self.name} needs {error}. {second_order_on_sites(sde)}"
            ) from None
        except CoupledEquation:
            raise InputError(
                f"study.schemes: {self.name} has an implicit stage in which the sites are coupled, "
                "and such a system is not solved. Use a tamed scheme, or type a step that takes "
                "the other sites where they are, as in solve Z = Y + f(Z, others = Y)*h. There a "
                "term over pairs must be made of polynomials, sines and cosines."
            ) from None
        except MissingDerivative as error:
            raise InputError(
                f"study.schemes: {self.name} needs {error}, or use a scheme that needs no "
                "derivatives, such as EM, TS1 or PL2."
            ) from None
        except StepTooLarge as limit:
            raise InputError(
                f"study.schemes: one step of {self.name} on this SDE exceeds the limit of "
                f"{limit}. Simplify the SDE, or use a simpler scheme."
            ) from None

    def _check_needs(self, sde: SDE) -> None:
        if self.adaptation and sde.sites:
            raise InputError(
                f"study.schemes: {self.name} has adaptive steps, which a system of many sites "
                "cannot take. Use a tamed scheme, or write a small system out in sde.state."
            )
        if self.adaptation and self.extrapolated:
            raise InputError(
                f"study.schemes: {self.name} has both adaptive steps and extrapolation, which do "
                "not combine. Remove `adapt` or `extrapolate`."
            )
        family = None if self.typed else families()[self.family]
        for need in (*self.needs, *(family.needs if family else ())):
            if reason := _unmet(need, sde):
                other = "Use another scheme. `weaksde list` shows them all."
                fix = second_order_on_sites(sde) if need == "local noise" else other
                raise InputError(f"study.schemes: {self.name} needs {need}, but {reason}. {fix}")
        has_norms = any(formula.has(NORM_Z, NORM_F, NORM_G) for formula in self.maps)
        if sde.sites and self.system_norms and has_norms and family and not family.has_system_norms:
            raise InputError(
                f'schemes.{self.name}.norm: "system" is for the Euler family and for typed steps, '
                f"but this scheme is of the family {self.family}. Remove this key."
            )


def _not_additive(sde: SDE) -> str | None:
    for key, value in list(zip(sde.keys, sde.coefficients, strict=True))[len(sde.drift) :]:
        if used := [sde.spelled(y) for y in sde.state if value.has(y)]:
            return f"{key} depends on {used[0]}"
    return None


def _not_commutative(sde: SDE) -> str | None:
    for _, _, factor in Expansion(sde).double_integral_terms() if len(sde.columns) > 1 else ():
        for area in increments_among(factor.free_symbols, Area).values():
            return f"noises {area.indices[0] + 1} and {area.indices[1] + 1} do not commute"
    return None


def _not_one_noise(sde: SDE) -> str | None:
    if sde.sites and len(sde.sites.common_noises) < len(sde.columns):
        return "each site has noise of its own"
    return None if len(sde.columns) == 1 else f"this SDE has {len(sde.columns)}"


def _not_local(sde: SDE) -> str | None:
    """Supporting values that move all sites at once show only how g depends on its own site."""
    key = noise_across_sites(sde)
    return f"{key} depends on other sites" if key else None


# What a typed scheme may require. Each gives the reason why an SDE does not qualify, if any.
NEEDS: dict[str, Callable[[SDE], str | None]] = {
    "additive noise": _not_additive,
    "commutative noise": _not_commutative,
    "one noise": _not_one_noise,
    "local noise": _not_local,
}


@lru_cache(maxsize=256)
def _unmet(need: str, sde: SDE) -> str | None:
    return NEEDS[need](sde)


@lru_cache(maxsize=256)
def _one_step(definition: Definition, sde: SDE) -> OneStep:
    step, system_norms, adaptation = definition
    if sde.sites and sde.sites.has_moving_ends:
        moving = sde.sites.with_moving_ends
        rows = tuple(tuple(map(moving, row)) for row in sde.diffusion)
        sde = replace(sde, drift=tuple(map(moving, sde.drift)), diffusion=rows)
    if isinstance(step, TypedStep):
        return step.on(sde, system_norms, adaptation)
    family = families()[step[0]]
    maps = dict(zip(family.terms, step[1], strict=True))
    rule = family.build(StepBuilder(sde, maps, system_norms=system_norms))
    return adaptation.added_to(rule, sde, {}) if adaptation else rule


def presets() -> dict[str, tuple[Family, Preset]]:
    """The built-in schemes by name."""
    return {p.name: (family, p) for family in families().values() for p in family.presets}


def maps_by_term(family: Family, maps: Mapping[str, Expr]) -> tuple[Expr, ...]:
    """Each term takes its own map, else "map", else the identity."""
    return tuple(maps.get(term, maps.get("map", Z)) for term in family.terms)


def built_in(name: str, **settings: Expr) -> Scheme:
    """A built-in scheme, with `alpha` and `theta` as given or at their defaults."""
    family, preset = presets()[name]
    chosen = {key: S(settings.get(key, default)) for key, default in preset.defaults.items()}
    values = {symbol: chosen[symbol.name] for symbol in (ALPHA, THETA) if symbol.name in chosen}
    return Scheme(
        name=name,
        family=family.name,
        maps=tuple(formula.xreplace(values) for formula in maps_by_term(family, preset.maps)),
        base_order=float(family.order if preset.order is None else preset.order.xreplace(values)),
        preset=name,
        settings=tuple((key, float(value)) for key, value in chosen.items()),
    )
