"""How the set-up, the time and the memory of a system grow with its sites, on one core."""

import subprocess
import sys
import time

import numpy as np

import weaksde
from benchmarks.timing import ROOT, ROUNDS, paired_ratio, peak_bytes, pin_to_one_core, timed
from weaksde.kernel.simulation import Simulation
from weaksde.program.lowering import lower

_MEAN_FIELD = "x - x^3 - (x - mean(x))"
# name: (the drift, the smaller of two sizes)
_GROWTH = {
    "a mean field": (_MEAN_FIELD, 10_000),
    "a ring": ("x - x^3 + x[i-1] - 2*x + x[i+1]", 10_000),
    "pairs that do not split": ("mean((x[j] - x)/(1 + (x[j] - x)^2) for j)", 100),
}
_SIX_STEPS = {
    "steps": [f"2^-{k}" for k in range(2, 8)],
    "reference": {"scheme": "self", "step": "2^-9"},
    "strong": "L2",
}
_STEPS, _SET_UPS = 64, 11


def _study(drift, size, **keys):
    usual = {"state": "x", "diffusion": 0.5, "x0": 0.1, "T": 1, "schemes": "EM", "samples": 1000}
    usual |= {"steps": f"1/{_STEPS}", "reference": {"exact": 0}, "observables": "x^2"}
    if size:
        usual |= {"size": size, "boundary": "periodic", "observables": "mean(x^2)"}
    return weaksde.make_study(drift=drift, **usual | keys)


def _runner(study, paths):
    """run() simulates so many paths, and returns their number, as `timed` expects."""
    simulation = Simulation(lower(study))
    return lambda: (paths, simulation.sums(0, paths))


def _in_turn(first, second):
    """Nanoseconds per path and step of each, in every round."""
    return np.transpose([[timed(run, _STEPS)[0] for run in (first, second)] for _ in range(ROUNDS)])


def _in_fresh_process(*arguments):
    command = [sys.executable, "-m", __spec__.name, *map(str, arguments)]
    return float(subprocess.check_output(command, cwd=ROOT))


def _set_up(size, store):
    """The seconds from a job to its store and its loaded kernel, without the imports."""
    prepare, start = weaksde.prepare, time.process_time()
    prepare(study := _study(_MEAN_FIELD, int(size), **_SIX_STEPS), store)
    Simulation(lower(study))
    return time.process_time() - start


def _peak_bytes(size):
    """The most resident memory of a process in which one thread simulates."""
    _runner(_study(_MEAN_FIELD, int(size), **_SIX_STEPS), 8)()
    return peak_bytes()


def main(folder):
    pin_to_one_core()
    rounds = [
        [_in_fresh_process("set-up", n, folder / f"{k}-{n}.zarr") for n in (100_000, 10)]
        for k in range(1 + _SET_UPS)
    ]
    large, small = np.transpose(rounds[1:])  # the first compiles
    print(
        f"set-up at 100,000 sites over {np.median(small):.2f} s at 10: {paired_ratio(large, small)}"
    )

    large, small = (_in_fresh_process("memory", n) / 1e6 for n in (100_000, 10))
    print(f"peak memory with six step sizes: {large:.0f} MB at 100,000 sites, {small:.0f} MB at 10")

    for name, (drift, size) in _GROWTH.items():
        large, small = _in_turn(*(_runner(_study(drift, n), 8) for n in (10 * size, size)))
        print(
            f"{name}, {10 * size:,} sites over {size:,}: {paired_ratio(large, small, 1)}",
            flush=True,
        )

    field, scalar = _in_turn(
        _runner(_study(_MEAN_FIELD, 1000), 64), _runner(_study("x - x^3", None), 64_000)
    )
    print(
        f"a mean field of 1,000, for each site and step, over {np.median(scalar):.2f} ns of scalar "
        f"Euler: {paired_ratio(field / 1000, scalar)}"
    )


if __name__ == "__main__":
    print({"set-up": _set_up, "memory": _peak_bytes}[sys.argv[1]](*sys.argv[2:]))
