import json
import math

import numpy as np
import pytest
from scipy.stats import norm

import weaksde
from support.cli import invoke
from support.problems import (
    CASE_1,
    PAPER,
    TIME_DEPENDENT,
    assert_errors_match,
    reference_values,
    sample,
    scalar,
    solve,
    warned,
)

STEPS = [1 / 4, 1 / 8, 1 / 32]


def assert_covers(results, exact, mean, precision=1e-6):
    """`mean(scheme, h)` is the true E φ(Y_h)."""
    (found,) = results.exact
    assert abs(found["value"] - exact) <= found["uncertainty"] < precision * abs(exact)
    for row in results.errors:
        true_error = mean(row.scheme, row.step) - exact
        assert abs(row.error - true_error) <= row.uncertainty < precision * abs(exact), row


@pytest.mark.parametrize("problem", PAPER)
@pytest.mark.long
def test_every_reference_value(problem):
    table = reference_values(problem)
    schemes = sorted({scheme for scheme, _, step in table if step})
    steps = sorted({step for _, _, step in table if step})
    results = solve(PAPER[problem], schemes, steps, ["cos(x)", "x^2"])
    found = {(r.scheme, r.observable, r.step): (r.error, r.uncertainty) for r in results.errors}
    found |= {
        ("exact", e["observable"], None): (e["value"], e["uncertainty"]) for e in results.exact
    }
    for key, (value, uncertainty) in table.items():
        assert abs(found[key][0] - value) <= max(1e-3 * abs(value), uncertainty), key
        assert abs(found[key][0] - value) <= found[key][1] + uncertainty, key


def test_geometric_brownian_motion():
    """dX = X dt/2 + X dW and φ = x²: a step multiplies the state by a known mean square."""

    def mean(scheme, h):
        if scheme == "EM+":
            return 2 * mean("EM", h) - mean("EM", 2 * h)
        squares = {
            "EM": (1 + h / 2) ** 2 + h,
            "BE": (1 + h) / (1 - h / 2) ** 2,
            "MT": (1 + h / 2 + h * h / 8) ** 2 + h * (1 + h / 2) ** 2 + h * h / 2,
        }
        return squares[scheme.replace("PL2", "MT")] ** round(1 / h)

    own = {"EM+": {"base": "EM", "extrapolate": True}}
    results = solve(
        scalar("x/2", "x", 1, 1), ["EM", "BE", "MT", "PL2", "EM+"], STEPS, "x^2", own_schemes=own
    )
    assert_covers(results, math.exp(2), mean)


def ornstein_uhlenbeck(scheme, h):
    """The mean and variance of Y_N for dX = −X dt + dW from −2, up to T = 2."""
    factor, noise = {"EM": (1 - h, h), "MT": (1 - h + h * h / 2, h - h * h + h**3 / 3)}[scheme]
    count = round(2 / h)
    return -2 * factor**count, noise * (1 - factor ** (2 * count)) / (1 - factor**2)


@pytest.mark.parametrize(
    ("observable", "expectation", "precision"),
    [
        ("cos(x)", lambda m, v: math.cos(m) * math.exp(-v / 2), 1e-6),
        pytest.param(
            "x > 0.3", lambda m, v: norm.sf(0.3, m, math.sqrt(v)), 1e-2, marks=pytest.mark.long
        ),
    ],
)
def test_ornstein_uhlenbeck_on_the_whole_line(observable, expectation, precision):
    results = solve(scalar("-x", 1, -2, 2), ["EM", "MT"], STEPS[1:], observable)
    exact = expectation(-2 * math.exp(-2), (1 - math.exp(-4)) / 2)
    assert_covers(results, exact, lambda *key: expectation(*ornstein_uhlenbeck(*key)), precision)


def test_time_dependent_coefficients():
    def mean(scheme, h):
        first, variance = 1.0, 0.0
        for n in range(round(1 / h)):
            factor = 1 - h / (2 + 2 * n * h)
            first = factor * first + 0.05 * h / math.sqrt(1 + n * h)
            variance = factor**2 * variance + 0.005**2 * h / (1 + n * h)
        return first**2 + variance

    assert_covers(solve(TIME_DEPENDENT, "EM", STEPS, "x^2"), 0.5512625, mean)


def test_a_drift_that_is_discontinuous_in_time():
    switch = 0.9  # a node, which 3 × 0.3 misses in floats

    exact = math.cos(2.1 - switch) * math.exp(-2.1 / 2)
    results = solve(scalar(f"t >= {switch}", 1, 0, 2.1), ["EM", "BE"], 0.3, "cos(x)")
    assert_covers(results, exact, lambda *_: exact)


@pytest.mark.long
def test_a_short_pulse_between_the_time_steps_is_not_missed():
    sde = scalar("exp(-((t - 0.23)/0.001)^2) / (0.001*sqrt(pi))", 1, 0, 1)
    assert_covers(solve(sde, "EM", 0.5, "x"), 1, lambda *_: 0)


def test_a_discontinuity_of_the_observable_is_placed_exactly():
    """A digital option under Black and Scholes; one Euler step is normal."""
    results = solve(scalar("0.05*x", "0.2*x", 100, 1), "EM", 1, "x > 105")
    assert_covers(results, norm.cdf((math.log(100 / 105) + 0.03) / 0.2), lambda *_: 0.5, 1e-2)


def test_a_law_narrower_than_the_mesh_is_not_taken_for_converged():
    results = solve(scalar("-x", 0, 1, 1), "EM", 0.25, "x > 0.3679")
    assert results.exact[0]["value"] is None
    assert not results.errors[0].resolved
    assert warned(results, "did not converge")


@pytest.mark.long
def test_the_uncertainty_covers_a_truncation_that_acts():
    """Against the transition density, applied by the midpoint rule."""
    x, h = (np.arange(-1500, 1500) + 0.5) / 250, 1 / 8
    transition = norm.pdf(x[:, None], x + h * np.clip(-(x**3), -1 / h, 1 / h), math.sqrt(h)) / 250
    weights = norm.pdf(x, 1 - h, math.sqrt(h)) / 250
    for _ in range(7):
        weights = transition @ weights
    (row,) = solve(scalar("-x^3", 1, 1, 1), "TS1", h, "x^2").errors
    assert abs(row.mean - weights @ x**2) <= row.uncertainty


def test_one_observables_domain_spoils_only_its_own_rows():
    results = solve(scalar("0.05*x", "0.5*x", 1, 1), "EM", 0.5, ["x", "log(x)"])
    assert [row.mean for row in results.errors] == [pytest.approx(1.025**2), None]
    assert warned(results, "for log(x)", "where a formula has no value")


def test_an_sde_with_no_value_for_part_of_the_time_gives_no_number():
    results = solve(scalar("-x", "sqrt(cos(2*pi*t))", 1, 1), "EM", 1, "x")
    assert results.exact[0]["value"] is None
    assert warned(results, "the SDE", "where a formula has no value")


def test_a_window_narrower_than_the_mesh_is_found():
    (found,) = solve(scalar(0, 1, 0, 1), "EM", 1, "|x - 1| < 3e-5").exact
    assert (
        abs(found["value"] - (norm.cdf(1 + 3e-5) - norm.cdf(1 - 3e-5)))
        <= found["uncertainty"] + 1e-16
    )
    assert found["uncertainty"] < 1e-8


@pytest.mark.long
def test_run_agrees_on_an_own_scheme_with_two_noises():
    sde = CASE_1 | {"diffusion": [["0.5*x", "0.2*x"]], "x0": [1.5]}
    own = {"own": {"family": "taylor", "map": "atan(h^2*z)/h^2"}}
    solved = solve(sde, "own", [1 / 4, 1 / 8, 1 / 64], "cos(x)", own_schemes=own).errors
    sampled = sample(sde, "own", [1 / 4, 1 / 8], "cos(x)", ("self", 1 / 64), 2e5, own_schemes=own)
    expected = [row.error - solved[-1].error for row in solved[:2]]
    assert_errors_match(sampled.errors, expected, slack=solved[0].uncertainty)


def test_leaks_are_said_and_give_no_number():
    results = solve(scalar("-x^3", 1, 2, 8), ["EM", "BE"], 0.5, "x^2")
    assert [row.error is None for row in results.errors] == [True, False]
    assert warned(results, "EM at h = 1/2", "leaks out of the solver's domain", "huge values")
    results = solve(scalar("-x", "sqrt(x)", 0.1, 1), "EM", 0.25, "x")
    assert warned(results, "leaks out of the solver's domain", "where a formula has no value")


@pytest.mark.long
def test_failing_to_converge_is_said():
    assert warned(
        solve(scalar("-x", 1, 0, 1), "EM", 0.5, "sign(sin(40*x) - 0.5)"), "did not converge"
    )


def test_the_command(tmp_path):
    row = json.loads(invoke("solve", "quickstart", "--format", "json").stdout)["errors"][0]
    assert row["error"] == pytest.approx(3.25396e-03, rel=1e-5)
    assert "uncertainty" in row
    assert "stderr" not in row
    job = tmp_path / "three.toml"
    job.write_text(
        "sde = {state = ['x', 'y', 'z'], drift = [0, 0, 0], diffusion = [[1], [1], [1]], "
        "x0 = [0, 0, 0], T = 1}\nstudy = {schemes = 'EM', steps = 1, observables = 'x'}"
    )
    assert "weaksde run" in invoke("solve", str(job), status=2).stderr


def test_solve_says_what_it_does_not_cover(stores):
    assert "depends on the whole path" in invoke("solve", stores / "all.toml", status=2).stderr
    assert "has no observables" in invoke("solve", stores / "strong.toml", status=2).stderr
    results = weaksde.solve(stores / "means.toml")
    assert results.warnings[0].startswith("`solve` finds only the weak errors at T")
    assert all(f"{row.error:.3e}" in repr(results) for row in results.errors)
    assert set(results.to_xarray().dims) == {"observable", "scheme", "step"}
