"""What typed schemes cost: against built-in ones with the same step, and to check."""

import subprocess
import sys
import tomllib

import numpy as np

import weaksde
from benchmarks.timing import ROOT, ROUNDS, block_runner, paired_ratio, pin_to_one_core, timed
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

# The check is cached, so the run that follows it does not repeat it.
_CHECK_AND_RUN = """
import sys, time, weaksde.api.sampling
from weaksde.theorems.consistency import about_steps
study, start = weaksde.load_job(sys.argv[1]), time.perf_counter()
about_steps(study)
checked = time.perf_counter()
weaksde.run(study, sys.argv[2], rel_ci=0.01, progress=False)
print(checked - start, time.perf_counter() - checked)
"""


def consistency(folder):
    """The check of the tutorial's typed step, beside the rest of its run, in fresh processes."""
    tutorial = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    (job := folder / "duffing.toml").write_text(
        tutorial.split("```toml")[1].split("```")[0], "utf-8"
    )
    command = [sys.executable, "-c", _CHECK_AND_RUN, job]
    rounds = [subprocess.check_output([*command, folder / str(k)]).split() for k in range(8)]
    check, run = np.array(rounds[1:], float).T  # the first compiles
    print(f"the check: {np.median(check):.3f} s, over the run: {paired_ratio(check, run)}")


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
