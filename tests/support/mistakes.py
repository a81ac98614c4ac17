"""Check the error that a mistake in a typed step gets."""

import pytest

import weaksde


def assert_pointed_at(read, step, advice):
    """`read` takes the step of a scheme called "mine". A ~ in it marks the place of the caret."""
    before = step[: step.index("~")].split("\n")
    with pytest.raises(weaksde.InputError) as caught:
        read(step.replace("~", ""))
    first, _, caret = str(caught.value).splitlines()
    assert first.startswith(f"schemes.mine.step, line {len(before)}: ")
    assert advice in first
    assert caret == " " * (4 + len(before[-1])) + "^"
