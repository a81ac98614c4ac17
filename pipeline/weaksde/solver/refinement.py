"""One expectation on finer and finer meshes."""

from dataclasses import dataclass

import numpy as np

from weaksde.program.sums import Floats
from weaksde.solver.domain import Domain
from weaksde.solver.mesh import Mesh
from weaksde.solver.method import Cost, Method
from weaksde.solver.uncertainty import FEWEST_LEVELS, Estimate, Obstacle, estimate

MOST_LEVELS = 10
_FIRST_PLANAR_LEAK = 0.05


@dataclass(frozen=True)
class Effort:
    relative_aim: float  # the uncertainty at which refinement ends, as a share of the weak error
    absolute_aim: float  # plus this share of E |φ|
    leak: float  # the share of E |φ| that the open ends may put at stake, in the end
    seconds: float  # the most for a level that is not among the fewest


EFFORTS = {1: Effort(1e-5, 1e-12, 1e-13, 2.5), 2: Effort(5e-3, 1e-9, 5e-10, 20.0)}  # by variables


class Refinement:
    def __init__(self, method: Method, mesh: Mesh) -> None:
        self.effort, self.mesh = EFFORTS[len(mesh.axes)], mesh  # that of the next level
        self.estimates: list[Estimate] = []
        self.history: list[Floats] = []
        self.cost = method.cost(mesh, 0)
        self._method, self._domain = method, Domain(method)

    def advance(self) -> None:
        level = len(self.history)
        leak, rough = max(self.effort.leak, 1e-6 / 100**level), None
        if len(self.mesh.axes) > 1:  # where nodes are too dear to spend on ripples
            leak, rough = (leak, self.history[-1]) if level else (_FIRST_PLANAR_LEAK, None)
        result = self._domain.contained(self.mesh, level, leak, rough)
        self.history.append(result.values)
        # The ends move out with each level, so that their effect shows in the changes too.
        mesh = self._domain.fitted(result, 1e-2 / 2**level) if level else result.mesh
        self.mesh = mesh.refined()
        self.cost = self._method.cost(self.mesh, level + 1)
        if len(self.history) >= FEWEST_LEVELS:
            flags = np.broadcast_to(self._domain.is_unbounded, result.values.shape)
            self.estimates = [estimate(self.history, result, *pair) for pair in enumerate(flags)]

    def forecast(self, level: int) -> Cost:
        """For a later level, if the ends stay where they are."""
        mesh = self.mesh
        for _ in range(len(self.history), level):
            mesh = mesh.refined()
        return self._method.cost(mesh, level)

    def can_afford(self, cost: Cost, level: int) -> bool:
        # A value at all is worth more than a better one.
        curable = Obstacle.NO_CONTRACTION, Obstacle.LINEAR_SYSTEM, Obstacle.UNSTABLE
        is_undecided = any(found.obstacle in curable for found in self.estimates)
        seconds = self.effort.seconds * (3 if is_undecided else 1)
        is_worth_it = level < FEWEST_LEVELS or cost.seconds <= seconds
        return cost.is_in_reach and is_worth_it and level < MOST_LEVELS

    def should_advance(self, aims: Floats) -> bool:
        """`aims` has the uncertainty that would do for each observable."""
        if not self.can_afford(self.cost, len(self.history)):
            return False
        return not self.estimates or any(
            found.obstacle not in (Obstacle.LEAK, Obstacle.TAILS)
            and aim != np.inf
            and not found.uncertainty
            <= aim + self.effort.absolute_aim * found.size + 4 * found.floor
            for found, aim in zip(self.estimates, aims, strict=True)
        )
