"""Reading `adapt` and `max_steps`, and what does not combine with them."""

import pytest

import weaksde
from support.problems import doubts_on_steps, path_values, scalar, study, system_study
from weaksde.program.lowering import lower

SDE, NONE, RULE = scalar("-x^3", 1, 2, 1), {"scheme": "none"}, "h/(1 + x^2)"


def adaptive(table=None, schemes="a", steps="1/4", reference=NONE, **keys):
    own = {"a": {"base": "EM", "adapt": RULE} if table is None else table}
    return study(SDE, schemes, steps, "x", reference, own_schemes=own, **keys)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"base": "EM", "adapt": "h/(1 + dW^2)"}, "must be known before its noise is drawn"),
        ({"step": "Y = Y + h", "uniforms": "u", "adapt": "h*u"}, "cannot use random numbers"),
        ({"base": "EM", "adapt": "[h, h]"}, "the length of a step must be a number"),
        (
            {"base": "EM", "adapt": "h/(1 + z)"},
            r"schemes.a.adapt, line 1: unknown name 'z'.* h_max\. ",
        ),
        ({"step": "h = h/(1 + x^2)"}, "or give the scheme `adapt`"),
        ({"base": "EM", "adapt": ""}, "give one formula"),
        ({"base": "EM", "adapt": True}, "schemes.a.adapt"),
        ({"base": "EM", "adaptive": RULE}, "Did you mean adapt"),
        ({"base": "EM", "max_steps": 100}, "this limits adaptive steps"),
        ({"base": "fang-giles", "max_steps": 0}, "schemes.a.max_steps"),
        ({"base": "fang-giles", "extrapolate": True}, "both adaptive steps and extrapolation"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(weaksde.InputError, match=message):
        adaptive(table)


def test_what_does_not_take_adaptive_steps():
    with pytest.raises(weaksde.InputError, match="adaptive steps, which a system of many sites"):
        system_study(schemes="fang-giles")
    for command in (weaksde.solve, weaksde.theory):
        with pytest.raises(weaksde.InputError, match="a uses adaptive steps"):
            command(adaptive())
    halves = {"step": "Y = Y + f(Y + first_half(dW))*h + dW", "adapt": RULE}
    with pytest.raises(weaksde.InputError, match='"sup" needs the reference between its nodes'):
        lower(adaptive(halves, reference=("self", "h/2"), strong="sup"))


def test_a_variant_inherits_the_rule_and_the_limit():
    own = {
        "a": {"base": "TS1", "adapt": RULE, "max_steps": "1e3"},
        "b": {"base": "a", "adapt": "h/2"},
        "c": {"base": "a", "max_steps": "m"},
        "d": {"base": "fang-giles"},
    }
    chosen = study(SDE, list(own), "1/64", "x", NONE, own_schemes=own, parameters={"m": 7})
    assert [run.most_steps for run in lower(chosen).runs] == [1000, 1000, 7, 64_000]
    a, b, c, _ = lower(chosen).step_digests.values()
    assert a == c != b


def test_a_store_s_digest_has_the_rule_the_limit_and_the_cuts():
    changed = [
        adaptive(),
        adaptive({"base": "EM"}),
        adaptive({"base": "EM", "adapt": "h/(2 + x^2)"}),
        adaptive({"base": "EM", "adapt": RULE, "max_steps": 99}),
    ]
    keys = {"schemes": "fang-giles", "steps": "1/4", "observables": "average(x, 0.5)"}
    changed += [study(SDE, **keys, reference=NONE, times=[t, 1]) for t in (0.1, 0.2)]
    assert len({lower(chosen).digest for chosen in changed}) == len(changed)
    same = adaptive({"base": "EM", "adapt": "h_max * (Y*Y + 1)^-1"})
    assert lower(same).digest == lower(adaptive()).digest


@pytest.mark.parametrize(("base", "name"), [("adaptive-milstein", "rho"), ("TS1", "alpha")])
def test_a_rule_has_the_settings_of_its_base_unless_the_job_has_the_same_name(base, name):
    table = {"base": base, name: 2, "adapt": f"h/{name}"}
    assert lower(adaptive(table)).digest == lower(adaptive(table | {"adapt": "h/2"})).digest
    with pytest.raises(weaksde.InputError, match=f"{name} is ambiguous"):
        adaptive(table, parameters={name: 3})


def test_a_setting_of_an_old_job_may_be_called_adapt():
    own = {"b": {"step": "Y = Y + adapt", "settings": {"adapt": 1}}, "a": {"base": "b", "adapt": 3}}
    chosen = study(SDE, "a", "1/4", "x", NONE, own_schemes=own)
    assert (chosen.is_adaptive, path_values(chosen, 1).item()) == (False, 14)


def test_h_max_is_never_a_shortened_step():
    table = {"step": "Y = Y + h_max + m\nm = 0", "memory": {"m": "10*h_max"}}
    assert path_values(adaptive(table, steps=0.25), 1).item() == 2 + 4 * 0.25 + 2.5
    with pytest.raises(weaksde.InputError, match='give the scheme adapt = "h"'):
        adaptive(table, steps=0.3)
    with pytest.raises(weaksde.InputError, match=r"shortened at t = 0\.37"):
        adaptive(table, "fang-giles", "1/2", ("a", "1/4"), times=[0.37])
    value = path_values(adaptive(table | {"adapt": "h"}, steps=0.3), 1).item()
    assert value == pytest.approx(2 + 4 * 0.3 + 3)


def test_only_listed_schemes_on_grids_need_nodes_at_the_times():
    keys = {"steps": ["1/4", "1/6"], "reference": ("TS1", "1/50"), "times": [0.37]}
    assert lower(adaptive(**keys)).cuts == (pytest.approx(0.37),)
    with pytest.raises(weaksde.InputError, match="37 is not a node of every grid"):
        adaptive(schemes=["a", "TS1"], **keys)
    with pytest.raises(weaksde.InputError, match="is not coarser than reference"):
        adaptive(reference=("self", 0.3))


def test_doubts():
    (doubt,) = doubts_on_steps(adaptive({"base": "EM", "adapt": "0.01/(1 + x^2)"}))
    assert "the rule does not use h" in doubt
    (doubt,) = doubts_on_steps(adaptive({"step": "Y = Y + f(Y)*h + 2*dW", "adapt": RULE}))
    assert "not consistent" in doubt
    wrong_backstop = "Y = Y + where(h <= h_max/4, -f(Y), f(Y))*h + dW"
    (doubt,) = doubts_on_steps(adaptive({"step": wrong_backstop, "adapt": RULE}))
    assert "not if it is h_max/1024" in doubt
    assert not doubts_on_steps(adaptive(schemes=["a", "fang-giles", "adaptive-milstein"]))
