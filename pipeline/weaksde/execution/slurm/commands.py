"""Slurm's own commands."""

import os
import subprocess

from weaksde.errors import WeakSDEError

_TIMEOUT = 120  # seconds


def slurm(command: str, *arguments: str, script: str | None = None) -> str:
    # A driver job's memory request would clash with that of the jobs it submits.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SLURM_MEM_PER_")}
    try:
        result = subprocess.run(
            [command, *arguments],
            input=script,
            capture_output=True,
            encoding="utf-8",
            errors="surrogateescape",
            env=environment,
            timeout=_TIMEOUT,
        )
    except FileNotFoundError:
        raise WeakSDEError(
            f"{command} is not on the PATH. Run this on a login node of the Slurm cluster."
        ) from None
    except subprocess.TimeoutExpired:
        raise WeakSDEError(f"{command} gave no answer. Check that Slurm is up.") from None
    if result.returncode:
        raise WeakSDEError(
            f"{command} failed: {result.stderr.strip()}\n"
            "Check the profile's partition, account, QoS, cores, memory and walltime."
        )
    return result.stdout


def sbatch(script: str, *options: str) -> str:
    """Submit a script, and return its job id."""
    return slurm("sbatch", "--parsable", *options, script=script).strip().split(";")[0]


def own_jobs() -> dict[str, tuple[str, str]]:
    """The state, and the reason for it, of each of this user's unfinished jobs."""
    listing = slurm("squeue", "--noheader", "--me", "--format=%i|%T|%r")
    rows = (line.split("|", 2) for line in listing.splitlines())
    return {job: (state, reason) for job, state, reason in rows}
