"""Systems of many sites go through the whole pipeline: blocks, the store, options and `plan`."""

import json
import signal
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from scipy.stats import norm

import weaksde
from support.cli import SYSTEM, bits, chunks, invoke, start, wait_until, write_job
from support.problems import SIGMAS
from weaksde.execution import progress, side_measures
from weaksde.kernel.simulation import Simulation, stop_flag
from weaksde.program.lowering import lower
from weaksde.program.partition import Blocks, nominal_seconds_per_path
from weaksde.program.projection import most_sites, most_steps, reduced
from weaksde.program.sums import Sums

MEAN_FIELD = {"state": "x", "drift": "-2*x + 1.5*mean(x)", "diffusion": 1, "T": 1}


def system(**keys):
    usual = {"x0": "normal(1, 0.5)", "schemes": "EM", "steps": "1/8", "samples": 16}
    usual |= {"observables": "mean(x)", "reference": {"scheme": "none"}}
    return weaksde.make_study(**MEAN_FIELD | usual | keys)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The job, and the store of an uninterrupted run on one thread. Its blocks split tiles."""
    folder = tmp_path_factory.mktemp("system")
    job = write_job(folder, text=SYSTEM)
    weaksde.run(job, folder / "store", workers=1, block_size=12, progress=False)
    return job, folder / "store"


@pytest.mark.long
def test_the_bits_are_the_same_for_any_workers_parts_and_extension(whole, tmp_path):
    job, expected = whole
    weaksde.run(job, tmp_path / "threads", workers=3, block_size=12)
    weaksde.run(job, tmp_path / "extended", samples=17, block_size=12)
    weaksde.run(job, tmp_path / "extended")
    parts = weaksde.prepare(job, tmp_path / "parts", block_size=12)
    assert weaksde.work(parts, 1, 2) == 2
    assert weaksde.status(parts).missing == [0, 2, 4]
    assert weaksde.work(parts, 0, 2) == 3
    for name in ("threads", "extended", "parts"):
        assert bits(tmp_path / name) == bits(expected)


@pytest.mark.long
def test_another_block_size_has_the_same_paths_and_another_seed_has_others(whole, tmp_path):
    job, expected = whole
    means = [row.mean for row in weaksde.reduce(expected).errors]
    odd = invoke("run", job, "--store", tmp_path / "odd", "--block-size", 5)
    assert "a block of 5 costs as much as one of 8" in odd.stderr
    assert [r.mean for r in weaksde.reduce(tmp_path / "odd").errors] == pytest.approx(means, 1e-12)
    invoke("run", job, "--store", tmp_path / "other", "--seed", 2)
    assert not set(means) & {row.mean for row in weaksde.reduce(tmp_path / "other").errors}


@pytest.mark.long
def test_a_killed_run_resumes_to_the_same_bits(tmp_path):
    job = write_job(tmp_path, "n = 20", "n = 4000", "53", "160", text=SYSTEM)
    command = "run", job, "--workers", 1, "--block-size", 8, "--store"
    with start(*command, tmp_path / "killed") as driver:
        wait_until(lambda: chunks(tmp_path / "killed"), pause=0.01)
        driver.kill()
    assert "resuming" in invoke(*command, tmp_path / "killed").stderr
    invoke(*command, tmp_path / "whole")
    assert bits(tmp_path / "killed") == bits(tmp_path / "whole")


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ('size = "n"', "size = 21", "sde.size"),
        ("n = 20", "n = 21", "sde.parameters"),
        ('"periodic"', '"reflecting"', "sde.boundary"),
        ('"periodic"', "0", "sde.boundary"),
        ("common_noises = [2]", "common_noises = [1]", "sde.common_noises"),
        ("common_noises = [2]", "", "sde.common_noises"),
    ],
)
@pytest.mark.long
def test_a_store_refuses_another_system(old, new, key, whole, tmp_path):
    with pytest.raises(weaksde.InputError, match=f"different job.*\n  {key}: "):
        weaksde.prepare(write_job(tmp_path, old, new, text=SYSTEM), whole[1])


def test_a_store_refuses_other_sizes(tmp_path):
    larger = {"scheme": "self", "size": 32}
    store = weaksde.prepare(system(sizes=[4, 8], reference=larger), tmp_path / "s")
    with pytest.raises(weaksde.InputError, match=r"study\.sizes: "):
        weaksde.prepare(system(sizes=[4, 16], reference=larger), store)
    with pytest.raises(weaksde.InputError, match="reference: "):
        weaksde.prepare(system(sizes=[4, 8], reference=larger | {"size": "2N"}), store)


@pytest.mark.long
def test_set_changes_the_size(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = write_job(tmp_path, '"mean(x^2)"', '"total(x^2)/mean(x^2)"', text=SYSTEM)
    found = json.loads(invoke("run", job, "--set", "n=7", "--format", "json").stdout)
    assert (found["errors"][0]["size"], found["errors"][0]["mean"]) == (7, pytest.approx(7))
    assert "whole number of sites" in invoke("run", job, "--set", "n=2.5", status=2).stderr


def test_make_study_takes_the_keys_of_a_system(whole):
    from_file = weaksde.load_job(whole[0])
    tables = from_file.job
    made = weaksde.make_study(**tables["sde"], **tables["study"], reference=tables["reference"])
    assert (made.sde.sites.shape, made.sde.sites.boundary) == ((20,), "periodic")
    assert made.sde.sites.common_noises == {1}
    assert lower(made).digest == lower(from_file).digest


@pytest.mark.long
def test_rel_ci_stops_a_system_when_it_is_precise(tmp_path):
    """The mean of 16 sites has the mean 0.5967 and the variance 0.0471."""
    chosen = system(size=16, samples=10_000)
    results = weaksde.run(chosen, tmp_path / "s", rel_ci=0.025, block_size=64)
    needed = 0.0471 * (1.96 / 0.025 / 0.5967) ** 2
    relative_error = np.sqrt((2 + 4 * 0.0471 / 0.5967**2) / needed)
    assert abs(results.samples - 32 - needed) < 32 + SIGMAS * relative_error * needed


def test_a_large_system_has_blocks_of_one_tile():
    assert Blocks.for_program(lower(system(size=100_000, steps="1/1024")), 16) == Blocks(16, 8)
    assert Blocks.for_program(lower(system(size=8)), 16).size > 10_000


@pytest.mark.parametrize(
    "keys",
    [
        {"size": 100_000, "steps": ["1/64", "1/128"], "schemes": ["EM", "TS1"]},
        {"size": 100, "steps": "1/1000000", "drift": "(1 - total(x^2))*x", "schemes": "TS1"},
        {"size": 3000, "drift": "mean(tanh(x[j] - x) for j)", "steps": "1/16", "schemes": "TS1"},
    ],
)
@pytest.mark.long
def test_the_first_blocks_extra_work_is_a_small_part_of_eight_paths(keys, monkeypatch):
    counted = []

    class Counting:
        def __init__(self, program):
            self.program = program

        def values(self, first, paths, stop):
            counted.append(paths * nominal_seconds_per_path(self.program))
            return np.zeros((1, paths))

    monkeypatch.setattr(side_measures, "Simulation", Counting)
    program = lower(system(**keys, reference={"scheme": "self", "step": "h/2"}))
    side_measures.own_costs(program, Sums.of_no_paths(program.axes), stop_flag())
    side_measures.tamed_shares(program)
    assert 0 < sum(counted) < 0.1 * 8 * nominal_seconds_per_path(program)


@pytest.mark.long
def test_the_tamed_share_is_of_the_sites(tmp_path):
    """Taming acts where the start is huge, and that is so at 70% of the sites. Fewer sites would
    have none of those that are chosen by their index."""
    keys = {"drift": "-x", "diffusion": 0, "schemes": "TS1", "samples": 8}
    keys["reference"] = {"scheme": "self", "step": "1/256"}
    by_index = system(size=100_000, x0="where(i > 30000, 1e9, 0)", **keys)
    assert side_measures.tamed_shares(lower(by_index)) == pytest.approx([0.7], abs=1e-12)
    by_chance = system(size=100_000, x0=f"where(normal(0, 1) < {norm.ppf(0.7):.6}, 1e9, 0)", **keys)
    (share,) = side_measures.tamed_shares(lower(by_chance))
    assert abs(share - 0.7) < SIGMAS * np.sqrt(0.21 / (8 * 256))
    results = weaksde.run(system(size=10, x0="where(i > 3, 1e9, 0)", **keys), tmp_path / "s")
    assert any("at most sites: at about 70% of them" in text for text in results.warnings)


@pytest.mark.long
def test_a_reduced_grid_runs_without_the_sites_that_it_has_lost():
    drift = "x[i+1, j] - 2*x + x[200, 300]"
    program = lower(system(size=[200, 300], drift=drift, boundary=0, observables="x[200, 300]"))
    part = reduced(program, 1e-9)
    assert (most_steps(part), 256 <= most_sites(part) < 512) == (8, True)
    assert Simulation(part).values(0, 8).shape == (0, 8)


def test_the_time_left_counts_whole_waves_of_long_blocks(monkeypatch, capsys):
    """Four threads each take a minute for a block."""
    clock = [0.0]
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    with progress.showing_progress(0, 320, block_seconds=60) as shown:
        for now in (60, 62, 63, 64, 120, 122, 123, 124, 184):
            clock[0] = now
            shown.advance(8)
    lines = capsys.readouterr().err.splitlines()
    assert "each block takes roughly 60 s" in lines[0]
    assert lines[1:] == [
        "weaksde: 8 of 320 paths",
        "weaksde: 72 of 320 paths, 0.39 paths/s, 10.6 min left",
    ]


@pytest.mark.parametrize("command", [["run"], ["paths"], ["plan", "--seconds", 3600]])
@pytest.mark.long
def test_ctrl_c_ends_a_tile_that_would_take_minutes(command, tmp_path):
    changes = "n = 20", "n = 100000", "1/32", "2^-16", ', "TS1"', ""
    with start(*command, write_job(tmp_path, *changes, text=SYSTEM), cwd=tmp_path) as process:
        threads = psutil.Process(process.pid).threads
        try:
            wait_until(lambda: sum(t.user_time for t in threads() if t.id != process.pid) > 1.5)
            process.send_signal(signal.SIGINT)
            _, stderr = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 130
    assert "Traceback" not in stderr


@pytest.mark.long
def test_plan_gives_the_needs_of_each_size():
    """With no reference the mean stands for the error. Its variance is 0.0471 × 16/N."""
    plan = weaksde.plan(system(sizes=[16, 64], samples=100), rel_ci=0.01, seconds=0.2)
    assert [need.size for need in plan.needs] == plan.sizes == [16, 64]
    for need in plan.needs:
        expected = 0.0471 * 16 / need.size * (1.96 / 0.01 / 0.5967) ** 2
        sampling = SIGMAS * np.sqrt(2.6 / plan.pilot_samples)
        assert need.samples == pytest.approx(expected, rel=0.1 + sampling)  # it has two digits
    assert weaksde.plan(system(size=64), rel_ci=1, seconds=0.01).needs[0].samples == 8
    assert plan.core_hours == pytest.approx(plan.seconds_per_path * 104 / 3600)
    assert ["64", "1/8"] in [line.split()[2:4] for line in repr(plan).splitlines()]
    assert "for each thread" in repr(plan)
    assert "memory" not in repr(replace(plan, thread_bytes=None))


@pytest.mark.long
def test_plan_projects_a_system_that_would_take_hours():
    pairs = {"drift": "mean(tanh(x[j] - x) for j)", "steps": "1/100"}
    plan = weaksde.plan(system(size=100_000, **pairs), seconds=0.2)
    assert plan.needs == []
    assert plan.projected_from.startswith("16 of the 100 steps and ")
    assert repr(plan).startswith("Projected from a trial run")
    # No CPU takes under 10 ps for a tanh, and the trial itself had under 1e9 of them.
    assert plan.seconds_per_path > 100 * 100_000**2 * 1e-11
