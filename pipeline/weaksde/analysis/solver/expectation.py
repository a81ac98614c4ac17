"""An expectation on one mesh, and what the mesh could not hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sympy import Expr, Symbol

from weaksde.analysis.solver.mesh import EDGE, Mesh
from weaksde.model.sums import Floats


@dataclass(frozen=True)
class Expectation:
    values: Floats  # one for each observable
    sizes: Floats  # E |φ|
    leaks: Floats  # the probability lost below, above, and where a formula has no value
    at_stake: Floats  # [leak, observable]: roughly what each leak could add to each value


def from_distribution(
    weights: Floats, lost: float, mesh: Mesh, observables: Sequence[Expr], state: Symbol
) -> Expectation:
    """From the weight that each node has at the end time, and what was lost on the way."""
    phi = np.stack([mesh.sample(observable, state) for observable in observables], axis=1)
    undefined = ~np.isfinite(phi)
    phi, mass = np.where(undefined, 0.0, phi), np.abs(weights)
    sizes = mass @ np.abs(phi)
    edges = slice(None, EDGE), slice(-EDGE, None)
    losses = abs(lost) + mass @ undefined
    return Expectation(
        values=weights @ phi,
        sizes=sizes,
        leaks=np.array([*(mass[edge].sum() for edge in edges), losses.max()]),
        at_stake=np.array([*(mass[e] @ (np.abs(phi[e]) + sizes) for e in edges), losses * sizes]),
    )
