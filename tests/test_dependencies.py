"""What pyproject.toml asks of pip, and what must not depend on a library's version."""

import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from support.cli import ROOT
from support.problems import scalar, study
from weaksde.program.digest import step_digest
from weaksde.program.lowering import lower

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
REQUIRED = list(map(Requirement, PROJECT["dependencies"]))


@pytest.mark.parametrize(
    ("system", "machine", "newest"),
    [("darwin", "x86_64", "0.45.1"), ("darwin", "arm64", "0.46.0"), ("linux", "x86_64", "0.46.0")],
)
def test_only_intel_macs_stay_with_the_last_llvmlite_that_has_their_wheel(system, machine, newest):
    versions, platform = ["0.45.1", "0.46.0"], {"sys_platform": system, "platform_machine": machine}
    for each in REQUIRED:
        if each.name == "llvmlite" and (not each.marker or each.marker.evaluate(platform)):
            versions = list(each.specifier.filter(versions))
    assert versions[-1] == newest


def test_every_dependency_is_pinned_at_its_lower_bound():
    pins = subprocess.check_output([sys.executable, ROOT / ".ci" / "lowest.py"], text=True).split()
    bounds = {r.name: s.version for r in REQUIRED for s in r.specifier if s.operator == ">="}
    assert dict(pin.split("==") for pin in pins) == bounds
    assert set(bounds) == {each.name for each in REQUIRED}


def test_the_numbers_in_a_step_give_the_digest_of_release_0_2():
    sde = scalar("sin(pi*x)/3 - exp(1)*x", "0.1 + 1e-30*x", 1, 1)
    assert step_digest(lower(study(sde, "TS2", 0.5, "x", [0])).runs[0], 0.0) == "09dd0c92658bdf62"
