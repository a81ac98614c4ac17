"""Keeps worker jobs in the queue, from a thread of its own, so a slow Slurm holds up no block."""

import math
import shutil
import threading
import time
from collections.abc import Callable
from pathlib import Path

from weaksde import disk
from weaksde.errors import WeakSDEError, note
from weaksde.execution.slurm import commands, logs
from weaksde.execution.slurm.commands import (
    JobId,
    Listed,
    NoAnswer,
    NoCommand,
    SlurmError,
    SubmitLimit,
)
from weaksde.execution.slurm.job_record import Jobs
from weaksde.execution.slurm.scripts import Scripts

FOLDER_KIND = "run"
_ROUNDS_WITHOUT_PROGRESS = 3  # of jobs that all end without one block being finished
_QUICKEST_POLL, _SLOWEST_POLL = 2.0, 30.0  # seconds between calls of squeue
_SHORTEST_PAUSE, _LONGEST_PAUSE = 5.0, 300.0  # seconds after sbatch has refused a job
_MOST_REFUSALS = 4  # in a row, while no job is left, of a kind that is not known to pass
_GRACE = 10.0  # seconds for the job of a worker that has left to end by itself


class Fleet:
    def __init__(self, jobs: Jobs, scripts: Scripts, submit: Callable[[], JobId]) -> None:
        self._jobs, self._profile, self._submit = jobs, scripts.profile, submit
        self._name = scripts.worker_name
        self._thread = threading.Thread(target=self._run, name="weaksde-fleet", daemon=True)
        self._stopping = threading.Event()
        self._failure: Exception | None = None

        # What the driver reports.
        self._wanted = self._finished = 0
        self._connected: frozenset[str] = frozenset()
        self._last_connected: dict[str, float] = {}
        self._may_have_finished_one: set[str] = set()

        # What the thread keeps.
        self._live: dict[JobId, Listed] = {}
        self._cancelled: set[JobId] = set()
        self._has_submitted = self._has_read_a_log = False
        self._ended_without_progress: list[Listed] = []  # since the last finished block
        self._widest = self._finished_before = 0  # the most jobs at once since then
        self._trouble: SlurmError | None = None
        self._refusals, self._next_submission = 0, 0.0

    def update(self, unfinished: int, finished: int, connected: frozenset[str]) -> None:
        """Take the numbers of blocks and the workers' names, and raise what ends the run."""
        self._wanted = min(self._profile.max_jobs, math.ceil(unfinished / self._profile.cores))
        if finished > self._finished:
            self._may_have_finished_one |= connected | self._connected
        self._finished, self._connected = finished, connected
        self._last_connected.update(dict.fromkeys(connected, time.monotonic()))
        if self._thread.ident is None:
            self._thread.start()
        if self._failure:
            raise self._failure

    def stop(self) -> None:
        self._stopping.set()

    def why_idle(self) -> str | None:
        """Why no worker is connected, or why those that were have finished nothing."""
        live = list(self._live.values())
        if live and all(row.is_waiting for row in live):
            queued = f"the worker jobs are queued ({', '.join(sorted({r.reason for r in live}))})."
            return " ".join([queued, *self._jobs.obstacles.doubts()])
        if ended := self._ended_without_progress[-1:]:
            return self._why_it_ended(ended[0])
        if self._connected:
            return None
        if self._trouble:
            return f"{self._trouble.reason}. weaksde keeps trying."
        return (
            "worker jobs are running, but none has connected. Check `setup` and `interface` in "
            f"the profile, and the logs in {self._jobs.folder.parent}."
        )

    def _run(self) -> None:
        start, refused_polls = time.monotonic(), 0
        try:
            predecessors = self._other_runs()
            self._add_jobs()
            while not self._stopping.wait(
                min(_SLOWEST_POLL, _QUICKEST_POLL + (time.monotonic() - start) / 30)
            ):
                try:
                    if predecessors:
                        self._clear_away(predecessors)
                        predecessors = []
                    self._take_in(self._jobs.listing())
                    self._cancel_needless_jobs()
                except SlurmError as error:  # the workers that there are can go on
                    refused_polls += not isinstance(error, NoAnswer)
                    if refused_polls >= _MOST_REFUSALS and not self._connected:
                        raise
                    self._meet(error)
                    continue
                refused_polls = 0
                if not self._connected:
                    self._jobs.obstacles.check()
                self._warn_of_failed_setup()
                if self._is_worth_going_on():
                    self._add_jobs()
        except Exception as error:
            self._failure = error

    def _other_runs(self) -> list[Path]:
        """This driver has the store's lock, so their drivers died and could not clear up."""
        own = self._jobs.folder
        names = disk.names_in(own.parent) - {own.name}
        return [own.parent / name for name in names if name.startswith(f"{FOLDER_KIND}-")]

    def _clear_away(self, folders: list[Path]) -> None:
        names = {folder.name for folder in folders}
        rows = [row for row in self._jobs.queue() if Path(row.script).parent.name in names]
        _cancel({row.id for row in rows if not row.is_ending})
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)

    def _take_in(self, rows: list[Listed]) -> None:
        listed = {row.id: row for row in rows}
        live = {j: r for j, r in listed.items() if not r.is_ending and j not in self._cancelled}
        for job in self._live.keys() - live.keys():
            if self._name(job) in self._connected and job not in listed:  # the listing is stale
                live[job] = self._live[job]
            else:
                self._note_end(listed.get(job, self._live[job]))
                self._next_submission = 0.0  # a place has come free
        self._live = live
        if not self._refusals:
            self._trouble = None
        if self._finished > self._finished_before:
            self._finished_before, self._ended_without_progress = self._finished, []
            self._widest = len(live)

    def _note_end(self, row: Listed) -> None:
        if self._name(row.id) not in self._may_have_finished_one:
            self._ended_without_progress.append(row)

    def _cancel_needless_jobs(self) -> None:
        """Those whose workers are lost, as behind a broken link, and any that Slurm took twice."""
        now = time.monotonic()
        lost = {
            job
            for job in self._live
            if self._name(job) not in self._connected
            and now - self._last_connected.get(self._name(job), now) > _GRACE
        }
        others = sorted(self._live.keys() - lost, key=lambda job: int(job.number))
        others.sort(key=lambda job: self._live[job].state == "PENDING")
        surplus = set(others[self._profile.max_jobs :])
        _cancel(lost | surplus)
        self._cancelled |= lost | surplus
        for job in lost:
            self._note_end(self._live[job])
        self._live = {job: row for job, row in self._live.items() if job not in self._cancelled}

    def _is_worth_going_on(self) -> bool:
        """False while a busy worker may yet finish a block. With none, the run fails."""
        ended = self._ended_without_progress
        is_hopeless = len(ended) >= _ROUNDS_WITHOUT_PROGRESS * max(self._widest, 1)
        none_gets_through = bool(ended and not self._last_connected) and all(
            logs.UNREACHABLE in (self._log(row.id) or "") for row in ended
        )
        is_hopeless |= none_gets_through and not self._live
        is_starting = any(
            row.state == "RUNNING" and self._name(job) not in self._last_connected
            for job, row in self._live.items()
        )
        if is_hopeless and not (self._connected or is_starting):
            raise WeakSDEError(f"{self._why_it_ended(ended[-1])}\nFinished blocks are kept.")
        # A job that is still trying to connect will show whether a new one could.
        return not (is_hopeless or (none_gets_through and is_starting))

    def _add_jobs(self) -> None:
        """One at a time, up to the first that is refused."""
        while len(self._live) < self._wanted and time.monotonic() >= self._next_submission:
            try:
                job = self._submit()
            except SlurmError as error:
                self._refusals += 1
                is_final = not self._has_submitted or self._refusals >= _MOST_REFUSALS
                may_pass = isinstance(error, SubmitLimit) or (
                    isinstance(error, NoAnswer) and self._has_submitted
                )
                if is_final and not may_pass and not self._live:
                    raise
                self._meet(error)
                pause = _SHORTEST_PAUSE * 2 ** min(self._refusals - 1, 10)
                self._next_submission = time.monotonic() + min(pause, _LONGEST_PAUSE)
                return
            self._cancelled.discard(job)  # Slurm may have reused the id
            self._last_connected.pop(self._name(job), None)
            self._live = self._live | {job: Listed(job, "PENDING", "just submitted", "")}
            self._widest = max(self._widest, len(self._live))
            self._has_submitted, self._refusals = True, 0

    def _meet(self, error: SlurmError) -> None:
        if self._trouble is None and not self._stopping.is_set():
            note(f"{error.reason}; will try again")
        self._trouble = error

    def _warn_of_failed_setup(self) -> None:
        started = [job for job in self._live if self._name(job) in self._connected]
        if started and not self._has_read_a_log:
            self._has_read_a_log = True
            for line in logs.lines_with(logs.SETUP_FAILED, self._log(started[0]) or ""):
                note(f"{line}\n    The workers have started anyway.")

    def _why_it_ended(self, row: Listed) -> str:
        log, path = self._log(row.id), self._log_path(row.id)
        if log is None:
            return (
                f"worker jobs are ending ({row.state}) without a log in {path.parent}. If nobody "
                "is cancelling them, the nodes cannot write to that folder. Put the store on a "
                "file system that all nodes share."
            )
        if unreachable := logs.lines_with(logs.UNREACHABLE, log):
            return f"the workers {unreachable[0]}"
        if logs.RETIRED in log:
            return (
                f"blocks take longer than the worker lifetime, {self._profile.lifetime} s. Raise "
                "walltime and lifetime in the profile, or use a new store with a smaller "
                "--block-size."
            )
        failed = "".join(f"\n    {line}" for line in logs.lines_with(logs.SETUP_FAILED, log))
        return (
            f"worker jobs are crashing or being cancelled ({row.state}). Check the profile's setup "
            f"lines and memory.{failed}\n{path} ends with:{logs.ending(log)}"
        )

    def _log_path(self, job: JobId) -> Path:
        """A job that ends before its script starts leaves its log under the name from Slurm."""
        own = self._jobs.folder.parent / f"{self._name(job)}.log"
        return own.with_name(f"worker-{job.number}.log") if logs.read_log(own) is None else own

    def _log(self, job: JobId) -> str | None:
        return logs.read_log(self._log_path(job))


def _cancel(jobs: set[JobId]) -> None:
    """scancel also complains of a job that has just ended by itself."""
    try:
        commands.scancel(jobs)
    except (NoAnswer, NoCommand):
        raise
    except SlurmError:
        pass
