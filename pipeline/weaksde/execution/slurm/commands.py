"""The one place that runs Slurm's commands and reads their answers.

Sites wrap these commands and add lines to their output, so only lines of the exact form count.
"""

import contextlib
import os
import re
import shlex
import signal
import subprocess
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, TypeVar

from weaksde.errors import WeakSDEError, attempts, note

PATIENCE = 60.0  # seconds of trying again while the controller does not answer
_TIMEOUT = 120  # seconds, for one command
_IDS_IN_ONE_COMMAND = 500
FIRST_FEDERATED_ID = 2**26  # the bits from here on hold the cluster of origin
_ENDED = (
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY"),
    *("PREEMPTED", "TIMEOUT"),
)
T = TypeVar("T")

# Job scripts set these environment variables.
TIME_IS_UP = "WEAKSDE_TIME_IS_UP"  # a file that the script makes if it gets the signal itself
SCRIPT = "WEAKSDE_JOB_SCRIPT"  # where the script can be read, to be submitted again
PYTHON = "WEAKSDE_SUBMITTING_PYTHON"  # for a driver that runs under another

# Sites tell their users to export these. Each is taken as an option, unless the profile gives it.
SITE_DEFAULTS = {
    "SBATCH_ACCOUNT": "account",
    "SBATCH_CLUSTERS": "clusters",
    "SLURM_CLUSTERS": "clusters",
    "SBATCH_CONSTRAINT": "constraint",
    "SBATCH_EXPORT": "export",
    "SBATCH_GRES": "gres",
    "SBATCH_PARTITION": "partition",
    "SBATCH_QOS": "qos",
    "SBATCH_RESERVATION": "reservation",
    "SBATCH_WCKEY": "wckey",
}
# Slurm's commands would obey these variables, or hand them on to a new job.
_OPTIONS = r"S(BATCH|QUEUE|CANCEL|CONTROL|INFO)_|SLURM_(CLUSTERS|EXIT_ERROR|HINT|HOSTFILE)$"
_OF_THIS_JOB = (
    r"SLURM_(ARRAY|CPU|DIST|EXPORT_ENV|GPU|GTIDS|JOB|LOCALID|MEM_|NNODES|NODE|NPROCS|NTASKS"
    r"|OPEN_MODE|PROCID|RESTART_COUNT|STEP|TASK|THREADS|TRES)"
)
_LEFT_OUT = re.compile(f"{_OPTIONS}|{_OF_THIS_JOB}|{TIME_IS_UP}|{SCRIPT}|{PYTHON}")


class SlurmError(WeakSDEError):
    """A command was refused. `reason` is one line, and the message adds the fix."""

    def __init__(self, reason: str, fix: str) -> None:
        super().__init__(f"{reason}\n{fix}")
        self.reason = reason

    def __reduce__(self) -> tuple[type[WeakSDEError], tuple[str]]:
        return WeakSDEError, (str(self),)


class NoAnswer(SlurmError):
    """The controller is busy or away. It may have done what it was asked."""


class SubmitLimit(SlurmError):
    """The user has as many jobs in the queue as the site allows."""


class NoNodes(SlurmError):
    """No node could run the job now."""


class NoCommand(SlurmError):
    """This host has no Slurm."""


_KINDS: tuple[tuple[type[SlurmError], str, str], ...] = (
    (
        NoAnswer,
        "timed out|unable to contact|zero bytes|standby mode|temporarily una|record, try again"
        "|communication .*failure|connection (refused|reset)",
        "Slurm's controller does not answer. Try again when `sinfo` works.",
    ),
    (
        SubmitLimit,
        # Older versions of Slurm do not say which of a QOS's limits is meant.
        r"(Max|Grp)SubmitJob|^(?!.*(QOS|Assoc)(Max|Min|Grp)).*job submit limit",
        "Wait for some of your jobs to end, or give a smaller --array. If you have no jobs, check "
        "the profile's cores, memory and walltime against the limits of its qos.",
    ),
    (
        NoNodes,
        "node configuration is not available|required (node|partition) not available"
        "|nodes are busy|not available now",
        "Check the profile's partition, cores, memory and sbatch_options against `sinfo -Nl`.",
    ),
    (SlurmError, "invalid partition|no partition", "Set `partition` in the profile."),
    (SlurmError, "invalid account", "Set `account` in the profile."),
    (SlurmError, "invalid qos", "Set `qos` in the profile."),
    (SlurmError, "time limit is invalid|MaxWall", "Shorten `walltime` in the profile."),
    (
        SlurmError,
        r"\bmem(ory)?\b",
        "Change `memory` in the profile. To submit without --mem, set `memory = false`, or put "
        "--mem-per-cpu in sbatch_options.",
    ),
    (
        SlurmError,
        "",
        "Check the profile's partition, account, qos, cores, memory, walltime and sbatch_options.",
    ),
)


class JobId(NamedTuple):
    number: str
    cluster: str = ""  # empty on the cluster that the commands reach by default

    @property
    def is_federated(self) -> bool:
        """Such a number means the same job on every cluster of its federation."""
        return int(self.number) >= FIRST_FEDERATED_ID


class Listed(NamedTuple):
    """A line of the queue. The tasks of an array share one id."""

    id: JobId
    state: str
    reason: str
    script: str  # the path that sbatch was given
    partitions: str = ""  # separated by commas

    @property
    def is_waiting(self) -> bool:
        return self.state in ("PENDING", "REQUEUE_HOLD", "RESV_DEL_HOLD")

    @property
    def has_ended(self) -> bool:
        return self.state in _ENDED

    @property
    def is_ending(self) -> bool:
        """A job on a node that is cut off stays COMPLETING for minutes."""
        return self.has_ended or self.state == "COMPLETING"


def patiently(ask: Callable[[], T]) -> T:
    """Ask again, with pauses that grow, while the controller does not answer."""
    for number, _ in enumerate(attempts(PATIENCE, first_pause=2, longest_pause=30)):
        try:
            return ask()
        except NoAnswer as error:
            failure = error
            if number == 0:
                note(f"{error.reason}; trying again")
    raise failure


def check_script(script: str) -> str | None:
    """Raise what sbatch would refuse for good. Return what is in the job's way only for now."""
    try:
        patiently(lambda: _run("sbatch", ["--test-only"], script))
    except (NoNodes, SubmitLimit) as error:
        return f"Slurm could not start a job now, so jobs may have to wait ({error.reason})"
    return None


def sbatch(script: str, options: Sequence[str], clusters: Collection[str], witness: int) -> JobId:
    """Submit a file to one of `clusters`. The descriptor `witness` stays open while sbatch runs."""
    answer = _run("sbatch", ["--parsable", *options, script], inherited=[witness])
    form = r"(?m)^\s*(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )([\w.-]+))?\s*$"
    if len(found := set(re.findall(form, answer))) == 1:
        number, cluster = found.pop()
        if (cluster := cluster or _only(clusters)) is not None:
            return JobId(number, cluster)
    raise NoAnswer(
        f"sbatch did not say which job it made. It printed {answer.strip()[-200:]!r}",
        "Check that `sbatch --parsable` prints an id on a line of its own.",
    )


def squeue(clusters: Collection[str]) -> list[Listed]:
    """This user's jobs, with those that ended in the last few minutes."""
    named = ["all"] if "all" in clusters else sorted(filter(None, clusters))
    if named and "" in clusters:
        return squeue([]) + squeue(named)
    # --noheader would also drop the lines that name the clusters. In a federation, a job's other
    # copies are revoked when it starts, and without --sibling one of those may hide it.
    options = ["--me", "--all", "--sibling", "--states=all", "--format=%F|%T|%P|%r|%o"]
    cluster, rows = _only(named), []
    for line in _run("squeue", options + on(",".join(named))).splitlines():
        row = re.fullmatch(r"\s*(\d+)\|([A-Z_]+)\|([^|]*)\|([^|]*)\|(.*?)\s*", line)
        if named and (heading := re.fullmatch(r"CLUSTER: ([\w.-]+)\s*", line)):
            cluster = heading[1]
        elif row and row[2] != "REVOKED":
            if cluster is None:
                raise SlurmError(
                    "squeue does not say which cluster each job is on",
                    "Name only one cluster in --clusters.",
                )
            rows.append(Listed(JobId(row[1], cluster), row[2], row[4], row[5], row[3]))
    return rows


def scancel(jobs: Collection[JobId]) -> None:
    for cluster in {job.cluster for job in jobs}:
        numbers = sorted(job.number for job in jobs if job.cluster == cluster)
        for first in range(0, len(numbers), _IDS_IN_ONE_COMMAND):
            _run("scancel", on(cluster) + numbers[first : first + _IDS_IN_ONE_COMMAND])


def requeue(job: str) -> None:
    """Slurm then signals the job's processes, so scontrol may be killed after it has succeeded."""
    try:
        patiently(lambda: _run("scontrol", ["requeue", job]))
    except SlurmError as error:
        if "pending execution" not in error.reason:
            raise


def node_names() -> set[str]:
    answer = patiently(lambda: _run("sinfo", ["--noheader", "--all", "--Node", "--format=node|%n"]))
    return set(re.findall(r"(?m)^node\|(\S+)", answer))


def after(jobs: Collection[JobId]) -> list[str]:
    """The options of a job that is to start once these, all of one cluster, have ended."""
    numbers = ":".join(sorted(job.number for job in jobs))
    return [f"--dependency=afterany:{numbers}", *on(next(iter(jobs)).cluster)]


def on(clusters: str) -> list[str]:
    """The options that send a command to these clusters."""
    return [f"--clusters={clusters}"] if clusters else []


def clusters_in(script: str, options: Sequence[str] = ()) -> set[str]:
    """The clusters to which a script is sent, by its own options or by those of sbatch."""
    words = []
    for line in re.findall(r"(?m)^#SBATCH (.*)", script):
        with contextlib.suppress(ValueError):  # sbatch will refuse an open quote
            words += shlex.split(line, comments=True)
    text = "\n".join([*words, *options])
    named = re.findall(r"(?m)^(?:--clusters?[=\n]|-M\n?)([\w.,-]+)$", text)
    return set(filter(None, named[-1].lower().split(","))) if named else set()


def are_several(clusters: Collection[str]) -> bool:
    return len(clusters) > 1 or "all" in clusters


def _only(clusters: Collection[str]) -> str | None:
    """The cluster that an answer is from if it names none, or None if that cannot be told."""
    return None if are_several(clusters) else next(iter(clusters), "")


def _run(command: str, arguments: list[str], text: str = "", inherited: Sequence[int] = ()) -> str:
    try:
        # In a session of its own, so that Ctrl-C cannot stop it half way through a submission.
        process = subprocess.Popen(
            [command, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="surrogateescape",
            env=_clean_environment(),
            pass_fds=inherited,
            start_new_session=True,
        )
    except (FileNotFoundError, PermissionError):
        raise NoCommand(
            f"{command} is not on the PATH.",
            "Run this where Slurm's commands work, such as on a login node of the cluster.",
        ) from None
    except OSError as error:
        raise NoAnswer(
            f"{command} could not be started: {error.strerror}", "Try again later."
        ) from None
    try:
        output, complaint = process.communicate(text, _TIMEOUT)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        output, complaint = "", f"timed out after {_TIMEOUT} s"
    if process.returncode == 0:
        return output
    # A site's own checks may complain on standard output.
    said = " ".join((complaint.strip() or output).split())[-600:] or f"status {process.returncode}"
    kind, fix = next((kind, fix) for kind, words, fix in _KINDS if re.search(words, said, re.I))
    raise (NoAnswer if process.returncode < 0 else kind)(f"{command} failed: {said}", fix)


def _clean_environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not _LEFT_OUT.match(name)}


def sbatch_variables() -> dict[str, str]:
    """Return the environment variables with which the user means to give sbatch an option."""
    return {
        name: value
        for name, value in sorted(os.environ.items())
        if value and (name.startswith("SBATCH_") or name in SITE_DEFAULTS)
    }
