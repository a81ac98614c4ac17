"""What the schemes can be compared with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from weaksde.display.numbers import step_label
from weaksde.model.schemes import Scheme
from weaksde.model.solution import Solution


@dataclass(frozen=True)
class ExactValues:
    """E φ(X_T) is known, one value for each observable."""

    values: tuple[float, ...]
    # Such as "rho = -0.9", if they were given for that, and the job now has another value.
    given_for: tuple[str, ...] = field(default=(), compare=False)
    # By the observable's number and a time before the end, where its formula uses t.
    earlier: Mapping[tuple[int, Fraction], float] = field(default_factory=dict, hash=False)

    @property
    def description(self) -> str:
        return "exact values"


@dataclass(frozen=True)
class FineRun:
    """A run on the same path at a step that divides all others."""

    scheme: Scheme | None  # None is "self": each scheme against its own fine run
    step: Fraction

    @property
    def description(self) -> str:
        run = self.scheme.name if self.scheme else "each scheme's own run"
        return f"{run} at h = {step_label(self.step)}"


@dataclass(frozen=True)
class NextLevel:
    """Each step h against the same scheme at h/divisor."""

    divisor: int

    @property
    def description(self) -> str:
        return f"each scheme's own run at h/{self.divisor}"


@dataclass(frozen=True)
class NoReference:
    """Only the means are measured."""

    @property
    def description(self) -> str:
        return "no reference"


Reference = ExactValues | FineRun | NextLevel | Solution | NoReference
