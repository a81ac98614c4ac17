"""The library: each scheme path by path, its order, its limit, and its printed text."""

import tomllib
from functools import cache

import numpy as np
import pytest
import sympy

import weaksde
from support import plain_library
from support.cli import invoke, write_job
from support.plain_stepper import PlainStepper
from support.problems import SIGMAS, path_values, planar, sample, scalar, solve, study
from support.recording import recorded_increments
from weaksde.program.lowering import lower

ADAPTIVE = ["fang-giles", "adaptive-milstein"]  # tests/kernel/test_clocks.py follows their paths
ON_GRIDS = [name for name in weaksde.library_schemes() if name not in ADAPTIVE]
ORDERS = dict.fromkeys(ON_GRIDS, 1) | {"sabanis": 0.5, "balanced": 0.5, "RI1": 2}
WITH_MEMORY = "leimkuhler-matthews"
t, x, y = sympy.symbols("t x y")
DRIFT = sympy.Matrix([x - x**3 / 5 - y + sympy.sin(3 * t), x - y * (1 + t)])
GENERAL = sympy.Matrix([[x * y / 9, y / 5 + t, 0.3], [sympy.cos(x) / 2, x * t / 4, 0]])
ADDITIVE = sympy.Matrix([[0.5, t, 0.3], [0.2, -0.4, 0]])
START = [3, -2]  # outside the balls, which the paths then enter


@cache
def coefficients(is_additive):
    diffusion = ADDITIVE if is_additive else GENERAL
    return planar(DRIFT, diffusion, START, 1), PlainStepper(t, [x, y], DRIFT, diffusion)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        *((name, {}) for name in ORDERS),
        ("sabanis", {"alpha": 0.4, "power": 3}),
        ("truncated-euler", {"alpha": 0.2, "radius": 0.9}),
        ("projected-milstein", {"alpha": 0.5, "radius": 0.7}),
        ("theta", {"theta": 0.8}),
    ],
)
@pytest.mark.long
def test_path_by_path(name, settings):
    sde, plain = coefficients(name == WITH_MEMORY)
    own = {"mine": {"base": name, **settings}}
    chosen = study(sde, "mine", [0.15, 0.05], ["x", "y"], [0, 0], own_schemes=own)
    increments = recorded_increments(chosen, extras=True)
    for step, found in zip((0.15, 0.05), path_values(chosen, 6), strict=True):
        for path in range(6):
            expected = plain_library.final_state(
                name, plain, START, increments[step], path, **settings
            )
            np.testing.assert_allclose(found[:, path], expected, rtol=1e-10, atol=1e-12)


@pytest.mark.long
@pytest.mark.parametrize("name", sorted(set(ORDERS) - {WITH_MEMORY}))
def test_order_and_limit_with_two_noises(name):
    """dX = −X dt + X/2 dW1 + 0.3 dW2 does not commute, and m = E X² has m' = −7m/4 + 0.09."""
    sde = scalar("-x", 0, 0.8, 1) | {"diffusion": [["x/2", 0.3]]}
    limit = 0.09 / 1.75 + (0.64 - 0.09 / 1.75) * np.exp(-1.75)
    finest = {2: 7, 1: 11, 0.5: 16}[ORDERS[name]]
    steps = [2.0 ** (2 - finest), 2.0 ** (1 - finest), 2.0**-finest]
    errors = np.array([row.mean - limit for row in solve(sde, name, steps, "x^2").errors])
    # The next term of the error is smaller by at most √h, and moves a rate by about that share.
    slack = 10 * steps[0] ** min(1, ORDERS[name])
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), ORDERS[name], atol=slack / 2)
    assert (
        weaksde.make_study(**sde, schemes=name, steps=1, observables="x").schemes[0].order
        == ORDERS[name]
    )


def test_order_and_limit_of_leimkuhler_matthews():
    """On dX = −X dt + G dW, the second moments of the state and the last noise are linear."""
    diffusion, steps = np.array([[1, 0.5], [0, 1]]), [1 / 4, 1 / 8, 1 / 16]

    def mean_square(h):
        variance, covariance, last = 0, 0, 0
        for _ in range(round(0.5 / h)):
            variance = (1 - h) ** 2 * variance + (1 - h) * covariance + (h + last) / 4
            covariance, last = h / 2, h
        return variance * np.sum(diffusion**2)

    limit = np.sum(diffusion**2) * (1 - np.exp(-1)) / 2
    sde = planar(["-x", "-y"], diffusion, [0, 0], 0.5)
    for row in sample(sde, WITH_MEMORY, steps, "x^2 + y^2", [limit], samples=2e6).errors:
        assert abs(row.mean - mean_square(row.step)) < SIGMAS * row.stderr < abs(row.error) / 10
    rate = np.log2((mean_square(2**-9) - limit) / (mean_square(2**-10) - limit))
    assert rate == pytest.approx(1, abs=2**-7)


@pytest.mark.long
def test_the_modified_schemes_stay_bounded_where_the_others_blow_up():
    explicit = {"milstein", "RI1", WITH_MEMORY}
    results = sample(
        scalar("-x^3", 1, 4, 10), [*ORDERS, *ADAPTIVE], 1 / 4, "x^2", [0], samples=2000
    )
    assert {row.scheme for row in results.errors if row.diverged} == explicit


def test_a_scheme_says_what_it_needs(tmp_path):
    job = write_job(tmp_path, '["TS1", "TS2"]', '"leimkuhler-matthews"')
    message = invoke("run", job, status=2).stderr
    assert "needs additive noise, but sde.diffusion[0][0] depends on x" in message


def test_the_library_does_not_see_the_names_of_the_job():
    sde = {"state": ["Y", "P"], "drift": ["-g*Y", "h*Y - P"], "diffusion": [["theta"], ["f"]]}
    parameters = {"g": 2, "h": 3, "theta": 0.1, "f": 0.4, "alpha": 7}
    names = ["theta", "projected-euler"]
    odd = study(sde | {"x0": [2, 1], "T": 1}, names, 0.25, "P", [0], parameters=parameters)
    plain = study(planar(["-2*x", "3*x - y"], [[0.1], [0.4]], [2, 1], 1), names, 0.25, "y", [0])
    assert np.array_equal(path_values(odd, 8), path_values(plain, 8))


@pytest.mark.parametrize("name", [*ORDERS, *ADAPTIVE, *weaksde.built_in_schemes()])
def test_the_printed_text_is_the_same_scheme(name):
    assert name in invoke("list").stdout
    (table,) = tomllib.loads(invoke("list", name.swapcase()).stdout)["schemes"].values()
    sde, _ = coefficients(name == WITH_MEMORY)
    chosen = study(sde, [name, "copy"], 1 / 8, ["x", "y"], [0, 0], own_schemes={"copy": table})
    original, copy = chosen.schemes
    assert copy.order == original.order
    if name in ("EM", "MT", "BE", "PL2"):  # typed, where the original is not
        original_values, copy_values = path_values(chosen, 64)
        np.testing.assert_allclose(copy_values, original_values, rtol=1e-11, atol=1e-13)
    assert len(set(lower(chosen).step_digests.values())) == 1


def test_list_also_prints_jobs_and_refuses_other_names():
    assert tomllib.loads(invoke("list", "quickstart").stdout)["sde"]["T"] == 1
    assert "Did you mean milstein?" in invoke("list", "milstien", status=2).stderr


def test_settings_are_checked_and_change_the_order():
    def variant(**keys):
        own = {"mine": {"base": "sabanis", **keys}}
        return study(scalar(0, 1, 0, 1), "mine", 1, "x", [0], own_schemes=own).schemes[0]

    assert [variant(alpha=a).order for a in (0.25, 3)] == [0.25, 1]
    assert variant(alpha=0.25, order=2).order == 2
    for keys, advice in (
        ({"power": -1}, "at least 0"),
        ({"alpha": 0}, "order"),
        ({"radius": 1}, "power"),
    ):
        with pytest.raises(weaksde.InputError, match=advice):
            variant(**keys)
