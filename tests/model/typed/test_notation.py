"""What the lines of a typed step mean."""

import numpy as np
import pytest
from scipy.special import ndtr

import weaksde
from support.cli import bits, invoke, write_job
from support.problems import (
    GBM,
    SIGMAS,
    assert_errors_match,
    path_values,
    planar,
    sample,
    scalar,
    solve,
    study,
    typed,
    warned,
)
from support.recording import recorded_increments
from weaksde.job.files import as_toml
from weaksde.program.lowering import lower

EULER = "Y = Y + f(Y)*h + g(Y)*dW"
PLANAR = planar(["y - x^3", "sin(x) - t*y"], [["x/2", 0.2, "y"], ["y/3", "x*y/4", 0]], [1, 0.5], 1)


def digest(sde, step, parameters=None, **keys):
    chosen = study(
        sde, "mine", 0.25, sde["state"][0], [0], **typed(step, **keys), parameters=parameters
    )
    return lower(chosen).step_digests["mine"]


def built_in_digest(sde, name):
    return lower(study(sde, name, 0.25, sde["state"][0], [0])).step_digests[name]


@pytest.mark.parametrize(
    "step",
    [
        EULER,
        "Y = Y + h*f(Y, t) + sum(g(Y)[r]*dW[r] for r)",
        "Y = Y + f([x, y])*h\n  # a comment\n\n  + g(Y)*dW  # and another",
        "Y = Y + f(Y)*h +\r\n g(Y)*(\r\ndW\r\n)\r\n",
        ["D = f(Y)*h + g(Y)*dW", "x = x + D[1]", "y = y + D[2]"],
        "D = f(Y)*h + g(Y)*dW; Y[2] = Y[2] + D[2]; Y[1] = x + D[1];",
        "[y, x] = [y + sin(x)*h - t*y*h + (g(Y)*dW)[2],\n"
        "          x + f(Y)[1]*h + sum(g(Y)[1, r]*dW[r] for r)]",
        "C[r] = g(Y)[r]*dW[r]\nY = Y + f(Y)*h + C*[1, 1, 1]",
        "J[s, r] = s == r\nY = Y + f(Y)*h + g(Y)*(J*dW)",
        "Y = Y + f(Y)*h + sum(g(Y)[s]*dW[r] for s, r if s == r)",
        "A(u, k) = u + f(u)*k\nB(u) = A(u, h) + g(u)*dW\nY = B(Y)",
        "W[r] = dW[r] + I[r, 1] + I[1, r] - dW[1]*dW[r] + (r == 1)*h\nY = Y + f(Y)*h + g(Y)*W",
        "solve Z = Y + f(Y)*h + 0*Z\nY = Z + where(h > 0 and not 1 > 2, g(Y), 0)*dW",
        "[A, B] = [f(Y)*h, g(Y)*dW]; Y = Y + A + B",
        "Y = Y + (f(Y) + Df(Y)*[1, 2] - [2 - 3*x^2, cos(x) - 2*t])*h + g(Y)*dW",
        "e = f(Y); T(u) = u*h; Y = Y + T(e) + g(Y)*dW*sum([1, 1])/2",
    ],
)
def test_spellings_of_euler(step):
    assert digest(PLANAR, step) == built_in_digest(PLANAR, "EM")


@pytest.mark.parametrize(("d", "m"), [(1, 1), (1, 2), (2, 1), (2, 2)])
def test_one_text_serves_any_number_of_variables_and_noises(d, m):
    sde = {"state": ["x", "y"][:d], "drift": ["-x^3", "x - y"][:d], "x0": [1, 2][:d], "T": 1}
    sde["diffusion"] = [row[:m] for row in [["x/2", "cos(x)"], ["y", "x"]][:d]]
    tamed = "C[r] = g(Y)[r]/(1 + h*norm(g(Y)[r])); Y = Y + f(Y)*h/(1 + h*norm(f(Y))) + C*dW"
    assert digest(sde, tamed) == built_in_digest(sde, "TE1")
    fully = "Y = Y + (f(Y)*h + g(Y)*dW)/(1 + h*norm(f(Y)) + h*norm(g(Y)))"
    assert digest(sde, fully) == built_in_digest(sde, "FT1")
    balanced = "Y = Y + tanh(h*f(Y)) + tanh(h*g(Y))/h*dW"
    assert digest(sde, balanced) == built_in_digest(sde, "BS1")


def test_the_names_of_the_job_come_first():
    sir = {"state": ["Y", "I"], "drift": ["-g*Y*I", "g*Y*I - r*I"], "x0": [1, 0.1], "T": 1}
    sir["diffusion"] = [["-Y*I", 0], ["Y*I", "f*I"]]
    parameters = {"g": 2, "r": 0.5, "f": 0.3, "pi": 1}
    plain = planar(["-2*x*y", "2*x*y - y/2"], [["-x*y", 0], ["x*y", "0.3*y"]], [1, 0.1], 1)
    step = "P = [Y, I]; [Y, I] = P + f(P)*h*pi + sum(g(P)[r]*dW[r] for r) + g*r*I*I[1, 2]"
    assert digest(sir, step, parameters) == digest(plain, f"{EULER} + y*I[1, 2]")


def test_a_zero_from_the_sde_divides_as_at_run_time():
    step = "Y = Y + f(Y)*h + g(Y)*min(1, 1/norm(g(Y)))*dW"
    assert sample(scalar("x", 0, 1, 1), "mine", 0.5, "x", [0], **typed(step)).errors[0].mean == 2.25


def test_a_path_that_starts_at_the_centre_of_a_ball_is_not_lost():
    results = sample(planar([1, 1], [[0], [0]], [0, 0], 0.25), "projected-euler", 1 / 8, "x", [0])
    assert results.errors[0].mean == 0.25


def test_time_is_exact_in_a_step_and_switches_of_the_sde_are_seen_from_inside():
    sde = scalar("t <= 0.5", 0, 0, 1)
    step = "Y = Y + (f(Y) + f(Y, t + h))*h/2 + 10*(t == 0)"
    assert sample(sde, "mine", 0.25, "x", [0], **typed(step)).errors[0].mean == 10.5
    row = solve(scalar("-x", 1, 0, 1), "mine", 0.25, "x", **typed("Y = Y + t + dW")).errors[0]
    assert row.mean == pytest.approx(1.5, abs=row.uncertainty)


def test_memory_starts_from_formulas_and_takes_the_shape_of_what_it_is_given():
    step = """
    slope = where(t == 0, f(Y), 3*f(Y)/2 - f(old)/2)
    oldest = older; older = old; old = Y
    Y = Y + slope*h + g(Y)*noise + oldest/100 + count
    noise = 0*dW; count = count + 1
    """
    memory = {"old": "Y", "older": 0, "oldest": 0, "noise": 0, "count": "h"}
    sde = planar(["y", "-x"], [[1, 1, 1], [1, 0, 1]], [1, 2], 1)
    found = path_values(
        study(sde, "mine", 0.25, ["x", "y"], [0, 0], **typed(step, memory=memory)), 1
    )
    states = [np.zeros(2), np.array([1.0, 2]), np.array([1.0, 2])]
    for n in range(4):
        oldest, old, now = states[-3:]
        states.append(now + (3 * now - old)[::-1] * [1, -1] / 8 + oldest / 100 + 0.25 + n)
    np.testing.assert_allclose(found[0, :, 0], states[-1], rtol=1e-14)


def test_implicit_stages_of_any_size():
    """Gauss's two-stage method has more unknowns than the state has variables."""
    gauss = """
    c = sqrt(3)/6
    solve [a, b] = [f(Y + h*(a/4 + (1/4 - c)*b)), f(Y + h*((1/4 + c)*a + b/4))]
    Y = Y + h*(a + b)/2
    """
    row = sample(scalar("-3*x", 0, 1, 1), "mine", 1, "x", [0], **typed(gauss)).errors[0]
    assert row.mean == pytest.approx((1 - 3 / 2 + 9 / 12) / (1 + 3 / 2 + 9 / 12), rel=1e-13)
    one = "solve v = y - h*v^3; y = v; u = 3; solve u = x - 3 + h/u; x = u"
    rows = sample(
        planar([0, 0], [[0], [0]], [3, 2], 1), "mine", 1, ["x", "y"], [0, 0], **typed(one)
    )
    assert [row.mean for row in rows.errors] == pytest.approx([1, 1], rel=1e-13)


@pytest.mark.parametrize(
    "step",
    [
        "solve D = f(Y + D, t + h)*h + g(Y)*dW; Y = Y + D",
        "Y = Y + g(Y)*dW; known = Y; solve Y = known + f(Y)*h",
        "known = Y + g(Y)*sinh(asinh(dW)); solve Z = -known - f(-Z)*h; Y = -Z",
    ],
)
def test_other_forms_of_backward_euler_stay_between_the_poles(step):
    sde = scalar("1/x - 1/(1 - x)", 1, 0.6, 1)
    chosen = study(sde, ["BE", "mine"], 1 / 8, "x", [0], **typed(step))
    built_in, mine = path_values(chosen, 256)
    np.testing.assert_allclose(mine, built_in, rtol=1e-9)


def test_unknowns_that_are_vectors_and_an_equation_that_equals_zero():
    step = """
    solve [A, B] = [f(Y + h*B/2), f(Y + h*A/2)]
    Y = Y + h*(A + B)/2
    c = 0; solve c = c + norm(Y*(1 + c))^2 - 4
    Y = Y*(1 + c)
    """
    sde = planar(["y", "-x"], [[0], [0]], [1, 0], 1)
    rows = sample(sde, "mine", 1, ["x", "y"], [0, 0], **typed(step)).errors
    assert [row.mean for row in rows] == pytest.approx([2 * 3 / 5, -2 * 4 / 5], rel=1e-12)


def test_extra_numbers_are_composed_across_grids_like_the_noise():
    step = "[x, y] = [x + sqrt(h)*sum(xi*[1, 10]), U[2]]"
    keys = typed(step, normals="xi", uniforms=["unused", "U"])
    chosen = study(
        planar([0, 0], np.eye(2), [0, 0], 1), "mine", [1, 0.3, 0.1], ["x", "y"], [0, 0], **keys
    )
    values = path_values(chosen, 64)
    first, second, behind = sum(own for *_, own in recorded_increments(chosen, extras=True)[0.1])
    np.testing.assert_allclose(values[:, 0], np.tile(first + 10 * second, (3, 1)), atol=1e-13)
    np.testing.assert_allclose(values[0, 1], ndtr(behind), atol=1e-15)


def test_extra_numbers_have_their_laws_and_are_independent():
    step = "[a, b, c, d, e] = [dW/sqrt(h), xi, U, three_point(eta), two_point(dW)/sqrt(h)]"
    sde = {"state": list("abcde"), "drift": [0] * 5, "diffusion": [[1]] * 5, "x0": [0] * 5, "T": 1}
    exact = {"b^2": 1, "b^4": 3, "c": 1 / 2, "c^3": 1 / 4, "a*b": 0, "b*c": 0, "a*c": 0, "b*d": 0}
    exact |= {"d": 0, "d^2": 1, "d^6": 9, "a*e": np.sqrt(2 / np.pi)}
    keys = typed(step, normals=["xi", "eta"], uniforms="U")
    results = sample(sde, "mine", 0.5, list(exact), list(exact.values()), samples=1e6, **keys)
    assert_errors_match(results.errors, [0] * len(exact))


@pytest.mark.parametrize(
    ("term", "memory", "signs"),
    [
        ("Y*dZ", {}, True),
        ("where(Y > 0, f(Y), 1)*(dZ - h*dW/2)", {}, True),
        ("dZ^2", {}, False),
        ("f(Y + dZ)*h", {}, False),
        ("Y*dZ/h", {}, False),
        ("where(dZ > 0, h, 0)", {}, False),
        ("old; old = dZ", {"old": 0}, False),
    ],
)
def test_random_signs_stand_for_the_bridge_only_where_that_is_harmless(term, memory, signs):
    keys = typed(f"{EULER} + {term}", memory=memory)
    chosen = study(scalar("sin(x)", 1, 1, 1), "mine", 1, "x", ("self", 1 / 16), **keys)
    assert lower(chosen).increments[-1].two_point == signs


def test_a_step_that_is_not_linear_in_the_bridge_sees_a_normal_one():
    """12 H²/h is χ², so its square has the mean 3. Random signs would give 1."""
    keys = typed("Y = Y + h*(12*(dZ/h - dW/2)^2/h)^2")
    row = sample(scalar(3, 1, 0, 1), "mine", 1, "x", ("self", 1 / 16), samples=1e5, **keys).errors[
        0
    ]
    assert abs(row.error) < SIGMAS * row.stderr < 0.5
    row = solve(scalar(0, 1, 0, 1), "mine", 1, "x", **typed("Y = Y + cos(5*dZ)")).errors[0]
    assert abs(row.mean - np.exp(-25 / 6)) <= row.uncertainty < 1e-3


def test_under_extrapolation_and_as_the_reference():
    own = typed(EULER)["own_schemes"] | {"twice": {"base": "mine", "extrapolate": True}}
    results = sample(
        GBM, "mine", [1 / 4, 1 / 8], "x", ("twice", 1 / 32), samples=1e5, own_schemes=own
    )
    reference = 2 * (1 + 1 / 32) ** 32 - (1 + 1 / 16) ** 16
    assert_errors_match(results.errors, [(1 + 1 / n) ** n - reference for n in (4, 8)])


@pytest.mark.parametrize(
    ("step", "keys", "square"),
    [
        ("Y = Y + where(U < 1/4, 3, -1)*abs(dW)", {"uniforms": "U"}, 3),
        ("Y = Y + U^2 - 1/3 + sqrt(h)*xi", {"uniforms": "U", "normals": "xi"}, 1 + 2 * 4 / 45),
        ("Y = Y + max(dW, 0) - sqrt(h/2/pi)", {}, 1 / 2 - 1 / (2 * np.pi)),
        ("Y = Y + 2*(2*U - 1 < sin(Y + 1)) - 1 - sin(Y + 1)", {"uniforms": "U"}, None),
    ],
)
def test_solve_follows_the_switches_of_the_noise(step, keys, square):
    if square is None:  # two steps, enumerated
        p, firsts = (1 + np.sin(1)) / 2, np.array([1, -1]) - np.sin(1)
        square = np.dot([p, 1 - p], firsts**2 + np.cos(firsts + 1) ** 2)
    row = solve(scalar(0, 1, 0, 1), "mine", 0.5, "x^2", **typed(step, **keys)).errors[0]
    assert abs(row.mean - square) <= row.uncertainty < 1e-5


@pytest.mark.parametrize(
    ("step", "keys", "reason"),
    [
        (f"{EULER} + old; old = new; new = dW", {"memory": {"old": 0, "new": 0}}, "memory"),
        ("Y = Y + where(log(U) < Y, dW, 0)", {"uniforms": "U"}, "U < p"),
        ("Y = Y + where(Y + dW < xi, dW, 0)", {"normals": "xi"}, "several random numbers"),
    ],
)
def test_solve_says_what_it_cannot_take(step, keys, reason):
    with pytest.raises(weaksde.InputError, match=f"{reason}.*weaksde run"):
        solve(GBM, "mine", 0.5, "x", **typed(step, **keys))


def test_a_line_without_a_value_is_named_as_a_cause():
    results = sample(scalar(0, 1, 0.1, 1), "mine", 0.25, "x", [0], **typed("Y = sqrt(Y) + dW"))
    assert warned(results, "left the domain", "every line of the step of mine")


def test_a_store_resumes_under_the_same_step_only(tmp_path):
    def job(step, theta=0.5):
        table = (
            f'[schemes.mine]\nsettings = {{ w = {theta} }}\nstep = """\n{step}\n"""\n[reference]'
        )
        return write_job(tmp_path, '"TS1", "TS2"', '"mine", "RI1"', "[reference]", table)

    store, step = tmp_path / "store", "K = f(Y)*h*w\nY = Y + K + sigma*x^2*dW"
    invoke("run", job(step), "--store", store, "--block-size", 512, "--samples", 1024)
    invoke("run", job(f"# now with a comment\n{step}".replace("*", " * ")), "--store", store)
    for other in ((step.replace("+ K", "- K"),), (step, 0.6)):
        assert "schemes.mine" in invoke("run", job(*other), "--store", store, status=2).stderr
    again = tmp_path / "again.toml"
    again.write_text(as_toml(weaksde.load_job(store).job))
    assert "\nY = Y + K" in again.read_text()
    invoke("run", again, "--store", tmp_path / "new", "--block-size", 512, "--samples", 5003)
    assert bits(tmp_path / "new") == bits(store)
