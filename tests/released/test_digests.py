"""A store is never resumed or extended under other formulas."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client

import weaksde
from support.cli import COMMAND, chunks, copy_of_package, snapshot, write_job
from support.problems import FITZHUGH_NAGUMO, scalar, study
from weaksde.program.lowering import lower

ALL = list(weaksde.built_in_schemes())


def digests(sde, schemes, **own):
    chosen = study(sde, schemes, 0.5, "x", [0], own_schemes=own)
    return list(lower(chosen).step_digests.values())


def test_every_scheme_and_setting_has_a_digest_of_its_own():
    own = {
        "wide": {"base": "TS2", "alpha": 3},
        "hard": {"base": "TS2", "theta": 0},
        "nearly": {"family": "euler", "T2": "1.00001*z"},
        "EM+": {"base": "EM", "extrapolate": True},
    }
    found = digests(FITZHUGH_NAGUMO, [*ALL, *own], **own)
    assert len(set(found)) == len(ALL) + len(own)


def test_rearranged_formulas_keep_their_digest():
    own = {"typed": {"family": "taylor", "map": "z * min(1, 1/(h^2*norm_z))"}}
    plain = digests(scalar("x - x^3", "sin(2*x)", 1, 1), ["TS2", "BE"])
    assert (
        digests(scalar("x*(1 - x)*(1 + x)", "2*sin(x)*cos(x)", 1, 1), ["typed", "BE"], **own)
        == plain
    )


def test_the_digests_that_stores_hold_never_change():
    sde = scalar("where(x > 0, sqrt(x), erf(x)) - t*x", "log(2 + x^2)/3", 0.5, 2)
    assert digests(sde, ["TS1", "BE", "PL2"]) == [
        "d7f707c4fded19c2",
        "c59e480bfab84d63",
        "062856bfb7604c5b",
    ]


def test_the_programs_digest_follows_all_that_decides_the_sums():
    def digest(schemes="TS2", steps=0.5, observable="x^2", reference=("TS2", "1/32"), **own):
        sde = scalar("-x^3", "1 + x/2", 1, 1)
        return lower(study(sde, schemes, steps, observable, reference, own_schemes=own)).digest

    assert digest() == "b26c9f02b8c1ec3a"  # stores hold it, so it must never change
    assert digest(observable="x*(x + 1) - x") == digest()
    assert digest("copy", reference=("copy", "1/32"), copy={"base": "TS2"}) == digest()
    others = [digest("MT"), digest(steps=0.25), digest(observable="x^3"), digest(reference=[1])]
    others += [digest(reference=[2]), digest(reference=("TS2", "1/64")), digest()]
    assert len(set(others)) == len(others)


def test_a_change_to_the_noise_is_refused(tmp_path, monkeypatch):
    store = weaksde.prepare(write_job(tmp_path), tmp_path / "s")
    monkeypatch.setattr("weaksde.program.lowering._draws_signs", lambda *_: False)
    for function in weaksde.run, weaksde.work:
        with pytest.raises(weaksde.WeakSDEError, match="draws other random numbers"):
            function(store)
    assert chunks(store) == []


@pytest.fixture
def edited(tmp_path):
    """A copy of weaksde in which the Taylor family's last term is wrong."""
    family = copy_of_package(tmp_path) / "model" / "families" / "taylor.py"
    text = family.read_text()
    assert text.count("STEP**2 / 2") == 1
    family.write_text(text.replace("STEP**2 / 2", "STEP**2 / 3"))
    return tmp_path


def command(folder, *arguments):
    words = [*COMMAND, *map(str, arguments)]
    return subprocess.run(words, cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("age", ["new", "released"])
@pytest.mark.long
def test_an_edited_family_is_refused_by_name(age, edited):
    store = edited / "partial.zarr"
    if age == "new":
        weaksde.run(write_job(edited), store, block_size=2000)
        assert command(edited, "run", store).returncode == 2
        chunks(store)[1].unlink()
    else:
        shutil.unpack_archive(Path(__file__).with_name("stores-0.1.0.zip"), edited)
    before = snapshot(store)
    for arguments, status in [(["run", "--samples", 9000], 2), (["work"], 1), (["reduce"], 0)]:
        done = command(edited, *arguments, store)
        assert done.returncode == status
        assert "the step of TS2 has different formulas" in done.stderr
        assert "step of TS1" not in done.stderr
    assert snapshot(store) == before


@pytest.mark.long
def test_a_dask_worker_with_other_formulas_adds_nothing(edited):
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=0, **local) as client:
        options = ["--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
        options += ["--dashboard-address", "127.0.0.1:0"]
        words = [sys.executable, "-m", "distributed.cli.dask_worker", client.scheduler.address]
        environment = os.environ | {"PYTHONPATH": str(edited)}
        worker = subprocess.Popen([*words, *options], env=environment, stderr=subprocess.DEVNULL)
        try:
            with pytest.raises(weaksde.WeakSDEError, match=r"a worker on .* the step of TS2"):
                weaksde.run(write_job(edited), edited / "s", client=client)
        finally:
            worker.kill()
            worker.wait()
    assert chunks(edited / "s") == []


@pytest.mark.long
def test_a_released_store_outlives_a_new_built_in_scheme_and_function(tmp_path):
    """Its job has a scheme called heun, and a parameter called cot, which is now a function."""
    model = copy_of_package(tmp_path) / "model"
    euler = (model / "families" / "implicit_euler.py").read_text()
    heun = euler.replace('"implicit-euler"', '"heun"').replace('"BE"', '"HEUN"')
    (model / "families" / "heun.py").write_text(heun)
    shutil.unpack_archive(Path(__file__).with_name("stores-0.1.0.zip"), tmp_path)
    write_job(tmp_path, '"TS1"', '"HEUN"')
    assert "HEUN" in command(tmp_path, "theory", "job.toml").stdout
    done = command(tmp_path, "reduce", "own.zarr", "--format", "json")
    assert (
        done.stdout == weaksde.format_results(weaksde.reduce(tmp_path / "own.zarr"), "json") + "\n"
    )
    assert "formulas" not in done.stderr
