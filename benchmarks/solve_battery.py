"""Whether the uncertainty of `solve` covers its error: python -m benchmarks.solve_battery [SEED]

A case prints a number if it gives E φ(X_T), and also the scheme's error where that is known.
"""

import sys
import time
from dataclasses import dataclass

import numpy as np

import weaksde
from benchmarks.solve_cases import PLANAR, SCALAR, generated

SIZES = {"scalar": (SCALAR, 210), "planar": (PLANAR, 24)}


@dataclass
class Outcome:
    name: str
    is_printed: bool
    shares: list[float]  # each printed number's true error, over its uncertainty
    precision: float | None  # the uncertainty of E φ(X_T), relative to it
    seconds: float
    warnings: list[str]


def outcome(case):
    start = time.perf_counter()
    try:
        results = weaksde.solve(case.problem, workers=1, progress=False)
    except weaksde.InputError as refusal:
        return Outcome(case.name, False, [], None, time.perf_counter() - start, [str(refusal)])
    (exact,), (row,) = results.exact, results.errors
    checks = [(exact["value"], exact["uncertainty"], case.value)]
    if case.mean is not None:
        checks.append((row.error, row.uncertainty, case.mean - case.value))
    shares = [
        float(max(0, abs(value - truth) - case.slack) / uncertainty)
        for value, uncertainty, truth in checks
        if value is not None
    ]
    precision = None if exact["value"] is None else exact["uncertainty"] / float(abs(case.value))
    seconds = time.perf_counter() - start
    return Outcome(
        case.name, len(shares) == len(checks), shares, precision, seconds, results.warnings
    )


def main(seed, kinds=tuple(SIZES)):
    for kind in kinds:
        families, count = SIZES[kind]
        outcomes = []
        for number in range(count):
            outcomes.append(found := outcome(generated(families, seed, number)))
            if not found.is_printed or max(found.shares) > 1:
                print(found, flush=True)
        shares = [share for found in outcomes for share in found.shares]
        precisions = [found.precision for found in outcomes if found.precision is not None]
        seconds = [found.seconds for found in outcomes]
        print(
            f"{kind}, seed {seed}: {sum(found.is_printed for found in outcomes)} of {count} cases "
            f"print; {sum(share <= 1 for share in shares)} of {len(shares)} numbers are covered; "
            f"the largest error is {max(shares):.2f} of its uncertainty; the relative uncertainty "
            f"has the median {np.median(precisions):.0e} and the ninth decile "
            f"{np.quantile(precisions, 0.9):.0e}; a case takes {np.median(seconds):.1f} s in the "
            f"median, and at most {max(seconds):.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1, sys.argv[2:] or tuple(SIZES))
