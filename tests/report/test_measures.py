"""Tables, plots and the report show strong errors, histories and functionals."""

import csv
import io
import re
from dataclasses import replace
from itertools import product

import pytest

import weaksde
from support.cli import invoke
from support.latex import assert_fits_the_page, needs_latex
from support.problems import results_of
from support.stores import VARIANTS


@pytest.mark.parametrize("name", VARIANTS)
def test_every_format_shows_every_measure(name, stores):
    results = weaksde.reduce(stores / name)
    rows = [*results.errors, *results.strong_errors, *results.history]
    table = list(csv.DictReader(io.StringIO(weaksde.format_results(results, "csv"))))
    assert [line["ci_high"] for line in table] == [repr(row.ci_high) for row in rows]
    for format_ in ("table", "markdown"):
        text = weaksde.format_results(results, format_)
        assert ("strong error in" in text) == bool(results.strong_errors)
        assert ("over time" in text) == bool(results.history)
        assert ("kurtosis" in text) == (name == "levels")
        assert all(f"{row.mean:.5e}" in text for row in results.errors) == (
            name in ("means", "strong")
        )


@needs_latex
def test_latex_compiles_and_fits_the_page(stores, tmp_path):
    every = [weaksde.reduce(stores / name) for name in VARIANTS]
    every.append(results_of(replace(weaksde.load_job("moments"), samples=500)))
    tables = "\n\\clearpage\n".join(weaksde.format_results(r, "latex", costs=True) for r in every)
    assert_fits_the_page(tables, tmp_path)


def test_the_plots_draw_the_numbers(stores):
    results = weaksde.reduce(stores / "all")
    sup = weaksde.plot(results, kind="strong").axes[1]
    assert list(sup.lines[0].get_ydata()) == [r.error for r in results.strong_series("TS1", "sup")]
    means, errors, *_ = weaksde.plot(results, kind="time", step="1/8").axes
    rows = results.history_of("TS2", "cos(x)", 0.125)
    assert means.lines[1].get_xydata()[1:].tolist() == [[row.time, row.mean] for row in rows]
    assert list(errors.lines[1].get_ydata()) == [abs(row.error) for row in rows]


def test_a_plot_of_what_was_not_measured_says_what_to_do(stores, tmp_path):
    output = "-o", tmp_path / "p.png"
    assert (
        "times = " in invoke("plot", stores / "strong", "--kind", "time", *output, status=2).stderr
    )
    assert (
        "1/4, 1/8"
        in invoke("plot", stores / "all", "--kind", "time", "--step", 0.3, status=2).stderr
    )
    invoke("plot", stores / "strong", *output)


@pytest.mark.parametrize(
    ("name", "axes"),
    [
        pytest.param("all", {"step", "time", "cost"}, marks=pytest.mark.long),
        ("strong", {"step", "cost"}),
        ("means", {"time"}),
    ],
)
def test_the_report_has_the_figures_that_apply(name, axes, stores, tmp_path):
    invoke("report", stores / name, "-o", tmp_path / "r.html")
    drawn = re.findall(
        r'<img alt="The .*? of (.*?) against the (\w+)"', (tmp_path / "r.html").read_text()
    )
    results = weaksde.reduce(stores / name)
    observables, norms = [o.text for o in results.problem.observables], results.problem.strong
    wanted = {*product(observables, axes), *product([n.name for n in norms], axes - {"time"})}
    assert set(drawn) == wanted
