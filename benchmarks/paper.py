"""The tables and figures of docs/paper.md: python -m benchmarks.paper FOLDER [JOB ...]

The stores are kept in FOLDER, and so are the figures. Each table is printed as Markdown.
"""

import sys
import time
from pathlib import Path

import weaksde
from weaksde.display.numbers import step_label, with_half_width

SAMPLES = {
    "fitzhugh-nagumo": None,
    "linear-noise": None,
    "case-1-small-steps": 2048,
    "case-2": None,
    "case-1": None,
}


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


def main(folder, jobs):
    for job in jobs:
        start = time.process_time()
        sampled = weaksde.run(job, folder / f"{job}.zarr", samples=SAMPLES[job], progress=False)
        middle = time.process_time()
        solved = weaksde.solve(job, progress=False)
        print(
            f"\n{job}: CPU time {middle - start:.0f} s and {time.process_time() - middle:.0f} s\n"
        )
        print(table(sampled, solved), flush=True)
        weaksde.plot(solved, folder / f"{job}.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or SAMPLES)
