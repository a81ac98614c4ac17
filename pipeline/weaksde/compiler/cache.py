"""Generated modules and machine code, kept on disk.

Each kind of CPU and each version of the code has a folder of its own, and each generated module is
named by the hash of its text. So processes that race on a file write the same thing. A process
compiles for itself where nothing can be written, or once it cannot tell which version it runs.
"""

import contextlib
import linecache
import os
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite

from weaksde import sources
from weaksde.compiler import bounds, cache_files, machine
from weaksde.compiler.functions import Entry
from weaksde.compiler.loaders import Linked, loader
from weaksde.compiler.machine import Native
from weaksde.errors import note

_LOCK = threading.Lock()

_linked: dict[str, Linked] = {}


@cache
def native(entry: Entry) -> Native:
    """One of this package's own entries."""
    return Native(entry, _load(entry.definition.function.__name__, lambda _: entry))


def address_of(source: str, label: str) -> int:
    """That of the function `main` in a generated module. `label` starts the names of its files."""
    name = cache_files.module_name(label, source.encode())

    def entry(folder: Path | None) -> Entry:
        """The file is for people to read. What is compiled is the text itself."""
        if folder:
            cache_files.write(folder / f"{name}.py", source.encode())
        return entry_in(source, str(Path(folder or "", f"{name}.py")))

    return _load(name, entry).address


def entry_in(source: str, file: str) -> Entry:
    linecache.cache[file] = len(source), None, source.splitlines(keepends=True), file
    names: dict[str, Any] = {"__name__": "generated"}
    exec(compile(source, file, "exec"), names)
    entry: Entry = names["main"]
    return entry


def cpu_kind() -> str:
    return machine.host()[0]


def _load(name: str, entry: Callable[[Path | None], Entry]) -> Linked:
    with _LOCK:
        if name not in _linked:
            folder = _folder()
            if not (code := folder and cache_files.read_code(folder / f"{name}.code")):
                code = machine.object_code(entry(folder))
                if folder := _folder():  # compiling may have imported more modules
                    cache_files.write_code(folder / f"{name}.code", code)
            _linked[name] = loader()(code)
        return _linked[name]


def _folder() -> Path | None:
    """None if the files on disk may no longer be the code in memory."""
    with contextlib.suppress(OSError):
        folder = _folder_of_files()
        if sources.are_as_imported():
            return folder
    _note_the_change()
    return None


@cache
def _folder_of_files() -> Path:
    cpu, features = machine.host()
    settings = f"{features} {llvmlite.__version__} {loader().__name__} {bounds.CHECKED}"
    key = b"".join([settings.encode(), *(Path(file).read_bytes() for file in sources.FILES)])
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("WEAKSDE_CACHE") or Path(home, "weaksde")
    return Path(root, cache_files.folder_name(cpu, key)).absolute()


@cache
def _note_the_change() -> None:
    note(
        "the package's files have changed since it was imported, so this process may mix two "
        "versions, and keeps no compiled code. Start Python again to use the new version."
    )
