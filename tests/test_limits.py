"""docs/limits.md has every limit, and whatever goes past one is refused with that number."""

import re
from pathlib import Path

import pytest
import tomli_w

import weaksde
from support.cli import ROOT
from weaksde import limits
from weaksde.solver.expectation import Cost

EULER = "Y = Y + f(Y)*h + g(Y)*dW"


def number(text):
    return 2**128 - 1 if text == "2^128 − 1" else float(text.replace(",", ""))


def stated_limits():
    page = (ROOT / "docs" / "limits.md").read_text("utf-8")
    rows = re.findall(r"(?m)^\|[^|]*\| (.+) \| (\d.*) \|$", page)
    assert len(dict(rows)) == len(rows)
    return {what: number(maximum) for what, maximum in rows}


def names(count, stem="x"):
    return [f"{stem}{i}" for i in range(count)]


def system(variables, noises=1):
    diffusion = [[1] * noises] * variables
    sde = {"state": names(variables), "drift": [0] * variables, "diffusion": diffusion}
    return sde | {"x0": [1] * variables}


def job(sde=None, study=None, **tables):
    keys = {"schemes": "EM", "steps": "1/4", "observables": "x0", "samples": 100}
    return {
        "sde": system(1) | {"T": 1} | (sde or {}),
        "study": keys | (study or {}),
        "reference": {"scheme": "self", "step": "h/2"},
    } | tables


def load(sde=None, study=None, **tables):
    weaksde.load_job(job(sde, study, **tables))


def load_drift(formula, **sde):
    load({"drift": formula} | sde)


def load_typed(step=EULER, sde=None, **keys):
    load(sde, {"schemes": "mine"}, schemes={"mine": {"step": step} | keys})


def load_bytes(count):
    Path("job.toml").write_text(tomli_w.dumps(job()).ljust(count, "#"))
    weaksde.load_job("job.toml")


def chain(count, link):
    """Named formulas, of which each uses the one before. The last is called d."""
    labels = ["x0", *names(count, "d"), "d"]
    return {label: link.replace("@", labels[i]) for i, label in enumerate(labels[1:])}


def solve(sde=None, **study):
    weaksde.solve(job(sde, study), progress=False)


def submit(array=None, **profile):
    Path("site.toml").write_text(tomli_w.dumps({"walltime": "10m"} | profile))
    weaksde.submit(job(), "store", profile="site.toml", array=array, dry_run=True)


def crossed(noises):
    """A scalar SDE whose noises do not commute."""
    return {"diffusion": [[f"sin({r + 1}*x0)" for r in range(noises)]]}


# For each row of the page: its name in limits.py if it is there, and a use that is too large. A use
# is given the smallest whole number beyond the limit.
CASES = {
    "bytes in the file": ("FILE_BYTES", load_bytes),
    "characters in all formulas together": (
        "ALL_FORMULA_CHARACTERS",
        lambda n: load({"definitions": dict.fromkeys(names(n // 1000 + 1, "d"), "1+" * 500 + "1")}),
    ),
    "variables": ("DIMENSION", lambda n: load(system(n))),
    "noises": ("DIMENSION", lambda n: load(system(1, n))),
    "sites of a system, also in `sizes` and in its reference": (
        "SITES",
        lambda n: load({"size": n}, {"observables": "mean(x0)"}),
    ),
    "axes of a grid of sites": (
        "AXES",
        lambda n: load({"size": [2] * n}, {"observables": "mean(x0)"}),
    ),
    "draws of a random start": ("START_DRAWS", lambda n: load({"x0": "+normal(0,1)" * n})),
    "size of the named formulas, written out wherever they are used": (
        "DEFINITIONS_WRITTEN_OUT",
        lambda n: load_drift("d", definitions=chain(n.bit_length(), "sin(@)*cos(@)")),
    ),
    "levels of nesting in a named formula, written out": (
        "NESTING_WRITTEN_OUT",
        lambda n: load_drift("d", definitions=chain(n, "sin(@)")),
    ),
    "schemes": ("LIST_LENGTH", lambda n: load(study={"schemes": ["EM"] * n})),
    "step sizes": ("LIST_LENGTH", lambda n: load(study={"steps": [0.5] * n})),
    "observables": ("LIST_LENGTH", lambda n: load(study={"observables": ["x0"] * n})),
    "norms of strong errors": ("LIST_LENGTH", lambda n: load(study={"strong": ["L2"] * n})),
    "p in an Lp norm": ("STRONG_POWER", lambda n: load(study={"strong": f"L{n}"})),
    "times of a history": ("TIMES", lambda n: load(study={"times": n, "steps": f"1/{n}"})),
    "integrals and running extremes, where an average counts twice": (
        "FUNCTIONALS",
        lambda n: load(study={"observables": "".join(f"+integral(x0^{k})" for k in range(n))}),
    ),
    "schemes × step sizes × quantities that are averaged, at all times": (
        "COLUMNS",
        lambda n: load(
            study={"times": 1000, "steps": [f"1/{k + 1}000" for k in range(n // 2000 + 1)]}
            | {"schemes": ["EM", "TS1"]}
        ),
    ),
    "expectations in one observable, once it is multiplied out": (
        "EXPECTATIONS",
        lambda n: load(study={"observables": "".join(f"+E(x0^{k + 1})" for k in range(n))}),
    ),
    "schemes × step sizes × all bins and expectations inside `E(...)`, at all times": (
        "GROUP_CELLS",
        lambda n: load(
            study={"steps": [f"1/{k + 1}" for k in range(n // 10_000 + 1)]},
            laws={"x0": {"bins": 10_000}},
        ),
    ),
    "steps of one path": ("STEPS_PER_PATH", lambda n: load(study={"steps": f"1/(2*{n})"})),
    "samples": ("SAMPLES", lambda n: load(study={"samples": n})),
    "the seed": ("SEED", lambda n: load(study={"seed": str(n)})),
    "laws": ("LAWS", lambda n: load(laws={name: {"of": "x0"} for name in names(n, "law")})),
    "bins of one law": ("BINS", lambda n: load(laws={"x0": {"bins": n}})),
    "the ends of its range, in absolute value": (
        "LAW_RANGE",
        lambda n: load(laws={"x0": {"range": [0, 2.0 * n]}}),
    ),
    "characters": ("FORMULA_CHARACTERS", lambda n: load_drift("1" * n)),
    "levels of nesting": ("NESTING", lambda n: load_drift("(" * n + "x0" + ")" * n)),
    "the exponent of a variable": ("EXPONENT", lambda n: load_drift(f"x0^{n}")),
    "arguments of `max` or `min`": ("DIMENSION", lambda n: load_drift(f"max({'1,' * (n - 1)}1)")),
    "conditions joined by `and` or `or`": (
        "DIMENSION",
        lambda n: load_drift(" or ".join(["x0 > 1"] * n)),
    ),
    "schemes of your own": (
        "LIST_LENGTH",
        lambda n: load(schemes={name: {"base": "EM"} for name in names(n)}),
    ),
    "`order`, and the `alpha` of a built-in scheme, which must also be at least 0.1": (
        None,
        lambda n: load_typed(order=n),
    ),
    "`max_steps` of an adaptive scheme": (None, lambda n: load_typed(adapt="h", max_steps=n)),
    "operations in one step, with every call of a local function written out": (
        "STEP_OPERATIONS",
        lambda n: load_typed(
            "A0(u) = sin(u)\n"
            + "".join(f"A{k + 1}(u) = A{k}(A{k}(u))\n" for k in range(n.bit_length()))
            + f"Y = A{n.bit_length()}(Y)"
        ),
    ),
    "size of the derivatives that it needs": (
        "DERIVATIVE_SIZE",
        lambda n: load(
            {"drift": "*".join(f"sin({k + 1}*x0)" for k in range(int(n**0.5)))}, {"schemes": "MT"}
        ),
    ),
    "names under each of `settings`, `memory`, `normals` and `uniforms`": (
        "NAMES_UNDER_A_KEY",
        lambda n: load_typed(memory=dict.fromkeys(names(n, "m"), 0)),
    ),
    "entries of a vector in brackets": (
        "DIMENSION",
        lambda n: load_typed(f"Y = Y + sum([{'h,' * (n - 1)}h])"),
    ),
    "numbers in the state and the memory together": (
        "STEP_ROWS",
        lambda n: load_typed(
            "Y = Y + h" + "".join(f"; {name} = {name} + h" for name in names(n // 64, "m")),
            system(n % 64),
            memory=dict.fromkeys(names(n // 64, "m"), [0] * 64),
        ),
    ),
    "levels of nesting in one value, written out": (
        "STEP_NESTING",
        lambda n: load_typed(
            f"A(u) = {'sin(' * 10}u{')' * 10}; Z = Y\n"
            + f"solve Z = {'A(' * (n // 10 + 1)}Z{')' * (n // 10 + 1)}; Y = Z"
        ),
    ),
    "levels of nesting in a line, with the local functions that it calls": (
        "CALL_NESTING",
        lambda n: load_typed(
            "A0(u) = u\n" + "".join(f"A{k + 1}(u) = A{k}(u)\n" for k in range(n)) + f"Y = A{n}(Y)"
        ),
    ),
    "rounds of a loop, times those of the loops around it": (
        "LOOP_ROUNDS",
        lambda n: load_typed(f"for j = 1, ..., {n}; Y = Y; end"),
    ),
    "lines, if `step` is a list": ("STEP_LINES", lambda n: load_typed(["Y = Y"] * n)),
    "size of all formulas that are made while the step is read": (
        "TYPED_STEP_WORK",
        lambda n: load_typed(
            f"Y = sum(1 for {', '.join(names(n.bit_length(), 'r'))} if 0)", system(1, 2)
        ),
    ),
    "variables, including a scheme's memory": (None, lambda n: solve(system(n))),
    "draws of a random start, for `solve`": (None, lambda n: solve({"x0": "+normal(0,1)" * n})),
    "steps of one path, for `solve`": (None, lambda n: solve(steps=f"1/{n}")),
    "the same, if the step depends on time": (
        None,
        lambda n: solve({"drift": "t"}, steps=f"1/{n}"),
    ),
    "quadrature points of the fourth level, which grow with the number of noises": (
        None,
        lambda _: solve(system(1, 16)),
    ),
    "the same, with Lévy areas": (None, lambda _: solve(crossed(5), schemes="PL2")),
    "estimated seconds for each of the first four levels, for one scheme and step size": (
        None,
        lambda n: Cost(seconds=n, bytes=1).check("it"),
    ),
    "estimated GB of memory for the same, which each thread may need": (
        None,
        lambda n: Cost(seconds=1, bytes=n * 1e9).check("it"),
    ),
    "blocks in a store": (None, lambda n: weaksde.prepare(job(), "s", samples=n, block_size=1)),
    "`--workers`": (None, lambda n: weaksde.run(job(), "s", workers=n)),
    "`--count`": (None, lambda n: weaksde.plot_paths(job(), count=n)),
    "uses of `--variable`": (None, lambda n: weaksde.plot_paths(job(), variables=["x0"] * n)),
    "`cores` in a profile": (None, lambda n: submit(cores=n)),
    "`max_jobs` in a profile": (None, lambda n: submit(max_jobs=n)),
    "`--array`": (None, lambda n: submit(array=n)),
}


def test_the_page_has_the_values_of_limits_py():
    stated = stated_limits()
    assert stated.keys() == CASES.keys()
    assert {(name, stated[what]) for what, (name, _) in CASES.items() if name} == {
        (name, value) for name, value in vars(limits).items() if name.isupper()
    }


@pytest.mark.parametrize(
    "what",
    [
        pytest.param(what, marks=pytest.mark.long) if name == "DEFINITIONS_WRITTEN_OUT" else what
        for what, (name, _) in CASES.items()
    ],
)
def test_a_refusal_names_its_limit(what, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    maximum = stated_limits()[what]
    with pytest.raises(weaksde.InputError) as refusal:
        CASES[what][1](int(maximum) + 1)
    message = str(refusal.value).partition("\n")[0]  # the next lines quote the formula
    digits = message.replace("one or two", "2")
    named = map(number, re.findall(r"\d+(?:,\d{3})*(?:\.\d+)?(?:e\+\d+)?", digits))
    assert pytest.approx(maximum, rel=1e-3) in list(named), message  # the seed's is rounded
