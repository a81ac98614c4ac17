"""What strong errors, a history and functionals add to the time of case-1, on one core.

The grids of case-1 share only four nodes. So here its six steps begin at 1/20, and the reference
keeps its 8,192 steps as nearly as it can.
"""

import numpy as np

import weaksde
from benchmarks.kernels import ROUNDS, block_runner, paired_ratio, pin_to_one_core, timed

_EXTRAS = {
    "L1 and L2 at T, and 20 times": {"strong": ["L1", "L2"], "times": 20},
    "the same and sup": {"strong": ["L1", "L2", "sup"], "times": 20},
    "an integral": {"observables": ["cos(x)", "integral(x^2)"]},
}


def main(folder):
    pin_to_one_core()
    job = weaksde.load_job("case-1").job
    keys = {"schemes": job["study"]["schemes"], "steps": [f"1/{20 * 2**k}" for k in range(6)]}
    keys["reference"] = {"scheme": "self", "step": "1/7680"}
    for name, extra in _EXTRAS.items():
        pair = [block_runner(folder, job["sde"], 2048, **keys, **more) for more in (extra, {})]
        for run in pair:
            run()
        more, plain = np.transpose([[timed(run, 1)[0] for run in pair] for _ in range(ROUNDS)])
        print(f"{name:30} over {np.median(plain) / 1000:.1f} µs: {paired_ratio(more, plain, 3)}")
