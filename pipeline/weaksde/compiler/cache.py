"""Generated modules and machine code, kept on disk.

Each kind of CPU and each version of the code has a folder of its own, and each generated module is
named by the hash of its text. So processes that race on a file write the same thing, and every
write is a rename. Where nothing can be written, each process compiles for itself.
"""

import contextlib
import hashlib
import linecache
import os
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite

from weaksde.compiler import machine
from weaksde.compiler.functions import Entry
from weaksde.compiler.machine import Linked, Native
from weaksde.disk import replace_file

_LOCK = threading.Lock()
_CHECKSUM_BYTES = 32  # LLVM would crash on damaged code, or run it

_linked: dict[str, Linked] = {}


@cache
def native(entry: Entry) -> Native:
    """One of this package's own entries."""
    return Native(entry, _load(entry.definition.function.__name__, lambda: entry))


def address_of(source: str, label: str) -> int:
    """That of the function `main` in a generated module. `label` starts the names of its files."""
    name = f"{label}_{hashlib.sha256(source.encode()).hexdigest()[:20]}"
    return _load(name, lambda: _entry_of(source, cache_folder() / f"{name}.py")).address


def cpu_kind() -> str:
    return machine.host()[0]


@cache
def cache_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("WEAKSDE_CACHE") or Path(home, "weaksde"), _platform()).absolute()


def _platform() -> str:
    cpu, features = machine.host()
    digest = hashlib.sha256(f"{features} {llvmlite.__version__}".encode())
    for path in sorted(Path(__file__).parents[1].rglob("[!.]*.py")):  # not an editor's lock files
        digest.update(path.read_bytes())
    return f"{cpu}-{digest.hexdigest()[:16]}"


def _load(name: str, entry: Callable[[], Entry]) -> Linked:
    with _LOCK:
        if name not in _linked:
            path = cache_folder() / f"{name}.code"
            if not (code := _read(path)):
                code = machine.object_code(entry())
                _write(path, hashlib.sha256(code).digest() + code)
            _linked[name] = Linked(code)
        return _linked[name]


def _entry_of(source: str, path: Path) -> Entry:
    """The file is for people to read. What is compiled is the text itself."""
    _write(path, source.encode())
    linecache.cache[str(path)] = len(source), None, source.splitlines(keepends=True), str(path)
    names: dict[str, Any] = {"__name__": "generated"}
    exec(compile(source, path, "exec"), names)
    entry: Entry = names["main"]
    return entry


def _read(path: Path) -> bytes:
    """Nothing, if the file is missing or damaged."""
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(code := content[_CHECKSUM_BYTES:]).digest() == content[:_CHECKSUM_BYTES]:
            return code
    return b""


def _write(path: Path, content: bytes) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, content)
