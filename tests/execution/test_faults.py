"""Each fault ends with the bits of a run that met none."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

import weaksde
from support.cli import bits, chunks, invoke, start, wait_until, write_job
from weaksde.execution.block import compute_block

# Makes the store, and dies by SIGKILL just before its n-th file is moved into place.
KILLED_WHILE_CREATING = """
import os, signal, sys, weaksde
from weaksde.api.sampling import prepare

for moment in range(1, 100):
    if os.fork() == 0:
        left = [moment]
        def hook(event, arguments):
            left[0] -= event in ("os.rename", "os.link")
            if left[0] == 0:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(hook)
        prepare(sys.argv[1], f"{sys.argv[2]}/{moment}.zarr")
        os._exit(0)
    if os.wait()[1] == 0:
        break
"""


@pytest.mark.long
def test_a_driver_killed_at_every_moment_of_creating_the_store(tmp_path):
    job = write_job(tmp_path)
    subprocess.run([sys.executable, "-c", KILLED_WHILE_CREATING, job, tmp_path], check=True)
    stores = list(tmp_path.glob("*.zarr"))
    assert len(stores) > 10
    weaksde.run(job, tmp_path / "whole")
    for store in stores:
        weaksde.work(weaksde.prepare(job, store))
        assert bits(store) == bits(tmp_path / "whole")


@pytest.mark.long
def test_a_driver_killed_twice_and_a_second_driver_refused(slow_job, tmp_path):
    job, options, expected = slow_job
    command = "run", job, "--store", tmp_path / "s", "--workers", 1, *options
    for blocks in (1, 12):
        with start(*command) as driver:
            wait_until(lambda blocks=blocks: len(chunks(tmp_path / "s")) >= blocks)
            driver.send_signal(signal.SIGSTOP)
            try:
                assert "another weaksde is running" in invoke(*command, status=1).stderr
                assert "PARTIAL" in invoke("reduce", tmp_path / "s").stdout
            finally:
                driver.kill()
    assert "resuming" in invoke(*command).stderr
    assert bits(tmp_path / "s") == expected


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
@pytest.mark.long
def test_a_signal_stops_a_block_that_would_take_hours(number, status, tmp_path):
    job = write_job(tmp_path, "2^-8", "2^-29")
    with start("run", job, "--store", tmp_path / "s", "--block-size", 5003) as driver:
        process = psutil.Process(driver.pid)
        wait_until(lambda: sum(t.user_time for t in process.threads() if t.id != driver.pid) > 1.5)
        driver.send_signal(number)
        stdout, stderr = driver.communicate(timeout=120)
    assert (driver.returncode, stdout) == (status, "")
    assert "run the same command again" in stderr
    assert "Traceback" not in stderr


@pytest.fixture
def dask_cluster(tmp_path):
    """A scheduler of its own process on loopback: its file, and a function that adds a worker."""
    file, processes = tmp_path / "scheduler.json", []

    def launch(program, *options, **settings):
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.dask_{program}",
            "--scheduler-file",
            file,
        ]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        processes.append(
            subprocess.Popen([*command, *options], stderr=subprocess.DEVNULL, **settings)
        )
        return processes[-1]

    launch("scheduler", "--port", "0")
    try:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield file, lambda **settings: launch("worker", "--no-nanny", "--nthreads", "1", **settings)
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.long
def test_a_worker_killed_on_an_existing_cluster(slow_job, dask_cluster, tmp_path):
    (job, options, expected), (file, add_worker) = slow_job, dask_cluster
    victim = add_worker()
    with start("run", job, "--store", tmp_path / "s", "--scheduler-file", file, *options) as driver:
        wait_until(lambda: len(chunks(tmp_path / "s")) >= 3)
        victim.kill()
        add_worker()
        _, stderr = driver.communicate(timeout=240)
    assert driver.returncode == 0, stderr
    assert bits(tmp_path / "s") == expected


def test_a_worker_with_another_version_is_named(dask_cluster, tmp_path):
    (tmp_path / "weaksde").mkdir()
    (tmp_path / "weaksde" / "__init__.py").touch()
    (tmp_path / "weaksde" / "version.py").write_text('__version__ = "0.0.1"')
    file, add_worker = dask_cluster
    add_worker(env=os.environ | {"PYTHONPATH": str(tmp_path)})
    result = invoke(
        "run", "quickstart", "--store", tmp_path / "s", "--scheduler-file", file, status=1
    )
    assert "but 0.0.1 for a worker" in result.stderr


def test_a_worker_that_sees_another_store_says_so_and_writes_nothing(tmp_path):
    store = weaksde.prepare(write_job(tmp_path), tmp_path / "s")
    for path in (store, tmp_path / "unmounted"):
        with pytest.raises(weaksde.WeakSDEError, match="not visible to this process"):
            compute_block(str(path), "the driver's store", "run", 0)
    assert chunks(store) == []
