"""The group `results` holds what `Results.to_xarray()` gives, and is never stale."""

import errno
import itertools
import os
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray

import weaksde
from support.cli import invoke, snapshot, write_job
from weaksde.api.answers import save_results
from weaksde.store.locks import locked
from weaksde.store.store import Store


def saved(store):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xarray.open_zarr(store, group="results", chunks=None).load()


def has_results(store):
    try:
        xarray.open_zarr(store, group="results")
    except (KeyError, FileNotFoundError):
        return False
    return True


def assert_holds(store, results):
    found, expected = saved(store), results.to_xarray()
    xarray.testing.assert_identical(found, expected)
    assert {name: found[name].dtype for name in found} == {n: expected[n].dtype for n in expected}


def test_a_run_saves_its_results_with_their_samples_and_confidence(store):
    assert_holds(store, weaksde.reduce(store))
    assert_holds(store, weaksde.run(store, samples=6000, confidence=0.9))
    data = saved(store)
    assert (data.samples, data.confidence, data.complete) == (6000, 0.9, True)
    sums = xarray.open_zarr(store, chunks=None).sums.sel(scheme="TS1", step=0.125)
    mean = np.average(sums.sel(statistic="mean"), weights=sums.sel(statistic="count"))
    assert data.error.sel(scheme="TS1", step=0.125).item() == pytest.approx(mean, rel=1e-13)


def test_what_is_unknown_stays_nan(tmp_path):
    job = write_job(tmp_path, '"TS1", "TS2"', '"EM", "TS2"', "[0.1]", "[8]")
    results = weaksde.run(job, tmp_path / "s", samples=200)
    assert_holds(tmp_path / "s", results)
    blown_up = saved(tmp_path / "s").sel(scheme="EM", step=0.125)
    assert np.isnan(blown_up.error.item()) and blown_up.diverged.item() > 0


def test_a_run_that_stops_at_a_precision(tmp_path):
    results = weaksde.run(write_job(tmp_path), tmp_path / "s", rel_ci=0.05, block_size=500)
    assert results.samples < 5003
    assert_holds(tmp_path / "s", results)


def test_an_extension_removes_it_until_the_store_is_reduced_again(store):
    (store / "results" / "my notes.txt").write_text("mine")
    weaksde.prepare(store, samples=6000)
    assert not has_results(store)
    assert os.listdir(store / "results") == ["my notes.txt"]
    weaksde.work(store)
    before = snapshot(store)
    invoke("reduce", store)
    assert snapshot(store) == before
    invoke("reduce", store, "--save", "--confidence", 0.99)
    assert_holds(store, weaksde.reduce(store, confidence=0.99))


@pytest.mark.filterwarnings("ignore")
def test_a_group_of_the_users_own_is_left_as_it_is(store):
    mine = saved(store).drop_encoding().assign(my_fit=1.5)
    mine.to_zarr(store, group="results", mode="w")
    before = snapshot(store / "results")
    assert "did not write" in invoke("run", store, "--samples", 6000).stderr
    assert snapshot(store / "results") == before


def test_a_new_spelling_renews_it(store):
    weaksde.run(write_job(store.parent, "cos(x)", "cos(1*x)"), store)
    assert saved(store).observable.values.tolist() == ["cos(1*x)"]


def test_a_partial_store_is_not_saved(store, monkeypatch):
    monkeypatch.setattr("weaksde.disk.LOOKUP_SECONDS", 0)
    weaksde.prepare(store, samples=6000)
    assert (
        "not saved in the store: the store is partial" in invoke("reduce", store, "--save").stderr
    )
    assert not has_results(store)


def test_results_are_not_saved_over_a_change_or_beside_a_driver(store, capsys):
    opened, results = Store(store), weaksde.reduce(store)
    (logs := store.with_suffix(".slurm")).mkdir()
    weaksde.prepare(store, samples=6000)
    save_results(opened, results)
    assert "changed the store in the meantime" in capsys.readouterr().err
    weaksde.work(store)
    with locked(store, "driver"):
        assert "another weaksde" in invoke("reduce", store, "--save").stderr
    assert not has_results(store) and os.listdir(logs) == []
    with locked(store, "task"):
        printed = invoke("reduce", store, "--save", "--format", "json").stdout
    assert saved(store).samples == 6000
    assert (logs / "results.json").read_text() == printed


@pytest.mark.long
def test_it_is_right_or_absent_wherever_an_extension_fails(finished, tmp_path, monkeypatch):
    replace, left = os.replace, 0

    def failing(*arguments, **options):
        nonlocal left
        if (left := left - 1) < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(*arguments, **options)

    for moment in itertools.count():
        store, left = shutil.copytree(finished, tmp_path / str(moment)), moment
        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", failing)
            try:
                weaksde.work(weaksde.prepare(store, samples=5500), workers=1)
                weaksde.reduce(store, save=True)
            except weaksde.WeakSDEError as error:
                assert "Free some space" in str(error)
        if has_results(store):
            assert_holds(store, weaksde.reduce(store))
        results = weaksde.run(store, samples=5500)
        assert_holds(store, results)
        if left >= 0:
            break
    assert moment > 40


READ_ONLY = """
import errno, os, sys, weaksde.cli
def read_only(event, arguments):
    writes = event in ("os.rename", "os.remove") or (event == "open" and arguments[2] & 3)
    if writes and str(arguments[0]).startswith(sys.argv[2]):
        raise OSError(errno.EROFS, "Read-only file system")
sys.addaudithook(read_only)
weaksde.cli.main()
"""


@pytest.mark.parametrize("command", [["reduce"], ["run", "--confidence", "0.9"]])
@pytest.mark.long
def test_a_read_only_store_gives_its_results(command, store):
    """Permissions would not bind root."""
    before = snapshot(store)
    words = [sys.executable, "-c", READ_ONLY, command[0], store, *command[1:]]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "5,003 paths" in done.stdout
    assert ("Read-only file system" in done.stderr) == (command[0] == "run")
    assert snapshot(store) == before


def test_a_number_of_samples_beyond_64_bits_is_saved(store):
    results = weaksde.reduce(store)
    results.errors[0].samples_needed = 10**40
    save_results(Store(store), results)
    saved = xarray.open_zarr(store, group="results", chunks=None)
    assert saved.samples_needed.values.flat[0] == 1e40
