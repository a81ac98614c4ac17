"""`run` and `plan` warn of what their trial paths show, such as a tamed reference."""

import json

import pytest

import weaksde
from support.cli import invoke
from support.problems import (
    fault_job,
    scalar,
    study,
    warned,
)

TAMED = "is tamed on most paths"


def test_a_tamed_reference_is_named_by_run_reduce_and_plan(tmp_path):
    job, store = fault_job("tamed-reference"), tmp_path / "s"
    assert f"the reference (TS2) {TAMED}" in invoke("run", job, "--store", store).stderr
    assert warned(weaksde.reduce(store), TAMED, "Rescale")
    plan = invoke("plan", job, "--seconds", 0.05, "--format", "json")
    assert TAMED in plan.stderr
    warnings = json.loads(plan.stdout)["warnings"]
    assert [w for w in warnings if "bias cannot be estimated" in w] != []


@pytest.mark.parametrize(
    ("sde", "reference", "is_tamed"),
    [
        (scalar("30*x", "x/10", 1, 1), "TS2", True),  # only late on each path
        (scalar("x/2", "x/10", 1e6, 1), "self", True),  # smoothly
        (scalar("x/2", "x/10", 1, 1), "self", False),
        (scalar("x/2", "x/10", 1e9, 1), "MT", False),
        (scalar("x - x^3", "x", 0.5, 1), "TS2", False),
    ],
)
def test_taming_is_judged_along_the_paths(sde, reference, is_tamed):
    chosen = study(sde, "MS2", 0.25, "x", (reference, "1/256"))
    assert warned(weaksde.plan(chosen, seconds=0.01), TAMED) == is_tamed


def test_plan_keeps_the_warnings_of_its_trial_run():
    chosen = study(scalar("-x^3", 1, 2, 8), "EM", 0.5, "x", [0])
    assert warned(weaksde.plan(chosen, seconds=0.01), "EM diverged")
