"""Order and limit are tested apart, since a scheme can converge well to the wrong thing."""

import math

import numpy as np
import pytest

from support.problems import (
    GBM,
    NON_COMMUTATIVE,
    SIGMAS,
    assert_errors_match,
    sample,
    warned,
)

RICHARDSON = {
    "EM+": {"base": "EM", "extrapolate": True},
    "MT+": {"base": "MT", "extrapolate": True},
}
STEPS = [1 / 8, 1 / 16, 1 / 32]

# On dX = X dt + σX dW, one step multiplies E X by these.
GROWTH = {
    "EM": lambda h: 1 + h,
    "BE": lambda h: 1 / (1 - h),
    "PL2": lambda h: 1 + h + h * h / 2,
    "MT": lambda h: 1 + h + h * h / 2,
}


def gbm_error(scheme, h):
    if scheme.endswith("+"):
        power = 2 if scheme == "EM+" else 4
        return (power * gbm_error(scheme[:-1], h) - gbm_error(scheme[:-1], 2 * h)) / (power - 1)
    return GROWTH[scheme](h) ** round(1 / h) - math.e


def assert_order_is_that_of(exact_errors, fit, order):
    """At finite steps the right slope lies between the exact errors' local ones."""
    slopes = np.log2(np.divide(exact_errors[:-1], exact_errors[1:]))
    noise = SIGMAS * (fit.ci_high - fit.order) / 1.96
    assert slopes.min() - noise < fit.order < slopes.max() + noise
    assert round(fit.ci_low) == round(fit.ci_high) == order


@pytest.mark.parametrize(("scheme", "order"), [("BE", 1), ("PL2", 2), ("EM+", 2), ("MT+", 3)])
def test_other_schemes_on_geometric_brownian_motion(scheme, order):
    results = sample(GBM, scheme, STEPS, "x", ("MT", "1/256"), 100_000, own_schemes=RICHARDSON)
    assert_errors_match(
        results.errors, [gbm_error(scheme, h) - gbm_error("MT", 1 / 256) for h in STEPS]
    )
    assert_order_is_that_of([gbm_error(scheme, h) for h in STEPS], results.orders[0], order)


def non_commutative_error(scheme, h):
    """The noises are independent, so one step multiplies E xy by a factor that ignores them."""
    if scheme == "EM+":
        return 2 * non_commutative_error("EM", h) - non_commutative_error("EM", 2 * h)
    return GROWTH[scheme](-h / 2) ** (2 / h) - 1 / math.e


@pytest.mark.parametrize(("scheme", "order"), [("BE", 1), ("PL2", 2), ("EM+", 2)])
@pytest.mark.long
def test_other_schemes_on_the_non_commutative_problem(scheme, order):
    steps = [1 / 4, 1 / 8, 1 / 16]
    exact = [non_commutative_error(scheme, h) for h in steps]
    limit = sample(NON_COMMUTATIVE, scheme, steps, "x*y", ["1/e"], 2e6, own_schemes=RICHARDSON)
    assert_errors_match(limit.errors, exact)

    # Under weaker noise the errors are the same, and coupling resolves those of order two.
    sde = NON_COMMUTATIVE | {"diffusion": [[0, "0.3*y"], ["0.25*x", 0]]}
    coupled = sample(sde, scheme, steps, "x*y", ("MT", "1/64"), 1e6, own_schemes=RICHARDSON)
    assert_order_is_that_of(exact, coupled.orders[0], order)


def test_extrapolation_serves_as_the_reference():
    results = sample(GBM, "EM", STEPS, "x", ("EM+", "1/128"), 100_000, own_schemes=RICHARDSON)
    bias = gbm_error("EM+", 1 / 128)
    assert_errors_match(results.errors, [gbm_error("EM", h) - bias for h in STEPS])
    assert results.errors[0].reference_bias == pytest.approx(bias, rel=0.25)


def test_a_shortened_partner_grid_is_announced():
    results = sample(GBM, "EM+", "1/25", "x", ["e"], own_schemes=RICHARDSON)
    assert warned(results, "h = 0.08 does not divide T")
