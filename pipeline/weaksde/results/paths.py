"""What `plot_paths` draws."""

from dataclasses import dataclass

import numpy as np

from weaksde.model.grid import Level
from weaksde.model.study import Study
from weaksde.program.sums import Floats


@dataclass(frozen=True)
class Trace:
    """Some values of one run over time."""

    times: Floats  # [time], or [time, path] if each path has its own. Short ones repeat their last
    values: Floats  # [time, variable, path]. From where a path diverges, they are fault markers
    stride: int  # of the nodes. Just before a fault, every node is there
    lengths: Floats | None = None  # in a study with adaptive steps, those of the steps, as `times`

    def times_of(self, path: int) -> Floats:
        return self.times if self.times.ndim == 1 else self.times[:, path]

    @property
    def lost(self) -> int | None:
        """The place of the first time at which a value is missing, if there is one."""
        places = np.flatnonzero(~np.isfinite(self.values).all(axis=(1, 2)))
        return int(places[0]) if len(places) else None


@dataclass(frozen=True)
class SamplePaths:
    """A few paths of an SDE that has no sites."""

    study: Study
    level: Level
    numbers: range  # of the paths
    variables: list[str]
    traces: dict[str, tuple[Trace, Trace | None]]  # each scheme's own, and its reference's


@dataclass(frozen=True)
class SystemTrace:
    """One path of one run of a system. The last axis of its values is not that of the paths."""

    summary: Trace  # the mean, standard deviation, smallest and largest value over all sites
    sites: Trace  # the value at each site that is drawn


@dataclass(frozen=True)
class SampleSystem:
    """One path of a system of many sites."""

    study: Study
    level: Level
    number: int  # of the path
    variables: list[str]
    is_lattice: bool  # or else a cloud of particles
    indices: tuple[range, ...]  # of the sites that are drawn, along each axis
    traces: dict[str, tuple[SystemTrace, SystemTrace | None]]  # as in `SamplePaths`
