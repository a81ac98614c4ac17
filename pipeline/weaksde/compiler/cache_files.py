"""The cache's files: how they are written, recognised and pruned.

Every write is a rename, and a file is read whole and checked. So any process may delete any file at
any time, and the worst that follows is another compilation. The cache may be in a folder with other
files, so one is deleted only if its place, name and content all show that weaksde wrote it.
"""

import contextlib
import hashlib
import os
import re
import stat
from collections.abc import Iterator
from pathlib import Path

from weaksde.disk import replace_file

MOST_BYTES, MOST_FILES = 200_000_000, 5_000
_PRUNING_SECONDS = 3600  # so that a cluster's workers do not all go through the files
_STAMP = ".pruned"
_NAMES = re.compile(r"\w+\.code|\w*_[0-9a-f]{20}\.py|\.[0-9a-f]{32}\.partial|\.pruned")
_CHECKSUM_BYTES = 32  # LLVM would crash on damaged code, or run it


def folder_name(cpu: str, key: bytes) -> str:
    return f"{cpu}-{hashlib.sha256(key).hexdigest()[:16]}"


def module_name(label: str, source: bytes) -> str:
    return f"{label}_{hashlib.sha256(source).hexdigest()[:20]}"


def read_code(path: Path) -> bytes:
    """Nothing, if the file is missing or damaged."""
    code = b""
    with contextlib.suppress(OSError):
        if code := _code_in(path.read_bytes()):
            os.utime(path)  # what was used last is kept longest
    return code


def write_code(path: Path, code: bytes) -> None:
    write(path, hashlib.sha256(code).digest() + code)
    with contextlib.suppress(OSError):
        stamp = path.with_name(_STAMP)
        # Both times are the file server's.
        if not stamp.exists() or path.stat().st_mtime - stamp.stat().st_mtime > _PRUNING_SECONDS:
            replace_file(stamp, b"")
            prune(path.parents[1])


def write(path: Path, content: bytes) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, content)


def prune(root: Path) -> None:
    """Delete the files beyond the limits that were used longest ago, of any version or CPU."""
    size = 0
    for count, (_, length, path) in enumerate(sorted(_candidates(root), reverse=True), 1):
        size += length
        if size > MOST_BYTES or count > MOST_FILES:
            with contextlib.suppress(OSError):
                if _is_ours(path):
                    path.unlink()
                    path.parent.rmdir()  # only if it is empty


def _candidates(root: Path) -> Iterator[tuple[float, int, Path]]:
    """The time of use and the size of each file that is named and placed like one of ours."""
    for folder in root.iterdir():
        if re.fullmatch(r".*-[0-9a-f]{16}", folder.name) and not folder.is_symlink():
            with contextlib.suppress(OSError):
                yield from filter(None, map(_candidate, folder.iterdir()))


def _candidate(path: Path) -> tuple[float, int, Path] | None:
    with contextlib.suppress(OSError):
        if _NAMES.fullmatch(path.name) and stat.S_ISREG((status := path.lstat()).st_mode):
            code = path.with_suffix(".code")  # a module is in use for as long as its code is
            used = code.stat() if path.suffix == ".py" and code.exists() else status
            return used.st_mtime, status.st_size, path
    return None


def _is_ours(path: Path) -> bool:
    content = path.read_bytes()
    if path.suffix == ".py":
        return path.stem == module_name(path.stem.rpartition("_")[0], content)
    if path.suffix == ".code":
        return bool(_code_in(content))
    return path.suffix == ".partial" or not content  # a write that was cut short, or the stamp


def _code_in(content: bytes) -> bytes:
    checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return code if hashlib.sha256(code).digest() == checksum else b""
