import ast
import os
import platform
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import tomli_w
from scipy.special import erf

from support.moments import assert_sums_describe
from support.problems import path_values, sample, scalar, study
from weaksde.kernel import powers
from weaksde.kernel.simulation import Simulation
from weaksde.kernel.stages import UsualStep
from weaksde.program.lowering import lower

# Typed the same in a job and in NumPy, apart from these names.
NUMPY = vars(np) | {"max": np.maximum, "min": np.minimum, "erf": erf, "norm": np.hypot}
FORMULAS = [
    *(f"{name}(x/9)" for name in ("tan", "asin", "acos", "atanh", "erf", "sinh", "cosh", "asinh")),
    "acosh(2 + x**2) + log(1 + x**2) * exp(-x) - atan(x) / (2 + cos(x))",
    "abs(x)**0.7 + (1 + x**2)**-1.5 + 2**x + abs(x)**2.5 + (3 + x)**-2",
    "sign(x) * max(x, 0.3) - min(1, x) + norm(x, 2)",
    "(x > 1) * x + 2 * (x <= 0) + where(x > 1, sqrt(abs(x)), -x)",
    "-(x - 1) * (-x) / (-2 - x**2) - (x + 2) / 3 / x",
    "3",
    "(abs(x)**0.3 + abs(x)**1.3) ** -0.4 * (1 + x**2) ** pi + where(x > 0, abs(x) ** x, 0)",
]


def test_observables_agree_with_numpy():
    chosen = study(scalar(0, 1, 0, 1), "EM", 1, ["x", *FORMULAS], [0] * (len(FORMULAS) + 1))
    x, *values = path_values(chosen, 256)[0]
    for formula, found in zip(FORMULAS, values, strict=True):
        expected = eval(formula, NUMPY | {"x": x})
        np.testing.assert_allclose(found, expected + 0 * x, rtol=1e-13, atol=1e-14, err_msg=formula)


@pytest.mark.parametrize(
    ("formula", "integrand"),
    [
        (
            "where(t < 0.5, 1, -2*t) + (t >= 0.75)",
            lambda t: np.where(t < 0.5, 1, -2 * t) + (t >= 0.75),
        ),
        (
            "exp(-t) / sqrt(1 + t) - 1/(2 + t)^2",
            lambda t: np.exp(-t) / np.sqrt(1 + t) - (2 + t) ** -2,
        ),
        (
            "max(t, 0.3) * (0.2 < t < 0.6 or not t < 0.9)",
            lambda t: np.maximum(t, 0.3) * ((t > 0.2) & (t < 0.6) | (t >= 0.9)),
        ),
    ],
)
def test_coefficients_of_time_alone(formula, integrand):
    (row,) = sample(scalar(formula, 0, 0, 1), "EM", "1/16", "x", [0], samples=2).errors
    assert row.mean == pytest.approx(integrand(np.arange(16) / 16).mean(), rel=1e-13)


def test_sums_are_those_of_the_values():
    """Over more than one batch, and a number of paths that fills no vector."""
    own = {"TT": {"base": "EM", "extrapolate": True}}
    sde, paths = scalar("-x", "1 + x/4", 1, 1), 40_003
    chosen = study(sde, ["EM", "TT"], [0.5, 0.25], ["x", "x^2"], ("MT", 0.125), own_schemes=own)
    program, values = lower(chosen), path_values(chosen, paths, first_path=5)
    of = {(run.label, float(run.grid.step)): values[i] for i, run in enumerate(program.runs)}
    phi = np.array(
        [
            [of["EM", h] for h in (0.5, 0.25)],
            [2 * of["EM", h] - of["EM", 2 * h] for h in (0.5, 0.25)],
            [of["MT", h] for h in (0.5, 0.25)],
        ]
    )
    assert_sums_describe(Simulation(program).sums(5, paths), phi, phi - of["MT", 0.125])


def test_the_root_of_a_shared_square():
    (row,) = sample(scalar("sqrt(log(x)^2) + log(x)", 0, 2, 1), "EM", 1, "x", [0]).errors
    assert row.mean == pytest.approx(2 + 2 * np.log(2))


@pytest.mark.parametrize(
    ("scheme", "drift", "T", "step", "expected"),
    [
        ("EM", "t >= 0.9", 1.8, 0.3, 0.9),  # 3 × 0.3 < 0.9 in floats
        ("TS1", "t <= 0.3", 1, 0.1, 0.3),  # 3 × 0.1 > 0.3
        ("BE", "t <= 0.3", 1, 0.1, 0.3),
        ("BE", "t >= 0.9", 1, 0.3, 0.1),
        ("BE", "sqrt(1 - t/T)", 10, 5, 5 * 0.5**0.5),
        ("PL2", "sqrt(T - t)", 0.3, 0.1, 0.1 * (0.3**0.5 / 2 + 0.2**0.5 + 0.1**0.5)),
    ],
)
def test_rounding_does_not_move_the_nodes(scheme, drift, T, step, expected):
    (row,) = sample(scalar(drift, 0, 0, T), scheme, step, "x", [0], samples=2).errors
    assert row.mean == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("drift", "diffusion", "scheme"),
    [("1 - x", "x^1.2", "TS2"), ("1 - x", "x^0.7", "TS2"), ("-x^pi", "1", "BE")],
)
def test_one_root_serves_a_power_and_its_derivatives(drift, diffusion, scheme, monkeypatch):
    rule = lower(study(scalar(drift, diffusion, 1, 1), scheme, 1, "x", [0])).runs[0].rule
    (line,) = (line for line in UsualStep(rule).lines() if "power" in line)
    exponents = ast.literal_eval(line[line.rindex("[") : -1])
    found = []
    monkeypatch.setattr(powers, "decomposed", lambda x: ())
    monkeypatch.setattr(powers, "_root", lambda fraction: found.append(fraction) or 2.0**fraction)
    values = powers._ordinary_powers(2.0, list(map(Fraction, exponents)))
    assert len(exponents) > 1 and len(found) == 1
    assert values == pytest.approx([2.0 ** Fraction(p) for p in exponents], rel=1e-14)


OTHER_CPU = """
import sys, numpy, weaksde
from weaksde.compiler import machine
from weaksde.kernel.simulation import Simulation
from weaksde.program.lowering import lower
machine.host = lambda: (sys.argv[1], "")
machine._has = sys.argv[2:].__contains__
numpy.save("values", Simulation(lower(weaksde.load_job("job.toml"))).values(0, 4096))
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names an x86 CPU")
@pytest.mark.parametrize(
    "features",
    [
        ["avx", "fma"],
        *(pytest.param(f, marks=pytest.mark.long) for f in ([], ["avx512f", "avx512fp16"])),
    ],
)
def test_the_code_for_other_cpus_gives_the_same_paths(features, tmp_path):
    """The features choose the ways to gather, to reduce angles and to group paths. LLVM then
    writes each of them with the instructions that every x86 CPU has."""
    sde = scalar("sin(x) - x^3", "0.3*(1 + x^2)^0.6", 1, 1)
    chosen = study(sde, ["EM", "BE", "BS2"], [0.25, 0.125], "erf(x)", ("TS2", 1 / 128))
    (tmp_path / "job.toml").write_text(tomli_w.dumps(chosen.job))
    environment = os.environ | {"WEAKSDE_CACHE": str(tmp_path)}
    command = [sys.executable, "-c", OTHER_CPU, "x86-64", *features]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    here = Simulation(lower(chosen)).values(0, 4096)
    np.testing.assert_allclose(np.load(tmp_path / "values.npy"), here, rtol=0, atol=1e-13)
