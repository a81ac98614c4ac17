"""The jobs of one command: submitted through one record, and cancelled unless they are kept."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

from weaksde import disk
from weaksde.errors import Interrupted, note
from weaksde.execution.slurm import commands, sweeper
from weaksde.execution.slurm.commands import JobId, Listed, NoAnswer, SlurmError
from weaksde.execution.slurm.obstacles import Obstacles

_CLOSING_SECONDS = 20.0  # Slurm kills a job 30 s after SIGTERM, by default
_unclosed: set["Jobs"] = set()


def new_folder(parent: Path, kind: str) -> Path:
    """Its name shows in the queue, in the path of each script, which no option can change."""
    return parent / f"{kind}-{uuid.uuid4().hex[:12]}"


class Jobs:
    def __init__(self, folder: Path) -> None:
        disk.make_folder(folder)
        self.folder, self._record = folder, sweeper.Record(folder)
        self.obstacles = Obstacles()  # as of the last listing
        self._lock, self._is_open = threading.Lock(), True
        reading_end, self._pipe = os.pipe()
        # Slurm signals every process of a job. The sweeper inherits this mask, and carries on.
        ending = {signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGUSR1}
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, ending)
        try:
            self._sweeper = subprocess.Popen(
                [sys.executable, "-P", "-m", sweeper.__name__, folder],
                stdin=reading_end,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            _unclosed.add(self)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            os.close(reading_end)

    def write(self, name: str, content: bytes, mode: int = 0o666) -> Path:
        """A file in the folder, unless it is there. A driver that took this one for dead may
        have removed it."""
        path = self.folder / name
        with self._lock:
            self._check_open()
            if not os.path.exists(path):
                disk.make_folder(self.folder)
                disk.writing(self.folder, lambda: disk.replace_file(path, content, mode))
        return path

    def submit(self, role: str, script: str, options: Sequence[str] = ()) -> JobId:
        path = self.write(f"{role}.sh", script.encode(errors="surrogateescape"))
        has_asked = False

        def ask() -> JobId:
            nonlocal has_asked
            if has_asked:  # the last sbatch gave no answer, but may have made the job
                known = self._record.ids
                for row in self.listing():
                    if row.id not in known and Path(row.script).name == path.name:
                        return row.id
            has_asked = True
            return self._sbatch(path, commands.clusters_in(script, options), options)

        return commands.patiently(ask)

    def listing(self) -> list[Listed]:
        """These jobs' lines in the queue. A job that sbatch did not report is recorded here."""
        queue = self.queue()
        with self._lock:
            self._check_open()
            rows = self._record.ours(queue)
            for row in rows:
                if row.id not in self._record.scripts:
                    self._tell(self._pipe, "listed", *row.id, row.script)
            for job in self._record.fresh & {row.id for row in queue}:  # the id is now another's
                self._tell(self._pipe, "lost", *job)
        self.obstacles.observe(rows, queue)
        return rows

    def queue(self) -> list[Listed]:
        """All of the user's jobs, on the clusters that these went to."""
        return commands.squeue(self._record.clusters)

    def keep(self) -> None:
        """Leave the jobs in the queue, and the folder on disk."""
        self._finish("keep")
        self._sweeper.wait()
        _unclosed.discard(self)

    def close(self) -> None:
        """Cancel the jobs, unless they were kept."""
        self._finish("end")
        if self not in _unclosed:
            return
        try:
            status = self._sweeper.wait(_CLOSING_SECONDS)
        except subprocess.TimeoutExpired:
            note("Slurm is slow to answer, so the jobs are being cancelled in the background")
        else:
            if status and not self._record.clear_away(_CLOSING_SECONDS / 2):
                note(
                    "the jobs could not be cancelled. Cancel those whose scripts are in "
                    f"{self.folder.name}, as `squeue --me --format='%i %o'` shows them"
                )
        _unclosed.discard(self)

    def _sbatch(self, script: Path, clusters: set[str], options: Sequence[str]) -> JobId:
        with self._lock:
            self._check_open()
            # While sbatch holds this, the sweeper waits for it, even if this process is killed.
            pipe = os.dup(self._pipe)
            self._tell(pipe, "submitting", *clusters)
        try:
            job = commands.sbatch(str(script), options, clusters, pipe)
            self._tell(pipe, "submitted", *job)
            self._tell(pipe, "answered")
            return job
        except SlurmError as error:
            self._tell(pipe, "unanswered" if isinstance(error, NoAnswer) else "answered")
            raise
        finally:
            os.close(pipe)

    def _finish(self, event: str) -> None:
        with self._lock:
            if self._is_open:
                self._is_open = False
                self._tell(self._pipe, event)
                os.close(self._pipe)

    def _check_open(self) -> None:
        if not self._is_open:
            raise Interrupted("the run has ended")

    def _tell(self, pipe: int, *event: str) -> None:
        self._record.note(*event)
        with contextlib.suppress(BrokenPipeError):  # `close` then does the sweeper's work
            os.write(pipe, f"{json.dumps(event)}\n".encode())


@contextlib.contextmanager
def recorded_jobs(folder: Path) -> Iterator[Jobs]:
    jobs = Jobs(folder)
    try:
        yield jobs
    finally:
        jobs.close()


def close_all() -> None:
    """Before a hasty exit. Inside a Slurm job the sweeper would not outlive this process."""
    for jobs in list(_unclosed):
        jobs.close()
