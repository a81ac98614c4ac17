"""A strong error, a history or a functional that cannot be trusted gets a warning."""

import pytest

from support.problems import GBM, sample, scalar, warned

OU = scalar("-x", 1, 0, 1)
NONE, OWN = {"scheme": "none"}, ("self", "1/64")


def test_a_start_that_is_not_forgotten():
    sde = OU | {"x0": [3], "T": 40}
    early, late, payoff = "average(x, 1)", "average(x, 20)", "max(average(x, 1) - 1, 0)"
    results = sample(sde, "EM", 0.25, [early, late, payoff, "2*average(x)"], NONE, 5000)
    drifting = [warning.split(":")[0] for warning in results.warnings if "forgotten" in warning]
    assert drifting == [f"EM, {early}", "EM, 2*average(x)"]


def test_coupling_that_no_longer_helps():
    """Without noise to hold them together, paths of this chaotic flow separate."""
    lorenz = {"state": ["x", "y", "z"], "drift": ["10*(y - x)", "x*(28 - z) - y", "x*y - 8*z/3"]}
    lorenz |= {"diffusion": [[1], [0], [0]], "x0": [1, 1, 20]}
    short, long = (
        sample(lorenz | {"T": T}, "PL2", "1/100", "x", ("self", "h/2"), 500) for T in (1, 60)
    )
    assert not warned(short, "coupling")
    assert warned(long, "PL2, x: coupling no longer helps at h = 0.01")


def test_a_diverged_scheme_or_reference_has_no_strong_error():
    cubic = scalar("-x^3", 1, 2, 8)
    results = sample(cubic, ["EM", "TS1"], [0.5, 0.25], None, ("EM", "1/64"), strong=["L2", "sup"])
    for norm in ("L2", "sup"):
        lost, tamed = results.strong_series("EM", norm)[0], results.strong_series("TS1", norm)[0]
        assert (lost.error, lost.reference_diverged, tamed.diverged) == (None, 0, 0)
        assert lost.diverged == lost.diverged_by_cause["overflow"] > 500
        assert tamed.error > 0
    assert sum("EM diverged" in warning for warning in results.warnings) == 1

    results = sample(cubic, "TS1", [2, 1], None, ("EM", 0.5), strong="L1")
    assert all(
        r.error is None and r.reference_diverged > r.diverged == 0 for r in results.strong_errors
    )
    assert warned(results, "the reference (EM) diverged")


def test_a_functional_that_leaves_its_domain_spoils_nothing_else():
    results = sample(OU | {"x0": [1]}, "EM", 0.125, ["integral(log(x))", "x", "integral(x)"], NONE)
    lost, *others = results.errors
    assert lost.mean is None
    assert lost.diverged == lost.diverged_by_cause["domain"] > 100
    assert all(row.mean is not None for row in others)
    assert warned(results, 'The observable "integral(log(x))" has no value unless x is positive')


def test_trouble_that_shows_only_in_the_history():
    results = sample(OU, "EM", 0.25, "x/(t - 0.5)", NONE, times=4)
    assert [row.mean is None for row in results.history] == [False, True, False, False]
    assert warned(results, "the history has gaps at t = 0.5 for h = 1/4")
    results = sample(OU, "EM", 0.25, "exp(20*(1 - t)*x)", NONE, times=4)
    assert warned(results, "heavy tails make the intervals of the history unreliable between")


def test_heavy_tails_of_a_strong_error():
    wild = GBM | {"diffusion": "1.5*x"}
    assert warned(
        sample(wild, "EM", [0.25, 0.125], None, OWN, strong="L4"), "strong L4: heavy tails"
    )


def test_normal_errors_have_no_heavy_tails():
    assert not warned(sample(OU, "EM", 0.25, None, ("self", "h/2"), 4000, strong="L2"), "heavy")


def test_a_value_that_overflows_by_itself_is_named():
    results = sample(OU | {"x0": [1]}, "EM", 0.25, ["integral(exp(1000*x))", "x"], NONE)
    assert warned(results, 'The state is finite on these paths, and only "integral(exp(1000*x))"')


def test_a_scheme_that_converges_only_weakly():
    results = sample(GBM, "RI1", [0.25, 0.125, 0.0625], None, ("milstein", "1/256"), strong="L1")
    assert warned(results, "RI1, strong L1: the errors hardly fall with h")


def test_times_that_all_come_before_a_burn_in():
    results = sample(OU, "EM", 0.25, "average(x, 0.5)", NONE, times=[0.25, 0.5])
    assert results.history == []
    assert warned(results, "it has no history")


def test_an_exact_scheme_has_no_strong_order():
    sde, steps = scalar(0.1, 0.3, 1, 1), [0.1, 0.05, 0.025]
    results = sample(
        sde, "EM", steps, None, {"solution": "1 + 0.1*t + 0.3*W"}, strong=["L2", "sup"]
    )
    assert not any(row.resolved for row in results.strong_errors)
    assert [fit.order for fit in results.strong_orders] == [None, None]
    assert warned(results, "strong sup", "zero up to rounding")


@pytest.mark.parametrize("scale", [1e-30, 1e150])
def test_strong_errors_scale_with_the_state(scale):
    plain, scaled = (
        sample(GBM | {"x0": [x0]}, "EM", [0.25, 0.125], None, OWN, strong=["L1", "L8", "sup"])
        for x0 in (1, scale)
    )
    for row, same in zip(plain.strong_errors, scaled.strong_errors, strict=True):
        assert same.error / scale == pytest.approx(row.error, rel=1e-9)
        assert same.ci_high / scale == pytest.approx(row.ci_high, rel=1e-9)
    assert scaled.strong_orders[0].order == pytest.approx(plain.strong_orders[0].order, rel=1e-6)


def test_a_distance_whose_power_underflows_gives_no_number():
    results = sample(GBM | {"x0": [1e-100]}, "EM", 0.25, None, OWN, strong=["L2", "L4"])
    assert [row.error is None for row in results.strong_errors] == [False, True]
    assert warned(results, "strong L4", "too small for a float")


def test_an_error_that_is_lost_in_the_references():
    results = sample(
        GBM | {"drift": 0}, "milstein", [1 / 8, 1 / 16, 1 / 32], None, ("EM", 1 / 64), strong="L2"
    )
    assert results.strong_orders[0].order is None
    assert warned(results, "cannot be distinguished from the reference's own")


def test_a_solution_that_does_not_solve_the_sde():
    def check(solution, **keys):
        return sample(GBM | keys, "EM", 0.5, "x", {"solution": solution}, 100)

    assert not warned(check("exp(31*t/32 + W/4)"), "does not solve")
    assert not warned(check("exp(t + W/4)", calculus="stratonovich"), "does not solve")
    assert warned(check("exp(t + W/4)"), "does not solve the SDE", "another drift")
    assert warned(check("exp(31*t/32 - W/4)"), "another diffusion")
    logistic = {"drift": "x*(1 - x)", "diffusion": 0, "x0": 0.5, "T": 100}
    assert not warned(check("1/(1 + exp(-t))", **logistic), "does not solve")
    assert warned(check("1/(1 + exp(-2*t))", **logistic), "does not solve")


def test_a_solution_from_a_random_start():
    sde = scalar(1, 2, "normal(0, 3)", 1)
    results = sample(sde, "EM", 0.25, None, {"solution": "x_0 + t + 2*W"}, strong="sup")
    assert results.strong_errors[0].error < 1e-14
