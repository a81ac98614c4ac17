"""The kernel against the plain stepper, path by path on the same increments."""

import numpy as np
import pytest
import sympy
from sympy import Matrix, cos, exp, sin

from support.plain_stepper import MAPS, PlainStepper, identity, truncate
from support.problems import path_values, study
from support.recording import recorded_increments
from weaksde.program.lowering import lower
from weaksde.program.partition import TILE

t, x, y = sympy.symbols("t x y")
# Large enough that truncation and taming act on some paths and not on others.
SDES = {
    "1x1": ([x], [x - x**3], [[x**2 / 2]], [1.9]),
    "1x2": ([x], [sin(t) - x**3], [[x, cos(x + t)]], [1.7]),
    "2x1": ([x, y], [y - x**3, -x - y], [[x * y / 3], [1 + x]], [1.6, -1.0]),
    "2x3": ([x, y], [y - x**3, x - y * exp(t)], [[y, 1, x / 2], [x, sin(y), 0]], [1.5, 2.0]),
}
OWN = {
    "hard": ({"base": "TS2", "alpha": 1, "theta": 0}, [truncate(1, 0)] * 6),
    "soft": (
        {"base": "FT1", "alpha": 0.3},
        [lambda z, h, f, g: z / (1 + h**0.3 * (np.linalg.norm(f) + np.linalg.norm(g)))] * 2,
    ),
    "arctan": (
        {"family": "taylor", "map": "atan(h^2*z)/h^2", "T2": "z", "T5": "max(-1, min(z, 1))"},
        [
            *[arctan := lambda z, h, f, g: np.arctan(h**2 * z) / h**2, identity, arctan, arctan],
            *[lambda z, h, f, g: np.clip(z, -1, 1), arctan],
        ],
    ),
}
SCHEMES = MAPS | {"BE": "BE", "PL2": "PL2"} | {name: maps for name, (_, maps) in OWN.items()}


@pytest.mark.parametrize(
    "shape", ["1x1", *(pytest.param(shape, marks=pytest.mark.long) for shape in list(SDES)[1:])]
)
def test_every_scheme_follows_the_plain_stepper(shape):
    state, drift, diffusion, x0 = SDES[shape]
    sde = {"state": state, "drift": drift, "diffusion": diffusion, "x0": x0, "T": 0.5}
    own = {name: table for name, (table, _) in OWN.items()}
    chosen = study(sde, list(SCHEMES), [0.3, 0.1], state, ("self", 0.025), own_schemes=own)
    program, increments = lower(chosen), recorded_increments(chosen, first_path=1000)
    plain = PlainStepper(t, Matrix(state), Matrix(drift), Matrix(diffusion))

    names = {
        estimate.fine.run: name
        for (name, _, _), column in program.columns.items()
        for estimate in (column.value, column.reference)
    }
    assert len(program.runs) == 3 * len(SCHEMES)
    for run, values in zip(program.runs, path_values(chosen, TILE, 1000), strict=True):
        for path in range(0, TILE, 13):
            scheme, steps = SCHEMES[names[run]], increments[float(run.grid.step)]
            expected = plain.final_state(scheme, x0, steps, path)
            np.testing.assert_allclose(values[:, path], expected, 1e-10, 1e-12, err_msg=names[run])


def test_a_path_does_not_depend_on_its_neighbours():
    state, drift, diffusion, x0 = SDES["1x1"]
    sde = {"state": state, "drift": drift, "diffusion": diffusion, "x0": x0, "T": 0.5}
    chosen = study(sde, ["TS1", "BS2", "BE"], [0.25, "1/128"], "x", [0])
    whole, shifted = path_values(chosen, 4 * TILE), path_values(chosen, 2 * TILE, first_path=3)
    np.testing.assert_array_equal(whole[..., 3 : 3 + 2 * TILE], shifted)
