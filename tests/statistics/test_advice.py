"""The advice helps when it is followed, and there is none where it could not."""

import re

import pytest

import weaksde
from support.problems import sample, scalar, study, typed
from weaksde.statistics.advice import advice_for

GBM, OU = scalar("x", "x/2", 1, 1), scalar("-x", 1, 1, 1)


def kinds_of(results):
    return {finding.kind for finding in results.findings}


def followed(results):
    """The results of the job with the advice, taken from its words as a user would."""
    message, job = advice_for(results).message, results.problem.job
    table, reference = dict(job["study"]), dict(job["reference"])
    if steps := re.search(r"add the steps? ([\d./^-]*\d)(?: and ([\d./^-]*\d))?", message):
        table["steps"] = [*table["steps"], *filter(None, steps.groups())]
    if fine := re.search(r"reference's step to ([\d./^-]*\d)", message):
        reference["step"] = fine[1]
    if paths := re.search(r"use ([\d,]+) paths", message):
        table["samples"] = int(paths[1].replace(",", ""))
    keys = table["schemes"], table["steps"], table["observables"], reference.get("exact", reference)
    return sample(job["sde"], *keys, table["samples"])


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        ("unresolved", (OU, "EM", ["1/2", "1/8", "1/32"], "x", ["exp(-1)"], 2000)),
        ("few-paths", (OU, "EM", "1/2", "x", ["exp(-1)"], 30)),
        ("coarse-reference", (OU, "EM", [0.2, 0.1], "x", ("self", 0.05), 2000)),
        ("changing-slope", (GBM, "EM", ["2^-1", "2^-2", "2^-3"], "x", ("self", "h/2"), 20_000)),
    ],
)
def test_following_the_advice_removes_the_finding(kind, arguments):
    results = sample(*arguments)
    assert kind in kinds_of(results)
    assert kind in advice_for(results).kinds
    assert kind not in kinds_of(followed(results))


def test_more_paths_are_advised_for_a_rare_event_only_if_they_narrow_a_bound():
    bounded = sample(OU, "EM", 1, "x > 9", {"scheme": "none"})
    assert followed(bounded).errors[0].half_width < bounded.errors[0].half_width / 50
    assert advice_for(sample(OU, "EM", 1, "max(x - 9, 0)", {"scheme": "none"})) is None


def test_an_error_that_is_out_of_reach_gets_no_number_of_paths():
    """Its size is 2e-7 beside a standard deviation of 0.66, so it would take 1e14 paths."""
    results = sample(OU, "PL2", [0.5, 0.002], "x", ["exp(-1)"], 100_000)
    assert results.errors[1].samples_needed > 1e12
    assert advice_for(results) is None
    assert not re.search(r"\d{3},\d{3},\d{3}|\de\+", repr(results) + "".join(results.warnings))


def test_a_precision_that_was_missed_is_reached_with_the_advised_paths(tmp_path):
    """The slope changes too, but finer steps would only add rows that miss the precision."""
    chosen = study(GBM, "EM", [1, 0.5, 0.25], "x", ("self", "h/2"), 20_000)
    results = weaksde.run(chosen, tmp_path / "s", rel_ci=0.005, progress=False)
    assert {"precision-not-reached", "changing-slope"} <= kinds_of(results)
    assert results.advice.steps == []
    more = results.advice.samples
    results = weaksde.run(chosen, tmp_path / "s", samples=more, rel_ci=0.005, progress=False)
    assert "precision-not-reached" not in kinds_of(results)


def test_a_wrong_step_or_another_order_is_not_met_with_finer_steps(tmp_path):
    steps, fine = ["1/2", "1/4", "1/8"], ("EM", "1/256")
    wrong = study(GBM, "mine", steps, "x", fine, **typed("Y = Y + 2*f(Y)*h + g(Y)*dW"))
    results = weaksde.run(wrong, tmp_path / "s", progress=False)
    assert ("inconsistent-step" in kinds_of(results), results.advice) == (True, None)
    euler = typed("Y = Y + f(Y)*h", order=2)
    results = sample(scalar("x", 0, 1, 1), "mine", [0.01, 0.005, 0.0025], "x", ["e"], **euler)
    assert (kinds_of(results), advice_for(results)) == ({"unexpected-order"}, None)


def test_the_cost_is_that_of_the_missing_paths_and_stays_out_of_plain_json():
    results = sample(OU, "EM", "1/2", "x", ["exp(-1)"], 50)
    results.provenance = {"cpu_seconds": 0.1}
    results.advice = advice_for(results)
    assert results.advice.cpu_seconds == pytest.approx(0.1 * (results.advice.samples - 50) / 50)
    assert "an estimated 20 s of CPU time" in repr(results)
    assert "cpu_seconds" not in results.to_dict()["advice"]
    assert "cpu_seconds" in results.to_dict(costs=True)["advice"]
