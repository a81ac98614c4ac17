import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray

import weaksde
from support.cli import bits, chunks, invoke, snapshot, write_job
from support.problems import GBM, study
from weaksde.execution.block import compute_block
from weaksde.store.locks import locked
from weaksde.store.store import Store


def run(job, store, *options, status=0):
    return invoke("run", job, "--store", store, "--block-size", 500, *options, status=status)


def reduced(store):
    return json.loads(invoke("reduce", store, "--format", "json").stdout)


@pytest.mark.parametrize("workers", [2, 4])
def test_any_number_of_workers_gives_the_same_bits(workers, finished, tmp_path):
    run(write_job(tmp_path), tmp_path / "s", "--workers", workers)
    assert bits(tmp_path / "s") == bits(finished)
    assert reduced(tmp_path / "s") == reduced(finished)
    assert (reduced(finished)["samples"], reduced(finished)["complete"]) == (5003, True)


def test_the_block_size_changes_only_the_rounding(finished, tmp_path):
    other = weaksde.run(write_job(tmp_path), tmp_path / "s", block_size=777)
    expected = [row["error"] for row in reduced(finished)["errors"]]
    assert [row.error for row in other.errors] == pytest.approx(expected, rel=1e-13)


def test_it_opens_in_xarray_and_describes_itself(finished):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        data = xarray.open_zarr(finished, chunks=None)
    assert data.sums.dims == ("block", "scheme", "step", "observable", "statistic")
    cell = data.sums.sel(scheme="TS2", step=0.25, observable="cos(x)")
    mean = np.average(cell.sel(statistic="mean"), weights=cell.sel(statistic="count"))
    assert mean == pytest.approx(reduced(finished)["errors"][3]["error"], rel=1e-13)
    assert json.loads(data.job)["sde"]["drift"] == ["x - x^3"]
    assert (data.seed, data.weaksde_format, data.sampler_version) == (1, 2, 2)
    assert data.libraries["numpy"] == np.__version__
    assert (cell.sel(statistic="cpu_seconds") > 0).all()


def flip_a_bit(chunk):
    content = bytearray(chunk.read_bytes())
    content[100] ^= 1
    chunk.write_bytes(content)


@pytest.mark.parametrize(
    ("harm", "kind"),
    [
        (Path.unlink, "missing"),
        (flip_a_bit, "damaged"),
        (lambda chunk: chunk.write_bytes(chunk.read_bytes()[:-9]), "damaged"),
        (lambda chunk: chunk.write_bytes(b""), "damaged"),
        (lambda chunk: chunk.write_bytes(bytes(4)), "damaged"),  # the checksum of nothing
        (lambda chunk: chunk.write_bytes(bytes(chunk.stat().st_size)), "damaged"),
    ],
)
def test_a_bad_block_is_reported_and_it_alone_is_computed_again(harm, kind, store, finished):
    victim = chunks(store)[3]
    harm(victim)
    assert json.loads(invoke("status", store, "--format", "json").stdout)[kind] == [3]
    assert "PARTIAL" in invoke("status", store).stdout
    partial = invoke("reduce", store)
    assert "PARTIAL, 4,503 of 5,003" in partial.stdout
    assert "partial" in partial.stderr
    invoke("reduce", store, "--require-complete", status=1)

    before = snapshot(store)
    run(write_job(store.parent), store)
    assert [path for path, state in snapshot(store).items() if before.get(path) != state] == [
        victim
    ]
    assert bits(store) == bits(finished)


def test_a_store_with_no_blocks_yet_reduces_to_nothing(tmp_path):
    invoke("prepare", write_job(tmp_path), "--store", tmp_path / "s")
    document = reduced(tmp_path / "s")
    assert (document["samples"], document["complete"]) == (0, False)
    assert {row["error"] for row in document["errors"]} == {None}
    assert "0 of 5,003" in invoke("status", tmp_path / "s").stdout


def test_more_samples_extend_it_and_fewer_lose_nothing(store, tmp_path):
    job, before = write_job(tmp_path), snapshot(store)
    run(job, store, "--samples", "8e3")
    assert all(snapshot(store)[chunk] == before[chunk] for chunk in chunks(store)[:10])
    run(job, tmp_path / "fresh", "--samples", 8000)
    assert bits(store) == bits(tmp_path / "fresh")
    assert xarray.open_zarr(store, chunks=None).sizes["block"] == 16
    assert "Finished blocks are never deleted" in run(job, store).stderr
    assert reduced(store)["samples"] == 8000


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("seed = 1", "seed = 2", "study.seed: 1 in the store, 2 in this job"),
        ("sigma = 0.1", "sigma = 0.2", "sde.parameters: {'sigma': 0.1} in the store"),
        ("T = 1", 'T = 1\ncalculus = "stratonovich"', "sde.calculus"),
        ('"TS1"', '"BS1"', "study.schemes"),
        ("2^-8", "2^-9", "reference"),
        ("cos(x)", "sin(x)", "study.observables"),
    ],
)
def test_another_job_is_refused_with_what_differs(old, new, named, store):
    before = snapshot(store)
    assert named in run(write_job(store.parent, old, new), store, status=2).stderr
    assert snapshot(store) == before


def test_comments_order_and_spacing_are_the_same_job(store):
    before = snapshot(store)
    edits = "x0 = [0.1]\nT = 1", "T = 1.0  # the end\n\nx0=[ 0.10 ]", "x - x^3", "-x**3+x"
    run(write_job(store.parent, *edits), store)
    assert snapshot(store) == before


@pytest.mark.parametrize("file", ["s", "s/thesis.tex", "s/zarr.json", "s/sums/c.0.0.0.0.0"])
def test_what_is_not_our_store_is_never_overwritten(file, tmp_path):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text('{"zarr_format": 3, "node_type": "group", "attributes": {}}')
    job, before = write_job(tmp_path), snapshot(tmp_path)
    assert "not a weaksde store" in run(job, tmp_path / "s", status=2).stderr
    assert "not a weaksde store" in invoke("reduce", tmp_path / "s", status=2).stderr
    assert snapshot(tmp_path) == before


def test_a_later_format_is_refused(store):
    root = store / "zarr.json"
    root.write_text(root.read_text().replace('"weaksde_format": 2', '"weaksde_format": 99'))
    assert "Upgrade weaksde" in invoke("reduce", store, status=2).stderr


def test_a_write_that_fails_gives_a_clear_error_and_keeps_the_blocks(store, finished):
    """A limit on file size fails a write as a full disk does, and binds root too."""
    limited = (
        "import resource, sys, weaksde.cli, weaksde.kernel.simulation as k, weaksde as w;"
        "from weaksde.program.lowering import lower; k.Simulation(lower(w.load_job(sys.argv[2])));"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)); weaksde.cli.main()"
    )
    chunks(store)[-1].unlink()
    before = snapshot(store)
    result = subprocess.run(
        [sys.executable, "-B", "-c", limited, "work", store], capture_output=True, text=True
    )
    assert result.returncode == 1
    assert "cannot write to the store" in result.stderr
    assert "Traceback" not in result.stderr
    assert snapshot(store) == before
    invoke("work", store)
    assert bits(store) == bits(finished)


def test_a_store_that_cannot_be_made(tmp_path):
    job = write_job(tmp_path)
    assert "cannot write to the store" in run(job, job / "s", status=1).stderr


def test_a_format_1_store_opens_whole_and_resumes(tmp_path):
    """Never remake this fixture: it stands for the stores that users already have."""
    store = shutil.copytree(Path(__file__).with_name("format-1.zarr"), tmp_path / "old")
    document = reduced(store)
    assert (document["samples"], document["complete"]) == (1200, True)
    recorded = xarray.open_zarr(store, chunks=None).sums.sel(statistic="mean").values
    expected = np.average(recorded, axis=0, weights=[500, 500, 200]).ravel()
    assert [row["error"] for row in document["errors"]] == pytest.approx(expected, rel=1e-13)

    # The same seed must go on meaning the same paths.
    chunks(store)[1].unlink()
    invoke("run", store)
    assert [row["error"] for row in reduced(store)["errors"]] == pytest.approx(expected, rel=1e-9)


def test_a_changed_declared_order_reaches_an_existing_store(tmp_path):
    for order in (1, 2):
        own = {"own": {"family": "euler", "order": order}}
        chosen = study(GBM, "own", ["1/4", "1/8"], "x", ("self", "1/32"), own_schemes=own)
        weaksde.run(chosen, tmp_path / "s")
        assert weaksde.reduce(tmp_path / "s").problem.schemes[0].order == order


def test_an_observable_is_spelled_as_in_the_latest_job(store):
    run(write_job(store.parent, "cos(x)", "cos(1*x)"), store)
    assert reduced(store)["errors"][0]["observable"] == "cos(1*x)"
    assert xarray.open_zarr(store, chunks=None).observable.values.tolist() == ["cos(1*x)"]


def test_queued_array_jobs_notice_that_their_store_was_lowered(tmp_path):
    job, store = write_job(tmp_path), tmp_path / "s"
    invoke("prepare", job, "--store", store, "--samples", 50_000, "--block-size", 500)
    assert "was set to 50,000 paths, and is now set to 5,003" in run(job, store).stderr
    for command in ("work", "reduce"):
        failed = invoke(command, store, "--expect-samples", 50_000, status=1)
        assert "again with --samples 50000" in failed.stderr
    with pytest.raises(weaksde.WeakSDEError, match="only 5,003 paths"):
        compute_block(str(store), Store(store).attributes["id"], "run", 99)


def test_a_running_array_task_keeps_drivers_out_but_not_other_tasks(store):
    with locked(store, "task"):
        assert "another weaksde" in invoke("run", store, status=1).stderr
        invoke("work", store)


def test_array_tasks_check_versions(store):
    chunks(store)[2].unlink()
    assert (
        "0.0.1 was expected" in invoke("work", store, "--expect-version", "0.0.1", status=1).stderr
    )
    root = store / "zarr.json"
    root.write_text(root.read_text().replace('"sampler_version": 2', '"sampler_version": 0'))
    assert "sampler version 0" in invoke("work", store, status=1).stderr
    assert weaksde.status(store).missing == [2]
