"""The finding of heavy tails comes where intervals miss, and not where they cover."""

import math

import numpy as np
import pytest
from scipy.stats import binom

from benchmarks.tails import rows_of
from support.problems import SIGMAS, sample, scalar, study
from weaksde.kernel.simulation import Simulation
from weaksde.program.lowering import lower
from weaksde.statistics.tails import is_heavy_tailed

BROWNIAN, NONE = scalar(0, 1, 0, 1), {"scheme": "none"}


def test_an_event_is_too_rare_if_fewer_than_20_paths_meet_it():
    """With m events in n paths, the kurtosis is n/m − 2 + O(m/n)."""
    events = [f"where(x > {level:.2f}, 1, 0)" for level in np.arange(2.85, 3.35, 0.05)]
    rows = sample(BROWNIAN, "EM", 1, events, NONE, 20_000).errors
    flags = {round(row.mean * 20_000): is_heavy_tailed(row, 20_000) for row in rows if row.mean}
    assert set(flags.values()) == {True, False}
    assert flags == {count: count < 20 for count in flags}


def test_a_small_normal_sample_has_no_heavy_tails():
    (row,) = sample(BROWNIAN, "EM", 1, "x", NONE, 30).errors
    assert not is_heavy_tailed(row, 30)


@pytest.mark.parametrize(("growth", "is_unsound"), [(0.5, False), (3, True)])
def test_the_finding_follows_the_coverage_of_a_lognormal_mean(growth, is_unsound):
    """E exp(aW) = exp(a²/2). The kurtosis is 8.9 for a = 1/2, and 4e15 for a = 3."""
    paths, repeats = 2000, 200
    chosen = study(BROWNIAN, "EM", 1, f"exp({growth}*x)", NONE)
    simulation = Simulation(lower(chosen))
    samples = (simulation.sums(k * paths, paths) for k in range(repeats))
    rows = [row for sums in samples for *_, row in rows_of(chosen, sums)]
    misses = sum(not row.ci_low <= math.exp(growth**2 / 2) <= row.ci_high for row in rows)
    assert (misses > repeats * 0.05 + SIGMAS * binom.std(repeats, 0.05)) == is_unsound
    flagged = np.mean([is_heavy_tailed(row, paths) for row in rows])
    assert flagged > 0.95 if is_unsound else flagged < 0.05
