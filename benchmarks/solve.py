"""The cost and accuracy of `solve` on FitzHugh–Nagumo: python -m benchmarks.solve FOLDER"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import weaksde

# For x1, x2 and cos x1, from the law carried forward on a mesh by a separate program: the limits,
# and each scheme minus its own run at h = 0.001. They are known to about 1e-8, and 5e-8 for x2.
FITZHUGH_NAGUMO_LIMITS = (-0.8956353, 0.4850253, 0.5051803)
FITZHUGH_NAGUMO_ERRORS = {
    ("TS2", 0.004): (1.1166e-5, 7.21e-6, 1.108e-6),
    ("TS2", 0.003): (6.020e-6, 3.95e-6, 5.72e-7),
    ("TS2", 0.002): (2.280e-6, 1.52e-6, 2.07e-7),
    ("MS2", 0.004): (2.6676e-5, 1.1915e-4, -9.486e-6),
    ("MS2", 0.003): (1.4383e-5, 6.374e-5, -5.116e-6),
    ("MS2", 0.002): (5.461e-6, 2.401e-5, -1.940e-6),
}
_UNCERTAINTIES = {"x1": 1e-8, "x2": 5e-8, "cos(x1)": 1e-8}


def main(folder):
    command = [sys.executable, "-m", "weaksde", "solve", "fitzhugh-nagumo", "--format", "json"]
    start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    (folder / "solved.json").write_bytes(output := subprocess.check_output(command))
    solved = json.loads(output)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    busy = usage.ru_utime + usage.ru_stime - before.ru_utime - before.ru_stime
    print(
        f"{time.perf_counter() - start:.0f} s, {busy:.0f} s of CPU, "
        f"{usage.ru_maxrss / (1e9 if sys.platform == 'darwin' else 1e6):.2f} GB",
        flush=True,
    )
    for found in solved["exact"]:
        print(f"E {found['observable']} = {found['value']} ± {found['uncertainty']}")
    for fit in solved["orders"]:
        interval = fit["order"] and f"{fit['order']:.3f} ± {fit['ci_high'] - fit['order']:.3f}"
        print(f"order of {fit['scheme']} for {fit['observable']}: {interval}")
    for row in solved["errors"]:
        print(*(row[key] for key in ("observable", "scheme", "step", "error", "uncertainty")))

    job = weaksde.load_job("fitzhugh-nagumo").job
    study = {"schemes": ["TS2", "MS2"], "steps": 0.001, "observables": list(_UNCERTAINTIES)}
    fine = weaksde.solve({"sde": job["sde"], "study": study}, progress=False)
    means = {(r["scheme"], r["step"], r["observable"]): r["mean"] for r in solved["errors"]}
    for (scheme, step), errors in FITZHUGH_NAGUMO_ERRORS.items():
        for (observable, uncertainty), known in zip(_UNCERTAINTIES.items(), errors, strict=True):
            found = means[scheme, step, observable] - fine.series(scheme, observable)[0].mean
            share = abs(found - known) / max(uncertainty, abs(known) / 100)
            print(
                f"{scheme} at {step} minus its run at 0.001, {observable}: {found:.4e}, known "
                f"{known:.4e}; the difference is {share:.2f} of what is allowed"
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
