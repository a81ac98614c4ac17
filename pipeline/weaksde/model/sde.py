"""An Itô SDE, and the operators Λ_r and L of its Itô–Taylor expansion."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from sympy import Add, Expr, S, Symbol

from weaksde.errors import InputError
from weaksde.model.derivatives import find_jump
from weaksde.model.functions import with_own_functions
from weaksde.model.symbols import TIME, state_symbols

Vector = tuple[Expr, ...]


class MissingDerivative(InputError):
    """A derivative that a scheme needs does not exist everywhere."""


@dataclass(frozen=True)
class SDE:
    """dX = f(t, X) dt + Σ_r g^r(t, X) dW_r on [0, T], in the sense of Itô."""

    names: tuple[str, ...]  # of the state, as the user spells them
    drift: Vector
    diffusion: tuple[Vector, ...]  # d rows of m entries
    x0: tuple[float, ...]
    end_time: Fraction

    @cached_property
    def state(self) -> tuple[Symbol, ...]:
        return state_symbols(len(self.names))

    @cached_property
    def columns(self) -> tuple[Vector, ...]:
        """g^1, ..., g^m."""
        return tuple(zip(*self.diffusion, strict=True))

    def noise_derivative(self, r: int, field: Vector, key: str) -> Vector:
        """Λ_r applied to each component. `key` names component {} in messages."""
        return tuple(
            Add(
                *(
                    g * self._partial(value, key.format(i), y)
                    for g, y in zip(self.columns[r], self.state, strict=True)
                    if g != 0
                )
            )
            for i, value in enumerate(field)
        )

    def generator(self, field: Vector, key: str) -> Vector:
        """L applied to each component. `key` names component {} in messages."""
        return tuple(self._generator(value, key.format(i)) for i, value in enumerate(field))

    def read_as_stratonovich(self) -> "SDE":
        """The Itô form of the Stratonovich SDE with these coefficients."""
        try:
            corrections = [
                self.noise_derivative(r, column, diffusion_key(r))
                for r, column in enumerate(self.columns)
            ]
        except MissingDerivative as error:
            raise InputError(
                f"sde.calculus: the conversion from Stratonovich to Itô needs {error}. "
                "Smooth that formula, or give the SDE in Itô form."
            ) from None
        drift = (f + Add(*parts) / 2 for f, *parts in zip(self.drift, *corrections, strict=True))
        return replace(self, drift=tuple(drift))

    def _generator(self, value: Expr, key: str) -> Expr:
        used = [i for i, y in enumerate(self.state) if value.has(y)]
        terms = [self._partial(value, key, TIME)]
        for i in used:
            if self.drift[i] != 0:
                terms.append(self.drift[i] * self._partial(value, key, self.state[i]))
            for j in (j for j in used if j >= i):
                rows = zip(self.diffusion[i], self.diffusion[j], strict=True)
                covariance = Add(*(a * b for a, b in rows))
                if covariance != 0:
                    second = self._partial(value, key, self.state[i], self.state[j])
                    terms.append(covariance * second / (2 if i == j else 1))
        return Add(*terms)

    def _partial(self, value: Expr, key: str, *symbols: Symbol) -> Expr:
        for symbol in symbols:
            if not value.has(symbol):
                return S.Zero
            if (surface := find_jump(value, symbol)) is not None:
                spelled = dict(zip(self.state, map(Symbol, self.names), strict=True))
                variables = " and ".join(str(s.xreplace(spelled)) for s in dict.fromkeys(symbols))
                raise MissingDerivative(
                    f"the {'first' if len(symbols) == 1 else 'second'} derivative of {key} in "
                    f"{variables}, which does not exist where {_equation(surface, spelled)}"
                )
            value = with_own_functions(value.diff(symbol))
        return value


DRIFT_KEY = "sde.drift[{}]"


def diffusion_key(r: int) -> str:
    return f"sde.diffusion[{{}}][{r}]"


def _equation(surface: Expr, spelled: dict[Symbol, Symbol]) -> str:
    constant, varying = surface.as_coeff_Add()
    if varying.could_extract_minus_sign():
        constant, varying = -constant, -varying
    return f"{varying.xreplace(spelled)} = {-constant}".replace("**", "^")
