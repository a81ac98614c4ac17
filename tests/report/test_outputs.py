import csv
import io
import re
import shutil

import pytest
import xarray
from matplotlib.markers import CARETDOWNBASE

import weaksde
from support.cli import invoke, write_job
from support.latex import assert_fits_the_page, needs_latex
from support.problems import CASE_1, MODIFIED, sample, scalar

NAME = "=<b>$_{#%&|\\é$"
OBSERVABLE = "-σ·|x|² × (x<9) + x^2*2*x"


@pytest.fixture(scope="module")
def results():
    """With resolved, unresolved and diverged rows, and names that are code in every format."""
    sde = scalar("-x^3", 1, 2, 8) | {"parameters": {"σ": 1}}
    own = {NAME: {"base": "TE1"}, "_b": {"base": "TS1"}}
    steps = [0.5, 0.25, 0.125, 0.0625]
    return sample(
        sde, [NAME, "_b", "EM"], steps, [OBSERVABLE, "x^2"], ("TS2", "1/64"), own_schemes=own
    )


def test_csv_has_the_numbers_in_full_and_no_formulas(results):
    rows = list(csv.DictReader(io.StringIO(weaksde.format_results(results, "csv"))))
    assert (rows[0]["scheme"], rows[0]["observable"]) == (f"'{NAME}", f"'{OBSERVABLE}")
    assert [float(row["error"]) if row["error"] else None for row in rows] == [
        row.error for row in results.errors
    ]


def test_markdown_keeps_its_columns(results):
    text = weaksde.format_results(results, "markdown", costs=True)
    assert {
        len(re.findall(r"(?<!\\)\|", line)) for line in text.splitlines() if line[:1] == "|"
    } == {8}
    assert r"=\<b\>\$\_{\#%\&\|\\é\$" in text
    assert "diverged" in text


def test_the_terminal_table_shows_names_as_typed(results):
    assert all(text in repr(results) for text in (NAME, OBSERVABLE, "diverged", "unresolved"))


@needs_latex
def test_latex_compiles_and_fits_the_page(results, tmp_path):
    wide = sample(CASE_1, MODIFIED, ["1/16", "1/32", "1/64"], "-x^2", ("TS2", "1/128"), 100)
    table = "\n".join(weaksde.format_results(r, "latex", costs=True) for r in (results, wide))
    assert_fits_the_page(table, tmp_path)
    assert table.count(r"\toprule") == 2 + 3


def test_the_plot_draws_resolved_errors_and_marks_the_others(results):
    axes = weaksde.plot(results).axes[1]
    rows = results.series(NAME, "x^2")
    drawn = axes.lines[0].get_ydata()
    assert [y for y in drawn if y > 0] == [abs(row.error) for row in rows if row.resolved]
    unresolved = [r for r in results.errors if r.observable == "x^2" and r.error and not r.resolved]
    assert sum(line.get_marker() == CARETDOWNBASE for line in axes.lines) == len(unresolved) > 0
    labels = [text.get_text() for text in axes.get_legend().get_texts()]
    assert [label.split(":")[0].split(" (")[0] for label in labels] == [
        NAME,
        "_b",
        "EM",
        "unresolved",
    ]


@pytest.mark.long
def test_the_commands_write_each_kind_of_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    invoke("prepare", write_job(tmp_path))
    invoke("plot", "job.zarr", "-o", "empty.png")
    invoke("run", "job.toml")
    invoke("plot", "job.zarr")
    invoke("plot", "job.zarr", "-o", "cost.PDF", "--kind", "work-precision")
    invoke("plot", "--solve", "job.toml", "-o", "solved.svg")
    invoke("report", "job.zarr")
    shutil.copytree("job.zarr", "sigma0.5")
    invoke("plot", "sigma0.5", "--kind", "work-precision")
    starts = {
        "job.png": b"\x89PNG",
        "sigma0.5-work-precision.png": b"\x89PNG",
        "cost.PDF": b"%PDF",
        "solved.svg": b"<?xm",
        "job.html": b"<!DO",
    }
    assert {name: (tmp_path / name).read_bytes()[:4] for name in starts} == starts
    assert "µs/path" in invoke("reduce", "job.zarr", "--costs").stdout
    assert ".png, .pdf or .svg" in invoke("plot", "job.zarr", "-o", "a.doc", status=2).stderr
    assert "folder that exists" in invoke("report", "job.zarr", "-o", "no/a.html", status=2).stderr
    assert "must end in .html" in invoke("report", "job.zarr", "-o", "job.toml", status=2).stderr
    assert (tmp_path / "job.toml").read_text().startswith("[sde]")


def test_a_single_step_is_drawn_inside_the_axes_and_shows_in_a_notebook():
    figure = weaksde.plot(sample(scalar("x", 0, 1, 1), "EM", 0.25, "x", ["e"]))
    assert figure.axes[0].get_xlim() == (0.125, 0.5)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_mistakes_with_results_are_explained(results):
    with pytest.raises(weaksde.InputError, match=r"Choose from.*'EM'"):
        results.order("em", "x^2")
    with pytest.raises(weaksde.InputError, match="no observable"):
        results.series("EM", "x**2")
    with pytest.raises(weaksde.InputError, match=r"weaksde\.reduce"):
        weaksde.plot("job.zarr")


def test_the_dataset_saves_as_netcdf(results, tmp_path):
    results.to_xarray().to_netcdf(tmp_path / "r.nc")
    with xarray.open_dataset(tmp_path / "r.nc") as data:
        assert data.warnings.splitlines() == results.warnings
