"""What weaksde tells its user, and how it tries again before it gives up.

Each error's message names the cause and the fix.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress


class WeakSDEError(Exception):
    """The base of every error that weaksde raises on purpose. Its message gives the cause and fix.

    It is raised itself when the input is valid but something else fails, such as a disk or a
    cluster. Finished blocks are kept, so the same call can resume.

    Example:
        >>> try:
        ...     weaksde.reduce("missing.zarr")
        ... except weaksde.WeakSDEError as error:
        ...     print(error)
        missing.zarr does not exist. Give the path that you gave to `weaksde run --store`.
    """

    exit_status = 1


class InputError(WeakSDEError, ValueError):
    """A job, profile, option or path cannot be used as given. It is also a `ValueError`.

    Example:
        >>> try:
        ...     weaksde.run("quickstart", confidence=95)
        ... except weaksde.InputError as error:
        ...     print(str(error).split(". ")[-1])
        For 95%, give 0.95.
    """

    exit_status = 2


class Interrupted(WeakSDEError):
    """A block was told to stop before it was done."""


def note(text: str) -> None:
    with suppress(OSError):  # the terminal may have gone, or the log's file system failed
        print(f"weaksde: {text}", file=sys.stderr, flush=True)


@contextmanager
def starting(library: str) -> Iterator[None]:
    """Around the import of a library that reads the user's settings as it loads."""
    try:
        yield
    except Exception as error:
        raise InputError(
            f"{library} cannot start. Check its installation, the environment variables that begin "
            f"with {library.upper()}_, and the files in ~/.config/{library.lower()}. The error "
            f"was: {type(error).__name__}: {str(error).strip()}"
        ) from None


def attempts(seconds: float, first_pause: float = 0.1, longest_pause: float = 5) -> Iterator[None]:
    """Yield at once, and again after each pause, until `seconds` have passed."""
    deadline, pause = time.monotonic() + seconds, first_pause
    yield
    while (left := deadline - time.monotonic()) > 0:
        time.sleep(min(pause, left))
        pause = min(2 * pause, longest_pause)
        yield
