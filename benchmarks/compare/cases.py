"""The cases that are compared. A case is a command and a job of the working tree."""

import itertools
import json
import tomllib
import zipfile

from benchmarks.compare.assorted import ASSORTED
from benchmarks.compare.measure import COMMANDS
from benchmarks.timing import ROOT

_MOST_SOLVED = 3  # pairs of a scheme and a step, in one variable. Two variables get one pair.
_TWO_STEPS = {"T": 1, "steps": [0.5]}
# The keys of [sde] and [study] that replace a job's own, unless the comparison is in full.
_SHORTER = {
    "run shipped/case-1-small-steps": {"T": 0.02},
    "solve shipped/fitzhugh-nagumo": {"T": 0.25, "steps": [0.25], "observables": ["x1"]},
    "solve shipped/heston": _TWO_STEPS,
    "solve shipped/langevin": {"T": 0.5, "steps": [0.5]},
    "solve fault/angle": {"T": 20},
    "solve fault/baoab": _TWO_STEPS,
    "solve fault/drag-from-rest": _TWO_STEPS,
    "solve fault/lattice": {"steps": ["1/32"]},
    "solve fault/start-on-discontinuity": {"T": 0.25, "steps": ["1/8"]},
    "solve 0.1.0/areas-only": {"T": 0.125, "steps": [0.125]},
    "solve 0.2.0/start": {"T": 0.8},
    "solve assorted/poles": {"schemes": ["BE"]},
    "solve assorted/smooth-functions": {"schemes": ["EM"]},
    "solve assorted/rough-functions": {"schemes": ["EM"]},
}
# `solve` takes several seconds on these jobs, even for one scheme and one step.
_SLOW = {
    "shipped": "fitzhugh-nagumo heston log-ode moments",
    "fault": """baoab bridge-end correlated-own-numbers drag-from-rest matrix-power skew-symmetric
        strong-noise underflow whole-order""",
    "0.1.0": "areas areas-only complete implicit-scales own partial steep-switch stratonovich",
    "0.2.0": "additive areas correlation matrix-entries own-numbers start strong-levels",
    "assorted": """commuting correlated non-commuting overflow poles poles-in-the-plane root-MT
        rough-functions""",
}
_SLOW_CASES = {f"solve {kind}/{job}" for kind, jobs in _SLOW.items() for job in jobs.split()}


def all_cases(slow=False, full=False):
    """By name. Each has a `command`, the job's `tables`, and perhaps a released `store`."""
    cases = {}
    for command, (job_name, job) in itertools.product(COMMANDS, _jobs()):
        name, tables = f"{command} {job_name}", job["tables"]
        is_slow = name in _SLOW_CASES
        if not full:
            changes = _fewer_pairs(tables, is_slow) if command == "solve" else {}
            tables = _changed(tables, changes | _SHORTER.get(name, {}))
        if slow or full or not is_slow:
            cases[name] = job | {"command": command, "tables": tables}
    return cases


def _jobs():
    for kind, folder in {"shipped": "jobs", "fault": "tests/jobs"}.items():
        for file in sorted((ROOT / folder).glob("*.toml")):
            yield f"{kind}/{file.stem}", {"tables": tomllib.loads(file.read_text("utf-8"))}
    for file in sorted((ROOT / "tests" / "released").glob("stores-*.zip")):
        yield from _released(file)
    for name, tables in ASSORTED.items():
        yield f"assorted/{name}", {"tables": tables}


def _released(file):
    with zipfile.ZipFile(file) as archive:
        for store in sorted(zipfile.Path(archive).iterdir(), key=str):
            if store.suffix == ".zarr":
                attributes = json.loads((store / "zarr.json").read_text("utf-8"))["attributes"]
                job = {"tables": json.loads(attributes["job"])}
                job |= {"archive": str(file), "store": store.name}
                yield f"{file.stem.removeprefix('stores-')}/{store.stem}", job


def _fewer_pairs(tables, is_slow):
    """The last schemes, since a job's own come last, and the first steps, which are coarsest."""
    most = _MOST_SOLVED if len(_listed(tables["sde"]["state"])) == 1 and not is_slow else 1
    schemes = _listed(tables["study"]["schemes"])[-most:]
    return {"schemes": schemes, "steps": _listed(tables["study"]["steps"])[: most // len(schemes)]}


def _listed(value):
    return value if isinstance(value, list | tuple) else [value]


def _changed(tables, changes):
    parts = {part: tables[part] for part in ("sde", "study")}
    return tables | {
        part: {key: changes.get(key, value) for key, value in table.items()}
        for part, table in parts.items()
    }
