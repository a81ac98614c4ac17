"""The compiled loops stay within their memory. `make test-modes` runs these with bounds checks."""

import math
import tomllib
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

import weaksde
from support.cli import EVERY_KEY
from support.plain_sites import system
from support.problems import NON_COMMUTATIVE, planar, scalar, solve, study
from weaksde.compiler.lanes import WIDTH
from weaksde.kernel import records, simulation
from weaksde.program.lowering import lower
from weaksde.solver.mesh import EDGE, POINTS
from weaksde.solver.transitions import Transitions

GAP, MARK = 64 * WIDTH, 0x7FF8_0000_DEAD_BEEF  # a NaN
CUBIC = planar(["y - x^3", "-x - y^3"], [["x/2", 0], [0, 1]], [3, -2], 1)
STUDIES = {
    "every key": lambda: weaksde.load_job(tomllib.loads(EVERY_KEY)),
    "a union of grids": lambda: study(NON_COMMUTATIVE, "TS2", [0.3, "1/7", 0.011], "x", [0]),
    "short last steps": lambda: study(
        scalar("-x", 1, 1, 1.03), "EM", [0.5, 0.02], "x", ("EM", 0.01), strong="sup"
    ),
    "implicit steps": lambda: study(CUBIC, "BE", [1, 0.25], "x", [0]),
    "adaptive steps": lambda: study(
        NON_COMMUTATIVE,
        ["adaptive-milstein", "BE"],
        ["1/3", "1/6"],
        ["average(x)", "y"],
        ("TS2", "1/16"),
        strong=["sup", "sup(x*y)"],
        times=3,
        laws={"x": {"after": 0.1, "range": [0, 1], "bins": 4}},
    ),
    "sites": lambda: system(
        "x[i+1] - x^3 + mean(tanh(x[j] - x) for j)",
        diffusion=[["cos(x)", "x/2"]],
        x0="normal(0, 1)",
        boundary="reflecting",
        common_noises=2,
        size=None,
        sizes=[3, 9],
        schemes="tamed-milstein",
        steps=["1/3", "1/4"],
        observables=["mean(running_max(x))", "integral(mean(x))", "x[1]"],
        strong="sup(mean(x^2))",
        reference={"scheme": "self", "size": "2N", "step": "h/2"},
    ),
}


@pytest.mark.parametrize("name", STUDIES)
def test_the_parts_of_the_workspace_stay_apart(name, monkeypatch):
    """A bounds check sees the workspace as one array. So here its parts get marked gaps between
    them, which would spoil the sums if they were read."""
    program = lower(STUDIES[name]())
    expected = simulation.Simulation(program).sums(3, 333).table
    reserve, aligned, gaps, workspaces = (
        records.Workspace._reserve,
        simulation.aligned_zeros,
        [],
        [],
    )

    def reserve_between_gaps(layout, size):
        before, start, after = (reserve(layout, part) for part in (GAP, size, GAP))
        gaps.extend([*range(before, start), *range(after, after + GAP)])
        return start

    def marked(size):
        workspaces.append(workspace := aligned(size))
        workspace.view(np.int64)[gaps] = MARK
        return workspace

    monkeypatch.setattr(records.Workspace, "_reserve", reserve_between_gaps)
    monkeypatch.setattr(simulation, "aligned_zeros", marked)
    np.testing.assert_array_equal(simulation.Simulation(program).sums(3, 333).table, expected)
    (workspace,) = workspaces
    assert (workspace.view(np.int64)[gaps] == MARK).all()


def test_the_trail_of_a_long_path():
    program = lower(study(scalar(1, 0, 0, 1), "EM", 1 / 4096, "x", [0]))
    nodes, (states,) = simulation.Simulation(program).trail()
    assert len(nodes) > 32
    np.testing.assert_array_equal(states[:, 0], nodes / 4096)


def test_a_whole_solution():
    (found,) = solve(scalar("-x", 1, 0, 1), "EM", 0.5, "x^2").exact
    assert abs(found["value"] - (1 - math.exp(-2)) / 2) <= found["uncertainty"] < 1e-6


@pytest.mark.parametrize("shape", [(POINTS + EDGE,), (40,), (POINTS + EDGE, 23)])
@pytest.mark.parametrize("is_once", [False, True])
def test_the_solver_loses_no_weight_wherever_a_step_lands(shape, is_once):
    """With every choice of walls, and moves that are short, far beyond the ends, or missing."""
    random, size = np.random.default_rng(1), math.prod(shape)
    for walls in product(product([False, True], repeat=2), repeat=len(shape)):
        axes = [
            SimpleNamespace(size=n, is_wall=wall, cells_from=lambda origins, moves: moves)
            for n, wall in zip(shape, walls, strict=True)
        ]
        scales = [0, 0.3, 3, 30, 1e300, math.inf, math.nan]
        moves = random.normal(size=(len(shape), size, len(scales))) * scales
        landings = np.arange(size), moves, np.full(len(scales), 1 / len(scales))
        mesh = SimpleNamespace(axes=axes, shape=shape, size=size)
        weights = np.append(np.full(size, 1 / size), 0)
        Transitions(mesh, [landings], is_once).advance(weights, np.zeros(size + 1), 1)
        assert (weights[:-1].sum(), weights[-1]) == pytest.approx((6 / 7, 1 / 7), rel=1e-12)
