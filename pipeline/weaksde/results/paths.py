"""What `plot_paths` draws."""

from dataclasses import dataclass
from fractions import Fraction

from weaksde.model.study import Study
from weaksde.program.sums import Floats


@dataclass(frozen=True)
class Trace:
    times: Floats
    values: Floats  # [time, variable, path]. From where a path diverges, they are fault markers
    stride: int  # of the nodes. Just before a fault, every node is there


@dataclass(frozen=True)
class SamplePaths:
    study: Study
    step: Fraction
    numbers: range  # of the paths
    variables: list[str]
    traces: dict[str, tuple[Trace, Trace | None]]  # each scheme's own, and its reference's
