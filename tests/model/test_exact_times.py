"""At a node, a condition on time has the value that exact arithmetic gives."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import weaksde
from support.problems import (
    SIGMAS,
    assert_errors_match,
    fault_job,
    path_values,
    sample,
    sample_fault,
    scalar,
    solve,
    study,
    typed,
    warned,
)
from weaksde.model.symbols import NEXT_TIME, STEP, TIME
from weaksde.program.evaluator import new_rows

NONE = {"scheme": "none"}


def lookback_put(dates, rate=0.05, volatility=0.2):
    """By Spitzer's identity for E exp(max of a random walk)."""
    times = np.arange(1, dates + 1) / dates
    mean, spread = (rate - volatility**2 / 2) * times, volatility * np.sqrt(times)
    rises = norm.cdf(-mean / spread) + np.exp(rate * times) * norm.cdf(mean / spread + spread)
    maxima = [1.0]
    for n in range(1, dates + 1):
        maxima.append(sum(rises[n - k - 1] * maxima[k] for k in range(n)) / n)
    return 100 * (math.exp(-rate) * maxima[-1] - 1)


def test_a_lookback_option_sees_every_monitoring_date():
    assert lookback_put(12) == pytest.approx(10.877, abs=5e-4)
    results = sample_fault("monitoring-dates")
    for row in results.errors:  # the bias of this scheme of order 2 is far below the noise
        assert abs(row.mean - lookback_put(12)) < SIGMAS * row.stderr
    assert not warned(results, "dates")


def test_a_dividend_is_paid_once():
    for row in sample_fault("step-time-condition").errors:
        assert abs(row.mean - 95) < SIGMAS * row.stderr
    for row in weaksde.solve(fault_job("step-time-condition")).errors:
        assert row.mean == pytest.approx(95, abs=row.uncertainty)


def test_an_integrand_that_switches_on_a_node_keeps_order_two():
    def error(h):
        means = 1 - (1 - h + h * h / 2) ** np.arange(round(0.5 / h), round(1 / h) + 1)
        return np.trapezoid(means, dx=h) - (0.5 + math.exp(-1) - math.exp(-0.5))

    assert error(1 / 8) == pytest.approx(-8.1e-4, abs=1e-5)
    results, steps = sample_fault("integrand-switch"), [1 / 8, 1 / 16, 1 / 32]
    for name in ("open", "closed"):
        assert_errors_match(results.series("MT", name), list(map(error, steps)))
    observables = ["integral(x*(t > 0.5))", "integral(x*heaviside(t - 0.5))"]
    still = sample(scalar("1 - x", 0, 0, 1), "MT", steps, observables, NONE)
    exact = 0.5 + math.exp(-1) - math.exp(-0.5)
    expected = [exact + error(h) for h in steps] * 2
    assert [row.mean for row in still.errors] == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("integrand", "expected"),
    [
        ("floor(10*t)", 4.5),
        ("mod(t, 0.2)", 0.1),
        ("0.3 <= t <= 0.7", 0.4),
        ("where(t > 0, sin(t)/sin(t)^2*sin(t), 1)", 1),
        ("where(t == 0, 2, expm1(log1p(2*t))/t)", 2),
    ],
)
def test_piecewise_linear_integrands_are_exact(integrand, expected):
    results = sample(scalar(0, 0, 0, 1), "EM", [0.1, 0.02], f"integral({integrand})", NONE)
    assert [row.mean for row in results.errors] == pytest.approx([expected] * 2, rel=1e-13)
    assert not warned(results, "integrand")


# One event, at the end or at the node `date`, which is `k` steps of `step` after the start.
SPELLINGS = [
    "t == date",
    "t <= date < t + h",
    "t - t0 == k*step",
    "(t >= date) - (t > date)",
    "1 - abs(sign(t - date))",
    "heaviside(t - date) == 0.5",
    "floor((t - t0)/step) == k",
    "ceil((t - t0)/step) == k",
    "mod(t - date, 3*(T - t0)) == 0",
    "exp(t - t0) == exp(k*step)",
    "sqrt(t - t0) == sqrt(k*step)",
    "t + h == date",
    "t < date <= t + h",
    "floor((t + h - t0)/(k*step)) > floor((t - t0)/(k*step)) and t < date",
    "t + h == T",
    "t + h >= T",
    "on_date",
]


@st.composite
def grids(draw):
    step = Fraction(draw(st.integers(1, 99)), draw(st.sampled_from([10, 100, 1000])))
    start = Fraction(draw(st.sampled_from([0, 0, 1, -7, 13, 20_265])), 10)
    count = draw(st.integers(2, 60))
    last = draw(st.sampled_from([1, 1, Fraction(3, 10), Fraction(7, 100)]))
    return start, step, count, last, draw(st.integers(1, count - 1))


def event_study(start, step, count, last, k):
    names = [f"x{i}" for i in range(len(SPELLINGS))]
    sde = {"state": names, "drift": [0] * len(names), "diffusion": [[0]] * len(names)}
    sde |= {"x0": [0] * len(names), "t0": str(start), "T": str(start + (count - 1 + last) * step)}
    sde["parameters"] = {"date": str(start + k * step), "k": k, "step": str(step)}
    sde["definitions"] = {"on_date": "t == date"}
    lines = [f"{x} = {x} + ({event})" for x, event in zip(names, SPELLINGS, strict=True)]
    at_nodes = [event for event in SPELLINGS if "h" not in event.replace("heavi", "")]
    seen = [f"running_max(({event} and t < T)*(t - t0))/(k*step)" for event in at_nodes]
    return study(sde, "mine", str(step), names + seen, NONE, **typed(lines))


def assert_counts_once(grid, in_kernel):
    chosen = event_study(*grid)
    rule, nodes = chosen.schemes[0].one_step(chosen.sde), chosen.grid(chosen.steps[0])
    times = np.array([[nodes.node(n), nodes.node(n + 1)] for n in range(nodes.count)]).T
    known = {TIME: times[0], NEXT_TIME: times[1], STEP: times[1] - times[0]}
    known = {name: value.astype(float) for name, value in known.items()}
    counts = [row.sum() for row in new_rows(rule, known | dict.fromkeys(rule.rows, 0.0))]
    assert dict(zip(SPELLINGS, counts, strict=True)) == dict.fromkeys(SPELLINGS, 1)
    if in_kernel:
        np.testing.assert_allclose(path_values(chosen, 1).ravel(), 1, rtol=1e-12)


@settings(max_examples=8)
@given(grids())
def test_an_event_is_counted_once_however_it_is_typed(grid):
    assert_counts_once(grid, in_kernel=False)


@pytest.mark.long
@settings(max_examples=20)
@given(grids())
def test_the_kernel_counts_it_once_too(grid):
    assert_counts_once(grid, in_kernel=True)


@pytest.mark.parametrize(
    ("event", "count"),
    [
        ("floor(10*(t + h)) > floor(10*t)", 10),
        ("floor(t/h)", 50 * 49 / 2),
        ("(ceil(0.14/h) == 7)", 50),
        ("sin(10*pi*t) == 0", 10),
        ("*".join(f"(t - {k}/25)" for k in range(25)) + " == 0", 25),
        ("log(t) < 0", 50),
        ("1/cos(pi*t)^2 > 1000", 1),
        ("tan(pi*t)^2 > 1000", 1),
        ("cbrt(t) < 2", 50),
        ("t > 0.3 + 1e-13", 34),
        ("t >= 0.3 + 1e-13", 34),
    ],
)
def test_events_that_repeat(event, count):
    arguments = scalar(0, 0, 0, 1), "mine", 0.02, "x"
    assert sample(*arguments, NONE, **typed(f"x = x + ({event})")).errors[0].mean == count


def test_a_history_decides_its_conditions_at_the_node():
    results = sample(scalar(0, 0, 0, 1), "EM", 0.1, "mod(3*t, 0.3) == 0", NONE, times=10)
    assert [row.mean for row in results.history] == [1] * 10


@pytest.mark.parametrize(
    ("definition", "step", "expected", "is_noted"),
    [
        ("t < 0.5", "x = x + push*h", 0.5, False),
        ("5*(t == 0.5)", "x = x + own", 5, False),
        ("t <= 0.5", "x = x + own*h", 0.5, True),
        ("t >= 0.5", "x = x + own(x, t + h) - own(x, t)", 0, True),
    ],
)
def test_a_definition_is_seen_from_inside_but_for_its_equations(
    definition, step, expected, is_noted
):
    sde = scalar("push", 0, 0, 1) | {"definitions": {"push": "t <= 0.5", "own": definition}}
    chosen = study(sde, "mine", 0.25, "x", NONE, **typed(step))
    assert path_values(chosen, 1).item() == expected
    notes = chosen.schemes[0].one_step(chosen.sde).notes
    assert ["write the condition in the step" in note for note in notes] == [True] * is_noted


def test_dates_that_a_grid_misses_are_named():
    sde, steps = scalar(0, 1, 0, 1), ["1/12", "1/16"]
    put = "running_max(where(mod(t, 1/12) == 0, x, 0))"
    assert warned(sample(sde, "EM", steps, put, NONE), "t = 0.0833", "h = 1/16 has no node")
    for event in ("t == 1/3", "t + h == 1/3", "1 - (t != 1/3)"):
        paying = typed(f"x = x + dW - ({event})")
        assert warned(sample(sde, "mine", steps, "x", NONE, **paying), "mine", "h = 1/16 has no")
    for event in ("t <= 1/3 < t + h", "t == 0", "t + h == T", "floor(3*t) == 1"):
        paying = typed(f"x = x + dW - ({event})")
        assert not warned(sample(sde, "mine", [0.25, 0.3], "x", NONE, **paying), "dates")


def test_an_integral_cannot_see_single_times_or_jumps_between_nodes():
    results = sample(scalar(0, 0, 1, 1), "EM", 0.25, "integral(x*(t == 0.5))", NONE)
    assert results.errors[0].mean == 0
    assert warned(results, "an integrand", "t = 0.5", "adds nothing")
    assert warned(solve(scalar("t == 0.5", 1, 1, 1), "EM", 0.25, "x"), "a coefficient", "nothing")
    between = sample(scalar(0, 0, 1, 1), "EM", [0.25, 0.1], "average(x*(t > 0.3))", NONE)
    assert warned(between, "an integrand is discontinuous at t = 0.3", "h = 1/4.")
