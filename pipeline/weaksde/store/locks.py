"""Who is at work on a store.

Each process at work keeps a file in the store that names it, locks that file, and raises a counter
in it every few seconds. So another node can tell that it is alive even where locks are local or
absent, and no two clocks are compared.
"""

import contextlib
import itertools
import json
import os
import random
import re
import socket
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import BinaryIO, Literal

import psutil

from weaksde import disk
from weaksde.errors import WeakSDEError, attempts, note

Role = Literal["driver", "reducer", "task"]
# A driver may change a store's size, and a driver and a reducer both write its results.
_MUST_WAIT_FOR: dict[Role, tuple[Role, ...]] = {
    "driver": ("driver", "reducer", "task"),
    "reducer": ("driver", "reducer"),
    "task": (),
}
_FILE_NAME = re.compile(r"(driver|reducer|task)-[0-9a-f]{12}\.lock")
_BEAT_SECONDS = 3.0
_SILENCE_SECONDS = 30.0  # after which a holder on another node counts as dead
_ENDING_SECONDS = 2.0  # for a holder that is just ending


@dataclass(frozen=True)
class _Holder:
    host: str
    pid: int
    pid_space: str  # a pid means nothing after a reboot, or outside its container
    job: str
    cluster: str
    restarts: int

    @classmethod
    def this_process(cls) -> "_Holder":
        space = ""
        with contextlib.suppress(OSError):
            boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
            space = f"{boot} {os.readlink('/proc/self/ns/pid')}"
        job, cluster, restarts = (
            os.environ.get(f"SLURM_{name}", "")
            for name in ("JOB_ID", "CLUSTER_NAME", "RESTART_COUNT")
        )
        count = int(restarts) if restarts.isdecimal() else 0
        return cls(socket.gethostname(), os.getpid(), space, job, cluster, count)

    @classmethod
    def named_in(cls, content: bytes) -> "_Holder | None":
        try:
            return cls(**json.loads(content.partition(b"\n")[2]))
        except (ValueError, TypeError):  # it is still being written, or never was
            return None

    def has_surely_ended(self) -> bool:
        this = self.this_process()
        if (self.job, self.cluster) == (this.job, this.cluster) and self.restarts < this.restarts:
            return True  # this job's earlier self, whose lock can outlive a node that failed
        if (self.host, self.pid_space) != (this.host, this.pid_space):
            return False
        with contextlib.suppress(psutil.Error):
            return bool(psutil.Process(self.pid).status() == psutil.STATUS_ZOMBIE)
        return not psutil.pid_exists(self.pid)

    def __str__(self) -> str:
        job = f", in Slurm job {self.job}" if self.job else ""
        return f"process {self.pid} on {self.host}{job}"


@contextlib.contextmanager
def locked(folder: Path, role: Role) -> Iterator[None]:
    """Work on a store, unless a live process is at work that this role must wait for."""
    while True:
        known = _conflicting_files(folder, role)
        _outlast(known)
        with _announced(folder, role) as own:
            # Of two that start together, at least one sees the other here, and steps back.
            if _conflicting_files(folder, role) <= known | {own}:
                yield
                return
        time.sleep(random.random())


def is_lock_file(name: str) -> bool:
    return bool(_FILE_NAME.fullmatch(name))


def _conflicting_files(folder: Path, role: Role) -> set[Path]:
    names = filter(is_lock_file, disk.names_in(folder))
    return {folder / name for name in names if name.startswith(_MUST_WAIT_FOR[role])}


def _outlast(files: set[Path]) -> None:
    """Remove the files of dead holders, or raise the error that names a live one."""
    unsettled, first_seen = set(files), dict[Path, bytes]()
    start, has_told = time.monotonic(), False
    for _ in attempts(_SILENCE_SECONDS, longest_pause=0.5):
        waited = time.monotonic() - start
        for path in sorted(unsettled):
            content, is_held = _look_at(path)
            holder = _Holder.named_in(content or b"")
            if content is None or (holder and holder.has_surely_ended()):
                unsettled.remove(path)
                continue
            is_alive = is_held or first_seen.setdefault(path, content) != content
            if is_alive and waited > _ENDING_SECONDS:
                raise WeakSDEError(
                    f"another weaksde is running on {path.parent} ({holder or 'just starting'}). "
                    "Wait for that process or stop it. You can still use `weaksde status` and "
                    f"`weaksde reduce`. If its machine has crashed, delete {path.name} in that "
                    "folder."
                )
            if waited > 2 * _BEAT_SECONDS and not has_told:
                has_told = True
                note(
                    f"{holder or 'a process'} was using this store. If it shows no activity for "
                    f"{_SILENCE_SECONDS:.0f} s, weaksde will assume that it has ended"
                )
        if not unsettled:
            break
    for path in files:
        _if_possible(path.unlink)


def _look_at(path: Path) -> tuple[bytes | None, bool]:
    """A file's content, or None if it is gone, and whether it is locked."""

    def look() -> tuple[bytes, bool]:
        with path.open("rb") as file:  # NFS promises fresh content only to a new opening
            return file.read(), not _try_lock(file, shared=True)

    try:
        return disk.retried(look)
    except FileNotFoundError:
        return (b"" if path.name in disk.names_in(path.parent) else None), False
    except OSError:
        return b"", False


def _try_lock(file: BinaryIO, shared: bool) -> bool:
    """False only if another process is known to hold the lock."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True


@contextlib.contextmanager
def _announced(folder: Path, role: Role) -> Iterator[Path]:
    path = folder / f"{role}-{uuid.uuid4().hex[:12]}.lock"
    name, counter = json.dumps(asdict(_Holder.this_process())), itertools.count()
    ended, opened = threading.Event(), contextlib.ExitStack()
    file: BinaryIO | None = None

    def beat() -> None:
        nonlocal file
        try:
            if file is None or not path.exists():  # another process took this one for dead
                _if_possible(opened.close)
                file = opened.enter_context(path.open("wb", buffering=0))
                _try_lock(file, shared=False)
            file.seek(0)
            file.write(f"{next(counter):012d}\n{name}\n".encode())
            os.fsync(file.fileno())
        except OSError:
            file = None
            raise

    def keep_beating() -> None:
        while not ended.wait(_BEAT_SECONDS):
            with contextlib.suppress(OSError):
                beat()

    heart = threading.Thread(target=keep_beating, daemon=True)
    try:
        # A store that cannot be written needs no lock: any real write to it will say why it fails.
        _if_possible(beat)
        heart.start()
        yield path
    finally:
        ended.set()
        if heart.is_alive():
            heart.join()
        _if_possible(opened.close)
        _if_possible(path.unlink)


def _if_possible(operation: Callable[[], None]) -> None:
    with contextlib.suppress(OSError):
        disk.retried(operation)
