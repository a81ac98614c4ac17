"""A small process that cancels a command's jobs when the command ends, however it ends.

It is told of each submission through a pipe, which closes even if the command is killed.
"""

import contextlib
import json
import shutil
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from weaksde.errors import attempts
from weaksde.execution.slurm import commands
from weaksde.execution.slurm.commands import JobId, Listed, NoCommand, SlurmError

KEY_FILE = "tls.pem"
_PATIENCE = 600.0  # seconds
_FRESH = 300.0  # seconds. By default, Slurm keeps an id for so long after its job has ended


@dataclass
class Record:
    """Every job that may exist of those whose scripts are in `folder`.

    An id alone proves nothing for long, since Slurm reuses ids. So a job is ours if the queue shows
    it with our script, or if sbatch has just reported it and the queue has not shown it yet.
    """

    folder: Path
    submitted: dict[JobId, float] = field(default_factory=dict)  # when sbatch reported each
    # As the queue first showed them. A site's sbatch may submit a copy of our file.
    scripts: dict[JobId, str] = field(default_factory=dict)
    clusters: set[str] = field(default_factory=set)
    is_submitting: bool = False
    may_lack_some: bool = False  # an sbatch gave no id, or one that the queue disputes

    def note(self, event: str, *details: Any) -> None:
        if event == "submitting":
            self.is_submitting = True
            self.clusters.update(details)
        elif event == "answered":
            self.is_submitting = False
        elif event == "unanswered":
            self.is_submitting, self.may_lack_some = False, True
        elif event == "submitted":
            self.submitted[job := JobId(*details)] = time.monotonic()
            self.scripts.pop(job, None)
            self.clusters.add(job.cluster)
        elif event == "listed":
            self.scripts[JobId(*details[:2])] = details[2]
        elif event == "lost":
            self.submitted.pop(JobId(*details), None)
            self.may_lack_some = True

    @property
    def ids(self) -> set[JobId]:
        return {*self.submitted, *self.scripts}

    @property
    def fresh(self) -> set[JobId]:
        """The jobs that are ours on sbatch's word alone."""
        oldest = time.monotonic() - _FRESH
        return {job for job, when in self.submitted.items() if when > oldest} - self.scripts.keys()

    def ours(self, rows: list[Listed]) -> list[Listed]:
        """The copies that a federation makes of a job all get the same id."""
        federated = {job.number: job for job in self.ids if job.is_federated}
        paths = [*self.scripts.values(), *(row.script for row in rows)]
        maybe_copied = set() if any(map(self._holds, paths)) else self.fresh
        found = []
        for row in rows:
            job = federated.setdefault(row.id.number, row.id) if row.id.is_federated else row.id
            is_known = self.scripts.get(job) == row.script or job in maybe_copied
            if is_known or self._holds(row.script):
                found.append(row._replace(id=job))
        return found

    def clear_away(self, seconds: float) -> bool:
        """Cancel the jobs and remove the folder. If that fails the folder stays, without its key,
        and the next driver sees to the jobs."""
        with contextlib.suppress(OSError):
            (self.folder / KEY_FILE).unlink()
        fresh, unsearched = self.fresh, set()
        if self.may_lack_some or self.is_submitting or self.ids - fresh:
            unsearched = self.clusters or {""}
        for _ in attempts(seconds, longest_pause=30):
            try:
                commands.scancel(fresh)  # a queue that is slow or stale must not hold these up
                fresh = set()
            except SlurmError:
                fresh, unsearched = fresh & self.fresh, self.clusters
            try:
                unsearched = {cluster for cluster in unsearched if not self.sweep(cluster)}
            except NoCommand:
                return False
            if not unsearched:
                shutil.rmtree(self.folder, ignore_errors=True)
                return True
        return False

    def sweep(self, cluster: str) -> bool:
        """One cluster at a time, so that one that is down keeps no job alive on another."""
        try:
            rows = self.ours(commands.squeue([cluster]))
            commands.scancel({row.id for row in rows if not row.is_ending})
        except NoCommand:
            raise
        except SlurmError:
            return False
        return True

    def _holds(self, script: str) -> bool:
        return Path(script).parent.name == self.folder.name


def main(folder: str) -> int:
    record, is_ending = Record(Path(folder)), False
    for line in sys.stdin:
        event, *details = json.loads(line)
        if event == "keep":
            return 0
        record.note(event, *details)
        is_ending |= event == "end"
        if is_ending and not record.is_submitting:
            break
        if event == "end":  # these need not wait for a slow sbatch
            with contextlib.suppress(SlurmError):
                commands.scancel(record.fresh)
                for cluster in record.clusters if record.scripts else ():
                    record.sweep(cluster)
    return 0 if record.clear_away(_PATIENCE) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
