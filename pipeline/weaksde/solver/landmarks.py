"""Values of a variable at which a solution may have fine detail, or which no path can cross."""

import math

import numpy as np
import sympy
from sympy import Expr, Mul, Symbol

from weaksde.formula.functions import Sign, as_written
from weaksde.model.sde import SDE
from weaksde.model.symbols import TIME
from weaksde.program.cuts import find_cuts
from weaksde.program.evaluator import evaluate
from weaksde.program.sums import Floats
from weaksde.solver.start import start_points

Walls = tuple[float, float]  # below and above; infinite where there is none

_DISTANCES = np.geomspace(1e-4, 1e2, 300)  # as shares of the cloud's width
_MOST_LANDMARKS = 6
_NEAR, _NEARER = 1e-6, 1e-9


def landmarks(sde: SDE, i: int, cloud: Floats) -> list[float]:
    """Where a noise vanishes, or a coefficient has a root, a pole or a switch. Nearest first."""
    variable, middle, width = sde.state[i], float(np.median(cloud[i])), _width(cloud[i])
    formulas = [as_written(value) for value in sde.coefficients]
    parts = {factor for g in sde.diffusion[i] for factor in Mul.make_args(as_written(g))}
    parts |= {part.base for part in parts if part.is_Pow}
    for formula in formulas:
        parts |= {p.base for p in formula.atoms(sympy.Pow) if not (p.exp.is_Integer and p.exp > 0)}
        parts |= {logarithm.args[0] for logarithm in formula.atoms(sympy.log)}
    signs = [Sign(part) for part in parts if part.free_symbols == {variable}]
    samples = np.union1d(middle + width * np.outer([-1, 1], _DISTANCES), [0.0, middle])
    cuts = find_cuts([*formulas, *signs], variable, samples)
    found = {0.0, *(0.0 if abs(cut) < 1e-15 * width else float(f"{cut:.15g}") for cut in cuts)}
    return sorted(found, key=lambda place: abs(place - middle))[:_MOST_LANDMARKS]


def walls(sde: SDE, cloud: Floats, places: list[list[float]]) -> list[Walls]:
    """For each variable, the nearest of its `places` on each side that no path crosses."""
    found = [(-math.inf, math.inf)] * len(sde.state)
    starts, _ = start_points(sde, 0)
    for _ in sde.state:  # one variable's wall may hold only within the other's
        for i, start in enumerate(starts):
            low, high = np.nanmin(start), np.nanmax(start)
            below = [p for p in places[i] if p <= low and _holds(sde, i, p, 1, cloud, found)]
            floor = max(below, default=-math.inf)
            above = [
                p for p in places[i] if floor < p >= high and _holds(sde, i, p, -1, cloud, found)
            ]
            found[i] = floor, min(above, default=math.inf)
    return found


def _holds(sde: SDE, i: int, place: float, inwards: int, cloud: Floats, known: list[Walls]) -> bool:
    """Either the noise vanishes at least like a square root and the drift does not point out, or
    the drift has a pole that wins against the noise, by Feller's test."""
    at: dict[Symbol, Floats] = {TIME: np.linspace(0, float(sde.duration), 101)[:-1, None]}
    for k in set(range(len(sde.state))) - {i}:
        far = _width(cloud[k]) * np.outer([-1, 1], [*_DISTANCES[::10], 1e4]).ravel()
        others = np.median(cloud[k]) + far
        at[sde.state[k]] = others[(known[k][0] < others) & (others < known[k][1])]
    unit = max(abs(place), min(_width(cloud[i]), np.abs(cloud[i] - place).mean()) or 1.0)

    def near(share: float) -> tuple[Floats, Floats]:
        """The drift inwards, and the noise's variance over twice the distance."""
        here = at | {sde.state[i]: np.float64(place + inwards * share * unit)}
        variance: Expr = sum(evaluate(g, here) ** 2 for g in sde.diffusion[i])
        return inwards * evaluate(sde.drift[i], here), variance / (2 * share * unit)

    (drift, noise), (nearer_drift, nearer_noise) = near(_NEAR), near(_NEARER)
    fades = (nearer_noise <= 1.01 * noise) & (nearer_drift >= -2 * _NEARER / _NEAR * abs(drift))
    repels = (nearer_drift > 2 * drift) & (nearer_drift >= nearer_noise * (1 - 1e-5)) & (drift > 0)
    # A drift that merely passes through a place makes no wall there.
    is_special = np.any(noise > 0) or np.any(abs(nearer_drift - drift) > abs(drift) / 2)
    return bool(np.all(fades | repels) and is_special)


def _width(values: Floats) -> float:
    return float(np.ptp(values) or abs(values[0]) or 1.0)
