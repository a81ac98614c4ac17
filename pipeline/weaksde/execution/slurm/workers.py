"""Dask workers as Slurm jobs, replaced as they end."""

import asyncio
import contextlib
import math
import os
import signal
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Security
from distributed.utils import get_ip_interface

from weaksde.errors import InputError, WeakSDEError, note
from weaksde.execution.clusters import NO_HTTP_ROUTES, PRIVATE_HTTP, connected, quiet_dask
from weaksde.execution.driver import Backend
from weaksde.execution.slurm.commands import own_jobs, sbatch, slurm
from weaksde.execution.slurm.profile import Profile
from weaksde.execution.slurm.scripts import Scripts
from weaksde.execution.tls import new_credentials, security_from
from weaksde.store.layout import writing
from weaksde.store.store import Store

_FRUITLESS_ROUNDS = 3  # of jobs that all end without one block being finished
_QUICKEST_POLL, _SLOWEST_POLL = 2.0, 30.0  # seconds between calls of squeue


class SlurmBackend(Backend):
    """Looks at the queue itself: `adapt()` never notices a job that dies before it connects."""

    def __init__(self, client: Client, cluster: Any, scripts: Scripts, jobs: "_Jobs") -> None:
        super().__init__(client)
        self._cluster, self._scripts, self._jobs = cluster, scripts, jobs
        self._queue: dict[str, tuple[str, str]] = {}
        self._connected: set[str] = set()
        self._fruitless: list[tuple[str, bool]] = []  # job id, and whether its worker connected
        self._finished, self._start, self._next_poll = 0, time.monotonic(), 0.0

    def supervise(self, unfinished: int, finished: int) -> None:
        profile, now = self._scripts.profile, time.monotonic()
        self._connected.update(
            str(w["name"]) for w in list(self._cluster.scheduler_info["workers"].values())
        )
        if finished > self._finished:
            self._finished, self._fruitless = finished, []
        if now < self._next_poll:
            return
        self._next_poll = now + min(_SLOWEST_POLL, _QUICKEST_POLL + (now - self._start) / 30)

        submitted = dict(self._jobs.names)
        try:
            queue = own_jobs()
        except WeakSDEError as error:  # a busy controller is no reason to give up
            note(str(error).splitlines()[0])
            return
        self._queue = {job: queue[job] for job in submitted if job in queue}
        ended = [job for job in submitted if job not in queue]
        for job in ended:
            self._fruitless.append((job, self._jobs.names.pop(job) in self._connected))
        refused = [self._jobs.refusals.pop() for _ in range(len(self._jobs.refusals))]
        if refused and not self._queue and not finished:
            raise refused[0][1]
        if refused:
            note(f"{str(refused[0][1]).splitlines()[0]}; will try again")
        wanted = min(profile.max_jobs, math.ceil(unfinished / profile.cores))
        if len(self._fruitless) >= _FRUITLESS_ROUNDS * wanted:
            raise WeakSDEError(f"{self._why_fruitless()} Finished blocks are kept.")
        gone = [submitted[job] for job in ended] + [name for name, _ in refused]
        self._cluster.sync(self._replace, gone, wanted)

    async def _replace(self, gone: list[str], wanted: int) -> None:
        for name in gone:
            self._cluster.worker_spec.pop(name, None)
        self._cluster.scale(max(wanted, len(self._cluster.worker_spec)))

    def why_idle(self, threads: int) -> str:
        if self._fruitless:
            return self._why_fruitless()
        reasons = {reason for state, reason in self._queue.values() if state == "PENDING"}
        if threads == 0 and reasons:
            return f"the worker jobs are queued ({', '.join(sorted(reasons))})."
        if threads == 0:
            return (
                "worker jobs are running, but none has connected. Check `interface` in the "
                f"profile, and the logs in {self._scripts.folder}."
            )
        return (
            f"{threads} worker threads are busy. A block must take less than the worker lifetime, "
            f"which is {self._scripts.profile.lifetime} s."
        )

    def _why_fruitless(self) -> str:
        job, had_connected = self._fruitless[-1]
        log = self._scripts.folder / f"worker-{job}.log"
        text = ""
        with contextlib.suppress(OSError):
            text = log.read_text(errors="replace")
        if had_connected and "lifetime-reached" in text:
            return (
                f"blocks take longer than the worker lifetime, {self._scripts.profile.lifetime} s. "
                "Raise walltime and lifetime in the profile, or use a new store with a smaller "
                "--block-size."
            )
        tail = "".join(f"\n    {line}" for line in text.splitlines()[-5:]) or " nothing."
        return (
            "worker jobs are crashing or being cancelled. Check the profile's setup lines and "
            f"memory. {log} ends with:{tail}\n"
        )


class _Jobs:
    """What has been submitted, shared between the cluster's event loop and the driver."""

    def __init__(self) -> None:
        self.names: dict[str, str] = {}  # the worker's name, by job id
        self.refusals: list[tuple[str, WeakSDEError]] = []
        self.closed = False
        self.lock = threading.Lock()

    def submit(self, script: str, name: str) -> str:
        with self.lock:
            try:
                if not self.closed:
                    self.names[job := sbatch(script)] = name
                    return job
            except WeakSDEError as error:
                self.refusals.append((name, error))
            return ""

    def cancel_all(self) -> None:
        with self.lock, contextlib.suppress(WeakSDEError):
            self.closed = True
            if self.names:
                slurm("scancel", *self.names)


@contextlib.contextmanager
def slurm_backend(profile: Profile, store: Store) -> Iterator[Backend]:
    scripts, jobs = Scripts(profile, store.path, store.study.name), _Jobs()
    with writing(scripts.folder):
        scripts.folder.mkdir(exist_ok=True)
    slurm("sbatch", "--test-only", script=scripts.worker("SCHEDULER", "NAME"))
    cluster_class, job_class = _import_jobqueue()

    class Cluster(cluster_class):  # type: ignore[misc, valid-type]
        def _new_worker_name(self, worker_number: int) -> str:
            """Under a dead job's name, Dask would take a replacement for that job."""
            return f"weaksde-{uuid.uuid4().hex[:12]}"

    class WorkerJob(job_class):  # type: ignore[misc, valid-type]
        """dask-jobqueue's own script leaves paths unquoted."""

        def job_script(self) -> str:
            return scripts.worker(self.scheduler, str(self.name))

        async def _submit_job(self, script_filename: str) -> str:
            return await asyncio.to_thread(jobs.submit, self.job_script(), str(self.name))

        def _job_id_from_submit_output(self, out: str) -> str:
            return out

        async def close(self) -> None:
            if self.job_id in jobs.names and not jobs.closed:
                await super().close()

    http = {
        "dashboard": bool(profile.dashboard),
        "dashboard_address": profile.dashboard or PRIVATE_HTTP,
    }
    with (
        quiet_dask(),
        dask.config.set({} if profile.dashboard else NO_HTTP_ROUTES),
        _shared_key(scripts.key_file) if profile.tls else contextlib.nullcontext() as security,
    ):
        cluster = Cluster(
            job_cls=WorkerJob,
            cores=profile.cores,
            processes=1,
            memory=f"{profile.megabytes}MiB",
            protocol="tls://" if profile.tls else "tcp://",
            security=security,
            scheduler_options={"host": _host(profile), **http},
        )
        with connected(cluster) as client:
            note(f"scheduler at {cluster.scheduler_address}; worker logs in {scripts.folder}")
            if profile.dashboard:
                note(f"dashboard at {cluster.dashboard_link}")
            try:
                yield SlurmBackend(client, cluster, scripts, jobs)
            finally:
                jobs.cancel_all()


@contextlib.contextmanager
def _shared_key(path: Path) -> Iterator[Security]:
    """A key and certificate for this run alone, in a file that only this user can read."""
    with writing(path.parent):
        path.unlink(missing_ok=True)
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(new_credentials())
    try:
        yield security_from(str(path))
    finally:
        path.unlink(missing_ok=True)


def _host(profile: Profile) -> str:
    """Given no host, Dask would look up a route to a public address."""
    if profile.interface is None:
        return socket.gethostname()
    try:
        return str(get_ip_interface(profile.interface))
    except ValueError as error:
        raise InputError(f"{profile.path}: interface: {error}") from None


def _import_jobqueue() -> tuple[Any, Any]:
    """Importing dask_jobqueue sets a SIGINT handler that exits with status 0, and fails off the
    main thread. So `signal.signal` does nothing for the length of the import."""
    from unittest.mock import patch

    with patch.object(signal, "signal"):
        from dask_jobqueue.slurm import SLURMCluster, SLURMJob
    return SLURMCluster, SLURMJob
