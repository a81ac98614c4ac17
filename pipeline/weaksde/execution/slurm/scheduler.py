"""A Dask scheduler in this process, whose workers are Slurm jobs."""

import contextlib
from collections.abc import Iterator
from typing import Any

from weaksde.errors import note
from weaksde.execution.clusters import new_credentials, own_cluster
from weaksde.execution.dispatch import DaskCluster
from weaksde.execution.slurm.commands import JobId, check_script
from weaksde.execution.slurm.fleet import FOLDER_KIND, Fleet
from weaksde.execution.slurm.job_record import new_folder, recorded_jobs
from weaksde.execution.slurm.network import allow_connections, driver_address, free_port
from weaksde.execution.slurm.profile import Profile
from weaksde.execution.slurm.scripts import Scripts
from weaksde.execution.slurm.sweeper import KEY_FILE
from weaksde.store.layout import log_folder
from weaksde.store.store import Store


class SlurmCluster(DaskCluster):
    def __init__(self, client: Any, fleet: Fleet, lifetime: int) -> None:
        super().__init__(client)
        self._scheduler, self._fleet, self._lifetime = client.cluster.scheduler, fleet, lifetime

    def supervise(self, unfinished: int, finished: int) -> None:
        workers = list(self._scheduler.workers.values())
        self._fleet.update(unfinished, finished, frozenset(str(w.name) for w in workers))

    def why_idle(self, threads: int) -> str:
        return self._fleet.why_idle() or (
            f"{threads} worker threads are busy. A block must take less than the worker lifetime, "
            f"which is {self._lifetime} s."
        )


@contextlib.contextmanager
def listening(profile: Profile, credentials: str) -> Iterator[Any]:
    """The client of a scheduler that the profile's workers can connect to."""
    address = driver_address(profile)
    allow_connections(profile.max_jobs)
    with own_cluster(
        address,
        credentials if profile.tls else None,
        port=free_port(address, profile.ports),
        dashboard=profile.dashboard,
    ) as client:
        yield client


@contextlib.contextmanager
def slurm_cluster(profile: Profile, store: Store) -> Iterator[DaskCluster]:
    folder, credentials = new_folder(log_folder(store.path), FOLDER_KIND), new_credentials()
    scripts = Scripts(profile, store.path, store.study.name, folder)
    obstacle = check_script(scripts.worker("SCHEDULER"))
    with listening(profile, credentials) as client, recorded_jobs(folder) as jobs:
        address = client.cluster.scheduler_address
        script = scripts.worker(address)
        note(f"scheduler at {address}; worker logs in {folder.parent}")
        if profile.dashboard:
            note(f"dashboard at {client.cluster.dashboard_link}")
        for remark in filter(None, [*scripts.about_environment(), obstacle]):
            note(remark)

        def submit() -> JobId:
            if profile.tls:
                jobs.write(KEY_FILE, credentials.encode(), mode=0o600)
            return jobs.submit("worker", script)

        fleet = Fleet(jobs, scripts, submit)
        try:
            yield SlurmCluster(client, fleet, profile.lifetime)
        finally:
            fleet.stop()
