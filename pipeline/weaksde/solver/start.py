"""The law of the start, as the points of a quadrature and as weights on a mesh."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np
from scipy.special import ndtri, roots_legendre
from sympy import Symbol, erf

from weaksde.formula.smoothness import switches
from weaksde.model.sde import SDE, RandomStart
from weaksde.model.study import Problem
from weaksde.program.evaluator import evaluate, memory_at_start
from weaksde.program.runs import Run
from weaksde.program.sums import Floats
from weaksde.solver.mesh import HALF, HIGHEST, OFFSETS, Mesh, refinement
from weaksde.solver.transitions import Transitions

_MOST_DRAWS = 2
# Standard deviations. Beyond it the density underflows; nearer, a lognormal start can still matter.
_WIDEST = 38.0
_SPACINGS = {1: 0.15, 2: 0.5}  # of the normals on the first level, by the number of draws
_POINT = 0.3  # a law with this much weight on one node is narrower than a cell
_GOLDEN = (math.sqrt(5) - 1) / 2


def start_beyond_reach(start: RandomStart) -> str | None:
    if len(_draws_of(start)) > _MOST_DRAWS:
        return f"it draws more than {_MOST_DRAWS} numbers"
    return "its formula has a discontinuity or a kink" if any(map(switches, start.values)) else None


def _draws_of(start: RandomStart) -> list[Symbol]:
    return sorted({draw for value in start.values for draw in value.free_symbols}, key=str)


def start_points(sde: SDE, level: int) -> tuple[list[Floats], Floats]:
    """Return each variable at the points of a quadrature over the start, and their chances."""
    if sde.random_start is None:
        return [np.array([x]) for x in sde.x0], np.ones(1)
    return _random_points(sde.random_start, level)


def start_rows(problem: Problem, run: Run, state: list[Floats]) -> list[Floats]:
    """Return the rows of a run at its start: the state, and then the memory that it gives."""
    known = dict(zip(problem.sde.state, state, strict=True))
    memory = memory_at_start(run.rule, known, run.grid.step)
    return [*state, *(np.broadcast_to(row, state[0].shape) for row in memory)]


def start_weights(mesh: Mesh, rows: Sequence[Floats], chances: Floats, level: int) -> Floats:
    """Return the weight of each node, and then the probability that the start has no value.

    Interpolation spreads a point over its neighbours, which is wrong on every level alike if their
    paths part ways. So the levels add a ripple of alternating sign, which has an effect only then.
    """
    *rows, chances = (array.ravel() for array in np.broadcast_arrays(*rows, chances))
    typical = (row[np.argmax(chances)] for row in rows)
    nearest = [np.argmin(abs(axis.x - x)) for axis, x in zip(mesh.axes, typical, strict=True)]
    origin = np.array([np.ravel_multi_index(nearest, mesh.shape)])
    weights = np.zeros(mesh.size + 1)
    weights[origin] = 1
    transitions = Transitions(mesh, [(origin, rows, chances)], is_once=True)
    transitions.advance(weights, np.zeros_like(weights), 1)
    law = weights[:-1].reshape(mesh.shape)
    for i, axis in enumerate(mesh.axes):
        marginal, slices = mesh.marginal(i, law), np.moveaxis(law, i, 0)
        if level and marginal.max() > _POINT:
            peak = np.argmax(marginal)
            ripple = np.multiply.outer((-1) ** level * HIGHEST[HALF] / 4**HALF, slices[peak])
            np.add.at(slices, axis.folded(peak + OFFSETS), ripple / marginal[peak])
    return weights


@lru_cache(maxsize=8)
def _random_points(start: RandomStart, level: int) -> tuple[list[Floats], Floats]:
    draws = _draws_of(start)
    spacing = _SPACINGS[len(draws)] / refinement(len(draws)) ** level
    hidden = Symbol("u")
    as_normals = {
        draw
        for value in start.values
        for draw in value.xreplace(dict.fromkeys(value.atoms(erf), hidden)).free_symbols
    }

    def rule(draw: Symbol) -> tuple[Floats, Floats]:
        if draw not in as_normals:
            points, weights = roots_legendre(round(20 / spacing))
            return ndtri((points + 1) / 2), weights
        # Another shift on each level, so that no symmetry hides a pole, as in 1/normal(0, 1).
        nodes = np.arange(-_WIDEST, _WIDEST, spacing) + spacing * (_GOLDEN * (level + 1) % 1)
        return nodes, np.exp(-(nodes**2) / 2)

    nodes, weights = zip(*map(rule, draws), strict=True)
    grids = (grid.ravel() for grid in np.meshgrid(*nodes, indexing="ij"))
    at, chances = dict(zip(draws, grids, strict=True)), reduce(np.multiply.outer, weights).ravel()
    kept = chances > 1e-290
    rows = [np.broadcast_to(evaluate(value, at), chances.shape)[kept] for value in start.values]
    return rows, chances[kept] / chances.sum()
