"""A few rough paths, which show where to put the first mesh. No result is computed from them."""

import math
from collections.abc import Mapping

import numpy as np
from sympy import Symbol

from weaksde.model.sde import SDE
from weaksde.model.study import Problem
from weaksde.model.symbols import STEP, TIME
from weaksde.program.evaluator import evaluate, new_rows
from weaksde.program.noise import Law, increments_for
from weaksde.program.runs import Run
from weaksde.program.sums import Floats
from weaksde.solver.iteration import start_rows, times_of_step
from weaksde.solver.start import start_points

_PATHS, MOST_STEPS, _FEWEST_STEPS = 128, 200, 24
_CHANGE = 0.2  # the most that a step may be, times the rate at which the coefficients act
_WILD = 10  # usual steps, by which a correction may exceed its own step
_POWERS = {Law.BRIDGE: 1.5, Law.AREA: 1.0}  # of h, in the size of an increment; otherwise 1/2


def sde_cloud(sde: SDE) -> Floats:
    """[variable, point]. Each path has its own step sizes, and on a long horizon it ends early."""
    random, end = np.random.default_rng(0), float(sde.duration)
    x, time = np.array(drawn_starts(sde, random)), np.zeros(_PATHS)
    size, cloud = len(x), [x]

    def coefficients(at: Floats) -> tuple[Floats, Floats]:
        known = dict(zip(sde.state, at, strict=True)) | {TIME: time}
        found = np.array([evaluate(c, known) + np.zeros_like(at[0]) for c in sde.coefficients])
        return found[:size], found[size:].reshape(size, -1, *at.shape[1:])

    f, g = coefficients(x)
    reach = np.abs(f) * end + np.abs(g).sum(axis=1) * math.sqrt(end)
    reach = np.where(reach > 0, reach, 1.0)
    for _ in range(MOST_STEPS):
        sizes = np.abs(x) + np.abs(x).mean(axis=1, keepdims=True)
        nudges = 1e-7 * np.where(sizes > 0, sizes, reach)
        f, g = coefficients(x[:, None] + np.eye(size, size + 1, 1)[..., None] * nudges[:, None])
        rate = _rate((f[:, 1:] - f[:, :1]) / nudges)
        rate += sum(_rate((c[:, 1:] - c[:, :1]) / nudges) ** 2 for c in g.swapaxes(0, 1))
        step = np.fmin(np.minimum(end / _FEWEST_STEPS, end - time), _CHANGE / rate)
        noise = np.sum(g[:, :, 0] * random.standard_normal(g.shape[1::2]), axis=1) * np.sqrt(step)
        ahead = x + f[:, 0] * step + noise
        time = time + step
        correction = (coefficients(ahead)[0] - f[:, 0]) * step / 2  # Heun's: orbits stay closed
        moved = ahead + correction
        is_defined = np.isfinite(moved + coefficients(moved)[1].sum(axis=1)).all(axis=0)
        # Where the rate happens to vanish, as at an inflection, a step can be far too long.
        sizes = np.abs([ahead - x, correction])
        usual = np.median(np.nan_to_num(sizes.sum(axis=0)), axis=1, keepdims=True)
        is_wild = (sizes[1] > sizes[0] + _WILD * usual).any(axis=0)
        x = np.where(is_defined & ~is_wild, moved, x)
        cloud.append(x)
        if np.all(time >= end):
            break
    return _finite(cloud)


def scheme_cloud(problem: Problem, run: Run) -> Floats:
    """[row, point], over the first steps of a run."""
    random = np.random.default_rng(0)
    cloud = [np.array(start_rows(problem, run, drawn_starts(problem.sde, random)))]
    for n in range(min(run.grid.count, MOST_STEPS)):
        times = times_of_step(run, n)
        drawn = drawn_increments(run, times, random)
        rows = new_rows(run.rule, times | drawn | dict(zip(run.rule.rows, cloud[-1], strict=True)))
        cloud.append(np.array([row + np.zeros(_PATHS) for row in rows]))
    return _finite(cloud)


def drawn_increments(
    run: Run, times: Mapping[Symbol, np.float64], random: np.random.Generator
) -> dict[Symbol, Floats]:
    return {
        i.symbol: math.pow(times[STEP], _POWERS.get(i.law, 0.5)) * random.normal(size=_PATHS)
        for i in increments_for([run.rule], run.noises)
    }


def drawn_starts(sde: SDE, random: np.random.Generator) -> list[Floats]:
    rows, chances = start_points(sde, 0)
    chosen = random.choice(len(chances), _PATHS, p=chances / chances.sum())
    pairs = zip(rows, sde.x0, strict=True)
    return [np.where(np.isfinite(row[chosen]), row[chosen], typical) for row, typical in pairs]


def _rate(jacobian: Floats) -> Floats:
    """A bound on its eigenvalues that does not depend on the variables' units."""
    return np.asarray(np.sqrt(np.abs(jacobian * jacobian.swapaxes(0, 1)).sum(axis=(0, 1))))


def _finite(cloud: list[Floats]) -> Floats:
    points = np.hstack(cloud)
    return np.asarray(points[:, (np.abs(points) < 1e100).all(axis=0)])
