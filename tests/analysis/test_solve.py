import json
import math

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
    warned,
)

STEPS = [1 / 4, 1 / 8, 1 / 32]


def solve(sde, schemes, steps, observables, **more):
    keys = {"schemes": schemes, "steps": steps, "observables": observables}
    return weaksde.solve(weaksde.make_study(**sde, **keys, **more))


def assert_covers(results, exact, mean, precision=1e-6):
    """`mean(scheme, h)` is the true E φ(Y_h)."""
    (found,) = results.exact
    assert abs(found["value"] - exact) <= found["uncertainty"] < precision * abs(exact)
    for row in results.errors:
        true_error = mean(row.scheme, row.step) - exact
        assert abs(row.error - true_error) <= row.uncertainty < precision * abs(exact), row


@pytest.mark.parametrize("problem", PAPER)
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
        ("x > 0.3", lambda m, v: norm.sf(0.3, m, math.sqrt(v)), 1e-2),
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


@pytest.mark.parametrize("switch", [0.9, 0.6180339])
def test_a_drift_that_jumps_in_time(switch):
    def mean(scheme, h):
        first = 1 if scheme == "BE" else 0
        steps_on = sum(round(n * h, 9) >= switch for n in range(first, first + round(1.8 / h)))
        return math.cos(h * steps_on) * math.exp(-0.9)

    results = solve(scalar(f"t >= {switch}", 1, 0, 1.8), ["EM", "BE"], 0.3, "cos(x)")
    assert_covers(results, math.cos(1.8 - switch) * math.exp(-0.9), mean)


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
    assert warned(results, "EM at h = 0.5", "probability leaks", "huge values")
    results = solve(scalar("-x", "sqrt(x)", 0.1, 1), "EM", 0.25, "x")
    assert warned(results, "probability leaks", "where a formula has no value")


def test_failing_to_converge_is_said():
    assert warned(
        solve(scalar("-x", 1, 0, 1), "EM", 0.5, "sign(sin(40*x) - 0.5)"), "did not converge"
    )


def test_the_command():
    row = json.loads(invoke("solve", "quickstart", "--format", "json").stdout)["errors"][0]
    assert row["error"] == pytest.approx(3.25396e-03, rel=1e-5)
    assert "uncertainty" in row
    assert "stderr" not in row
    assert "weaksde run" in invoke("solve", "fitzhugh-nagumo", status=2).stderr
