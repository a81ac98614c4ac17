"""Locks on a store's folder. The kernel drops them when their process dies.

Where locks are not to be had a run goes on without: two drivers write the same bytes.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from weaksde.errors import WeakSDEError
from weaksde.store import layout

_PATIENCE = 2.0  # seconds, for a driver that is just ending


@contextmanager
def locked(folder: Path, shared: bool = False) -> Iterator[None]:
    """A driver's lock is refused while any other is held. An array task's `shared` lock only
    keeps drivers out, and the task goes on without it if one is there already."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    with layout.writing(folder):
        descriptor = os.open(folder, os.O_RDONLY)
    try:
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                fcntl.flock(
                    descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB
                )
                break
            except BlockingIOError:
                if time.monotonic() < deadline:
                    time.sleep(0.1)
                    continue
                if shared:
                    break
                raise WeakSDEError(
                    f"another weaksde is running on {folder}. Wait for it or stop it; "
                    "`weaksde status` and `weaksde reduce` work meanwhile."
                ) from None
            except OSError:
                break
        yield
    finally:
        os.close(descriptor)
