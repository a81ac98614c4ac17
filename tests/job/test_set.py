"""--set, and a job with every optional key on its way through a store and the report."""

import html
import json
import re
from dataclasses import replace
from pathlib import Path

import pytest

import weaksde
from support.cli import EVERY_KEY, ROOT, bits, invoke, snapshot, write_job
from support.problems import warned


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_sweep_is_one_file(tmp_path):
    job = write_job(tmp_path)
    edited = write_job(tmp_path, "sigma = 0.1", "sigma = 0.5", name="edited.toml")
    invoke("run", job, "--set", "sigma=1/2")
    invoke("run", edited)
    store = Path("job-sigma=0.5.zarr")
    assert bits(store) == bits("edited.zarr")
    assert weaksde.load_job(store).job["sde"]["parameters"] == {"sigma": "1/2"}

    before = snapshot(store / "sums")
    for other in ([job], [job, "--set", "sigma=0.4"], [store, "--set", "sigma=0.4"]):
        assert "sde.parameters" in invoke("run", *other, "--store", store, status=2).stderr
    invoke("run", job, "--set", " sigma = 0.5")
    assert snapshot(store / "sums") == before
    assert invoke("prepare", store, "--set", "sigma=2").stdout.endswith("/job-sigma=2.zarr\n")


@pytest.mark.long
def test_every_command_that_takes_a_job(tmp_path):
    job, option = write_job(tmp_path), ("--set", "sigma=0.5")
    edited = write_job(tmp_path, "sigma = 0.1", "sigma = 0.5", name="edited.toml")
    for command in ("solve", "theory"):
        printed = [
            invoke(command, *words, "--format", "json").stdout
            for words in ([job, *option], [edited], [job])
        ]
        assert printed[0] == printed[1] != printed[2]
    plan = invoke("plan", job, "--set", "sigma=0", "--seconds", 0.05, "--format", "json").stdout
    noiseless = weaksde.run(write_job(tmp_path, "sigma = 0.1", "sigma = 0", name="still.toml"))
    assert json.loads(plan)["needs"][0]["error"] == pytest.approx(noiseless.errors[0].error)
    profile = ROOT / "slurm" / "site.toml"
    assert (
        "job-sigma=0.5.zarr"
        in invoke("submit", job, *option, "--profile", profile, "--dry-run").stdout
    )
    for command, ending in (("plot", "png"), ("report", "html")):
        invoke(command, "--solve", job, *option)
        assert Path(f"job-sigma=0.5-solve.{ending}").exists()
        assert "--solve" in invoke(command, job, *option, status=2).stderr


@pytest.mark.parametrize(
    ("setting", "advice"),
    [
        ("sigma", "NAME=VALUE"),
        ("sigma=", "NAME=VALUE"),
        ("simga=1", "Did you mean sigma?"),
        ("T=2", "in terms of a parameter"),
        ("sigma=0,5", "with a point"),
        ("sigma=2*sigma", "depends on itself"),
    ],
)
def test_mistakes(setting, advice, tmp_path):
    assert advice in invoke("run", write_job(tmp_path), "--set", setting, status=2).stderr
    assert not list(tmp_path.glob("*.zarr"))


def test_from_python_with_parameters_that_use_one_another():
    keys = {"schemes": "EM", "steps": 1, "observables": "x", "samples": 10}
    sde = {"state": "x", "drift": "b", "diffusion": 0, "x0": 0, "T": 1}
    study = weaksde.make_study(
        **sde, **keys, parameters={"a": 1, "b": "2*a"}, reference={"exact": "b"}
    )
    changed = weaksde.load_job(replace(study, seed=5), parameters={"a": -3})
    assert (changed.name, changed.seed) == ("study-a=-3", 5)
    assert (changed.sde.drift, changed.reference.values) == ((-6,), (-6,))
    assert weaksde.load_job(changed, parameters={"b": 1, "a": 2}).name == "study-a=2-b=1"
    assert changed.reference.given_for == ()


def test_an_exact_value_that_stays_behind_gets_a_lasting_warning():
    warning = "reference.exact was given for rho = -0.9, and"
    assert warning in invoke("run", "heston", "--set", "rho=0", "--samples", 100).stderr
    assert warned(weaksde.reduce("heston-rho=0.zarr"), warning)
    assert warning not in invoke("run", "heston-rho=0.zarr", "--set", "rho=-0.9").stderr


@pytest.mark.long
def test_every_key_survives_the_store_and_the_report():
    Path("all.toml").write_text(EVERY_KEY)
    first = invoke("run", "all.toml", "--set", "rho=0.3", "--format", "json").stdout
    assert json.loads(first)["errors"][0]["observable"] == "energy"
    invoke("report", "all-rho=0.3.zarr", "-o", "page.html")
    page = html.unescape(Path("page.html").read_text())
    Path("job.toml").write_text(re.findall(r"(?s)<pre[^>]*>(.*?)</pre>", page)[-1])
    command = re.search(r"<code>weaksde (run .*?)</code>", page)[1]
    assert invoke(*command.split(), "--format", "json").stdout == first
    assert bits("job.zarr") == bits("all-rho=0.3.zarr")


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("normal(1, 0.5)", "normal(1, 0.6)", "sde.x0"),
        ("t0 = 1", "t0 = 0.5", "sde.t0"),
        ("x^2 + y^2", "x^2 + 2*y^2", "sde.definitions"),
        ('"rho"', '"-rho"', "sde.correlation"),
    ],
)
def test_a_store_is_not_resumed_under_another_value(old, new, key):
    Path("all.toml").write_text(EVERY_KEY)
    invoke("prepare", "all.toml")
    Path("all.toml").write_text(EVERY_KEY.replace(old, new))
    assert key in invoke("prepare", "all.toml", status=2).stderr
