"""How often 95% intervals hold the truth: python -m benchmarks.coverage [SEEDS]

The problem is dX = X dt + X dW / 4 with X(0) = 1 and φ = x, where each scheme's mean is known in
closed form. The true order is the slope that the exact errors have over the steps that were fitted.
"""

import math
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

import weaksde
from weaksde.analysis.precision import imprecise_rows
from weaksde.analysis.reduction import reduce_sums
from weaksde.kernel.simulation import Simulation
from weaksde.model.sums import PairwiseMerge

_GROWTH = {"EM": lambda h: 1 + h, "MT": lambda h: 1 + h + h * h / 2}
_BLOCK = 1024
_HALVING = ["1/16", "1/32", "1/64"]
# name: (scheme, steps, reference, samples, the precision to stop at)
CASES = {
    "EM against its own run": ("EM", _HALVING, {"scheme": "self", "step": "1/128"}, 2000, None),
    "EM against MT": ("EM", _HALVING, {"scheme": "MT", "step": "1/128"}, 2000, None),
    "MT, uneven steps": (
        "MT",
        ["1/20", "1/30", "1/40"],
        {"scheme": "MT", "step": "1/120"},
        2000,
        None,
    ),
    "EM against the exact value": ("EM", ["1/8", "1/16", "1/32"], {"exact": "e"}, 20_000, None),
    "EM, stopping at ±4%": ("EM", _HALVING, {"scheme": "self", "step": "1/128"}, 10**6, 0.04),
}


def _mean(scheme, h):
    return _GROWTH[scheme](h) ** round(1 / h)


def _true_slope(scheme, steps, own_reference):
    """Of the exact errors, between the ends of the fitted range."""
    coarse, fine = steps[0], steps[-1]
    base = _mean(scheme, own_reference) if own_reference else math.e
    ratio = (_mean(scheme, coarse) - base) / (_mean(scheme, fine) - base)
    return brentq(
        lambda p: (coarse**p - own_reference**p) / (fine**p - own_reference**p) - ratio, 0.1, 5
    )


def _sums(study, rel_ci):
    simulation, merge = Simulation(study), PairwiseMerge()
    if rel_ci is None:
        return simulation.sums(0, study.samples)
    for start in range(0, study.samples, _BLOCK):
        merge.add(simulation.sums(start, _BLOCK))
        if not imprecise_rows(study, merge.total(), rel_ci, 0.95):
            break
    return merge.total()


def coverage(case, seeds):
    """The shares of seeds on which the interval of each error, and of the order, held."""
    scheme, steps, reference, samples, rel_ci = CASES[case]
    study = weaksde.make_study(
        state="x", drift="x", diffusion="x/4", x0=1, T=1, observables="x",
        schemes=scheme, steps=steps, reference=reference, samples=samples,
    )  # fmt: skip
    fine = float(study.reference_step or 0)
    against = (study.reference_scheme or study.schemes[0]).name
    base = _mean(against, fine) if fine else math.e
    held = Counter()
    for seed in range(seeds):
        seeded = replace(study, seed=seed)
        results = reduce_sums(seeded, _sums(seeded, rel_ci), 0.95)
        for row in results.errors:
            held[row.step] += row.ci_low <= _mean(scheme, row.step) - base <= row.ci_high
        (fit,) = results.orders
        slope = _true_slope(scheme, fit.steps_used, fine if against == scheme else 0)
        held["order"] += fit.ci_low <= slope <= fit.ci_high
    return np.array([held[float(step)] for step in study.steps]) / seeds, held["order"] / seeds


if __name__ == "__main__":
    for name in CASES:
        errors, order = coverage(name, int(sys.argv[1]) if sys.argv[1:] else 2000)
        print(f"| {name} | {', '.join(f'{share:.1%}' for share in errors)} | {order:.1%} |")
