"""A job's own names take precedence over the built-in ones."""

import pytest

import weaksde
from support.problems import GBM, sample, scalar, study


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
