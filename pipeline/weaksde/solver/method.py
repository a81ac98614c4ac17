"""What refinement needs to know about a way to carry a law forward."""

from dataclasses import dataclass
from typing import Protocol

from weaksde.display.numbers import duration
from weaksde.errors import InputError
from weaksde.solver.expectation import Expectation
from weaksde.solver.mesh import Mesh

MOST_BYTES = 1.6e9  # for one solution
_MOST_SECONDS = 240
TRIAL_SECONDS = 2.0  # the most for a solution that only helps to choose a mesh


@dataclass(frozen=True)
class Cost:
    """It comes from counts and never from a clock, so the results do not depend on the machine."""

    seconds: float  # on one core of an ordinary machine
    bytes: float

    @property
    def is_in_reach(self) -> bool:
        return self.seconds <= _MOST_SECONDS and self.bytes <= MOST_BYTES

    def check(self, what: str) -> None:
        if not self.is_in_reach:
            raise InputError(
                f"study: {what} is out of reach for `solve`. One level of refinement would take "
                f"about {duration(self.seconds)} and {self.bytes / 1e9:,.1f} GB of memory. Use "
                "coarser steps or a shorter time, or use `weaksde run`."
            )


class Method(Protocol):
    def expectation(self, mesh: Mesh, level: int) -> Expectation:
        """The level decides how fine the time steps and the quadratures are."""

    def cost(self, mesh: Mesh, level: int) -> Cost: ...
