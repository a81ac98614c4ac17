"""The user's settings of Dask and Zarr are overridden or named."""

import os

import dask
import pytest
import xarray
import zarr

import weaksde
from support.cli import bits, start, write_job
from support.settings import HOSTILE_SETTINGS
from weaksde.execution.clusters import local_cluster


def run_with(variables, folder, *options):
    words = "run", write_job(folder), "--store", folder / "s", "--block-size", 500, *options
    with start(*words, env=os.environ | variables, cwd=folder) as process:
        _, said = process.communicate(timeout=240)
    assert "Traceback" not in said
    return process.returncode, said


@pytest.mark.long
def test_a_local_run_is_not_changed(finished, tmp_path):
    status, said = run_with(HOSTILE_SETTINGS, tmp_path)
    assert status == 0, said
    assert bits(tmp_path / "s") == bits(finished)
    for group, array in (None, "sums"), ("results", "error"):
        ours, usual = (xarray.open_zarr(s, group=group)[array] for s in (tmp_path / "s", finished))
        assert ours.encoding["serializer"] == usual.encoding["serializer"]
        assert ours.values.flat[1] == usual.values.flat[1]


def test_the_callers_settings_are_back_after_a_run(store):
    mine = {"distributed.worker.lifetime.duration": "1ms", "array.chunk-size": "7MiB"}
    with dask.config.set(mine), zarr.config.set({"default_zarr_format": 2}):
        assert weaksde.run(store, samples=6000).complete
        first, second = local_cluster(1), local_cluster(1)  # as runs in two threads overlap
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert dask.config.get("distributed.worker.lifetime.duration") is None
        assert dask.config.get("array.chunk-size") == "7MiB"
        second.__exit__(None, None, None)
        assert dask.config.get("distributed.worker.lifetime.duration") == "1ms"
        assert zarr.config.get("default_zarr_format") == 2


@pytest.mark.parametrize(
    ("variables", "named"),
    [
        ({"PYTHONPATH": "broken"}, "llvmlite cannot start"),
        ({"DASK_CONFIG": "dask.yaml"}, "~/.config/dask"),
    ],
)
def test_what_cannot_be_overridden_is_named(variables, named, tmp_path):
    (tmp_path / "dask.yaml").write_text("distributed: [")
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "llvmlite.py").write_text("raise OSError('GLIBC_2.28 not found')")
    status, said = run_with(variables, tmp_path)
    assert status and named in said


def test_they_apply_to_the_users_own_scheduler_and_are_named(tmp_path):
    status, said = run_with(HOSTILE_SETTINGS, tmp_path, "--scheduler", "tls://127.0.0.1:1")
    assert status == 1 and "your Dask settings" in said
