"""Write an output file whole, or not at all."""

import contextlib
import os
from pathlib import Path

from weaksde.errors import InputError, WeakSDEError


def write_file(path: Path, content: bytes) -> None:
    if not os.path.isdir(path.parent) or os.path.isdir(path):
        raise InputError(f"cannot write {path}. Give a file name, in a folder that exists.")
    part = path.with_name(f".{os.getpid()}.weaksde-part")
    try:
        if path.is_symlink() or (path.exists() and not path.is_file()):  # such as /dev/stdout
            path.write_bytes(content)
        else:
            part.write_bytes(content)
            part.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            part.unlink()
        raise WeakSDEError(
            f"cannot write {path}: {error.strerror}. Choose another place."
        ) from None
