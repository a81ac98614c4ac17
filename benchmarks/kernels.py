"""Nanoseconds per path and step on one core: weaksde's real block function, and the peers."""

import itertools
import os
import time

import numpy as np
from numba import njit
from scipy.stats import quantile_test

import weaksde
from benchmarks.peers import PEERS, WORKLOADS
from weaksde.execution.block import compute_block
from weaksde.kernel.increments import CHUNK
from weaksde.kernel.lanes import TILE, pointer_to
from weaksde.kernel.normals import fill_normals
from weaksde.kernel.streams import STREAM_SIZE, key_of, start_streams
from weaksde.store.store import Store

ROUNDS, _SECONDS = 41, 0.2
_VALUE_MEAN = 7  # not imported, since benchmarks.release runs this module under older releases too
FINE_STEPS = 2**13
COUPLED = {
    "steps": [2.0**-k for k in range(2, 8)],
    "reference": {"scheme": "self", "step": 1 / FINE_STEPS},
}
_TYPED = {
    "typed TS2": {"family": "taylor", "map": "where(norm_z <= h^-2, z, z / (h^2 * norm_z))"},
    "typed MS2": {
        "family": "taylor",
        "map": "z / (1 + h^2 * norm_z)",
        **dict.fromkeys(("T1", "T2"), "z / (1 + h^2 * (norm_f + norm_g))"),
    },
}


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


def _theirs(simulate):
    return lambda: (len(values := simulate()), values.mean())


@njit
def _normals(key, memory, chunks):
    streams, scales = pointer_to(memory, 0), pointer_to(memory, 256)
    start_streams(streams, key, 0)
    for _ in range(chunks):
        fill_normals(streams, pointer_to(memory, 512), TILE, scales, CHUNK)
    return TILE * chunks, 0.0


def _contenders(folder):
    """{(who, workload): (run, steps per path)}"""
    assert STREAM_SIZE <= 256
    found = {}
    for name, w in WORKLOADS.items():
        keys = {"schemes": "EM", "steps": w.h, "reference": {"exact": 0}}
        found["weaksde", name] = block_runner(folder, w.sde, **keys), w.steps
        for peer, (build, workloads) in PEERS.items():
            try:
                if name in workloads:
                    found[peer, name] = _theirs(build(name)), w.steps
            except ImportError as error:
                print(f"{peer} is left out: {error}")
    for scheme in ("typed TS2", "TS2", "BS2", "MS2", "typed MS2"):  # each copy beside its original
        run = block_runner(
            folder, WORKLOADS["W1"].sde, schemes=scheme, own_schemes=_TYPED, **COUPLED
        )
        found[scheme, "coupled"] = run, FINE_STEPS
    memory = np.ones(520 + CHUNK * TILE)
    aligned = memory[-memory.ctypes.data % 64 // 8 :]
    found["normals", "alone"] = lambda: _normals(key_of(1), aligned, 10_000), CHUNK
    return found


def paired_ratio(times, baseline, digits=2):
    """The median of the rounds' ratios, with its 95% interval.

    A shared machine changes speed within seconds, so a ratio of two medians can be 20% off.
    """
    ratios = np.divide(times, baseline)
    low, high = quantile_test(ratios).confidence_interval(0.95)
    return f"{np.median(ratios):.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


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


def main(folder):
    pin_to_one_core()
    contenders = _contenders(folder)
    times, means = ({key: [] for key in contenders} for _ in range(2))
    for run, _ in contenders.values():
        run()
    for _ in range(ROUNDS):  # in turn, so that a drift in the machine's speed touches all alike
        for key, (run, steps) in contenders.items():
            nanoseconds, found = timed(run, steps)
            times[key].append(nanoseconds)
            means[key] += found

    for (who, workload), values in times.items():
        line = f"{who:12} {workload:8} {np.median(values):6.2f} ns"
        if workload in WORKLOADS:
            line += f"  E cos X = {np.mean(means[who, workload]):.4f}"
            if who != "weaksde":
                line += f"  over weaksde: {paired_ratio(values, times['weaksde', workload])}"
        print(line)
    euler, taylor = times["weaksde", "W1"], times["TS2", "coupled"]
    print(f"TS2 with six coupled levels over EM: {paired_ratio(taylor, euler)}")
    for scheme in ("BS2", "MS2"):
        print(f"{scheme} over TS2: {paired_ratio(times[scheme, 'coupled'], taylor)}")
    for typed in _TYPED:
        ratio = paired_ratio(times[typed, "coupled"], times[typed[-3:], "coupled"])
        print(f"{typed} over the built-in: {ratio}")
    for name, whole in (("EM on W1", euler), ("coupled TS2", taylor)):
        print(f"the normals' share of {name}: {paired_ratio(times['normals', 'alone'], whole)}")
