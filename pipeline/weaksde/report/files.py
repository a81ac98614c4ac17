"""Save figures and pages. A file is written whole, or not at all."""

import contextlib
import io
import os
import warnings
from pathlib import Path

from matplotlib.figure import Figure

from weaksde.errors import InputError, WeakSDEError

Target = str | os.PathLike[str] | None

_FILE_TYPES = ("png", "pdf", "svg")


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


def check_target(path: Target) -> None:
    if path is not None and _file_type(path) not in _FILE_TYPES:
        raise InputError(
            f"cannot tell the file type of {path}. The file name must end in .png, .pdf or .svg."
        )


def saved(figure: Figure, path: Target) -> Figure:
    if path is not None:
        write_file(Path(path).expanduser(), rendered(figure, _file_type(path)))
    return figure


def rendered(figure: Figure, file_type: str) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format=file_type)
    return content.getvalue()


def _file_type(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix.lower().lstrip(".")
