"""The command line starts lightly, checks its options first, and lists what is built in."""

import re
import subprocess
import sys

import pytest

import weaksde
from support.cli import invoke


def test_help_imports_no_numerical_library():
    script = "import sys, weaksde.cli; print({'numpy', 'sympy', 'dask', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        (["--samples", "many"], "samples"),
        (["--workers", 0], "workers"),
        (["--confidence", 95], "give 0.95"),
        (["--rel-ci", "nan"], "give 0.05"),
        (["--workers", 2, "--slurm", "p.toml"], "only one"),
        (["--slurm", "p.toml"], "cannot read p.toml"),
        (["--scheduler-file", "s.json"], "no scheduler file"),
        (["--scheduler-file", __file__], "holds no address"),
        (["--samples", "1e9", "--block-size", 1], "larger --block-size"),
        (["--requeue"], "inside a Slurm job"),
    ],
)
def test_bad_options_make_no_store(options, phrase, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert phrase in invoke("run", "quickstart", *options, status=2).stderr
    assert list(tmp_path.iterdir()) == []


def test_the_list_says_what_te1_tames():
    assert "both f and g tamed" in weaksde.built_in_schemes()["TE1"]
    assert "both f and g tamed" in invoke("list").stdout


def test_list_and_new(tmp_path):
    listing = invoke("list").stdout
    assert all(word in listing for word in ("quickstart", "fitzhugh-nagumo", "MS2", "PL2"))
    assert "Did you mean quickstart?" in invoke("run", "quikstart", status=2).stderr

    path = tmp_path / "mine.toml"
    invoke("new", path)
    assert "exists" in invoke("new", path, status=2).stderr
    commented = r'(?m)^# (?=\[schemes|(?!exact|solution)\w+ = |""")'
    text = re.sub(commented, "", path.read_text().replace("# dX = ", "# "))
    path.write_text(text.replace('"TS1",', '"mine", "wide", "arctan",'))
    job = weaksde.load_job(path)
    assert [scheme.name for scheme in job.schemes] == ["mine", "wide", "arctan", "TS2"]
    assert (job.sde.start_time, len(job.strong), len(job.times)) == (0.5, 2, 4)
