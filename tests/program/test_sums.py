import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from support.moments import assert_sums_describe, sums_of
from weaksde.program.sums import Statistic, merge_pairwise

PATHS = 60


@given(st.integers(0, 1000), st.sets(st.integers(1, PATHS - 1)), st.sampled_from([0, 1, 1e4]))
def test_any_split_gives_the_same_moments(seed, cuts, offset):
    """With an offset of 1e4 standard deviations, raw fourth powers would keep no digit."""
    rng = np.random.default_rng(seed)
    phi, differences = offset + rng.exponential(size=(2, 2, 3, 2, PATHS))
    parts = zip(*(np.split(v, sorted(cuts), axis=-1) for v in (phi, differences)), strict=True)
    assert_sums_describe(merge_pairwise(sums_of(*part, 1) for part in parts), phi, differences)


@given(st.integers(0, 1000), st.sets(st.integers(1, PATHS - 1)), st.sampled_from([-900, 600]))
def test_parts_in_any_units_merge_to_the_same_moments(seed, cuts, power):
    """The values are 2^power times these, and each cell of each part has a unit of its own."""
    rng, scale = np.random.default_rng(seed), 2.0**power
    phi, differences = rng.exponential(size=(2, 2, 3, 2, PATHS))
    linear = [Statistic.MEAN, Statistic.MIN, Statistic.MAX, Statistic.VALUE_MEAN]
    linear += [Statistic.UNIT, Statistic.VALUE_UNIT]

    def scaled(*part):
        sums = sums_of(*part, 1).in_units(*2.0 ** rng.integers(-150, 150, (2, 2, 3, 2)))
        sums.table[..., linear] *= scale
        return sums

    parts = zip(*(np.split(v, sorted(cuts), axis=-1) for v in (phi, differences)), strict=True)
    merged = merge_pairwise(scaled(*part) for part in parts)
    merged.table[..., linear] /= scale
    assert_sums_describe(merged.in_units(1, 1), phi, differences)


def test_one_diverged_path_spoils_its_own_cell_and_no_other():
    values = np.random.default_rng(1).normal(size=(1, 2, 1, 10))
    values[0, 0, 0, 7] = np.nan
    merged = merge_pairwise(sums_of(v, v, 0) for v in np.split(values, 2, axis=-1))
    assert np.isnan(merged[Statistic.MEAN]).ravel().tolist() == [True, False]
