"""How many of the reference's paths its taming acts on."""

from typing import Any

import numpy as np
from sympy import Symbol

from weaksde.kernel.simulation import Simulation, StopFlag
from weaksde.model.symbols import NEXT_TIME, STEP, TIME
from weaksde.program.program import Estimate, Program
from weaksde.program.sums import Floats
from weaksde.program.taming import has_maps, is_tamed


def tamed_shares(program: Program, stop: StopFlag | None = None) -> Floats:
    """For each scheme's reference, from one tile of paths seen at a few dozen times."""
    axes = program.axes
    labels = [(scheme, axes.steps[-1], axes.observables[0]) for scheme in axes.schemes]
    references = [program.columns[label].reference for label in labels]
    shares = dict.fromkeys(references, 0.0)
    for reference in shares:
        if isinstance(reference, Estimate) and has_maps(reference.fine.run.rule):
            shares[reference] = _tamed_share(program.alone(reference), stop)
    return np.array([shares[reference] for reference in references])


def _tamed_share(alone: Program, stop: StopFlag | None) -> float:
    nodes, states = Simulation(alone).trail(stop)
    rule, h = alone.runs[0].rule, np.float64(alone.runs[0].grid.step)
    values: dict[Symbol, Any] = {increment.symbol: 0.0 for increment in alone.increments}
    values |= {STEP: h, TIME: h * nodes[:, None], NEXT_TIME: h * (nodes[:, None] + 1)}
    values |= dict(zip(rule.rows, states, strict=True))
    return float(np.broadcast_to(is_tamed(rule, values), states.shape[1:]).any(axis=0).mean())
