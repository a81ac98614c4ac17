from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest

import weaksde
from support.problems import sample, scalar, study
from weaksde.display.numbers import step_label
from weaksde.display.parts import Table
from weaksde.display.text import as_text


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


@pytest.mark.parametrize(
    ("typed", "shown", "finer"),
    [
        ([0.5, 0.25, 0.1], "0.5, 0.25, 0.1", "0.05"),
        ([1, "1/4", "1/10"], "1, 1/4, 1/10", "1/20"),
        (["2^-4", "2^-3"], "2^-3, 2^-4", "2^-5"),
        (["T/4", "T / 5"], "T/4, T/5", "T/10"),
        ([0.5, "1/3"], "1/2, 1/3", "1/6"),
        ([1 / 3, 1 / 7], "1/3, 1/7", "1/14"),
    ],
)
def test_steps_are_spelled_as_typed_and_in_one_way(typed, shown, finer):
    chosen = study(scalar("x", 0, 1, 2), "EM", typed, "x", [0])
    assert ", ".join(chosen.step_labels(float(step)) for step in chosen.steps) == shown
    assert chosen.step_labels(chosen.steps[-1] / 2) == finer


def test_a_narrow_terminal_wraps_words_and_keeps_every_number():
    table = Table([[{"name": "a long name " * 5, "value": "1.234e-05"}]], words=["name"])
    text = as_text(["word " * 30, {"[a]": "word " * 30}, table], width=40)
    assert max(map(len, text.splitlines())) <= 40
    assert (text.count("word"), text.count("long"), text.count("1.234e-05")) == (60, 5, 1)


@pytest.mark.parametrize(("step", "typeset"), [("2^-2", "$2^{-2}$"), ("1/4", "1/4")])
def test_latex_sets_a_step_as_it_was_typed(step, typeset):
    results = sample(scalar("x", 0, 1, 1), "EM", step, "x", ["e"])
    assert f"\n{typeset} & " in weaksde.format_results(results, "latex")
