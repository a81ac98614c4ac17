"""One observable, norm or distance between laws: what a table or a panel shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from weaksde.display.numbers import fixed, with_half_width
from weaksde.display.refinement import Refinement
from weaksde.results.estimates import Order, Row, estimated


@dataclass(frozen=True)
class Section:
    kind: Literal["weak error", "mean", "strong error", "distance"]
    name: str  # of the observable, the norm or the distance
    series: Sequence[Sequence[Row]]  # for each scheme, from coarse to fine
    orders: Sequence[Order]
    refinement: Refinement
    is_between_levels: bool = False
    is_sampled: bool = True
    against: str = ""  # what a distance is measured from
    counts_steps: bool = False  # as a study with adaptive steps does

    @property
    def title(self) -> str:
        if self.kind == "distance":
            return f"{self.name}, the distance of its law from {self.against}"
        return f"strong error in {self.name}" if self.kind == "strong error" else f"φ = {self.name}"

    @property
    def rows(self) -> list[Row]:
        return [row for rows in self.series for row in rows]

    @property
    def has_values(self) -> bool:
        """Whether a row has a number, or diverged paths to show."""
        return any(
            estimated(row) is not None or row.diverged or row.reference_diverged
            for row in self.rows
        )

    def order_label(self, order: Order) -> str:
        """Without sampling, the slope between two steps is all but exact, and the order is not."""
        if not self.is_sampled and len(order.steps_used) == 2:
            return f"{fixed(order.order)} (two steps)"
        return with_half_width(order.order, order.ci_high)
