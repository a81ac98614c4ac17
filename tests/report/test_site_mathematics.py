"""A system of many sites is set with the subscripts and the sums that its job leaves unsaid."""

import re
from xml.etree import ElementTree

import pytest

import weaksde
from support.latex import assert_fits_the_page, needs_latex
from weaksde.report.figures import new_figure, observable_label
from weaksde.report.mathematics.schemes import key_to_steps, scheme_display
from weaksde.report.mathematics.sde import (
    JobFormulas,
    norm_definition,
    observable_formula,
    sde_display,
)

MEAN_FIELD = {"state": "x", "drift": "mean(x) - x", "diffusion": 1, "x0": 1, "T": 1, "size": 8}


def job(**keys):
    study = {"schemes": "EM", "steps": 0.5, "observables": "1"}
    return JobFormulas(weaksde.make_study(**MEAN_FIELD | study | keys))


def short(latex):
    """Without spaces, sizes of brackets, the marks of upright letters, and braces around one."""
    latex = re.sub(r"\\,|\s|\\left(?!a)|\\right|\\bigg[lr]", "", latex)
    latex = re.sub(r"\\mathrm{(\w+)}", r"\1", latex).replace(r"\frac{1}{N}", "1/N")
    return re.sub(r"([_^]){(\w)}", r"\1\2", latex).replace(r"\Vert", "‖").replace(r"\sum", "∑")


def lines(display):
    return [short(each.left.latex + each.right.latex) for each in display.equations]


def step(table, **keys):
    formulas = job(schemes="mine", own_schemes={"mine": table}, **keys)
    return scheme_display(formulas, formulas.problem.schemes[0])


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("x - mean(x)^2", "x_i-(1/N∑_{j=1}^Nx_j)^2"),
        ("total(i*x*mean(x + i))", "∑_{j=1}^Njx_j1/N∑_{k=1}^N(x_k+k)"),
        ("x[i+1] - x[N] + x[1]", "x_{i+1}-x_N+x_1"),
        ("mean(sin(x[b] - x) for b)", "1/N∑_{j=1}^Nsin(x_j-x_i)"),
        ("mean(x[j] for j if j != i)", r"\frac{1}{N-1}∑_{j\neqi}^Nx_j"),
        ("mean(x[j] for j if j < i)", r"\frac{1}{|\{j:j<i\}|}∑_{j:j<i}^Nx_j"),
        ("total(x*i for i if x > 0)", "∑_{j:x_j>0}^Nx_jj"),
        ("total(x[j]*mean(x) for j)", "∑_{j=1}^Nx_j1/N∑_{k=1}^Nx_k"),
        ("largest(x) - smallest(x[j] - x for j)", r"\max_jx_j-\min_j(x_j-x_i)"),
    ],
)
def test_each_name_has_the_site_at_which_it_is_read(text, wanted):
    assert short(job().text(text).latex) == wanted


def test_a_definition_has_a_site_only_if_it_differs_between_the_sites():
    definitions = {"m": "mean(x)", "u": "x - m", "w": "2*u", "c": "x[1] + m", "a": "i/N"}
    formulas = job(drift="w[i+1] + c + a", definitions=definitions, boundary="periodic")
    assert lines(sde_display(formulas)) == [
        "dx_i=(w_{i+1}+c+a_i)dt+dW_i",
        "m=1/N∑_{j=1}^Nx_j",
        "u_i=x_i-m",
        "w_i=2u_i",
        "c=x_1+m",
        r"a_i=\frac{i}{N}",
    ]


def test_the_letters_for_sites_avoid_the_names_of_the_job():
    formulas = job(drift="i*mean(x) + N", parameters={"i": 2, "N": 4}, size="2*N")
    display = sde_display(formulas)
    assert lines(display) == [r"dx_j=(i\frac{1}{M}∑_{k=1}^Mx_k+N)dt+dW_j"]
    assert "$M=2N=8$" in short(display.latex)


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ({}, r"Thesitesare$i=1,\ldots,N$,andtheirnumberis$N=8$."),
        ({"sizes": [4, 16]}, "$N=4,16$"),
        ({"boundary": "periodic"}, "$x_0=x_N$and$x_{N+1}=x_1$."),
        ({"boundary": "reflecting"}, "$x_0=x_1$and$x_{N+1}=x_N$."),
        ({"boundary": "t*i"}, "Beyondtheends,$x_i=ti$."),
        ({"size": [2, 3], "boundary": "periodic"}, "$x_{0,j}=x_{2,j}$and$x_{2+1,j}=x_{1,j}$,and"),
        ({"size": [2, 3]}, r"\{1,\ldots,2\}\times\{1,\ldots,3\}$,andtheirnumberis$N=6$"),
        ({"size": [2, 3]}, r"1/N∑_{(k,l)\in\mathcal{G}}x_{k,l}-x_{i,j})dt+dW_{i,j}"),
        ({"diffusion": [["x", 2]], "common_noises": [2]}, "x_idW_{i,1}+2dW^0"),
        ({"diffusion": [[1, 2]], "common_noises": [1, 2]}, "Allsitesshare$W_1^0,W_2^0$."),
        ({"x0": "normal(i, 1)"}, r"$x_i(0)\sim\mathcal{N}(i,1^2)$"),
    ],
)
def test_the_sde_has_its_size_its_ends_and_its_common_noises(keys, wanted):
    assert wanted in short(sde_display(job(**keys)).latex)


def test_a_start_that_only_differs_between_the_sites_is_not_called_random():
    said = ["random" in sde_display(job(x0=x0)).latex for x0 in ("i/N", "uniform(0, i)")]
    assert said == [False, True]


def test_a_diagonal_diffusion_gives_each_variable_its_own_noise():
    sde = {"state": ["x", "y"], "drift": [0, 0], "x0": [1, 1], "size": None}
    display = sde_display(job(**sde, diffusion={"diagonal": ["x", "2*y"]}))
    assert lines(display) == ["dx=xdW_1", "dy=2ydW_2"]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("mean(x^2) + x[1]*x[2]", "1/N∑_{i=1}^Nx_i^2+x_1x_2"),
        ("mean(mean(|x - x[j]| for j))", "1/N∑_{i=1}^N1/N∑_{j=1}^N|x_i-x_j|"),
        ("mean(running_max(x))", r"1/N∑_{i=1}^N\max_{s\leqT}x_i(s)"),
        ("integral(largest(x))", r"\int_0^T(\max_ix_i(s))ds"),
    ],
)
def test_an_observable_is_about_no_site_and_a_figure_can_set_it(text, wanted):
    problem = job(observables=text).problem
    assert short(observable_formula(problem, problem.observables[0]).latex) == wanted
    title = new_figure("", 1, 1).text(0, 0, "")
    observable_label(problem, problem.observables[0]).write(title)
    assert title.get_parse_math()


def test_a_strong_error_is_a_root_mean_square_over_the_sites():
    formulas = job(strong=["L1", "L2", "L4", "sup"])
    square = "1/N∑_{i=1}^N‖Y_{i,h}-Y_{i,ref}‖^2"
    assert [short(norm_definition(formulas, norm).latex) for norm in formulas.problem.strong] == [
        f"E({square})^{{1/2}}",
        f"(E{square})^{{1/2}}",
        f"(E({square})^{{4/2}})^{{1/4}}",
        f"(Emax{square})^{{1/2}}",
    ]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("Y = Y + f(Y)*h + g(Y)*dW", [r"Y_{i,n+1}=Y_{i,n}+f_i(Y_n)h+g_i(Y_n)\DeltaW_i"]),
        ("Y = f(Y + dW, t + h)", [r"Y_{i,n+1}=f_i((Y_{j,n}+\DeltaW_j)_j,t_n+h)"]),
        ("Z = Y/2; Y = f(Z, others = Y)", [r"Z_i=\frac{Y_{i,n}}{2}", "Y_{i,n+1}=f_i(Z_i;Y_n)"]),
        ("c = total(Y); Y = c + f(Y)[i+1]", ["c=∑_{j=1}^NY_{j,n}", "Y_{i,n+1}=c+f_{i+1}(Y_n)"]),
        ("x = x[1] + total(x[j]*x for j)", ["x_{i,n+1}=x_{1,n}+∑_{j=1}^Nx_{j,n}x_{i,n}"]),
        ("Y = sum(g(Y)[r]*dW[r] for r)", [r"Y_{i,n+1}=∑_rg_{i,r}(Y_n)\DeltaW_{i,r}"]),
        ("Y = milstein(Y)", [r"Y_{i,n+1}=∑_{s,r}\Lambda_sg_{i,r}(Y_n)I_{i,s,r}"]),
        ("A(u) = u^2; Y = A(Y)", ["A(u)=u^2", "Y_{i,n+1}=A(Y_{i,n})"]),
        ("A(u) = u + f(u); Y = A(Y)", ["A_i(u)=u_i+f_i(u)", "Y_{i,n+1}=A_i(Y_n)"]),
        ("A(u, c) = c*f(u); Y = A(Y, -1)", ["A_i(u,c)=cf_i(u)", "Y_{i,n+1}=A_i(Y_n,-1)"]),
        ("A(u) = u[i+1]; Y = A(Y)", ["A_i(u)=u_{i+1}", "Y_{i,n+1}=A_i(Y_n)"]),
    ],
)
def test_a_step_is_that_of_one_site(text, wanted):
    assert lines(step({"step": text}, boundary="periodic")) == wanted


def test_an_index_of_a_step_is_a_component_unless_it_names_a_site():
    sde = {"state": ["x", "v"], "drift": [0, 0], "diffusion": [[0], [1]], "x0": [0, 0]}
    display = step({"step": "Z = Y; Y = Z[2] + Z[N] + v[2]"}, **sde)
    assert lines(display)[1] == r"Y_i\leftarrowZ_{i,2}+Z_N+v_2"


def test_a_norm_shows_whether_it_sees_one_site_or_all():
    text = "Y = norm(f(Y)) + norm(Y - 1)"
    assert [lines(step({"step": text, "norm": norm}))[0] for norm in ("site", "system")] == [
        "Y_{i,n+1}=‖f_i(Y_n)‖+‖Y_{i,n}-1‖",
        "Y_{i,n+1}=‖f(Y_n)‖+‖(Y_{j,n}-1)_j‖",
    ]
    assert "only one site" in step({"base": "TE1"}).latex
    assert "over all the sites" in step({"base": "TE1", "norm": "system"}).latex


def test_the_key_explains_the_others_and_the_common_noise_where_they_occur():
    def key(text, **keys):
        formulas = job(schemes="mine", own_schemes={"mine": {"step": text}}, **keys)
        parts = (part for line in key_to_steps(formulas, formulas.problem.schemes) for part in line)
        return short("".join(part if isinstance(part, str) else part.latex for part in parts))

    plain = key("Y = f(Y)")
    full = key("Y = f(2*Y, others = Y)", diffusion=[[1, 1]], common_noises=[2])
    for words in ("f_i(Z_i;Y)takesonly", "W_{i,2}=W^0ateverysite"):
        assert (words in plain, words in full) == (False, True)


def test_the_terms_of_a_sequence_and_a_functions_own_names_have_a_site():
    text = (
        "function A(u, m); c = 2; for k = 1, ..., m; v = f(u); u = u + c*v; end; return u; end\n"
        "K[0] = Y; c[0] = 2; for j = 1, ..., 2; K[j] = c[0]*K[j-1, i+1]; end; P = K[2]; Y = A(P, 2)"
    )
    found = [
        line.replace(r"\leftarrow", "←")
        for line in lines(step({"step": text}, boundary="periodic"))
    ]
    assert found[:5] == [
        r"\textbf{function}A_i(u,m)",
        "c←2",
        r"\textbf{for}k=1,\ldots,m",
        "v_i←f_i(u)",
        "u_i←u_i+cv_i",
    ]
    assert found[8:12:3] == ["K_{i,0}←Y_i", "K_{i,j}←c_0K_{i+1,j-1}"]


@needs_latex
@pytest.mark.long
def test_the_standard_schemes_are_set_on_a_grid_and_on_a_line(tmp_path):
    names = ["EM", "TS1", "RI1", "milstein", "balanced", "projected-euler"]
    displays = []
    for size, schemes in (8, [*names, "PL2"]), ([2, 2, 2], names):  # PL2's cases cannot be broken
        formulas = job(schemes=schemes, size=size, diffusion=[["x", 1]], common_noises=[2])
        displays += [sde_display(formulas)]
        displays += [scheme_display(formulas, scheme) for scheme in formulas.problem.schemes]
    for display in displays:
        assert display.equations
        for each in display.equations:
            ElementTree.fromstring(each.right.whole.mathml)
    assert_fits_the_page("\n\n".join(display.latex for display in displays), tmp_path)
