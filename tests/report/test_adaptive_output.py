"""Tables and figures of studies with adaptive steps."""

import csv
import json
import re

import numpy as np
import pytest
import xarray

import weaksde
from support.adaptive import with_rule
from support.cli import invoke
from support.latex import assert_fits_the_page, needs_latex

# The rule takes steps of h/4 until t = 1/2, and then of h. So it takes 2.5/h steps.
RULE = "h * where(t < 0.499, 1/4, 1)"
STEPS = {"mine": [20, 40], "EM": [8, 16]}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    keys = {"drift": "-x", "x0": 1, "schemes": ["mine", "EM"], "steps": ["1/8", "1/16"]}
    keys |= {"observables": ["x", "average(x)", "integral(x)"], "strong": "L2"}
    study = with_rule(RULE, **keys, reference={"scheme": "EM", "step": "1/128"})
    weaksde.run(study, path := tmp_path_factory.mktemp("adaptive") / "store", workers=1)
    return path


@pytest.fixture(scope="module")
def results(store):
    return weaksde.reduce(store)


def test_every_format_has_the_mean_number_of_steps(results, store):
    def text(format):
        return weaksde.format_results(results, format)

    every = [*STEPS["mine"], *STEPS["EM"]]
    assert re.search(
        r"h +mean steps +error.*\n.*\nmine +1/8 +20\.0 .*\n +1/16 +40\.0 ", text("table")
    )
    assert "| h | mine | rate | steps | EM | rate | steps |" in text("markdown")
    assert re.search(
        r"\| 1/16 \|[^|]+\|[^|]+\| 40\.0 \|[^|]+\|[^|]+\| 16\.0 \|\n", text("markdown")
    )
    assert re.search(r"1/16 &[^&]+&[^&]+& 40\.0 &[^&]+&[^&]+& 16\.0 \\\\", text("latex"))
    assert r"{@{}lrrrrrr@{}}" in text("latex") and r"\cmidrule(lr){5-7}" in text("latex")
    assert [row["mean_steps"] for row in json.loads(text("json"))["strong_errors"]] == every
    assert [
        float(row["mean_steps"]) for row in csv.DictReader(text("csv").splitlines())
    ] == every * 4
    saved = xarray.open_zarr(store, group="results", chunks=None)
    assert saved.mean_steps.sel(observable="x").values.ravel().tolist() == every


def test_a_study_on_grids_says_nothing_of_them(finished):
    results = weaksde.reduce(finished)
    for format in ("table", "json", "csv", "markdown", "latex"):
        assert not re.search(
            r"mean.steps|stalled|[|&] steps", weaksde.format_results(results, format)
        )
    assert "mean_steps" not in results.to_xarray()


@needs_latex
@pytest.mark.long
def test_the_widest_latex_table_fits_the_page(tmp_path):
    """Both schemes are exact, so every distance is only a bound."""
    keys = {"schemes": ["mine", "EM"], "laws": {"x": {"range": [-4, 4]}}}
    results = weaksde.run(with_rule(RULE, **keys, reference={"solution": "W"}), tmp_path / "s")
    text = weaksde.format_results(results, "latex", costs=True)
    assert re.search(r"at most.*at most", text)
    assert_fits_the_page(text, tmp_path)


def places(figure):
    """Where the first panel has the curves of the two schemes."""
    curves = [line for line in figure.axes[0].lines if line.get_marker() in ("o", "s")]
    return [list(line.get_xdata()) for line in curves]


def test_errors_are_drawn_against_the_mean_step_or_h_or_the_cost(results):
    mean_steps = [[1 / count for count in counts] for counts in STEPS.values()]
    assert places(weaksde.plot(results, kind="strong")) == mean_steps
    assert places(weaksde.plot(results, kind="strong", against="h")) == [[1 / 8, 1 / 16]] * 2
    costs = [[row.seconds_per_path for row in results.strong_series(s, "L2")] for s in STEPS]
    assert places(weaksde.plot(results, kind="strong", against="cost")) == costs


def test_an_axis_that_does_not_apply_is_refused(results, finished):
    with pytest.raises(weaksde.InputError, match="Choose from h, mean-step, cost"):
        weaksde.plot(results, against="steps")
    assert (
        "no adaptive steps" in invoke("plot", finished, "--against", "mean-step", status=2).stderr
    )


@pytest.mark.long
def test_the_page_says_how_each_integral_is_taken(results, tmp_path):
    weaksde.write_report(results, tmp_path / "page.html")
    parts = (tmp_path / "page.html").read_text("utf-8").split("<h2>Weak errors of")[1:]
    assert ["weighs each node" in part for part in parts] == [False, True, False]
    assert ["trapezoid" in part for part in parts] == [False, False, True]
    assert all("mean steps" in part and "against the cost" in part for part in parts)


@pytest.mark.long
def test_a_study_in_which_every_path_stalls_can_be_drawn(tmp_path):
    keys = {
        "times": 2,
        "laws": {"x": {"range": [-3, 3]}},
        "reference": {"scheme": "EM", "step": "1/32"},
    }
    results = weaksde.run(with_rule("h * (0.6 - t)^2 * (t < 0.3)", **keys), tmp_path / "s")
    assert results.errors[0].diverged_by_cause["stalled"] == 64
    for kind in ("convergence", "time", "law", "work-precision"):
        weaksde.plot(results, tmp_path / "figure.png", kind=kind)
    assert "no errors to show" in [text.get_text() for text in weaksde.plot(results).axes[0].texts]


@pytest.mark.long
@pytest.mark.parametrize(
    "reference", [{"scheme": "mine", "step": "1/64"}, {"solution": "W"}], ids=["run", "solution"]
)
def test_paths_have_their_own_nodes_and_are_those_of_the_run(reference, tmp_path):
    keys = {"steps": ["1/4", "1/8"], "t0": 1, "T": 2, "times": 2, "samples": 3}
    study = with_rule("h / (1 + 3*x^2)", **keys, reference=reference)
    values, lengths = weaksde.plot_paths(study, step="1/8").axes
    curves = [line.get_xydata() for line in values.lines if line.get_linestyle() == "--"]
    row = weaksde.run(study, tmp_path / "s").series("mine", "x")[1]
    assert np.mean([curve[-1, 1] for curve in curves]) == pytest.approx(row.mean, abs=1e-14)
    assert np.mean([len(set(curve[:, 0])) - 1 for curve in curves]) == pytest.approx(row.mean_steps)
    for curve, dots in zip(curves, lengths.lines, strict=True):
        (t, x), drawn = np.unique(curve, axis=0).T, dots.get_ydata()
        expected = np.minimum(1 / 8 / (1 + 3 * x**2), np.where(t < 1.5, 1.5, 2) - t)[:-1]
        assert np.diff(t) == pytest.approx(expected) == drawn[np.isfinite(drawn)].tolist()


@pytest.mark.long
def test_the_first_path_that_stalls_is_found_and_named(tmp_path):
    study = with_rule("h * (x < 2.2)", samples=1000)
    figure = weaksde.plot_paths(study, diverged=True)
    assert figure.axes[0].get_title().startswith("mine: stalls by t = ")
    first = int(re.search(r"path (\d+)", figure.get_suptitle())[1])
    counts = [
        weaksde.run(study, tmp_path / "s", samples=first + k).errors[0].diverged for k in (0, 1)
    ]
    assert counts == [0, 1]
