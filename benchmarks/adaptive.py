"""What adaptive steps cost on one core, and the memory of a long path."""

import subprocess
import sys

import numpy as np

import weaksde
from benchmarks.timing import ROOT, ROUNDS, paired_ratio, peak_bytes, pin_to_one_core, timed
from weaksde.kernel.simulation import Simulation
from weaksde.program.lowering import lower

_W1 = {"state": "x", "drift": "x - x^3", "diffusion": "0.1*x^2", "x0": 2, "T": 1}
_PATHS = 256
_ALONE = {"steps": "2^-10", "reference": {"scheme": "none"}}
_STUDY = {
    "steps": [f"2^-{k}" for k in range(4, 8)],
    "reference": {"scheme": "TS1", "step": "2^-13"},
}
# name: (the keys of both jobs, the schemes of the adaptive one, and those of the one on grids)
_ROWS = {
    "one run": (_ALONE, ["fang-giles"], ["EM"]),
    "three schemes, four step sizes and a reference": (
        _STUDY,
        ["fang-giles", "adaptive-milstein", "TS1"],
        ["EM", "milstein", "TS1"],
    ),
}


def _simulation(schemes, keys):
    study = weaksde.make_study(**_W1, **keys, schemes=schemes, observables="x", samples=_PATHS)
    return Simulation(lower(study))


def _timer(schemes, keys):
    """time() gives the nanoseconds for each step of any run."""
    simulation = _simulation(schemes, keys)
    if simulation.program.is_adaptive:
        steps = simulation.steps(0, _PATHS).mean(axis=1).sum()
    else:
        steps = sum(run.grid.count for run in simulation.program.runs)
    return lambda: timed(lambda: (_PATHS, simulation.sums(0, _PATHS)), steps)[0]


def main(folder):
    pin_to_one_core()
    for name, (keys, *schemes) in _ROWS.items():
        timers = [_timer(each, keys) for each in schemes]
        adaptive, fixed = np.transpose([[timer() for timer in timers] for _ in range(ROUNDS)])
        print(f"{name}: {np.median(adaptive):.1f} ns a step, {paired_ratio(adaptive, fixed)}")
    for step in ("1e-3", "1e-3", "1e-6"):  # the first compiles
        peak = subprocess.check_output([sys.executable, "-m", __spec__.name, step], cwd=ROOT)
        print(f"peak memory at h = {step}: {int(peak) / 1e6:.0f} MB")


if __name__ == "__main__":
    keys = {"steps": sys.argv[1], "reference": {"scheme": "self", "step": "h/2"}, "strong": "sup"}
    _simulation("fang-giles", keys).sums(0, 64)
    print(peak_bytes())
