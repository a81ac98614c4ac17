"""The finest grid runs the same scheme as the coarser ones, and as `solve`."""

from dataclasses import replace

import pytest

from support.problems import (
    SIGMAS,
    assert_errors_match,
    results_of,
    sample,
    sample_fault,
    solve,
    study,
)

TWO_NOISES = {"state": ["x"], "drift": [0], "diffusion": [[1, "x/2"]], "x0": [0], "T": 1}


def test_taylor_has_no_error_where_the_true_integrals_give_none():
    assert_errors_match(sample_fault("areas").errors, [0, 0])


def test_the_first_sampler_has_its_known_errors_there():
    assert_errors_match(sample_fault("areas", sampler=1).errors, [-1 / 6, -1 / 12])


@pytest.mark.parametrize("steps", [[1], [1, 0.5], [1, 0.3], [1, 0.125]])
def test_a_double_integral_has_its_moments_whatever_else_is_listed(steps):
    """z = ∫ x dy. E z⁴ = 7/4 and E z²y² = 7/6 follow from Itô's formula."""
    sde = {"state": ["x", "y", "z"], "drift": [0] * 3, "x0": [0] * 3, "T": 1}
    sde["diffusion"] = [[1, 0], [0, 1], [0, "x"]]
    results = sample(sde, "MT", steps, ["z^2", "z^4", "z^2*y^2"], [0.5, 1.75, "7/6"], 4e6)
    assert_errors_match(results.errors, [0] * len(results.errors))


@pytest.mark.long
@pytest.mark.parametrize("step", [1 / 4, 1 / 8])
def test_run_and_solve_measure_one_scheme(step):
    solved = solve(TWO_NOISES, "MT", [step, step / 16], "cos(x)")
    expected, fine = solved.errors

    alone = study(TWO_NOISES, "MT", step, "cos(x)", [solved.exact[0]["value"]], 2e8)
    assert_errors_match(results_of(alone).errors, [expected.error], slack=expected.uncertainty)
    coupled = sample(TWO_NOISES, "MT", step, "cos(x)", ("self", step / 16), 1e7).errors
    assert_errors_match(coupled, [expected.error - fine.error], slack=expected.uncertainty)

    if step == 1 / 4:
        (old,) = results_of(replace(alone, sampler=1)).errors
        assert abs(old.error - expected.error) > 2 * SIGMAS * old.stderr
