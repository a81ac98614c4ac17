"""A step that solves another SDE is named with its likely cause, and a right one never is."""

import pytest

import weaksde
from support.cli import invoke
from support.problems import (
    FITZHUGH_NAGUMO,
    GBM,
    NON_COMMUTATIVE,
    TIME_DEPENDENT,
    doubts_on_steps,
    fault_job,
    planar,
    scalar,
    study,
    typed,
    warned,
)
from weaksde.job.files import shipped_jobs
from weaksde.kernel.simulation import Simulation
from weaksde.program.lowering import lower
from weaksde.theorems.consistency import _verdict
from weaksde.theorems.guarantees import reduce_with_theory

NONE = {"scheme": "none"}
OU = scalar("-x", 1, 1, 1)
PLANE = planar([0, 0], [[1, 0], [0, 1]], [0, 0], 1)
CIR = scalar("2*(0.04 - x)", "sqrt(max(x, 0))", 0.04, 1)
RING = {"state": list("xyzw"), "drift": ["y - x^3", "z - y", "w - z", "x - 2*w"], "T": 1}
RING |= {"diffusion": [[1]] * 4, "x0": [1, 2, 3, 4]}
STRATONOVICH = {"calculus": "stratonovich"}
EULER = "Y = Y + f(Y)*h + g(Y)*dW"


def doubts(sde, step, **keys):
    return doubts_on_steps(study(sde, "mine", [0.25, 0.125], "x", NONE, **typed(step, **keys)))


def test_run_and_plan_name_the_stratonovich_step(tmp_path):
    job = fault_job("stratonovich-drift")
    ran = invoke("run", job, "--store", tmp_path / "store", "--samples", 1000)
    for output in ran.output, invoke("plan", job, "--seconds", 0.05).output:
        assert output.count("heun: this step is not consistent") == 1
        assert "f_stratonovich" in output


def test_a_long_run_hears_of_it_before_it_starts(tmp_path):
    job = fault_job("stratonovich-drift")
    prepared = invoke("prepare", job, "--store", tmp_path / "store", "--samples", "1e10")
    assert "not consistent" in prepared.stderr


@pytest.mark.parametrize(
    ("sde", "step", "keys", "cause"),
    [
        (GBM, "Y = Y + f(Y)*h + g(Y)*dW + x*dW^2/32", {}, "dW^2 - h"),
        (GBM | STRATONOVICH, "x = x + x*h + x/4*dW", {}, "Write f for the drift"),
        (GBM, "solve Z = Y + f(Z)*h + g(Z)*dW; Y = Z", {}, "takes g at its end"),
        (
            NON_COMMUTATIVE | STRATONOVICH | {"diffusion": [["x", "y"], ["y", 1]]},
            "solve Z = Y + f((Y + Z)/2)*h + g((Y + Z)/2)*dW; Y = Z",
            {},
            "f_stratonovich",
        ),
        (OU, "Y = Y + f(Y) + g(Y)*dW", {}, "needs a factor h"),
        (OU, "Y = Y + f(Y)*h + g(Y)*xi", {"normals": "xi"}, "xi must have a factor sqrt(h)"),
        (OU, "Y = Y + f(Y)*h + g(Y)*sqrt(h)*dW", {}, "dW already has the variance h"),
        (OU, "Y = Y + f(Y)*h", {}, "no noise"),
        (OU, "Y = Y + (f(Y) + f(Y + dW))*h + dW", {}, "terms of the drift"),
        (OU, "Y = Y + f(Y)*h + (2*U - 1)*sqrt(h)", {"uniforms": "U"}, "terms of the noise"),
        (scalar("-x", "sqrt(2)", 1, 1), "x = x - x*h + 1.4142*dW", {}, "may be rounded"),
        (FITZHUGH_NAGUMO, "Y = (I + h*Df(Y))*Y + g(Y)*dW", {}, "not the identity"),
        (
            PLANE | {"correlation": [[1, 0.5], [0.5, 1]]},
            "Y = Y + sqrt(h)*Z",
            {"normals": "Z"},
            "correlated(...)",
        ),
        (scalar("3 - x", 1, 0, 1), "Y = Y + f(min(Y, 2.5))*h + dW", {}, "terms of the drift"),
        # These have no series, or too long a one.
        (GBM, "x = x*exp(h + max(min(dW, -log(h)), log(h))/4)", {}, "f_stratonovich"),
        (OU, "Y = Y + f(Y)*h + dW/(1 + 1/log(h)^2)/2", {}, "terms of the noise"),
        (OU, "Y = Y + f(Y)/(1 + h/log(h)) + dW", {}, "needs a factor h"),
        (RING, "Y = expm(h*Df(Y))*(Y + f(Y)*h + g(Y)*dW)", {}, "terms of the drift"),
    ],
)
def test_the_likely_cause_is_named(sde, step, keys, cause):
    (doubt,) = doubts(sde, step, **keys)
    assert doubt.startswith("mine: this step is not consistent")
    assert cause in doubt


def test_late_times_are_tried_although_the_steps_are_fine():
    sde, step = scalar("where(t < 0.5, 2, 5)*x", "x", 1, 1), typed("x = x + 2*x*h + x*dW")
    (doubt,) = doubts_on_steps(study(sde, "mine", "1/1024", "x", NONE, **step))
    assert "terms of the drift" in doubt


def test_taming_functions_of_ones_own_are_checked_too():
    own = {"own_schemes": {"mine": {"family": "euler", "map": "tanh(z)"}}}
    (doubt,) = doubts_on_steps(study(OU, "mine", 0.25, "x", NONE, **own))
    assert "must tend to z" in doubt


def test_a_piece_that_the_paths_reach_is_tried():
    job = weaksde.load_job(fault_job("theory-piece"))
    (found,) = weaksde.theory(job).local_orders
    assert found.order == 0
    assert float(found.reason.split("x = ")[1].split(",")[0]) > 3
    assert "not consistent" in doubts_on_steps(job)[0]
    (euler,) = weaksde.theory(study(job.job["sde"], "EM", 0.125, "x", NONE)).local_orders
    assert euler.order == 1
    assert "on the pieces that contain (x = " in euler.reason


@pytest.mark.parametrize(
    ("sde", "step", "keys"),
    [
        (CIR, "x = x + 2*(0.04 - x)*h + sqrt(abs(x))*dW", {}),
        (CIR, "x = abs(x + f(x)*h + g(x)*dW)", {}),
        (CIR, "v = max(x, 0); x = x + f(v)*h + g(v)*dW", {}),
        (CIR, "x = max(x + f(x)*h + g(x)*dW, 0)", {}),
        (
            scalar("0.5 - x", "sqrt(max(x*(1 - x), 0))", 0.9, 1),
            "x = x + f(x)*h + sqrt(abs(x*(1 - x)))*dW",
            {},
        ),
        (
            planar(["y", "-x"], [["y"], ["-x"]], [1, 0], 1) | STRATONOVICH,
            "P = Y + f(Y)*h + g(Y)*dW; Y = P/norm(P)",
            {},
        ),
        (
            planar(["-x*y", "x*y"], [["-x*y/9"], ["x*y/9"]], [0.9, 0.1], 1),
            "y = y + x*y*(h + dW/9); x = 1 - y",
            {},
        ),
        (GBM, "x = x*exp((1 - 1/32)*h + dW/4)", {}),
        (OU, "x = exp(-h)*x + sqrt((1 - exp(-2*h))/2)*xi", {"normals": "xi"}),
        (OU, "Y = Y + f(Y)*h + (2*U - 1)*sqrt(3*h)", {"uniforms": "U"}),
        (OU, f"{EULER} - 5*(t == 0.125) + (t == 0)", {}),
        (scalar("(t > 0.5) - sign(x)", 1, 0, 1), EULER, {}),
        (scalar("-x^3", 1, 100, 1), EULER, {}),
        (CIR, "x = max(x + f(x)*h + g(x)*dW, 1e-8)", {}),
        (
            scalar("0.5 - x", "sqrt(abs(x*(1 - x)))", 0.9, 1),
            "P = clip(x, 0, 1); x = x + f(P)*h + g(P)*dW",
            {},
        ),
        (
            scalar("0.5 - x", "sqrt(x*(1 - x))", 0.9, 1),
            "x = clip(x + f(x)*h + g(x)*dW, 1e-10, 1 - 1e-10)",
            {},
        ),
        (OU, f"{EULER} - 5*(abs(t + h - 0.125) < 1e-9) - (mod(t + h, 0.125) < 1e-9)", {}),
        (planar([0, "1"], [[1], [-1]], [0, 0], 1), "x = x + dW; y = t + h - x", {}),
        (OU, "Y = Y + (f(Y)*h + dW)/(1 + norm(Y)/log(h)^2)", {}),
        (OU, "Y = Y + (f(Y)*h + clip(dW, log(h), -log(h)))/(1 + h^0.05*norm(Y))", {}),
        (RING, "Y = expm(h*Df(Y))*(Y + (f(Y) - Df(Y)*Y)*h + g(Y)*dW)", {}),
    ],
)
def test_right_steps_raise_no_alarm(sde, step, keys):
    assert doubts(sde, step, **keys) == []


@pytest.mark.parametrize("name", shipped_jobs())
def test_shipped_jobs_raise_no_alarm(name):
    assert doubts_on_steps(weaksde.load_job(name)) == []


@pytest.mark.parametrize(
    "sde",
    [
        FITZHUGH_NAGUMO,
        NON_COMMUTATIVE,
        TIME_DEPENDENT,
        scalar("x - x^3", "x^2/2", 20, 1) | STRATONOVICH,
    ],
)
def test_every_library_scheme_is_found_consistent(sde):
    names = [name for name in weaksde.library_schemes() if name != "leimkuhler-matthews"]
    chosen = study(sde, names, "1/8", "x", NONE)
    assert doubts_on_steps(chosen) == []
    for scheme in chosen.schemes:  # so that silence is not for want of an answer
        assert _verdict(scheme.on_grid.one_step(chosen.sde), chosen.sde, chosen.steps).agreed > 2


def strong_results(step, reference, schemes="mine", **keys):
    steps = ["1/4", "1/8", "1/16"]
    chosen = study(GBM, schemes, steps, "x", reference, strong="L2", **typed(step, **keys))
    return reduce_with_theory(chosen, Simulation(lower(chosen)).sums(0, chosen.samples), 0.95)


def test_discrete_increments_have_no_strong_order(tmp_path):
    results = weaksde.run(fault_job("strong-discrete"), tmp_path / "store", progress=False)
    (order,) = results.strong_orders
    assert (order.order, order.ci_low, order.steps_used) == (None, None, [])
    assert order.one_power is None
    assert all(row.error for row in results.strong_errors)
    assert warned(results, "b: ", "discrete", "no strong order")
    assert not warned(results, "strong L2", "fitted order")
    assert not warned(results, "strong L2", "power of h")


OWN, SOLUTION = {"scheme": "self", "step": "h/2"}, {"solution": ["exp(31/32*t + W/4)"]}


@pytest.mark.parametrize(
    ("noise", "reference", "keys", "has_order"),
    [
        ("sign(dW)*sqrt(h)", OWN, {}, False),
        ("three_point(dW)", SOLUTION, {}, False),
        ("(2*U - 1)*sqrt(3*h)", OWN, {"uniforms": "U"}, False),
        ("two_point(dW); n = n + 1", OWN, {"memory": {"n": 0}}, False),
        ("sqrt(h)*xi", SOLUTION, {"normals": "xi"}, False),
        ("sqrt(h)*xi", OWN, {"normals": "xi"}, True),
        ("dW + h*two_point(xi)*sqrt(h)", SOLUTION, {"normals": "xi"}, True),
        ("dW + h^2*two_point(xi); n = 0", SOLUTION, {"normals": "xi", "memory": {"n": 0}}, True),
        ("clip(dW, log(h), -log(h)) + h^2*two_point(xi)", SOLUTION, {"normals": "xi"}, True),
        ("two_point(dW)*(1 + h/log(h))", SOLUTION, {}, False),
        ("where(abs(dW) < h^(1/4), dW, 0)", SOLUTION, {}, True),
    ],
)
def test_strong_errors_say_what_they_do_not_measure(noise, reference, keys, has_order):
    results = strong_results(f"Y = Y + f(Y)*h + g(Y)*{noise}", reference, **keys)
    assert (results.strong_orders[0].order is not None) == has_order
    assert warned(results, "no strong order") != has_order
    assert warned(results, "xi are independent of the Brownian") == (has_order and bool(keys))


def test_a_discrete_reference_leaves_no_scheme_a_strong_order():
    results = strong_results(EULER.replace("dW", "two_point(dW)"), ("mine", "1/64"), schemes="EM")
    assert results.strong_orders[0].order is None
    assert warned(results, "no strong order for EM")
