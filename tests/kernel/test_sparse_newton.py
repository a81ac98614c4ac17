import numpy as np
import pytest

from benchmarks.workloads import AIT_SAHALIA, ring
from support.problems import path_values, planar, scalar, study, typed
from support.recording import recorded_increments
from weaksde.program.lowering import lower
from weaksde.program.newton import sparse_elimination
from weaksde.program.partition import TILE, Blocks


def of_states(sde, scheme, step, **more):
    return study(sde, scheme, step, sde["state"], [0] * len(sde["state"]), **more)


def implicit_stage(chosen):
    (stage,) = (s for s in lower(chosen).runs[0].rule.stages if hasattr(s, "unknowns"))
    return stage


def linear(matrix):
    x = [f"x{i}" for i in range(len(matrix))]
    drift = [
        " + ".join(["0", *(f"({a})*{y}" for a, y in zip(row, x, strict=True))]) for row in matrix
    ]
    return {"state": x, "drift": drift, "diffusion": [[1]] * len(x), "x0": [1] * len(x), "T": 1}


@pytest.mark.parametrize(("size", "coupling", "noise"), [(3, 1, 0.5), (12, 500, 5), (17, 1, 300)])
def test_a_ring_agrees_with_dense_newton_in_numpy(size, coupling, noise):
    chosen, h = of_states(ring(size, str(noise), coupling), "BE", "1/4"), 0.25
    identity, y = np.eye(size), np.full((TILE, size), 0.5)
    matrix = identity + coupling * (
        np.roll(identity, 1, 0) + np.roll(identity, -1, 0) - 2 * identity
    )
    for _, _, dW, *_ in recorded_increments(chosen)[h]:
        known = y + noise * dW.T
        for _ in range(80):
            residual = y - known - h * (y @ matrix - y**3)
            jacobian = identity - h * (matrix - 3 * y[..., None] ** 2 * identity)
            y = y - np.linalg.solve(jacobian, residual[..., None])[..., 0]
    np.testing.assert_allclose(path_values(chosen, TILE)[0], y.T, rtol=1e-11, atol=1e-12)


def scattered(seed, size, share):
    rng = np.random.default_rng(seed)
    return (rng.integers(-3, 4, (size, size)) * (rng.random((size, size)) < share)).tolist()


@pytest.mark.parametrize(
    "matrix",
    [
        *(scattered(seed, 9, 0.25) for seed in range(3)),
        [[7, 3], [5, 7]],  # the diagonal of 1 − hA vanishes
        [[7 - 1e-13, 3, 0], [5, 1, 2], [1, 0, 7 - 1e-9]],
        pytest.param(scattered(0, 32, 1), marks=pytest.mark.long),  # too full to be written out
    ],
)
def test_any_pattern_and_poor_pivots_give_the_linear_solution(matrix):
    chosen, h = of_states(linear(matrix), "BE", "1/7"), 1 / 7
    y = np.ones((len(matrix), TILE))
    for _, _, dW, *_ in recorded_increments(chosen)[h]:
        y = np.linalg.solve(np.eye(len(matrix)) - h * np.array(matrix), y + dW)
    np.testing.assert_allclose(path_values(chosen, TILE)[0], y, atol=1e-12 * abs(y).max(), rtol=0)


def test_the_work_on_a_ring_grows_as_its_size():
    small, large = (implicit_stage(of_states(ring(size), "BE", 1)) for size in (8, 32))
    assert sparse_elimination(large).operations <= 9 * 32  # two neighbours and the right side
    assert sparse_elimination(small).operations <= 9 * 8


def test_the_hub_of_a_star_is_eliminated_late():
    star = [[1] * 8, *([1, *(int(i == j) for j in range(7))] for i in range(7))]
    assert sparse_elimination(implicit_stage(of_states(linear(star), "BE", 0.5))).operations == 29


@pytest.mark.parametrize(
    "sde", [ring(5, "2*{}") | {"T": 4}, AIT_SAHALIA | {"diffusion": [["9*x^1.3"]], "T": 4}]
)
def test_a_path_does_not_depend_on_how_its_neighbours_are_solved(sde):
    """At these steps some paths need the full rules, and some fail."""
    chosen = of_states(sde, "BE", [2, 1])
    together, shifted = path_values(chosen, 1003)[..., 3:], path_values(chosen, 1000, first_path=3)
    assert together.tobytes() == shifted.tobytes()


def test_blocks_allow_for_the_iterations_and_the_elimination():
    """Three iterations, each with a division for every unknown, cost more than an Euler step."""

    def size(sde, scheme):
        return Blocks.for_program(lower(of_states(sde, scheme, "1/100")), 1000).size

    for sde in (AIT_SAHALIA, ring(8)):
        assert size(sde, "EM") > 3 * size(sde, "BE")
    assert size(linear(scattered(0, 32, 1)), "EM") > 32 * size(linear(scattered(0, 32, 1)), "BE")


def test_memory_that_is_infinite_for_one_step_does_not_end_a_path():
    step = "solve Z = Y + f(Z)*h + g(Y)*dW\nratio = (Z - Y)/last\nlast = Z - Y\nY = Z"
    sde, own = scalar("x - x^3", "x", 1, 1), typed(step, memory={"ratio": 0, "last": 0})
    mine, built_in = path_values(of_states(sde, ["mine", "BE"], 0.25, **own), 512)
    assert np.isfinite(built_in).all()
    np.testing.assert_allclose(mine, built_in, rtol=1e-12)


def test_a_path_keeps_its_first_fault_whatever_its_neighbours_do():
    """x often has no root. Here it also goes on after y has left its domain."""
    sde = planar(["x^2", "0"], [[1, 0], [0, "sqrt(y)"]], [0.3, 0.2], 1)
    together = path_values(of_states(sde, "BE", 0.25), 1005)[0, 1, 5:]
    shifted = path_values(of_states(sde, "BE", 0.25), 1000, first_path=5)[0, 1]
    assert together.tobytes() == shifted.tobytes()
    assert len(set(together[~np.isfinite(together)].view("i8"))) == 2
