"""What all figures share. Markers and dashes tell curves apart without colour."""

import io
import math
import os
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from weaksde.errors import InputError
from weaksde.program.sums import Floats
from weaksde.report.files import write_file

Target = str | os.PathLike[str] | None

COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#8E4B9E", "#A67C00", "#555555")
_FILE_TYPES = ("png", "pdf", "svg")
_MARKERS = "osD^pPXh<>*"
_DASHES = ("-", "--", "-.", ":")
_WIDE_RANGE, _HEADROOM = 1e3, 1e6  # over the typical size
_LETTERS_PER_INCH = 12.5


class _NotebookFigure(Figure):
    """It shows in a notebook that has not set up pyplot."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png")


def new_figure(title: str, width: float, height: float) -> Figure:
    figure = _NotebookFigure(figsize=(width, height + 0.3), dpi=150, layout="constrained")
    figure.suptitle(textwrap.fill(title, int(_LETTERS_PER_INCH * width)), size=9, parse_math=False)
    return figure


def new_panel(figure: Figure, place: tuple[int, int, int], title: str, **options: Any) -> Axes:
    axes: Axes = figure.add_subplot(*place)
    axes.set_title(textwrap.shorten(title, 70, placeholder=" …"), parse_math=False, **options)
    axes.grid(color="0.9", linewidth=0.6)
    return axes


def fit_vertical_axis(axes: Axes, values: Floats, start: float) -> None:
    """A logarithmic axis if the values need one. Those that blow up from `start` leave it."""
    sizes = np.abs(values[values != 0])
    typical = float(np.quantile(sizes, 0.4, method="lower")) if len(sizes) else 0.0
    if not len(sizes) or sizes.max() <= _WIDE_RANGE * typical:
        return
    farthest = _HEADROOM * max(typical, start)
    low, high = np.clip([values.min(), values.max()], -farthest, farthest)
    if low > 0:
        axes.set(yscale="log", ylim=(low / 2, 2 * high))
    else:
        axes.set_yscale("symlog", linthresh=10.0 ** math.ceil(math.log10(typical)))
        axes.locator_params("y", numticks=9)
        axes.set_ylim(2 * low - typical, max(2 * high, 0) + typical)


def marker_style(index: int) -> dict[str, Any]:
    """Hollow markers of different sizes stay visible where two curves coincide."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "markerfacecolor": "none",
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 5 + 2 * (index % 3),
    }


def line_style(index: int) -> dict[str, Any]:
    return marker_style(index) | {"linestyle": _DASHES[index % len(_DASHES)], "linewidth": 1.1}


def add_legend(owner: Axes | Figure, entries: Sequence[tuple[Any, str]], **place: Any) -> None:
    """The texts show as they are typed, even with a dollar sign or a leading underscore."""
    handles, texts = zip(*entries, strict=True)
    box = owner.legend(
        handles, ["."] * len(texts), fontsize=8, frameon=False, handlelength=3.5, **place
    )
    for artist, text in zip(box.get_texts(), texts, strict=True):
        artist.set(text=text, parse_math=False)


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
