"""The intervals, findings and advice of a study with adaptive steps."""

import math

import numpy as np
import pytest
from scipy.stats import binom

from benchmarks import coverage_of_adaptive as adaptive
from support.problems import SIGMAS, planar, results_of, sample, scalar, study, typed, warned
from weaksde.kernel.simulation import Simulation
from weaksde.program.lowering import lower
from weaksde.program.sums import Statistic
from weaksde.statistics.advice import advice_for
from weaksde.statistics.changes import UNCHANGED, work_per_path
from weaksde.statistics.job_checks import about_problem
from weaksde.theorems.consistency import about_steps
from weaksde.theorems.guarantees import guarantees

OU, NONE, RULE = scalar("-x", 1, 1, 1), {"scheme": "none"}, "h/(1 + x^2)"
STEPS = ["1/4", "1/8", "1/16"]


def adapted(rule=RULE, base="EM", **keys):
    return {"own_schemes": {"mine": {"base": base, "adapt": rule, **keys}}}


def kinds_of(findings):
    return [finding.kind for finding in findings]


@pytest.mark.long
@pytest.mark.parametrize("name", ["additive, own run at 1/256", "sinh, own run at 1/200"])
def test_the_extrapolated_distance_is_the_true_error(name):
    sde, scheme, counts, *_ = case = adaptive.CASES[name]
    chosen, paths = adaptive.study_of(*case), 40_000
    sums, divisor = Simulation(lower(chosen)).sums(0, paths), chosen.extrapolation.divisor
    found, noise = sums[Statistic.MEAN][0, :, -1], sums.spread()[0, :, -1] / paths
    true = np.array([adaptive.true_errors(sde, scheme, 1 / n, 2 * paths)[1] ** 2 for n in counts])
    assert np.all(np.abs(found - true / divisor) < SIGMAS * noise * math.sqrt(1 + 1 / 2))


@pytest.mark.long
@pytest.mark.parametrize("name", ["growing, the solution", "noisy, own run at 1/128"])
def test_errors_and_orders_cover(name):
    seeds = 100
    fewest = binom.ppf(1e-4, seeds, 0.92)
    (weak, _), (strong, orders) = adaptive.coverage(adaptive.CASES[name], seeds, 100_000)
    assert min(*weak, *strong) * seeds >= fewest
    assert orders[:, 2].sum() >= fewest


def test_a_reference_near_the_finest_step_gives_only_a_bound():
    results = sample(OU, "mine", ["1/2", "1/4"], None, ("self", "1/14"), strong="L2", **adapted())
    assert warned(results, "can only be bounded", "at most a quarter of the finest")


def test_a_reference_that_is_too_coarse_to_extrapolate_from_leaves_no_wrong_order():
    results = results_of(adaptive.study_of(*adaptive.CASES["sinh, own run at 1/96"]))
    assert results.strong_orders[0].order is None
    assert warned(results, "strong L2", "cannot be distinguished from the reference's own")


def test_rounding_goes_by_the_steps_that_are_taken():
    ode, keys = scalar("1/3", 0, 1, 1), adapted("h/5000", max_steps=10**5)
    results = sample(ode, "mine", ["1/3", "1/7"], "x", ["4/3"], 2, **keys)
    assert all(row.error and not row.resolved for row in results.errors)


def test_only_a_grid_has_a_shortened_last_step():
    alone = study(OU, "mine", ["0.3"], "x", ("EM", "1/64"), **adapted())
    assert about_problem(alone) == []
    both = sample(OU, ["mine", "EM"], ["0.3"], "x", NONE, **adapted())
    assert kinds_of(both.findings) == ["shortened-step"]
    assert [row.last_step for row in both.errors] == [None, 0.1]


@pytest.mark.parametrize(
    ("drift", "observable", "kind"),
    [
        ("where(t < 0.3, 1, -1) - x", "x", "discontinuity-off-grid"),
        ("-x", "integral(where(t < 0.3, x, 0))", "discontinuity-off-grid"),
        ("-x", "running_max(where(t == 0.3, x, -9))", "missed-dates"),
    ],
)
def test_an_adaptive_run_meets_only_the_times_that_are_listed(drift, observable, kind):
    def found(reference, **keys):
        sde, keys = scalar(drift, 1, 1, 1), keys | adapted()
        return about_problem(study(sde, ["mine", "EM"], ["0.1"], observable, reference, **keys))

    (finding,) = found(NONE)
    assert (finding.kind, finding.scheme, "study.times" in finding.message) == (kind, "mine", True)
    assert found(("EM", "1/64"), times=[0.3]) == []  # which cuts the fine run too


@pytest.mark.parametrize(
    ("keys", "phrases"),
    [
        (adapted("h*(x - 2)"), ["At the start", "no positive step"]),
        (adapted("h*sign(x)"), ["Some did not reach the limit of 16,000 steps at h = 1/16"]),
        (adapted(max_steps=40), ["most likely reached the limit of 40 steps", "Raise `max_steps`"]),
    ],
)
def test_a_stall_is_given_its_likely_cause(keys, phrases):
    assert warned(sample(OU, "mine", STEPS, "x", NONE, **keys), "stalled", *phrases)


def test_a_pole_that_no_adaptive_node_meets_is_not_blamed():
    sde = scalar("1/(t - 0.5) + sqrt(x)", 1, 1, 1)
    results = sample(sde, "mine", STEPS, "x", NONE, **adapted("0.77*h"))
    assert warned(results, "where x is negative")
    assert not warned(results, "t = 0.5")


def test_steps_that_hardly_shrink_are_not_taken_for_a_scheme_that_does_not_converge():
    def kinds(rule, **keys):
        results = sample(
            OU, "mine", STEPS, "x", ("EM", "1/256"), strong="L2", **keys | adapted(rule)
        )
        wanted = {"steps-hardly-shrink", "cut-steps", "no-convergence"}
        return wanted & {*kinds_of(results.findings)}

    assert kinds(RULE) == set()
    assert kinds("min(h, 0.07/(1 + x^2))") == {"steps-hardly-shrink"}
    assert kinds(RULE, times=4) == {"cut-steps"}
    assert kinds(RULE, times=50) == {"steps-hardly-shrink", "cut-steps"}


GBM = scalar("-x/2", "x/2", 1, 1)


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        ("100*h", "1 steps on average at h = 1/8, and 1 at h = 1/16"),
        ("min(h, 0.01)", "100 steps on average at h = 1/8, and 100 at h = 1/16"),
        ("max(0.01, h)", "16 steps on average at h = 1/16, and 100 at h = 1/512. So the reference"),
    ],
)
def test_steps_that_hardly_shrink_give_no_order(rule, said):
    keys = {"strong": "L2", "laws": {"x": {"range": [0, 3]}}} | adapted(rule)
    results = sample(GBM, "mine", STEPS, "x", ("self", "1/512"), **keys)
    assert warned(results, said)
    assert {o.order for o in (*results.orders, *results.strong_orders, *results.law_orders)} == {
        None
    }


@pytest.mark.long
def test_a_rule_in_the_square_of_h_gets_no_correction_that_assumes_h():
    keys = {"strong": "L1", "samples": 4000} | adapted("h^2/(1 + x^2)", "milstein")
    own, true = (
        sample(GBM, "mine", ["1/2", "1/4", "1/8"], "x", reference, **keys)
        for reference in (("self", "1/128"), {"solution": "exp(-5*t/8 + W/2)"})
    )
    assert {"uncorrected-order"} == {*kinds_of(own.findings)} & {
        *("uncorrected-order", "unexpected-order", "steps-hardly-shrink", "unknown-reference-error")
    }
    assert own.strong_errors[0].reference_error is None
    for row, exact in zip(own.strong_errors, true.strong_errors, strict=True):
        # The reference's error is 1/256 of that at the finest level.
        slack = SIGMAS * math.hypot(row.stderr, exact.stderr) + true.strong_errors[-1].error / 256
        assert abs(row.error - exact.error) < slack


def test_a_switch_of_the_rule_that_no_path_met_could_part_two_runs():
    results = sample(OU, "mine", STEPS, "x", ("EM", "h"), **adapted("where(x < 9, h, h/2)"))
    assert all(row.no_spread and row.ci_high is None for row in results.errors)
    motion, solution = scalar(0, 1, 0, 1), {"solution": "W"}
    exact = sample(motion, "mine", STEPS, "x", solution, **adapted("where(x < 9, h, h/2)"))
    assert kinds_of(exact.findings) == ["zero-error"]


def test_left_point_sums_are_said_once():
    def said(schemes, observables, **keys):
        results = sample(OU, schemes, "1/4", observables, NONE, 100, **keys | adapted())
        return [found for found in results.findings if found.kind == "left-point-average"]

    laws = {"x": {"after": 0.5, "range": [-4, 4]}}
    (finding,) = said(["mine", "EM"], ["x", "average(x)", "E(average(x))^2"], laws=laws)
    assert finding.message.startswith("average(x), E(average(x))^2, the law x: ")
    assert (finding.severity, "integral(" in finding.message) == ("could-be-sharper", True)
    assert said("mine", "integral(x)") == said("EM", "average(x)") == []


ADAMS = "F = f(Y)\nY = Y + (F + {}*(F - old)/2)*h + g(Y)*dW\nold = F\n"


@pytest.mark.parametrize(
    ("keys", "kinds"),
    [
        (adapted(base="leimkuhler-matthews"), ["assumes-equal-steps"]),
        (typed(ADAMS.format(1), adapt=RULE, memory={"old": 0}), ["assumes-equal-steps"]),
        (typed(ADAMS.format(1), memory={"old": 0}), []),
        (typed(ADAMS.format("h/k") + "k = h", adapt=RULE, memory={"old": 0, "k": "h"}), []),
        (typed("old = x\nY = Y + f(Y)*h + dW", adapt="h/(1 + old^2)", memory={"old": 0}), []),
        (typed("Y = Y + f(Y)*h_max + dW", adapt=RULE), ["assumes-equal-steps"]),
        (typed("Y = Y + f(Y)*h/(1 + h_max) + dW", adapt=RULE), []),
        (typed("Y = Y + f(Y)*h/(2 + h_max) + dW", adapt=RULE), ["inconsistent-step"]),
    ],
)
def test_a_step_that_may_need_equal_lengths(keys, kinds):
    assert kinds_of(about_steps(study(OU, "mine", STEPS, "x", NONE, **keys))) == kinds


@pytest.mark.long
@pytest.mark.parametrize(("last_length", "converges"), [("h", False), ("k", True)])
def test_verlets_step_solves_another_sde_unless_it_knows_the_last_length(last_length, converges):
    sde = planar(["y", "-x"], [[0], [1]], [1, 0], 2)
    step = f"y = (x - before)/{last_length} - x*h + dW[1]\nbefore = x\nx = x + y*h\nk = h"
    keys = typed(step, adapt="h/(1 + sin(x)^2)", memory={"before": "x", "k": "h"})
    chosen = study(sde, "mine", "1/128", "x", ["cos(2)"], 10_000, **keys)
    (row,) = results_of(chosen).errors
    assert (abs(row.error) < SIGMAS * row.stderr + row.step) == converges
    assert kinds_of(about_steps(chosen)) == ["assumes-equal-steps"] * (not converges)


def test_no_order_is_guaranteed():
    chosen = study(OU, ["mine", "fang-giles", "EM"], STEPS, "x", NONE, **adapted())
    found = [(each.order, "adaptive" in each.reason) for each in guarantees(chosen)]
    assert found == [(None, True), (None, True), (1, False)]


def test_advice_keeps_a_limit_on_steps_in_reach():
    results = sample(OU, "mine", [0.2, 0.1], "x", ("self", 0.05), 2000, **adapted(max_steps=200))
    advice = advice_for(results)
    limit = round(200 * 0.05 / advice.reference_step)
    assert f"raise max_steps of mine to {limit:,}" in advice.message
    steps, reference = [0.2, 0.1, *advice.steps], ("self", advice.reference_step)
    followed = sample(OU, "mine", steps, "x", reference, 2000, **adapted(max_steps=limit))
    assert {"diverged", "coarse-reference"}.isdisjoint(kinds_of(followed.findings))


def test_the_work_is_that_of_every_run_at_every_node():
    chosen = study(OU, "mine", STEPS, "x", ("self", "1/64"), **adapted())
    assert work_per_path(chosen, UNCHANGED, 3) == 3 * (4 + 8 + 16 + 64) * 4
