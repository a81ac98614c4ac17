"""What one version of weaksde gives for some cases: python measure.py REQUESTS.json

This script runs under every commit from release 0.2.0 on, so it uses only the public API and the
layout in docs/store.md. Each command gives its values by their labels, and its wording, which is
the warnings and reasons.
"""

import contextlib
import gc
import io
import json
import multiprocessing
import os
import resource
import sys
import tempfile
import time
import traceback
import zipfile
from pathlib import Path

import xarray

import weaksde

_PATHS = 200  # more than a tile, and not a whole number of them
_TIMINGS = ["cpu_seconds", "seconds_per_path"]
_LABELS = ("scheme", "observable", "step")


def run(case, folder):
    """A released store computes its own first block again, and so keeps its sampler."""
    tables = {"reference": {"scheme": "none"}} | case["tables"]
    store = weaksde.prepare(tables, folder / "new", samples=_PATHS, block_size=_PATHS)
    attributes = json.loads((store / "zarr.json").read_text("utf-8"))["attributes"]
    values = {f"digest of {name}": digest for name, digest in attributes["step_digests"].items()}
    values |= {key: attributes[key] for key in ("program_digest", "sampler_version")}
    if "store" in case:
        with zipfile.ZipFile(case["archive"]) as archive:
            store = folder / case["store"]
            archive.extractall(folder, [m for m in archive.namelist() if m.startswith(store.name)])
        for chunk in (store / "sums").glob("c.*"):
            chunk.unlink()
    table = xarray.open_zarr(store, chunks=None).sums.drop_sel(statistic=_TIMINGS)
    weaksde.work(store, 0, table.sizes["block"], workers=1)
    cells = table.isel(block=0).to_series().items()
    values |= {", ".join(map(str, labels)): value for labels, value in cells}
    return values, weaksde.reduce(store).warnings


def theory(case, _folder):
    found, values, reasons = weaksde.theory(case["tables"]), {}, []
    for local in found.local_orders:
        values[f"{local.scheme}, local order"] = local.order
        values[f"{local.scheme}, at least"] = local.at_least
        reasons.append(f"{local.scheme}: {local.reason}")
    for guarantee in found:
        values[f"{guarantee.scheme}, {guarantee.observable}, guaranteed"] = guarantee.order
    return values, reasons


def solve(case, _folder):
    results = weaksde.solve(case["tables"], workers=1, progress=False).to_dict()
    values = {}
    for table in ("exact", "errors", "orders"):
        for row in results[table]:
            label = ", ".join([table, *(str(row.pop(key)) for key in _LABELS if key in row)])
            values |= {f"{label}, {key}": value for key, value in row.items()}
    return values, results["warnings"]


COMMANDS = {"run": run, "theory": theory, "solve": solve}


def measure(case):
    """Values are kept as their `repr`, which has every bit of a float."""
    start = time.process_time()
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        try:
            values, wording = COMMANDS[case["command"]](case, Path(folder))
            found = {"values": {label: repr(value) for label, value in values.items()}}
            found["wording"] = [str(text) for text in wording]
        except weaksde.WeakSDEError as error:
            found = {"refusal": str(error)}
        except Exception:
            found = {"crash": traceback.format_exc(limit=-2)}
    return json.dumps(found | {"seconds": time.process_time() - start}).replace(folder, "FOLDER")


def _write(case, file, seconds):
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
    unfinished = Path(f"{file}.{os.getpid()}")
    unfinished.write_text(measure(case))
    unfinished.replace(file)


def main(side, requests):
    """Each case has a fork of its own, so it can neither depend on the others nor stop them."""
    sde = {"state": ["x"], "drift": ["-x"], "diffusion": [[1]], "x0": [1], "T": 1}
    tables = {"sde": sde, "study": {"schemes": ["BE"], "steps": [1], "observables": ["x"]}}
    for command in COMMANDS:  # the forks inherit the imports and the compiled loops
        measure({"command": command, "tables": tables})
    gc.freeze()
    for count, request in enumerate(requests, 1):
        fork = multiprocessing.get_context("fork").Process(target=_write, args=request)
        fork.start()
        fork.join()
        if count % 25 == 0:
            print(f"{side}: {count} of {len(requests)} cases done", file=sys.stderr)


if __name__ == "__main__":
    if not Path(weaksde.__file__).is_relative_to(os.environ["PYTHONPATH"]):
        sys.exit(f"weaksde was imported from {weaksde.__file__}, and not from PYTHONPATH.")
    main(**json.loads(Path(sys.argv[1]).read_text()))
