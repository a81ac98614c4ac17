"""Whether a job fits the memory and the time that a profile asks Slurm for."""

import math
import re

from weaksde.display.numbers import byte_label, duration, rough_duration
from weaksde.errors import InputError, note
from weaksde.execution.memory import SMALLER_JOB, Footprint
from weaksde.execution.pilot import seconds_per_block
from weaksde.execution.slurm.profile import MEGABYTES, Profile
from weaksde.program.partition import Blocks
from weaksde.program.program import Program


def check_memory(profile: Profile, program: Program, blocks: int) -> None:
    """Refuse a system that would not fit a worker or an array task that has so many blocks."""
    if not program.has_sites or not (requested := _requested_bytes(profile)):
        return
    footprint, threads = Footprint.of(program), min(profile.cores, blocks)
    if (most := footprint.threads_within(requested)) < threads:
        other = f"set cores = {most}" if most else f"use {SMALLER_JOB}"
        raise InputError(
            f"{profile.path}: {footprint.spelled(threads)}, but each Slurm job asks for "
            f"{byte_label(requested)}. Set memory = "
            f'"{math.ceil(footprint.total(threads) / 2**30)}G" in the profile, or {other}.'
        )


def note_short_life(program: Program, blocks: Blocks, seconds: int, key: str) -> None:
    """Warn if a block may outlast the job that computes it. Its time is too rough to refuse by."""
    if (block := seconds_per_block(program, blocks)) > seconds / 2:
        note(
            f"one block takes roughly {rough_duration(block)}, and the profile's {key} is "
            f"{duration(seconds)}. A block that is not finished by then is lost, so a longer "
            "walltime may be needed."
        )


def _requested_bytes(profile: Profile) -> float | None:
    """Return the memory of a worker job. It is None or 0 where the cluster decides it."""
    lines = [line for entry in profile.setup for line in entry.split("\n")]
    options = " ".join([*profile.sbatch_options, *(x for x in lines if x.startswith("#SBATCH"))])
    given = re.findall(r"""--mem(-per-[cg]pu)?[= ]\s*["']?(\d+)([KMGT]?)""", options, re.IGNORECASE)
    if not given:
        return profile.megabytes and profile.megabytes * 2**20
    per, number, unit = given[-1]
    count = {"": 1, "-per-cpu": profile.cores}.get(per, 0)
    return count * int(number) * (MEGABYTES | {"": 1, "K": 1 / 1024})[unit.upper()] * 2.0**20
