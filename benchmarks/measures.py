"""What strong errors, a history and functionals add to the time of case-1, on one core.

The grids of case-1 share only four nodes. So for 20 times, its six steps are changed to ones that
begin at 1/20 and cost about as much.
"""

import numpy as np

import weaksde
from benchmarks.timing import ROUNDS, block_runner, paired_ratio, pin_to_one_core, timed

_FOR_20_TIMES = {
    "steps": [f"1/{count}" for count in (20, 40, 80, 120, 240, 480)],
    "reference": {"scheme": "self", "step": "1/7680"},
}
# name: (what both jobs change, what one of them adds)
_ROWS = {
    "L1, L2 and 20 times": (_FOR_20_TIMES, {"strong": ["L1", "L2"], "times": 20}),
    "L1, L2, sup and 20 times": (_FOR_20_TIMES, {"strong": ["L1", "L2", "sup"], "times": 20}),
    "L1, L2, sup and 4 times": ({}, {"strong": ["L1", "L2", "sup"], "times": 4}),
    "an integral": ({}, {"observables": ["cos(x)", "integral(x^2)"]}),
}


def main(folder):
    pin_to_one_core()
    job = weaksde.load_job("case-1").job
    own = {key: job["study"][key] for key in ("schemes", "steps")} | {"reference": job["reference"]}
    for name, (changes, extra) in _ROWS.items():
        keys = own | changes
        pair = [block_runner(folder, job["sde"], 2048, **keys, **more) for more in (extra, {})]
        for run in pair:
            run()
        more, plain = np.transpose([[timed(run, 1)[0] for run in pair] for _ in range(ROUNDS)])
        print(f"{name:30} over {np.median(plain) / 1000:.1f} µs: {paired_ratio(more, plain, 3)}")
