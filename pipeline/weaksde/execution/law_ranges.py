"""Make laws ready for a run: find a missing range from a short trial, and check the densities."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
from sympy import S

from weaksde.display.numbers import rough_duration
from weaksde.errors import InputError
from weaksde.execution.pilot import seconds_per_path
from weaksde.execution.waiting import interruptibly
from weaksde.formula.sites import Largest, Smallest
from weaksde.kernel.simulation import Simulation
from weaksde.model.laws import Law, Range
from weaksde.model.study import Study
from weaksde.program.faults import LARGEST_VALUE
from weaksde.program.partition import in_whole_tiles, tile_of
from weaksde.program.program import Probe, Program, Reading
from weaksde.program.runs import Run, Runs, draws_of
from weaksde.program.sums import Axes, Floats
from weaksde.statistics.densities import binned_density

_SECONDS, _LONGEST_TRIAL, _MOST_PATHS = 0.3, 60, 2048
_TIMES = 8  # at which a law over time is looked at
_OUTLIERS = 0.005  # the share of the values at each end that may be from paths about to diverge
_MARGIN = 0.5  # of the values' spread, at each end


def with_ranges(study: Study) -> Study:
    """The study with a range for each law. The trial has a seed of its own, so that runs with other
    seeds get the same bins."""
    if study.ranges or all(law.range for law in study.laws):
        return study
    return replace(study, ranges=tuple(law.range or _found(study, law) for law in study.laws))


def check_densities(study: Study, ranges: Sequence[Sequence[float]]) -> None:
    """Refuse a density that cannot be normalised, before any work is spent. `ranges` has those
    that a trial has found, if it was needed."""
    for law, found in zip_longest(study.laws, ranges[: len(study.laws)]):
        if law.density is not None and (ends := law.range or found):
            binned_density(law, (ends[0], ends[1]))


def _found(study: Study, law: Law) -> Range:
    values = _trial_values(study, law)
    if not len(values := values[np.isfinite(values)]):
        raise InputError(
            f"laws.{law.name}.range: missing, and a trial run cannot find it, because the law has "
            "no value on any of its paths. Check its formula, and that the schemes are stable at "
            "the finest step. Or add the range, for example: range = [-4, 4]"
        )
    low, high = np.quantile(values, [_OUTLIERS, 1 - _OUTLIERS])
    size = max(abs(low), abs(high))
    spread = high - low if high - low > 1e-6 * size else size or 1.0
    # Round ends read well, and hardly ever depend on how a CPU has rounded the paths.
    digits = 1 - math.floor(math.log10(3 * spread))
    low, high = (low - _MARGIN * spread) * 10.0**digits, (high + _MARGIN * spread) * 10.0**digits
    return float(f"{math.floor(low)}e{-digits}"), float(f"{math.ceil(high)}e{-digits}")


def _trial_values(study: Study, law: Law) -> Floats:
    """The law's formula under every scheme, at the finest level."""
    made = Runs(study.sde, study.measured)
    runs = dict.fromkeys(made.of(scheme, *study.levels[-1])[0] for scheme in study.schemes)
    probes = {run: _probes(law, run) for run in runs}
    program = Program(0, study.sampler, draws_of(runs, study.sampler), probes, Axes((), (), ()), {})
    per_path, tile = seconds_per_path(program), tile_of(program)
    if tile * per_path > _LONGEST_TRIAL:
        raise InputError(
            f"laws.{law.name}.range: missing, and a trial run to find it would take about "
            f"{rough_duration(tile * per_path)}. Add it, for example: range = [-4, 4]"
        )
    paths = in_whole_tiles(min(_SECONDS / per_path, _MOST_PATHS), tile)
    return interruptibly(Simulation(program).values, 0, paths).ravel()


def _probes(law: Law, run: Run) -> tuple[Probe, ...]:
    formula, last = run.specialised(law.formula), run.grid.count
    formulas = [Smallest(formula), Largest(formula)] if run.sites else [formula]
    first = last if law.after is None else math.ceil(law.after / run.grid.step)
    nodes = sorted({first + (last - first) * k // _TIMES for k in range(_TIMES + 1)})
    readings = [Reading(each, S.Zero, LARGEST_VALUE) for each in formulas]
    return tuple(Probe(run, reading, run.grid.node(n)) for n in nodes for reading in readings)
