"""The operators Λ_r and L of the Itô–Taylor expansion, applied symbolically."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement

from sympy import Add, Expr, Rational, S, Symbol

from weaksde import limits
from weaksde.errors import InputError
from weaksde.formula.calculus import derivative, derivative_size, is_identically_zero
from weaksde.formula.functions import Floor, as_written
from weaksde.formula.sites import reads_other_sites
from weaksde.formula.smoothness import discontinuities
from weaksde.model.kinks import across_kinks
from weaksde.model.sde import SDE, Vector
from weaksde.model.symbols import TIME, brownian, double_integral


class MissingDerivative(InputError):
    """The derivatives that a scheme needs do not exist, or are too large to work with."""


class AcrossSites(MissingDerivative):
    """A coefficient reads other sites, so its derivatives would be those of the whole system."""


class Expansion:
    """Λ_r = Σ_i g^{i,r} ∂_i and L = ∂_t + f·∇ + ½ Σ_r Σ_ij g^{i,r} g^{j,r} ∂_ij.

    Each acts on one field: the column g^r for `field=r`, the drift for `field=None`.
    """

    def __init__(self, sde: SDE) -> None:
        drift, *diffusion = (tuple(map(as_written, row)) for row in (sde.drift, *sde.diffusion))
        self._sde = sde = replace(sde, drift=drift, diffusion=tuple(diffusion))
        self._nonzero = [
            [(y, g) for y, g in zip(sde.state, column, strict=True) if g != 0]
            for column in sde.columns
        ]
        self._size = 0

    def along_noise(self, r: int, field: int | None) -> Vector:
        """Λ_r of the field."""
        return tuple(self._along_noise(r, value, key) for value, key in self._entries(field))

    def slope(self, field: int | None, variable: Symbol) -> Vector:
        """The partial derivative of the field in one variable."""
        return tuple(self._partial(value, key, variable) for value, key in self._entries(field))

    def generator(self, field: int | None) -> Vector:
        """L of the field."""
        return tuple(self._generator(value, key) for value, key in self._entries(field))

    def double_integral_terms(self) -> Iterator[tuple[str, Vector, Expr]]:
        """Σ Λ_s g^r I_{s,r}: the name, the vector and the factor of each term."""
        moves = [{y for y, _ in column} for column in self._nonzero]
        reads = [{y for _, g in column for y in g.free_symbols} for column in self._nonzero]
        for s, r in combinations_with_replacement(range(len(self._sde.columns)), 2):
            if s != r and moves[s].isdisjoint(reads[r]) and moves[r].isdisjoint(reads[s]):
                continue
            forward, name = self.along_noise(s, r), f"Lambda{s + 1}_g{r + 1}"
            back = forward if s == r else self.along_noise(r, s)
            if s == r:
                yield name, forward, double_integral(r, r)
            elif any(entry != 0 for entry in difference(forward, back)):
                yield name, forward, double_integral(s, r)
                yield f"Lambda{r + 1}_g{s + 1}", back, double_integral(r, s)
            elif any(entry != 0 for entry in forward):
                # These two noises commute: their areas cancel, and need not be drawn.
                yield name, forward, brownian(s) * brownian(r)

    def across_kinks(self, vector: Vector) -> Vector:
        """A vector made of the results above, with values on the coefficients' kinks too."""
        return tuple(across_kinks(entry, self._sde) for entry in vector)

    def _entries(self, field: int | None) -> list[tuple[Expr, str]]:
        sde, d = self._sde, len(self._sde.drift)
        places = slice(d) if field is None else slice(d + field, None, len(sde.columns))
        return list(zip(sde.coefficients[places], sde.keys[places], strict=True))

    def _along_noise(self, r: int, value: Expr, key: str) -> Expr:
        used = value.free_symbols
        return Add(*(g * self._partial(value, key, y) for y, g in self._nonzero[r] if y in used))

    def _generator(self, value: Expr, key: str) -> Expr:
        if value.is_Number:
            return S.Zero
        sde, symbols = self._sde, value.free_symbols
        used = [i for i, y in enumerate(sde.state) if y in symbols]
        terms = [self._partial(value, key, TIME)]
        for i in used:
            if sde.drift[i] != 0:
                terms.append(sde.drift[i] * self._partial(value, key, sde.state[i]))
            for j in (j for j in used if j >= i):
                rows = zip(sde.diffusion[i], sde.diffusion[j], strict=True)
                covariance = Add(*(a * b for a, b in rows if a != 0 and b != 0))
                if covariance != 0:
                    second = self._partial(value, key, sde.state[i], sde.state[j])
                    terms.append(covariance * second / (2 if i == j else 1))
        return Add(*terms)

    def _partial(self, value: Expr, key: str, *symbols: Symbol) -> Expr:
        for symbol in symbols:
            if not value.has(symbol):
                return S.Zero
            if self._sde.sites and reads_other_sites(value, [symbol]):
                raise AcrossSites(f"derivatives of {key} across the sites, which are not taken")
            self._size += derivative_size(value, symbol)
            if self._size > limits.DERIVATIVE_SIZE:
                raise MissingDerivative(
                    f"derivatives that exceed the limit of {limits.DERIVATIVE_SIZE:,} symbols and "
                    f"operations at {key}. Simplify the formulas"
                )
            # A step sees a discontinuity in time from one side only.
            surfaces = (s for s in discontinuities(value, symbol) if s.free_symbols != {TIME})
            if (surface := next(surfaces, None)) is not None:
                variables = self._sde.variables_spelled(symbols)
                raise MissingDerivative(
                    f"the {'first' if len(symbols) == 1 else 'second'} derivative of {key} in "
                    f"{variables}, which does not exist where {self._equation(surface)}. "
                    "Smooth that formula"
                )
            value = derivative(value, symbol)
        return value

    def _equation(self, surface: Expr) -> str:
        if isinstance(surface, Floor):
            inner = surface.args[0]
            inner = -inner if inner.could_extract_minus_sign() else inner
            return f"{self._sde.spelled(inner)} is a whole number"
        start = {TIME: TIME - Rational(self._sde.start_time)}  # `spelled` does the same
        constant = surface.xreplace(start).as_coeff_Add()[0]
        varying = surface - constant
        if varying.xreplace(start).could_extract_minus_sign():
            constant, varying = -constant, -varying
        return f"{self._sde.spelled(varying)} = {float(-constant):.12g}"


def difference(left: Vector, right: Vector) -> Vector:
    return tuple(
        S.Zero if a == b or is_identically_zero(a - b) else a - b
        for a, b in zip(left, right, strict=True)
    )


def ito_correction(sde: SDE) -> Vector:
    """½ Σ_r Λ_r g^r, which is the Itô drift minus the Stratonovich drift."""
    expansion = Expansion(replace(sde, drift=(S.Zero,) * len(sde.drift)))
    corrections = [expansion.along_noise(r, r) for r in range(len(sde.columns))]
    return expansion.across_kinks(
        tuple(Add(*parts) / 2 for parts in zip(*corrections, strict=True))
    )


def from_stratonovich(sde: SDE) -> SDE:
    """The Itô form of the Stratonovich SDE with these coefficients."""
    try:
        return replace(sde, drift=tuple(map(Add, sde.drift, ito_correction(sde))))
    except MissingDerivative as error:
        fix = ". Give" if isinstance(error, AcrossSites) else ", or give"
        raise InputError(
            f"sde.calculus: the conversion from Stratonovich needs {error}{fix} the Itô form."
        ) from None


def noise_across_sites(sde: SDE) -> str | None:
    """The key of an entry of g that depends on the state of other sites, if there is one."""
    entries = (
        list(zip(sde.keys, sde.coefficients, strict=True))[len(sde.drift) :] if sde.sites else []
    )
    return next((key for key, value in entries if reads_other_sites(value, sde.state)), None)


def second_order_on_sites(sde: SDE) -> str:
    """A sentence that names the schemes of weak order 2 that this system can take."""
    extrapolated = 'a scheme of your own with base = "TE1" and extrapolate = true'
    if noise_across_sites(sde):
        return f"For weak order 2, use {extrapolated}."
    return f"For weak order 2, use PL2, RI1, or {extrapolated}."
