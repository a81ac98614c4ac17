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


def _integrals(
    sde: SDE, start: float, stop: float, steps: int, nodes: int
) -> tuple[Floats, Floats]:
    """Of each coefficient, and of its size, by Gauss's rule. They are taken at x0 and at a second
    state, in case a factor vanishes at the first."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    length = (stop - start) / steps
    times = start + length * (np.arange(steps)[:, None] + (points + 1) / 2).ravel()
    pairs = enumerate(zip(sde.state, sde.x0, strict=True), start=1)
    at = {TIME: times} | {y: np.array([[x0], [1.1 * x0 + 0.1 * i]]) for i, (y, x0) in pairs}
    values = np.vstack(
        [np.broadcast_to(evaluate(v, at), (2, len(times))) for v in sde.coefficients]
    )
    values = np.nan_to_num(values, posinf=0, neginf=0) * np.tile(weights, steps) * length / 2
    return values.sum(axis=1), np.abs(values).sum(axis=1)
