"""Slurm accepts some jobs that it will never start, and says so only in the queue."""

import os
import re
import time
from pathlib import Path
from typing import NamedTuple

from weaksde.errors import WeakSDEError
from weaksde.execution.slurm.commands import Listed

_LONGEST_DOUBT = 1800.0  # seconds
_LIMITS = "`scontrol show partition` and `sacctmgr show qos` give the limits."


class _Kind(NamedTuple):
    reasons: str  # a pattern. For some, squeue prints a sentence in place of the documented name
    fix: str
    may_pass: bool = False  # when nodes return, the site's database catches up, or it is released
    depends_on_partition: bool = True


_PER_USER = _Kind(
    r"QOSMax\w+PerUser\w*",
    "No job of yours is running that would make room for it under the limit for a user. Lower the "
    "profile's cores or memory, or change its qos. A driver job counts too, and `submit --array` "
    f"needs none. {_LIMITS}",
    may_pass=True,
)
_KINDS = (
    _Kind(
        r"PartitionTimeLimit|(QOS|Assoc)Max\w+Per(Job|Node)\w*|MaxMemPerLimit",
        "Its walltime, cores or memory are over a limit of the partition, qos or account. Lower "
        f"them in the profile. {_LIMITS}",
    ),
    _Kind(
        r"QOSMin\w+",
        "It asks for less than the qos requires. Change `qos` or `partition` in the profile, or "
        f"ask for more. The driver and the reducer have one core each. {_LIMITS}",
    ),
    _Kind(
        r"(QOS|Account)NotAllowed|Job's (QOS|account) not (permitted|known)\b.*",
        "Change `partition`, `qos` or `account` in the profile.",
    ),
    _Kind(
        r"DependencyNeverSatisfied|ReservationDeleted|Reservation \S+ was deleted",
        "Change the --dependency or --reservation that it was given.",
        depends_on_partition=False,
    ),
    _Kind(
        r"PartitionNodeLimit|PartitionConfig|BadConstraints",
        "No node of the partition fits it now. Check the profile's partition, cores, memory and "
        "sbatch_options against `sinfo -Nl` and `scontrol show partition`.",
        may_pass=True,
    ),
    _Kind(
        r"Invalid(Account|QOS)",
        "Check `account` and `qos` in the profile against `sacctmgr show associations`.",
        may_pass=True,
        depends_on_partition=False,
    ),
    _Kind(
        r"JobHoldMaxRequeue|launch failed requeued held",
        "Slurm holds it because it failed to start on a node. Ask the cluster's administrators.",
        may_pass=True,
        depends_on_partition=False,
    ),
    _PER_USER,
)


class Obstacles:
    """Watches the reasons of queued jobs. Any reason that is not in `_KINDS` is waited out."""

    def __init__(self) -> None:
        self._blocked: list[tuple[Listed, _Kind]] = []
        self._since: float | None = None  # since when every job has been blocked

    def observe(self, ours: list[Listed], queue: list[Listed]) -> None:
        """`queue` has all of the user's jobs."""
        # The job in which this process runs will not end to make room.
        others = [row for row in queue if row.id.number != os.environ.get("SLURM_JOB_ID")]
        busy = {row.id.cluster for row in others if not (row.is_waiting or row.has_ended)}
        # An array, or a job with copies in a federation, has several lines. Any may get through.
        kinds = [(row, _kind_of(row, busy)) for row in ours if not row.has_ended]
        free = {row.id for row, kind in kinds if kind is None}
        self._blocked = [(row, kind) for row, kind in kinds if kind and row.id not in free]
        if free or not self._blocked:
            self._since = None
        elif self._since is None:
            self._since = time.monotonic()

    def check(self) -> None:
        """Raise if a job can never start, or if all have been in doubt for too long."""
        for row, kind in self._blocked:
            if not kind.may_pass:
                raise WeakSDEError(f"Slurm would never start {_about(row, kind)}")
            if self._since is not None and time.monotonic() - self._since >= _LONGEST_DOUBT:
                raise WeakSDEError(
                    f"for {_LONGEST_DOUBT / 60:g} minutes, Slurm has not been able to start "
                    f"{_about(row, kind)}"
                )

    def doubts(self) -> list[str]:
        return sorted({f"Slurm may never start {_about(*blocked)}" for blocked in self._blocked})


def _kind_of(row: Listed, busy_clusters: set[str]) -> _Kind | None:
    kind = next((kind for kind in _KINDS if re.fullmatch(kind.reasons, row.reason)), None)
    if kind is None or not row.is_waiting:
        return None
    # The reason is that of only one of the job's partitions, and another may still take the job.
    if kind.depends_on_partition and "," in row.partitions:
        return None
    return None if kind is _PER_USER and row.id.cluster in busy_clusters else kind


def _about(row: Listed, kind: _Kind) -> str:
    return f"the {Path(row.script).stem} job ({row.reason}). {kind.fix}"
