"""--seed gives the paths of a job with that seed, and never mixes two seeds in a store."""

import pytest

import weaksde
from support.cli import bits, invoke, snapshot, write_job


@pytest.fixture(autouse=True)
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_job(tmp_path, "5003", "200")


def test_another_seed_gets_its_own_store_with_that_seeds_paths(job, tmp_path):
    invoke("run", job, "--seed", 7)
    invoke("run", job, "--seed", 1)  # the job's own
    invoke("run", write_job(tmp_path, "5003", "200", "seed = 1", "seed = 7", name="seven.toml"))
    assert bits("job-seed=7.zarr") == bits("seven.zarr") != bits("job.zarr")
    assert weaksde.run("job-seed=7.zarr", samples=300).provenance["seed"] == 7


def test_a_store_with_another_seed_is_never_changed(job):
    weaksde.prepare(job, "mine.zarr", seed=7)
    before = snapshot("mine.zarr")
    for options in (["--seed", 8], []):
        refusal = invoke("run", job, "--store", "mine.zarr", *options, status=2).stderr
        assert "study.seed: 7 in the store" in refusal
    assert weaksde.prepare("mine.zarr", seed=0).name == "job-seed=0.zarr"
    assert snapshot("mine.zarr") == before
    assert weaksde.prepare("mine.zarr", seed=7).name == "mine.zarr"


def test_the_other_commands_take_it(job):
    invoke("prepare", job, "--seed", 2**100 + 1, "--set", "sigma=1")
    assert weaksde.load_job(f"job-seed={2**100 + 1}-sigma=1.zarr").seed == 2**100 + 1
    drawn = [weaksde.plot_paths(job, seed=seed).axes[0].lines[0] for seed in (None, 1, 2)]
    own, same, other = (line.get_ydata().tolist() for line in drawn)
    assert own == same != other
    for command in ("run", "prepare", "plan", "paths"):
        assert "seed" in invoke(command, job, "--seed", -1, status=2).stderr
