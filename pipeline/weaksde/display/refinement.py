"""What a study refines from one row of errors to the next, and the words for it.

A level is known by its spacing, which an order is the power of. That is the step size h, or 1/N in
a study of sizes. No user sees a spacing: a `Refinement` turns it back into a step or a size.
"""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, Protocol

from weaksde.display.numbers import StepLabels, step_label

Spacing = Fraction | float


class AtLevel(Protocol):
    """A row of errors, or the level that it is for."""

    @property
    def step(self) -> Spacing: ...

    @property
    def size(self) -> int | None: ...


class Refinement:
    """The levels are step sizes. The attributes are the words of which messages are made."""

    noun, symbol, base, limit = "step", "h", "h", "h → 0"
    fine, finer, finest, coarse = "fine", "finer", "finest", "coarse"
    why_apart = "A scheme with discrete increments converges only weakly."
    # These two are said in each message, and in short once for all findings of a kind.
    check = "check with `weaksde theory` that the step is consistent with the SDE"
    check_briefly = "check the step with `weaksde theory`"
    other_order = (
        "the scheme has another order on this problem. `weaksde theory` finds its local order"
    )
    other_order_briefly = "the scheme has another order here, which `weaksde theory` can tell"

    def __init__(self, step_labels: StepLabels | None = None) -> None:
        self.step_labels = step_labels or StepLabels({})
        self.sizes: list[int] = []

    def spacing(self, row: AtLevel) -> float:
        return float(row.step)

    def value(self, spacing: Spacing) -> Any:
        """The step size or the size that has this spacing."""
        return float(spacing)

    def step(self, spacing: Spacing) -> float:
        return float(spacing)

    def plain(self, spacing: Spacing) -> str:
        """The value as a message spells it, which is the same in all jobs."""
        return step_label(spacing)

    def label(self, spacing: Spacing) -> str:
        """The value as this job spells it."""
        return self.step_labels(spacing)

    def label_of(self, row: AtLevel) -> str:
        return self.label(self.spacing(row))

    def at(self, spacings: Iterable[Spacing]) -> str:
        """Some levels for a message, as in "h = 1/4, 1/8"."""
        return f"{self.symbol} = {', '.join(map(self.plain, spacings))}"


class SystemRefinement(Refinement):
    """The levels are the step sizes of a study that `theory` does not take, since it has sites or
    adaptive steps."""

    check = check_briefly = "check that the step is consistent with the SDE"
    other_order = other_order_briefly = "the scheme has another order on this system"


class SizeRefinement(Refinement):
    """The levels are numbers of sites."""

    noun, symbol, base, limit = "size", "N", "1/N", "N → ∞"
    fine, finer, finest, coarse = "large", "larger", "largest", "small"
    why_apart = "Site i is compared with site i, so it must not move with N, as on a finer lattice."
    check = check_briefly = "check that the step size adds no error, which would not fall with N"
    other_order = other_order_briefly = "the order differs here, or the step size adds an error"

    def __init__(self, step_labels: StepLabels, steps: Mapping[int, Spacing]) -> None:
        """`steps` has the step size for each size, from small to large."""
        super().__init__(step_labels)
        self.sizes, self._steps = list(steps), steps

    def spacing(self, row: AtLevel) -> float:
        assert row.size is not None
        return 1 / row.size

    def value(self, spacing: Spacing) -> int:
        return round(1 / spacing)

    def step(self, spacing: Spacing) -> float:
        return float(self._steps[self.value(spacing)])

    def plain(self, spacing: Spacing) -> str:
        return str(self.value(spacing))

    label = plain


STEPS = Refinement()
