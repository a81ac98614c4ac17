"""python -m benchmarks [PART ...], on an otherwise idle machine. With no part, all of them."""

import os
import sys
import tempfile
from pathlib import Path

# One thread in every library. This must be set before any of them is imported.
for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{library}_NUM_THREADS"] = "1"
os.environ |= {"JAX_PLATFORMS": "cpu", "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false"}

if __name__ == "__main__":
    from benchmarks import (
        adaptive,
        kernels,
        many_blocks,
        many_workers,
        measures,
        sites,
        solve,
        typed_steps,
        whole_runs,
    )

    parts = {
        "start-up": whole_runs.start_up,
        "cold-start": whole_runs.cold_start,
        "scaling": whole_runs.scaling,
        "efficiency": whole_runs.efficiency,
        "early-stop": whole_runs.early_stop,
        "many-blocks": many_blocks.main,
        "many-workers": many_workers.main,
        "solve": solve.main,
        "consistency": typed_steps.consistency,
        # Last, since they pin this process to one core:
        "typed-steps": typed_steps.main,
        "measures": measures.main,
        "sites": sites.main,
        "adaptive": adaptive.main,
        "kernels": kernels.main,
    }
    if set(sys.argv[1:]) - set(parts):
        sys.exit(f"The parts are {', '.join(parts)}.")
    for name, part in parts.items():
        if name in sys.argv[1:] or not sys.argv[1:]:
            print(f"\n== {name}", flush=True)
            with tempfile.TemporaryDirectory() as folder:
                part(Path(folder))
