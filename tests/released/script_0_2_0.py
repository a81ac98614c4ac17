"""A user's program for weaksde 0.2.0, with all that it added to the public interface.

Run it in an empty folder. It passes under that release, and must pass unchanged under every later
one. It submits nothing, and `doctor` is given a PATH without Slurm.
"""

import csv
import json
import math
import os
from pathlib import Path
from unittest import mock

import sympy
import xarray
from click.testing import CliRunner

import weaksde
from weaksde.cli import main

JOB = '''
[sde]
state = ["x", "y"]
definitions = { growth = "a*x", r2 = "x^2 + y^2" }
drift = ["growth", "-y"]
diffusion = [["x/4", 0], [0, 1]]
correlation = [[1, "rho"], ["rho", 1]]
x0 = ["normal(1, 0.1)", "uniform(0, 1)"]
t0 = 1
T = 2
parameters = { a = 2, rho = -0.5 }

[study]
schemes = ["mine", "tamed-euler"]
steps = ["1/4", "1/8", "1/16"]
strong = ["L1", "L2.5", "sup"]
times = [1.5, 2]
samples = 2000

[study.observables]
mean = "x"
area = "integral(r2) + average(y, 1.25) + average(x)"
range = "running_max(x) - running_min(x)"

[reference]
scheme = "self"
step = "h/2"

[schemes.mine]
order = 1
settings = { weight = 1 }
step = """
B = correlated(dW)
[x, y] = [x + weight*growth*h + x*B[1]/4, y - y*h + B[2]]
"""
'''
# dX = a X dt + X/2 dW, with the rest of the notation.
LINEAR = '''
[sde]
state = "x"
drift = "a*x"
diffusion = "x/2"
x0 = 1
T = 1
parameters = { a = 1 }

[study]
schemes = ["taylor", "halfway", "random"]
steps = ["1/4", "1/8"]
observables = { mean = "x" }
strong = "L2"
times = 2
samples = 2000

[reference]
solution = "x_0*exp((a - 1/8)*t + W/2)"

[schemes.taylor]
order = 2
needs = "one noise"
step = """
J[s, r] = I[s, r]; U[r] = Lambda_f(Y)[r]*dZ[r]  # a comment
Y = Y + f(Y, t)*h + g(Y)*dW + milstein(Y) + L_f(Y)*h^2/2
  + sum(U[r] for r) + L_g(Y)*(h*dW - dZ) + 0*Df(Y)*norm(J)
"""

[schemes.halfway]
base = "implicit"
weight = 0.5

[schemes.implicit]
settings = { weight = 1 }
needs = "commutative noise"
step = """
blend(u, v) = weight*f(u) + (1 - weight)*f(v)
solve Z = Y + blend(Z, Y)*h + g(Y)*dW
Y = Z
"""

[schemes.random]
normals = ["xi"]
uniforms = ["U"]
memory = { before = "f(Y)" }
step = """
now = f(Y, t + U[1]*h)
Y = Y + (3*now - before)*h/2 + g(Y)*(two_point(dW) + h*three_point(xi))
before = now
"""
'''
PROFILE = """
walltime = "01:00:00"
memory = false
launcher = "env"
python = "python3"
ports = "50000-50100"

[driver]
partition = "long"
account = "project"
qos = "normal"
memory = "1G"
walltime = "1-12"
sbatch_options = []
setup = ["true"]
launcher = ["env", "A=1"]
python = "python3"
interface = "lo"

[reducer]
partition = "short"
walltime = "5m"
"""

STRONG = (
    "scheme norm step last_step error stderr ci_low ci_high resolved rate diverged "
    "diverged_by_cause reference_diverged reference_error kurtosis largest_share"
)
STRONG_ORDER = "scheme norm order ci_low ci_high steps_used one_power"
HISTORY = (
    "scheme observable step last_step mean error ci_low ci_high resolved rate stderr mean_stderr "
    "diverged variance time diverged_share"
)
LOCAL_ORDER = "scheme order reason at_least"
LIBRARY = (
    "milstein tamed-euler tamed-milstein sabanis balanced truncated-euler projected-euler "
    "projected-milstein split-step-euler theta RI1 leimkuhler-matthews"
)
JOBS = (
    "discrete-increments heston invariant-measure langevin log-ode moments multilevel strong-orders"
)
# Each function, at a point where its value is known.
FUNCTIONS = {
    "cbrt(-8*x)": -2, "expm1(x)": math.e - 1, "log1p(x)": math.log(2), "sigmoid(x - 1)": 0.5,
    "cot(x)": 1 / math.tan(1), "atan2(x, -x)": 3 * math.pi / 4, "heaviside(x - 1)": 0.5,
    "floor(2.5*x)": 2, "ceil(2.5*x)": 3, "mod(-x, 3)": 2, "clip(5*x, 0, 2)": 2, "norm(3*x, 4)": 5,
}  # fmt: skip


def has(thing, *names):
    present = thing if isinstance(thing, dict) else dir(thing)
    missing = [name for name in " ".join(names).split() if name not in present]
    assert not missing, missing


def cli(line, status=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == status, (line, result.output)
    assert "No such option" not in result.output, line
    return result.stdout


def is_near(row, value):
    return abs(row["mean"] - value) < 4.9 * row["mean_stderr"]


def command_line():
    assert "[schemes." in cli("list milstein")
    assert "[sde]" in cli("list heston")

    run = json.loads(cli("run job.toml --set a=1 --set rho=1/2 --format json"))
    store = next(Path().glob("job-a=1*.zarr"))
    has(run["errors"][0], "variance")
    has(run["strong_errors"][0], STRONG)
    has(run["strong_orders"][0], STRONG_ORDER)
    has(run["history"][0], HISTORY)
    # An Euler step multiplies the mean of x by 1 + h.
    assert is_near(run["errors"][0], 1.25**4)
    assert run["history"][0]["time"] == 1.5 and is_near(run["history"][0], 1.25**2)
    rows = list(csv.DictReader(cli(f"reduce {store} --save --format csv").splitlines()))
    has(rows[0], "variance list norm time diverged_share")
    assert {row["list"] for row in rows} == {"errors", "strong_errors", "history"}
    saved = xarray.open_zarr(store, group="results", chunks=None)
    has(dict(saved), "error order strong_error strong_order history_mean history_diverged_share")
    has(saved.attrs, "samples confidence complete name warnings")
    provenance = json.loads(cli(f"status {store} --format json"))["provenance"]
    has(provenance, "step_digests program_digest cpus")

    has(json.loads(cli("plan job.toml --set a=1 --seconds 0.05 --format json")), "warnings")
    local = json.loads(cli("theory linear.toml --set a=2 --format json"))["local_orders"]
    has(local[0], LOCAL_ORDER)
    assert [found["order"] for found in local[:2]] == [2, 1]
    cli("prepare job.toml --set a=3 --store prepared.zarr")
    assert weaksde.load_job("prepared.zarr").job["sde"]["parameters"]["a"] in (3, "3")
    scripts = cli("submit job.toml --set a=3 --profile profile.toml --dry-run")
    assert "--partition=long" in scripts and "env A=1 python3" in scripts

    solved = json.loads(cli("solve small.toml --set a=2 --workers 1 --format json"))
    assert math.isclose(solved["errors"][0]["mean"], 2**2)
    cli("plot small.toml --solve --set a=2 -o solved.svg")
    cli("report small.toml --solve --set a=2 -o solved.html")
    cli(f"plot {store} --kind strong -o strong.svg")
    cli(f"plot {store} --kind time --step 1/8 -o time.svg")
    cli("paths job.toml --set a=1 --step 1/8 --count 2 --variable y --output paths.svg")
    cli("paths small.toml --diverged --samples 100 -o none.svg", status=1)
    made = "solved.svg", "solved.html", "strong.svg", "time.svg", "paths.svg"
    assert all(Path(name).stat().st_size for name in made)

    with mock.patch.dict(os.environ, PATH=os.getcwd()):
        found = json.loads(cli("doctor profile.toml --folder . --format json", status=1))
    has(found, "passed checks routes")
    has(found["checks"][0], "name passed detail")


def python_api():
    has(weaksde.library_schemes(), LIBRARY)
    has(weaksde.shipped_jobs(), JOBS)
    assert "[schemes." in weaksde.text_of(name="theta")

    study = weaksde.load_job("linear.toml", parameters={"a": 0.5})
    has(study, "strong times")
    results = weaksde.run(study, "api.zarr", progress=False)
    assert weaksde.reduce("api.zarr", save=True).to_dict() == results.to_dict()
    has(results, "strong_errors strong_orders history")
    row = results.series("halfway", "mean")[0]
    assert isinstance(row, weaksde.ErrorEstimate) and row.variance > 0
    assert is_near(vars(row), ((1 + 1 / 16) / (1 - 1 / 16)) ** 4)
    assert isinstance(results.order("halfway", "mean"), weaksde.OrderEstimate)
    strong = results.strong_series(scheme="taylor", norm="L2")
    assert isinstance(strong[0], weaksde.StrongError) and strong[0].error > strong[1].error
    has(strong[0], STRONG, "seconds_per_path half_width")
    order = results.strong_order(scheme="taylor", norm="L2")
    assert isinstance(order, weaksde.StrongOrder)
    has(order, STRONG_ORDER)
    history = results.history_of(scheme="taylor", observable="mean", step="1/4")
    assert isinstance(history[0], weaksde.HistoryEstimate)
    assert [(row.time, row.diverged_share) for row in history] == [(0.5, 0), (1, 0)]
    has(dict(results.to_xarray()), "variance strong_error strong_order_ci_low history_error")
    assert weaksde.plot(results, kind="time", step=0.125).axes
    figure = weaksde.plot_paths(
        job=study, path="api.svg", diverged=False, step="1/4", count=1, variables="x", samples=10
    )
    assert figure.axes

    x = sympy.Symbol("x")
    keys = {
        "state": [x], "drift": "pull", "diffusion": [[0, 0]], "x0": 1, "t0": 1, "T": 2,
        "definitions": {"pull": x - 1}, "correlation": [[1, 0.5], [0.5, 1]], "schemes": "EM",
        "steps": 0.5, "samples": 64,
    }  # fmt: skip
    means = weaksde.make_study(
        **keys, observables=list(FUNCTIONS), times=1, reference={"scheme": "none"}
    )
    for row in weaksde.run(means, "means.zarr", progress=False).errors:
        assert row.error is None and math.isclose(row.mean, FUNCTIONS[row.observable]), row
    only_strong = weaksde.make_study(**keys, strong="sup", reference={"solution": "x_0"})
    assert isinstance(only_strong, weaksde.Study)

    guarantees = weaksde.theory("small.toml")
    assert isinstance(guarantees, weaksde.Guarantees) and isinstance(guarantees, list)
    assert isinstance(guarantees[0], weaksde.Guarantee)
    assert isinstance(guarantees.local_orders[0], weaksde.LocalOrder)
    has(guarantees.local_orders[0].to_dict(), LOCAL_ORDER)
    solved = weaksde.solve("small.toml", workers=1, progress=False)
    assert math.isclose(solved.errors[0].mean, 1.5**2)
    plan = weaksde.plan(study, seconds=0.01)
    assert isinstance(plan, weaksde.Plan) and isinstance(plan.needs[0], weaksde.Need)
    assert isinstance(plan.warnings, list)
    status = weaksde.status("api.zarr")
    assert isinstance(status, weaksde.Status)
    submission = weaksde.submit(study, "slurm.zarr", profile="profile.toml", array=2, dry_run=True)
    assert isinstance(submission, weaksde.Submission)
    assert "--partition=short" in submission.scripts["reduce"]
    assert "--mem" not in submission.scripts["array"]

    with mock.patch.dict(os.environ, PATH=os.getcwd()):
        diagnosis = weaksde.doctor(profile="profile.toml", folder=".")
    assert isinstance(diagnosis, weaksde.Diagnosis)
    assert isinstance(diagnosis.checks[0], weaksde.Check)
    assert (diagnosis.passed, diagnosis.checks[0].passed, diagnosis.routes) == (False, False, [])
    for record in (study, results, guarantees, plan, status, submission, diagnosis):
        assert str(record) and "<" in record._repr_html_()


Path("job.toml").write_text(JOB)
Path("linear.toml").write_text(LINEAR)
Path("small.toml").write_text("""
sde = { state = "x", drift = "a*x", diffusion = "x/4", x0 = 1, T = 1, parameters = { a = 1 } }
study = { schemes = "EM", steps = 0.5, observables = { mean = "x" }, samples = 100 }
reference = { exact = { mean = "e" }, exact_for = { a = 1 } }
""")
Path("profile.toml").write_text(PROFILE)
command_line()
python_api()
print("all of it works")
