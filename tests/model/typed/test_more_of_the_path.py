"""What dZ2 and first_half mean in a typed step, and what a user sees who means something else."""

import numpy as np
import pytest

import weaksde
from support.problems import path_values, planar, scalar, study, typed

ONE, TWO = scalar(0, 1, 0, 1), planar([0, 0], [[1, 0], [0, 1]], [0, 0], 1)
CORRELATED = TWO | {"correlation": [[1, 0.8], [0.8, 1]]}
PARTS = ["dZ2", "first_half(dW)", "first_half(dZ)"]


def read(sde, step, **keys):
    return study(sde, "mine", 1, sde["state"], {"scheme": "none"}, **typed(step, **keys))


def end_state(sde, step, **keys):
    return path_values(read(sde, step, **keys), 8)[0]


def notes(sde, step):
    chosen = read(sde, step)
    return chosen.schemes[0].one_step(chosen.sde).notes


@pytest.mark.parametrize(
    ("step", "same"),
    [
        ("Y = ΔZ2 + first_half(ΔW)", "Y = dZ2 + first_half(dW)"),
        ("Y = [first_half(dZ[1]), first_half(dZ)[2]]", "Y = first_half(dZ)"),
        ("w = dW; Y = first_half(w)", "Y = first_half(dW)"),
    ],
)
def test_spellings_of_one_thing(step, same):
    assert (end_state(TWO, step) == end_state(TWO, same)).all()


@pytest.mark.parametrize("part", PARTS)
def test_correlated_mixes_them_as_g_does(part):
    plain = end_state(TWO, f"Y = {part}")
    for step in f"Y = correlated({part})", f"Y = g(Y)*{part}":
        np.testing.assert_allclose(end_state(CORRELATED, step), [[1, 0], [0.8, 0.6]] @ plain)
        assert not notes(CORRELATED, step)


@pytest.mark.parametrize("part", PARTS)
def test_the_correlation_is_applied_exactly_once(part):
    with pytest.raises(weaksde.InputError, match="apply it twice"):
        read(CORRELATED, f"Y = g(Y)*correlated({part})")
    with pytest.raises(weaksde.InputError, match="entries of dW are independent"):
        read(CORRELATED, f"Y = {part}")
    (note,) = notes(CORRELATED, f"Y = correlated(dW) + h*{part}")
    assert "belongs to independent noises" in note
    assert not notes(CORRELATED, f"Y = correlated(dW) + h*{part}[1]")


@pytest.mark.parametrize("part", ["dZ2", "first_half(dZ)"])
def test_one_entry_of_an_integral_may_be_correlated_beside_g(part):
    assert not notes(CORRELATED, f"Y = g(Y)*dW + correlated({part})[2]")
    assert "independent noises" in notes(CORRELATED, f"Y = g(Y)*dW + {part}[2]")[0]


@pytest.mark.parametrize(
    "argument", ["Y", "h", "dZ2", "I", "2*dW", "dZ/h - dW/2", "first_half(dW)", "N"]
)
def test_nothing_else_has_a_half(argument):
    with pytest.raises(weaksde.InputError, match="takes only dW or dZ"):
        read(TWO, f"Y = first_half({argument})", normals=["N"])


def test_a_half_is_taken_before_the_correlation():
    with pytest.raises(weaksde.InputError, match=r"as in correlated\(first_half\(dW\)\)"):
        read(CORRELATED, "Y = first_half(correlated(dW))")


@pytest.mark.parametrize(
    ("more", "step", "keys"),
    [
        ({}, "dZ2 = 3; x = dZ2", {}),
        ({}, "later(u) = u*dZ2; dZ2 = 3; x = later(1)", {}),
        ({}, "dZ2(u) = 3*u; x = dZ2(1)", {}),
        ({}, "x = dZ2; dZ2 = 1", {"memory": {"dZ2": 3}}),
        ({"parameters": {"dZ2": 3}}, "x = dZ2", {}),
        ({}, "first_half(u) = u/2; x = first_half(6)", {}),
        ({}, "first_half = 3; x = first_half", {}),
        ({"definitions": {"first_half": "x/2"}}, "x = first_half(6)", {}),
    ],
)
def test_a_users_own_names_come_first(more, step, keys):
    assert (end_state(ONE | more, step, **keys) == 3).all()


@pytest.mark.parametrize("step", ["x = dW[1]; y = dZ2", "x = dZ1; y = dZ2"])
def test_a_mistake_says_that_dz2_is_no_entry_of_dz(step):
    with pytest.raises(weaksde.InputError, match=r"entry 2 of dZ is dZ\[2\]"):
        read(TWO, step)


def test_dz2_beside_numbered_entries_gets_a_note():
    (note,) = notes(TWO, "Y = Y + dW\nY = Y + h*(dZ[1] + dZ2)")
    assert note.startswith("line 2: dZ2 is the second time integral")
    assert not notes(TWO, "Y = Y + dW + dZ + dZ2")
    assert not notes(TWO, "Y = Y + dW + dZ[1] + dZ2[1]")
    assert not notes(ONE, "Y = Y + dW[1] + dZ2")
