"""The text of job scripts. Whatever a user named is quoted, for sbatch and for the shell."""

import os
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from pathlib import Path

from weaksde.errors import InputError
from weaksde.execution.slurm.commands import (
    FIRST_FEDERATED_ID,
    PYTHON,
    SCRIPT,
    SITE_DEFAULTS,
    TIME_IS_UP,
    JobId,
    are_several,
    clusters_in,
    sbatch_variables,
)
from weaksde.execution.slurm.logs import SETUP_FAILED
from weaksde.execution.slurm.profile import Profile, Request
from weaksde.execution.slurm.sweeper import KEY_FILE
from weaksde.version import __version__

PROFILE_FILE = "profile.toml"
_SHORT_OPTIONS = {"account": "A", "clusters": "M", "constraint": "C", "partition": "p", "qos": "q"}
# A failed line is reported and the job goes on, since many a harmless line ends with a status.
_REPORT_FAILED_LINES = (
    """trap '[[ $BASH_SOURCE != "$0" ]] || """
    f"""echo "weaksde: {SETUP_FAILED}: $(sed -n "${{LINENO}}p" "$0")"' ERR"""
)
_WAIT_THROUGH_SIGNALS = "until wait $!; do status=$?; kill -0 $! 2>/dev/null || exit $status; done"


@dataclass(frozen=True)
class Scripts:
    profile: Profile
    store: Path  # absolute
    name: str
    folder: Path  # of this command's scripts and key. Logs go to the folder above

    def __post_init__(self) -> None:
        # Slurm drops a backslash from a log's name, and a line break would end an #SBATCH line.
        for text in (str(self.store), self.name, *_site_defaults().values()):
            if "\\" in text or not text.isprintable():
                raise InputError(
                    f"Slurm does not accept a backslash or control character, as in {text!r}. "
                    "Rename it."
                )

    def worker(self, scheduler: str) -> str:
        profile = self.profile
        # Workers that start together should not all expire together.
        stagger = min(profile.lifetime // 10, (profile.walltime - profile.lifetime) // 4)
        words = ["dask-worker", scheduler, "--threads", str(profile.cores), *self._network()]
        words += ["--lifetime", str(profile.lifetime), "--lifetime-stagger", str(stagger)]
        name, first = "worker-$SLURM_JOB_ID", []
        if self._workers_may_share_ids:
            # --output has no pattern for the cluster. A log that is renamed stays open, so it
            # still gets Slurm's own messages, such as that the job ran out of memory.
            logs = shlex.quote(str(self.folder.parent))
            first = [
                f"weaksde_name={name}",
                f"if ((SLURM_JOB_ID < {FIRST_FEDERATED_ID})); then",
                "    weaksde_name+=-${SLURM_CLUSTER_NAME,,}",
                f'    mv {logs}/"{name}.log" {logs}/"$weaksde_name.log" 2>/dev/null',
                "fi",
            ]
            name = "$weaksde_name"
        line = f'exec {_weaksde(profile, words)} --name "{name}"'
        return self._script("worker", profile, ["--no-requeue"], [line], first)

    def worker_name(self, job: JobId) -> str:
        """The name that the script of this job gives to its Dask worker and to its log."""
        if self._workers_may_share_ids and not job.is_federated:
            return f"worker-{job.number}-{job.cluster.lower()}"
        return f"worker-{job.number}"

    def driver(self, options: Sequence[str]) -> str:
        request, store = self.profile.driver, str(self.store)
        words = ["run", store, "--store", store, *options]
        words += ["--slurm", str(self.folder / PROFILE_FILE), "--requeue"]
        # The driver's own submissions are to have the defaults that this one has.
        defaults = _site_defaults() | ({PYTHON: sys.executable} if request.python else {})
        exports = [f"export {name}={shlex.quote(value)}" for name, value in defaults.items()]
        return self._requeuing("driver", request, [], exports, _weaksde(request, words))

    def array(self, tasks: int, samples: int) -> str:
        profile = self.profile
        words = ["work", str(self.store), "--parts", str(tasks), "--requeue"]
        words += ["--workers", str(profile.cores)]
        words += ["--expect-samples", str(samples), "--expect-version", __version__]
        command = f'{_weaksde(profile, words)} --part "$SLURM_ARRAY_TASK_ID"'
        options = [f"--array=0-{tasks - 1}%{profile.max_jobs}"]
        return self._requeuing("array", profile, options, [], command)

    def reduction(self, samples: int) -> str:
        request = self.profile.reducer
        words = [
            "finish-array",
            str(self.store),
            str(self.folder),
            "--expect-samples",
            str(samples),
        ]
        return self._script("reduce", request, [], [f"exec {_weaksde(request, words)}"])

    def probe(self, request: Request, scheduler: str | None) -> str:
        words = ["probe", str(self.store), str(self.folder), *self._network()]
        words += ["--scheduler", scheduler] if scheduler else []
        lines = [_weaksde(request, ["--version"]), f"exec {_weaksde(request, words)}"]
        return self._script("doctor", request, ["--no-requeue"], lines)

    def about_environment(self) -> list[str]:
        """What becomes of each option that the user's environment holds for sbatch."""
        requests = self.profile, self.profile.driver, self.profile.reducer
        return [
            f"{name}={value} is used where the profile gives no {SITE_DEFAULTS[name]}"
            if name in SITE_DEFAULTS and not all(_gives(r, SITE_DEFAULTS[name]) for r in requests)
            else f"{name}={value} is ignored, because the job's options come from the profile"
            for name, value in sbatch_variables().items()
        ]

    @cached_property
    def _workers_may_share_ids(self) -> bool:
        return are_several(clusters_in(self._script("worker", self.profile, [], [])))

    def _network(self) -> list[str]:
        return [
            *(("--interface", self.profile.interface) if self.profile.interface else ()),
            *(("--tls-cert", str(self.folder / KEY_FILE)) if self.profile.tls else ()),
        ]

    def _requeuing(
        self, role: str, request: Request, options: list[str], exports: list[str], command: str
    ) -> str:
        """Slurm does not requeue a job that runs out of time, so weaksde does when it is signalled.

        While the shell runs it takes the signal, and makes a file that weaksde looks for. It stays
        for as long as a launcher does, since that might not pass the signal on.
        """
        warning = f"--signal=B:USR1@{min(120, request.walltime // 6)}"
        marker = f'{shlex.quote(str(self.folder))}/time-is-up-"$SLURM_JOB_ID"'
        first = [f"export {TIME_IS_UP}={marker}", f"""trap ': >"${TIME_IS_UP}"' USR1"""]
        exports = [f"export {SCRIPT}={shlex.quote(str(self.folder / f'{role}.sh'))}", *exports]
        start = ["trap '' USR1", f"exec {command}"]
        if request.launcher:
            start = ["trap : TERM", f"{command} &", _WAIT_THROUGH_SIGNALS]
        options = [warning, "--requeue", "--open-mode=append", *options]
        return self._script(role, request, options, [*exports, *start], first)

    def _script(
        self,
        role: str,
        request: Request,
        options: list[str],
        lines: list[str],
        first: Sequence[str] = (),
    ) -> str:
        logs = str(self.folder.parent).replace("%", "%%")
        named = {
            "job-name": f"weaksde-{role}-{self.name}",
            "output": f"{logs}/{role}-{'%A_%a' if role == 'array' else '%j'}.log",
            "partition": request.partition,
            "account": request.account,
            "qos": request.qos,
            "nodes": "1",
            "ntasks": "1",
            "cpus-per-task": str(request.cores),
            "time": str(request.walltime // 60),
        }
        if request.megabytes and not _gives(request, "mem(-per-[cg]pu)?"):
            named["mem"] = f"{request.megabytes}M"
        for name, value in _site_defaults().items():
            if not _gives(request, SITE_DEFAULTS[name]):
                named[SITE_DEFAULTS[name]] = value
        directives = [f"--{key}={_quoted(value)}" for key, value in named.items() if value]
        header = [f"#SBATCH {d}" for d in (*directives, *options, *request.sbatch_options)]
        # sbatch reads #SBATCH lines up to the first command, so those that begin `setup` count.
        setup = [line for entry in request.setup for line in entry.split("\n")]
        comments = list(takewhile(lambda line: line.strip()[:1] in ("", "#"), setup))
        header += comments
        if setup := setup[len(comments) :]:
            setup = [_REPORT_FAILED_LINES, *setup, "trap - ERR"]
        return "\n".join(["#!/usr/bin/env bash", *header, "", *first, *setup, "set -e", *lines, ""])


def _weaksde(request: Request, words: list[str]) -> str:
    """With -P, a file such as random.py in the job's folder cannot stand in for a module."""
    python = request.python or os.environ.get(PYTHON) or sys.executable
    command = shlex.join([python, "-P", "-m", "weaksde", *words])
    return f"{request.launcher} {command}" if request.launcher else command


def _site_defaults() -> dict[str, str]:
    return {name: value for name, value in sbatch_variables().items() if name in SITE_DEFAULTS}


def _gives(request: Request, option: str) -> bool:
    short = f"|-{_SHORT_OPTIONS[option]}" if option in _SHORT_OPTIONS else ""
    form = rf"(^|\s)(--{option}(?![\w-]){short})"
    return bool(vars(request).get(option) or re.search(form, " ".join(request.sbatch_options)))


def _quoted(value: str) -> str:
    if re.fullmatch(r"[\w%+,./:=@-]+", value):
        return value
    return '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'
