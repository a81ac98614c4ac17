"""This checkout's block function against a release's: python -m benchmarks.release REVISION [WORD]

A WORD picks the rows whose names hold it. Each side runs in a process of its own, and the two
take turns on one core.
"""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.timing import (
    ROOT,
    ROUNDS,
    block_runner,
    paired_ratio,
    pin_to_one_core,
    timed,
    unpack,
)
from benchmarks.workloads import COUPLED, FINE_STEPS, WORKLOADS

_BLOCK = 2048  # the same in both, and short, so that a pair sees the machine in one state
_W1, _W2, _W3 = (WORKLOADS[name].sde for name in ("W1", "W2", "W3"))
_CROSSED = _W2 | {"diffusion": [[0, "y"], ["x", 0]], "T": 1}
_LINEAR_CROSSED = _CROSSED | {"drift": ["-x/2", "-y/2"]}
_ALONE = {"steps": 1 / FINE_STEPS, "reference": {"exact": 0}}
# name: (SDE, scheme, steps and reference)
ROWS = {
    "EM on W1": (_W1, "EM", _ALONE),
    "EM on W2": (_W2, "EM", _ALONE),
    "EM on W3": (_W3, "EM", _ALONE),
    **{f"{scheme} on W1, coupled": (_W1, scheme, COUPLED) for scheme in ("TS2", "BS2", "MS2")},
    "TS2 on W2, coupled": (_W2, "TS2", COUPLED),
    "BE on W1": (_W1, "BE", _ALONE),
    "BE on W2": (_W2, "BE", _ALONE),
    "TS2 with areas, coupled": (_CROSSED, "TS2", COUPLED),
    "TS2 with areas, alone": (_CROSSED, "TS2", _ALONE),
    "TS2 with areas and no ΔZ, coupled": (_LINEAR_CROSSED, "TS2", COUPLED),
    "TS2 with areas and no ΔZ, alone": (_LINEAR_CROSSED, "TS2", _ALONE),
}


def serve():
    """Time the row whose name is on each line of standard input."""

    @cache
    def warmed_up(name):
        sde, scheme, keys = ROWS[name]
        run = block_runner(Path(folder), sde, _BLOCK, schemes=scheme, **keys)
        run()
        return run, FINE_STEPS * sde["T"]

    with tempfile.TemporaryDirectory() as folder:
        for line in sys.stdin:
            print(timed(*warmed_up(line.strip()))[0], flush=True)


def main(revision, word=""):
    pin_to_one_core()
    names = [name for name in ROWS if word in name]
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        servers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", "from benchmarks.release import serve; serve()"],
                    env=os.environ | {"PYTHONPATH": str(tree)},
                    cwd=ROOT,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for tree in (unpack(revision, folder), ROOT / "pipeline")
        ]
        times = np.empty((len(names), len(servers), ROUNDS))
        for turn, row in np.ndindex(ROUNDS, len(names)):
            for who in (turn % 2, 1 - turn % 2):
                print(names[row], file=servers[who].stdin, flush=True)
                times[row, who, turn] = float(servers[who].stdout.readline())
    for name, (then, now) in zip(names, times, strict=True):
        print(f"{name:36} {np.median(now):6.2f} ns, over {revision}: {paired_ratio(now, then, 3)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
