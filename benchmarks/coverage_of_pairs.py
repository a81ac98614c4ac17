"""How often the 95% interval of a strong order holds the truth, if the reference is a fine run of
another scheme: python -m benchmarks.coverage_of_pairs [SEEDS [PATHS]]

The truth is the slope of the exact L2 errors against the SDE's solution, over the fitted steps.
"""

import math
import sys
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import expm

import weaksde
from benchmarks.coverage_of_paths import IMPLICIT_SHARE, gbm_error, results_for


@dataclass(frozen=True)
class Geometric:
    """dX = μ X dt + σ X dW, from 1."""

    mu: float
    sigma: float

    @property
    def keys(self):
        return {"state": "x", "drift": f"{self.mu}*x", "diffusion": f"{self.sigma}*x", "x0": 1}

    def error(self, scheme, h):
        return gbm_error(scheme, h, mu=self.mu, sigma=self.sigma)


@dataclass(frozen=True)
class Additive:
    """dX = A X dt + b dW."""

    a: tuple
    b: tuple
    x0: tuple

    @property
    def keys(self):
        names = [f"x{i}" for i in range(len(self.b))]
        drift = [" + ".join(f"{a}*{x}" for a, x in zip(row, names, strict=True)) for row in self.a]
        return {"state": names, "drift": drift, "diffusion": [[b] for b in self.b], "x0": self.x0}

    def error(self, scheme, h):
        """A step is Y ← M Y + ∫ k(age) dW, so Itô's isometry gives the variance of the error."""
        a, b, count = np.array(self.a), np.array(self.b), round(1 / h)
        nodes, weights = np.polynomial.legendre.leggauss(4)
        ages, one = h * (nodes + 1) / 2, np.eye(len(b))
        if scheme in ("PL2", "MT"):
            step = one + a * h + a @ a * h * h / 2
            kernels = [b + a @ b * (age if scheme == "MT" else h / 2) for age in ages]
        else:
            inverse = np.linalg.inv(one - a * h * IMPLICIT_SHARE.get(scheme, 0))
            step, kernels = one + inverse @ a * h, [inverse @ b] * len(ages)
        square = np.sum(((np.linalg.matrix_power(step, count) - expm(a)) @ self.x0) ** 2)
        for n in range(count):
            for age, weight, kernel in zip(ages, weights, kernels, strict=True):
                gap = np.linalg.matrix_power(step, n) @ kernel - expm(a * (n * h + age)) @ b
                square += weight * h / 2 * gap @ gap
        return math.sqrt(square)


OU = Additive(((-1,),), (1,), (0,))
FROM_TWO = Additive(((-2,),), (0.5,), (2,))
OSCILLATOR = Additive(((0, 1), (-4, -1)), (0, 1), (0.5, 0))

# name: (SDE, scheme, the numbers of steps, the reference's scheme, its number of steps)
PAIRS = {
    "additive, BE against EM": (OU, "BE", (64, 128, 256), "EM", 1024),
    "additive, theta against EM": (OU, "theta", (8, 16, 32), "EM", 256),
    "geometric, Milstein against EM": (Geometric(0.1, 0.25), "milstein", (4, 8, 16), "EM", 4096),
    # The extrapolation was chosen without these.
    "oscillator, PL2 against BE": (OSCILLATOR, "PL2", (4, 8, 16), "BE", 512),
    "geometric, theta against BE": (Geometric(0.5, 0.4), "theta", (10, 20, 30), "BE", 240),
    "geometric, Milstein against PL2": (Geometric(-0.5, 0.3), "milstein", (8, 16, 32), "PL2", 256),
    # And the allowance for a root without these.
    "additive from 2, EM against theta": (FROM_TWO, "EM", (8, 16, 32), "theta", 512),
    "geometric, EM against BE": (Geometric(0.3, 0.6), "EM", (6, 12, 24), "BE", 384),
    "oscillator, theta against EM": (OSCILLATOR, "theta", (16, 32, 64), "EM", 4096),
}
# It was not used to choose the method either. The reference's error is 91% of the finest error.
TOO_COARSE = {
    "geometric, PL2 against Milstein": (Geometric(-1.5, 0.5), "PL2", (8, 16, 32), "milstein", 512)
}


def study_of(pair, samples, norm="L2"):
    sde, scheme, counts, other, fine = pair
    return weaksde.make_study(
        **sde.keys,
        T=1,
        schemes=scheme,
        steps=[f"1/{count}" for count in counts],
        strong=norm,
        reference={"scheme": other, "step": f"1/{fine}"},
        samples=samples,
    )


@cache
def exact_slope(sde, scheme, steps):
    errors = [sde.error(scheme, h) for h in steps]
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


def orders_of(pair, seeds, samples):
    """A row for each seed that gives an order: it, its half-width, and whether the truth is in."""
    study, rows = study_of(pair, samples), []
    for fit in (results_for(study, seed).strong_orders[0] for seed in range(seeds)):
        if fit.order is not None:
            slope = exact_slope(*pair[:2], tuple(fit.steps_used))
            rows.append((fit.order, fit.ci_high - fit.order, fit.ci_low <= slope <= fit.ci_high))
    return np.reshape(rows, (-1, 3))


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 400
    paths = int(float(sys.argv[2])) if sys.argv[2:] else 4000
    for name, chosen in (PAIRS | TOO_COARSE).items():
        found, cells = orders_of(chosen, count, paths), "no order | "
        if len(found):  # a seed with no order counts as a miss
            order, half, _ = np.median(found, axis=0)
            cells = f"{order:.3f} ± {half:.3f} | {found[:, 2].sum() / count:.1%}"
        truth = exact_slope(*chosen[:2], tuple(1 / n for n in chosen[2]))
        print(f"| {name} | {truth:.3f} | {cells} |", flush=True)
