"""A store keeps strong errors, histories and functionals as it keeps weak errors."""

import shutil

import pytest
import xarray

import weaksde
from support.cli import bits, invoke, write_job
from support.stores import VARIANTS


def test_any_number_of_workers_and_a_lost_block_give_the_same_bits(stores, tmp_path):
    store = tmp_path / "s"
    weaksde.run(stores / "all.toml", store, workers=3, block_size=500, samples=2000)
    (store / "sums" / "c.1.0.0.0.0").unlink()
    results = weaksde.run(stores / "all.toml", store, workers=2)
    assert bits(store) == bits(stores / "all")
    assert results.to_dict() == weaksde.reduce(stores / "all").to_dict()


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ('"sup"', '"L1"', "strong"),
        ("times = 4", "times = 2", "times"),
        ("0.5)", "0.6)", "observables"),
    ],
)
def test_a_store_is_not_resumed_with_other_measures(old, new, key, stores, tmp_path):
    job = write_job(tmp_path, *VARIANTS["all"], old, new)
    assert f"study.{key}: " in invoke("run", job, "--store", stores / "all", status=2).stderr


@pytest.mark.parametrize("name", VARIANTS)
def test_the_saved_results_can_be_replaced_and_read(name, stores, tmp_path):
    store = shutil.copytree(stores / name, tmp_path / "s")
    results = weaksde.run(store, samples=6000)
    saved = xarray.open_zarr(store, group="results", chunks=None)
    xarray.testing.assert_equal(saved, results.to_xarray())
    for row in results.strong_errors:
        assert saved.strong_error.sel(norm=row.norm, scheme=row.scheme, step=row.step) == row.error
    for fit in results.strong_orders:
        assert saved.strong_order_ci_low.sel(norm=fit.norm, scheme=fit.scheme) == fit.ci_low
    for row in results.history:
        labels = {key: getattr(row, key) for key in ("observable", "scheme", "step", "time")}
        assert saved.history_mean.sel(labels) == row.mean


@pytest.mark.long
def test_a_partial_or_empty_store_can_be_reduced(stores, tmp_path):
    store = weaksde.prepare(stores / "all.toml", tmp_path / "s")
    results = weaksde.reduce(store)
    assert {row.error for row in (*results.strong_errors, *results.history)} == {None}
    assert "PARTIAL" in repr(results)
    weaksde.write_report(results, tmp_path / "r.html")
