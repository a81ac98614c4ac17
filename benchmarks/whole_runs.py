"""Whole commands, each in a process of its own: start-up, scaling, memory, efficiency."""

import compileall
import os
import statistics
import subprocess
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import tomli_w

import weaksde
from benchmarks.timing import ROOT
from benchmarks.workloads import WORKLOADS, ring
from weaksde.api.options import allowed_cpus
from weaksde.kernel.simulation import Simulation
from weaksde.program.lowering import lower
from weaksde.store.store import Store

_COLD_ROUNDS = 7


def _command(*arguments, **environment):
    """Its wall time in seconds, and its peak memory in MB."""
    # A small process in between, or the child would inherit this process's peak memory.
    measure = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", measure, sys.executable, "-m", "weaksde", *map(str, arguments)]
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode
    seconds, peak = subprocess.check_output(command, env=os.environ | environment).split()
    return float(seconds), int(peak) / (1e6 if sys.platform == "darwin" else 1e3)


def _run(folder, job, *options, **environment):
    return _command("run", job, "--store", folder / uuid.uuid4().hex, *options, **environment)


def _job_file(folder, job):
    (path := folder / f"{uuid.uuid4().hex}.toml").write_text(tomli_w.dumps(job))
    return path


def _euler(folder, paths, steps, **more):
    keys = {"schemes": "EM", "observables": "cos(x)", "reference": {"exact": 0}} | more
    study = weaksde.make_study(**WORKLOADS["W1"].sde, **keys, steps=f"1/{steps}", samples=paths)
    return _job_file(folder, study.job)


def start_up(folder):
    cache = {"WEAKSDE_CACHE": str(folder / "cache")}
    print(f"--help: {statistics.median(_command('--help')[0] for _ in range(5)):.2f} s")
    _run(folder, "quickstart", **cache)
    warm = [_run(folder, "quickstart", "--samples", "1e4", **cache)[0] for _ in range(7)]
    print(f"quickstart with 1e4 paths, warm cache: {statistics.median(warm):.1f} s")
    print(f"solve case-1-small-steps: {_command('solve', 'case-1-small-steps')[0]:.1f} s")

    x = [f"x{i}" for i in range(20)]
    lorenz = weaksde.make_study(
        state=x,
        drift=[f"({x[(i + 1) % 20]} - {x[i - 2]}) * {x[i - 1]} - {x[i]} + 8" for i in range(20)],
        diffusion=[[f"{x[i]}/2" if i == r else 0 for r in range(20)] for i in range(20)],
        x0=[8.01] + [8] * 19, T=1, schemes="BS2", steps=["1/64", "1/128"], observables="x0^2",
        samples=1000, reference={"scheme": "self", "step": "1/512"},
    )  # fmt: skip
    for name, job in {
        "Lorenz-96, d = m = 20, BS2": _job_file(folder, lorenz.job),
        "a ring of 64 with noises x/2, TS2": _ring_file(folder, "{}/2"),
    }.items():
        seconds, megabytes = _run(folder, job, WEAKSDE_CACHE=str(folder / uuid.uuid4().hex))
        print(f"{name}, cold cache: {seconds:.1f} s, {megabytes:.0f} MB")


def _ring_file(folder, noise):
    """Written out, since a study made here would take its set-up twice."""
    study = {"schemes": ["TS2"], "steps": ["1/64"], "observables": ["x^2"], "samples": 1000}
    return _job_file(folder, {"sde": ring(64, noise), "study": study, "reference": {"exact": [0]}})


def cold_start(folder):
    """Whole runs with an empty kernel cache."""
    compileall.compile_dir(ROOT / "pipeline", quiet=1)
    for name, job in {"quickstart": "quickstart", "ring of 64": _ring_file(folder, "1/2")}.items():
        caches = [str(folder / uuid.uuid4().hex) for _ in range(_COLD_ROUNDS)]
        seconds, megabytes = np.transpose([_run(folder, job, WEAKSDE_CACHE=c) for c in caches])
        print(f"{name}: {np.median(seconds):.1f} s, {megabytes.max():.0f} MB")


def scaling(folder):
    """Each row has ten times the paths, the steps or the history's times of the one before."""
    _run(folder, _euler(folder, 1000, 1000))
    series = [
        [(paths, 10**3, {}) for paths in (1e6, 1e7, 1e8)],
        [(1e4, steps, {}) for steps in (10**5, 10**6, 10**7)],
        [(1e6, 10**3, {"times": times}) for times in (10, 100, 1000)],
    ]
    for rows in series:
        before = None
        for paths, steps, more in rows:
            seconds, megabytes = _run(folder, _euler(folder, paths, steps, **more))
            line = f"EM, {paths:.0e} paths, {steps:.0e} steps, {more.get('times', 'no')} times: "
            line += f"{seconds:.1f} s, {megabytes:.0f} MB"
            if before:
                line += f"; {seconds / before[0]:.1f} and {megabytes / before[1]:.2f} times as much"
            print(line, flush=True)
            before = seconds, megabytes


def efficiency(folder):
    """A run of two minutes, against the bare kernel and against what `plan` predicts."""
    cores, study = allowed_cpus(), weaksde.load_job("case-1")
    simulation = Simulation(lower(study))

    def bare_rate(_=None, paths=15_000):
        start = time.perf_counter()
        simulation.sums(0, paths)
        return paths / (time.perf_counter() - start)

    def rates():
        """Alone and on all cores, in turn. Speed drifts, so one timing is no guide."""
        with ThreadPoolExecutor(cores) as pool:
            return [(bare_rate(), sum(pool.map(bare_rate, range(cores)))) for _ in range(5)]

    before = rates()
    samples = round(120 * statistics.median(rate for _, rate in before))
    predicted = weaksde.plan(study, samples=samples).wall_seconds
    store = folder / "efficiency"
    seconds, _ = _command("run", "case-1", "--store", store, "--samples", samples)
    singles, joint = zip(*before, *rates(), strict=True)
    alone, together = statistics.median(singles), statistics.median(joint)
    print(
        f"case-1, {samples:,} paths on {cores} cores: {seconds:.1f} s; plan said {predicted:.1f} s"
    )
    print(f"that is {samples / seconds / (cores * alone):.1%} of {cores} times the bare kernel,")
    print(f"and {samples / seconds / together:.1%} of the bare kernel on all cores at once")
    print(f"bare rates: {min(singles) / alone:.0%} to {max(singles) / alone:.0%} of their median")
    busy = Store(store).survey().cpu_seconds / (cores * seconds)
    print(f"within the run itself, the kernel had {busy:.1%} of the cores' time")


def early_stop(folder):
    keys = {"schemes": "EM", "steps": "1/64", "observables": "cos(x)", "samples": 1e8}
    study = weaksde.make_study(**WORKLOADS["W1"].sde, **keys, reference={"exact": 0.9654651019})
    seconds, _ = _command(
        "run", _job_file(folder, study.job), "--store", folder / "s", "--rel-ci", 0.016
    )
    used = weaksde.status(folder / "s").samples
    print(f"--rel-ci, a cap of 1e8, 1e5 needed: {seconds:.1f} s, stopped at {used:,} paths")
