"""`python -m benchmarks.compare` covers every scheme and function, and sees a single bit."""

import json
import re

import pytest

import weaksde
from benchmarks.compare import differences
from benchmarks.compare.__main__ import compare
from benchmarks.compare.assorted import ASSORTED
from benchmarks.compare.cases import all_cases
from benchmarks.compare.sides import Side

ANSWER = {"values": {"mean": "0.0", "max": "nan"}, "wording": ["a warning"]}
EULER = "Y = Y + f(Y)*h + g(Y)*dW"


def test_the_assorted_jobs_use_every_scheme_and_function():
    used = {name for job in ASSORTED.values() for name in job["study"]["schemes"]}
    assert used == {*weaksde.built_in_schemes(), *weaksde.library_schemes()}
    with pytest.raises(weaksde.InputError, match="The functions are") as refusal:
        weaksde.load_job(ASSORTED["scalar"] | {"sde": ASSORTED["scalar"]["sde"] | {"T": "acot(1)"}})
    listed = str(refusal.value).split("The functions are")[1].split(".")[0]
    functions = set(re.findall(r"\w+", listed)) - {"and"}
    called = set(re.findall(r"(\w+)\(", json.dumps(ASSORTED)))
    assert "sin" in functions
    assert {re.sub("^arc", "a", name) for name in functions} <= called


@pytest.mark.parametrize(
    ("new", "differs", "is_noted"),
    [
        (ANSWER, False, False),
        (ANSWER | {"wording": ["another warning"]}, False, True),
        (ANSWER | {"values": ANSWER["values"] | {"min": "1.0"}}, False, True),
        (ANSWER | {"values": {"mean": "-0.0", "max": "nan"}}, True, False),
        (ANSWER | {"values": {"mean": "0.0"}}, True, False),
        ({"refusal": "no"}, True, False),
    ],
)
def test_what_counts_as_a_difference(new, differs, is_noted):
    assert bool(differences.in_results(ANSWER, new)) == differs
    assert bool(differences.in_wording(ANSWER, new)) == is_noted


def test_two_refusals_must_agree_and_two_crashes_never_do():
    assert not differences.in_results({"refusal": "no"}, {"refusal": "no"})
    assert differences.in_results({"refusal": "no"}, {"refusal": "never"})
    assert differences.in_results({"refusal": "no"}, ANSWER)
    assert differences.in_results({"crash": "KeyError"}, {"crash": "KeyError"})


@pytest.mark.long
def test_one_ulp_and_another_digest_are_seen(tmp_path, capsys):
    """A digest has only nine digits of a step, so the ulp can show only in the numbers."""
    sides = [Side(None, tmp_path / name) for name in ("old", "new")]
    library = sides[1].package / "weaksde" / "job" / "library.toml"
    text = library.read_text("utf-8").replace(f"{EULER} + mil", f"{EULER}*(1 + 2^-52) + mil")
    library.write_text(text.replace("radius = 3 }", "radius = 0.03 }"), "utf-8")

    scalar, cases = all_cases()["run assorted/scalar"], {}
    for scheme in ("EM", "milstein", "truncated-euler"):
        study = scalar["tables"]["study"] | {"schemes": [scheme]}
        cases[scheme] = scalar | {"tables": scalar["tables"] | {"study": study}}
    assert compare(sides, cases) == ["milstein", "truncated-euler"]
    ulp, digest = capsys.readouterr().out.split("== Other results")[1].split("\ntruncated-euler\n")
    assert "digest" not in ulp
    assert re.search(r"\(\de-1[3-6]\)", ulp)
    assert "digest of truncated-euler" in digest
