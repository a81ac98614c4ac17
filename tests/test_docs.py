"""The examples in the README and in docs/ run as they stand."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest

from support.cli import ROOT, invoke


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


def test_the_tutorial(tmp_path):
    (tmp_path / "duffing.toml").write_text(examples("docs/tutorial.md", "toml")[0])
    printed = run_commands("docs/tutorial.md")
    assert re.search(r"arctan +(1\.9|2\.0)\d ±", printed[1])
    assert {"convergence.pdf", "cost.png", "duffing.html"} <= {p.name for p in tmp_path.iterdir()}


@pytest.mark.parametrize(("page", "value"), [("api", "order"), ("store", "[1.0")])
def test_python_examples(page, value, capsys):
    exec(examples(f"docs/{page}.md", "python")[0], {})
    assert value in capsys.readouterr().out


def test_a_new_family_is_one_file(tmp_path):
    package = shutil.copytree(ROOT / "pipeline" / "weaksde", tmp_path / "weaksde")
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


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page, target)
