"""Correlation, random starts, a start time and named formulas, each against a closed form."""

import re

import numpy as np
import pytest
from scipy.integrate import quad

import weaksde
from support.cli import invoke, write_job
from support.problems import (
    SIGMAS,
    assert_errors_match,
    path_values,
    planar,
    results_of,
    sample,
    scalar,
    solve,
    study,
    typed,
    warned,
)
from weaksde.kernel.codegen import stepper_source
from weaksde.program.lowering import lower


def refusal(sde, schemes="EM", observables="1", **more):
    with pytest.raises(weaksde.InputError) as caught:
        study(sde, schemes, 0.25, observables, ("EM", 0.125), **more)
    return str(caught.value)


def brownian(correlation):
    m = len(correlation)
    sde = {"state": list("xyz")[:m], "drift": [0] * m, "diffusion": np.eye(m), "x0": [0] * m}
    return sde | {"T": 1, "correlation": correlation}


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize("rho", [-0.6, 1])
def test_correlated_geometric_brownian_motions(calculus, rho):
    """Each step multiplies the two variables by random factors, whose product has a known mean."""
    a, b, h = 0.5, 0.8, 0.25
    sde = planar([0, 0], [[f"{a}*x", 0], [0, f"{b}*y"]], [1, 1], 1)
    sde |= {"correlation": [[1, "rho"], ["rho", 1]], "parameters": {"rho": rho}}
    p, q = (a * a / 2 * h, b * b / 2 * h) if calculus == "stratonovich" else (0, 0)
    c = a * b * rho * h
    euler = (1 + p) * (1 + q) + c
    taylor = (1 + p + p * p / 2) * (1 + q + q * q / 2) + c * (1 + p) * (1 + q) + c * c / 2
    results = sample(sde, ["EM", "MT"], h, "x*y", [0], samples=2e6, calculus=calculus)
    assert_errors_match(results.errors, [euler**4, taylor**4])


@pytest.mark.parametrize(
    "matrix",
    [
        [[1, 0.3, -0.2], [0.3, 1, 0.5], [-0.2, 0.5, 1]],
        [[1, -0.5, -0.5], [-0.5, 1, -0.5], [-0.5, -0.5, 1]],
        [[1, -1, 0.4], [-1, 1, -0.4], [0.4, -0.4, 1]],
        np.cos(np.subtract.outer([0, 1, 2.5], [0, 1, 2.5])),
    ],
)
def test_the_factor_is_choleskys_and_a_singular_matrix_draws_fewer_noises(matrix):
    chosen = study(brownian(matrix), "EM", 1, "x", [0])
    factor = np.array(chosen.sde.diffusion, dtype=float)
    np.testing.assert_allclose(factor @ factor.T, matrix, atol=1e-15)
    assert np.array_equal(factor, np.tril(factor))
    assert all(np.diag(factor) >= 0)
    assert len(lower(chosen).increments) == np.linalg.matrix_rank(matrix)


@pytest.mark.parametrize(
    ("matrix", "reason"),
    [
        ([[1, 0.5], [0.4, 1]], "symmetric"),
        ([[4, 0.5], [0.5, 1]], "1 on its diagonal"),
        ([[1, 1.5], [1.5, 1]], "from -1 to 1"),
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "negative eigenvalue -0.8"),
        ([[1, 1, 0], [1, 1, 0.5], [0, 0.5, 1]], "negative eigenvalue"),
        ([[1, "x"], ["x", 1]], "unknown name"),
        ([[1, 0.5], [1]], "one number for each noise"),
    ],
)
def test_other_matrices_are_refused(matrix, reason):
    assert re.match(rf"sde\.correlation.*{reason}", refusal(brownian(matrix)))


def test_a_typed_step_must_say_where_the_correlation_comes_in():
    sde = brownian([[1, 0.6], [0.6, 1]])
    assert "correlated(dW)" in refusal(sde, "mine", **typed("Y = Y + dW"))
    assert "twice" in refusal(sde, "mine", **typed("Y = Y + g(Y)*correlated(dW)"))
    chosen = study(sde, ["EM", "mine"], 0.5, "y", [0], **typed("Y = Y + correlated(dW)"))
    np.testing.assert_allclose(*path_values(chosen, 8), atol=1e-15)


@pytest.mark.long
def test_hestons_biases():
    """The price is checked by Lewis's formula. The biases, ± 0.04, come from a run in which the
    factor of the correlation matrix was typed into the diffusion."""

    def integrand(u, kappa=0.5, theta=0.04, rho=-0.9, T=10):
        b = kappa - rho * (0.5 + 1j * u)
        d = np.sqrt(b * b + u * u + 0.25)
        ratio, decay = (b - d) / (b + d), np.exp(-d * T)
        mean = kappa * theta * ((b - d) * T - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
        return np.exp(mean + theta * (b - d) * (1 - decay) / (1 - ratio * decay)).real / (
            u * u + 0.25
        )

    heston = weaksde.load_job("heston")
    price = 100 - 100 / np.pi * quad(integrand, 0, np.inf, limit=500)[0]
    assert heston.reference.values[0] == pytest.approx(price, abs=5e-6)
    for row, bias in zip(results_of(heston).errors, (6.42, 2.04, 0.53), strict=True):
        assert row.observable == "call"
        assert abs(row.error - bias) < SIGMAS * np.hypot(row.stderr, 0.04 / 1.96)


@pytest.mark.parametrize(
    ("start", "mean", "square"),
    [
        ("normal(1, 0.5)", 1, 1.25),
        ("uniform(-1, a)", 1, 7 / 3),
        ("exp(normal(0, 1/2))", np.exp(1 / 8), np.exp(1 / 2)),
        ("normal(0, 1) - normal(0, 1)", 0, 2),
        ("normal(uniform(0, 1), 1)", 1 / 2, 4 / 3),
    ],
)
def test_random_starts(start, mean, square):
    """Each step multiplies the state by a factor that is independent of it."""
    sde, h = scalar("-x", "x/2", start, 1) | {"parameters": {"a": 3}}, 1 / 4
    factors = {
        "EM": (1 - h, (1 - h) ** 2 + h / 4),
        "MT": (m := 1 - h + h * h / 2, m * m + h / 4 * (1 - h) ** 2 + h * h / 32),
    }
    sampled = sample(sde, list(factors), h, ["x", "x^2"], [0, 0], samples=1e6)
    solved = solve(sde, list(factors), h, ["x", "x^2"])
    for k, (phi, first, limit) in enumerate(
        [("x", mean, mean / np.e), ("x^2", square, square * np.exp(-1.75))]
    ):
        for scheme, factor in factors.items():
            assert_errors_match(sampled.series(scheme, phi), [first * factor[k] ** 4])
            (row,) = solved.series(scheme, phi)
            assert abs(row.error - (first * factor[k] ** 4 - limit)) <= row.uncertainty < 1e-6


@pytest.mark.long
def test_solve_sees_the_far_tail_of_a_lognormal_start():
    (exact,) = solve(scalar("-x", 0, "exp(normal(0, 1.5))", 1), "EM", 0.25, "x^4").exact
    assert abs(exact["value"] - np.exp(14)) <= exact["uncertainty"] < np.exp(14) / 1000


def test_all_runs_of_a_path_share_its_start_and_memory_sees_it():
    sde = planar([0, 0], [[0], [0]], ["normal(0, 1)", "uniform(0, 1) < 0.25"], 1)
    keys = typed("Y = first; first = Y", memory={"first": "Y"})
    values = path_values(study(sde, ["EM", "mine"], [1, 0.3], ["x", "y"], [0, 0], **keys), 40_000)
    assert all(np.array_equal(run, values[0]) for run in values)
    x, y = values[0]
    assert len(set(x)) == len(x)
    assert abs(y.mean() - 0.25) < SIGMAS * np.sqrt(3 / 16 / len(y))
    assert abs(np.corrcoef(x, y)[0, 1]) < SIGMAS / np.sqrt(len(y))


def test_a_start_without_a_value_is_counted_and_named():
    results = sample(scalar(0, 1, "sqrt(normal(0, 1))", 1), "EM", 1, "x", [0], samples=10_000)
    assert abs(results.errors[0].diverged - 5000) < SIGMAS * 50
    assert warned(results, "left the domain", "sde.x0")


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"x0": "normal(0, -1)"}, "standard deviation is negative"),
        ({"x0": "uniform(1, 0)"}, "uniform(low, high)"),
        ({"x0": "normal(1)"}, "takes 2 argument"),
        ({"x0": "log(-exp(normal(0, 1)))"}, "value"),
        ({"x0": "normal(0, 1)", "parameters": {"normal": 1}}, "hides the function"),
        ({"drift": "normal(0, 1)"}, "Only sde.x0"),
        ({"t0": 1}, "comes after t0 = 1"),
        ({"t0": 0.9}, "longer than T − t0"),
        ({"drift": "t - t0"}, "set sde.t0"),
        ({"definitions": {"a": "b + x", "b": "2*a"}}, "depends on itself"),
        ({"definitions": {"v_plus": "x"}, "drift": "v_pls"}, "Did you mean v_plus?"),
        ({"definitions": {"x": "1"}}, "already has a meaning"),
        ({"definitions": {"unused": "x + y"}}, "sde.definitions.unused: unknown name"),
        (
            {"definitions": {"a0": "x"} | {f"a{n + 1}": f"a{n}*sin(a{n})" for n in range(40)}},
            "written out",
        ),
    ],
)
def test_mistakes(changes, reason):
    assert reason in refusal(scalar("-x", 1, 1, 1) | changes)


def test_solve_and_theory_say_which_starts_they_cannot_take():
    with pytest.raises(
        weaksde.InputError, match=r"sde\.x0.*a discontinuity or a kink.*weaksde run"
    ):
        solve(scalar("-x", 1, "uniform(0, 1) < 0.5", 1), "EM", 0.5, "x")
    orders = [
        weaksde.theory(study(scalar("-x", 1, start, 1), "EM", 0.5, "x", [0]))[0].order
        for start in (
            "uniform(0, 1)",
            "exp(normal(0, 1))",
            "1/normal(0, 1)",
            "exp(exp(normal(0, 1)))",
        )
    ]
    assert orders == [1, 1, None, None]


@pytest.mark.long
def test_a_brownian_bridge_from_half_way():
    """E x = 2t − 1 is linear, so every scheme's mean is exact."""
    sde = scalar("(1 - x)/(1 - t)", 1, 0, "t0 + 0.375") | {"t0": "1/2"}
    schemes, steps, observables = ["EM", "MT", "RI1", "theta"], [0.1, 1 / 16], ["x", "t - t0"]
    results = sample(sde, schemes, steps, observables, [0.75, 0.375], samples=1e6)
    assert_errors_match(results.errors, [0] * 16)
    assert warned(results, "h = 0.1 does not divide T − t0", "0.075")
    exact = solve(sde, "EM", 1 / 16, "x^2").exact[0]
    assert abs(exact["value"] - (0.75**2 + 0.375 * 0.125 / 0.5)) <= exact["uncertainty"] < 1e-6
    assert "(1 - x)/(1 - t)" in str(study(sde, "EM", 0.1, "x", [0]))


def test_times_in_switches_steps_and_messages_are_the_true_ones():
    sde = scalar("t <= -0.7", 0, 0, 0) | {"t0": -1}
    keys = typed("Y = Y + f(Y, t + h)*h + 10*(t == t0) + 100*f(Y, -0.8)*h")
    results = sample(sde, ["PL2", "mine"], [0.25, 0.1], "x", [0], **keys)
    assert [row.mean for row in results.errors[1::2]] == pytest.approx([0.3, 110.3], rel=1e-14)
    assert warned(results, "is discontinuous at t = -0.7", "h = 1/4.")
    assert "where t - x = 0." in refusal(scalar("abs(x - t)", 1, 0, 6) | {"t0": 5}, "TS2")
    singular = scalar("1/(t - 3)", 0, 0, 4) | {"t0": 2}
    assert warned(sample(singular, "EM", 0.5, "x", [0]), "no value at t = 3.")


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.long
def test_definitions_mean_their_formulas(calculus):
    def paths(r2, pull, **more):
        sde = planar([f"{pull}*x", f"{pull}*y + x"], [[f"sqrt(1 + {r2})/2"], ["x"]], [1, 0.5], 1)
        step = f"x = x + h*{r2}/9; y = y + h*{pull}; Y = Y + f(Y)*h + g(Y)*dW"
        schemes = ["TE1", "TS2", "BE", "PL2", "mine"]
        chosen = study(sde, schemes, 1 / 8, pull, [0], calculus=calculus, **typed(step), **more)
        return path_values(chosen, 64)

    named = paths("r2", "pull", definitions={"pull": "t - r2", "r2": "x^2 + y^2 + x*y"})
    np.testing.assert_allclose(
        named, paths("(x^2 + y^2 + x*y)", "(t - x^2 - y^2 - x*y)"), rtol=1e-9, atol=1e-12
    )


def test_a_definition_of_time_against_a_closed_form():
    sde = scalar("rate*x", 0, 1, 1) | {"definitions": {"rate": "1 + t", "scaled": "x/rate"}}
    keys = typed("Y = Y + h*rate(Y, t + h)*Y")
    results = sample(sde, ["EM", "MT", "mine"], 0.5, {"half": "scaled"}, [0], **keys)
    taylor = np.prod([1 + a / 2 + (1 + a * a) / 8 for a in (1, 1.5)])
    assert [row.mean for row in results.errors] == [1.5 * 1.75 / 2, taylor / 2, 1.75]


def test_a_definition_that_a_parameter_makes_constant_can_still_be_called():
    sde = scalar(0, 0, 1, 1) | {"definitions": {"a": "1 + k*x"}, "parameters": {"k": 0}}
    assert sample(sde, "mine", 1, "x", [0], **typed("x = x + a(x)")).errors[0].mean == 2


@pytest.mark.parametrize("scheme", ["TE1", "tamed-euler"])
def test_a_sum_over_64_variables_is_computed_once(scheme):
    names = [f"x{i}" for i in range(64)]
    sde = {"state": names, "x0": [1] * 64, "T": 1, "diffusion": [["1 + r2 - m"]] * 64}
    sde["drift"] = [f"m - {x} - {x}*r2" for x in names]
    sde["definitions"] = {"m": f"({'+'.join(names)})/64", "r2": "+".join(f"{x}^2" for x in names)}
    program = lower(study(sde, scheme, 1, "m", [0]))
    source = stepper_source(program.runs[0].rule, [i.symbol for i in program.increments])
    assert source.count("y17**2") == source.count("0.015625 * y17") == 1


def test_observables_with_names():
    sde = scalar("-x", 1, 0, 1)
    chosen = study(
        sde, "EM", 1, {"kinetic energy": "x^2/2", "x": "2*x"}, {"x": 0, "kinetic energy": 1}
    )
    assert chosen.reference.values == (1, 0)
    assert "kinetic energy = x^2/2" in str(chosen)
    results = results_of(chosen)
    assert [row["observable"] for row in results.to_dict()["errors"]] == ["kinetic energy", "x"]
    assert "x^2" not in str(results)
    assert "printable name" in refusal(sde, observables={"": "x"})


@pytest.mark.long
def test_the_langevin_pendulum_has_its_orders():
    results = results_of(weaksde.load_job("langevin"))
    for scheme, order in (("EM", 1), ("BAOAB", 2)):
        fit = results.order(scheme, "energy")
        assert abs(fit.order - order) < min(0.9, SIGMAS * (fit.ci_high - fit.order) / 1.96)


@pytest.mark.parametrize("count", [65, 300, 1000])
def test_too_many_variables_are_called_that(count, tmp_path):
    names, rows = [f"x{i}" for i in range(count)], np.eye(count, dtype=int).tolist()
    job = write_job(tmp_path, '["x"]', str(names), '[["sigma * x^2"]]', str(rows))
    assert (
        f"at most 64 variables, but this one has {count:,}" in invoke("run", job, status=2).stderr
    )


def test_a_start_time_is_not_taken_for_the_end_time(tmp_path):
    message = invoke("run", write_job(tmp_path, "T = 1", "T = 1\nT0 = 0.5"), status=2).stderr
    assert "sde.T0: unknown key. Did you mean t0?" in message


@pytest.mark.parametrize(
    ("noise", "parameters", "notes"),
    [
        ("sqrt(2*gamma*T)", {"gamma": 1}, 1),
        ("sqrt(2*gamma*T)", {"gamma": 1, "T": 1}, 0),
        ("1 + t/T", {}, 0),
    ],
)
def test_a_temperature_that_became_the_end_time_is_noted_once(noise, parameters, notes):
    arguments = scalar("-x", noise, 0, 1) | {"parameters": parameters}, "EM", 0.5, ["x", "T*x"]
    for results in (sample(*arguments, [0, 0]), solve(*arguments)):
        assert sum("is the end time" in warning for warning in results.warnings) == notes
