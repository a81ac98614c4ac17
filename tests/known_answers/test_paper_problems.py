"""Sampled errors against values found without sampling."""

import pytest

from support.problems import (
    CASE_1,
    FITZHUGH_NAGUMO,
    MODIFIED,
    PAPER,
    SIGMAS,
    reference_values,
    sample,
)

OBSERVABLES = ["cos(x)", "x^2"]
POWERS_OF_TWO = [f"2^-{k}" for k in range(2, 8)]


def misses(problem, results, fine, known):
    """How far each error is from the table, in standard errors, after the table's own uncertainty.

    The reference is TS2, whose error at the step `fine` is scaled down from that at `known`.
    """
    table, found = reference_values(problem), []
    for row in results.errors:
        value, uncertainty = table[row.scheme.replace("copy", "TS2"), row.observable, row.step]
        bias = table["TS2", row.observable, known][0] * (fine / known) ** 2
        slack = uncertainty + (0.02 * abs(bias) if fine != known else uncertainty)
        found.append((abs(row.error + bias - value) - slack) / row.stderr)
    return found


def test_all_eight_schemes_on_case_1():
    results = sample(CASE_1, MODIFIED, POWERS_OF_TWO, OBSERVABLES, ("TS2", "2^-11"), samples=30_000)
    assert len(results.errors) == 96
    assert max(misses("case-1", results, 2**-11, 0.004)) < SIGMAS
    assert all(row.stderr < 0.002 * abs(row.error) for row in results.errors)


def test_all_eight_schemes_at_small_steps():
    steps = [0.004, 0.002, 0.001, 0.0005]
    results = sample(CASE_1, MODIFIED, steps, OBSERVABLES, ("TS2", "1/32000"), samples=2000)
    assert max(misses("case-1", results, 1 / 32000, 0.004)) < SIGMAS
    row = results.series("TS2", "cos(x)")[2]
    assert row.stderr < 0.01 * 6.90e-9
    assert abs(row.error + row.reference_bias - 6.90072e-9) < SIGMAS * row.stderr + 2e-11


def test_case_2():
    results = sample(
        PAPER["case-2"], MODIFIED, POWERS_OF_TWO[:4], OBSERVABLES, ("TS2", "2^-9"), 50_000
    )
    assert max(misses("case-2", results, 2**-9, 2**-8)) < SIGMAS


def test_linear_noise_with_a_shortened_last_step():
    schemes, steps = ["TS1", "TS2", "BS2", "MS2"], [0.004, 0.003, 0.002]
    results = sample(PAPER["linear-noise"], schemes, steps, OBSERVABLES, ("TS2", 0.001), 30_000)
    assert max(misses("linear-noise", results, 0.001, 0.001)) < SIGMAS


@pytest.mark.parametrize("term", [None, "T3", "T4", "T5", "T6"])
def test_the_table_is_sharp_enough_to_see_any_missing_term(term):
    own = {"copy": {"base": "TS2"}}
    if term:
        own = {"copy": {"family": "taylor", "map": "max(-h^-2, min(z, h^-2))", term: 0}}
    sde, fine = PAPER["linear-noise"], 1 / 128
    results = sample(sde, "copy", 1 / 64, OBSERVABLES, ("TS2", fine), 300_000, own_schemes=own)
    worst = max(misses("linear-noise", results, fine, fine))
    assert worst > 2 * SIGMAS if term else worst < SIGMAS


# For x, y and cos x, from the law carried forward on a mesh by a separate program: the limits,
# and each scheme at h = 0.004 minus its own run at h = 0.001. All are known to 2e-7.
FITZHUGH_NAGUMO_LIMITS = [-0.8956353, 0.4850253, 0.5051803]
FITZHUGH_NAGUMO_ERRORS = {
    "TS2": [1.1166e-5, 7.21e-6, 1.108e-6],
    "MS2": [2.6676e-5, 1.1915e-4, -9.486e-6],
}


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["TS2", "MS2", "TS1"])
def test_fitzhugh_nagumo(scheme):
    """TS1, whose errors are about 5e-4, stands in for a wrong TS2."""
    rows = sample(FITZHUGH_NAGUMO, scheme, 0.004, ["x", "y", "cos(x)"], ("self", 0.001), 1e5).errors
    expected = FITZHUGH_NAGUMO_ERRORS[scheme.replace("TS1", "TS2")]
    pairs = zip(rows, expected, strict=True)
    assert all(abs(r.error - e) < SIGMAS * r.stderr + 2e-7 < 1e-4 for r, e in pairs) == (
        scheme != "TS1"
    )
    for row, limit in zip(rows, FITZHUGH_NAGUMO_LIMITS, strict=True):
        assert abs(row.mean - row.error - limit) < SIGMAS * row.mean_stderr
