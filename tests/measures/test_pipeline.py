"""Strong errors, histories and functionals go wherever weak errors go."""

import csv
import io
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray

import weaksde
from support.cli import bits, invoke, write_job
from support.latex import assert_fits_the_page, needs_latex
from support.problems import GBM, results_of, sample, scalar, study

MEASURES = '["cos(x)", "average(x, 0.5)"]\nstrong = ["L2", "sup"]\ntimes = 4'
OWN = 'scheme = "TS2"\nstep = "2^-8"'
VARIANTS = {
    "all": ('["cos(x)"]', MEASURES),
    "strong": ('observables = ["cos(x)"]', 'strong = ["L1"]'),
    "levels": ('["cos(x)"]', MEASURES, OWN, 'scheme = "self"\nstep = "h/2"'),
    "means": ('["cos(x)"]', '["cos(x)"]\ntimes = 4', OWN, 'scheme = "none"'),
}


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measures")
    for name, changes in VARIANTS.items():
        job = write_job(folder, *changes, name=f"{name}.toml")
        weaksde.run(job, folder / name, workers=1, block_size=500)
    return folder


def test_any_number_of_workers_and_a_lost_block_give_the_same_bits(stores, tmp_path):
    store = tmp_path / "s"
    weaksde.run(stores / "all.toml", store, workers=3, block_size=500, samples=2000)
    (store / "sums" / "c.1.0.0.0.0").unlink()
    results = weaksde.run(stores / "all.toml", store, workers=2)
    assert bits(store) == bits(stores / "all")
    assert results.to_dict() == weaksde.reduce(stores / "all").to_dict()


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ('"sup"', '"L1"', "strong"),
        ("times = 4", "times = 2", "times"),
        ("0.5)", "0.6)", "observables"),
    ],
)
def test_a_store_is_not_resumed_with_other_measures(old, new, key, stores, tmp_path):
    job = write_job(tmp_path, *VARIANTS["all"], old, new)
    assert f"study.{key}: " in invoke("run", job, "--store", stores / "all", status=2).stderr


def test_the_json_has_the_promised_fields(stores):
    document = json.loads(invoke("reduce", stores / "all", "--format", "json").stdout)
    strong = "scheme norm step error stderr ci_low ci_high rate diverged"
    of_orders = "scheme norm order ci_low ci_high steps_used"
    assert set(document["strong_errors"][0]) >= set(strong.split())
    assert set(document["strong_orders"][0]) >= {*of_orders.split()}
    at_end = [row for row in document["history"] if row.pop("time") == 1]
    assert [row | {"diverged_share": 0.0} for row in document["errors"]] == at_end
    assert len(document["history"]) == 2 * 3 * (4 + 2)


@pytest.mark.parametrize("name", VARIANTS)
def test_the_saved_results_can_be_replaced_and_read(name, stores, tmp_path):
    store = shutil.copytree(stores / name, tmp_path / "s")
    results = weaksde.run(store, samples=6000)
    saved = xarray.open_zarr(store, group="results", chunks=None)
    xarray.testing.assert_equal(saved, results.to_xarray())
    for row in results.strong_errors:
        assert saved.strong_error.sel(norm=row.norm, scheme=row.scheme, step=row.step) == row.error
    for fit in results.strong_orders:
        assert saved.strong_order_ci_low.sel(norm=fit.norm, scheme=fit.scheme) == fit.ci_low
    for row in results.history:
        labels = {key: getattr(row, key) for key in ("observable", "scheme", "step", "time")}
        assert saved.history_mean.sel(labels) == row.mean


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
    assert means.lines[1].get_xydata().tolist() == [[row.time, row.mean] for row in rows]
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
    ("name", "kinds"),
    [
        pytest.param("all", "convergence strong time work-precision", marks=pytest.mark.long),
        ("strong", "strong work-precision"),
        ("means", "convergence time"),
    ],
)
def test_the_report_has_the_figures_that_apply(name, kinds, stores, tmp_path):
    invoke("report", stores / name, "-o", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert [part.split()[0] for part in page.split('<img alt="')[1:]] == kinds.split()


def test_a_partial_or_empty_store_can_be_reduced(stores, tmp_path):
    store = weaksde.prepare(stores / "all.toml", tmp_path / "s")
    results = weaksde.reduce(store)
    assert {row.error for row in (*results.strong_errors, *results.history)} == {None}
    assert "PARTIAL" in repr(results)
    weaksde.write_report(results, tmp_path / "r.html")


@pytest.mark.parametrize(
    ("observables", "reference", "more"),
    [
        (None, ("self", "h/2"), {"strong": "L4"}),
        ("x", {"scheme": "none"}, {}),
        ("x*(t < 1) + (t == 1)*(9 + x/1000)", ("self", "h/2"), {"times": 2}),
    ],
)
def test_a_run_stops_when_every_measure_is_precise(observables, reference, more, tmp_path):
    chosen = study(GBM, "EM", 0.25, observables, reference, 10**7, **more)
    rel_ci = 0.005 if observables else 0.03
    results = weaksde.run(chosen, tmp_path / "s", rel_ci=rel_ci, block_size=1024, workers=1)

    def worst(found):
        rows = [*found.errors, *found.strong_errors, *found.history]
        return max(row.half_width / abs(row.error or row.mean) for row in rows)

    one_block_less = results_of(replace(chosen, samples=results.samples - 1024))
    assert worst(results) <= rel_ci < worst(one_block_less)


def test_plan_covers_strong_errors_and_means(stores):
    needs = weaksde.plan(stores / "strong.toml", seconds=0.05, rel_ci=0.01).needs
    assert [need.observable for need in needs] == ["strong L1"] * 6
    # The distances are near the size of a normal, which needs (1.96 × 0.76 / 0.01)² paths.
    assert all(need.resolved and 1 <= need.samples < 100_000 for need in needs)
    assert "diverged" not in repr(weaksde.plan(stores / "means.toml", seconds=0.05))


def test_solve_says_what_it_does_not_cover(stores):
    assert "depends on the whole path" in invoke("solve", stores / "all.toml", status=2).stderr
    assert "has no observables" in invoke("solve", stores / "strong.toml", status=2).stderr
    results = weaksde.solve(stores / "means.toml")
    assert results.warnings[0].startswith("`solve` finds only the weak errors at T")
    assert all(f"{row.error:.3e}" in repr(results) for row in results.errors)
    assert set(results.to_xarray().dims) == {"observable", "scheme", "step"}


def test_theory_says_what_it_does_not_cover(stores):
    assert "at T only" in weaksde.theory(stores / "all.toml")[-1].reason
    assert "local order" in invoke("theory", stores / "strong.toml").stdout


def test_the_drawn_paths_are_those_of_the_run():
    chosen = study(GBM, ["EM", "MT"], [0.3, 0.15], "x", ("MT", 0.05), samples=3)
    row = results_of(chosen).series("EM", "x")[1]
    lines = weaksde.plot_paths(chosen, step=0.15).axes[0].lines
    own, reference = (np.array([line.get_xydata() for line in lines[k::2]]) for k in (0, 1))
    assert (own.shape, reference.shape) == ((3, 8, 2), (3, 21, 2))
    assert own[0, -2:, 0] == pytest.approx([0.9, 1])
    assert own[:, -1, 1].mean() == pytest.approx(row.mean, rel=1e-13)
    assert (own[:, -1, 1] - reference[:, -1, 1]).mean() == pytest.approx(row.error, rel=1e-12)


def test_the_first_path_that_diverges_is_drawn():
    arguments = scalar("-x^3", 1, 0, 8), ["TS1", "EM"], [0.5, 0.125], "x", {"scheme": "none"}
    figure = weaksde.plot_paths(study(*arguments), diverged=True)
    number = int(figure.get_suptitle().split()[2])
    before, with_it = (sample(*arguments, n).series("EM", "x")[0] for n in (number, number + 1))
    assert (before.diverged, with_it.diverged) == (0, 1)
    assert [axes.get_title().split(" by")[0] for axes in figure.axes] == ["TS1", "EM: overflows"]


def test_a_long_path_keeps_its_oscillation_and_the_nodes_before_its_fault():
    none = {"scheme": "none"}
    swinging = weaksde.plot_paths(
        study(scalar("-1.999*x", 0, 1, 4096), "EM", 1, "x", none), count=1
    )
    signs = np.sign(swinging.axes[0].lines[0].get_ydata()[:100])
    assert (signs[1:] == -signs[:-1]).all()
    assert "one node in 3" in swinging.legends[0].get_texts()[0].get_text()

    chosen = study(scalar("-x^3", 1, 0, 5000), "EM", 0.25, "x", none)
    times, values = weaksde.plot_paths(chosen, diverged=True).axes[0].lines[0].get_data()
    before = np.flatnonzero(np.isfinite(values))[-20:]
    assert set(np.diff(times[before])) == {0.25}
    assert abs(values[before[-1]]) > 1e20


def test_a_decay_is_drawn_from_its_start():
    chosen = study(scalar("-8*x", "x", 1, 4), "EM", "1/16", "x^2", {"scheme": "none"}, times=16)
    results = results_of(chosen)
    assert weaksde.plot_paths(chosen).axes[0].get_ylim()[1] > 1
    assert weaksde.plot(results, kind="time").axes[0].get_ylim()[1] > results.history[0].mean


def test_the_figure_says_what_has_no_value():
    own = {"own_schemes": {"R": {"base": "EM", "extrapolate": True}}}
    chosen = study(scalar("-x^3", 0, 3.5, 4), "R", 0.125, "x", [0], **own)
    titles = [axes.get_title() for axes in weaksde.plot_paths(chosen, diverged=True).axes]
    assert [title.split(" by")[0] for title in titles] == ["R", "R, its run at 2h: overflows"]
    figure = weaksde.plot_paths(
        study(scalar(-2, 0, 1, 1), "EM", 0.5, ["x", "log(x)"], [0, 0]), diverged=True
    )
    assert " ".join(figure.get_suptitle().split()).endswith("EM has no value for log(x)")


def test_the_search_ignores_the_references_scheme_at_the_coarse_steps():
    chosen = study(scalar("-x^3", 1, 2, 4), "TS1", [0.5, 0.25], "x", ("EM", "1/64"), strong="L2")
    with pytest.raises(weaksde.WeakSDEError, match="none of the first"):
        weaksde.plot_paths(chosen, diverged=True)


def test_the_paths_command(stores, tmp_path):
    command = "paths", stores / "all.toml", "-o", tmp_path / "p.svg"
    assert "none of the first 5,003" in invoke(*command, "--diverged", status=1).stderr
    assert "Choose from x" in invoke(*command, "--variable", "y", status=2).stderr
    assert not (tmp_path / "p.svg").exists()
    invoke(*command, "--set", "sigma=0.2", "--count", 1, "--step", "1/16")
    assert "<svg" in (tmp_path / "p.svg").read_text()
