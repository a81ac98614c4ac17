"""See the increments that the kernel gives to each run."""

import ctypes
from collections import defaultdict

import numpy as np

from weaksde.compiler import bounds
from weaksde.kernel.simulation import Simulation
from weaksde.model.increments import Area, Bridge, Brownian
from weaksde.program.lowering import lower
from weaksde.program.partition import TILE

_DOUBLES, _INTEGER = ctypes.POINTER(ctypes.c_double), ctypes.c_int64
_PARAMETERS = (
    *(_DOUBLES, _DOUBLES, _DOUBLES, _INTEGER, _DOUBLES),
    *(_INTEGER, _INTEGER, _DOUBLES, ctypes.c_double),
)


def _stepper(function):
    """With bounds checks, a report comes first, and an extent follows each pointer."""
    kinds, own = [_INTEGER] * bounds.CHECKED, []
    for kind in _PARAMETERS:
        own.append(len(kinds))
        kinds += [kind, _INTEGER, _INTEGER] if bounds.CHECKED and kind is _DOUBLES else [kind]
    return ctypes.CFUNCTYPE(None, *kinds)(lambda *given: function(*(given[k] for k in own)))


def recorded_increments(study, first_path=0, extras=False):
    """{step size: [(t, h, dW[r, path], dZ[r, path], I[s, r, path]), ...]} for one tile of paths.

    With `extras`, each tuple ends with the increments behind typed schemes' own random numbers.
    """
    simulation, steps = Simulation(lower(study)), defaultdict(dict)
    m = len(study.sde.columns)

    @_stepper
    def record(state, buffer, offsets, stride, scratch, first, count, clock, h):
        grid_step = clock[0]
        for n, rows in enumerate(np.ctypeslib.as_array(buffer, (count, stride // TILE, TILE))):
            dW, bridge, area = np.zeros((m, TILE)), np.zeros((m, TILE)), np.zeros((m, m, TILE))
            targets = {Brownian: dW, Bridge: bridge, Area: area}
            own = []
            for increment, row in zip(simulation.program.increments, rows, strict=True):
                if not increment.is_of_path:
                    own.append(row.copy())
                else:
                    targets[type(increment)][increment.indices] = row
            double = dW[:, None] * dW / 2 - h / 2 * np.eye(m)[..., None]
            double += area - area.swapaxes(0, 1)
            steps[grid_step][first + n] = (
                (first + n) * grid_step,
                h,
                dW,
                h / 2 * dW + bridge,
                double,
                *([np.array(own)] if extras else []),
            )

    simulation.layout.runs["stepper"] = ctypes.cast(record, ctypes.c_void_p).value
    simulation.values(first_path, TILE)
    return {h: [found[n] for n in range(len(found))] for h, found in steps.items()}
