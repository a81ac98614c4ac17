"""The jobs of benchmarks.tails, and the closed forms that some of their rows have.

The steps are few and the references coarse, to keep the jobs cheap. That does not bear on the
coverage, since an interval is for the error against the job's own reference.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import norm

import weaksde
from weaksde.model.study import Study
from weaksde.program.sums import Floats
from weaksde.results.estimates import Row, StrongError

_NORMS = ["L1", "L2", "L4", "sup"]
_STEPS = ["1/8", "1/16"]


@dataclass(frozen=True)
class Job:
    """The arguments of `make_study`, and a function that gives a row's true value or None."""

    keys: dict[str, Any]
    closed_form: Callable[[Row], float | None] = lambda _: None

    def study(self, seed: int) -> Study:
        return weaksde.make_study(**{"state": "x", "T": 1} | self.keys, samples=1000, seed=seed)


def _normal_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss's nodes and weights for a standard normal variable."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def _geometric(mu: float, sigma: float, scheme: str, powers: list[int]) -> Job:
    """dX = μX dt + σX dW against its solution. Both are products of independent factors."""

    def moment(h: float, of_scheme: int, of_solution: int) -> float:
        nodes, weights = _normal_rule(100)
        noise = sigma * math.sqrt(h) * nodes
        factor = 1 + mu * h + noise + (scheme == "milstein") * (noise**2 - sigma**2 * h) / 2
        exact = np.exp((mu - sigma**2 / 2) * h + noise)
        return float(weights @ (factor**of_scheme * exact**of_solution)) ** round(1 / h)

    def closed_form(row: Row) -> float | None:
        if not isinstance(row, StrongError):
            p = int(row.observable.removeprefix("x^"))
            return moment(row.step, p, 0) - moment(row.step, 0, p)
        if row.norm not in ("L2", "L4"):
            return None
        p = int(row.norm[1])
        terms = ((-1) ** k * math.comb(p, k) * moment(row.step, k, p - k) for k in range(p + 1))
        return float(sum(terms) ** (1 / p))

    keys = {"drift": f"{mu}*x", "diffusion": f"{sigma}*x", "x0": 1, "schemes": scheme}
    keys |= {"steps": _STEPS, "observables": [f"x^{p}" for p in powers], "strong": _NORMS}
    solution = f"exp(({mu} - {sigma}^2/2)*t + {sigma}*W)"
    return Job(keys | {"reference": {"solution": solution}}, closed_form)


def _payoffs(rate: float, levels: list[float], growths: list[float]) -> Job:
    """Means of rare payoffs and of exponentials, for dX = −rate X dt + dW. Euler's X is normal."""

    def closed_form(row: Row) -> float:
        h, (kind, number) = row.step, row.observable.split()
        spread = math.sqrt(h * sum((1 - rate * h) ** (2 * k) for k in range(round(1 / h))))
        if kind == "exp":
            return math.exp((float(number) * spread) ** 2 / 2)
        z = float(number) / spread
        return norm.sf(z) if kind == "digital" else spread * (norm.pdf(z) - z * norm.sf(z))

    observables = {f"digital {level}": f"where(x > {level}, 1, 0)" for level in levels}
    observables |= {f"call {level}": f"max(x - {level}, 0)" for level in levels}
    observables |= {f"exp {growth}": f"exp({growth}*x)" for growth in growths}
    keys = {"drift": f"-{rate}*x", "diffusion": 1, "x0": 0, "schemes": "EM", "steps": ["1/8"]}
    return Job(keys | {"observables": observables, "reference": {"scheme": "none"}}, closed_form)


def _untamed(linear: float, additive: float, geometric: float, x0: float) -> Job:
    """Means of Euler's scheme with a cubic drift. Its end is a polynomial in the increments, so
    Gauss's rule is exact."""

    def closed_form(row: Row) -> float:
        h, states, masses = row.step, np.array([x0]), np.ones(1)
        for steps_left in reversed(range(round(1 / h))):
            nodes, weights = _normal_rule(3**steps_left + 1)
            noise = np.outer(additive + geometric * states, math.sqrt(h) * nodes)
            states = ((states + (linear * states - states**3) * h)[:, None] + noise).ravel()
            masses = np.outer(masses, weights).ravel()
        return float(masses @ states ** int(row.observable.removeprefix("x^")))

    keys = {"drift": f"{linear}*x - x^3", "diffusion": f"{additive} + {geometric}*x", "x0": x0}
    keys |= {"schemes": "EM", "steps": ["1/3", "1/4", "1/5"], "observables": ["x^1", "x^2"]}
    return Job(keys | {"reference": {"scheme": "none"}}, closed_form)


def _coupled(drift: Any, diffusion: Any, x0: Any, scheme: str, phis: list[str], **more: Any) -> Job:
    """A scheme against its own finer run, with no closed form."""
    keys = {"drift": drift, "diffusion": diffusion, "x0": x0, "schemes": scheme, "steps": _STEPS}
    keys |= {"observables": phis, "strong": _NORMS, "reference": {"scheme": "self", "step": "1/64"}}
    return Job(keys | more)


def _heston(kappa: float, theta: float, xi: float, rho: float, strikes: list[float]) -> Job:
    """Euler's scheme with full truncation, for the logarithm of the price and the variance."""
    return _coupled(
        ["-max(v, 0)/2", f"{kappa}*({theta} - max(v, 0))"],
        [["sqrt(max(v, 0))", 0], [0, f"{xi}*sqrt(max(v, 0))"]],
        *([0, theta], "EM", [f"max(exp(x) - {strike}, 0)" for strike in strikes]),
        state=["x", "v"],
        correlation=[[1, rho], [rho, 1]],
    )


_XV = ["x", "v"]

# The two sets were fixed before any result was seen.
TUNING = {
    "geometric, σ = 0.4, EM": _geometric(0.05, 0.4, "EM", [1, 2, 4]),
    "geometric, σ = 1, EM": _geometric(2, 1, "EM", [1, 2, 3]),
    "geometric, σ = 0.6, Milstein": _geometric(0.5, 0.6, "milstein", [1, 2, 6]),
    "payoffs of a Brownian motion": _payoffs(0, [2, 2.75, 3.5], [1, 2, 3]),
    "untamed, additive noise": _untamed(0, 1, 0, 1),
    "cubic, σ = 0.1, TS2": _coupled("x - x^3", "0.1*x^2", 0.1, "TS2", ["cos(x)", "x^2"]),
    "cubic, linear noise, TS1": _coupled("x - x^3", "x", 0.5, "TS1", ["cos(x)", "x^2"], T=2),
    "Ginzburg–Landau, tamed": _coupled("2*x - x^3", "2*x", 1, "tamed-euler", ["x^2", "cos(x)"]),
    "3/2, Sabanis": _coupled("2.5*x*(1 - abs(x))", "abs(x)*sqrt(abs(x))", 1, "sabanis", ["x"]),
    "CIR, Feller holds": _coupled("2*(1 - x)", "sqrt(max(x, 0))", 1, "EM", ["x", "x^2"]),
    "Heston, ξ = 1": _heston(0.5, 0.04, 1, -0.9, [1, 1.3]),
    "double well, EM": _coupled("x - x^3", 0.5, 0, "EM", ["x^2", "where(x > 0, 1, 0)"], T=2),
    "Langevin pendulum": _coupled(
        ["v", "-sin(x) - v"], [[0], [1]], [1, 0], "EM", ["v^2/2 - cos(x)"], state=_XV
    ),
    "discontinuous drift, inward": _coupled("-sign(x)", 1, 0.5, "EM", ["x", "x^2"]),
    "inhomogeneous geometric": _coupled(
        "0.1*(0.04 - x)", "0.6*x", 0.06, "milstein", ["max(x - 0.04, 0)"], T=2
    ),
}
HELD_OUT = {
    "geometric, σ = 0.25, Milstein": _geometric(0.1, 0.25, "milstein", [1, 2, 8]),
    "geometric, σ = 0.8, EM": _geometric(-1, 0.8, "EM", [1, 2, 4]),
    "geometric, σ = 1.5, EM": _geometric(1, 1.5, "EM", [1, 2]),
    "payoffs of Ornstein–Uhlenbeck": _payoffs(1, [1.5, 2, 2.5], [2, 3.5, 5]),
    "untamed Ginzburg–Landau": _untamed(1, 0, 0.5, 1),
    "cubic, σ = 0.5, MS2": _coupled("x - x^3", "0.5*x^2", 0.1, "MS2", ["cos(x)", "x^2"]),
    "FitzHugh–Nagumo, TS1": _coupled(
        *(["x - x^3 - v", "x - v + 1"], [["x + 1", 0], [0, "v + 1"]], [0.8, 0.8]),
        *("TS1", ["x", "v", "cos(v)"]),
        state=_XV,
    ),
    "Ginzburg–Landau, projected": _coupled("x - x^3", "x/2", 1, "projected-milstein", ["x^2"]),
    "3/2, balanced": _coupled("4*x*(1 - abs(x))", "abs(x)*sqrt(abs(x))", 2, "balanced", ["x^2"]),
    "CIR, Feller fails": _coupled("0.04 - x", "0.5*sqrt(max(x, 0))", 0.04, "EM", ["x", "x^2"]),
    "Heston, ξ = 0.3": _heston(2, 0.09, 0.3, -0.3, [1, 2]),
    "Aït-Sahalia, tamed": _coupled(
        "1.5/x - 2 + x - x^2", "0.5*abs(x)*sqrt(abs(x))", 1, "tamed-euler", ["x", "x^2"]
    ),
    "double well, Langevin": _coupled(
        ["v", "x - x^3 - v/2"], [[0], [0.5]], [1.5, 0], "TE1", ["x^2 + v^2"], state=_XV, T=2
    ),
    "discontinuous drift, outward": _coupled("sign(x)", 1, 0.5, "EM", ["x", "x^2"]),
    "Lotka–Volterra": _coupled(
        *(["x*(1 - v)", "v*(x - 1)"], [["0.3*x", 0], [0, "0.3*v"]], [1.5, 0.7]),
        *("EM", ["x", "x*v"]),
        state=_XV,
    ),
    "barrier and Asian options": _coupled(
        *("0.05*x", "0.2*x", 1, "EM"),
        ["max(average(x) - 1, 0)", "where(running_min(x) > 0.85, max(x - 1, 0), 0)"],
    ),
}
