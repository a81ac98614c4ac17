import asyncio
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy
from distributed import Client

import weaksde
from support.cli import bits, invoke, write_job
from support.problems import scalar, study
from weaksde.execution.clusters import local_cluster, new_credentials, security_from
from weaksde.job.compare import differences


def test_sympy_expressions_mean_what_the_formulas_do():
    x, y, t, rate = sympy.symbols("x y t lambda")
    built = weaksde.make_study(
        state=[x, y],
        drift=sympy.Matrix([-rate * x**3 / 3, sympy.E * sympy.Max(x, y) + t]),
        diffusion=sympy.Matrix([[sympy.sqrt(1 + x**2)], [0.1 * sympy.Abs(y)]]),
        x0=np.array([1.0, 2.0]),
        T=Fraction(1, 2),
        parameters={rate: np.float64(2)},
        schemes="EM",
        steps=0.5 ** np.arange(2, 4),
        observables=[sympy.Piecewise((x, (x > 0) & (y <= 1)), (0, True)), x > 1],
        samples=1000,
        seed=1,
        reference={"exact": [0, 0]},
    )
    sde = {"state": ["x", "y"], "drift": ["-2*x^3/3", "e*max(x, y) + t"], "x0": [1, 2], "T": 0.5}
    sde["diffusion"] = [["sqrt(1 + x^2)"], ["0.1*|y|"]]
    typed = study(sde, "EM", [0.25, 0.125], ["where(y <= 1 and x > 0, x, 0)", "x > 1"], [0, 0])
    assert differences(built, typed) == []


def test_a_python_function_is_refused_with_advice():
    with pytest.raises(weaksde.InputError, match="strings or SymPy expressions"):
        study(scalar(lambda x: -x, 1, 1, 1), "EM", 0.5, "x", [0])


def test_a_replaced_seed_takes_effect_and_other_replacements_are_refused(tmp_path):
    first = weaksde.load_job(write_job(tmp_path))
    weaksde.run(replace(first, seed=2), tmp_path / "replaced")
    weaksde.run(write_job(tmp_path, "seed = 1", "seed = 2"), tmp_path / "typed")
    assert bits(tmp_path / "replaced") == bits(tmp_path / "typed")
    with pytest.raises(weaksde.InputError, match="make_study"):
        weaksde.run(replace(first, steps=first.steps[:2]), tmp_path / "s")
    assert not (tmp_path / "s").exists()


def test_paths_may_start_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    weaksde.new_job("~/a.toml")
    weaksde.prepare("~/a.toml", "~/a.zarr")
    assert weaksde.load_job("~/a.zarr").name == "a"
    weaksde.plot(weaksde.reduce("~/a.zarr"), "~/a.svg")
    assert (tmp_path / "a.svg").exists()


def test_a_callers_client_is_used_and_left_open(tmp_path):
    job = write_job(tmp_path)
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(
        processes=False, n_workers=1, worker_dashboard_address="127.0.0.1:0", **local
    ) as client:
        results = weaksde.run(job, tmp_path / "a", client=client, block_size=1000)
        assert client.submit(abs, -1).result() == 1
        invoke(
            "run",
            job,
            "--store",
            tmp_path / "b",
            "--block-size",
            1000,
            "--scheduler",
            client.scheduler.address,
        )
    assert bits(tmp_path / "a") == bits(tmp_path / "b")

    data = results.to_xarray()
    assert data.error.sel(scheme="TS2", observable="cos(x)", step=0.125) == results.errors[4].error
    assert data.order.sel(scheme="TS1").item() == results.orders[0].order
    assert (data.seconds_per_path > 0).all()


def test_it_runs_inside_an_event_loop_as_in_a_notebook(tmp_path):
    async def cell():
        return weaksde.run(write_job(tmp_path), tmp_path / "s")

    assert asyncio.run(cell()).samples == 5003


@pytest.mark.long
def test_a_script_needs_no_main_guard_and_stays_on_loopback(tmp_path):
    (tmp_path / "script.py").write_text(
        "import sys, weaksde\n"
        "hosts = set()\n"
        "sys.addaudithook(lambda event, arguments: event in ('socket.connect', 'socket.bind')\n"
        "                 and hosts.add(arguments[1][0]))\n"
        "print(weaksde.run('job.toml', progress=False).samples, hosts)\n"
    )
    write_job(tmp_path)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("5003 {'127.0.0.1'}\n", "")


def test_a_local_cluster_refuses_a_client_with_another_key():
    with local_cluster(1) as cluster:
        address, stranger = cluster.client.scheduler.address, security_from(new_credentials())
        assert cluster.client.submit(abs, -1).result() == 1
        with pytest.raises(OSError):
            Client(address, security=stranger, timeout=1, set_as_default=False)
