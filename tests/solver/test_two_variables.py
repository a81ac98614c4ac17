"""`solve` in the plane, against moment recursions, closed forms and sampling."""

import json
import math

import pytest

import weaksde
from benchmarks import solve_answers as answers
from benchmarks.solve import FITZHUGH_NAGUMO_ERRORS, FITZHUGH_NAGUMO_LIMITS
from support.cli import invoke
from support.problems import (
    FITZHUGH_NAGUMO,
    JOBS,
    SIGMAS,
    assert_errors_match,
    planar,
    sample,
    scalar,
    solve,
    typed,
)

PLACES = {"x": (0, 2), "x^2": (0, 0), "x*y": (0, 1), "y^2": (1, 1)}
NONE = [0, 0, 0]
# Each with the matrices that act on (x, y, 1).
OSCILLATOR = (
    planar(["y", "-x - y/2"], [[0], [1]], [1, 0], 2),
    [[0, 1, 0], [-1, -0.5, 0], NONE],
    [[NONE, [0, 0, 1], NONE]],
)
NON_COMMUTING = (
    planar(["-x/2", "-y/2"], [[0, "0.6*y"], ["x/2", 0]], [1, 1], 1),
    [[-0.5, 0, 0], [0, -0.5, 0], NONE],
    [[NONE, [0.5, 0, 0], NONE], [[0, 0.6, 0], NONE, NONE]],
)


@pytest.mark.long
@pytest.mark.parametrize("system", [OSCILLATOR, NON_COMMUTING], ids=["degenerate", "non-commuting"])
def test_linear_systems_match_their_moment_recursions(system):
    schemes = ["EM", "BE", "MT"]
    sde, *matrices = system
    results, arguments = solve(sde, schemes, 1 / 4, list(PLACES)), (*matrices, sde["x0"], sde["T"])
    exact = answers.sde_moments(*arguments)
    for found in results.exact:
        value = exact[PLACES[found["observable"]]]
        assert abs(found["value"] - value) <= found["uncertainty"] < 1e-5
    for row in results.errors:
        moments = answers.scheme_moments(row.scheme, *arguments, 4 * sde["T"])
        error = (moments - exact)[PLACES[row.observable]]
        assert abs(row.error - error) <= row.uncertainty < abs(error) / 50, row


@pytest.mark.long
def test_run_agrees_on_a_forced_duffing_oscillator():
    sde = planar(["y", "x - x^3 - y + cos(2*t)/2"], [[0], ["1/2 + x/4"]], [1, 0], 1)
    observables, steps = ["x", "cos(x + y)"], [1 / 4]
    solved = solve(sde, ["BE", "TS2"], steps, observables)
    limits = [found["value"] for found in solved.exact]
    sampled = sample(sde, ["BE", "TS2"], steps, observables, limits, 4e6)
    slack = max(row.uncertainty for row in solved.errors)
    assert_errors_match(sampled.errors, [row.error for row in solved.errors], slack)
    assert SIGMAS * sampled.errors[0].stderr + slack < abs(solved.errors[0].error) / 10
    # A second-order scheme at a fine step checks the limits themselves.
    fine = sample(sde, "TS2", 1 / 256, observables, limits, 1e6)
    assert_errors_match(fine.errors, [0, 0])


@pytest.mark.long
def test_fitzhugh_nagumo():
    """The job's coarsest step. The benchmark checks the whole table."""
    results = solve(FITZHUGH_NAGUMO, "MS2", [0.004], ["x", "y", "cos(x)"])
    for found, limit in zip(results.exact, FITZHUGH_NAGUMO_LIMITS, strict=True):
        assert abs(found["value"] - limit) < 1e-7 + found["uncertainty"] < 3e-7
    # The table is against h = 0.001, which at order two has a sixteenth of the error.
    expected = [16 / 15 * error for error in FITZHUGH_NAGUMO_ERRORS["MS2", 0.004]]
    assert [row.error for row in results.errors] == pytest.approx(expected, rel=0.01)


@pytest.mark.long
def test_baoab_has_the_exact_variance_of_the_position():
    results = weaksde.solve(JOBS / "baoab.toml")
    expected = [0, 0, -1 / 4, -1 / 16]
    for row, error in zip(results.errors, expected, strict=True):
        assert abs(row.error - error) <= row.uncertainty + 1e-9 < 1e-3  # the start is not forgotten


@pytest.mark.long
def test_memory_is_a_second_variable():
    results = weaksde.solve(JOBS / "leimkuhler-matthews.toml")
    expected = [0, 0, *(1 / (1 - h / 2) - 1 for h in (3 / 2, 1 / 2))]
    for row, error in zip(results.errors, expected, strict=True):
        assert abs(row.error - error) <= row.uncertainty + 1e-10 < 1e-3


@pytest.mark.long
def test_correlated_noises_and_a_random_start():
    """x − y is normal, with the variance 1/4 + (1 + 1 − 2 × 0.5) T."""
    sde = planar([1, 0], [[1, 0], [0, 1]], ["normal(0, 0.5)", 0], 1)
    results = solve(sde | {"correlation": [[1, 0.5], [0.5, 1]]}, "EM", 1 / 2, "cos(x - y)")
    (found,), (row,) = results.exact, results.errors
    assert abs(found["value"] - math.cos(1) * math.exp(-1.25 / 2)) <= found["uncertainty"]
    assert abs(row.error) <= row.uncertainty < 1e-5


@pytest.mark.long
def test_the_numbers_do_not_depend_on_the_threads():
    one, three = (invoke("solve", "quickstart", "--format", "json", "--workers", n) for n in "13")
    assert json.loads(one.stdout) == json.loads(three.stdout)
    assert "workers" in invoke("solve", "quickstart", "--workers", "0", status=2).stderr


def test_the_cost_and_the_progress_are_shown(monkeypatch, capsys):
    monkeypatch.setattr("weaksde.solver.schedule._SILENCE", 0)
    problem = weaksde.make_study(**scalar("-x", 1, 0, 1), schemes="EM", steps=1, observables="x^2")
    weaksde.solve(problem, progress=False)
    assert capsys.readouterr().err == ""
    weaksde.solve(problem)
    shown = capsys.readouterr().err
    assert "GB of memory" in shown
    assert "level 4" in shown


def test_three_variables_are_refused():
    sde = {"state": ["x", "y", "z"], "drift": [0] * 3, "diffusion": [[1]] * 3, "x0": [0] * 3}
    with pytest.raises(weaksde.InputError, match=r"one or two variables.*weaksde run"):
        solve(sde | {"T": 1}, "EM", 1, "x")
    keys = typed("Y = Y + old; old = dW", memory={"old": 0})
    with pytest.raises(weaksde.InputError, match=r"memory are 3 variables.*weaksde run"):
        solve(OSCILLATOR[0], "mine", 1, "x", **keys)


@pytest.mark.long
def test_too_much_work_is_refused_before_any_refinement(monkeypatch):
    monkeypatch.delattr("weaksde.solver.refinement.Refinement.advance")
    sde = planar(["y", "cos(t) - x - y"], [[1, 0], [0, 1]], [0, 0], 1)
    with pytest.raises(weaksde.InputError, match=r"MT at h = 0.0001 is out.*GB.*weaksde run"):
        solve(sde, "MT", 1e-4, "x^2")
