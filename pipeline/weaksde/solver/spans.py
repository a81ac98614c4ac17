"""Cut [0, T] into spans on each of which a few time steps see all that the coefficients do."""

import heapq
import math
from functools import lru_cache
from itertools import pairwise

import numpy as np

from weaksde.model.sde import SDE
from weaksde.model.symbols import TIME
from weaksde.program.evaluator import evaluate
from weaksde.program.jump_times import switch_times
from weaksde.program.sums import Floats
from weaksde.solver.pilot import sde_cloud

FIRST_STEPS = 24  # over [0, T]: the fewest on the first level

_SAMPLES = 2**16  # over [0, T]
_FEWEST_SAMPLES = 256
_SHORTEST = 1e-12  # of T
_OVERLOOKED = 1e-6  # of a coefficient's integral
_MOST_HALVINGS = 40


@lru_cache(maxsize=4)
def smooth_spans(sde: SDE) -> list[tuple[float, float]]:
    """They end wherever a condition on t alone changes, and are short around a pulse."""
    end = float(sde.duration)
    if not sde.depends_on_time:
        return [(0.0, end)]
    cuts = switch_times(sde.coefficients, sde)
    sizes = _integrals(sde, 0, end, _SAMPLES // 2, 2)[1] + np.finfo(float).tiny

    def ranked(start: float, stop: float) -> tuple[float, float, float]:
        share = (stop - start) / end
        coarse, _ = _integrals(sde, start, stop, math.ceil(FIRST_STEPS * share), 3)
        dense, _ = _integrals(sde, start, stop, max(_FEWEST_SAMPLES, int(_SAMPLES * share)) // 2, 2)
        return -float(np.max(np.abs(coarse - dense) / sizes)), start, stop

    ends = sorted({0.0, end, *map(float, cuts)})
    spans = sorted(ranked(a, b) for a, b in pairwise(ends) if b - a > _SHORTEST * end)
    for _ in range(_MOST_HALVINGS):
        overlooked, start, stop = spans[0]
        if -overlooked <= _OVERLOOKED:
            break
        heapq.heapreplace(spans, ranked(start, (start + stop) / 2))
        heapq.heappush(spans, ranked((start + stop) / 2, stop))
    return sorted((start, stop) for _, start, stop in spans)


@lru_cache(maxsize=4)
def _states(sde: SDE) -> Floats:
    """[variable, state]: x0, one beside it, and the ends of the paths' range. A pulse's factor may
    vanish at some of them."""
    x0, cloud = np.array(sde.x0)[:, None], sde_cloud(sde)
    beside = 1.1 * x0 + 0.1 * np.arange(1, len(x0) + 1)[:, None]
    return np.hstack([x0, beside, cloud[:, [*cloud.argmin(axis=1), *cloud.argmax(axis=1)]]])


def _integrals(
    sde: SDE, start: float, stop: float, steps: int, nodes: int
) -> tuple[Floats, Floats]:
    """Of each coefficient, and of its size, by Gauss's rule. They are taken at several states."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    length = (stop - start) / steps
    times = start + length * (np.arange(steps)[:, None] + (points + 1) / 2).ravel()
    states = _states(sde)
    at = {TIME: times} | dict(zip(sde.state, states[..., None], strict=True))
    shape = states.shape[1], len(times)
    values = np.vstack([np.broadcast_to(evaluate(v, at), shape) for v in sde.coefficients])
    values = np.nan_to_num(values, posinf=0, neginf=0) * np.tile(weights, steps) * length / 2
    return values.sum(axis=1), np.abs(values).sum(axis=1)
