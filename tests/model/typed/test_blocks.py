"""Loops, sequences, functions of several lines and Dg mean what their unrolled texts mean."""

import pytest

import weaksde
from support.mistakes import assert_pointed_at
from support.problems import path_values, planar, scalar, study, typed
from weaksde.model.typed import coefficients
from weaksde.program.lowering import lower

EULER = "Y = Y + f(Y)*h + g(Y)*dW"
PLANAR = planar(["y - x^3", "sin(x) - t*y"], [["x/2", 0.2, "y"], ["y/3", "x*y/4", 0]], [1, 0.5], 1)
PLANAR |= {"parameters": {"n": 3}, "definitions": {"r2": "x^2 + y^2"}}
RING = scalar("x[i+1] - x^3 + mean(x)", "sin(x)", "i/N", 1) | {"size": 5, "boundary": "periodic"}
CORRELATED = planar([0, 0], [[1, 0], [0, "x"]], [0, 0], 1) | {"correlation": [[1, 0.8], [0.8, 1]]}


def read(step, sde=PLANAR, **keys):
    """A | ends a line."""
    return study(sde, "mine", 0.25, "1", [0], **typed(step.replace(" | ", "\n"), **keys))


def digest(step, sde=PLANAR, **keys):
    return lower(read(step, sde, **keys)).step_digests["mine"]


def notes(step, sde, **keys):
    chosen = read(step, sde, **keys)
    return chosen.schemes[0].one_step(chosen.sde).notes


def substeps(*numbers):
    return "; ".join(f"Y = Y + f(Y, t + {k}*h)*h/{k}" for k in numbers)


SUBSTEP = "Y = Y + f(Y, t + j*h)*h/j"
BACKWARD = "solve Z = Y + f(Z)*h/2; Y = Z"


@pytest.mark.parametrize(
    ("looped", "unrolled"),
    [
        (f"for j = 1, ..., 3 | {SUBSTEP} | end", substeps(1, 2, 3)),
        (f"for j = 1, …, n do | {SUBSTEP} | end for", substeps(1, 2, 3)),
        (f"for j = s, s - 1, ..., 1; {SUBSTEP}; end", substeps(4, 3, 2, 1)),
        (f"m = ceil(sqrt(30)) | for j = 1, 3, ..., m | {SUBSTEP} | end", substeps(1, 3, 5)),
        (f"for j = 4, ..., n | {SUBSTEP} | end | {EULER}", EULER),
        (
            f"for k = 1, ..., 3 | for j = k + 1, ..., n | {SUBSTEP} | end | end",
            substeps(2, 3, 3),
        ),
        (f"for j = 9, ..., n | {SUBSTEP} | end | {EULER}", EULER),
        (f"for j = s, s + 1, ..., 1 | {SUBSTEP} | end | {EULER}", EULER),
        ("for k = 1, ..., 4 | Y = Y + sum(h for j = 1, ..., k - 2) | end", "Y = Y + 3*h"),
        (f"for j = 1, ..., log2(8) | {SUBSTEP} | end", substeps(1, 2, 3)),
        ("b = [1, 2, 3, 4] | b[n + 0] = 7 | Y = Y*sum(b)", "Y = 14*Y"),
        ("for j = 1, ..., 2 | a[j, s + 0] = j | end | Y = Y*a[2, s]", "Y = 2*Y"),
        ("K[0] = 1; K[1] = 2; K[2] = 4 | Y = Y*sum(K[r-1] for r)", "Y = 7*Y"),
        ("A(u) = [u + h, 2*u] | [a, b] = A(Y) | Y = a*b", "Y = (Y + h)*2*Y"),
        ("K = Y | function A(u) | K[0] = u | K[1] = 2*u | return K[1] | end | Y = A(K)", "Y = 2*Y"),
        (
            "Y = Y + f(Y)*h | G = g(Y) | for r = 1, ..., 3 | Y = Y + G[r]*dW[r] | end",
            "Y = Y + f(Y)*h; Y = Y + g(Y)*dW",
        ),
        (
            "for k = 1, ..., 2 | Y[k] = Y[k] + f(Y)[k]*h | end",
            "x = x + f(Y)[1]*h; y = y + f(Y)[2]*h",
        ),
        (f"for j = 1, ..., 2 | {BACKWARD} | end", f"{BACKWARD}; {BACKWARD}"),
        (
            "K[0] = Y | for j = 0, ..., s - 2 | K[j+1] = K[j] + f(K[j])*h | end | "
            "K[s] = K[s-1] + K[1, 2] | Y = K[s]",
            "A = Y + f(Y)*h; B = A + f(A)*h; Y = B + f(B)*h + A[2]",
        ),
        (
            "K[1] = f(Y) | K[n] = f(2*Y) | Y = Y + h*sum(j*K[j] | for j = 1, ..., n if j != 2)",
            "Y = Y + h*f(Y) + 3*h*f(2*Y)",
        ),
        (
            "for j = 1, ..., 2 | H[j, r] = g(j*Y)[r]*dW[r] | end | "
            "Y = sum(H[1, r] - H[2, r] for r)",
            "Y = (g(Y) - g(2*Y))*dW",
        ),
        ("a[2, 1] = 3; a[2, 2] = h; Y = a[2, 1]*Y + a[2, 2]", "Y = 3*Y + h"),
        ("for r = 1, ..., 3 | U[r] = g(Y)[r] | end | Y = sum(U[r]*dW[r] for r)", "Y = g(Y)*dW"),
        (
            "for j = 1, ..., 2 | solve K[j] = Y + f(K[j])*h/j | end | Y = K[1] - K[2]",
            "solve A = Y + f(A)*h; solve B = Y + f(B)*h/2; Y = A - B",
        ),
        (
            "k = 7 | function A(u, d) | k = f(u) | u = u + k*d | return u + f(u)*d | "
            "end function | Y = A(A(Y, h), h/2)*k",
            "B(u, d) = u + f(u)*d; Y = 7*B(B(B(B(Y, h), h), h/2), h/2)",
        ),
        (
            "function cheb(m, z) | T[0] = 1; T[1] = z | for j = 2, ..., m | "
            "T[j] = 2*z*T[j-1] - T[j-2] | end | return T[m] | end | Y = cheb(n, Y) + T",
            "Y = 4*Y^3 - 3*Y + 1",
        ),
        (
            "function both(u) | [x, y] = u | y = y - x*h | return [[x, y], x] | end | "
            "[P, c] = both(2*Y) | Y = P*c",
            "Y = [2*x, 2*y - 2*x*h]*2*x",
        ),
        (
            "function back(u) | solve Z = u + f(Z)*h/2 | return Z | end | Y = back(back(Y))",
            "solve A = Y + f(A)*h/2; solve B = A + f(B)*h/2; Y = B",
        ),
        (
            "function F(u) | v = f(u) | v[2] = 0 | return v | end | solve Z = Y + F(Z)*h | Y = Z",
            "solve Z = Y + [f(Z)[1], 0]*h; Y = Z",
        ),
        ("Y = Dg(Y)[2]*[1, 10] + Dg(2*Y, t + h)[1, 2, 3]", "Y = [0, y/4 + 10*x/4] + 1"),
    ],
)
def test_a_text_has_the_digest_of_its_unrolled_form(looped, unrolled):
    assert digest(looped, settings={"s": 4}) == digest(unrolled)


def test_a_variant_changes_the_count():
    own = {"a": {"step": f"for j = 1, ..., s; {SUBSTEP}; end", "settings": {"s": 1}}}
    own |= {"b": {"base": "a", "s": "n - 1"}}
    found = lower(study(PLANAR, ["a", "b"], 0.25, "x", [0], own_schemes=own)).step_digests
    assert [found["a"], found["b"]] == [digest(substeps(1)), digest(substeps(1, 2))]


def test_loops_and_functions_on_sites():
    looped = (
        "function A(u) | v = f(u) | return u + v[i-1]*h | end | K[0] = Y | for j = 1, ..., 2 | "
        "K[j] = A(K[j-1]) + K[0, i+j] + Dg(K[j-1])*dW | end | Y = K[2]"
    )
    unrolled = (
        "F = f(Y); P = Y + F[i-1]*h + Y[i+1] + cos(Y)*dW; F = f(P); "
        "Y = P + F[i-1]*h + Y[i+2] + cos(P)*dW"
    )
    assert digest(looped, RING) == digest(unrolled, RING)


@pytest.mark.parametrize(
    "step",
    [
        "end = f(Y); function = h; return = g(Y); do = dW; Y = Y + | end | * function + return*do",
        "function(u) = f(u)*h; return(u) = g(u)*dW; Y = Y + function(Y) + return(Y)",
        "Dg(u) = g(u) | Y = Y + f(Y)*h + sum(Dg(Y)[r]*dW[r] for r)",
        "Dg = g(Y) | Y | = Y + f(Y)*h + Dg*dW",
        "T[1] = h | Y = Y + f(Y)*T + g(Y)*dW",
        "U[n] = g(Y)[n] | Y = Y + f(Y)*h + sum(U[r]*dW[r] | for r)",
    ],
)
def test_a_steps_own_names_come_before_the_new_words(step):
    assert digest(step) == digest(EULER)


def test_a_definition_called_dg_comes_first():
    assert digest("Y = Dg(2*Y)*Y", PLANAR | {"definitions": {"Dg": "x"}}) == digest("Y = 2*x*Y")


def test_memory_takes_its_shape_inside_a_loop():
    body = "c = old[2]; old = f(Y); Y = Y + c*h"
    found = digest(f"for j = 1, ..., 2; {body}; end", memory={"old": 0})
    assert found == digest(f"{body}; {body}", memory={"old": [0, 0]})


@pytest.mark.parametrize(("diffusion", "slope"), [("abs(x) + 3*x", 3), ("max(x, 0)", 0.5)])
def test_dg_on_a_kink_is_the_mean_of_both_sides(diffusion, slope):
    chosen = study(scalar(0, diffusion, 0, 1), "mine", 1, "x", [0], **typed("Y = Dg(Y)"))
    assert path_values(chosen, 1)[0, 0, 0] == pytest.approx(slope)


def test_dg_needs_only_the_derivatives_of_its_own_column():
    sde = planar([0, 0], [["x*t", "sign(x)"], [0, 1]], [1, 1], 1)
    assert digest("Y = Dg(Y, t + h)[1]*Y", sde) == digest("Y = [(t + h)*x, 0]", sde)
    with pytest.raises(weaksde.InputError, match=r"Dg needs the first derivative of sde.diff"):
        read("Y = Dg(Y)[2]*Y", sde)


def inside_blocks(line):
    """The line in a loop, and in a loop in a function."""
    return [
        f"for k = 1, ..., 2 | {line} | end | Y = Y + Z",
        f"function A(Y) | for k = 1, ..., 2 | {line} | end | return Z | end | Y = A(Y)",
    ]


@pytest.mark.parametrize(
    ("sde", "line", "advice"),
    [
        (CORRELATED, "Z = g(Y)*correlated(dW)", "apply it twice"),
        (CORRELATED, "Z = Dg(Y)[2]*correlated(dW)", "apply it twice"),
        (CORRELATED, "Z = dW", "Write correlated(dW)"),
        (PLANAR, "Z = Y*sum(n for n)", "n is ambiguous"),
        (PLANAR, "Z = sum(Y[r] for r)", "runs over the 3 noise(s)"),
        (RING, "Z = Y + dW; Z = Z[1]", "for site 1"),
        (RING, "K[k] = Y + dW; Z = K[k, 1]", "for site 1"),
        (RING | {"diffusion": [["mean(x)"]]}, "Z = Dg(Y)", "Dg needs derivatives of sde.diffusion"),
        (RING | {"diffusion": [["mean(x)"]]}, "Z = I[1, 1]", "across the sites"),
    ],
)
def test_refusals_see_inside_loops_and_functions(sde, line, advice):
    for step in inside_blocks(line):
        with pytest.raises(weaksde.InputError) as caught:
            read(step, sde)
        assert advice in str(caught.value)


@pytest.mark.parametrize(
    ("sde", "line", "advice"),
    [
        (CORRELATED, "Z = correlated(dW) + dZ", "write correlated(dZ)"),
        (PLANAR, "Z = Df(Y)^2*Y", "write A*A"),
        (RING, "Z = sum(Y)/N", "write total(...)"),
    ],
)
def test_warnings_see_inside_loops_and_functions(sde, line, advice):
    for step in inside_blocks(line):
        assert [advice in note for note in notes(step, sde)] == [True]


@pytest.mark.parametrize(
    ("step", "advice"),
    [
        ("b = [1, 2, 3] | b[n] = 7 | Y = Y*sum(b)", "write n + 0"),
        ("b[n] = 7 | Y = Y*sum(b)", "write n + 0"),
        ("U[n] = g(Y)[n] | Y = U*dW", None),
        ("Y = Y + sum(s*dW[s] for s)", "hides a setting"),
        ("Y = Y + sum(dW[s] for s)", None),
        ("function A(u) | return [u + h, sin(u)] | end | out = A(Y) | Y = out[1]", "[a, b] ="),
        ("M = [Y, 2*Y] | Y = M*Y + M[1, 2] + [[x, 1], [y, 2]][1]", None),
        ("function A(u, t) | return u + h*f(u) | end | Y = A(Y, t + h)", "write f(..., t)"),
        ("A(u, t) = u + h*f(u, t) + r2 | Y = A(Y, t + h)", None),
        ("A(u, dW) = u + milstein(u) | Y = A(Y, dW/2)", "argument dW"),
        ("A(u, t, dW) = f(u) + milstein(u) | Y = A(Y, t, dW)", None),
    ],
)
def test_a_name_that_may_be_meant_otherwise_gets_a_warning(step, advice):
    found = notes(step, PLANAR, settings={"s": 4})
    assert [advice in note for note in found] == [True] if advice else not found


def test_an_argument_called_t_is_harmless_if_nothing_depends_on_time():
    assert notes("A(u, t) = u + t*f(u) | Y = A(Y, h)", scalar("-x", 1, 0, 1)) == ()


def test_noise_that_is_correlated_in_a_later_round_gets_no_warning():
    step = "V = [0, 0] | for k = 1, ..., 2 | Y = Y + correlated(V) | V = J | J = dW | end"
    assert notes(f"J = [0, 0] | {step}", CORRELATED) == ()


# A ~ marks the place of the caret.
@pytest.mark.parametrize(
    ("step", "advice"),
    [
        *(
            (f"~{heading} | Y = Y | end", "`for j = 1, ..., n`")
            for heading in (
                *("for j = 1:n", "for j = 1 to n", "for j in 1..n", "for j in range(n):"),
                *("for j = 1, n", "for j = 1...n", "for j = 1, ..., n:", "For j = 1, ..., n"),
                *("do j = 1, n", "repeat 3 times", "while x > 0", "for j = 1, 2, 3, ..., n"),
            )
        ),
        *(
            (f"~{heading} | return u | end", "`function A(u, v)`")
            for heading in ("def A(u):", "A(u):", "A(u) = {", "function A(u):", "procedure A(u)")
        ),
        ("function y ~= A(u) | return u | end", "`function A(u, v)`"),
        ("~for j = 1, ..., n Y = Y", "`for j = 1, ..., n`"),
        *(
            (f"for j = 1, ..., n | Y = Y | ~{last}", "with `end`")
            for last in ("endfor", "done", "next j", "End")
        ),
        ("~if x > 0 | Y = Y | end", "where(condition"),
        ("~for j = 1, ..., n | Y = Y", "has no `end`"),
        ("for j = 1, ..., n | Y = f~(Y | end", "not closed"),
        ("~for j = 1, ..., n | end", "no lines"),
        ("Y = Y | ~end", "no loop or function to end"),
        ("~return Y", "write Y ="),
        ("Y = [1, ~..., 2]", "dots stand only"),
        ("Y = sum(Y for j ~in 3)", "j = 1, ..., n"),
        ("for ~j = 1, ..., 1/h | Y = Y | end", "must be constant"),
        ("for ~j = 1, ..., n/2 | Y = Y | end", "one is 1.5"),
        ("for ~j = n, ..., 1 | Y = Y | end", "n, n - 1, ..., 1"),
        ("for ~j = n - 1, ..., 1 | Y = Y | end", "n, n - 1, ..., 1"),
        ("for k = 1, ..., 2 | for ~j = k, ..., 1 | Y = Y | end | end", "n, n - 1, ..., 1"),
        ("m = 1 | for ~j = n, ..., m | Y = Y | end", "k, k + 1, ..., n"),
        ("b = [1, 2, 3, 4] | ~b[n] = 7", "write n + 0"),
        ("for j = 1, ..., 2 | ~a[j, n] = j | end", "write n + 0"),
        ("m = 2 | for j = 1, ..., 2 | ~a[j, m] = 1 | end", "write m + 0"),
        ("for j = 1, ..., 2 | ~H[r, j] = dW[r] | end", "Put it last, as in H[j, r]"),
        ("m = 5 | Y = Y + sum(sum(h for j = 1, ..., ~m)*dW[m] for m)", "m is ambiguous"),
        ("for j = 1, ..., 3 | Y = Y + h*~sum(j for j) | end", "j is ambiguous"),
        ("Y = Y*sum(~sum(j for j) for j = 1, ..., 2)", "j is ambiguous"),
        ("K[0] = Y; K[1] = Y; K[2] = Y; K[3] = Y | Y = sum(K~[j-1] for j)", "for j = 1, ..., n"),
        ("solve [K~[1], K[2]] = [Y, Y]", "Use new names"),
        ("Y = sum(Y for j = 1, ..., 3~, k = 1, ..., 2)", "Nest the sums"),
        ("Y = sum(Y for j, k ~= 1, ..., 3)", "Nest the sums"),
        ("Y = sum(Y for j = 1, ..., 3 ~for k = 1, ..., 2)", "Nest the sums"),
        ("Y = ~prod(Y for j = 1, ..., 3)", "needs a loop"),
        ("v = [1, 2] | function A(u) | ~v[1] = 5 | return u*v[2] | end | Y = A(Y)", "step's v"),
        ("for ~j = 1, 1, ..., 3 | Y = Y | end", "the same"),
        ("for ~n = 1, ..., 3 | Y = Y | end", "already defined in this job"),
        ("for j = 1, ..., 3 | for ~j = 1, ..., 2 | Y = Y | end | end", "another name"),
        ("for j = 1, ..., 3 | ~j = j + 1 | end", "index of this loop"),
        ("for j = 1, ..., 3 | Y = Y | end | Y = ~j*Y", "unknown name 'j'"),
        ("for j = 1, ..., 3 | ~K(j) = Y | end", "write K[j] ="),
        ("~K_{0} = Y", "square brackets"),
        ("K[0] = Y | Y = ~K_{0}", "square brackets"),
        ("~Y = sum(Y for j = 1:n)", "sum(term for j = 1, ..., n)"),
        ("~Y = sum(Y for j = 1 to n)", "sum(term for j = 1, ..., n)"),
        ("function A(~) | return 1 | end", "needs an argument"),
        ("function A(u) | solve ~u = u + h*f(u) | return u | end | Y = A(Y)", "cancels"),
        ("function A(u) | ~Y[1] = 0 | return Y | end | Y = A(Y)", "cannot change the step's Y"),
        ("K~(0) = Y", "square brackets"),
        ("K[0] = Y | Y = K~[1]", "The terms so far are K[0]."),
        ("K[0] = Y | Y = ~K(0)", "as K[j]"),
        ("K[0] = Y | Y = ~K", "K is a sequence"),
        ("K[0] = Y | ~K = Y", "K is a sequence"),
        ("K[0] = Y | K[~j] = Y", "unknown name 'j'"),
        ("K[0] = Y | ~K[0, 1] = 2", "only a part of K[0]"),
        ("K[0] = Y | Y = K~[x]", "constant whole number"),
        ("K[1] = Y; K[2] = Y | Y = sum(K~[j] for j)", "for j = 1, ..., n"),
        ("~Y[0] = Y", "as in K[0] = Y"),
        ("K = Y | ~K[1] = Y", "as in K[0] = Y"),
        ("solve ~Y[1] = x + h*Y[1]^2", "solve for all of it"),
        ("~J[r, r] = 1", "listed twice"),
        ("function A(u) | v = u | ~end", "add return"),
        ("function A(u) | return u | ~Y = A(Y)", "Add `end`"),
        ("function A(u) | return u~, u | end", "return [a, b]"),
        ("function A(u) | for j = 1, ..., 2 | ~return u | end | end", "outside its loops"),
        ("function A(u) | for j = 1, ..., 2 | u = u | ~end function", "`for` of line 2"),
        ("function A(u) | v = ~A(u) | return v | end | Y = A(Y)", "calls itself"),
        ("c = 1 | function A(u) | c = ~c + 1 | return u*c | end | Y = A(Y)", "Make it an argument"),
        ("function ~A(u) | x = 0 | return u | end | Y = A(Y)", "cannot change the step's x"),
        ("function A(u) | [x, y] = u | return x*~r2 | end", "not the function's own x"),
        ("function A(u) | v = u | return v | end | Y = A(Y) + ~v", "unknown name 'v'"),
        ("function A(u) | v = u*~x | return v | end | x = 2 | Y = A(Y)", "Make x an argument"),
        (
            "function A(u) | solve ~v = u + h*f(v) | return v | end | solve Z = Y + h*A(Z)",
            "one equation cannot hold another",
        ),
        ("Y = ~Dg(Y)*dW", "Dg(Y)[r]"),
        ("Y = ~Dg(Y)[1, 2]*Y", "Dg(Y)[i, k, r]"),
        ("Y = Dg(Y)~[4]*Y", "from 1 to 3"),
        ("Y = ~dg(Y)[1]*Y", "Did you mean Dg?"),
    ],
)
def test_mistakes_are_pointed_at(step, advice):
    assert_pointed_at(read, step.replace(" | ", "\n"), advice)


def test_a_loop_cannot_hide_the_index_of_a_site():
    with pytest.raises(weaksde.InputError, match="i is an index of the site"):
        read("for i = 1, ..., 2 | Y = Y + x[i] | end", RING)


@pytest.mark.parametrize(
    "step",
    [
        "for j = 1, ..., 1e300 | Y = f(Y) | end",
        "for j = 1, ..., 100 | for k = 1, ..., 100 | Y = f(Y) | end | end",
        "function A(u) | for k = 1, ..., 100 | u = f(u) | end | return u | end | "
        "for j = 1, ..., 100 | Y = A(Y) | end",
        "Y = sum(f(j*Y) for j = 1, ..., n^20)",
        "A0(u) = f(u) | "
        + "".join(f"function A{k + 1}(u); v = A{k}(u); return A{k}(v); end | " for k in range(30))
        + "for j = 1, ..., 2 | Y = A30(Y) | end",
    ],
    ids=range(5),
)
def test_a_huge_count_is_refused_before_the_first_round(step, monkeypatch):
    monkeypatch.delattr(coefficients.Coefficients, "at")
    with pytest.raises(weaksde.InputError, match="exceeds the limit of"):
        read(step)


def test_a_loop_that_is_heading_far_past_the_limit_stops_early(monkeypatch):
    calls, at = [], coefficients.Coefficients.at
    monkeypatch.setattr(coefficients.Coefficients, "at", lambda *a: calls.append(1) or at(*a))
    with pytest.raises(weaksde.InputError, match="exceeds the limit of 20,000 operations"):
        read("for j = 1, ..., 5000 | Y = Y + f(Y)*h | end")
    assert len(calls) < 50
