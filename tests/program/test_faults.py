"""A path that ends in a fault is counted, and the warning names the real cause."""

import math

import numpy as np

from support.problems import (
    SIGMAS,
    assert_errors_match,
    sample,
    sample_fault,
    scalar,
    warned,
)


def test_paths_that_blow_up_are_counted_and_never_averaged_away():
    sde = scalar("-x^3", 1, 2, 8)
    results = sample(sde, ["EM", "TE1", "BE"], 0.5, "x^2", ("TS2", "1/64"), samples=20_000)
    euler, tamed, implicit = results.errors
    x, rng = np.full(200_000, 2.0), np.random.default_rng(1)
    with np.errstate(all="ignore"):
        for _ in range(16):
            x += -0.5 * x**3 + math.sqrt(0.5) * rng.standard_normal(x.size)
        chance = np.mean(~(x**2 < 1e70))
    assert abs(euler.diverged / 20_000 - chance) < SIGMAS * math.sqrt(
        chance * (1 - chance) * 1.1 / 20_000
    )
    assert euler.diverged_by_cause == {"overflow": euler.diverged, "domain": 0, "unsolved": 0}
    assert (euler.mean, euler.error, euler.stderr, euler.resolved) == (None, None, None, False)
    assert warned(results, "EM diverged", "overflowed")
    for row in (tamed, implicit):
        assert row.diverged == 0
        assert abs(row.error) < 0.1


def test_a_bounded_observable_does_not_hide_divergence():
    (row,) = sample(scalar("-x^3", 1, 2, 8), "EM", 0.5, "x > 0", [0.5]).errors
    assert row.diverged > 0
    assert row.error is None


def test_a_diverged_reference_is_named():
    results = sample(scalar("-x^3", 1, 3, 8), "TE1", 1, "x^2", ("EM", 0.5))
    (row,) = results.errors
    assert (row.error, row.diverged) == (None, 0)
    assert row.reference_diverged > 0
    assert row.mean > 0
    assert warned(results, "the reference (EM) diverged")


def test_leaving_a_domain_is_told_from_overflow_and_the_suggested_guard_works():
    exact = [0.041 - 0.001 * math.exp(-2)]
    broken, guarded = (
        sample(scalar("0.2*(0.041 - x)", g, 0.04, 10), "EM", "1/250", "x", exact, samples=10_000)
        for g in ("0.2*sqrt(x)", "0.2*sqrt(max(x, 0))")
    )
    assert broken.errors[0].diverged_by_cause["domain"] == broken.errors[0].diverged > 0
    assert warned(broken, "left the domain of a formula", "sqrt(max(x, 0))")
    assert guarded.errors[0].diverged == 0
    assert_errors_match(guarded.errors, [0])


def test_an_observable_outside_its_domain_spoils_only_its_own_rows():
    observables = ["log(x)", "where(x > 0, sqrt(x), 0)"]
    logarithm, guarded = sample(scalar(0, 1, 0, 1), "EM", 1, observables, [0, 0]).errors
    assert abs(logarithm.diverged_by_cause["domain"] - 500) < SIGMAS * math.sqrt(250)
    assert guarded.diverged == 0


def test_a_pole_at_the_end_time_is_named_with_its_remedy():
    results = sample_fault("bridge-end")
    for scheme in ("BE", "PL2"):
        assert warned(results, scheme, 'sde.drift[0] = "(1 - x)/(T - t)"', "t = 1", "such as EM")
    assert not warned(results, "sqrt")


def test_the_remedy_for_a_cube_root_works():
    results = sample_fault("cube-root")
    assert warned(results, "sde.drift[0]", "sign(x)*abs(x)^(1/3)", "write abs(x)^(2/3)")
    assert not warned(results, "sqrt")
    sde = scalar("sign(x)*abs(x)^(1/3)/3", "abs(x)^(2/3)", 1, 4)
    assert_errors_match(sample(sde, "EM", "1/1024", "x", ["1 + T/3"], 2000).errors, [0])


def test_a_capped_pole_at_the_start_is_not_blamed():
    results = sample(scalar("sqrt(x + 1) - min(1/x^2, 5)", 1, 0, 1), "EM", 0.25, "x", [0])
    assert warned(results, "sqrt(max(x + 1, 0))")
    assert not warned(results, "at the start")


def test_an_observable_is_blamed_where_the_paths_are_finite():
    results = sample(scalar("-x", "sqrt(2 + x)/9", 0, 1), "EM", 0.5, ["x", "log(x)"], [0, 0])
    assert warned(results, 'observable "log(x)"', "unless x is positive")
    assert not warned(results, "sde.diffusion")
