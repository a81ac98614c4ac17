"""Write the fixture of one release, with that release on PYTHONPATH: python write_stores.py

It makes stores-VERSION.zip. Beside each store is what that release itself gave for it as stored,
once finished, and once extended. Never remake a fixture: it stands for stores that users have. So
the jobs here are only those of the latest release, and each store holds its own.
"""

import json
import shutil
import tempfile
from pathlib import Path

import weaksde

SAMPLES, EXTENDED, BLOCK = 1200, 2000, 500
HALVES, NONE = ["1/4", "1/8", "1/16"], {"scheme": "none"}


def job(sde, schemes, observables, reference, steps=HALVES, own=None, **study):
    study |= {"schemes": [*schemes, *(own or {})], "steps": steps, "samples": SAMPLES, "seed": 7}
    study |= {"observables": observables} if observables else {}
    return {"sde": sde, "study": study, "reference": reference, "schemes": own or {}}


def equation(drift, diffusion, x0, state="xyz", **more):
    coefficients = {"drift": drift, "diffusion": diffusion}
    return {"state": list(state[: len(x0)]), **coefficients, "x0": x0, "T": 1} | more


def against(scheme, step):
    return {"scheme": scheme, "step": step}


def typed(*lines, **keys):
    return {"step": "\n".join(lines), **keys}


CUBIC = equation(["x - x^3"], [["x/2"]], [0.8])
LINEAR = equation(["x/2"], [["x/2"]], [1])
CROSSED = equation(["-x^3", "x - y"], [[0, "y/2"], ["x/2", 0]], [1, 1])
ADDITIVE = equation(["y", "-sin(x) - y"], [[0], [1]], [1, 0])
CORRELATED = equation(
    ["x/10", "1 - y"], [["x/2", 0], [0, "y/3"]], [1, 0.5],
    correlation=[[1, "rho"], ["rho", 1]], parameters={"rho": -0.7},
)  # fmt: skip
NORMS = ["L1", "L2", "sup"]
EULER = "Y = Y + f(Y)*h + g(Y)*dW"
LIBRARY = [
    *("milstein", "tamed-euler", "tamed-milstein", "sabanis", "balanced", "truncated-euler"),
    *("projected-euler", "projected-milstein", "split-step-euler", "theta", "RI1"),
]

# These lack their second block.
PARTIAL = {
    "typed": job(CUBIC, [], ["x^2"], against("TS2", "1/256"), own={
        "memory": typed(
            "now = f(Y)", "Y = Y + (3*now - before)*h/2 + g(Y)*dW", "before = now",
            memory={"before": "f(Y)"},
        ),
        "implicit": typed(
            "solve Z = Y + weight*f(Z)*h", "Y = Z + (1 - weight)*f(Y)*h + g(Z)*dW + milstein(Z)",
            settings={"weight": 1},
        ),
        "nearly": {"base": "implicit", "weight": 0.75},
        "taylor": typed(
            "Y = Y + f(Y)*h + g(Y)*dW + milstein(Y) + L_f(Y)*h^2/2",
            "  + Lambda_f(Y)*dZ + L_g(Y)*(h*dW - dZ)", order=2,
        ),
        "richardson": {"base": "implicit", "extrapolate": True},
    }),
    "own-numbers": job(CUBIC, [], ["x^2"], against("TS2", "1/64"), strong=["L2"], own={
        "normals": typed(
            "Y = Y + f(Y + g(Y)*xi*sqrt(h)/2)*h + g(Y)*dW", normals=["xi"],
        ),
        "uniforms": typed("Y = Y + f(Y + U*h*f(Y))*h + g(Y)*dW", uniforms=["U"]),
        "two-point": typed("Y = Y + f(Y)*h + g(Y)*two_point(dW)"),
        "three-point": typed("Y = Y + f(Y)*h + g(Y)*three_point(dW)"),
    }),
    "areas": job(CROSSED, ["milstein", "RI1"], ["x*y"], against("TS2", "1/256"), own={
        "integrals": typed(
            "J[s, r] = I[s, r]", "Y = Y + f(Y)*h + g(Y)*dW + [x*J[1, 2], y*J[2, 1]]/4",
        ),
    }),
    "correlation": job(CORRELATED, ["EM", "TS2"], ["x*y"], against("self", "1/64"), own={
        "log-euler": typed(
            "B = correlated(dW)", "x = x*exp((1/10 - 1/8)*h + B[1]/2)",
            "y = y + (1 - y)*h + y*B[2]/3",
        ),
    }),
    "library": job(CUBIC, LIBRARY, ["cos(x)"], against("TS2", "1/64")),
    "additive": job(ADDITIVE, ["leimkuhler-matthews"], ["y^2"], against("self", "h/2"), own={
        "splitting": typed("y = y - h*sin(x)", "x = x + h*y", "y = exp(-h)*y + dW"),
    }),
    "strong-self": job(CUBIC, ["EM", "milstein"], [], against("self", "1/256"), strong=NORMS),
    "strong-levels": job(CUBIC, ["EM", "TS2"], ["x"], against("self", "h/2"), strong=["L3"]),
    "strong-other": job(CUBIC, ["BE", "milstein"], ["x"], against("TS2", "1/128"), strong=NORMS),
    "strong-solution": job(
        LINEAR, ["EM", "milstein"], ["x"], {"solution": ["x_0*exp(3*t/8 + W/2)"]}, strong=NORMS,
    ),
    "history": job(LINEAR, ["EM", "MT"], ["x"], {"exact": ["exp(t/2)"]}, times=[0.25, 0.5, 1]),
    "functionals": job(
        CUBIC, ["TS2"],
        {"area": "integral(t*x^2)", "late": "average(x, 0.3)", "low": "running_min(x)",
         "drawdown": "running_max(running_max(x) - x)"},
        against("TS2", "1/64"), times=2,
    ),
    "start": job(
        equation(
            ["-x*r2/t", "sigmoid(x) - y"], [["y/2"], [1]],
            ["normal(1, 0.25)", "exp(uniform(-1, 0))"],
            t0=0.5, T=1.5, definitions={"r2": "x^2 + y^2"},
        ),
        ["TS2"], {"energy": "r2/2"}, NONE, steps=[0.3, 0.1],
        own={"damped": typed("Y = Y + f(Y)*h/(1 + h*r2) + g(Y)*dW")},
    ),
    # A later release has built-in functions of these names, and a product of matrices.
    "own-parameters": job(
        equation(
            ["-expm*x"], [["f_stratonovich*x"]], [1],
            parameters={"expm": 2, "f_stratonovich": 0.5},
        ),
        ["EM"], ["expm*x^2"], against("self", "1/64"),
        own={"mine": typed("x = x*exp(-expm*h) + f_stratonovich*x*dW")},
    ),
    "own-names": job(
        CUBIC | {"definitions": {"f_stratonovich": "x - x^3"}}, [], ["x^2"],
        against("self", "1/64"), own={
            "values": typed("expm = f(Y)*h", "Y = Y + expm + g(Y)*dW"),
            "defined": typed("Y = Y + f_stratonovich(Y + f(Y)*h)*h + g(Y)*dW"),
        },
    ),
    "own-functions": job(CUBIC, [], ["x^2"], against("self", "1/64"), own={
        "functions": typed(
            "expm(u) = 1 + u + u^2", "f_stratonovich(P) = f(P)/(1 + h*P^2)",
            "Y = Y*expm(dW/2) + (f_stratonovich(Y) - Y/4)*h",
        ),
        "values": typed("f_stratonovich = f(Y)", "Y = Y + f_stratonovich*h + g(Y)*dW"),
    }),
    "matrix-entries": job(ADDITIVE, [], ["x*y"], against("TS2", "1/64"), own={
        "power": typed("A = Df(Y)", f"{EULER} + A^2*Y*h^2/2"),
        "exponential": typed("A = Df(Y)", f"{EULER} + exp(A)*Y*h^2/2"),
    }),
    # A later release corrects the numbers of each of these.
    "monitoring-dates": job(
        equation(["0.05*S"], [["0.2*S"]], [100], "S"), ["MT"],
        {"put": "exp(-0.05)*(running_max(where(mod(t, 1/12) == 0, S, 0)) - S)"}, NONE,
        steps=["1/12", "1/24", "1/48"],
    ),
    "step-time-condition": job(
        equation([0], [["0.2*S"]], [100], "S"), [], ["S"], NONE, steps=[0.1, 0.05, 0.02, 0.01],
        own={"dividend": typed("S = S + g(S)*dW - 5*(t <= 0.3 < t + h)")},
    ),
    "integrand-switch": job(
        equation(["1 - r"], [[0.2]], [0], "r"), ["MT"],
        {"open": "integral(r*(t > 0.5))", "closed": "integral(r*(t >= 0.5))"},
        {"exact": ["0.5 + exp(-1) - exp(-0.5)"] * 2}, steps=["1/8", "1/16", "1/32"],
    ),
    "coefficient-at-date": job(
        equation(["where(t == 0.3, 1, 0) + floor(10*t) - x"], [[1]], [0]), ["EM", "PL2"], ["x"],
        NONE, steps=[0.1, 0.05],
    ),
    # No node is near this time, so rounding decides nothing.
    "harmless-time-condition": job(
        CUBIC, [], ["x", "running_max(x*(t > 0.33))"], NONE, steps=["1/4", "1/8"],
        own={"early": typed(f"{EULER} + h^2*(t < 0.33)")},
    ),
}  # fmt: skip
COMPLETE = {
    "complete": job(
        CUBIC, ["TS1", "TS2"], ["cos(x)", "integral(x)"], against("self", "1/64"),
        strong=["L2"], times=2,
    ),
}  # fmt: skip


def write(name, tables, folder, scratch):
    store = weaksde.prepare(tables, folder / f"{name}.zarr", block_size=BLOCK)
    if name in PARTIAL:
        weaksde.work(store, part=0, parts=2, workers=1)
    else:
        weaksde.run(store, progress=False)
    found = {"stored": weaksde.reduce(store).to_dict()}
    copy = shutil.copytree(store, scratch / store.name)
    found["finished"] = weaksde.run(copy, progress=False).to_dict()
    found["extended"] = weaksde.run(copy, samples=EXTENDED, progress=False).to_dict()
    (folder / f"{name}.json").write_text(json.dumps(found))


if __name__ == "__main__":
    archive = Path(f"stores-{weaksde.__version__}.zip")
    if archive.exists():
        raise SystemExit(f"{archive} exists, and a fixture is never remade.")
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as scratch:
        for name, tables in (COMPLETE | PARTIAL).items():
            write(name, tables, Path(folder), Path(scratch))
        shutil.make_archive(archive.stem, "zip", folder)
