"""A built-in scheme, and the text that `weaksde list` prints for it, are treated alike."""

import re
import tomllib

import pytest

import weaksde
from support.cli import invoke
from support.problems import NON_COMMUTATIVE, planar, scalar, study

NAMES = ("EM", "MT", "BE", "PL2")
# Each SDE, and the schemes for which something must be said of it.
SDES = {
    "no derivative at the start": (scalar("1 - x", "sqrt(x)", 0, 1), NAMES),
    "no derivative in time": (scalar("sqrt(t) - x", 1, 1, 1), ["MT"]),
    "derivatives that overflow": (scalar("-exp(x)", 1, 400, 1), ["MT"]),
    "leaving the domain": (scalar("1 - x", "2*sqrt(x)", 0.2, 1), NAMES),
    "overflow": (scalar("-x^3", 1, 20, 4), ["EM", "MT", "PL2"]),
    "a discontinuous drift": (scalar("-sign(x)", 1, 0.3, 1), ["MT"]),
    "a pole": (scalar("1/x - x", 1, 0.5, 1), []),
    "a switch in time": (scalar("where(t < 0.3, -x, x)", 1, 1, 1), NAMES),
    "a kink elsewhere": (planar([1, "-abs(y)"], [[1, 0], [0, 1]], [0, 1], 1), ["MT"]),
    "areas": (NON_COMMUTATIVE, []),
}


def outcome(command, sde, name, is_typed):
    """Whether it is refused, and what is said. A typed step's refusal also shows its line."""
    (table,) = tomllib.loads(invoke("list", name).stdout)["schemes"].values()
    own = {"own_schemes": {name: table}} if is_typed else {}
    try:
        job = study(sde, name, [0.5, 0.25], "x", ("self", 0.125), samples=256, **own)
        assert bool(job.schemes[0].typed) == is_typed
        return False, command(job).warnings
    except weaksde.InputError as error:
        return True, re.sub(r"^.*? needs |, or use a scheme.*", "", str(error), flags=re.DOTALL)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "case", [c if k < 1 else pytest.param(c, marks=pytest.mark.long) for k, c in enumerate(SDES)]
)
def test_run_says_the_same_of_both(case, name, tmp_path):
    sde, remarkable = SDES[case]
    built_in, typed = (
        outcome(lambda job, k=k: weaksde.run(job, tmp_path / f"{k}.zarr"), sde, name, k)
        for k in (False, True)
    )
    assert typed == built_in
    assert built_in[1] or name not in remarkable
    assert built_in[0] == (
        name == "MT" and re.search("derivative|discontinuous|kink", case) is not None
    )


@pytest.mark.parametrize("name", NAMES)
def test_solve_refuses_both_or_neither(name, monkeypatch):
    class Accepted(Exception):
        pass

    def accept(*_):
        raise Accepted

    monkeypatch.setattr("weaksde.solver.weak_errors.refine_all", accept)
    sde = planar(["-sign(x)", "-y"], [[1, 0], [0, 1]], [0.3, 1], 1)
    found = []
    for is_typed in (False, True):
        try:
            found.append(outcome(weaksde.solve, sde, name, is_typed))
        except Accepted:
            found.append(None)
    assert found[0] == found[1]


def test_a_start_that_is_random_needs_no_derivative_at_its_typical_value(tmp_path):
    job = study(scalar("-cbrt(x - 0.3)", 1, "normal(0, 1)", 1), "MT", 0.5, "x", [0])
    assert job.sde.x0 == (0.3,)
    assert weaksde.prepare(job, tmp_path / "store").exists()
