"""How often 95% intervals hold the truth, for strong errors and time averages:
python -m benchmarks.coverage_of_paths [SEEDS]

The true strong order is the slope of the exact errors against the SDE's solution, over the fitted
steps. So with a fine run, it checks the correction for that run's own error. Against h/2, it is the
slope of the exact level differences.
"""

import math
import sys
from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np

import weaksde
from weaksde.kernel.simulation import Simulation
from weaksde.program.lowering import lower
from weaksde.statistics.reduction import reduce_sums

MU, SIGMA = 0.1, 0.25
IMPLICIT_SHARE = {"BE": 1, "theta": 0.5}  # of the drift
_GBM = {"state": "x", "drift": f"{MU}*x", "diffusion": f"{SIGMA}*x", "x0": 1, "T": 1}
_OU = {"state": "x", "drift": "-x", "diffusion": 1, "x0": 0, "T": 1}
_HALVING, _UNEVEN = ["1/8", "1/16", "1/32"], ["1/10", "1/20", "1/30"]
_SOLUTION = {"solution": f"exp(({MU} - {SIGMA}^2/2)*t + {SIGMA}*W)"}
_SAMPLES, _MANY_SAMPLES = 4000, 4_000_000


def _fine(scheme, step):
    return {"scheme": scheme, "step": step}


# name: (SDE, scheme, norm, steps, reference)
STRONG_CASES = {
    "EM, L2, against the solution": (_GBM, "EM", "L2", _HALVING, _SOLUTION),
    "EM, sup, against the solution": (_GBM, "EM", "sup", _HALVING, _SOLUTION),
    "EM, L2, against its run at 1/128": (_GBM, "EM", "L2", _HALVING, _fine("self", "1/128")),
    "EM, L2, uneven steps": (_GBM, "EM", "L2", _UNEVEN, _fine("self", "1/120")),
    "EM, L2, against Milstein": (_GBM, "EM", "L2", _HALVING, _fine("milstein", "1/128")),
    "BE, L2, against EM": (_GBM, "BE", "L2", _HALVING, _fine("EM", "1/128")),
    "Milstein, L2, against its run at 1/128": (
        *(_GBM, "milstein", "L2", _HALVING),
        _fine("self", "1/128"),
    ),
    "EM, sup, against its run at 1/128": (_GBM, "EM", "sup", _HALVING, _fine("self", "1/128")),
    "EM, L2, against h/2": (_GBM, "EM", "L2", _HALVING, _fine("self", "h/2")),
    "additive noise, EM, L1": (_OU, "EM", "L1", _HALVING, _fine("self", "1/128")),
    "additive noise, EM, L4": (_OU, "EM", "L4", _HALVING, _fine("self", "1/128")),
}
AVERAGE_CASES = {
    "average, with no reference": {"scheme": "none"},
    "average, against its own run": _fine("self", "1/16"),
}


def _chaos(scheme, h, mu, sigma):
    """A step on the geometric Brownian motion multiplies by a + b ΔW + c (ΔW² − h)/2."""
    if scheme == "PL2":
        return 1 + mu * h + (mu * h) ** 2 / 2, sigma * (1 + mu * h), sigma**2
    implicit = mu * h * IMPLICIT_SHARE.get(scheme, 0)
    a, b = (1 + mu * h - implicit) / (1 - implicit), sigma / (1 - implicit)
    return a, b, sigma**2 * (scheme == "milstein")


def gbm_error(scheme, h, other=None, r=0.0, mu=MU, sigma=SIGMA):
    """The L2 distance from `other` at the step r, or from the solution."""

    def product(first, h, second, r):
        (a, b, c), k = _chaos(first, h, mu, sigma), round(h / r) if r else 0
        if not r:
            return math.exp(mu) * (a + b * sigma * h + c * (sigma * h) ** 2 / 2) ** round(1 / h)
        p, q, s = _chaos(second, r, mu, sigma)
        second_chaos = k * s / 2 * p ** (k - 1) + math.comb(k, 2) * q * q * p ** (k - 2)
        return (a * p**k + b * q * h * p ** (k - 1) + c * r * r * second_chaos) ** round(1 / h)

    square = product(other, r, other, r) if r else math.exp(2 * mu + sigma**2)
    return math.sqrt(product(scheme, h, scheme, h) - 2 * product(scheme, h, other, r) + square)


def ou_error(h, r, power):
    """Euler's error is normal: the integral against W of a difference of two kernels."""
    ages = (np.arange(2**16) + 0.5) / 2**16
    own, other = ((1 - k) ** np.floor(ages / k) if k else np.exp(-ages) for k in (h, r))
    moment = 2 ** (power / 2) * math.gamma((power + 1) / 2) / math.sqrt(math.pi)
    return math.sqrt(np.mean((own - other) ** 2)) * moment ** (1 / power)


def ou_average(h, start, end):
    """E average(x², start) for Euler from x0 = 0, by the recursion for E x²."""
    squares = [0.0]
    for _ in range(round(end / h)):
        squares.append((1 - h) ** 2 * squares[-1] + h)
    return np.trapezoid(squares[round(start / h) :], dx=h) / (end - start)


def results_for(study, seed):
    seeded = replace(study, seed=seed)
    return reduce_sums(seeded, Simulation(lower(seeded)).sums(0, study.samples), 0.95)


def _large_run(scheme, norm, steps, reference):
    keys = {"schemes": scheme, "steps": steps, "strong": norm, "reference": reference}
    study = weaksde.make_study(**_GBM, **keys, samples=_MANY_SAMPLES)
    return {row.step: row.error for row in results_for(study, 10**9).strong_errors}


def strong_coverage(case, seeds):
    """The shares of seeds on which the interval of each error, and of the order, held."""
    sde, scheme, norm, steps, reference = STRONG_CASES[case]
    keys = {"schemes": scheme, "steps": steps, "strong": norm, "reference": reference}
    study = weaksde.make_study(**sde, **keys, samples=_SAMPLES)
    other, held = (study.reference_scheme or study.schemes[0]).name, Counter()
    if norm == "sup":  # it has no closed form, so a far larger run with another seed stands in
        large = {0.0: _large_run(scheme, norm, steps, _SOLUTION)}
        if study.reference_step:
            large[float(study.reference_step)] = _large_run(scheme, norm, steps, reference)

    @cache
    def truth(h, r):
        if norm == "sup":
            return large[r][h]
        return gbm_error(scheme, h, other, r) if sde is _GBM else ou_error(h, r, float(norm[1:]))

    for seed in range(seeds):
        results = results_for(study, seed)
        for row, step in zip(results.strong_errors, study.steps, strict=True):
            fine = float(study.reference_step_for(step) or 0)
            held[row.step] += row.ci_low <= truth(row.step, fine) <= row.ci_high
        (fit,) = results.strong_orders
        errors = [truth(h, h / 2 if "h/2" in case else 0.0) for h in fit.steps_used]
        slope = np.polyfit(np.log(fit.steps_used), np.log(errors), 1)[0]
        held["order"] += fit.ci_low <= slope <= fit.ci_high
    return np.array([held[float(step)] for step in study.steps]) / seeds, held["order"] / seeds


def average_coverage(case, seeds):
    """The same for the time average of x² from t = 5 to 25, on 500 paths."""
    keys = {"schemes": "EM", "steps": ["1/2", "1/4", "1/8"], "observables": "average(x^2, 5)"}
    study = weaksde.make_study(
        **_OU | {"T": 25}, **keys, samples=500, reference=AVERAGE_CASES[case]
    )
    base = ou_average(float(study.reference_step), 5, 25) if study.reference_step else 0
    truths = [ou_average(float(step), 5, 25) - base for step in study.steps]
    held = [
        [row.ci_low <= true <= row.ci_high for row, true in zip(rows, truths, strict=True)]
        for rows in (results_for(study, seed).errors for seed in range(seeds))
    ]
    return np.mean(held, axis=0)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 2000
    for name in STRONG_CASES:
        errors, order = strong_coverage(name, count)
        print(f"| {name} | {', '.join(f'{s:.1%}' for s in errors)} | {order:.1%} |", flush=True)
    for name in AVERAGE_CASES:
        print(f"| {name} | {', '.join(f'{s:.1%}' for s in average_coverage(name, count))} | |")
