"""Reading and writing on a file system that other nodes share, such as NFS or Lustre.

There an operation can fail once and then succeed, a node can remember that a file is missing after
another node has made it, and the file server has a clock of its own.
"""

import contextlib
import errno
import os
import tempfile
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from weaksde.errors import WeakSDEError, attempts

LOOKUP_SECONDS = 70.0  # NFS trusts what it knows of a folder for up to 60 s, by default
RETRY_SECONDS = 30.0
ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FORBIDDEN = (errno.EACCES, errno.EPERM, errno.EROFS)
_BAD_PATH = (
    *(errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EEXIST),
    *(errno.ENAMETOOLONG, errno.ELOOP, errno.EINVAL, errno.ENXIO),
)
T = TypeVar("T")


def retried(operation: Callable[[], T]) -> T:
    """Repeat an operation while it fails in a way that can pass."""
    for _ in attempts(RETRY_SECONDS):
        try:
            return operation()
        except OSError as error:
            if error.errno in (*_NO_SPACE, *_FORBIDDEN, *_BAD_PATH):
                raise
            failure = error
    raise failure


def writing(path: Path, operation: Callable[[], T]) -> T:
    """Carry out a write in `path` that is safe to repeat, or say what to do about it."""
    try:
        return retried(operation)
    except OSError as error:
        raise explained(f"cannot write to the store {path}", error) from None


def explained(what: str, error: OSError) -> WeakSDEError:
    if error.errno in _NO_SPACE:
        fix = "Free some space"
    elif error.errno in _FORBIDDEN:
        fix = "Check the permissions"
    elif error.errno in _BAD_PATH:
        fix = "Check the path"
    else:
        fix = f"The file system has failed for {RETRY_SECONDS:.0f} s. Wait until it works again"
    return WeakSDEError(
        f"{what}: {error.strerror or error}. {fix}, then run the same command again. "
        "Finished blocks are kept."
    )


def make_folder(path: Path) -> None:
    writing(path, lambda: path.mkdir(parents=True, exist_ok=True))


def remove(path: Path) -> None:
    writing(path.parent, lambda: path.unlink(missing_ok=True))


def replace_file(path: Path, content: bytes, mode: int = 0o666) -> None:
    """Readers see the old file or the new one, and never a part."""
    part = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with open(part, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
        os.replace(part, path)
    except BaseException:
        with contextlib.suppress(OSError):
            part.unlink()
        raise


def exists(path: str | Path) -> bool:
    try:
        retried(lambda: os.stat(path))
    except (OSError, ValueError):
        return False
    return True


def names_in(folder: Path) -> set[str]:
    """Listing a folder also makes NFS check what it remembers of it."""
    try:
        return set(retried(lambda: os.listdir(folder)))
    except OSError as error:
        raise explained(f"cannot read {folder}", error) from None


def read_file(path: Path) -> bytes:
    """Waits for a file that its folder lists, but that this node still takes for missing."""
    for _ in attempts(LOOKUP_SECONDS):
        try:
            return retried(path.read_bytes)
        except FileNotFoundError as error:
            if not _is_listed(path):
                raise
            failure = error
    raise failure


def server_time(folder: Path) -> float:
    """The time by the clock that dates the folder's files; this node's if it is read-only."""
    with contextlib.suppress(OSError), tempfile.TemporaryFile(dir=folder) as file:
        return os.fstat(file.fileno()).st_mtime
    return time.time()


def _is_listed(path: Path) -> bool:
    try:
        return path.name in os.listdir(path.parent) and not path.is_symlink()
    except FileNotFoundError:
        return path.parent != path and _is_listed(path.parent)
    except OSError:
        return False
