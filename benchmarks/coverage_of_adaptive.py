"""How often 95% intervals hold the truth for adaptive steps:
python -m benchmarks.coverage_of_adaptive [SEEDS [WORD ...]]

The words choose the cases whose names have one of them. Each SDE has an exact solution. The true
errors come from a plain NumPy loop that takes the scheme and that solution along the same paths,
and a true order is their slope over the fitted steps. The distance between two runs is not known in
that way, so its truth is the mean over all seeds.
"""

import math
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

import weaksde
from benchmarks.coverage_of_paths import results_for

TRUE_PATHS, _BATCH = 1_000_000, 20_000


@dataclass(frozen=True)
class Equation:
    """A scalar SDE up to T = 1, with a rule for its steps, as a job and as NumPy spell them."""

    keys: tuple[str, str, float]  # the drift, the diffusion and the start
    adapt: str
    terms: Callable  # x ↦ f, g and g g′
    length: Callable  # x, h ↦ the length of the step
    advance: Callable  # the solution, the step's length, its ΔW and a generator ↦ the new solution
    solution: str = ""


def _geometric(mu, sigma, adapt, length):
    return Equation(
        (f"{mu}*x", f"{sigma}*x", 1),
        adapt,
        lambda x: (mu * x, sigma * x, sigma**2 * x),
        length,
        lambda x, k, dw, _: x * np.exp((mu - sigma**2 / 2) * k + sigma * dw),
        f"exp(({mu} - {sigma}^2/2)*t + {sigma}*W)",
    )


def _relaxed(x, k, dw, random):
    """The stochastic integral of dX = −X dt + dW over a step is jointly normal with ΔW."""
    share = -np.expm1(-k) / k
    rest = np.sqrt(np.maximum(-np.expm1(-2 * k) / 2 - k * share**2, 0))
    return x * np.exp(-k) + share * dw + rest * random.normal(size=len(x))


GROWING = _geometric(1, 0.25, "h/max(1, abs(x))", lambda x, h: h / np.maximum(1, abs(x)))
NOISY = _geometric(0.1, 0.25, "h/max(1, x^2)", lambda x, h: h / np.maximum(1, x * x))
ADDITIVE = Equation(
    ("-x", "1", 1),
    "h/sqrt(1 + x^2)",
    lambda x: (-x, 1, 0),
    lambda x, h: h / np.sqrt(1 + x * x),
    _relaxed,
)
SINH = Equation(
    ("x/18", "sqrt(1 + x^2)/3", 1),
    "h/(1/2 + abs(x))",
    lambda x: (x / 18, np.sqrt(1 + x * x) / 3, x / 9),
    lambda x, h: h / (0.5 + abs(x)),
    lambda x, k, dw, _: np.sinh(np.arcsinh(x) + dw / 3),
    "sinh(asinh(1) + W/3)",
)
DECAYING = _geometric(-1, 0.3, "h/(1 + 3*x^2)", lambda x, h: h / (1 + 3 * x * x))

_ADAPTIVE = {"euler": "EM", "mil": "milstein"}  # each with its base
_STEPS, _UNEVEN = (8, 16, 32), (7, 13, 27)
# name: (SDE, scheme, the inverse step sizes, reference, paths)
CASES = {
    "growing, exact values": (GROWING, "euler", _STEPS, {"exact": "e"}, 20_000),
    "growing, the solution": (GROWING, "euler", _STEPS, "solution", 2000),
    "noisy, the solution": (NOISY, "euler", _STEPS, "solution", 2000),
    "growing, h/2": (GROWING, "euler", _STEPS, ("self", "h/2"), 2000),
    "noisy, own run at 1/128": (NOISY, "euler", _STEPS, ("self", "1/128"), 2000),
    "growing, own run at 1/256": (GROWING, "euler", _STEPS, ("self", "1/256"), 2000),
    "noisy, own run at 1/512": (NOISY, "euler", _STEPS, ("self", "1/512"), 2000),
    "additive, own run at 1/256": (ADDITIVE, "euler", _STEPS, ("self", "1/256"), 2000),
    "growing, Milstein at 1/512": (GROWING, "euler", _STEPS, ("milstein", "1/512"), 2000),
    # The method was chosen without these.
    "sinh, own run at 1/200": (SINH, "euler", _UNEVEN, ("self", "1/200"), 2000),
    "sinh, Milstein, own run at 1/256": (SINH, "mil", _STEPS, ("self", "1/256"), 2000),
    "decaying, own run at 1/256": (DECAYING, "euler", _STEPS, ("self", "1/256"), 2000),
    "decaying, EM at 1/1024": (DECAYING, "euler", _STEPS, ("EM", "1/1024"), 2000),
    "sinh, fixed EM, euler at 1/300": (SINH, "EM", _UNEVEN, ("euler", "1/300"), 2000),
    "decaying, EM at 1/256": (DECAYING, "euler", _STEPS, ("EM", "1/256"), 2000),
    # These references are too coarse to extrapolate from. The bound was corrected on the first.
    "sinh, own run at 1/96": (SINH, "euler", _STEPS, ("self", "1/96"), 2000),
    "additive, own run at 1/100": (ADDITIVE, "euler", _STEPS, ("self", "1/100"), 2000),
}


@cache
def true_errors(sde, scheme, h, paths=TRUE_PATHS):
    """The mean of Y − X at T = 1, and the root of its mean square."""
    random, moments = np.random.default_rng(round(1 / h)), np.zeros(2)
    for _ in range(paths // _BATCH):
        y, x, left = (np.full(_BATCH, float(start)) for start in (sde.keys[2], sde.keys[2], 1))
        while len(y):
            k = np.minimum(sde.length(y, h) if scheme in _ADAPTIVE else h, left)
            dw, (f, g, gg) = np.sqrt(k) * random.normal(size=len(y)), sde.terms(y)
            y = y + f * k + g * dw + (gg * (dw * dw - k) / 2 if scheme == "mil" else 0)
            x, left = sde.advance(x, k, dw, random), left - k
            if (ended := ~(left > 1e-12)).any():
                moments += np.sum(y[ended] - x[ended]), np.sum((y[ended] - x[ended]) ** 2)
                y, x, left = y[~ended], x[~ended], left[~ended]
    return moments[0] / paths, math.sqrt(moments[1] / paths)


def study_of(sde, scheme, counts, reference, paths):
    if reference == "solution":
        reference = {"solution": sde.solution}
    elif isinstance(reference, tuple):
        reference = dict(zip(("scheme", "step"), reference, strict=True))
    schemes = {name: {"base": base, "adapt": sde.adapt} for name, base in _ADAPTIVE.items()}
    return weaksde.make_study(
        **dict(zip(("drift", "diffusion", "x0"), sde.keys, strict=True)),
        **({} if "exact" in reference else {"strong": "L2"}),
        state="x",
        T=1,
        schemes=scheme,
        own_schemes=schemes,
        steps=[f"1/{count}" for count in counts],
        observables="x",
        reference=reference,
        samples=paths,
    )


def coverage(case, seeds, true_paths=TRUE_PATHS):
    """For the weak errors and then the strong ones: the share of seeds on which the interval of
    each error held, and a row for each seed that gave an order. That row has the order minus the
    truth, the half-width, and whether it held."""
    sde, scheme, *_ = case
    study, found = study_of(*case), defaultdict(list)
    for results in (results_for(study, seed) for seed in range(seeds)):
        found[0].append((results.errors, results.orders[0]))
        found[1] += [(results.strong_errors, fit) for fit in results.strong_orders]
    has_run, summary = study.reference_step_for(study.steps[0]), []
    for kind, runs in ((kind, runs) for kind, runs in found.items() if runs):
        steps, power = [row.step for row in runs[0][0]], kind + 1
        table = np.array([[(r.ci_low, r.error, r.ci_high) for r in rows] for rows, _ in runs])
        pooled = np.mean(table[..., 1] ** power, axis=0) ** (1 / power)
        true = np.array([true_errors(sde, scheme, h, true_paths)[kind] for h in steps])
        shown = pooled if has_run else true
        held = np.mean((table[..., 0] <= shown) & (shown <= table[..., 2]), axis=0)
        true = shown if study.reference.is_next_level else true
        sloped, orders = dict(zip(steps, true, strict=True)), []
        for fit in (fit for _, fit in runs if fit.order is not None):
            errors = [abs(sloped[h]) for h in fit.steps_used]
            slope = np.polyfit(np.log(fit.steps_used), np.log(errors), 1)[0]
            half = fit.ci_high - fit.order
            orders.append((fit.order - slope, half, abs(fit.order - slope) <= half))
        summary.append((held, np.reshape(orders, (-1, 3))))
    return summary


if __name__ == "__main__":
    count, words = int(sys.argv[1]) if sys.argv[1:] else 400, sys.argv[2:] or [""]
    for name in (name for name in CASES if any(word in name for word in words)):
        for what, (errors, fits) in zip(("weak", "L2"), coverage(CASES[name], count), strict=False):
            cells = " | "
            if len(fits):
                miss, half = np.median(fits[:, :2], axis=0)
                cells = f"{fits[:, 2].mean():.1%} | {miss:+.3f} ± {half:.3f}"
            shares = ", ".join(f"{share:.1%}" for share in errors)
            print(f"| {name} | {what} | {shares} | {len(fits)} | {cells} |", flush=True)
