from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest

import weaksde
from support.problems import scalar, study
from weaksde.display.numbers import step_label


@pytest.mark.parametrize("text", ["1/128", "1/3", "0.004", "0.1234567", "10000/7", "1/30000000000"])
def test_a_step_has_one_label_as_a_fraction_and_as_a_float(text):
    assert step_label(Fraction(text)) == step_label(float(Fraction(text))) == text


@pytest.mark.parametrize(
    "drift",
    [
        "where(x > 0, -x, abs(x)) + max(x, 1)^2",
        "2*(0 < x <= 1 or t > 0.5) - sign(x)*min(x, t) + log(exp(x))",
    ],
)
def test_a_study_shows_formulas_that_can_be_typed_again(drift):
    first = study(scalar(drift, 0, 1, 1), "EM", 1, "x", [0.25])
    shown = repr(first).partition("dx = ")[2].partition(" dt")[0]
    assert shown.islower()
    assert study(scalar(shown, 0, 1, 1), "EM", 1, "x", [0]).sde.drift == first.sde.drift
    assert "exact values: 0.25" in repr(first)


def test_a_study_shows_whatever_replace_gave_it():
    shown = repr(replace(weaksde.load_job("quickstart"), samples="1e6", name=Path("mine")))
    assert "1e6" in shown and "mine" in shown
