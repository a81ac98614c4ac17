"""Studies with adaptive steps: their costs, their blocks and their stores."""

import math

import numpy as np
import pytest

import weaksde
from support import adaptive
from support.adaptive import with_rule
from support.cli import bits, chunks, invoke, start, wait_until, write_job
from weaksde.errors import Interrupted
from weaksde.execution import pilot, side_measures
from weaksde.execution.slurm.fit import note_short_life
from weaksde.kernel.simulation import Simulation, stop_flag
from weaksde.program.lowering import lower
from weaksde.program.partition import Blocks
from weaksde.store import store as store_module
from weaksde.store.formats import FORMATS
from weaksde.store.store import Store


def finest_pace(study):
    return list(pilot.paces(lower(study)).values())[-1]


@pytest.mark.parametrize(
    ("adapt", "keys", "steps", "is_projected"),
    [
        ("h/500", {}, 4_000, False),
        ("h/500", {"T": 1e5}, 4e8, True),
        # Half of the steps are in the first 1% of the time, which only the coarse run gets past.
        ("h * where(t < 1/100, 1/99, 1)", {"steps": ["2^-8", "2^-26"]}, 1.98 * 2**26, True),
        ("h^2", {"steps": ["2^-4", "2^-14"], "max_steps": 10**9}, 2**28, True),
    ],
)
def test_the_pilot_finds_the_number_of_steps(adapt, keys, steps, is_projected):
    """It rounds to a power of √2. A projection is only as exact as the 64 nodes that it sees."""
    pace = finest_pace(with_rule(adapt, **keys))
    assert abs(math.log2(pace.steps / steps)) < 1 / 4 + math.log2(1.1)
    assert (pace.is_projected, pace.always_stalls) == (is_projected, False)


@pytest.mark.long
def test_blocks_shrink_with_the_real_steps_and_ignore_the_seed(tmp_path):
    def size(adapt, seed):
        study = with_rule(adapt, steps="1/64", seed=seed)
        return Store(weaksde.prepare(study, tmp_path / f"{len(adapt)}-{seed}")).blocks.size

    many = size("h / 256 / (1 + x^2)", 1)
    assert many == size("h / 256 / (1 + x^2)", 2)
    assert 128 < size("h / (1 + x^2)", 1) / many < 512


def test_a_time_limit_is_compared_with_the_real_steps(capsys):
    for adapt, is_short in ("h", False), ("h/900", True):
        note_short_life(lower(with_rule(adapt, T=1000)), Blocks(6400, 6400), 60, "walltime")
        assert ("a longer walltime may be needed" in capsys.readouterr().err) == is_short


def test_the_pilot_can_be_stopped():
    (stop := stop_flag())[0] = 1
    with pytest.raises(Interrupted):
        pilot._paces(lower(with_rule("h")), stop)


@pytest.mark.parametrize(
    ("study", "told"),
    [
        ({"adapt": "h - 1/12", "steps": ["1/8", "1/16"]}, "stalls in a short trial at h = 1/16,"),
        ({"adapt": "h/2000"}, "stalls in a short trial at h = 1/8,"),
        ({"adapt": "h/2000", "T": 1e4}, "is on course to stall"),
        ({"adapt": "h/2000", "max_steps": 20_000}, None),
        ({"adapt": "h * (x + 1)"}, None),  # some paths stall, and the results will say so
        (
            {"adapt": "h - 1/12", "schemes": "EM", "reference": {"scheme": "mine", "step": "1/64"}},
            "stalls in a short trial at h = 1/64,",
        ),
    ],
)
def test_a_rule_that_always_stalls_is_told_before_any_block(study, told, tmp_path, capsys):
    weaksde.prepare(with_rule(**study), tmp_path / "s")
    said = capsys.readouterr().err
    assert f"every path of mine {told}" in said if told else "stall" not in said


def test_an_adaptive_run_is_timed_on_few_steps_and_scaled_to_all(monkeypatch):
    """The stand-in for the timer takes one second for each step."""
    timed = []

    def count_steps(simulation, paths, stop):
        timed.append(simulation.steps(0, paths).mean())
        return timed[-1]

    monkeypatch.setattr(side_measures, "_seconds_per_path", count_steps)
    program = lower(with_rule("h/500", steps=["1/8", "1/128"]))
    costs = side_measures.own_costs(program, Simulation(program).sums(0, 64), stop_flag())
    assert costs[0] == pytest.approx([4_000, 64_000], rel=1e-3)
    assert timed == [4_000, 10_000]


def test_the_share_of_paths_on_which_an_adaptive_reference_is_tamed():
    """The drift is huge on the paths that start above 0.7, and zero on the others."""
    sde = {"drift": "where(x > 0.7, 1e6, 0)", "diffusion": 0, "x0": "uniform(0, 1)"}
    reference = {"scheme": "mine", "step": "1/32"}
    program = lower(with_rule("h / (2 - min(x, 1))", base="TS1", **sde, reference=reference))
    alone = program.alone(program.first_column(0, 0).reference)
    starts = [path.rows[0, 0] for path in Simulation(alone).nodes(0, 64, 2)[alone.runs[0]]]
    assert 0 < side_measures.tamed_shares(program)[0] == np.mean(np.array(starts) > 0.7)


def test_memory_does_not_grow_with_the_steps():
    def size(adapt, step):
        keys = {
            "steps": step,
            "strong": "sup",
            "observables": "average(x)",
            "schemes": ["mine", "EM"],
        }
        reference = {"scheme": "mine", "step": f"{step}/16"}
        return Simulation(
            lower(with_rule(adapt, **keys, reference=reference))
        ).layout.workspace_size

    assert size("h", "2^-2") == size("h/900", "2^-24") < 20_000


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A job, and the store of a run on one thread that nothing disturbed."""
    job = write_job(tmp_path_factory.mktemp("adaptive"), text=adaptive.JOB)
    weaksde.run(job, job.parent / "store", block_size=100, workers=1)
    return job, job.parent / "store"


@pytest.mark.long
def test_the_bits_are_the_same_on_more_workers_and_after_an_extension(whole, tmp_path):
    job, expected = whole
    weaksde.run(job, tmp_path / "three", block_size=100, workers=3)
    weaksde.run(job, tmp_path / "grown", block_size=100, samples=750)
    weaksde.run(tmp_path / "grown", samples=2003)
    assert bits(tmp_path / "three") == bits(tmp_path / "grown") == bits(expected)


@pytest.mark.long
def test_the_bits_are_the_same_after_a_kill(tmp_path):
    job = write_job(tmp_path, '"1/128"', '"2^-12"', text=adaptive.JOB)
    command = "run", job, "--store", tmp_path / "s", "--workers", 1, "--block-size", 64
    with start(*command) as driver:
        wait_until(lambda: len(chunks(tmp_path / "s")) >= 2, pause=0.01)
        driver.kill()
    assert "resuming" in invoke(*command).stderr
    weaksde.run(job, tmp_path / "whole", block_size=64)
    assert bits(tmp_path / "s") == bits(tmp_path / "whole")


@pytest.mark.long
@pytest.mark.parametrize(
    ("change", "key"),
    [
        (("max(1, c", "max(2, c"), "schemes.mine"),
        (('base = "TS1"', 'base = "TS1"\nmax_steps = 500'), "schemes.mine"),
        (("c = 1", "c = 2"), "sde.parameters"),
    ],
)
def test_a_store_refuses_another_rule_or_limit(change, key, whole, tmp_path):
    job = write_job(tmp_path, *change, text=adaptive.JOB)
    said = invoke("run", job, "--store", whole[1], status=2).stderr
    assert "holds a different job" in said and f"\n  {key}: " in said


@pytest.mark.long
def test_a_release_without_format_4_refuses_the_store(whole, monkeypatch):
    monkeypatch.setattr(store_module, "FORMATS", {k: FORMATS[k] for k in (1, 2, 3)})
    assert "has store format 4" in invoke("reduce", whole[1], status=2).stderr


@pytest.mark.long
def test_a_run_stops_at_its_precision_with_the_first_blocks_of_a_whole_run(whole, tmp_path):
    job = write_job(tmp_path, "[laws.x]\nafter = 0.5\nbins = 20", "", text=adaptive.JOB)
    results = weaksde.run(job, tmp_path / "s", block_size=100, rel_ci=0.9)
    assert 1000 <= results.samples < 2003
    count = results.samples // 100
    steps = [
        Store(store).read(count - 1).table[:, :, 0, :15] for store in (tmp_path / "s", whole[1])
    ]
    assert np.array_equal(*steps)
