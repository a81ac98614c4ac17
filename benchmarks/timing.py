"""What the benchmarks measure with. It runs under older releases too."""

import itertools
import os
import subprocess
import time
from pathlib import Path

import numpy as np
from scipy.stats import quantile_test

import weaksde
from weaksde.execution.block import compute_block
from weaksde.store.store import Store

ROOT = Path(__file__).parents[1]
ROUNDS, _SECONDS = 41, 0.2
_VALUE_MEAN = 7  # its place among the sums


def block_runner(folder, sde, block_size=None, **keys):
    """run() computes and stores one block, and returns its paths and their mean."""
    study = weaksde.make_study(**sde, **{"observables": "cos(x)"} | keys, samples=1e7)
    store = Store(
        weaksde.prepare(study, folder / f"{len(os.listdir(folder))}.zarr", block_size=block_size)
    )
    indices = itertools.cycle(range(1, len(store.blocks) - 1))

    def run():
        sums = compute_block(str(store.path), store.attributes["id"], "benchmark", next(indices))
        return sums.count, sums[_VALUE_MEAN].flat[0]

    return run


def paired_ratio(times, baseline, digits=2):
    """The median of the rounds' ratios, with its 95% interval.

    A shared machine changes speed within seconds, so a ratio of two medians can be 20% off.
    """
    ratios = np.divide(times, baseline)
    low, high = quantile_test(ratios).confidence_interval(0.95)
    return f"{np.median(ratios):.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def peak_bytes():
    """This process's most resident memory, on Linux. `ru_maxrss` would start at its parent's."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def pin_to_one_core():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def timed(run, steps):
    """Nanoseconds per path and step, and the means that the runs gave."""
    start, paths, means = time.process_time(), 0, []
    while (spent := time.process_time() - start) < _SECONDS:
        count, mean = run()
        paths += count
        means.append(mean)
    return 1e9 * spent / (paths * steps), means


def unpack(revision, folder):
    """The folder from which that revision's package is imported."""
    archive = subprocess.check_output(["git", "archive", revision, "pipeline", "jobs"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return Path(folder, "pipeline")
