"""Results as labelled arrays. xarray takes half a second to import, so it is not used here."""

import json
import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from weaksde.model.study import Problem
from weaksde.results.law_estimates import Histogram

_NOT_VALUES = (
    *("scheme", "observable", "norm", "law", "distance"),
    *("step", "size", "time", "diverged_by_cause"),
)
_OF_ORDERS = {"order": "order", "ci_low": "order_ci_low", "ci_high": "order_ci_high"}
_LEVEL = "step or size"
# For each list of the JSON document: the prefix of its arrays, and their dimensions.
_LISTS = {
    "errors": ("", ("observable", "scheme", _LEVEL)),
    "orders": ("", ("observable", "scheme")),
    "strong_errors": ("strong_", ("norm", "scheme", _LEVEL)),
    "strong_orders": ("strong_", ("norm", "scheme")),
    "history": ("history_", ("observable", "scheme", _LEVEL, "time")),
    "laws": ("law_", ("law", "distance", "scheme", _LEVEL)),
    "law_orders": ("law_", ("law", "distance", "scheme")),
}
_OF_HISTOGRAMS = {"histogram": "density"} | {
    f"histogram_{key}": key for key in ("reference", "stderr", "below", "above")
}


def level_arrays(problem: Problem) -> dict[str, tuple[list[str], Any]]:
    """The step size of each level, and its size if it has sites. What the study refines is the
    dimension of both."""
    values: dict[str, list[Any]] = {"step": [float(step) for step in problem.steps]}
    if sites := problem.sde.sites:
        values["size"] = [sites.of_size(level.size).count for level in problem.levels]
    return {name: ([problem.refinement.noun], array) for name, array in values.items()}


def _histogram_arrays(
    problem: Problem, histograms: Sequence[Histogram]
) -> dict[str, tuple[list[str], Any]]:
    """A law that has fewer bins than another is filled up with NaN."""
    shape = len(problem.laws), len(problem.schemes), len(problem.levels)
    dimensions = ["law", "scheme", problem.refinement.noun]
    bins = max(law.bins for law in problem.laws)
    arrays: dict[str, tuple[list[str], Any]] = {}

    def filled(values: list[float] | None, length: int) -> list[float]:
        return [*(values or []), *[math.nan] * (length - len(values or []))]

    for name, key in _OF_HISTOGRAMS.items():
        cells = [getattr(histogram, key) for histogram in histograms]
        if key in ("below", "above"):
            arrays[name] = dimensions, np.array(cells, float).reshape(shape)
        else:
            table = np.reshape([filled(cell, bins) for cell in cells], (*shape, bins))
            arrays[name] = [*dimensions, "bin"], table
    edges = {histogram.law: filled(histogram.edges, bins + 1) for histogram in histograms}
    return arrays | {"histogram_edges": (["law", "edge"], np.array([*edges.values()]))}


def as_arrays(
    problem: Problem, document: dict[str, Any], histograms: Sequence[Histogram] = ()
) -> tuple[dict[str, tuple[list[str], Any]], dict[str, Any]]:
    """Each array with its dimensions, and the attributes. `document` is that of the JSON."""
    level, levels = problem.refinement.noun, level_arrays(problem)
    coordinates: dict[str, list[Any]] = {
        "observable": [observable.text for observable in problem.observables],
        "scheme": [scheme.name for scheme in problem.schemes],
        level: levels[level][1],
        "norm": [norm.name for norm in problem.strong],
        "time": [float(problem.sde.start_time + time) for time in problem.times],
        "law": [law.name for law in problem.laws],
        "distance": list(dict.fromkeys(row["distance"] for row in document.get("laws", ()))),
    }
    arrays = _histogram_arrays(problem, histograms) if histograms else {}
    for name, (prefix, axes) in _LISTS.items():
        if not (rows := document.get(name)):
            continue
        dimensions = [level if axis == _LEVEL else axis for axis in axes]
        names = {key: key for key in rows[0] if key not in _NOT_VALUES}
        if name.endswith("orders"):
            names = _OF_ORDERS | ({"guaranteed": "order_guaranteed"} if name == "orders" else {})
        # An average has no rows before it begins.
        by_label = {tuple(row[dimension] for dimension in dimensions): row for row in rows}
        labels = product(*(coordinates[dimension] for dimension in dimensions))
        cells = [by_label.get(label, {}) for label in labels]
        shape = [len(coordinates[dimension]) for dimension in dimensions]
        for key, array in names.items():
            values = [math.nan if cell.get(key) is None else cell[key] for cell in cells]
            table = np.reshape(values, shape)
            # A number of samples may be too large for NumPy's integers.
            table = table.astype(float) if table.dtype == object else table
            arrays[prefix + array] = dimensions, table
    used = {dimension for dimensions, _ in arrays.values() for dimension in dimensions}
    attributes = {k: v for k, v in document.items() if k not in (*_LISTS, "exact", "advice")}
    # NetCDF takes only plain text.
    attributes |= {"name": problem.name, "warnings": "\n".join(document["warnings"])}
    attributes["findings"] = json.dumps(document["findings"])
    arrays |= {k: ([k], v) for k, v in coordinates.items() if k in used}
    return arrays | levels, attributes
