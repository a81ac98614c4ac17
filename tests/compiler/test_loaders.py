"""JITLink and MCJIT, and what else differs on Windows, as far as Linux can stand in for it."""

import os
import subprocess
import sys

import pytest

from support.cli import ROOT, invoke
from weaksde import InputError
from weaksde.compiler import loaders

SITE = ROOT / "slurm" / "site.toml"

# It prints the loader, and the bits of sums that need constants, calls and the C library.
SCRIPT = """
import hashlib, sys, llvmlite.binding, weaksde
from weaksde.compiler.loaders import loader
from weaksde.kernel.simulation import Simulation
from weaksde.program.lowering import lower
def refuse(*arguments, **options):
    raise RuntimeError("JITLink is not currently available on Windows")
if sys.argv[1:]:
    llvmlite.binding.create_lljit_compiler = refuse
study = weaksde.make_study(
    state="x", drift="sin(x) - x^3", diffusion="0.3*(1 + x^2)^0.6", x0=1, T=1,
    schemes=["EM", "BE", "BS2"], steps=[0.25, 0.125], observables=["erf(x)", "cos(1e9*x)"],
    strong="sup", samples=5000, reference={"scheme": "TS2", "step": "1/128"},
)
table = Simulation(lower(study)).sums(0, 5000).table
print(loader().__name__, hashlib.sha256(table.tobytes()).hexdigest())
"""


def run(*arguments, choice=""):
    environment = os.environ | {"WEAKSDE_LOADER": choice}
    command = [sys.executable, "-c", SCRIPT, *arguments]
    return subprocess.check_output(command, env=environment, text=True).split()


@pytest.mark.long
def test_the_second_loader_steps_in_and_gives_the_same_bits():
    """They share the folder of the cache, in which neither may find the other's code."""
    name, bits = run()
    assert name == "JITLink"
    assert run("refused") == run(choice="mcjit") == ["MCJIT", bits]


def test_an_unknown_loader_is_refused(monkeypatch):
    monkeypatch.setenv("WEAKSDE_LOADER", "other")
    with pytest.raises(InputError, match="Set it to mcjit"):
        loaders.loader.__wrapped__()


@pytest.mark.parametrize(
    "command",
    [
        ["run", "quickstart"],
        ["prepare", "quickstart"],
        ["submit", "quickstart", "--profile", SITE],
        ["doctor", SITE],
    ],
    ids=lambda command: command[0],
)
@pytest.mark.parametrize(
    ("name", "fix"), [("WEAKSDE_LOADER", "mcjit"), ("WEAKSDE_CHECK_BOUNDS", "0 or 1")]
)
def test_a_bad_variable_is_refused_before_anything_is_made(
    name, fix, command, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))  # so that no Slurm can be reached
    monkeypatch.setenv(name, "off")
    assert f"{name} is 'off'. Set it to {fix}," in invoke(*command, status=2).stderr
    assert list(tmp_path.iterdir()) == []


LOCAL_RUN = """
import signal, sys, distributed, zarr
sys.modules |= dict.fromkeys(["grp", "pwd", "resource", "termios"])
del signal.SIGHUP, signal.SIGKILL, signal.SIGUSR1, signal.pthread_sigmask
from weaksde.cli import main
main(["run", "quickstart", "--samples", "1000"])
"""


@pytest.mark.long
def test_a_local_run_needs_none_of_these_parts_of_unix(tmp_path):
    assert b"TS2" in subprocess.check_output([sys.executable, "-c", LOCAL_RUN], cwd=tmp_path)
