"""The SDE's coefficients and their derivatives, at any point of a typed step."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import NamedTuple

from sympy import Expr, S, Symbol

from weaksde.formula.calculus import size
from weaksde.formula.functions import Whole
from weaksde.formula.sites import with_others
from weaksde.model.expansion import ito_correction
from weaksde.model.sde import Vector
from weaksde.model.step import StepBuilder, combine
from weaksde.model.symbols import NEXT_TIME, SAME_FOR_ALL_PATHS, STEP, TIME
from weaksde.model.time_switches import from_inside
from weaksde.model.typed.values import Matrix, Value, entries, shaped_like

NAMES = ("f", "g", "milstein", "Df", "Dg", "L_f", "L_g", "Lambda_f", "f_stratonovich")
_LONG_NUMBER = 200  # bits


class Place(NamedTuple):
    """Where a coefficient is taken."""

    point: Vector
    time: Expr  # since the start
    others: Vector | None = None  # the point of the other sites, if that is not the same one


def _substituted(
    formula: Expr, own: Mapping[Symbol, Expr], others: Mapping[Symbol, Expr] | None
) -> Expr:
    return formula.xreplace(own) if others is None else with_others(formula, own, others)


class Coefficients:
    def __init__(self, builder: StepBuilder) -> None:
        self._sde, self._builder = builder.sde, builder
        self._derived: dict[str, Value] = {}
        self._jacobians: dict[int | None, Matrix] = {}
        self._found: dict[tuple[Value, Place, bool], Value] = {}

    def at(self, name: str, place: Place, noise: int = 0) -> Value:
        """The value of one of NAMES. For Dg, it is the Jacobian of the column of g for one noise.
        It raises `MissingDerivative` if the SDE does not have it."""
        if name in ("Df", "Dg"):
            return self.formula_at(name, self._jacobian(noise if name == "Dg" else None), place)
        if name != "milstein":
            return self.formula_at(name, self._field(name), place)
        terms = [
            (entries(self.formula_at(label, vector, place)), factor)
            for label, vector, factor in self._milstein_terms
        ]
        return combine((S.Zero,) * len(place.point), terms)

    def formula_at(self, name: str, field: Value, at: Place, beside_sde: bool = False) -> Value:
        """The value of any formulas of the state and the time. If they are no part of the SDE, an
        equation in time is taken at the node, since it could hold nowhere else."""
        if (key := (field, at, beside_sde)) not in self._found:
            builder, place = self._builder, self._arguments(at.point, at.time)
            others = None if at.others is None else self._arguments(at.others, at.time)
            # At a point that is a formula, a small result stays open, so that differences cancel.
            keep = builder.named if all(v.is_Atom for v in place.values()) else builder.kept

            def entry(formula: Expr) -> Expr:
                builder.work.spend(size(formula))
                if formula.is_Number:
                    return formula
                value = builder.computed(partial(_substituted, formula, place, others))
                inside = from_inside(value, keeps_equations=beside_sde)
                if beside_sde and inside != value:
                    builder.notes[name] = (
                        f"{name}: a definition's condition on time is decided just inside each "
                        "step, as a coefficient's is. That is right for a rate. For an event at a "
                        "node, write the condition in the step itself."
                    )
                value = inside
                value = value.replace(Whole, lambda inner: builder.named("sum", Whole(inner)))
                is_shared = value.free_symbols <= SAME_FOR_ALL_PATHS
                return (builder.kept if is_shared else keep)(name, value)

            self._found[key] = shaped_like(field, map(entry, entries(field)))
        return self._found[key]

    def _arguments(self, point: Vector, time: Expr) -> dict[Symbol, Expr]:
        pairs = zip(self._sde.state, point, strict=True)
        place = {y: self._as_argument("point", value) for y, value in pairs}
        return place | {TIME: NEXT_TIME if time == TIME + STEP else self._as_argument("time", time)}

    def _field(self, name: str) -> Value:
        if name in ("f", "g"):
            return self._sde.drift if name == "f" else Matrix(self._sde.columns)
        if name not in self._derived:
            expansion = self._builder.expansion

            def for_each_noise(column: Callable[[int], Vector]) -> Matrix:
                noises = range(len(self._sde.columns))
                return Matrix(tuple(expansion.across_kinks(column(r)) for r in noises))

            if name == "f_stratonovich":
                pairs = zip(self._sde.drift, ito_correction(self._sde), strict=True)
                self._derived[name] = tuple(drift - correction for drift, correction in pairs)
            elif name == "L_f":
                self._derived[name] = expansion.across_kinks(expansion.generator(None))
            elif name == "L_g":
                self._derived[name] = for_each_noise(expansion.generator)
            else:
                self._derived[name] = for_each_noise(lambda r: expansion.along_noise(r, None))
        return self._derived[name]

    def _jacobian(self, field: int | None) -> Matrix:
        if field not in self._jacobians:
            expansion = self._builder.expansion
            columns = (expansion.slope(field, y) for y in self._sde.state)
            self._jacobians[field] = Matrix(tuple(map(expansion.across_kinks, columns)))
        return self._jacobians[field]

    def _as_argument(self, name: str, value: Expr) -> Expr:
        """A long constant gets a name, since SymPy would work it out to any length in f and g."""
        has_long_number = any(
            max(abs(n.p), n.q).bit_length() > _LONG_NUMBER for n in value.atoms() if n.is_Rational
        )
        keep = self._builder.named if value.is_number or has_long_number else self._builder.kept
        return keep(name, value)

    @cached_property
    def _milstein_terms(self) -> list[tuple[str, Vector, Expr]]:
        expansion = self._builder.expansion
        return [
            (name, expansion.across_kinks(vector), factor)
            for name, vector, factor in expansion.double_integral_terms()
        ]
