"""Adaptive steps, path by path. A variable w with dw = dW shows each run's own noise."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import kstest, norm

from support.problems import NON_COMMUTATIVE, SIGMAS, planar, results_of, scalar, study
from weaksde.kernel.simulation import Simulation
from weaksde.program.faults import cause_of
from weaksde.program.lowering import lower

NONE = {"scheme": "none"}
WITH_NOISE = planar(["x - x^3 + sin(3*t)", 0], [["x/2"], [1]], [4, 0], 1.3) | {"t0": 0.2}
WANDERING = "h * (0.3 + sin(5*Y[1])^2)"
ROUNDING = 1e-12


def paths_of(chosen, count=12):
    """For each run, the nodes of each path."""
    return list(Simulation(lower(chosen)).nodes(0, count, 10**6).values())


def f(t, x):
    return x - x**3 + np.sin(3 * (t + 0.2))


def euler(t, h, x, w, d_w):
    return x + f(t, x) * h + x / 2 * d_w


def backstop(rho):
    def step(t, h, x, w, d_w):
        scale = min(1, h**-0.25 / np.hypot(x, w)) if h <= 1 / 8 / rho * (1 + ROUNDING) else 1
        x, w = scale * x, scale * w
        return euler(t, h, x, w, d_w) + x / 4 * (d_w**2 - h) / 2, w

    return step


def backward_euler(t, h, x, w, d_w):
    roots = np.roots([h, 0, 1 - h, -x - x / 2 * d_w - h * np.sin(3 * (t + h + 0.2))])
    return roots[np.abs(roots.imag).argmin()].real


def fang_giles(t, x, w):
    return max(1, np.hypot(x, w)) / max(1, abs(f(t, x)))


def timed(t, x, w):
    return (1.2 + t) / (1 + x**2)


@pytest.mark.parametrize(
    ("table", "rule", "step"),
    [
        ({"base": "fang-giles"}, fang_giles, euler),
        ({"base": "BE", "adapt": "h*(1 + t)/(1 + x^2)"}, timed, backward_euler),
    ],
)
def test_each_step_has_the_length_of_its_rule_and_the_value_of_its_scheme(table, rule, step):
    cuts = [0.5, 0.8, 1.1]
    chosen = study(WITH_NOISE, "a", "1/8", "x", NONE, own_schemes={"a": table}, times=[0.7, 1])
    for times, lengths, (x, w), _ in paths_of(chosen)[0]:
        assert times[-1] == 1.1
        np.testing.assert_allclose(np.diff(times), lengths[:-1], atol=1e-15)
        for n, (t, h) in enumerate(zip(times[:-1], lengths, strict=False)):
            left = min(cut for cut in cuts if cut > t) - t
            assert h == pytest.approx(min(rule(t, x[n], w[n]) / 8, left), abs=1e-14)
            assert x[n + 1] == pytest.approx(step(t, h, x[n], w[n], w[n + 1] - w[n]), abs=1e-11)


@pytest.mark.parametrize("rho", [4, 3, 5, 49])
def test_the_backstop_acts_at_the_shortest_step_however_that_is_rounded(rho):
    """Before the noise is added, the projection also scales w."""
    sde = WITH_NOISE | {"x0": [rho + 1, 0]}
    own = {"a": {"base": "adaptive-milstein", "rho": rho}}
    chosen = study(sde, "a", "1/8", "x", NONE, own_schemes=own)
    for times, lengths, (x, w, _), _ in paths_of(chosen)[0]:
        assert lengths[0] == pytest.approx(1 / 8 / rho, rel=1e-15)
        for n, (t, h) in enumerate(zip(times[:-1], lengths, strict=False)):
            wanted = max(1 / rho, min(1, 1 / np.hypot(x[n], w[n]))) / 8
            assert h == pytest.approx(min(wanted, 1.1 - t), abs=1e-14)
            d_w = w[n + 1] - backstop(rho)(t, h, x[n], w[n], 0)[1]
            assert x[n + 1] == pytest.approx(backstop(rho)(t, h, x[n], w[n], d_w)[0], abs=1e-11)


def test_a_rule_reads_the_memory_and_the_settings_and_a_step_the_study_s_step():
    table = {
        "step": "Y = Y + h_max\ncount = count + 1",
        "memory": {"count": 0},
        "settings": {"growth": 2},
        "adapt": "h * growth^count",
    }
    chosen = study(scalar(0, 0, 0, 1), "a", "1/10", "x", NONE, own_schemes={"a": table})
    times, _, (x, _, _), _ = paths_of(chosen, 1)[0][0]
    np.testing.assert_allclose([times, x], [[0, 0.1, 0.3, 0.7, 1], np.arange(5) / 10])


def test_the_noise_of_each_step_is_normal_with_the_step_s_length_as_its_variance():
    own = {"a": {"base": "EM", "adapt": WANDERING}}
    chosen = study(scalar(0, 1, 0, 4), ["a", "EM"], "1/16", "x", NONE, own_schemes=own, times=8)
    for paths in paths_of(chosen, 64):
        normals = [np.diff(w) / np.sqrt(np.diff(times)) for times, _, (w,), _ in paths]
        assert kstest(np.concatenate(normals), norm.cdf).pvalue > 1e-6
    # A leg after a cut must not repeat the noise of another leg, or of another path.
    assert len(np.unique(np.concatenate(normals).round(12))) == 64 * 64


EXACT = {
    "the time integral": (planar(["y", 0], [[0], [1]], [0, 1], 1), "x = x + y*h + dZ\ny = y + dW"),
    "the second time integral": (
        {"state": list("xyz"), "drift": ["y", "z", 0], "diffusion": [[0], [0], [1]]},
        "x = x + y*h + z*h^2/2 + dZ2\ny = y + z*h + dZ\nz = z + dW",
    ),
    "the area": (
        {"state": list("xyz"), "drift": [0] * 3, "diffusion": [[1, 0], [0, 1], [0, "x"]]},
        "Y = Y + g(Y)*dW + milstein(Y)",
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_where_each_step_is_exact_all_runs_of_a_path_agree(name):
    """They do so at every node, which "sup" sees through the reference's partial steps."""
    sde, step = EXACT[name]
    own = {"fixed": {"step": step}, "a": {"base": "fixed", "adapt": WANDERING}}
    keys = {"own_schemes": own, "strong": ["L2", "sup", "sup(x*y)"], "samples": 300}
    sde = {"x0": [0, 1, 0.5], "T": 1} | sde
    results = results_of(study(sde, ["a", "fixed"], [0.3, "1/7"], "x", ("a", 0.06), **keys))
    assert max(row.error for row in results.strong_errors) < ROUNDING
    assert results.errors[0].mean_stderr > 0.01


def test_the_halves_of_an_adaptive_step_are_those_of_the_path():
    """With the same nodes, one step of two halves is two steps. A third run scatters the pieces."""
    half = "x = x + y*h/2 + sin({Z})\ny = y + sin({W})\n"
    second = {"W": "dW - first_half(dW)", "Z": "dZ - first_half(dZ) - first_half(dW)*h/2"}
    own = {
        "two": {
            "step": half.format(W="first_half(dW)", Z="first_half(dZ)") + half.format(**second),
            "adapt": "where(t < 0.5, h, h/2)",
        },
        "one": {
            "step": "x = x + y*h + sin(dZ)\ny = y + sin(dW)",
            "adapt": "where(t < 0.5, h, h/2)/2",
        },
        "other": {"base": "EM", "adapt": WANDERING},
    }
    sde = EXACT["the time integral"][0]
    chosen = study(sde, list(own), "1/6", "x", NONE, own_schemes=own)
    for two, one, _ in zip(*paths_of(chosen), strict=True):
        assert len(two.times) == 10
        np.testing.assert_allclose(two.rows, one.rows[:, ::2], atol=ROUNDING)


@pytest.mark.parametrize("base", ["milstein", pytest.param("TS2", marks=pytest.mark.long)])
def test_a_constant_rule_is_the_fixed_step_scheme(base):
    own = {"a": {"base": base, "adapt": "h"}}
    observables = ["x*y", "integral(x^2)", "running_max(y)", "average(x, 0.25)"]
    keys = {"own_schemes": own, "strong": ["L2", "sup"], "samples": 500}
    steps = [0.3, 0.1, "1/30"]  # the last two reach T only if their sums are rounded well
    results = results_of(
        study(NON_COMMUTATIVE, ["a", base], steps, observables, (base, 0.01), **keys)
    )
    for rows in (results.errors, results.strong_errors):
        adaptive, fixed = ([row for row in rows if row.scheme == name] for name in ("a", base))
        assert [row.mean_steps for row in adaptive[:3] + fixed[:3]] == [4, 10, 30] * 2
        np.testing.assert_allclose([r.error for r in adaptive], [r.error for r in fixed], rtol=1e-9)


@pytest.mark.long
def test_a_constant_rule_has_the_errors_of_the_loop_for_grids():
    keys = {"strong": ["L2", "sup"], "samples": 200_000, "times": 2}
    adaptive, fixed = (
        results_of(
            study(NON_COMMUTATIVE, "a", "1/8", "x", ("self", "1/64"), own_schemes={"a": a}, **keys)
        )
        for a in ({"base": "milstein", "adapt": "h"}, {"base": "milstein"})
    )
    for kind in ("errors", "history", "strong_errors"):
        for a, b in zip(getattr(adaptive, kind), getattr(fixed, kind), strict=True):
            assert abs(a.error - b.error) < SIGMAS * np.hypot(a.stderr, b.stderr) < abs(b.error) / 2


def test_functionals_and_laws_use_the_run_s_own_nodes():
    observables = ["integral(t*x)", "average(x^2, 0.6)", "running_max(x)", "x"]
    laws = {"u": {"of": "x + t", "after": 0.6, "range": [0, 3], "bins": 3}}
    keys = {"laws": laws, "times": [0.7]}
    program = lower(chosen := study(WITH_NOISE, "fang-giles", "1/4", observables, NONE, **keys))
    simulation, counts = Simulation(program), np.zeros(3)
    values = simulation.values(0, 9)
    rows = [
        program.measured[program.columns["fang-giles", Fraction(1, 4), o].value.fine]
        for o in observables
    ]
    for p, (times, _, (x, _), _) in enumerate(simulation.nodes(0, 9, 10**6)[program.runs[0]]):
        t = times + 0.2
        held = np.diff(np.maximum(t, 0.6)) / 0.7
        area = np.diff(t) @ ((t * x)[1:] + (t * x)[:-1]) / 2
        np.testing.assert_allclose(values[rows, p], [area, held @ x[:-1] ** 2, x.max(), x[-1]])
        counts += np.histogram((x + t)[:-1], 3, (0, 3), weights=held)[0]
    cells = program.axes.groups.cells_of(chosen.laws[0])
    np.testing.assert_allclose(simulation.sums(0, 9).groups[0, cells].sum(axis=-1)[:3], counts)


def test_sup_against_the_exact_solution():
    own = {"a": {"base": "EM", "adapt": WANDERING}}
    sde = planar(["x", 0], [["x/2"], [1]], [1, 0], 1)
    reference = {"solution": ["exp(7*t/8 + W/2)", "W"]}
    keys = {"own_schemes": own, "strong": "sup", "samples": 12, "times": [0.3]}
    chosen = study(sde, "a", "1/4", "x", reference, **keys)
    largest = [
        np.abs(x - np.exp(7 * t / 8 + w / 2)).max() for t, _, (x, w), _ in paths_of(chosen)[0]
    ]
    assert results_of(chosen).strong_errors[0].error == pytest.approx(
        np.sqrt(np.mean(np.square(largest)))
    )


def test_a_path_does_not_depend_on_the_others_of_its_tile():
    sde = WITH_NOISE | {"x0": ["normal(0, 3)", 0]}
    chosen = study(sde, "fang-giles", "1/4", "x", ("TS1", "1/50"), times=[0.5, 0.9], strong="sup")
    simulation = Simulation(lower(chosen))
    assert np.array_equal(simulation.values(0, 128)[:, 37:101], simulation.values(37, 64))


def test_the_memory_does_not_grow_with_the_steps():
    sizes = {
        Simulation(
            lower(study(WITH_NOISE, "fang-giles", h, "x", ("self", "h/2"), strong="sup"))
        ).layout.workspace_size
        for h in (2.0**-3, 2.0**-23)
    }
    assert len(sizes) == 1


@pytest.mark.parametrize(
    ("keys", "cause", "steps"),
    [
        ({"adapt": "h*(0.6 - x)"}, "stalled", None),  # the steps shrink towards t = 0.6
        ({"adapt": "where(x < 0.4, h, 0)"}, "stalled", 2),
        ({"adapt": "where(x < 0.4, h, -h)"}, "stalled", 2),
        ({"adapt": "h*sqrt(1 - 10*floor(2*x))"}, "stalled", 2),
        ({"adapt": "h*1e-9"}, "stalled", 10_000),
        ({"adapt": "h", "max_steps": 3}, "stalled", 3),
        ({"adapt": "h", "step": "Y = Y + h + 0.1*log(0.4 - x)*floor(2*x)"}, "domain", 3),
    ],
)
def test_a_path_ends_with_its_own_cause(keys, cause, steps):
    own = {"a": {"step": "Y = Y + h"} | keys}
    keys = {"own_schemes": own, "times": ["1/4"], "strong": "sup", "samples": 70}
    chosen = study(scalar(1, 0, 0, 1), ["a", "EM"], "1/4", "x", ("EM", "1/8"), **keys)
    results, (path,) = results_of(chosen), paths_of(chosen, 1)[0]
    for row in (results.errors[0], results.strong_errors[0]):
        assert (row.diverged, row.diverged_by_cause[cause], row.mean_steps) == (70, 70, None)
    assert (results.errors[1].mean, results.errors[1].mean_steps) == (1, 4)
    assert cause_of(path.rows[0, -1]) == cause
    assert steps in (None, len(set(path.times)) - 1)
    if cause == "stalled":  # it shows the state that gave no step
        assert path.rows[0, -2] == pytest.approx(path.times[-1])
    assert results.history[0].mean == (None if path.times[-1] < 0.25 else pytest.approx(0.25))


def test_a_path_may_take_all_the_steps_that_are_allowed_and_an_infinite_one_is_cut():
    own = {"a": {"base": "EM", "adapt": "h", "max_steps": 4}, "b": {"base": "EM", "adapt": "h/x"}}
    results = results_of(study(scalar(1, 0, 0, 1), ["a", "b"], "1/4", "x", NONE, own_schemes=own))
    assert [(row.mean, row.mean_steps) for row in results.errors] == [(1, 4), (1, 1)]
