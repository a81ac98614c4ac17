"""Whether a scheme's maps act at given states."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sympy import Symbol

from weaksde.model.step import Assign, OneStep
from weaksde.program.evaluator import evaluate, explicit_stages

TAMING_ACTS = 0.1  # the share of a term that a map must change; smooth maps always change a little


def has_maps(rule: OneStep) -> bool:
    return any(isinstance(stage, Assign) and stage.mapped for stage in rule.stages)


@np.errstate(all="ignore")
def is_tamed(rule: OneStep, values: Mapping[Symbol, Any]) -> Any:
    """`values` has the state, the times and the increments, as arrays of one shape."""
    acts: Any = False
    for stage, known in explicit_stages(rule, values):
        size: Any = 0.0
        change: Any = 0.0
        for z, image in zip(*stage.mapped or ((), ()), strict=True):
            if z == 0:
                continue
            size = np.hypot(size, evaluate(z, known))
            change = np.hypot(change, evaluate(image - z, known))
        acts = acts | (change > TAMING_ACTS * size)
    return acts
