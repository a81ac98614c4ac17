"""A site profile: what to ask Slurm for."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from weaksde.errors import InputError
from weaksde.job.table import Entry, Table
from weaksde.job.text import read_toml

_KEYS = (
    *("partition", "account", "qos", "cores", "memory", "walltime", "max_jobs", "interface"),
    *("setup", "sbatch_options", "lifetime", "driver_walltime", "tls", "dashboard"),
)
_MEGABYTES = {"M": 1, "G": 1024, "T": 1024**2}
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


@dataclass(frozen=True)
class Profile:
    path: Path
    partition: str | None
    account: str | None
    qos: str | None
    cores: int
    megabytes: int
    walltime: int  # seconds, as are the next two
    lifetime: int
    driver_walltime: int
    max_jobs: int
    interface: str | None
    setup: tuple[str, ...]
    sbatch_options: tuple[str, ...]
    tls: bool
    dashboard: str | None


def load_profile(path: str | os.PathLike[str]) -> Profile:
    path = Path(path).expanduser()
    tables = read_toml(path)
    try:
        return _profile(Table(Entry("", tables), _KEYS), Path(os.path.abspath(path)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _profile(table: Table, path: Path) -> Profile:
    def optional(key: str) -> str | None:
        return (_line(table.get(key)) or None) if key in table else None

    def entries(key: str) -> list[Entry]:
        return table.get(key).items(1000) if table.get(key).value else []

    walltime = _time_limit(table.require("walltime", 'walltime = "01:00:00"'))
    lifetime = walltime - min(120, walltime // 4)
    if "lifetime" in table:
        lifetime = _seconds(table.get("lifetime"))
        if lifetime >= walltime:
            raise table.get("lifetime").error("it must be shorter than walltime. Shorten it.")
    for option in entries("sbatch_options"):
        if not _line(option).startswith("-"):
            raise option.expected('an option of sbatch, such as "--constraint=avx2"')
    cores = table.get("cores", 1).whole(1, 4096)
    return Profile(
        path=path,
        partition=optional("partition"),
        account=optional("account"),
        qos=optional("qos"),
        cores=cores,
        megabytes=_megabytes(table.get("memory", f"{1000 + 50 * cores}M")),
        walltime=walltime,
        lifetime=lifetime,
        driver_walltime=_time_limit(table.get("driver_walltime", table.get("walltime").value)),
        max_jobs=table.get("max_jobs", 1).whole(1, 100_000),
        interface=optional("interface"),
        setup=tuple(entry.text() for entry in entries("setup")),
        sbatch_options=tuple(map(_line, entries("sbatch_options"))),
        tls=table.get("tls", True).flag(),
        dashboard=optional("dashboard"),
    )


def _line(entry: Entry) -> str:
    text = str(entry.value) if type(entry.value) is int else entry.text()
    if not text.isprintable():
        raise entry.expected("one line of plain text")
    return text


def _megabytes(entry: Entry) -> int:
    found = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*([MGT])(?:I?B)?", str(entry.value).strip().upper())
    if found is None or (megabytes := round(float(found[1]) * _MEGABYTES[found[2]])) < 1:
        raise entry.expected('a size with its unit, such as "4G" or "800M"')
    return megabytes


def _seconds(entry: Entry) -> int:
    """Slurm's forms, in which a bare number is minutes, or a number with a unit."""
    text = str(entry.value).strip().lower()
    seconds = 0
    if found := re.fullmatch(r"(\d{1,6}(?:\.\d+)?)\s*(s|m|min|h|d)", text):
        seconds = round(float(found[1]) * _SECONDS[found[2][0]])
    elif found := re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,6}(?::\d\d?){0,2})", text):
        parts = [int(part) for part in found[2].split(":")]
        units = (3600, 60, 1) if found[1] or len(parts) == 3 else (60, 1)
        seconds = 86400 * int(found[1] or 0) + sum(map(int.__mul__, parts, units))
    if seconds < 1:
        raise entry.expected('a time such as "01:30:00", "2-00:00:00" or "90m"')
    return seconds


def _time_limit(entry: Entry) -> int:
    """Slurm counts whole minutes."""
    return -(-_seconds(entry) // 60) * 60
