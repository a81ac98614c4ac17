"""The tables and figures of docs/paper.md: python -m benchmarks.paper FOLDER [JOB ...]

The stores and the results of `solve` are kept in FOLDER, so a second run only prints and draws.
Each table is printed as Markdown. The page's other figures are those of the gallery.
"""

import pickle
import sys
import time
from pathlib import Path

import weaksde
from benchmarks.gallery import DOCS, save_small
from weaksde.display.numbers import step_label, with_half_width

SAMPLES = {
    "fitzhugh-nagumo": None,
    "linear-noise": None,
    "case-1-small-steps": 2048,
    "case-2": None,
    "case-1": None,
}
_TIMED_STEPS = {"TS2": 1 / 4, "BS2": 1 / 4, "MS2": 1 / 8} | dict.fromkeys(
    ("TS1", "BS1", "TE1"), 1 / 128
)


def _interval(row, digits):
    if row.error is None:
        return "no value"
    return f"{row.error:.{digits}e} ± {row.half_width:.1e}{'' if row.resolved else '*'}".replace(
        "e-0", "e-"
    )


def _order(fit):
    return "no order" if fit.order is None else with_half_width(fit.order, fit.ci_high)


def table(sampled, solved):
    lines = ["| φ | scheme | h | `run` | `solve` | order by `run` | order by `solve` |"]
    lines.append("|---" * 7 + "|")
    for fits in zip(sampled.orders, solved.orders, strict=True):
        key = fits[0].scheme, fits[0].observable
        for k, rows in enumerate(zip(sampled.series(*key), solved.series(*key), strict=True)):
            names, orders = (("", ""), ("", "")) if k else (key[::-1], map(_order, fits))
            cells = *names, step_label(rows[0].step), *(_interval(r, 3) for r in rows), *orders
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def _solved(job, file):
    if not file.exists():
        file.write_bytes(pickle.dumps(weaksde.solve(job, progress=False)))
    return pickle.loads(file.read_bytes())


def print_costs(sampled):
    """The CPU time of each scheme alone, at the step size that the paper times it at."""
    for scheme, step in _TIMED_STEPS.items():
        (row,) = (row for row in sampled.series(scheme, "cos(x)") if row.step == step)
        print(f"{scheme} at {step_label(step)}: {row.seconds_per_path * sampled.samples:.1f} s")


def print_orders_at_dividing_steps(job):
    tables = weaksde.load_job(job).job
    study = tables["study"] | {"steps": [0.004, 0.002, 0.001]}
    for fit in weaksde.solve({"sde": tables["sde"], "study": study}, progress=False).orders:
        print(f"{fit.scheme}, {fit.observable}, at h = 0.004, 0.002 and 0.001: {_order(fit)}")


def main(folder, jobs):
    folder.mkdir(parents=True, exist_ok=True)
    for job in jobs:
        start = time.process_time()
        sampled = weaksde.run(job, folder / f"{job}.zarr", samples=SAMPLES[job], progress=False)
        middle = time.process_time()
        solved = _solved(job, folder / f"{job}.pickle")
        print(
            f"\n{job}: CPU time {middle - start:.0f} s and {time.process_time() - middle:.0f} s\n"
        )
        print(table(sampled, solved), end="\n\n", flush=True)
        if job == "case-1":
            print_costs(sampled)
        elif job == "linear-noise":
            print_orders_at_dividing_steps(job)
        elif job == "fitzhugh-nagumo":
            print(*solved.exact, sep="\n")
            weaksde.plot(solved, picture := folder / f"{job}-solved.png")
            save_small(picture, DOCS / "paper" / f"{job}.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or SAMPLES)
