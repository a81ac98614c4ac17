"""Text that reads like a paper means that, or gets a warning that names the right spelling."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import weaksde
from support.cli import invoke
from support.problems import (
    SIGMAS,
    doubts_on_steps,
    fault_job,
    path_values,
    planar,
    sample,
    sample_fault,
    scalar,
    study,
    typed,
)
from weaksde.kernel.codegen import stepper_source
from weaksde.model.step import StepTooLarge
from weaksde.model.typed import interpreter, matrices
from weaksde.model.typed.syntax import Source
from weaksde.model.typed.work import check_work

NONE = {"scheme": "none"}
LINEAR = planar(["-x + y", "-y"], [[0], [0]], [1, 1], 1)
CORRELATED = planar([0, 0], [[1, 0], [0, "x"]], [0, 0], 1) | {"correlation": [[1, 0.8], [0.8, 1]]}
HEUN = "P = Y + F(Y)*h + g(Y)*dW; Y = Y + (F(Y) + F(P))*h/2 + (g(Y) + g(P))*dW/2"


def read(sde, step, **keys):
    return study(sde, "mine", [0.25, 0.125], sde["state"], NONE, **typed(step, **keys))


def notes(sde, step, **keys):
    chosen = read(sde, step, **keys)
    return chosen.schemes[0].one_step(chosen.sde).notes


def end_state(sde, step, **keys):
    return path_values(read(sde, step, **keys), 1)[0, :, 0]


@pytest.mark.parametrize(
    "sde",
    [scalar("-x", "x/2", 1, 1) | {"calculus": "stratonovich"}, scalar("-7/8*x", "x/2", 1, 1)],
)
def test_heun_with_the_stratonovich_drift_solves_the_sde(sde):
    chosen = study(sde, "mine", "1/64", "x", NONE, **typed(HEUN.replace("F", "f_stratonovich")))
    assert doubts_on_steps(chosen) == []
    values, h = path_values(chosen, 100_000).ravel(), 1 / 64
    mean = (1 - h + h * h / 2 + h / 8) ** 64
    assert mean == pytest.approx(math.exp(-7 / 8), rel=3e-3)
    assert abs(values.mean() - mean) < SIGMAS * values.std() / math.sqrt(len(values))


def test_the_matrix_product():
    A, h = np.array([[-1, 1], [0, -1]]), 1 / 4
    expected = np.linalg.matrix_power(np.eye(2) + h * A + h * h * A @ A / 2, 4) @ [1, 1]
    assert expected[0] == pytest.approx(0.7302, abs=5e-5)
    for matrix in ("Df(Y)", "[[-1, 1], [0, -1]]"):
        step = f"A = {matrix}; Y = Y + A*Y*h + A*A*Y*h^2/2"
        np.testing.assert_allclose(end_state(LINEAR, step), expected, rtol=1e-14)
        assert notes(LINEAR, step) == ()


def test_products_of_matrices_that_are_not_square():
    step = "Y = ([[1, 2], [3, 4]]*[[1, 0, 2], [0, 1, 5]])*[1, 2, 3] + (Df(Y)*g(Y))[1]"
    found = end_state(planar(["y", "2*x"], [[1], [3]], [0, 0], 1), step)
    np.testing.assert_array_equal(found, [41 + 3, 89 + 2])


def test_a_power_of_a_matrix_keeps_its_meaning():
    assert sample_fault("matrix-power").errors[0].mean == pytest.approx(0.909, abs=5e-4)
    assert any(
        "write A*A" in w for w in doubts_on_steps(weaksde.load_job(fault_job("matrix-power")))
    )


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("A^2", "A*A"),
        ("A²", "A*A"),
        ("pow(A, 3)", "A*A"),
        ("exp(h*A)", "expm(A)"),
        ("e^(h*A)", "expm(A)"),
        ("(1 + h*A)", "v + A*v"),
        ("(A/(A*A*A + [[0, 0], [1, 0]]))", "`solve`"),
        ("[[1, 2], [3, 4]]^(-1)", "`solve`"),
        ("cos(h*A)", "each entry"),
        ("exp([[h, 0], [0, h]])", "expm(A)"),
        ("[[h, 0], [0, h]]^2", None),
        ("(A/(1 + h*abs(A)))", None),
        ("tanh(A)", None),
        ("(A + 2*A)/3", None),
    ],
)
def test_what_a_paper_means_for_a_whole_matrix_is_pointed_out(text, advice):
    found = notes(LINEAR, f"A = Df(Y)\nY = {text}*Y")
    assert [note.startswith("line 2") and advice in note for note in found] == [True] * bool(advice)


@pytest.mark.parametrize(
    "matrix",
    [
        [[-1, 1], [0, -1]],
        [[-2, 0], [0, 3]],
        [[0, 400], [-400, -1]],
        [[-20_000, 1], [3, -1]],
        [[0, 1e-9], [1e-9, 0]],
        [[-1, 2, 0.5], [-3, 0, 1], [1, 1, -4]],
    ],
)
def test_the_matrix_exponential(matrix):
    names = ["x", "y", "z"][: len(matrix)]
    drift = [" + ".join(f"{a}*{x}" for a, x in zip(row, names, strict=True)) for row in matrix]
    sde = {"state": names, "drift": drift, "diffusion": [[0]] * len(names), "T": 1}
    found = end_state(sde | {"x0": [1, 2, 3][: len(names)]}, "Y = expm(h*Df(Y))*Y")
    expected = expm(np.array(matrix, float)) @ [1, 2, 3][: len(names)]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)


def test_the_exponential_of_a_matrix_that_depends_on_the_state():
    state = np.array([1.0, 0.5])
    for _ in range(4):
        state = expm(np.array([[0, 1], [-(state[0] ** 2), -state[1]]]) / 4) @ state
    found = end_state(LINEAR | {"x0": [1, 0.5]}, "Y = expm(h*[[0, 1], [-x^2, -y]])*Y")
    np.testing.assert_allclose(found, state, rtol=1e-13)


def test_a_matrix_that_is_too_large_has_no_exponential():
    step = typed("Y = expm(1e7*h*[[0, 1], [-1, 0]])*Y")
    (row,) = sample(LINEAR, "mine", 0.25, "x", NONE, samples=100, **step).errors
    assert (row.mean, row.diverged) == (None, 100)


def test_theory_expands_the_exponential():
    sde = planar(["y", "-x - y"], [[0], [1]], [1, 0], 1)
    step = "E = expm(h/2*Df(Y)); Y = E*(E*Y + g(Y)*dW)"
    assert weaksde.theory(read(sde, step)).local_orders[0].order == 2


@pytest.mark.parametrize(
    ("step", "advice"),
    [
        ("Y = expm(Y)", "needs a square matrix"),
        ("Y = [[1, 2], [3, 4, 5]]*Y", "each row must be a vector of 2"),
        ("Y = [[1, 2, 3], [3, 4, 5]]*Df(Y)*Y", "a matrix with 3 rows"),
    ],
)
def test_shapes_that_do_not_fit(step, advice):
    with pytest.raises(weaksde.InputError, match=advice):
        read(LINEAR, step)


def test_the_new_names_yield_to_those_of_a_job():
    sde = scalar(0, 1, 1, 0.25) | {"definitions": {"f_stratonovich": "3*x"}}
    assert end_state(sde, "expm(u) = u + 1; x = expm(f_stratonovich(2))") == [7]


def test_correlated_integrals_make_the_step_exact():
    step = "B = correlated(dW); y = y + x*B[2] + {}[1, 2]; x = x + B[1]"
    (note,) = notes(CORRELATED, step.format("I"))
    assert "correlated(I)[s, r]" in note
    beside_g = "Y = Y + g(Y)*dW + [0, correlated(I)[1, 2]]"
    named = "J = correlated(I); Y = Y + g(Y)*dW + [0, J[1, 2]]"
    for right in (step.format("correlated(I)"), beside_g, named):
        assert notes(CORRELATED, right) == ()
        chosen = study(CORRELATED, ["mine", "milstein"], 0.125, ["x", "y"], NONE, **typed(right))
        own, library = path_values(chosen, 500)
        np.testing.assert_allclose(own, library, atol=1e-13)


def test_correlated_time_integrals_have_the_covariance_of_the_noises():
    sde = CORRELATED | {"T": 0.25}
    x, y = path_values(read(sde, "Y = correlated(dZ)"), 100_000)[0] / math.sqrt(0.25**3 / 3)
    assert abs(np.mean(x * y) - 0.8) < SIGMAS * np.std(x * y) / math.sqrt(len(x))


@pytest.mark.parametrize(
    ("step", "name"),
    [
        ("Y = Y + correlated(dW) + dZ", "dZ"),
        ("Y = Y + correlated(dW) + dW[2]^2 - h", "dW"),
        ("Y = Y + g(Y)*dW + [0, I[1, 2]]", "I"),
        ("Y = Y + correlated(dW) + I[1, 1]", None),
        ("J = two_point(dW); Z = dZ/2; Y = Y + correlated(J + Z)", None),
        ("Y = Y + g(Y)*dW + Df(Y)*g(Y)*dZ + sum(g(Y)[s]*I[s, r] for s, r)", None),
    ],
)
def test_noise_that_misses_the_correlation_is_pointed_out(step, name):
    found = notes(CORRELATED, step)
    assert [f"write correlated({name})" in note for note in found] == [True] * bool(name)


def test_a_step_may_correlate_numbers_of_its_own():
    for row in sample_fault("correlated-own-numbers").errors:
        assert abs(row.error) < SIGMAS * row.stderr
    assert doubts_on_steps(weaksde.load_job(fault_job("correlated-own-numbers"))) == []


def doubled(lines, first="sin(u) + u"):
    return "".join(
        [f"A0(u) = {first}\n", *(f"A{n + 1}(u) = A{n}(A{n}(u))\n" for n in range(lines))]
    )


@pytest.mark.parametrize(
    "step",
    [
        doubled(14) + "Y = A14(Y)",
        doubled(40) + "Y = where(x > 0, Y, A40(Y))",
        doubled(8, " + ".join(f"sin({k}*u)" for k in range(2, 60))) + "Y = A8(Y)",
        "Y = Y + sum(1 for " + ", ".join(f"r{n}" for n in range(30)) + " if 0)",
    ],
    ids=range(4),
)
def test_too_much_work_is_refused_before_any_line_runs(step, monkeypatch):
    monkeypatch.delattr(interpreter.Interpreter, "run")
    with pytest.raises(weaksde.InputError, match=r"exceeds the limit of (20|1,000),000 "):
        read(CORRELATED, step)


def test_the_command_refuses_it_and_writes_nothing(tmp_path):
    store = tmp_path / "store"
    assert "limit" in invoke("run", fault_job("doubling"), "--store", store, status=2).stderr
    assert not store.exists()


def test_large_products_of_matrices_are_refused_before_they_are_written_out(monkeypatch):
    monkeypatch.delattr(matrices, "times_vector")
    names = [f"x{i}" for i in range(24)]
    sde = {"state": names, "drift": [" + ".join(names)] * 24, "diffusion": [[1]] * 24, "T": 1}
    with pytest.raises(weaksde.InputError, match="exceeds the limit"):
        read(sde | {"x0": [1] * 24}, "Y = expm(h*Df(Y))*Y")


def test_calls_with_the_same_arguments_count_once():
    lines = "".join(f"T{j}(u) = 2*u*T{j - 1}(u) - T{j - 2}(u)\n" for j in range(2, 21))
    check_work(Source("step", f"T0(u) = 1\nT1(u) = u\n{lines}Y = T20(Y)").statements, 1)
    with pytest.raises(StepTooLarge):
        check_work(Source("step", doubled(14) + "Y = A14(Y)").statements, 1)


def test_functions_that_are_not_called_are_no_work():
    assert end_state(scalar(0, 0, 0, 0.25), doubled(40, "u + 1") + "Y = A3(Y)") == [8]


def test_a_step_with_hundreds_of_functions_shares_their_code():
    first = "(sin(u) + cos(u) + exp(-u) + expm1(u/9) + log(2 + u) + log1p(u) + erf(u))/4"
    chosen = read(scalar(0, 0, 1, 0.25), doubled(5, f"{first} + sinh(u)/cosh(u)") + "Y = A5(Y)")
    source = stepper_source(chosen.schemes[0].one_step(chosen.sde), [])
    assert source.count("= compiled(") == 9
    u = 1.0
    for _ in range(32):
        logs = math.log(2 + u) + math.log1p(u)
        rest = math.exp(-u) + math.expm1(u / 9) + logs + math.erf(u)
        u = (math.sin(u) + math.cos(u) + rest) / 4 + math.tanh(u)
    assert path_values(chosen, 1)[0, 0, 0] == pytest.approx(u, rel=1e-14)
