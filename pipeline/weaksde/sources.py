"""Whether the package's files are still those that this process began to import.

Modules are imported as they are needed, so after an update on disk a process may hold parts of two
versions. The package imports this module first.
"""

import os

_PACKAGE = os.path.dirname(os.path.abspath(__file__))

FILES = sorted(
    os.path.join(folder, name)
    for folder, _, names in os.walk(_PACKAGE)
    for name in names
    if name.endswith(".py") and not name.startswith(".")  # not an editor's lock files
)


def _marks() -> list[tuple[int, int]] | None:
    try:
        return [(status.st_size, status.st_mtime_ns) for status in map(os.stat, FILES)]
    except OSError:
        return None


_AT_IMPORT = _marks()


def are_as_imported() -> bool:
    return _AT_IMPORT is not None and _marks() == _AT_IMPORT
