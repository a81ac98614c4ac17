"""The text of job scripts. Whatever a user named is quoted, for sbatch and for the shell."""

import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from weaksde.errors import InputError
from weaksde.execution.slurm.profile import Profile
from weaksde.version import __version__

_WEAKSDE = (sys.executable, "-m", "weaksde")
_WORKER_SETTINGS = (
    "export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'",
    "export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False",
)
_HELPER_MEGABYTES = 2000  # for the driver and the reduction


def log_folder(store: Path) -> Path:
    """For logs, TLS keys and the results of a batch run."""
    return store.with_name(f"{store.name}.slurm")


@dataclass(frozen=True)
class Scripts:
    profile: Profile
    store: Path  # absolute
    name: str

    def __post_init__(self) -> None:
        # Slurm drops a backslash from a log's name, and a line break would end an #SBATCH line.
        for text in (str(self.store), self.name):
            if "\\" in text or not text.isprintable():
                raise InputError(
                    f"Slurm cannot take a backslash or control character, as in {text!r}. "
                    "Rename it."
                )

    @property
    def folder(self) -> Path:
        return log_folder(self.store)

    @property
    def key_file(self) -> Path:
        return self.folder / "tls.pem"

    def worker(self, scheduler: str, name: str) -> str:
        profile = self.profile
        # Workers that start together should not all expire together.
        stagger = min(profile.lifetime // 10, (profile.walltime - profile.lifetime) // 4)
        command = [
            *(sys.executable, "-m", "distributed.cli.dask_worker", scheduler, "--name", name),
            *("--nthreads", str(profile.cores), "--no-nanny", "--memory-limit", "0"),
            *("--lifetime", f"{profile.lifetime}s", "--lifetime-stagger", f"{stagger}s"),
            *("--death-timeout", "60", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
            *(("--interface", profile.interface) if profile.interface else ()),
            *(f"--tls-{part}={self.key_file}" for part in ("ca-file", "cert") if profile.tls),
        ]
        resources = self._resources(profile.cores, profile.megabytes, profile.walltime)
        lines = [*_WORKER_SETTINGS, f"exec {shlex.join(command)}"]
        return self._script("worker", "%j", [*resources, "--no-requeue"], lines)

    def driver(self, options: Sequence[str]) -> str:
        walltime, store = self.profile.driver_walltime, str(self.store)
        command = [*_WEAKSDE, "run", store, "--store", store, *options]
        command += ["--slurm", str(self.folder / "profile.toml"), "--requeue"]
        directives = [*self._resources(1, _HELPER_MEGABYTES, walltime), *_requeuing(walltime)]
        return self._script("driver", "%j", directives, [f"exec {shlex.join(command)}"])

    def array(self, tasks: int, samples: int) -> str:
        profile = self.profile
        command = [*_WEAKSDE, "work", str(self.store), "--parts", str(tasks), "--requeue"]
        command += ["--workers", str(profile.cores)]
        command += ["--expect-samples", str(samples), "--expect-version", __version__]
        directives = [
            *self._resources(profile.cores, profile.megabytes, profile.walltime),
            *_requeuing(profile.walltime),
            f"--array=0-{tasks - 1}%{profile.max_jobs}",
        ]
        line = f'exec {shlex.join(command)} --part "$SLURM_ARRAY_TASK_ID"'
        return self._script("array", "%A_%a", directives, [line])

    def reduction(self, samples: int) -> str:
        checks = ["--require-complete", "--expect-samples", str(samples)]
        command = shlex.join([*_WEAKSDE, "reduce", str(self.store), *checks])
        results = shlex.quote(str(self.folder / "results.json"))
        directives = self._resources(1, _HELPER_MEGABYTES, min(self.profile.walltime, 900))
        lines = [command, f"{command} --format json > {results}"]
        return self._script("reduce", "%j", directives, lines)

    @staticmethod
    def _resources(cores: int, megabytes: int, seconds: int) -> list[str]:
        return [f"--cpus-per-task={cores}", f"--mem={megabytes}M", f"--time={seconds // 60}"]

    def _script(self, role: str, pattern: str, resources: list[str], lines: list[str]) -> str:
        profile = self.profile
        named = {
            "job-name": f"weaksde-{role}-{self.name}",
            "output": f"{str(self.folder).replace('%', '%%')}/{role}-{pattern}.log",
            "partition": profile.partition,
            "account": profile.account,
            "qos": profile.qos,
        }
        directives = [
            *(f"--{key}={_quoted(value)}" for key, value in named.items() if value),
            *("--nodes=1", "--ntasks=1", *resources, *profile.sbatch_options),
        ]
        header = [f"#SBATCH {directive}" for directive in directives]
        return "\n".join(["#!/usr/bin/env bash", *header, "", *profile.setup, "set -e", *lines, ""])


def _requeuing(walltime: int) -> list[str]:
    """Slurm does not requeue a job that runs out of time, so weaksde does when it is signalled."""
    return [f"--signal=B:USR1@{min(120, walltime // 6)}", "--requeue", "--open-mode=append"]


def _quoted(value: str) -> str:
    if re.fullmatch(r"[\w%+,./:=@-]+", value):
        return value
    return '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'
