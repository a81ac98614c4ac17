"""A grid has the right number of steps, and its last step may be shorter."""

import pytest

from support.problems import (
    sample,
    scalar,
    warned,
)


@pytest.mark.parametrize(
    ("T", "step", "count"), [(0.05, 0.05 / 11, 11), (0.05, "0.05/11", 11), (1, 0.1, 10)]
)
def test_the_number_of_steps_is_exact(T, step, count):
    counter = {"count": {"family": "euler", "T1": "z/h"}}
    results = sample(scalar(1, 0, 0, T), "count", step, "x", [0], own_schemes=counter)
    assert results.errors[0].mean == pytest.approx(count, abs=1e-12)
    assert not warned(results, "shortened")


def test_a_shortened_last_step_uses_its_own_length_and_is_announced():
    results = sample(scalar(1, 0, 0, 1), "TE1", 0.3, "x", [0])
    assert results.errors[0].mean == pytest.approx(3 * 0.3 / 1.3 + 0.1 / 1.1, rel=1e-14)
    assert warned(results, "0.3 does not divide T", "shortened to 0.1")
