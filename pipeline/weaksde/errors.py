"""What weaksde tells its user. Each error's message names the cause and the fix."""

import sys


class WeakSDEError(Exception):
    """Something failed although the input was sound."""

    exit_status = 1


class InputError(WeakSDEError, ValueError):
    """A job, profile, option or path cannot be used as given."""

    exit_status = 2


class Interrupted(WeakSDEError):
    """A block was told to stop before it was done."""


def note(text: str) -> None:
    print(f"weaksde: {text}", file=sys.stderr, flush=True)
