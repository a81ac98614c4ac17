"""Typed schemes against the built-in ones that take the same step, on one core."""

import tomllib

import numpy as np

import weaksde
from benchmarks.timing import ROUNDS, block_runner, paired_ratio, pin_to_one_core, timed
from benchmarks.workloads import WORKLOADS

_STEPS = 1024
_TYPED = {
    **{name: tomllib.loads(weaksde.text_of(name))["schemes"][name] for name in ("EM", "PL2")},
    "TE1": {
        "step": """
        tamed(z) = z / (1 + h*norm(z))
        Y = Y + tamed(f(Y))*h + sum(tamed(g(Y)[r])*dW[r] for r)
        """
    },
}
_SDES = {name: workload.sde for name, workload in WORKLOADS.items()} | {
    "areas": WORKLOADS["W2"].sde | {"diffusion": [["x/2", "y/3"], ["sin(y)", "x*y/4"]]}
}


def main(folder):
    pin_to_one_core()
    for workload, sde in _SDES.items():
        for name, table in _TYPED.items():
            keys = {"steps": f"T/{_STEPS}", "reference": {"exact": 0}}
            pair = [
                block_runner(
                    folder, sde, 8192, schemes=scheme, own_schemes={"typed": table}, **keys
                )
                for scheme in ("typed", name)
            ]
            for run in pair:
                run()
            typed, built_in = np.transpose(
                [[timed(run, _STEPS)[0] for run in pair] for _ in range(ROUNDS)]
            )
            print(
                f"{workload:6} {name:4} {np.median(built_in):6.2f} ns  "
                f"typed over built-in: {paired_ratio(typed, built_in)}",
                flush=True,
            )
