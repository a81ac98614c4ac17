"""A typed step with a mistake gets the line, a caret and the fix. No text gets anything worse."""

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import weaksde
from support.cli import invoke, write_job
from support.mistakes import assert_pointed_at
from support.problems import planar, scalar, study, typed
from weaksde.kernel.codegen import stepper_source
from weaksde.program.lowering import lower

PLANAR = planar(["y - x^3", "-a*y/x"], [["x", 0, 1], ["abs(y)", 0, 1]], [1, 2], 1)
PLANAR |= {"parameters": {"a": 2}, "definitions": {"r2": "x^2 + y^2", "pull": "-r2"}}


def read(step, sde=PLANAR, **keys):
    return study(sde, "mine", 0.5, "1", [0], **typed(step, **keys))


# A ~ marks the place of the caret.
@pytest.mark.parametrize(
    ("step", "advice"),
    [
        ("Y = ~Y + g(Y)", "Multiply g(...) by dW"),
        ("Y = ~Y + dW", "a vector of 2 with a vector of 3"),
        ("Y = Y + dW~*g(Y)", "matrix first"),
        ("Y = Y + g(Y)~*Y", "a vector of 3, such as dW"),
        ("P = Y\n~Y = norm(P)", "must be a vector of 2"),
        ("y = y\n~x = f(Y)", "the variable x must be a number"),
        ("Y = Y + ~f(x)*h", "the argument of f must be a vector of 2"),
        ("Y = Y + ~f(Y, Y)*h", "the time must be a number"),
        ("Y = Y/(1 + ~|Y|)", "norm(...)"),
        ("Y = Y + dW~[0]", "from 1 to 3"),
        ("Y = Y + Y~[1, 1]", "fewer indices"),
        ("Y = Y + ~f*h", "Write f(Y)"),
        ("Y = Y + f(Y)*~dt", "The step size is h"),
        ("Y = Y + ~dW1", "Write dW[1]"),
        ("Y = ~P\nP = Y", "on an earlier line"),
        ("Y = ~milstien(Y)", "Did you mean milstein?"),
        ("Y = ~h(1 + Y)", "write h*(...)"),
        ("Y = Y + f(Y) ~h", "operator is missing"),
        ("Y = Y + f~(Y*h\nY = Y", "not closed"),
        ("Y = Y +~", "missing here"),
        ("Y = Y~/0", "divides by zero"),
        ("~Y + 1", "has no ="),
        ("Y ~+= 1", "name = formula"),
        ("x~, y = y, x", "[a, b] = "),
        ("Y~' = Y", "prime"),
        ("Y = P ~= Y", "write =="),
        ("Y = [dW[r] ~for r]", "name[r] = formula"),
        ("Y = sum(Y for r if ~x)", "only the indices"),
        ("Y = ~sum(g(Y))", "sum(M[r] for r)"),
        ("Y = Y + ~three_point(Y)", "normal variable"),
        ("x = x + h~", "never updates y. Add a line y ="),
        ("Y[2] = y~", "never updates x"),
        ("Ynew = Y + f(Y)*h~", "never updates x, y. Add a line Y ="),
        ("~a = 1\nY = Y", "Choose another name"),
        ("~dW = two_point(dW)\nY = Y", "cannot change"),
        ("~f(u) = u\nY = Y", "another name"),
        ("A(u) = ~A(u)\nY = A(Y)", "calls itself"),
        ("A(u) = u\nY = ~A(Y, h)", "takes 1 argument"),
        ("kick(u) = u - h*~x\nx = x + h\ny = kick(y)", "Make x an argument of kick"),
        ("solve ~Y = Y + f(Y)*h", "cancels"),
        ("solve ~K = f(Y + h*K + g(Y)*dW)\nY = Y + h*K", "the wrong side"),
        ("solve ~v = x + sin(v)/2\nY = Y + v", "a value on the line before"),
        ("solve ~Z = Y + f(Y)*h\nY = Z", "does not use the unknown"),
        ("Z = Y + f(~Z)*h\nY = Z", "begin the line with solve"),
        ("Y = Y/sum(f(Y)~[i]^2 for i)", "runs over the 3 noise(s)"),
        ("U[a] = Y*~a + g(Y)[a]\nY = U[1]", "Rename the index"),
        ("k = 2\n~Y[k] = 5", "give its number"),
        ("F(x) = ~r2\nY = Y + F(1)", "not the argument x"),
        ("F(Y) = [~y, -x]\nY = Y + F(Y/2)", "not the argument Y"),
        ("Y = Y + I[1]~[2]", "M[i, r]"),
        ("Y = Y + g(Y)~[4]", "M[r] is a column"),
        ("Y = Y + ~f(t, Y)", "the point comes first"),
        ("Y = Y + g~'(Y)", "milstein(Y)"),
        ("Y = Y + ~pul", "Did you mean pull?"),
        ("Y = Y + ~L_g(Y)*dZ", "second derivative of sde.diffusion[1][0]"),
        ("Y = " + "(" * 31 + "~" + "(" * 9 + "Y" + ")" * 40, "levels deep"),
        ("Y = __import__(~'os')", ""),
    ],
)
def test_mistakes_are_pointed_at(step, advice):
    assert_pointed_at(read, step, advice)


@pytest.mark.parametrize(
    ("step", "keys", "advice"),
    [
        ("", {}, "empty"),
        (3, {}, "lines of formulas"),
        ("Y = Y", {"base": "EM"}, "not both"),
        ("Y = Y", {"normal": "xi"}, "Did you mean normals?"),
        ("Y = Y", {"normals": "a"}, "already has a meaning"),
        ("Y = Y", {"normals": "U", "uniforms": "U"}, "already has a meaning"),
        ("Y = Y", {"settings": {"x": 1}}, "already has a meaning"),
        ("Y = Y", {"memory": ["old"]}, "a table"),
        ("Y = Y", {"memory": {"old": 0}}, "never updates old"),
        ("Y = Y; old = dW", {"memory": {"old": [0, 0]}}, "old must be a vector of 2"),
        ("Y = Y; old = dW", {"memory": {"old": "dW"}}, "no noise before the first step"),
        ("Y = Y; old = 1", {"memory": {"old": "b"}}, "memory.old, line 1: unknown name"),
        ("Y = Y; xi = 1", {"normals": "xi"}, "a random number"),
        ("Y = Y", {"needs": "one noise"}, "this SDE has 3"),
        ("Y = Y", {"needs": "commutative noise"}, "noises 1 and 3 do not commute"),
        ("Y = Y", {"needs": "luck"}, "additive noise"),
        ("Y = Y", {"order": 0}, "an order from"),
    ],
)
def test_mistakes_in_the_other_keys(step, keys, advice):
    with pytest.raises(weaksde.InputError) as caught:
        read(step, **keys)
    assert advice in str(caught.value)


def test_a_parameter_called_h_is_ambiguous(tmp_path):
    table = '[schemes.mine]\nstep = """\nP = Y\nY = P + f(P)*h\n"""\n[reference]'
    job = write_job(tmp_path, "sigma", "h", '"TS1"', '"mine"', "[reference]", table)
    message = invoke("run", job, "--store", tmp_path / "store", status=2).stderr
    assert "line 2: h is ambiguous" in message
    assert message.endswith("    Y = P + f(P)*h\n                 ^\n")
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize(
    "step",
    [
        "A0(u) = sin(u)\n"
        + "".join(f"A{n + 1}(u) = A{n}(A{n}(u))\n" for n in range(25))
        + "solve Z = Y + h*A25(Z); Y = Z",
        "A0(u) = u\n" + "".join(f"A{n + 1}(u) = A{n}(u)\n" for n in range(900)) + "Y = A900(Y)",
        "Y = sum(1 for " + ", ".join(f"r{n}" for n in range(30)) + " if 0)",
        "c = 3\n" + "c = c*c\n" * 100 + "Y = c*Y",
        "Y = Y" + " + 1" * 2000,
    ],
    ids=range(5),
)
@pytest.mark.long
def test_short_texts_that_mean_endless_work_are_refused(step):
    with pytest.raises(weaksde.InputError, match=r"limit|deep|too large|powers above|at most"):
        read(step)


def is_a_scheme_or_our_error(step, sde):
    try:
        chosen = read(step, sde, normals="xi", uniforms="U", memory={"old": 0})
    except weaksde.InputError as error:
        return "schemes" in str(error)
    program = lower(chosen)
    source = stepper_source(program.runs[0].rule, [i.symbol for i in program.increments])
    return bool(program.digest and compile(source, "step", "exec"))


SDES = st.sampled_from([PLANAR, scalar("1/x - x", "sqrt(x)", 1, 1)])
ATOMS = [
    "Y",
    "x",
    "P",
    "dW",
    "dZ",
    "h",
    "t",
    "I",
    "xi",
    "U",
    "old",
    "r",
    "0",
    "1",
    "2",
    "0.5",
    "1e300",
    "g(Y)",
    "f(Y)",
]
CALLS = [
    "f",
    "g",
    "milstein",
    "L_f",
    "norm",
    "sum",
    "two_point",
    "sqrt",
    "log",
    "exp",
    "abs",
    "sign",
    "A",
]
WORDS = [
    *ATOMS,
    *CALLS,
    *[
        "+",
        "-",
        "*",
        "/",
        "^",
        "(",
        ")",
        "[",
        "]",
        ",",
        "=",
        "==",
        "<",
        ";",
        "#",
        "|",
        "solve",
        "for",
        "if",
        "not",
        "where",
        *("...", "end", "function", "return", "Dg"),
        "²",
    ],
    "\n",
]
FORMULAS = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^<"), inner),
        st.builds("{}({})".format, st.sampled_from(CALLS), inner),
        st.builds(
            str.format,
            st.sampled_from(["[{}, {}]", "({})[{}]", "max({}, {})", "f({}, {})"]),
            inner,
            inner,
        ),
        st.builds("where({}, {}, {})".format, inner, inner, inner),
        st.builds("sum({} for r)".format, inner),
    ),
    max_leaves=5,
)
LEFT_SIDES = ["P =", "P[r] =", "P[1] =", "old =", "x =", "Y = Y +", "solve P =", "solve Y = P + h*"]
LINES = st.builds("{} {}".format, st.sampled_from(LEFT_SIDES), FORMULAS)
PROPERTY = settings(max_examples=300, deadline=None, suppress_health_check=list(HealthCheck))


@PROPERTY
@given(st.text() | st.lists(st.sampled_from(WORDS), max_size=20).map(" ".join), SDES)
@pytest.mark.long
def test_any_text(text, sde):
    assert is_a_scheme_or_our_error(text, sde)
    assert is_a_scheme_or_our_error(f"old = 1; Y = {text}", sde)


@PROPERTY
@given(st.lists(LINES, min_size=1, max_size=2), SDES)
@pytest.mark.long
def test_any_well_formed_lines(lines, sde):
    first = ["A(u) = u/(1 + h*u)", "P = Y; old = old + 1"]
    assert is_a_scheme_or_our_error("\n".join([*first, *lines, "Y = Y + sum(norm(P))"]), sde)


IN_BLOCKS = [
    *("K[j] = {}", "K[j+1] = K[j] + {}", "K[0] = {}", "K[j, r] = {}", "solve K[j] = h*K[j] + {}"),
    *("P[j] = {}", "[P, x] = {}", "old = {}", "P = Dg({})[j]", "P = sum({} for k = j, ..., 2)"),
]
BODIES = st.lists(
    st.builds(str.format, st.sampled_from(IN_BLOCKS), FORMULAS), min_size=1, max_size=2
)


@settings(PROPERTY, max_examples=100)
@given(BODIES, st.booleans(), SDES)
@pytest.mark.long
def test_any_well_formed_blocks(body, is_in_function, sde):
    lines = ["for j = 1, ..., 2", *body, "end"]
    if is_in_function:
        lines = ["function B(P)", *lines, "return P", "end", "P = B(P)"]
    first = ["A(u) = u/(1 + h*u)", "P = Y; old = old + 1"]
    assert is_a_scheme_or_our_error("\n".join([*first, *lines, "Y = Y + sum(norm(P))"]), sde)


def test_a_small_unit_inside_a_logarithm_is_no_mistake():
    step = typed("x = exp(log(x/1e-6)*(1 - h) + dW)")
    chosen = study(scalar("-x", 1, 1, 1), "mine", "1/4", "x", 0, **step)
    assert chosen.schemes[0].one_step(chosen.sde).update
