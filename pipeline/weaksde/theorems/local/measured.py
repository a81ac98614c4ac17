"""The mean and the covariance of one very short step, from a sample.

This finds only gross differences from the SDE's, but it also serves a step that has no series, or
too long a one.
"""

import math

import numpy as np

from weaksde.model.implicit import ImplicitStage
from weaksde.model.increments import Uniform, draws_for
from weaksde.model.one_step import OneStep
from weaksde.model.sde import SDE
from weaksde.model.symbols import NEXT_TIME, STEP, TIME
from weaksde.program.evaluator import evaluate, noise_from
from weaksde.program.sums import Floats
from weaksde.program.trial import stepped
from weaksde.theorems.local.comparison import CONSISTENT, Mismatch, Verdict
from weaksde.theorems.local.points import Point

_PAIRS = 2048  # of opposite noises, whose terms in √h cancel
_STEPS = 1e-6, 1e-8  # as shares of T
_CLEAR = 7  # standard errors
_GROSS = 0.02  # as a share of the moment
_LASTING = 0.95  # of a difference must be left at the shorter step. Slow taming leaves less.
_UNSEEN = 1e-5  # a drift that moves the state by this share of its size up to T is lost in rounding
_MOST_UNKNOWNS = 16


@np.errstate(all="ignore")
def measure(rule: OneStep, sde: SDE, point: Point) -> Verdict | None:
    """Compare the moments, if a sample can. A uniform number may pick moves too rare to see."""
    unknowns = [len(stage.unknowns) for stage in rule.stages_of(ImplicitStage)]
    if rule.increments(Uniform) or max(unknowns, default=0) > _MOST_UNKNOWNS:
        return None
    d, end, state = len(sde.state), float(sde.duration), np.array(point.state)
    known = {**dict(zip(sde.state, state, strict=True)), TIME: np.float64(point.time)}
    values = np.array([evaluate(value, known) for value in sde.coefficients], float)
    g = values[d:].reshape(d, -1)
    exact = np.concatenate([values[:d], (g @ g.T).ravel()])
    (longer, _), (found, stderr) = (_moments(rule, point, share * end) for share in _STEPS)
    if not np.isfinite([exact, longer, found]).all():
        return None
    gap, before = np.abs(found - exact), np.abs(longer - exact)
    size = np.maximum(np.abs(found), np.abs(exact))
    unseen = np.concatenate([np.abs(state), np.abs(np.outer(state, state)).ravel()]) * _UNSEEN / end
    differs = (gap > _CLEAR * stderr + _GROSS * size + unseen) & (gap > _LASTING * before)
    if not differs.any():
        return Verdict(agreed=CONSISTENT + 1, points=[point])
    k = int(np.argmax(differs))
    growth = 2 * math.log(gap[k] / max(before[k], 1e-300)) / math.log(_STEPS[0] / _STEPS[1])
    rows = (k,) if k < d else divmod(k - d, d)
    mismatch = Mismatch(max(0, CONSISTENT - round(growth)), rows, float(gap[k] / size[k]), point)
    return Verdict(mismatch=mismatch, points=[point])


def _moments(rule: OneStep, point: Point, h: float) -> tuple[Floats, Floats]:
    """The means and then the covariances, each divided by h, and their standard errors."""
    draws, start = draws_for(rule.free_symbols), np.tile(point.state, (2 * _PAIRS, 1)).T
    normals = np.random.default_rng(0).normal(size=(len(draws), _PAIRS))
    noise = noise_from(draws, np.hstack([normals, -normals]), h)
    times = dict(
        zip((TIME, NEXT_TIME, STEP), np.array([point.time, point.time + h, h]), strict=True)
    )
    change = stepped(rule, start, times | noise) - start
    pairs = (change[:, :_PAIRS] + change[:, _PAIRS:]) / (2 * h)
    centred = (change - change.mean(axis=1, keepdims=True)) / math.sqrt(h)
    covariance, fourth = (power @ power.T / (2 * _PAIRS) for power in (centred, centred**2))
    spread = np.concatenate([pairs.var(axis=1), np.abs(fourth - covariance**2).ravel()])
    return np.concatenate([pairs.mean(axis=1), covariance.ravel()]), np.sqrt(spread / _PAIRS)
