"""Published schemes that are typed with loops, functions and Dg, against values from elsewhere."""

import re
import tomllib

import numpy as np
import pytest
import sympy
from scipy.special import eval_chebyt, eval_chebyu

import weaksde
from support.cli import ROOT
from support.plain_stepper import PlainStepper
from support.problems import path_values, planar, scalar, solve, study, typed
from support.recording import recorded_increments
from weaksde.program.lowering import lower

_MANUAL = re.findall(r"(?ms)^```toml\n(.*?)^```", (ROOT / "docs/notation.md").read_text("utf-8"))
SK_ROCK = tomllib.loads("".join(_MANUAL))["schemes"]["SK-ROCK"]
S_ROCK = """
function cheb(n, z)
    T[0] = 1; T[1] = z
    for j = 2, ..., n
        T[j] = 2*z*T[j-1] - T[j-2]
    end
    return T[n]
end
w0 = 1 + eta/s^2
w1 = cheb(s, w0)*(w0^2 - 1)/(s*(w0*cheb(s, w0) - cheb(s - 1, w0)))
[old, K] = [Y, Y + h*w1/w0*f(Y)]
for j = 2, ..., s
    c = 2*cheb(j - 1, w0)/cheb(j, w0)
    [old, K] = [K, c*w1*h*f(K) + c*w0*K + (1 - c*w0)*old]
end
Y = K + g(K)*dW
"""
SPLITTING = """
function flow(u, start)
    a = [[0, 0, 0], [1/2, 0, 0], [0, 1/2, 0], [0, 0, 1]]
    b = [1, 2, 2, 1]/6
    d = h/6
    for n = 0, ..., 2
        for i = 1, ..., 4
            c = sum(a[i, j] for j = 1, ..., 3)
            k[i] = f(u + d*sum(a[i, j]*k[j] for j = 1, ..., i - 1), start + (n + c)*d)
        end
        u = u + d*sum(b[i]*k[i] for i = 1, ..., 4)
    end
    return u
end
P = flow(Y, t)
Y = flow(P + g(P)*dW, t + h/2)
"""
ITERATED = "Z = Y; for k = 1, ..., 3; Z = Y + f(Z, t + h)*h + g(Y)*dW; end; Y = Z"
MILSTEIN = "Y = Y + f(Y)*h + g(Y)*dW + sum(Dg(Y)[r]*g(Y)[s]*I[s, r] for s, r)"
t, x, y = sympy.symbols("t x y")


def frequencies(s, eta):
    w0 = 1 + eta / s**2
    return w0, eval_chebyt(s, w0) / (s * eval_chebyu(s - 1, w0))


def stability_function(s, p):
    """On dX = λX dt + μX dW, SK-ROCK multiplies X by A + B μ ΔW, where p = λh."""
    w0, w1 = frequencies(s, 0.05)
    a = eval_chebyt(s, w0 + w1 * p) / eval_chebyt(s, w0)
    return a, eval_chebyu(s - 1, w0 + w1 * p) / eval_chebyu(s - 1, w0) * (1 + w1 * p / 2)


def sk_rock(s):
    return {"own_schemes": {"rock": SK_ROCK, "mine": {"base": "rock", "s": s}}}


@pytest.mark.parametrize("s", [1, 2, 7, pytest.param(200, marks=pytest.mark.long)])
def test_sk_rock_has_its_stability_function(s):
    rate = -1.5 * s**2  # most of the way to the end of the stability interval
    chosen = study(scalar(f"{rate}*x", "x/2", 1, 1), "mine", 1, "x", [0], **sk_rock(s))
    dW = recorded_increments(chosen)[1.0][0][2][0]
    a, b = stability_function(s, rate)
    assert path_values(chosen, len(dW))[0, 0] == pytest.approx(a + b * dW / 2, abs=1e-9)


def test_solve_and_theory_take_sk_rock():
    sde = scalar("-x", "x/2", 1, 1)
    a, b = stability_function(5, -1 / 4)
    row = solve(sde, "mine", "1/4", "x^2", **sk_rock(5)).errors[0]
    assert row.mean == pytest.approx((a**2 + b**2 / 16) ** 4, abs=row.uncertainty + 1e-13)
    (found,) = weaksde.theory(study(sde, "mine", "1/4", "x", [0], **sk_rock(5))).local_orders
    assert (found.order, found.at_least) == (1, False)


@pytest.mark.long
def test_wide_bounds_on_rounding_give_no_local_order():
    """With so many stages they hide the difference at h², and the order would seem higher."""
    chosen = study(scalar("x - x^3", "x/2", 1, 1), "mine", "1/4", "x", [0], **sk_rock(68))
    (found,) = weaksde.theory(chosen).local_orders
    assert found.order is None and "bounds on rounding" in found.reason


def plain_steps(plain):
    f, g = plain.f, plain.g

    def s_rock(t, h, y, dW, double):
        w0, w1 = frequencies(6, 2)
        T = eval_chebyt(np.arange(7), w0)
        K = [y, y + h * w1 / w0 * f(t, y)]
        for j in range(2, 7):
            K.append((2 * T[j - 1] * (w1 * h * f(t, K[-1]) + w0 * K[-1]) - T[j - 2] * K[-2]) / T[j])
        return K[-1] + g(t, K[-1]) @ dW

    def flow(u, start, d):
        for now in start + d * np.arange(3):
            k1 = f(now, u)
            k2 = f(now + d / 2, u + d / 2 * k1)
            k3 = f(now + d / 2, u + d / 2 * k2)
            u = u + d / 6 * (k1 + 2 * k2 + 2 * k3 + f(now + d, u + d * k3))
        return u

    def splitting(t, h, y, dW, double):
        middle = flow(y, t, h / 6)
        return flow(middle + g(t, middle) @ dW, t + h / 2, h / 6)

    def iterated(t, h, y, dW, double):
        z = y
        for _ in range(3):
            z = y + f(t + h, z) * h + g(t, y) @ dW
        return z

    def milstein(t, h, y, dW, double):
        return y + f(t, y) * h + g(t, y) @ dW + np.einsum("ris,sr->i", plain.lambda_g(t, y), double)

    return {S_ROCK: s_rock, SPLITTING: splitting, ITERATED: iterated, MILSTEIN: milstein}


@pytest.mark.long
@pytest.mark.parametrize("text", [S_ROCK, SPLITTING, ITERATED, MILSTEIN], ids=range(4))
def test_each_follows_plain_numpy_path_by_path(text):
    drift = [y - x**3, x - y * sympy.exp(t)]
    diffusion = [[y, 1, x * t / 2], [x, sympy.sin(y), 0]]
    settings = {"s": 6, "eta": 2} if text == S_ROCK else {}
    sde = planar(drift, diffusion, [1.2, 0.7], 0.5)
    chosen = study(sde, "mine", 0.15, ["x", "y"], [0, 0], **typed(text, settings=settings))
    step = plain_steps(PlainStepper(t, *map(sympy.Matrix, ([x, y], drift, diffusion))))[text]
    increments, found = recorded_increments(chosen)[0.15], path_values(chosen, 8)[0]
    for path in range(8):
        state = np.array([1.2, 0.7])
        for now, h, dW, _, double in increments:
            state = step(now, h, state, dW[:, path], double[:, :, path])
        np.testing.assert_allclose(found[:, path], state, 1e-11)


@pytest.mark.parametrize(("d", "m"), [(1, 1), (1, 2), (2, 1), (2, 2)])
def test_milstein_with_dg_is_the_built_in_one(d, m):
    sde = {"state": ["x", "y"][:d], "drift": ["-x^3", "x - y"][:d], "x0": [1, 2][:d], "T": 1}
    sde["diffusion"] = [row[:m] for row in [["x^2/2", "cos(x + t)"], ["x*y", "abs(x)"]][:d]]
    if m > 1:
        sde["correlation"] = [[1, 0.6], [0.6, 1]]
    own = {"mine": {"step": MILSTEIN}}
    if m == 1:
        own["short"] = {"step": "Y = Y + f(Y)*h + g(Y)*dW + Dg(Y)*g(Y)*(dW^2 - h)/2"}
    digests = lower(study(sde, ["milstein", *own], 0.25, "x", [0], own_schemes=own)).step_digests
    assert len(set(digests.values())) == 1
