"""The mesh of the first level, for the SDE and for each run."""

from collections.abc import Callable

import numpy as np

from weaksde.model.study import Problem
from weaksde.solver.iteration import Iteration
from weaksde.solver.kolmogorov import Kolmogorov
from weaksde.solver.landmarks import landmarks, walls
from weaksde.solver.mesh import Mesh
from weaksde.solver.mesh_choice import Terrain, choose_mesh
from weaksde.solver.method import TRIAL_SECONDS
from weaksde.solver.pilot import scheme_cloud, sde_cloud
from weaksde.solver.refinement import EFFORTS
from weaksde.solver.stretches import Line
from weaksde.solver.uncertainty import FEWEST_LEVELS


class FirstMeshes:
    def __init__(self, problem: Problem, check_stop: Callable[[], None]) -> None:
        sde, cloud = problem.sde, sde_cloud(problem.sde)
        places = [landmarks(sde, i, cloud) for i in range(len(cloud))]
        self._terrains = list(map(Terrain, cloud, places, walls(sde, cloud, places)))
        rough = Kolmogorov(problem, check_stop)
        trial = choose_mesh(rough, self._terrains)
        self.of_sde, self.kolmogorov = trial.mesh, rough.following(trial)

    def of_run(self, method: Iteration) -> Mesh:
        """That of the SDE, unless the run has memory or crosses a wall."""
        has_memory = method.run.rule.memory_start is not None
        if not (has_memory or self._crosses_wall(method)):
            return self.of_sde
        terrains = [Terrain(terrain.cloud, terrain.landmarks) for terrain in self._terrains]
        if has_memory:
            terrains += [Terrain(row, []) for row in scheme_cloud(method.problem, method.run)[1:]]
        return choose_mesh(method, terrains).mesh

    def _crosses_wall(self, method: Iteration) -> bool:
        if all(isinstance(axis.stretch, Line) for axis in self.of_sde.axes):
            return False
        level = FEWEST_LEVELS - 1  # its quadrature reaches far into the tails
        if method.cost(self.of_sde, level).seconds > TRIAL_SECONDS:
            level = 0
        if not method.cost(self.of_sde, level).is_in_reach:
            return False
        lost = method.expectation(self.of_sde, level).lost
        return bool(np.min(lost) > EFFORTS[len(self._terrains)].leak)
