"""A coefficient that switches on a node keeps the scheme's order."""

import math

import pytest

from support.problems import assert_errors_match, sample, sample_fault, scalar, solve, warned

SCHEMES = ["EM", "BE", "PL2", "TS2"]
STEPS = [1 / 8, 1 / 16, 1 / 32, 1 / 64]


def second_moment(scheme, h):
    """For dX = (a − X) dt + s dW, where (a, s) goes from (0, 1) to (1, 1.1) at t = 1/2."""
    decay, noise = {
        "EM": (1 - h, h),
        "BE": (1 / (1 + h), h / (1 + h) ** 2),
        "PL2": (1 - h + h * h / 2, h * (1 - h / 2) ** 2),
        "TS2": (1 - h + h * h / 2, h - h * h + h**3 / 3),
    }[scheme]
    mean, variance = 1.0, 0.0
    for n in range(round(1 / h)):
        a, s = (0, 1) if n * h < 0.5 else (1, 1.1)
        mean, variance = a + decay * (mean - a), decay**2 * variance + s * s * noise
    return mean**2 + variance


def test_sampled_errors_are_those_of_the_scheme_on_each_piece():
    results = sample_fault("switch-in-time", samples=100_000)
    for scheme in SCHEMES:
        expected = [second_moment(scheme, h) - second_moment(scheme, 1 / 1024) for h in STEPS]
        assert_errors_match(results.series(scheme, "x^2"), expected)
    assert round(results.order("TS2", "x^2").order) == 2
    assert not warned(results, "discontinuous")


def test_solve_finds_order_two():
    sde = scalar("(t > 0.5) - x", "1.05 + sign(2*t - 1)/20", 1, 1)
    results = solve(sde, ["PL2", "MT"], STEPS[:3], "x^2")
    for row in results.errors:
        expected = second_moment(row.scheme.replace("MT", "TS2"), row.step)
        assert row.mean == pytest.approx(expected, rel=1e-9)
    assert [order.order for order in results.orders] == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize(
    "switch", ["t <= 0.3", "1 - (t > 0.3)", "(1 + sign(0.3 - t))/2", "sin(pi*t/0.3) > 0"]
)
def test_any_spelling_of_a_switch_is_integrated_exactly(switch):
    rows = sample(scalar(switch, 0, 0, 0.6), SCHEMES, [0.1, 0.03], "x", [0.3]).errors
    assert [row.mean for row in rows] == pytest.approx([0.3] * 8, rel=1e-13)


def test_a_kink_in_time_on_a_node():
    (row,) = sample(scalar("abs(t - 0.5)", 0, 0, 1), "MT", 0.25, "x", [0]).errors
    assert row.mean == 0.25


@pytest.mark.parametrize(
    ("scheme", "drift", "expected"),
    [
        ("EM", "where(t > 0, sin(t)/t, 1)", (1 + 2 * math.sin(0.5)) / 2),
        ("BE", "where(t < 1, 1/(1 - t), 0)", 1),
        ("BE", "where(t < 1, 1 - x*tan(pi*t/2), 0)", 1 / 3),
        ("PL2", "where(t < 1, 1/cos(pi*t/2), 0)", (1 + 2 * math.sqrt(2)) / 4),
        ("EM", "where(t > 0, x/(t + x^2), 1)", 0.5 + 1 / 3),
    ],
)
def test_a_guard_on_time_still_holds_on_its_node(scheme, drift, expected):
    (row,) = sample(scalar(drift, 0, 0, 1), scheme, 0.5, "x", [0]).errors
    assert row.mean == pytest.approx(expected, rel=1e-13)


def test_a_jump_between_nodes_is_warned_of():
    arguments = scalar("(t > 0.3) - x", 1, 1, 1), "TS2", [0.25, 0.1], "x"
    for results in (sample(*arguments, [0]), solve(*arguments)):
        assert warned(results, "is discontinuous at t = 0.3", "for h = 1/4.", "order drops")
