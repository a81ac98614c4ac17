"""The times at which an SDE's coefficients jump or bend."""

from itertools import pairwise

import numpy as np
from sympy import Expr

from weaksde.analysis.numeric import evaluate
from weaksde.model.derivatives import switches
from weaksde.model.sde import SDE
from weaksde.model.symbols import TIME

_SAMPLES = 2**16
_BISECTIONS = 60
_SHORTEST = 1e-12  # of T


def smooth_spans(sde: SDE) -> list[tuple[float, float]]:
    """[0, T], cut wherever a condition on t alone changes."""
    end = float(sde.end_time)
    found = {s for row in (sde.drift, *sde.diffusion) for value in row for s in switches(value)}
    cuts = {cut for s in found if s.free_symbols == {TIME} for cut in _sign_changes(s, end)}
    return [(a, b) for a, b in pairwise(sorted({0.0, end, *cuts})) if b - a > _SHORTEST * end]


def _sign_changes(switch: Expr, end: float) -> list[float]:
    times = np.linspace(0, end, _SAMPLES + 1)
    signs = np.nan_to_num(np.sign(evaluate(switch, {TIME: times})))
    (cells,) = np.nonzero(np.diff(signs))
    low, high = times[cells], times[cells + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_before = np.nan_to_num(np.sign(evaluate(switch, {TIME: middle}))) == signs[cells]
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return list(map(float, high))
