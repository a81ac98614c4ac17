"""A user's program for weaksde 0.1.0, with every public function, flag, job key and JSON field.

Run it in an empty folder. It passes under that release, and must pass unchanged under every later
one. It submits nothing: the flags that need Slurm or a scheduler are given until they refuse.
"""

import csv
import dataclasses
import json
import math
from pathlib import Path

from click.testing import CliRunner
from distributed import Client

import weaksde
from weaksde.cli import main

JOB = """
[sde]
state = ["x"]
drift = ["a*x"]
diffusion = [["x/4"]]
x0 = [1]
T = 1
parameters = { a = 1 }
calculus = "ito"

[study]
schemes = ["EM", "wide", "mine"]
steps = ["1/4", "1/8", "1/16"]
observables = ["x"]
samples = 2000
seed = 3

[reference]
scheme = "richardson"
step = "1/64"

[schemes.wide]
base = "TS1"
alpha = 3
theta = 0

[schemes.richardson]
base = "EM"
extrapolate = true

[schemes.mine]
family = "euler"
map = "z / (1 + h*(norm_z + norm_f + norm_g))"
T2 = "z"
order = 1
exponents = { gamma = 1, q0 = 1, eta = 2, tau = 1, l1 = 2, one_sided = false }

[theory]
r = 0
rho = 1
p0 = "inf"
p0_prime = "inf"
kappa = 1
"""
PROFILE = """
partition = "compute"
account = "project"
qos = "normal"
cores = 2
memory = "2G"
walltime = "01:00:00"
lifetime = "50m"
driver_walltime = "02:00:00"
max_jobs = 3
interface = "lo"
setup = ["true"]
sbatch_options = ["--nice"]
tls = true
dashboard = "127.0.0.1:8787"
"""

ROW = "scheme observable step last_step mean error ci_low ci_high resolved rate"
SAMPLED = (
    "stderr mean_stderr diverged diverged_by_cause reference_diverged reference_bias kurtosis "
    "largest_share samples_needed"
)
ORDER = "scheme observable order ci_low ci_high steps_used one_power guaranteed"
PLAN = (
    "samples pilot_samples seconds_per_path core_hours cores wall_seconds blocks store_bytes "
    "rel_ci needs advice"
)
NEED = "scheme observable step error resolved samples"
STATUS = (
    "path complete samples target_samples blocks missing damaged cpu_seconds_left seconds_left "
    "provenance"
)
PROVENANCE = (
    "weaksde_format sampler_version weaksde_version libraries id created name job seed samples "
    "block_size cpu_seconds"
)
GUARANTEE = "scheme observable order reason"
CHAIN = (
    "r rho p0 p0_prime kappa gamma1 gamma2 G1 B1 beta eta q0 varkappa moments_needed P unbounded"
)
# On this SDE an Euler step multiplies the mean by 1 + h.
EULER_ERROR = 1.25**4 - (2 * (1 + 1 / 64) ** 64 - (1 + 1 / 32) ** 32)


def has(thing, *names):
    present = thing if isinstance(thing, dict) else dir(thing)
    missing = [name for name in " ".join(names).split() if name not in present]
    assert not missing, missing


def cli(line, status=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == status, (line, result.output)
    assert "No such option" not in result.output, line
    return result.stdout


def command_line(address):
    assert weaksde.__version__ in cli("--version")
    assert "reduce" in cli("--help") == cli("-h")
    assert "quickstart" in cli("list")
    cli("new fresh.toml")
    cli("theory fresh.toml --format table")

    options = "--samples 2e3 --workers 1 --block-size 500 --confidence 0.9 --format json"
    run = json.loads(cli(f"run job.toml --store cli.zarr {options}"))
    has(run, "samples complete confidence errors orders warnings")
    has(run["errors"][0], ROW, SAMPLED)
    has(run["errors"][0]["diverged_by_cause"], "overflow domain unsolved")
    has(run["orders"][0], ORDER)
    assert abs(run["errors"][0]["error"] - EULER_ERROR) < 4.9 * run["errors"][0]["stderr"]
    cli(f"run job.toml --store dask.zarr --scheduler {address} --rel-ci 0.5")
    cli("run job.toml --store file.zarr --scheduler-file scheduler.json")
    cli("run job.toml --slurm missing.toml", status=2)
    cli("run job.toml --requeue", status=2)

    checks = "--costs --require-complete --expect-samples 2000 --confidence 0.9"
    reduced = json.loads(cli(f"reduce cli.zarr {checks} --format json"))
    assert reduced["errors"][0].pop("seconds_per_path") > 0
    assert reduced["errors"][0] == run["errors"][0]
    row = next(csv.DictReader(cli("reduce cli.zarr --format csv").splitlines()))
    has(row, ROW, "diverged_overflow order order_ci_low order_ci_high order_guaranteed in_fit")
    for kind, mark in {"table": "φ = x", "markdown": "| EM", "latex": "tabular"}.items():
        assert mark in cli(f"reduce cli.zarr --format {kind}")

    status = json.loads(cli("status cli.zarr --format json"))
    has(status, STATUS)
    has(status["provenance"], PROVENANCE)
    plan = json.loads(
        cli("plan job.toml --samples 1e6 --cores 4 --rel-ci 0.05 --seconds 0.05 --format json")
    )
    has(plan, PLAN)
    has(plan["needs"][0], NEED)
    has(json.loads(cli("theory job.toml --format json"))["guarantees"][1], GUARANTEE, CHAIN)
    solved = json.loads(cli("solve job.toml --format json"))
    has(solved, "complete exact errors orders warnings")
    has(solved["errors"][0], ROW, "uncertainty")
    has(solved["exact"][0], "observable value uncertainty")
    assert math.isclose(solved["exact"][0]["value"], math.e)

    cli("plot cli.zarr -o a.png --kind work-precision --confidence 0.9")
    cli("plot job.toml --solve --output b.svg --kind convergence")
    cli("report cli.zarr -o a.html --confidence 0.9")
    cli("report job.toml --solve --output b.html")
    assert all(Path(name).stat().st_size for name in ("a.png", "b.svg", "a.html", "b.html"))

    cli("prepare job.toml --store array.zarr --samples 2000 --block-size 500")
    checks = f"--expect-samples 2000 --expect-version {weaksde.__version__}"
    for part in range(2):
        cli(f"work array.zarr --part {part} --parts 2 --workers 1 {checks}")
    cli("work array.zarr --requeue", status=2)
    assert cli("reduce array.zarr --format json") == cli("reduce cli.zarr --format json")
    submit = "submit job.toml --store slurm.zarr --profile profile.toml --dry-run"
    assert "--array" in cli(f"{submit} --array 2 --samples 1e4 --block-size 500")
    assert "--rel-ci" in cli(f"{submit} --rel-ci 0.1")


def python_api(client):
    assert "quickstart" in weaksde.shipped_jobs()
    has(weaksde.built_in_schemes(), "EM TS1 BS1 TE1 FT1 MS1 BE MT TS2 BS2 MS2 PL2")
    weaksde.new_job(path="new.toml")
    assert isinstance(weaksde.load_job(job="new.toml"), weaksde.Study)
    keys = {
        "state": ["x"], "drift": ["a*x"], "diffusion": [["x/4"]], "x0": [1], "T": 1,
        "schemes": ["own"], "steps": [0.25, 0.125], "observables": ["x"], "seed": 1,
        "parameters": {"a": 1}, "calculus": "ito", "own_schemes": {"own": {"base": "EM"}},
        "theory": {"kappa": 1}, "name": "api",
    }  # fmt: skip
    problem = weaksde.make_study(**keys)
    assert isinstance(problem, weaksde.Problem)
    study = weaksde.make_study(**keys, samples=1000, reference={"exact": ["e"]})
    has(study, "name sde schemes steps observables theory job samples seed reference")
    study = dataclasses.replace(study, name="renamed", seed=2, samples=1500)

    results = weaksde.run(
        job=study, store="api.zarr", samples=2000, workers=1, client=None, scheduler=None,
        scheduler_file=None, slurm=None, rel_ci=None, confidence=0.9, block_size=500,
        progress=False,
    )  # fmt: skip
    assert isinstance(results, weaksde.Results)
    has(results, "problem errors orders warnings samples complete confidence exact provenance")
    row = results.series(scheme="own", observable="x")[0]
    has(row, ROW, SAMPLED, "uncertainty seconds_per_path half_width")
    assert abs(row.mean - 1.25**4) < 4.9 * row.mean_stderr
    has(results.order(scheme="own", observable="x"), ORDER)
    has(
        dict(results.to_xarray()),
        "mean error ci_low ci_high stderr order order_ci_low order_guaranteed",
    )
    assert (
        weaksde.reduce(store="api.zarr", confidence=0.9).to_dict(costs=False) == results.to_dict()
    )
    assert weaksde.run(study, client=client).samples == 1500
    assert Path("renamed.zarr").is_dir()

    has(weaksde.status(store="api.zarr"), STATUS)
    plan = weaksde.plan(job=study, samples=1e5, cores=2, rel_ci=0.2, seconds=0.01)
    has(plan, PLAN)
    has(plan.needs[0], NEED)
    has(weaksde.theory(job=problem)[0], GUARANTEE, "parameters to_dict")
    assert math.isclose(weaksde.solve(job=problem).errors[0].mean, 1.25**4)
    assert "own" in weaksde.format_results(results=results, format="latex", costs=True)
    assert weaksde.plot(results=results, path="api.pdf", kind="convergence").axes
    weaksde.write_report(results=results, path="api.html")

    path = weaksde.prepare(job=study, store="shares.zarr", samples=1000, block_size=250)
    assert weaksde.work(store=path, part=1, parts=2, workers=1) == 2
    submission = weaksde.submit(
        job=study, store="slurm.zarr", profile="profile.toml", array=2, samples=1e4, rel_ci=None,
        block_size=500, dry_run=True,
    )  # fmt: skip
    has(submission, "scripts job_ids folder")
    has(submission.scripts, "array reduce")

    assert issubclass(weaksde.InputError, weaksde.WeakSDEError)
    assert issubclass(weaksde.InputError, ValueError)


Path("job.toml").write_text(JOB)
Path("profile.toml").write_text(PROFILE)
local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
with Client(processes=False, n_workers=1, worker_dashboard_address="127.0.0.1:0", **local) as own:
    Path("scheduler.json").write_text(json.dumps({"address": own.scheduler.address}))
    command_line(own.scheduler.address)
    python_api(own)
print("all of it works")
