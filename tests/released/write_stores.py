"""Write the fixture of one release, with that release on PYTHONPATH: python write_stores.py

It makes stores-VERSION.zip. Beside each store is what that release itself gave for it as stored,
once finished, and once extended. Never remake a fixture: it stands for stores that users have.
"""

import json
import shutil
import tempfile
from pathlib import Path

import weaksde

SAMPLES, EXTENDED, BLOCK = 1200, 2000, 500


def job(drift, diffusion, x0, schemes, steps, observables, reference, T=1, own=None, **sde):
    sde |= {"state": list("xyz")[: len(x0)], "drift": drift, "diffusion": diffusion, "x0": x0}
    study = {"schemes": schemes, "steps": steps, "observables": observables}
    return {
        "sde": sde | {"T": T},
        "study": study | {"samples": SAMPLES, "seed": 7},
        "reference": reference,
        "schemes": own or {},
    }


def against(scheme, step):
    return {"scheme": scheme, "step": step}


HALVES, ZERO = ["1/4", "1/8", "1/16"], {"exact": [0]}
CUBIC = ["x - x^3"], [["x^2/2"]], [1.5]
CROSSED = ["-x^3", "x - y"], [[0, "y"], ["x", 0]], [1, 1]
BUILT_IN = ["EM", "TS1", "BS1", "TE1", "FT1", "MS1", "BE", "MT", "TS2", "BS2", "MS2", "PL2"]
OWN = {
    "heun": {"family": "taylor", "map": "atan(floor*h^2*z)/(floor*h^2)"},
    "wide": {"base": "TS2", "alpha": 3, "theta": 0},
    "milstein": {"family": "taylor", "T4": 0, "T5": 0, "T6": 0, "order": 1},
    "richardson": {"base": "TE1", "extrapolate": True},
}
# These lose their second block.
PARTIAL = {
    "partial": job(*CUBIC, ["TS1", "TS2"], HALVES, ["cos(x)", "x > 1"], against("TS2", "1/256")),
    "areas": job(*CROSSED, ["TS1", "TS2"], HALVES, ["x*y"], against("TS2", "1/256")),
    "areas-only": job([0, 0], *CROSSED[1:], ["MT", "PL2"], [0.5, 0.2], ["cos(x*y)"], ZERO),
    "own": job(
        ["normal*x - cot*x^3"], [["t0*x"]], [1], list(OWN), HALVES, ["x^2"],
        against("richardson", "1/64"), own=OWN,
        parameters={"floor": 2, "t0": 0.5, "normal": 1, "cot": 1},
    ),
    "stratonovich": job(
        ["-x*abs(x)"], [["sin(x + t)"]], [0.5], ["EM", "MT"], HALVES, ["x"], ZERO,
        calculus="stratonovich",
    ),
    # A later release corrects the numbers of each of these.
    "implicit-scales": job(["-x^3", 0], [[1], [0]], [2, 1e12], ["EM", "BE"], [0.25], ["x"], ZERO),
    "comparison": job([0], [[1]], [0], ["EM"], [1], ["sqrt(x) < 1"], ZERO),
    "kink": job(["1 - sign(x)*abs(x)"], [[1]], [0], ["EM", "MT"], [0.125], ["x"], ZERO),
    "underflow": job(["-x"], [["x/2"]], [1], ["EM"], [0.25], ["1e-170*x"], against("EM", 0.125)),
    "switch-in-time": job(["(t >= 0.5) - x"], [[1]], [1], ["EM", "PL2"], HALVES, ["x"], ZERO),
    "steep-switch": job(["1/(1 + exp(-200*x)) - x"], [[1]], [-2], ["TS2"], [0.25], ["x"], ZERO),
}  # fmt: skip
COMPLETE = {"complete": job(*CUBIC, BUILT_IN, HALVES, ["cos(x)"], against("self", "1/64"))}


def write(name, tables, folder, scratch):
    store, options = folder / f"{name}.zarr", {"block_size": BLOCK, "progress": False}
    found = {"finished": weaksde.run(tables, store, **options).to_dict()}
    longer = shutil.copytree(store, scratch / store.name)
    found["extended"] = weaksde.run(tables, longer, samples=EXTENDED, **options).to_dict()
    if name in PARTIAL:
        (store / "sums" / "c.1.0.0.0.0").unlink()
    found["stored"] = weaksde.reduce(store).to_dict()
    (folder / f"{name}.json").write_text(json.dumps(found))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as scratch:
        for name, tables in (COMPLETE | PARTIAL).items():
            write(name, tables, Path(folder), Path(scratch))
        shutil.make_archive(f"stores-{weaksde.__version__}", "zip", folder)
