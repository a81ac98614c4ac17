"""What the figures' colours, guides and labels mean."""

import math

import numpy as np
import pytest
from matplotlib.colors import to_rgb

import weaksde
from support.problems import sample, scalar
from weaksde.report.files import rendered

STEPS = [0.5, 0.25, 0.125]


def history(sde, observables):
    return sample(sde, ["EM", "PL2"], STEPS, observables, {"scheme": "none"}, 50, times=2)


def test_colour_shows_the_scheme_and_shade_the_step():
    (axes,) = weaksde.plot(history(scalar("-x", 1, 1, 1), "x"), kind="time").axes
    inks = 1 - np.array([to_rgb(line.get_color()) for line in axes.lines]).reshape(2, 3, 3)
    amounts = np.linalg.norm(inks, axis=2, keepdims=True)
    hues = inks / amounts
    assert np.allclose(hues, hues[:, :1])
    assert not np.allclose(hues[0], hues[1], atol=0.1)
    assert np.all(np.diff(amounts, axis=1) > 0.1)  # the finest step is the darkest


@pytest.mark.parametrize(
    ("start", "observable", "first_point"),
    [
        (3, "x^2 + t", [2, 11]),
        (3, "1 + integral(x)", [2, 1]),
        (3, "running_min(2*x)", [2, 6]),
        (3, "average(x)", None),
        (0, "log(x^2)", None),
        ("normal(3, 1)", "x", None),
    ],
)
def test_curves_begin_at_the_start_where_phi_is_known_there(start, observable, first_point):
    results = history(scalar("-x", 1, start, 3) | {"t0": 2}, observable)
    line = weaksde.plot(results, kind="time").axes[0].lines[0]
    measured = [[row.time, row.mean] for row in results.history_of("EM", observable, 0.5)]
    assert line.get_xydata().tolist() == [first_point] * bool(first_point) + measured


def test_a_guide_has_the_expected_order_and_not_the_fitted_one():
    own = {"mine": {"step": "Y = Y + f(Y)*h", "order": 3}}
    results = sample(scalar("-x", 0, 1, 1), "mine", STEPS, "x", ["exp(-1)"], 2, own_schemes=own)
    assert round(results.orders[0].order) == 1
    (axes,) = weaksde.plot(results).axes
    (x1, y1), (x2, y2) = axes.lines[-1].get_xydata()
    assert math.log(y2 / y1) / math.log(x2 / x1) == pytest.approx(3)
    assert [text.get_text() for text in axes.texts] == ["expected order 3"]


@pytest.mark.parametrize(
    ("own", "label"),
    [
        ({"mine": {"step": "Y = Y + f(Y)*h + Df(Y)*f(Y)*h^2/2"}}, "slope 2"),
        ({"mine": {"family": "taylor", "T6": 0}}, "slope 1"),
        ({"mine": {"base": "A"}, "a": {"family": "taylor", "T6": 0}}, "slope 1"),
        ({"mine": {"base": "a"}, "a": {"family": "euler", "order": 3}}, "expected order 3"),
        ({"mine": {"base": "EM"}, "EM": {"base": "EM"}}, "expected order 1"),
    ],
)
def test_a_guide_is_called_expected_only_if_the_order_was_declared(own, label):
    results = sample(scalar("-x", 0, 1, 1), "mine", STEPS, "x", ["exp(-1)"], 2, own_schemes=own)
    assert [text.get_text() for text in weaksde.plot(results).axes[0].texts] == [label]


def test_the_share_of_diverged_paths_is_not_drawn_across_a_burn_in():
    results = history(scalar("-x^3", 1, 9, 8), ["x", "average(x, 5)"])
    shares = weaksde.plot(results, kind="time").axes[1::2]
    assert [list(axes.lines[0].get_xdata()) for axes in shares] == [[0, 4, 8], [8]]


def test_titles_are_mathematics_where_matplotlib_can_set_them_and_else_plain():
    observables = {
        "energy": "sigma*x^2/2",
        "choice": "where(x > 0, x, 0)",
        "in $ or \\$": "x",
        "russian": "ж*x",
    }
    sde = scalar("-x", 0, 1, 1) | {"parameters": {"sigma": 1, "ж": 2}}
    figure = weaksde.plot(sample(sde, "EM", 0.5, observables, {"scheme": "none"}, 2))
    assert [(axes.get_title(), axes.title.get_parse_math()) for axes in figure.axes] == [
        (r"energy: φ = $\frac{\sigma x^{2}}{2}$", True),
        *((f"φ = {name}", False) for name in list(observables)[1:]),
    ]
    assert rendered(figure, "svg")
