import hashlib

import numpy as np
from scipy import stats

from benchmarks.normals import battery, normals
from support.problems import SIGMAS
from weaksde.compiler.functions import array, entry
from weaksde.compiler.machine import Native
from weaksde.kernel import ziggurat
from weaksde.kernel.normals import uncovered_normal

FALSE_ALARM = 1e-6


def test_moments_tails_distribution_and_independence():
    results = battery(3e7)
    assert len(results) == 18
    assert {name: found for name, found in results.items() if found[1] < FALSE_ALARM} == {}


def test_first_draws_of_neighbouring_paths_and_seeds_are_independent():
    """Poor seeding shows in the first draws, which are all that a short path uses."""
    z = np.array([[normals(seed, p, 2) for p in range(0, 4096, 64)] for seed in range(100)])
    z = z.transpose(0, 2, 1, 3).reshape(100, 2, -1)  # seed, draw, path
    assert stats.kstest(z.ravel(), "norm").pvalue > FALSE_ALARM
    for products in (z[1:] * z[:-1], z[:, 1] * z[:, 0], z[..., 1:] * z[..., :-1]):
        assert abs(products.mean()) < SIGMAS / np.sqrt(products.size)


def test_streams_are_numpys_sfc64_started_from_numpys_philox():
    seed, path = 7, 10**12 + 5
    key = int.from_bytes(hashlib.sha256(b"weaksde seed 7").digest()[:16], "little")
    start = np.random.Philox(counter=path - 1, key=key).random_raw(3)  # it counts before it draws
    stream = np.random.SFC64()
    stream.state = stream.state | {"state": {"state": np.append(start, np.uint64(1))}}
    words = stream.random_raw(5000)
    expected = ((words >> 12) * 2.0**-52 - 0.5) * ziggurat.SPANS[words % ziggurat.LAYERS]
    covered = ~np.isnan(expected)
    assert covered.mean() > 0.99
    np.testing.assert_array_equal(normals(seed, path - 5, 5000)[covered, 5], expected[covered])


def test_rectangles_have_equal_area_and_lie_under_the_curve():
    edges = ziggurat.EDGES[:-1]
    areas = 2 * edges * np.diff(stats.norm.pdf(edges), prepend=0)
    np.testing.assert_allclose(areas, 1 / ziggurat.LAYERS, rtol=1e-11)


def test_the_rare_branch_has_exactly_the_density_that_the_rectangles_lack():
    """One draw in 700 takes it, so the battery alone would see it faintly."""
    words = np.random.default_rng(1).integers(0, 2**64, 2_000_000, np.uint64)

    @entry(array("i8"), array("f8"))
    def draw(words, draws):
        for i in range(len(words)):
            draws[i] = uncovered_normal(words[i])

    Native(draw)(words.view("i8"), draws := np.empty(len(words)))
    edges = ziggurat.EDGES[:-1]
    limits = np.sort([*np.linspace(0, 5.5, 221), *(edges[:40] + edges[1:41]) / 2, np.inf])
    covered = np.minimum(limits[:, None] / edges, 1).sum(axis=1) / ziggurat.LAYERS
    expected = np.diff(2 * stats.norm.cdf(limits) - 1 - covered)
    seen = np.histogram(np.abs(draws), limits)[0]
    assert stats.chisquare(seen, expected / expected.sum() * len(draws)).pvalue > FALSE_ALARM
    assert abs(np.sign(draws).mean()) < SIGMAS / np.sqrt(len(draws))
