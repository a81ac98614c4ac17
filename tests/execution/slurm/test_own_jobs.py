"""Jobs are told apart, and only our own are cancelled. These tests need no Slurm."""

import json
import os
import re
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from support.cli import wait_until
from weaksde.errors import WeakSDEError
from weaksde.execution.slurm import commands, fleet, requeue, sweeper
from weaksde.execution.slurm.job_record import new_folder, recorded_jobs
from weaksde.execution.slurm.profile import load_profile
from weaksde.execution.slurm.scripts import Scripts

FEDERATED = 2**26 + 55


class Queue:
    def __init__(self, file):
        self.file = file
        file.write_text(json.dumps({"next": 4711, "choice": "b", "jobs": []}))

    @property
    def jobs(self):
        return json.loads(self.file.read_text())["jobs"]

    def set(self, **settings):
        self.file.write_text(json.dumps(json.loads(self.file.read_text()) | settings))

    def add(self, cluster, number=4711, **fields):
        job = {"state": "RUNNING", "partition": "main", "reason": "None", "script": "/thesis.sh"}
        self.set(jobs=[*self.jobs, job | {"cluster": cluster, "number": str(number)} | fields])

    def change_last(self, **fields):
        self.set(jobs=[*self.jobs[:-1], self.jobs[-1] | fields])

    def states(self):
        return [job["state"] for job in self.jobs]


@pytest.fixture
def queue(tmp_path, monkeypatch):
    stand_in = Path(__file__).with_name("stand_in.py")
    for name in ("sbatch", "squeue", "scancel"):
        line = f'exec "{sys.executable}" -S "{stand_in}" {name} "$@"'
        (tmp_path / name).write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("STAND_IN", os.fspath(tmp_path / "queue.json"))
    return Queue(tmp_path / "queue.json")


@pytest.fixture
def jobs(queue, tmp_path):
    with recorded_jobs(new_folder(tmp_path, "run")) as jobs:
        yield jobs


def script(clusters=""):
    return "#!/bin/sh\n" + (f"#SBATCH --clusters={clusters}\n" if clusters else "")


@pytest.mark.parametrize("terse", [False, True], ids=["id and cluster", "id alone"])
@pytest.mark.parametrize("clusters", ["b", "a,b", "home,b", "all"])
def test_other_clusters_have_jobs_with_the_same_id(clusters, terse, queue, jobs, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)
    queue.set(terse=terse)
    queue.add("home")
    queue.add("a")
    assert jobs.submit("worker", script(clusters)) == ("4711", "b")
    assert [row.id for row in jobs.listing()] == [("4711", "b")]
    jobs.close()
    assert queue.states() == ["RUNNING", "RUNNING", "CANCELLED"]


def worker_scripts(jobs, clusters):
    """Their workers only print their arguments."""
    file = jobs.folder / "profile.toml"
    keys = 'cores = 1\nmemory = "1G"\nwalltime = 60\nmax_jobs = 2\npython = "/bin/echo"'
    file.write_text(f'{keys}\nsbatch_options = "--clusters={clusters}"')
    return Scripts(load_profile(file), jobs.folder.parent / "store", "job", jobs.folder)


def start_worker(script, job):
    """Run it as Slurm would, and return the name that it gives to Dask."""
    (output,) = re.findall(r"--output=(.*)", script)
    variables = {"SLURM_JOB_ID": job.number, "SLURM_CLUSTER_NAME": job.cluster, "PATH": os.defpath}
    with open(output.replace("%j", job.number), "w+") as log:
        subprocess.run(["/bin/bash", "-c", script], env=variables, stdout=log, check=True)
        log.seek(0)
        name = log.read().split()[-1]
        print(f"slurmstepd: out of memory on {job.cluster}", file=log)
    return name


def test_workers_with_one_id_on_two_clusters_are_told_apart(queue, jobs, monkeypatch):
    monkeypatch.setattr(fleet, "_QUICKEST_POLL", 0.01)
    monkeypatch.setattr(fleet, "_GRACE", 0)
    scripts, names = worker_scripts(jobs, "a,b"), []

    def submit():
        if len(names) == 2:
            raise commands.SubmitLimit("no more jobs", "")
        queue.set(next=4711, choice="ab"[len(names)])
        job = jobs.submit("worker", text := scripts.worker("SCHEDULER"))
        queue.change_last(state="RUNNING")
        names.append(start_worker(text, job))
        return job

    workers = fleet.Fleet(jobs, scripts, submit)
    try:
        wait_until(lambda: workers.update(2, 0, frozenset()) or len(names) == 2)
        assert names[0] != names[1]
        workers.update(2, 0, frozenset(names))
        workers.update(2, 0, frozenset(names[1:]))  # the worker on a is lost
        wait_until(lambda: "ends with" in (workers.why_idle() or ""))
    finally:
        workers.stop()
    assert queue.states() == ["CANCELLED", "RUNNING"]
    assert "worker-4711-a.log ends with" in workers.why_idle()
    assert workers.why_idle().endswith("out of memory on a")


@pytest.mark.parametrize(
    ("clusters", "number", "name"),
    [("b", 7, "worker-7"), ("all", 7, "worker-7-b"), ("a,b", FEDERATED, f"worker-{FEDERATED}")],
)
def test_a_worker_and_its_driver_agree_on_its_name(clusters, number, name, jobs):
    scripts, job = worker_scripts(jobs, clusters), commands.JobId(str(number), "b")
    assert start_worker(scripts.worker("SCHEDULER"), job) == scripts.worker_name(job) == name
    assert [log.stem for log in jobs.folder.parent.glob("*.log")] == [name]


def test_a_listing_that_hides_its_clusters_is_not_guessed_at(queue, jobs):
    queue.set(headless=True)
    queue.add("a")
    jobs.submit("worker", script("a,b"))
    with pytest.raises(WeakSDEError, match="which cluster"):
        jobs.listing()
    jobs.close()
    assert queue.states() == ["RUNNING", "CANCELLED"]


def test_jobs_on_the_default_cluster_and_on_another(queue, jobs):
    submitted = {jobs.submit("array", script()), jobs.submit("reduce", script("b"))}
    queue.add("b", 4711)
    queue.add("home", 4712)
    assert {row.id for row in jobs.listing()} == submitted
    jobs.close()
    assert queue.states() == ["CANCELLED", "CANCELLED", "RUNNING", "RUNNING"]


def test_a_cluster_that_is_down_keeps_no_job_alive_on_another(queue, tmp_path):
    record = sweeper.Record(tmp_path / "run-1", clusters={"a", "b"}, may_lack_some=True)
    queue.add("b", script=str(record.folder / "worker.sh"))
    queue.set(down="a")
    assert not record.clear_away(0)
    assert queue.states() == ["CANCELLED"]


def test_a_listed_job_is_cancelled_while_sbatch_is_slow(queue, jobs, monkeypatch):
    jobs.submit("worker", script())
    jobs.listing()
    closing = threading.Thread(target=jobs.close)

    def slow_sbatch(*_):
        closing.start()
        wait_until(lambda: queue.states() == ["CANCELLED"])
        raise commands.SlurmError("refused", "")

    monkeypatch.setattr(commands, "sbatch", slow_sbatch)
    with pytest.raises(commands.SlurmError, match="refused"):
        jobs.submit("worker", script())
    closing.join()


@pytest.mark.parametrize("is_noticed", [False, True])
@pytest.mark.parametrize("site", [{}, {"copy": "/spool/copy-1"}], ids=["plain", "copied script"])
def test_an_id_is_reused(site, is_noticed, queue, jobs):
    queue.set(**site)
    submitted = [jobs.submit("worker", script()) for _ in range(2)]
    assert [row.id for row in jobs.listing()] == submitted
    queue.change_last(script="/thesis.sh", state="RUNNING")
    if is_noticed:
        assert [row.id for row in jobs.listing()] == submitted[:1]
    jobs.close()
    assert queue.states() == ["CANCELLED", "RUNNING"]


def test_an_id_is_reused_before_the_queue_has_shown_our_job(queue, jobs):
    first, _ = (jobs.submit("worker", script()) for _ in range(2))
    queue.change_last(script="/thesis.sh", state="RUNNING")
    assert [row.id for row in jobs.listing()] == [first]
    jobs.close()
    assert queue.states() == ["CANCELLED", "RUNNING"]


@pytest.mark.parametrize(("seconds", "state"), [(10, "CANCELLED"), (3600, "RUNNING")])
def test_the_word_of_sbatch_holds_only_for_minutes(seconds, state, queue, tmp_path):
    record = sweeper.Record(tmp_path / "run-1")
    record.note("submitted", "4711", "")
    record.submitted[commands.JobId("4711")] -= seconds
    queue.add("home", script="/spool/unknown")
    assert record.clear_away(0)
    assert queue.states() == [state]


@pytest.mark.parametrize(("clusters", "origin"), [("", "home"), ("a,b", "a")])
def test_a_federation_copies_a_job_and_starts_it_elsewhere(clusters, origin, queue, jobs):
    queue.set(federation=True, next=FEDERATED, choice=origin)
    job = jobs.submit("worker", script(clusters))
    ours = queue.jobs[0]
    queue.set(jobs=[ours, ours | {"cluster": "b"}])
    assert {row.id for row in jobs.listing()} == {job}
    revoked = ours | {"state": "REVOKED"}
    without_id = revoked | {"number": str(2**32 - 2)}
    queue.set(jobs=[revoked, without_id, ours | {"cluster": "b", "state": "RUNNING"}])
    assert [(row.id, row.state) for row in jobs.listing()] == [(job, "RUNNING")]
    jobs.close()
    assert queue.states()[-1] == "CANCELLED"


def test_a_successor_stays_on_the_cluster_of_the_job_that_it_waits_for(
    queue, tmp_path, monkeypatch
):
    (tmp_path / "driver.sh").write_text(script("a,b"))
    monkeypatch.setenv("WEAKSDE_JOB_SCRIPT", str(tmp_path / "driver.sh"))
    monkeypatch.setenv("SLURM_JOB_ID", "17")
    monkeypatch.setenv("SLURM_CLUSTER_NAME", "a")
    requeue.carry_on()  # there is no scontrol, so it cannot requeue
    assert [job["cluster"] for job in queue.jobs] == ["a"]


@pytest.mark.parametrize(
    ("options", "clusters"),
    [
        ('--output="/data/Euler -Maruyama/a --clusters=b.log"', set()),
        ("--time=1 -M a,B", {"a", "b"}),
        ("-Ma --clusters 'b'", {"b"}),
        ('--cluster="a"  # a comment', {"a"}),
    ],
)
def test_only_an_option_names_a_cluster(options, clusters):
    assert commands.clusters_in(f"#!/bin/sh\n#SBATCH {options}\nls -Mx\n") == clusters
