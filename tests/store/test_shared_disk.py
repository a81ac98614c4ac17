"""What NFS and Lustre may do, injected: passing errors, stale look-ups, weak locks, odd clocks."""

import errno
import fcntl
import json
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import llvmlite.binding
import pytest

import weaksde
from support.cli import bits, chunks, invoke, wait_until, write_job
from weaksde import disk
from weaksde.errors import attempts
from weaksde.store import locks
from weaksde.store.locks import locked


def fail(monkeypatch, owner, name, number, is_due):
    """Make a function raise an error while `is_due` says so of its path. Returns those paths."""
    real, failed = getattr(owner, name), []

    def failing(path, *arguments, **options):
        if is_due(str(path), failed):
            failed.append(str(path))
            raise OSError(number, os.strerror(number), str(path))
        return real(path, *arguments, **options)

    monkeypatch.setattr(owner, name, failing)
    return failed


@pytest.mark.parametrize(
    ("owner", "name", "number"),
    [
        (os, "replace", errno.EIO),
        (os, "listdir", errno.ESTALE),
        (Path, "read_bytes", errno.ESTALE),
    ],
)
def test_errors_that_pass(owner, name, number, finished, tmp_path, monkeypatch):
    """It fails once in each folder, from the creation of the store to the saving of its results."""

    def is_due(path, failed):
        return "/s.zarr" in path and os.path.dirname(path) not in map(os.path.dirname, failed)

    monkeypatch.setattr(disk, "attempts", partial(attempts, first_pause=0, longest_pause=0))
    failed = fail(monkeypatch, owner, name, number, is_due)
    results = weaksde.run(write_job(tmp_path), tmp_path / "s.zarr", block_size=500)
    monkeypatch.undo()
    assert failed and results.complete
    assert bits(tmp_path / "s.zarr") == bits(finished)
    assert (tmp_path / "s.zarr" / "results" / "zarr.json").exists()


@pytest.mark.parametrize(
    ("number", "advice"),
    [
        (errno.ENOSPC, "Free some space"),
        (errno.EDQUOT, "Free some space"),
        (errno.EACCES, "Check the permissions"),
        (errno.EIO, "The file system has failed"),
    ],
)
def test_errors_that_last(number, advice, store, monkeypatch):
    chunks(store)[4].unlink()
    monkeypatch.setattr(disk, "RETRY_SECONDS", 0.3)
    failed = fail(monkeypatch, os, "replace", number, lambda path, _: "/sums/" in path)
    assert f"{os.strerror(number)}. {advice}" in invoke("run", store, status=1).stderr
    assert (len(failed) > 1) == (number == errno.EIO)
    assert len(os.listdir(store / "sums")) == 12  # ten chunks, the metadata and the kind of CPU


def test_a_chunk_that_can_never_be_read_is_damaged(store, monkeypatch):
    monkeypatch.setattr(disk, "RETRY_SECONDS", 0.3)
    fail(monkeypatch, Path, "read_bytes", errno.EIO, lambda path, _: "/c.4." in path)
    assert weaksde.status(store).damaged == [4]


@pytest.mark.parametrize("rel_ci", [None, 0.01])
def test_blocks_that_show_late(rel_ci, tmp_path, monkeypatch):
    """No chunk is listed the first times, and none can be opened until it has been listed twice."""
    job, options = write_job(tmp_path), {"block_size": 500, "rel_ci": rel_ci}
    expected = weaksde.run(job, tmp_path / "prompt", **options)
    listdir, listings = os.listdir, []

    def late(path):
        if not str(path).endswith("late/sums"):
            return listdir(path)
        listings.append(path)
        return listdir(path) if len(listings) > 2 else ["zarr.json"]

    monkeypatch.setattr(os, "listdir", late)
    is_due = lambda path, _: "late/sums/c." in path and len(listings) < 5  # noqa: E731
    failed = fail(monkeypatch, Path, "read_bytes", errno.ENOENT, is_due)
    assert weaksde.run(job, tmp_path / "late", **options).to_dict() == expected.to_dict()
    assert failed and (expected.samples < 5003) == bool(rel_ci)


def test_blocks_that_never_show(store, monkeypatch):
    chunks(store)[4].unlink()
    monkeypatch.setattr(disk, "LOOKUP_SECONDS", 0.1)
    monkeypatch.setattr(disk, "replace_file", lambda *arguments: None)
    assert "1 blocks that workers wrote are not in" in invoke("run", store, status=1).stderr


@pytest.mark.parametrize("skew", [-3600, 3600])
def test_the_time_left_is_judged_by_the_file_servers_clock(skew, store, monkeypatch):
    chunks(store)[4].unlink()
    for age, chunk in enumerate(chunks(store)):
        os.utime(chunk, (time.time() - 2 * age,) * 2)
    now = time.time
    monkeypatch.setattr(time, "time", lambda: now() + skew)
    # Ten blocks came in 18 s. The clock that dates files can lag by a tick of 0.01 s.
    assert (18 - 0.01) / 10 <= weaksde.status(store).seconds_left < 5


@pytest.fixture
def quick_locks_that_hold_nothing(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *arguments: None)
    for name, seconds in ("_BEAT_SECONDS", 0.02), ("_ENDING_SECONDS", 0.1):
        monkeypatch.setattr(locks, name, seconds)


def test_of_drivers_that_start_together_never_two_get_in(quick_locks_that_hold_nothing, tmp_path):
    start, refused = threading.Barrier(6), threading.Semaphore(0)

    def drive(_):
        start.wait()
        try:
            with locked(tmp_path, "driver"):
                return all(refused.acquire(timeout=60) for _ in range(5))
        except weaksde.WeakSDEError:
            refused.release()
            return None

    with ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(drive, range(6)), key=bool) == [None] * 5 + [True]
    assert os.listdir(tmp_path) == []


def test_a_holder_whose_file_was_removed_makes_it_again(quick_locks_that_hold_nothing, store):
    with locked(store, "driver"):
        (file,) = store.glob("*.lock")
        file.unlink()
        wait_until(file.exists)
        assert "another weaksde" in invoke("run", store, status=1).stderr


def leave_a_lock(folder, **changes):
    with locked(folder, "driver"):
        (file,) = folder.glob("*.lock")
        beat, holder = file.read_text().splitlines()
    file.write_text(f"{beat}\n{json.dumps(json.loads(holder) | changes)}\n")
    return file


def test_a_silent_holder_on_another_node_is_outlasted(store, monkeypatch):
    file = leave_a_lock(store, host="n7")
    monkeypatch.setattr(locks, "_BEAT_SECONDS", 0.1)
    monkeypatch.setattr(locks, "_SILENCE_SECONDS", 1)
    assert "on n7 was using this store" in invoke("run", store).stderr
    assert not file.exists()


def test_a_lock_that_outlives_its_node_stops_all_but_the_requeued_job(store, monkeypatch):
    monkeypatch.setattr(locks, "_ENDING_SECONDS", 0)
    monkeypatch.setenv("SLURM_JOB_ID", "41")
    file = leave_a_lock(store, host="n7")
    with file.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        for job, restarts in ("42", "1"), ("41", "0"):
            monkeypatch.setenv("SLURM_JOB_ID", job)
            monkeypatch.setenv("SLURM_RESTART_COUNT", restarts)
            said = invoke("run", store, status=1).stderr
            assert "on n7, in Slurm job 41" in said and file.name in said
        monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
        invoke("run", store)


def test_the_provenance_names_each_kind_of_cpu(store, monkeypatch):
    here = llvmlite.binding.get_host_cpu_name()
    assert weaksde.status(store).provenance["cpus"] == [here]
    monkeypatch.setattr("weaksde.execution.block.cpu_kind", lambda: "0ther")
    weaksde.run(store, samples=6000)
    assert f"0ther, {here}" in invoke("status", store).stdout
