"""Stores that 0.1.0 wrote still open, resume and extend, and say what has been corrected."""

import numpy as np
import pytest
import xarray

import weaksde
from support.cli import invoke, snapshot
from support.problems import warned
from weaksde.store.store import Store

RELEASE = "0.1.0"
OLD = f"weaksde {RELEASE} created this store"
UNCHANGED = ["complete", "partial", "areas", "areas-only", "own", "stratonovich"]
# store: (what the warning is about, and a phrase in it)
CORRECTED = {
    "implicit-scales": ("BE", "implicit step stopped too early"),
    "comparison": ("sqrt(x) < 1", "a comparison"),
    "kink": ("MT", "on a kink"),
    "underflow": ("1e-170*x", "intervals that are too narrow"),
    "switch-in-time": ("PL2", "discontinuity at a grid node"),
    "steep-switch": ("TS2", "quotient of exponentials"),
}


def assert_gives(results, expected):
    """Another CPU may round differently."""
    found = results.to_dict()
    assert (found["samples"], found["complete"]) == (expected["samples"], expected["complete"])
    for table in ("errors", "orders"):
        for row, wanted in zip(found[table], expected[table], strict=True):
            for key, value in wanted.items():
                close = pytest.approx(value, rel=1e-7, abs=0) if isinstance(value, float) else value
                assert row[key] == close, (key, row)


@pytest.mark.parametrize("name", [*UNCHANGED, *CORRECTED])
def test_it_opens_whole_and_is_left_as_it_is(name, released):
    store, expected = released(name)
    before, results = snapshot(store), weaksde.reduce(store)
    if name == "underflow":  # its interval now has the spread between blocks, at least
        assert results.errors[0].error == pytest.approx(
            expected["stored"]["errors"][0]["error"], abs=0, rel=1e-12
        )
    else:
        assert_gives(results, expected["stored"])
    assert weaksde.status(store).samples == expected["stored"]["samples"]
    assert snapshot(store) == before


@pytest.mark.parametrize("name", UNCHANGED)
def test_it_resumes_and_extends_to_the_numbers_of_its_release(name, released):
    store, expected = released(name)
    assert_gives(weaksde.run(store), expected["finished"])
    extended = weaksde.run(store, samples=expected["extended"]["samples"])
    assert_gives(extended, expected["extended"])
    assert not warned(extended, OLD)
    assert not warned(extended, "formulas")
    assert warned(extended, "uses sampler 1") == name.startswith("areas")
    data = xarray.open_zarr(store, chunks=None)
    assert (data.weaksde_format, data.sampler_version) == (1, 1)


@pytest.mark.parametrize("name", ["complete", "own", "areas"])
def test_a_new_store_has_the_old_paths_unless_it_draws_areas(name, released, tmp_path):
    store, expected = released(name)
    results = weaksde.run(store, tmp_path / "new", block_size=500)
    assert not warned(results, "sampler")
    if name == "areas":
        assert results.errors[-1].mean != pytest.approx(expected["finished"]["errors"][-1]["mean"])
    else:
        assert_gives(results, expected["finished"])


@pytest.mark.parametrize("name", CORRECTED)
def test_a_correction_is_named_before_and_after_blocks_are_mixed(name, released):
    (store, _), (subject, phrase) = released(name), CORRECTED[name]

    def corrections():
        return [w for w in weaksde.reduce(store).warnings if OLD in w]

    (warning,) = corrections()
    assert warning.startswith(f"{subject}: ")
    assert phrase in warning
    assert warning in invoke("prepare", store).stderr
    assert warning in invoke("work", store).stderr
    assert corrections() == [warning]
    assert f"weaksde: {warning}" in invoke("run", store, "--samples", 1500).stderr


def test_each_format_is_read_by_its_labels(released, tmp_path):
    old, _ = released("partial")
    weaksde.run(old, tmp_path / "new", block_size=500)
    for store, count in (old, 23), (tmp_path / "new", 26):
        on_disk, sums = xarray.open_zarr(store, chunks=None).sums[0], Store(store).read(0)
        assert on_disk.statistic.size == count
        for label in on_disk.statistic.values:
            found = sums.table[..., sums.axes.statistics.index(label)]
            np.testing.assert_array_equal(found, on_disk.sel(statistic=label), err_msg=label)
