"""Set mathematics says what was computed, as a paper would write it."""

import math
import random
import re
from xml.etree import ElementTree

import pytest
from sympy import Rational

import weaksde
from support.latex import assert_fits_the_page, needs_latex
from support.problems import NON_COMMUTATIVE, path_values, planar, scalar, study
from weaksde.formula.parser import parse
from weaksde.job.scheme_tables import library
from weaksde.model.schemes import presets
from weaksde.report.mathematics.formulas import Formulas
from weaksde.report.mathematics.laws import law_display
from weaksde.report.mathematics.schemes import key_to_steps, scheme_display, step_of
from weaksde.report.mathematics.sde import (
    JobFormulas,
    observable_formula,
    sde_display,
    solution_display,
)

VALUES = {"a": 0.7, "b": 1.3, "x": 0.4}
LINEAR = scalar("-x", 1, 1, 1)


def job(sde=LINEAR, observables="1", **table):
    names = {"schemes": "mine", "own_schemes": {"mine": table}} if table else {"schemes": "EM"}
    return JobFormulas(weaksde.make_study(**sde, **names, steps=0.25, observables=observables))


def lines(equations):
    """Their LaTeX, without spaces and the marks of upright letters."""
    texts = (each.left.latex + each.right.latex for each in equations)
    return [re.sub(r"\\mathrm{(\w+)}", r"\1", re.sub(r"\\,|\s", "", text)) for text in texts]


def step(sde=LINEAR, **table):
    formulas = job(sde, **table)
    return scheme_display(formulas, formulas.problem.schemes[0])


def read(element):
    """MathML as the words of a Python expression, read as a mathematician reads it."""
    parts = [read(child) for child in element]
    whole = [f"({as_python(part)})" for part in parts] if element.tag != "mrow" else []
    match element.tag:
        case "mrow":
            return [word for part in parts for word in part]
        case "mspace":
            return []
        case "mfrac":
            return [f"({whole[0]}/{whole[1]})"]
        case "msqrt":
            return [f"({whole[0]}**0.5)"]
    return [element.text]


def as_python(words):
    """Factors that stand side by side are multiplied."""
    text = ""
    for before, word in zip(["(", *words], words, strict=False):
        is_product = before not in ("(", "+", "−", "/", "·", "×", "cos", "exp") and (
            word not in (")", "+", "−", "/", "·", "×") and not word.startswith("**")
        )
        assert not (is_product and word[0].isdigit()), "a number would run into what it follows"
        assert not (word == "−" and before in "+−·/"), "two signs meet"
        text += "*" * is_product + word
    return text.translate(str.maketrans("−·×", "-**"))


def value_of(mathml):
    # An exponent acts on whatever it follows, so a missing bracket changes the value.
    root = ElementTree.fromstring(mathml)
    for power in reversed(list(root.iter("msup"))):
        power.tag, exponent = "mrow", power[1]
        exponent.tag, exponent.text, exponent[:] = "mo", f"**({as_python(read(exponent))})", []
    return eval(as_python(read(root)), {"cos": math.cos, "exp": math.exp, "e": math.e, **VALUES})


def random_formula(choose, depth):
    if depth == 0:
        return choose(["a", "b", "x", "2", "0.5", "3e-1"])
    forms = ["{}+{}", "{}-{}", "{}*{}", "{}/{}", "({})*({})", "({})/({})", "{}-({})", "-({})*{}"]
    forms += ["{}*-{}", "({})^2", "b^cos({})", "-a^2*{}", "exp(cos({})/b*x)", "√(1+({})²)"]
    forms += ["expm1(cos({}))", "x^(1/({})^0*2/a)", "--{}", "pow({}, 3)"]
    return choose(forms).format(*(random_formula(choose, choose(range(depth))) for _ in range(2)))


def test_what_is_shown_has_the_value_of_what_was_typed():
    choose, compared = random.Random(1).choice, 0
    for _ in range(300):
        text = random_formula(choose, 4)
        try:
            computed = float(parse(text, {name: Rational(v) for name, v in VALUES.items()}))
        except weaksde.InputError:  # such as a division by x - x
            continue
        shown = value_of(Formulas(set(VALUES)).text(text).whole.mathml)
        assert shown == pytest.approx(computed, rel=1e-9, abs=1e-12), text
        compared += 1
    assert compared > 280


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("x - x^3 + sigma1*lambda_max", r"x-x^{3}+\sigma_{1}\lambda_{\mathrm{max}}"),
        ("log_s*x", r"\mathrm{log\_s}\cdotx"),
        ("a/b/x", r"\frac{\frac{a}{b}}{x}"),
        ("x^(a/b*x)", "x^{(a/b)x}"),
        ("2*(1/2)", r"2\cdot\frac{1}{2}"),
        ("0 < x <= 1", r"\mathbf{1}\{0<x\leq1\}"),
        ("a<x and x<b", r"\mathbf{1}\{a<x\text{and}x<b\}"),
        ("(a or b>1) and not x", r"\mathbf{1}\{(a\neq0\text{or}b>1)\text{and}\text{not}(x\neq0)\}"),
        ("where(x>0, a, b)", r"\begin{cases}a&\text{if}x>0\\b&\text{otherwise}\end{cases}"),
        ("hypot(a, b) + |x|⁻¹", r"\Vert(a,b)\Vert+|x|^{-1}"),
        ("log1p(-x)", r"\mathrm{log}(1+(-x))"),
    ],
)
def test_formulas_keep_their_names_and_order(text, latex):
    assert re.sub(r"\\,|\s", "", Formulas(set()).text(text).latex) == latex


def test_two_names_never_look_the_same():
    names = ["x1", "x_1", "sigma", "σ", "e", "pi", "π"]
    formulas = Formulas(set(names))
    shown = [formulas.text(text).latex for text in [*names, "exp(1)"]]
    assert len({text.partition("^")[0] for text in shown}) == len(shown)
    sde = planar(["0", "0"], [[1], [0]], [0, 0], 1) | {"parameters": {"v1": 2}}
    assert r"v_{1}\cdot\mathtt{v1}" in lines(step(sde, step="v = Y; Y = Y + v[1]*v1").equations)[1]


def test_an_sde_is_set_as_it_was_typed():
    sde = planar(
        ["-u*x", 0], [["-sigma*y", 0], [1, "x - y"]], ["normal(1, sigma)", "normal(0, sqrt(2))"], 3
    )
    sde |= {"parameters": {"sigma": 0.5}, "definitions": {"u": "x^2"}, "t0": 1}
    sde |= {"calculus": "stratonovich", "correlation": [[1, -0.5], [-0.5, 1]]}
    display = sde_display(job(sde))
    assert lines(display.equations) == [
        r"dx=-uxdt-\sigmay\circdW_{1}",
        r"dy=dW_{1}+(x-y)\circdW_{2}",
        "u=x^{2}",
        "dW_{1}dW_{2}=-0.5dt",
    ]
    starts = [r"x(1)\sim\mathcal{N}(1,\sigma^{2})", r"y(1)\sim\mathcal{N}(0,2)"]
    assert lines(display.constants) == [*starts, "t_{0}=1", "T=3", r"\sigma=0.5"]
    assert "Stratonovich" in display.notes[0][0]


def test_only_a_normal_draw_is_explained_as_one():
    starts = ["exp(normal(0, 1))", "exp(uniform(0, 1))"]
    displays = [sde_display(job(scalar("-x", 1, start, 1))) for start in starts]
    assert ["standard deviation" in display.latex for display in displays] == [True, False]


def test_the_motion_in_an_exact_solution_is_0_at_the_start_time():
    chosen = study(scalar(0, 1, 0, 3) | {"t0": 2}, "EM", 0.5, "x", {"solution": "W"})
    assert "$W(2) = 0$" in solution_display(JobFormulas(chosen)).latex


def test_a_number_before_an_average_makes_no_mixed_number():
    problem = job(scalar("-x", 1, 1, 4) | {"parameters": {"T": 1}}, "2*average(x)").problem
    formula = observable_formula(problem, problem.observables[0])
    assert formula.latex.startswith(r"2 \cdot \frac{1}{4}")


def test_a_path_functional_has_its_limits_and_a_time_of_its_own():
    problem = job(observables="x + integral(t*running_max(x))").problem
    formula = observable_formula(problem, problem.observables[0]).latex
    wanted = r"x+\int_{0}^{T}\left(s\max_{u\leqs}x(u)\right)\mathrm{d}s"
    assert re.sub(r"\\,|\s", "", formula) == wanted


def test_each_use_of_the_state_and_the_memory_has_its_own_time():
    text = "Z = Y; solve Y = Z + (f(Y) + old)*h; new = f(Y, t); old = new"
    display = step(step=text, memory={"old": "f(Y)"})
    assert lines(display.equations) == [
        "Z=Y_{n}",
        r"Y_{n+1}=Z+(f(Y_{n+1})+old_{n})h\quad\text{(solvedfor}Y_{n+1}\text{)}",
        "new=f(Y_{n+1},t_{n})",
        "old_{n+1}=new",
    ]
    assert lines(display.constants) == ["old_{0}=f(Y_{0})"]


def test_a_name_that_changes_twice_is_assigned_with_arrows():
    display = step(step="x = x - x*h; x = x + dW")
    assert lines(display.equations) == [r"x\leftarrowx-xh", r"x\leftarrowx+\DeltaW"]


def test_a_product_with_a_matrix_keeps_its_order():
    display = step(NON_COMMUTATIVE, step="Y = g(Y)*dW/Y + g(Y)*(dW*Y) + g(Y)*dW/2")
    assert lines(display.equations) == [
        r"Y_{n+1}=\frac{g(Y_{n})\DeltaW}{Y_{n}}+g(Y_{n})(\DeltaWY_{n})+g(Y_{n})\frac{\DeltaW}{2}"
    ]


def test_vectors_that_go_to_several_names_are_no_matrix():
    display = step(NON_COMMUTATIVE, step="[a, b] = [[1, 2], [3, 4]]; Y = a + b")
    assert lines(display.equations)[0] == "(a,b)=((1,2),(3,4))"


def test_y_is_the_whole_state_only_in_the_steps_where_it_is():
    sde = planar([0, 0], [[1], [1]], [0, 0], 1) | {"state": ["X", "Y"]}
    own = {"mine": {"step": "X = X + dW; Y = Y + dW"}}
    formulas = JobFormulas(study(sde, ["EM", "mine"], 0.5, "X", [0], own_schemes=own))
    schemes = formulas.problem.schemes
    said = ["$Y$ approximates $(X, Y)$" in scheme_display(formulas, s).latex for s in schemes]
    assert said == [True, False]
    assert not any(" approximates " in sentence for sentence in key_to_steps(formulas, schemes))


def test_the_key_tells_a_sum_of_components_from_one_over_the_noises():
    formulas = job(NON_COMMUTATIVE, step="Y = Y/sum(Y^2)")
    assert "sum(v) adds the components" in str(key_to_steps(formulas, formulas.problem.schemes))


def test_the_latex_has_the_extrapolation_and_the_law_of_the_random_numbers():
    text = "Y = Y + f(Y)*h + g(Y)*xi*sqrt(h)"
    latex = step(step=text, normals=["xi"], order=2, extrapolate=True).latex
    assert r"$\xi$ are standard normal" in latex
    assert r"= \phi (Y^{(h)}) + \frac{1}{3}(\phi (Y^{(h)}) - \phi (Y^{(2h)}))" in latex


def test_a_variant_shows_the_taming_functions_of_its_base_as_typed():
    own = {"mine": {"base": "a"}, "a": {"family": "euler", "map": "z/(1 + kappa*h)"}}
    sde = LINEAR | {"parameters": {"kappa": 2}}
    formulas = JobFormulas(study(sde, "mine", 0.5, "x", [0], own_schemes=own))
    display = scheme_display(formulas, formulas.problem.schemes[0])
    assert lines(display.equations)[1] == r"\mathcal{T}(z)=\frac{z}{1+\kappah}"


def test_own_taming_functions_keep_the_names_of_parameters():
    sde = LINEAR | {"parameters": {"kappa": 2}}
    display = step(sde, family="euler", T1="z/(kappa*h*norm_z + 1)")
    assert lines(display.equations)[1:] == [
        r"\mathcal{T}_{1}(z)=\frac{z}{\kappah\Vertz\Vert+1}",
        r"\mathcal{T}_{2}(z)=z",
    ]


@pytest.mark.long
@pytest.mark.parametrize(("family", "count"), [("euler", 2), ("taylor", 6)])
def test_a_family_takes_the_step_that_its_form_shows(family, count):
    sde = scalar("sin(x)", "1 + x^2/4", 0.5, 1)
    maps = {f"T{k}": f"z/(1 + {k}*z^2)" for k in range(1, count + 1)}
    form = step_of(job(sde, family=family, **maps).problem.schemes[0])[0].source.text
    text = "".join(f"{name}(z) = {formula}\n" for name, formula in maps.items())
    text += form.replace("Lambda_g(Y)[s, r]", "(1 + x^2/4)*x/2")
    own = {"coded": {"family": family, **maps}, "shown": {"step": text}}
    coded, shown = path_values(study(sde, list(own), 0.5, "x", [0], own_schemes=own), 8)
    assert shown == pytest.approx(coded, rel=1e-12)


def test_a_step_that_cannot_be_set_is_shown_as_typed():
    text = "unused(u) = pow(u)\nY = Y + f(Y)*h"
    display = step(step=text)
    assert (display.text, display.latex) == (text, "")


BLOCKS = """
function A(u, n)
    for k = n, n - 1, ..., 1
        u = u + f(u)*h/k
    end
    return u
end
K[0] = Y
for j = 1, ..., s
    K[j] = A(K[j-1], j)
end
Y = sum(K[j] for j = 0, ..., s)/(s + 1)
"""


def test_loops_and_functions_are_set_as_an_indented_algorithm():
    display = step(step=BLOCKS, settings={"s": 3})
    indents = [each.indent for each in display.equations]
    assert list(zip(indents, lines(display.equations), strict=True)) == [
        (0, r"\textbf{function}A(u,n)"),
        (1, r"\textbf{for}k=n,n-1,\ldots,1"),
        (2, r"u\leftarrowu+f(u)\frac{h}{k}"),
        (1, r"\textbf{end}"),
        (1, r"\textbf{return}u"),
        (0, r"\textbf{end}"),
        (0, r"K_{0}\leftarrowY"),
        (0, r"\textbf{for}j=1,\ldots,s"),
        (1, r"K_{j}\leftarrowA(K_{j-1},j)"),
        (0, r"\textbf{end}"),
        (0, r"Y\leftarrow\frac{\sum_{j=0}^{s}K_{j}}{s+1}"),
    ]
    assert r"&\quad \quad u \leftarrow" in display.latex


@pytest.mark.parametrize(
    ("text", "wanted", "explained"),
    [
        ("Dg(Y)[2]*Y", "Dg_{2}(Y_{n})Y_{n}", "Jacobian matrix of a column"),
        ("Dg(Y)[1, 2, 1]", "(Dg_{1}(Y_{n}))_{1,2}", "Jacobian matrix of a column"),
        ("dZ2 + dZ2[1]", r"\DeltaZ^{(2)}+\DeltaZ_{1}^{(2)}", "second integral"),
        ("first_half(dW)[1]", r"\DeltaW_{1}^{(1/2)}", "first half"),
        ("first_half(dZ[2])", r"\DeltaZ_{2}^{(1/2)}", "first half"),
        ("h_max", "h_{max}", "study's step size"),
    ],
)
def test_derivatives_and_parts_of_the_path_have_symbols_and_a_key(text, wanted, explained):
    formulas = job(NON_COMMUTATIVE, step=f"P = {text}; Y = Y + P")
    (scheme,) = schemes = formulas.problem.schemes
    assert lines(scheme_display(formulas, scheme).equations)[0] == f"P={wanted}"
    assert explained in str(key_to_steps(formulas, schemes))


def test_a_steps_own_names_are_not_explained_as_built_in():
    text = "Dg(u) = u; first_half(u) = u/2; dZ2 = 1; Y = Dg(Y) + first_half(dW) + dZ2"
    formulas = job(step=text)
    (scheme,) = schemes = formulas.problem.schemes
    assert "^{(" not in scheme_display(formulas, scheme).latex
    assert not re.search(
        "Jacobian|first half|second integral", str(key_to_steps(formulas, schemes))
    )


@pytest.mark.parametrize(
    ("table", "wanted"),
    [
        ({"base": "EM", "adapt": "h/(1 + kappa*x^2)"}, r"h=\frac{h_{max}}{1+\kappax_{n}^{2}}"),
        ({"base": "fang-giles", "adapt": "h/norm(Y)"}, r"h=\frac{h_{max}}{\VertY_{n}\Vert}"),
        (
            {"step": "h_max = 2; Y = Y + h; Y = Y*h_max", "adapt": "h/f(Y)"},
            r"h\leftarrow\frac{h_{study}}{f(Y)}",
        ),
    ],
)
def test_an_adaptive_scheme_begins_with_its_rule(table, wanted):
    display = step(LINEAR | {"parameters": {"kappa": 2}}, **table)
    assert lines(display.equations)[0] == wanted
    assert "is the study's step size" in display.latex


@pytest.mark.parametrize(("scheme", "rule"), [("EM", "trapezoid"), ("fang-giles", "held")])
def test_a_law_over_time_says_how_its_nodes_count(scheme, rule):
    laws = {"x": {"after": 0.5, "range": [-1, 1]}}
    problem = study(LINEAR, scheme, 0.25, "x", ("EM", 0.125), laws=laws)
    assert rule in str(law_display(problem, problem.laws[0], (-1, 1)).notes)


def every_display():
    yield step(
        step=BLOCKS + "Y = Y + Dg(Y)*dZ2*first_half(dW)", settings={"s": 3}, extrapolate=True
    )
    for name in weaksde.shipped_jobs():
        formulas = JobFormulas(problem := weaksde.load_job(name))
        yield from filter(None, [sde_display(formulas), solution_display(formulas)])
        yield from (scheme_display(formulas, scheme) for scheme in problem.schemes)
    names = [*presets(), *library()]
    sde = planar(["-x", "-y"], [[1, 0], [0, 1]], [1, 1], 1) | {"correlation": [[1, 0.5], [0.5, 1]]}
    problem = weaksde.make_study(**sde, schemes=names, steps=0.5, observables="x")
    yield from (scheme_display(JobFormulas(problem), scheme) for scheme in problem.schemes)


@pytest.mark.long
def test_every_shipped_job_and_scheme_is_set():
    displays = list(every_display())
    assert len(displays) > 70
    for display in displays:
        assert display.equations
        assert not re.search("mathtt|mbox", display.latex)
        for each in [*display.equations, *display.constants]:
            ElementTree.fromstring(each.right.whole.mathml)


@needs_latex
@pytest.mark.long
def test_the_latex_compiles_and_fits_the_page(tmp_path):
    odd = {"a__b": 1, "ж_1": 2, "é": 3, "x1": 4, "x_1": 5, "Ω": 6, "_": 7}
    sde = scalar("+".join(f"{name}*x^{k}" for k, name in enumerate(list(odd) * 3)), 1, 0, 1)
    formulas = job(sde | {"parameters": odd}, step="A(v1) = v1[1]^2; Y = A(Y) + ж_1/(h + cbrt(h))")
    displays = [sde_display(formulas), scheme_display(formulas, formulas.problem.schemes[0])]
    many = scalar("-x", 1, 0, 1) | {"diffusion": [[1] + [0] * 10]}
    many["correlation"] = [[int(s == r) for s in range(11)] for r in range(11)]
    displays += [sde_display(job(many)), step(base="PL2", extrapolate=True)]
    texts = [display.latex for display in [*displays, *every_display()]]
    assert_fits_the_page("\n\n".join(texts), tmp_path)
