"""Published schemes, typed in job files. No expected value here was computed with weaksde."""

import tomllib

import numpy as np
import pytest

import weaksde
from support.problems import JOBS, NON_COMMUTATIVE, SIGMAS, assert_errors_match, results_of, sample

# By enumeration, or by quadrature for normal increments, with half a unit of the last digit.
DISCRETE = {
    "euler-3": ([-0.879880, -0.770896], 5e-7),
    "platen-3": ([-0.383555, -0.116618], 5e-7),
    "platen": ([-0.4230, -0.1206], 5e-5),
    "ri1-for-one-noise": ([-0.164889, -0.030363], 5e-7),
    "RI1": ([-0.164889, -0.030363], 5e-7),
}


def job(name):
    return weaksde.load_job(JOBS / f"{name}.toml")


@pytest.mark.long
def test_discrete_increments():
    chosen = weaksde.load_job("discrete-increments")
    solved, sampled = weaksde.solve(chosen), results_of(chosen)
    for name, (expected, rounding) in DISCRETE.items():
        phi = chosen.observables[0].text
        assert_errors_match(sampled.series(name, phi), expected, rounding)
        for row, value in zip(solved.series(name, phi), expected, strict=True):
            assert abs(row.error - value) <= rounding + row.uncertainty < abs(value) / 100


@pytest.mark.long
def test_baoab_has_the_exact_variance_of_the_position():
    results = results_of(job("baoab"))
    assert_errors_match(results.series("BAOAB", "q^2"), [0, 0])
    assert_errors_match(results.series("BAOAB", "p^2"), [-(h**2) / 4 for h in (1, 1 / 2)])


@pytest.mark.long
def test_leimkuhler_matthews_has_the_exact_variance():
    results = results_of(job("leimkuhler-matthews"))
    assert_errors_match(results.series("mine", "x^2"), [0, 0])
    assert_errors_match(results.series("EM", "x^2"), [1 / (1 - h / 2) - 1 for h in (3 / 2, 1 / 2)])


def test_ninomiya_victoir():
    def mean_square(h):
        def flow(mean, square):
            a = np.exp(-h / 2)
            b = 3 / 4 * (1 - a)
            return a * mean + b, a * a * square + 2 * a * b * mean + b * b

        moments = 1, 1
        for _ in range(round(1 / h)):
            mean, square = flow(*moments)
            moments = flow(mean + h / 4, square + 3 * h * mean / 2 + 3 * h**2 / 16)
        return moments[1]

    expected = np.array([mean_square(1 / 4), mean_square(1 / 8)])
    errors = expected - (1 + (1 - np.exp(-2)) / 2)
    np.testing.assert_allclose(errors, [-4.585e-3, -1.151e-3], atol=5e-7)
    chosen = job("ninomiya-victoir")
    assert_errors_match(results_of(chosen).errors, expected - mean_square(1 / 128))
    means = np.array([row.mean for row in weaksde.solve(chosen).errors])
    assert all(abs(means - expected) < abs(errors) / 100)  # beyond which `solve` must warn


@pytest.mark.long
def test_the_skew_symmetric_scheme():
    rows = results_of(job("skew-symmetric")).errors
    for row, expected in zip(rows, (0.0646, 0.2410), strict=True):
        assert abs(row.mean - expected) < SIGMAS * np.hypot(row.stderr, 0.0011)


def test_platen_for_general_noise_gives_the_numbers_of_pl2():
    own = {"mine": tomllib.loads(weaksde.text_of("PL2"))["schemes"]["PL2"]}
    sde = NON_COMMUTATIVE | {"diffusion": [[0, "sin(y)"], ["x*y/2", "x/3"]]}
    typed, built_in = (
        sample(sde, name, ["1/2", "1/4"], "cos(x*y)", ("self", "1/64"), own_schemes=own).errors
        for name in ("mine", "PL2")
    )
    assert [row.error for row in typed] == pytest.approx([row.error for row in built_in], rel=1e-9)
