"""The examples in the README and in docs/ run as they stand."""

import math
import re
import shlex
import subprocess
import sys
import tomllib
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import weaksde
from benchmarks.gallery import commands_by_job
from support.cli import ROOT, copy_of_package, invoke
from support.problems import SIGMAS, reference_values


def examples(page, language):
    found = re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"))
    assert found
    return found


def run_commands(page):
    lines = "".join(examples(page, "sh")).splitlines()
    commands = [shlex.split(line.split(" > ")[0], comments=True) for line in lines]
    return [invoke(*words[1:]).stdout for words in commands if words[:1] == ["weaksde"]]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_readme_shows_real_output():
    printed = invoke("run", "quickstart").stdout
    (shown,) = examples("README.md", "text")
    assert [line for line in shown.splitlines() if line != "…" and line not in printed] == []
    assert run_commands("README.md")[0] == printed


@pytest.mark.long
def test_the_tutorial(tmp_path):
    (tmp_path / "duffing.toml").write_text(examples("docs/tutorial.md", "toml")[0])
    printed = run_commands("docs/tutorial.md")
    assert re.search(r"mine +2 ", printed[0])
    assert re.search(r"mine +(1\.9|2\.0)\d ±", printed[2])
    assert {"convergence.pdf", "cost.png", "duffing.html"} <= {p.name for p in tmp_path.iterdir()}


@pytest.mark.long
def test_the_page_on_measures(tmp_path):
    (tmp_path / "all.toml").write_text(examples("docs/measures.md", "toml")[0])
    assert "strong error in sup" in run_commands("docs/measures.md")[0]
    assert {path.name for path in tmp_path.glob("*.png")} == {
        *("all-strong.png", "all-time.png", "paths.png")
    }


@pytest.mark.long
def test_the_page_on_laws(tmp_path):
    (tmp_path / "laws.toml").write_text(examples("docs/laws.md", "toml")[0])
    for row in weaksde.run("laws.toml").law_series("EM", "x", "W1"):
        exact = ((1 - row.step / 2) ** -0.5 - 1) * (2 / math.pi) ** 0.5
        assert row.resolved and abs(row.error - exact) < 4.9 * row.stderr


@pytest.mark.long
def test_the_page_on_adaptive_steps(tmp_path):
    (tmp_path / "adaptive.toml").write_text(examples("docs/adaptive.md", "toml")[0])
    printed = run_commands("docs/adaptive.md")[0]
    assert re.search(r"strong L2 +mine +(0\.9|1\.0)\d ±", printed)  # additive noise
    assert "may be wrong" not in printed
    assert (tmp_path / "nodes.png").exists()


@pytest.mark.long
def test_the_page_on_particles(tmp_path):
    (tmp_path / "particles.toml").write_text(examples("docs/particles.md", "toml")[0])
    printed = run_commands("docs/particles.md")
    assert re.search(r"strong L2 +tamed-euler +(0\.9|1\.0)\d ±", printed[0])  # additive noise
    assert "may be wrong" not in printed[0]
    assert {"cloud.png", "particles.html"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.long
@pytest.mark.parametrize("example", examples("docs/particles.md", "toml")[1:], ids=count())
def test_each_variation_on_the_particles_runs_and_changes_the_errors(example):
    first, changes = map(tomllib.loads, (examples("docs/particles.md", "toml")[0], example))
    job = {key: first.get(key, {}) | changes.get(key, {}) for key in first | changes}
    job["reference"] = changes.get("reference", first["reference"])
    job["study"]["schemes"] = list(changes.get("schemes", first["study"]["schemes"]))
    before = weaksde.run(first, samples=16, workers=1, store="before.zarr")
    after = weaksde.run(job, samples=16, workers=1, store="after.zarr")
    assert all(row.error is not None and not row.diverged for row in after.errors)
    assert [row.error for row in after.errors] != [row.error for row in before.errors]


@pytest.mark.parametrize("page", ["schemes", "notation"])
def test_the_schemes_in_the_manual_can_be_read(page):
    own = tomllib.loads("".join(examples(f"docs/{page}.md", "toml")))["schemes"]
    sde = {"state": ["q", "p"], "drift": ["p", "-q - p"], "diffusion": [[0], ["sqrt(2)"]]}
    keys = {"x0": [1, 0], "T": 1, "steps": "1/4", "observables": "q"}
    problem = weaksde.make_study(**sde, **keys, schemes=list(own), own_schemes=own)
    assert [scheme.name for scheme in problem.schemes] == list(own)


def case_1_errors(steps, fine):
    """Of TS2 for cos x, against its run at `fine`, from values found without weaksde."""
    table = reference_values("case-1")
    bias = table["TS2", "cos(x)", 0.004][0] * (fine / 0.004) ** 2
    return np.array([table["TS2", "cos(x)", h][0] - bias for h in steps])


def test_the_api_example(capsys):
    names = {}
    exec(examples("docs/api.md", "python")[0], names)
    data, printed = names["data"].sel(scheme="TS2", observable="cos(x)"), capsys.readouterr().out
    assert all(
        abs(data.error - case_1_errors([1 / 8, 1 / 16, 1 / 32], 1 / 512)) < SIGMAS * data.stderr
    )
    assert all(f"{error:.3e}" in printed for error in data.error.values)
    assert names["data"].order.round().values.tolist() == [[1, 2]]
    assert "<svg" in Path("mine.svg").read_text()


def test_the_saved_results_are_plotted_without_weaksde():
    results = weaksde.run("quickstart", samples=2000)
    script = "import sys; sys.modules['weaksde'] = None\n" + examples("docs/store.md", "python")[0]
    script += "print(*plt.gca().lines[1].get_ydata())"
    drawn = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert list(map(float, drawn)) == [abs(row.error) for row in results.series("TS2", "cos(x)")]
    assert Path("errors.png").exists()


def test_the_store_example():
    names = {}
    exec(examples("docs/store.md", "python")[1], names)
    rows = weaksde.reduce("small.zarr").series("TS2", "cos(x)")
    found = names["errors"].sel(scheme="TS2", observable="cos(x)").values
    expected = case_1_errors([row.step for row in rows], 1 / 2048)
    assert all(abs(found - expected) < SIGMAS * np.array([row.stderr for row in rows]))


@pytest.mark.long
def test_a_new_family_is_one_file(tmp_path):
    package = copy_of_package(tmp_path)
    (package / "model" / "families" / "heun.py").write_text(
        examples("docs/schemes.md", "python")[0]
    )
    script = """
import weaksde
sde = {"state": "x", "drift": "x", "diffusion": 0, "x0": 1, "T": 1}
study = {"schemes": "heun", "steps": 0.5, "observables": "x", "samples": 2}
print(weaksde.run({"sde": sde, "study": study, "reference": {"exact": 0}}).errors[0].mean)
"""
    assert float(subprocess.check_output([sys.executable, "-c", script])) == 1.625**2


def anchors(page):
    """The names that GitHub gives to the page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        links = re.findall(r'(?:\]\(|src=")([\w./-]*)(?:#([\w-]+))?[)"]', page.read_text("utf-8"))
        for name, anchor in links:
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            assert not anchor or anchor in anchors(target), (page, name, anchor)


def test_the_readme_lists_every_page():
    table = (ROOT / "README.md").read_text("utf-8").partition("## Manual")[2]
    pages = sorted(page.name for page in (ROOT / "docs").glob("*.md"))
    assert sorted(re.findall(r"\| \[.*\]\(docs/(.*\.md)\) \|", table)) == pages


def test_the_gallery_has_every_shipped_job():
    page, commands = (ROOT / "docs" / "gallery.md").read_text("utf-8"), commands_by_job()
    assert commands.keys() == weaksde.shipped_jobs().keys()
    assert re.findall(r'src="gallery/(.*)\.png"', page) == list(commands)
    assert {picture.stem for picture in (ROOT / "docs" / "gallery").iterdir()} == commands.keys()
    assert all(job in lines[0] for job, lines in commands.items())
