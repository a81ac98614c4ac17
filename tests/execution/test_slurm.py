"""Both routes on a real Slurm. Each must end with the bits of a local run."""

import contextlib
import http.client
import json
import os
import re
import signal
import subprocess
import sys
import uuid
from pathlib import Path

import psutil
import pytest
from distributed import Client

import weaksde
from support.cli import COMMAND, ROOT, bits, chunks, invoke, start, wait_until, write_job

pytestmark = pytest.mark.slurm


def output(*command, **options):
    return subprocess.check_output(list(map(str, command)), text=True, **options)


class Site:
    """One test's profile and store. Its jobs are known by a comment of their own."""

    def __init__(self, folder, job, options):
        self.tag, self.folder, self.job = uuid.uuid4().hex, folder, job
        self.store = folder / """it's a "store" $HOME 5%j.zarr"""
        self.logs, self.profile = Path(f"{self.store}.slurm"), folder / "my profile.toml"
        self.arguments = [job, "--store", self.store, *options]
        self.configure()

    def configure(self, **settings):
        lines = (ROOT / "slurm" / "local.toml").read_text().splitlines()
        settings["sbatch_options"] = f"--comment={self.tag}"
        kept = [line for line in lines if line.split(" ")[0] not in settings]
        self.profile.write_text(
            "\n".join(kept + [f"{k} = {json.dumps(v)}" for k, v in settings.items()])
        )

    def jobs(self, name="", state=""):
        rows = (
            line.split("|") for line in output("squeue", "-h", "-o", "%i|%k|%j|%T").splitlines()
        )
        return [i for i, tag, n, s in rows if tag == self.tag and name in n and state in s]

    def wait_for_blocks(self, count):
        wait_until(lambda: len(chunks(self.store)) >= count)

    def wait_for_the_queue(self):
        wait_until(lambda: not self.jobs(), seconds=600)

    def sbatch(self, script, *arguments, options=()):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        command = [
            "sbatch",
            "--parsable",
            f"--comment={self.tag}",
            *options,
            ROOT / "slurm" / script,
        ]
        return output(
            *command, *arguments, cwd=self.folder, env=os.environ | {"PATH": path}
        ).strip()

    def log(self, role):
        return "".join(path.read_text() for path in self.logs.glob(f"{role}-*.log"))

    @contextlib.contextmanager
    def driver(self, *options):
        with start("run", *self.arguments, "--slurm", self.profile, *options) as process:
            try:
                yield process
            finally:
                process.kill()


@pytest.fixture
def site(slow_job, tmp_path):
    made = Site(tmp_path, *slow_job[:2])
    yield made
    if left := made.jobs():
        output("scancel", *left)


@pytest.fixture
def expected(slow_job):
    return slow_job[2]


def finish(driver, status=0):
    stdout, stderr = driver.communicate(timeout=400)
    assert driver.returncode == status, stderr
    assert "Traceback" not in stderr
    return stdout, stderr


def test_workers_that_are_cancelled_or_killed_are_replaced(site, expected):
    site.configure(max_jobs=1)
    with site.driver() as driver:
        site.wait_for_blocks(2)
        (first,) = site.jobs()
        output("scancel", first)
        (second,) = wait_until(lambda: set(site.jobs(state="RUNNING")) - {first})
        site.wait_for_blocks(len(chunks(site.store)) + 2)
        output("scancel", "--signal=KILL", "--batch", second)
        finish(driver)
    assert len(list(site.logs.glob("worker-*.log"))) >= 3
    assert bits(site.store) == expected
    site.wait_for_the_queue()


def test_workers_whose_lifetime_expires_are_replaced(site, tmp_path):
    """The run is too long to end first on any machine, so only its start is compared."""
    site.configure(max_jobs=1, lifetime="8s")
    with site.driver("--samples", "1e6") as driver:
        wait_until(lambda: "lifetime-reached" in site.log("worker"))
        blocks = len(chunks(site.store)) + 3
        wait_until(lambda: min(weaksde.status(site.store).missing) >= blocks)
        driver.terminate()
        finish(driver, 143)
    weaksde.run(site.job, tmp_path / "local", samples=640 * blocks, block_size=640)
    assert bits(site.store, blocks) == bits(tmp_path / "local")


def test_the_scheduler_is_private_and_an_interrupt_cancels_the_workers(site):
    with site.driver("--samples", "1e7") as driver:
        port = int(re.search(r"tls://127\.0\.0\.1:(\d+)", driver.stderr.readline())[1])
        site.wait_for_blocks(1)
        with pytest.raises(OSError):
            Client(f"tcp://127.0.0.1:{port}", timeout=2, set_as_default=False)
        assert (site.logs / "tls.pem").stat().st_mode & 0o077 == 0

        sockets = psutil.Process(driver.pid).net_connections()
        (page,) = [s.laddr for s in sockets if s.status == "LISTEN" and s.laddr.port != port]
        assert page.ip == "127.0.0.1"
        for route in ("/info/main/logs.html", "/json/identity.json", "/metrics", "/health"):
            with contextlib.closing(http.client.HTTPConnection(*page)) as connection:
                connection.request("GET", route)
                assert connection.getresponse().status == 404

        driver.send_signal(signal.SIGINT)
        assert "run the same command again" in finish(driver, 130)[1]
    assert site.jobs(state="RUNNING") == site.jobs(state="PENDING") == []
    assert not (site.logs / "tls.pem").exists()


def test_a_killed_driver_leaves_no_workers_and_no_lock(site, expected):
    with site.driver():
        site.wait_for_blocks(3)
    site.wait_for_the_queue()
    with site.driver() as driver:
        finish(driver)
    assert bits(site.store) == expected


def test_stopping_at_a_precision_is_as_on_one_machine(site, tmp_path):
    with site.driver("--rel-ci", 0.005, "--format", "json") as driver:
        document = json.loads(finish(driver)[0])
    local = weaksde.run(site.job, tmp_path / "local", rel_ci=0.005, block_size=640)
    assert document == local.to_dict()
    assert 1000 < local.samples < 25_500


def test_an_own_scheme_and_the_rivals_are_as_on_one_machine(site, tmp_path):
    own = '[schemes.mine]\nfamily = "euler"\nmap = "where(norm_z < 0.1, z, z / (1 + h))"\n'
    chosen = '"TS1", "TS2"', '"mine", "BE", "PL2"'
    site.arguments[0] = job = write_job(tmp_path, *chosen, "[reference]", f"{own}[reference]")
    with site.driver() as driver:
        finish(driver)
    weaksde.run(job, tmp_path / "local", block_size=640)
    assert bits(site.store) == bits(tmp_path / "local")


def test_crashing_workers_are_explained(site):
    site.configure(max_jobs=1, setup="echo no such module >&2; exit 1")
    with site.driver() as driver:
        assert re.search(r"crashing.*no such module", finish(driver, 1)[1], re.DOTALL)


def test_blocks_longer_than_the_lifetime_are_explained(site):
    site.configure(max_jobs=1, lifetime="1s")
    with site.driver("--samples", "1e7", "--block-size", "1e7") as driver:
        assert "longer than the worker lifetime" in finish(driver, 1)[1]


def test_queued_workers_are_explained(site):
    site.profile.write_text(site.profile.read_text().replace('"--comment', '"--hold --comment'))
    with site.driver() as driver:
        assert "queued (JobHeld" in next(line for line in driver.stderr if "no block" in line)


def test_a_profile_that_slurm_refuses(site):
    site.configure(partition="nowhere")
    for command in (["submit", "--profile"], ["run", "--slurm"]):
        assert (
            "nvalid partition" in invoke(*command, site.profile, *site.arguments, status=1).stderr
        )


def test_a_submitted_driver_carries_on_past_its_time_limit(site, expected):
    """The workers wait until the driver has been signalled, by Slurm's own clock."""
    go = site.folder / "go"
    wait = f'[[ $SLURM_JOB_NAME == *driver* ]] || until [ -e "{go}" ]; do sleep 1; done'
    site.configure(driver_walltime=1, setup=wait)
    invoke("submit", *site.arguments, "--profile", site.profile)
    wait_until(lambda: "requeued" in site.log("driver"))
    go.touch()
    site.wait_for_the_queue()
    assert "25,500 paths, against TS2" in site.log("driver")
    assert bits(site.store) == expected


def test_a_driver_that_gets_nowhere_does_not_requeue_for_ever(site):
    site.configure(max_jobs=1, setup="[[ $SLURM_JOB_NAME == *driver* ]] || sleep 600")
    job = weaksde.submit(site.job, site.store, profile=site.profile).job_ids["driver"]
    for life in (1, 2, 3):
        wait_until(lambda life=life: site.log("driver").count("scheduler at") == life)
        output("scancel", "--signal=USR1", "--batch", job)
    site.wait_for_the_queue()
    assert "3 time limits in a row" in site.log("driver")


def test_a_job_array_with_a_task_that_meets_its_time_limit(site, expected):
    site.configure(max_jobs=1)
    submission = weaksde.submit(site.job, site.store, profile=site.profile, array=2, block_size=640)
    site.wait_for_blocks(2)
    output("scancel", "--signal=USR1", "--batch", f"{submission.job_ids['array']}_0")
    site.wait_for_the_queue()
    assert "requeued" in site.log("array")
    assert bits(site.store) == expected
    assert json.loads((site.logs / "results.json").read_text())["complete"]


def test_the_job_after_an_array_fails_if_blocks_are_missing(site):
    site.configure(setup='[ "$SLURM_ARRAY_TASK_ID" != 1 ] || exit 1')
    invoke("submit", *site.arguments, "--samples", 2000, "--profile", site.profile, "--array", 2)
    site.wait_for_the_queue()
    assert "Error: the store is partial" in site.log("reduce")
    assert not (site.logs / "results.json").exists()


def test_the_array_scripts_by_hand(site, expected):
    output(*COMMAND, "prepare", *site.arguments)
    tasks = site.sbatch("array.sbatch", site.store, options=["--array=1-3"])
    last = site.sbatch("reduce.sbatch", site.store, options=[f"--dependency=afterany:{tasks}"])
    site.wait_for_the_queue()
    assert bits(site.store) == expected
    assert "25,500 paths" in (site.folder / f"weaksde-reduce-{last}.log").read_text()


def test_the_driver_script_by_hand(site, expected):
    site.sbatch("driver.sbatch", site.job, site.store, site.profile, "--block-size", 640)
    site.wait_for_the_queue()
    assert bits(site.store) == expected
