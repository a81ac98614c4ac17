"""The JSON document is strict JSON, and has the fields that the manual promises."""

import json

import pytest

import weaksde
from support.cli import invoke
from support.problems import sample, scalar


def test_the_json_has_the_promised_fields(stores):
    document = json.loads(invoke("reduce", stores / "all", "--format", "json").stdout)
    strong = "scheme norm step error stderr ci_low ci_high rate diverged"
    of_orders = "scheme norm order ci_low ci_high steps_used"
    assert set(document["strong_errors"][0]) >= set(strong.split())
    assert set(document["strong_orders"][0]) >= {*of_orders.split()}
    at_end = [row for row in document["history"] if row.pop("time") == 1]
    assert [row | {"diverged_share": 0.0} for row in document["errors"]] == at_end
    assert len(document["history"]) == 2 * 3 * (4 + 2)


def test_json_is_strict_even_when_nothing_is_finite():
    results = sample(scalar("-x^3", 1, 9, 8), "EM", [1, 0.5], "x ** 2", [0])
    document = json.loads(weaksde.format_results(results, "json"), parse_constant=pytest.fail)
    assert document["errors"][0].items() >= {
        "scheme": "EM", "observable": "x ** 2", "step": 1, "mean": None, "error": None,
        "stderr": None, "ci_low": None, "ci_high": None, "resolved": False, "diverged": 1000,
    }.items()  # fmt: skip
    assert document["orders"][0].items() >= {"order": None, "ci_low": None, "ci_high": None}.items()
