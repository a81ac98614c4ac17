"""A part of the battery, which benchmarks/solve_battery.py runs in full."""

from dataclasses import replace

import pytest

from benchmarks.solve_battery import outcome
from benchmarks.solve_cases import PLANAR, SCALAR, generated

QUICK = [*((SCALAR, n) for n in range(9)), (PLANAR, 4)]
LONG = [*((SCALAR, n) for n in range(9, 30)), (PLANAR, 5), (PLANAR, 7)]


@pytest.mark.parametrize(
    ("families", "number"), [*QUICK, *(pytest.param(*c, marks=pytest.mark.long) for c in LONG)]
)
def test_the_uncertainty_covers_the_error(families, number):
    found = outcome(generated(families, 1, number))
    assert found.is_printed, found
    assert max(found.shares) <= 1, found


def test_a_slightly_wrong_answer_is_not_covered():
    case = generated(SCALAR, 1, 1)
    wrong = replace(case, value=case.value * (1 + 1e-8))
    wrong.problem = case.problem
    assert min(outcome(wrong).shares) > 1
