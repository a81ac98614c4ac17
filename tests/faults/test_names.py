"""A job's own names take precedence, and a family's never clash."""

import numpy as np
import pytest
from sympy import S, Symbol

import weaksde
from support.problems import GBM, sample, scalar, solve, study
from weaksde.model.families import families
from weaksde.model.family import Family, Preset
from weaksde.model.implicit import Solve
from weaksde.model.step import combine
from weaksde.model.symbols import STEP


@pytest.mark.parametrize("name", ["sin", "norm", "where", "ln", "pi"])
def test_a_parameter_or_variable_hides_a_built_in_name(name):
    plain = study(scalar("2*x", 1, 1, 1), "EM", 1, "x", [0]).sde.drift
    sde = scalar(f"{name}*x", 1, 1, 1) | {"parameters": {name: 2}}
    assert study(sde, "EM", 1, "x", [0]).sde.drift == plain
    sde = scalar(f"2*{name}", 1, 1, 1) | {"state": [name]}
    assert study(sde, "EM", 1, name, [0]).sde.drift == plain


def test_calling_a_hidden_function_is_explained():
    with pytest.raises(weaksde.InputError, match="hides the function"):
        study(scalar("exp(x)", 1, 1, 1) | {"parameters": {"exp": 2}}, "EM", 1, "x", [0])


def test_an_own_scheme_hides_a_built_in_one():
    own = {
        "child": {"base": "EM"},
        "em": {"family": "euler", "T1": "2*z"},
        "TS1": {"base": "TS1", "alpha": 0.5, "theta": 0},
    }
    rows = sample(
        scalar(3, 0, 0, 1), ["EM", "child", "TS1"], 0.25, "x", [0], own_schemes=own
    ).errors
    assert [(row.scheme, row.mean) for row in rows] == [("em", 6), ("child", 6), ("TS1", 0)]
    with pytest.raises(weaksde.InputError, match="unknown key"):
        study(GBM, "a", 1, "x", [0], own_schemes=own | {"a": {"base": "TS1", "alpha": 2}})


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
