"""Small jobs that between them use every scheme and every function, on several kinds of SDE."""

_EULER = ["EM", "TS1", "BS1", "TE1", "FT1", "MS1"]
_TAYLOR = ["MT", "TS2", "BS2", "MS2"]
_IMPLICIT = ["BE", "split-step-euler", "theta"]
_MILSTEIN = ["milstein", "tamed-milstein", "projected-milstein"]
_TAMED = ["tamed-euler", "sabanis", "balanced", "truncated-euler", "projected-euler"]
_WITHOUT_DERIVATIVES = [*_EULER, *_IMPLICIT, *_TAMED, "PL2", "RI1"]
_ALL = [*_WITHOUT_DERIVATIVES, *_TAYLOR, *_MILSTEIN]
_ONE_OF_EACH = ["EM", "MS1", "BE", "PL2", "TS2", "milstein", "theta", "RI1"]

# Smooth functions of x, with values near 0.
_SMOOTH = [
    "sqrt(2 + x^2) + cbrt(9 + x^2) + pow(1 + x^2, 0.3) + (2 + x^2)^sin(x) + 2^x",
    "exp(-x^2) + expm1(-x^2) + log(1 + x^2) + ln(2 + x^2) + log1p(x^2) + log2(3 + x^2)",
    "log10(4 + x^2) + erf(x) + sigmoid(x) + cot(1 + sin(x)/2) + cos(x) + tan(sin(x))",
    "sinh(x/4) + cosh(x/4) + tanh(x) + asin(sin(x)/2) + acos(cos(x)/2) + atan(x)",
    "asinh(x) + acosh(2 + x^2) + atanh(sin(x)/2)",
]
_ROUGH = [
    "abs(x) + sign(x - 0.1) + heaviside(x - 0.2) + max(x, 0.3) + min(x, 0.4)",
    "floor(x) + ceil(x + 0.5) + mod(x, 0.7) + clip(x, -0.2, 0.6)",
    "atan2(x, 1 - x) + norm(x, 1) + where(x < 0 or not x <= 1, x, 1) + (x > 0 and x != 1)",
]


def _job(drift, diffusion, x0, schemes, observables=("x^2",), steps=("1/4", "1/8"), **sde):
    state = list("xyz"[: len(x0)])
    return {
        "sde": {"state": state, "drift": drift, "diffusion": diffusion, "x0": x0, "T": 0.5} | sde,
        "study": {"schemes": schemes, "steps": steps, "observables": observables, "seed": 3},
        "reference": {"scheme": "self", "step": "h/2"},
    }


def _scalar(drift, diffusion, x0, *arguments, **keys):
    return _job([drift], [[diffusion]], [x0], *arguments, **keys)


ASSORTED = {
    # The start is far enough out for the taming to act.
    "scalar": _scalar("x - x^3", "x/2", 2.5, _ALL),
    "additive": _scalar("-x^3", 1, 1, ["leimkuhler-matthews", *_ONE_OF_EACH]),
    "commuting": _job(["-x^3", "x - y"], [["x/2", 0], [0, "y/3"]], [2, 1], _ONE_OF_EACH, ["x*y"]),
    "non-commuting": _job(["-x^3", "x - y"], [[0, "y/2"], ["x/2", 0]], [2, 1], _ALL, ["x*y"]),
    "correlated": _job(
        ["-x", "1 - y"], [["y/2", 0], [0, "x/3"]], [1, 0.5], _ONE_OF_EACH, ["x*y"],
        correlation=[[1, -0.7], [-0.7, 1]],
    ),
    "time-dependent": _scalar(
        "(t > 0.75) - t*x", "cos(t)*x/2", 1, _ONE_OF_EACH, steps=[0.25, 0.15], t0=0.5, T=1
    ),
    "stratonovich": _scalar("-x", "sin(x)", "normal(1, 1)", _ONE_OF_EACH, calculus="stratonovich"),
    "kinks": _scalar("-x*abs(x)", "1 + max(x, 0)^2/4", 0, _ONE_OF_EACH),
    "adaptive": _scalar("x - x^3", "x/2", 2.5, ["fang-giles", "adaptive-milstein", "TS2"]),
    "poles": _scalar("0.1/x - x^3", 1, 0.3, _IMPLICIT),
    "poles-in-the-plane": _job(
        ["-x/(1 - x^2 - y^2)", "-y/(1 - x^2 - y^2)"], [[1, 0], [0, 1]], [0.5, 0], _IMPLICIT
    ),
    "overflow": _scalar("-x^5", "x", 3, ["EM", "PL2", "MT", "milstein"], T=2),
    "smooth-functions": _scalar(
        f"({' + '.join(_SMOOTH)})/20 - x", 0.5, 0.3, ["EM", "BE", "MT"], _SMOOTH
    ),
    "rough-functions": _scalar(f"({' + '.join(_ROUGH)})/20 - x", 0.5, 0.35, ["EM", "PL2"], _ROUGH),
    # Each of these is refused, or loses paths.
    **{
        f"{name}-{scheme}": _scalar(drift, diffusion, 0, [scheme])
        for name, drift, diffusion in [("root", "1 - x", "sqrt(x)"), ("sign", "-x", "2 + sign(x)")]
        for scheme in ("MT", "milstein")
    },
    "memory-needs-additive-noise": _scalar("-x", "x", 1, ["leimkuhler-matthews"]),
}  # fmt: skip
