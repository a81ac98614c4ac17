"""Users can add a family, and build their own schemes on a family or on another scheme."""

import numpy as np
import pytest
from sympy import S, Symbol

from support.problems import (
    GBM,
    NON_COMMUTATIVE,
    path_values,
    sample,
    scalar,
    solve,
    study,
)
from weaksde.errors import InputError
from weaksde.model.families import families
from weaksde.model.family import Family, Preset
from weaksde.model.implicit import Solve
from weaksde.model.step import combine
from weaksde.model.symbols import STEP

TYPED = {
    "my-TS2": {"family": "taylor", "map": "where(norm_z <= h^-2, z, z / (h^2 * norm_z))"},
    "my-MS2": {
        "family": "taylor",
        "map": "z / (1 + h^2 * norm_z)",
        "T1": "z / (1 + h^2 * norm_f + h^2 * norm_g)",
        "T2": "z / (1 + h^2 * norm_f + h^2 * norm_g)",
    },
}


def test_typed_copies_give_the_built_in_numbers():
    sde = NON_COMMUTATIVE | {"drift": ["-x^3", "x - y"], "x0": [2.5, 1]}
    chosen = study(sde, ["TS2", "MS2", *TYPED], [0.5, 0.125], ["x", "y"], [0, 0], own_schemes=TYPED)
    values = path_values(chosen, 512)
    assert len(values) == 8
    np.testing.assert_allclose(values[4:8], values[:4], rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "diffusion"),
    [
        ("z * min(1, 1/(h*norm_f), 1/(h*norm_g))", 0),
        ("min(norm_z, 1/h) * z / norm_z", 0),
        ("min(norm_z, 1/h) * z / norm_z", "t * (t - 0.5)"),
    ],
)
def test_own_maps_may_divide_by_a_norm_that_vanishes(formula, diffusion):
    """The drift is 0 and then 4, which both maps cut to 1/h = 2."""
    own = {"own": {"family": "euler", "map": formula}}
    (row,) = sample(scalar("8*t", diffusion, 0, 1), "own", 0.5, "x", [0], own_schemes=own).errors
    assert row.mean == 1


def test_a_map_with_no_value_is_not_called_overflow():
    own = {"own": {"family": "euler", "map": "z * tanh(h*norm_f) / (h*norm_f)"}}
    (row,) = sample(scalar("-x", 1, 0, 1), "own", 0.5, "x", [0], own_schemes=own).errors
    assert row.diverged_by_cause == {"overflow": 0, "domain": 1000, "unsolved": 0}


def test_schemes_may_build_on_each_other_in_any_order():
    own = {"c": {"base": "B", "extrapolate": True}, "b": {"base": "a", "order": 2}}
    chosen = study(GBM, "c", 0.5, "x", [0], own_schemes=own | {"a": {"family": "euler"}})
    assert (chosen.schemes[0].family, chosen.schemes[0].order) == ("euler", 3)
    with pytest.raises(InputError, match="based on itself"):
        study(GBM, "c", 0.5, "x", [0], own_schemes=own | {"a": {"base": "c"}})


NAMES = ["k", "k", "y1", "h", "dW1", "c1", "c2", "i", "n", "state", "exp", "lambda", "Y'", "new_y1"]


def build(step):
    """Y + h Σ_j (Y + j)², and then two implicit stages that each halve it."""
    (y,) = step.sde.state
    stages = [step.let("", {name: ((y + j) ** 2,)})[name] for j, name in enumerate(NAMES)]
    (value,) = combine((y,), [(stage, STEP) for stage in stages])
    halves, u = [], Symbol("u", real=True)
    for known in (value, 3 * value):
        halves += step.solve(Solve("", (u,), (y,), (2 * u - known,)))
    return step.finish((S.Zero,), [((halves[1] - halves[0],), S.One)])


def test_stages_may_have_any_names(monkeypatch):
    monkeypatch.setitem(families(), "names", Family("names", 1, (), build, (Preset("NAMES", ""),)))
    expected = 1 + np.sum((1 + np.arange(len(NAMES))) ** 2) / 1024
    arguments = scalar(0, 0, 1, "1/1024"), "NAMES", "1/1024", "x"
    assert sample(*arguments, [0]).errors[0].mean == expected
    assert solve(scalar(1000, 1, 1, "1/1024"), *arguments[1:]).errors[0].mean == pytest.approx(
        expected
    )
