"""Every new measure, against plain NumPy on the same 64 paths."""

import numpy as np
import pytest

from support.problems import planar, results_of, study
from support.recording import recorded_increments
from weaksde.program.partition import TILE

T0, BURN_IN = 1.0, 1.37
SDE = planar(["y - x", "-x*t"], [["y/2", 0.3], [0, "cos(x)"]], [1, 0.5], 3.05) | {"t0": T0}
OBSERVABLES = [
    "x*y + t",
    "integral(t*x^2)",
    f"average(y, {BURN_IN})*x",
    "running_max(x) - running_min(y + t)",
    "running_max(running_max(x) - x)",
]
NORMS = ["L1", "L2", "L2.5", "L4", "sup"]


def euler(steps):
    """The times, and the state as [node, variable, path]."""
    times, states = [T0], [np.array([[1.0], [0.5]]) * np.ones(TILE)]
    for _, h, dW, *_ in steps:
        (x, y), t = states[-1], times[-1]
        states.append(
            [x + (y - x) * h + y / 2 * dW[0] + 0.3 * dW[1], y - x * t * h + np.cos(x) * dW[1]]
        )
        times.append(t + h)
    return np.array(times), np.array(states)


def observables(times, states, until):
    times, (x, y) = times[times < until + 1e-9], states[times < until + 1e-9].swapaxes(0, 1)
    t, late = times[:, None], np.array([BURN_IN, *times[times > BURN_IN]])
    tail = np.transpose([np.interp(late, times, path) for path in y.T])
    return [
        x[-1] * y[-1] + until,
        np.trapezoid(t * x**2, times, axis=0),
        np.trapezoid(tail, late, axis=0) / (until - BURN_IN) * x[-1],
        x.max(axis=0) - (y + t).min(axis=0),
        (np.maximum.accumulate(x) - x).max(axis=0),
    ]


def strong_errors(own, other):
    shared = [np.argmin(abs(other[0] - time)) for time in own[0]]
    distance = np.linalg.norm(own[1] - other[1][shared], axis=1)
    at_end = [np.mean(distance[-1] ** p) ** (1 / p) for p in (1, 2, 2.5, 4)]
    return [*at_end, np.sqrt(np.mean(distance.max(axis=0) ** 2))]


@pytest.mark.parametrize(
    ("steps", "finer"),
    [([0.5, 0.1, 0.02], 0.01), ([0.25, 0.125, 0.1], 0.0125), ([0.5, 0.25, 0.1], "h/3")],
)
def test_history_functionals_and_strong_errors(steps, finer):
    """The last steps are shortened, and the third case has no common finest grid."""
    times = [1, 1.5, 2.5, 3, 3.05]
    chosen = study(SDE, "EM", steps, OBSERVABLES, ("self", finer), TILE, strong=NORMS, times=times)
    paths = {h: euler(found) for h, found in recorded_increments(chosen).items()}
    results = results_of(chosen)
    for step in chosen.steps:
        own, other = paths[float(step)], paths[float(chosen.reference_step_for(step))]
        found = [row.error for row in results.strong_errors if row.step == float(step)]
        np.testing.assert_allclose(found, strong_errors(own, other), rtol=1e-9)
        for o, text in enumerate(OBSERVABLES):
            rows = results.history_of("EM", text, float(step))
            assert [row.time for row in rows] == times["average" in text :]
            for row in rows:
                value, base = (observables(*path, row.time)[o] for path in (own, other))
                expected = value.mean(), (value - base).mean(), (value - base).var(ddof=1)
                found = row.mean, row.error, row.variance
                np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-14)
            (last,) = (row for row in results.series("EM", text) if row.step == float(step))
            assert (last.mean, last.error) == (rows[-1].mean, rows[-1].error)


@pytest.mark.parametrize("norms", [["L2"], ["L2", "sup"]])
def test_a_solution_has_the_jobs_correlated_noises(norms):
    sde = planar([0, "t"], [["x/2", 0], [0, 1]], [2, 0], 2) | {"t0": T0}
    sde["correlation"] = [[1, 0.6], [0.6, 1]]
    solution = {"solution": ["x_0*exp(W1/2 - (t - t0)/8)", "(t^2 - 1)/2 + W2"]}
    chosen = study(sde, "EM", [0.3, 0.125], "x*y", solution, TILE, strong=norms)
    results = results_of(chosen)
    assert not any("does not solve" in warning for warning in results.warnings)
    for h, steps in recorded_increments(chosen).items():
        lengths, dW = np.array([s[1] for s in steps]), np.array([s[2] for s in steps])
        t, mixed = T0 + np.cumsum(lengths)[:, None], 0.6 * dW[:, 0] + 0.8 * dW[:, 1]
        x = 2 * np.cumprod(1 + dW[:, 0] / 2, axis=0)
        y = np.cumsum((t - lengths[:, None]) * lengths[:, None] + mixed, axis=0)
        true_x = 2 * np.exp(dW[:, 0].cumsum(axis=0) / 2 - (t - T0) / 8)
        true_y = (t**2 - 1) / 2 + mixed.cumsum(axis=0)
        squares = (x - true_x) ** 2 + (y - true_y) ** 2
        expected = np.sqrt([squares[-1].mean(), squares.max(axis=0).mean()])[: len(norms)]
        found = [row.error for row in results.strong_errors if row.step == h]
        np.testing.assert_allclose(found, expected, rtol=1e-9)
        (weak,) = (row.error for row in results.errors if row.step == h)
        assert weak == pytest.approx((x * y - true_x * true_y)[-1].mean(), rel=1e-9)


def test_asking_for_more_changes_no_path():
    plain = study(SDE, ["EM", "MT"], [0.5, 0.25], "x*y + t", ("MT", 1 / 64), 200)
    more = {"strong": NORMS, "times": [2, 3]}
    full = study(SDE, ["EM", "MT"], [0.5, 0.25], OBSERVABLES, ("MT", 1 / 64), 200, **more)
    for row, same in zip(results_of(plain).errors, results_of(full).errors, strict=False):
        assert (same.error, same.stderr) == pytest.approx((row.error, row.stderr), rel=1e-12)
