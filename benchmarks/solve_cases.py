"""Generated SDEs whose answers are known. Each family is written in the variables U and V, and in
units in which its rates are about 1. A case then gets random units for the state and for time."""

import math
import re
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

import weaksde
from benchmarks import solve_answers as answers
from benchmarks.solve_answers import mp


@dataclass
class Case:
    drift: list
    diffusion: list
    start: list
    end: float
    observable: str
    value: float  # E φ(X_T)
    scheme: str  # a name, or a formula for the next U in terms of the step H and the increment DW
    steps: int
    mean: float | None = None  # E φ(Y_N), if it is known
    slack: float = 0.0  # the error of those two, if they come from floats
    name: str = ""
    problem: weaksde.Problem = field(init=False, repr=False)


class Draws:
    """Numbers of three digits, so that a job's text gives them exactly."""

    def __init__(self, *seed):
        self._random = np.random.default_rng(seed)

    def even(self, low, high):
        return float(f"{self._random.uniform(low, high):.3g}")

    def decades(self, low, high):
        return float(f"{math.exp(self._random.uniform(math.log(low), math.log(high))):.3g}")

    def pick(self, *choices):
        return choices[self._random.integers(len(choices))]

    def steps(self, end, longest=0.5):
        return max(self.pick(2, 8, 32, 128), math.ceil(end / longest))


def _m(*numbers):
    return [mp.mpf(str(number)) for number in numbers]


def _of_normal(draw, mean, deviation):
    """An observable on the scale of this law, and its expectation under any normal law."""
    level, wave = float(f"{mean + draw.even(-2, 2) * deviation:.6g}"), draw.even(0.3, 2)
    wave = float(f"{wave / max(deviation, 0.3):.3g}")
    k, w = _m(level, wave)
    return draw.pick(
        ("U^2", lambda m, s: m * m + s * s),
        (f"cos({wave}*U)", lambda m, s: mp.cos(w * m) * mp.exp(-((w * s) ** 2) / 2)),
        (f"U > {level}", lambda m, s: mp.ncdf((m - k) / s)),
        (
            f"max(U - ({level}), 0)",
            lambda m, s: (m - k) * mp.ncdf((m - k) / s) + s * mp.npdf((m - k) / s),
        ),
    )


def _affine(draw, drift, noises, start, end, schemes, longest=0.5):
    """A case without its observable, and the second moments of the SDE and of the scheme."""
    names = [*"UV"[: len(start)], "1"]

    def spelled(row):
        return " + ".join(f"({c})*{name}" for c, name in zip(row, names, strict=True) if c) or "0"

    matrices = [[*rows, [0] * len(names)] for rows in (drift, *noises)]
    scheme, steps = draw.pick(*schemes), draw.steps(end, longest)
    diffusion = [[spelled(noise[i]) for noise in noises] for i in range(len(start))]
    case = Case(list(map(spelled, drift)), diffusion, start, end, "", 0, scheme, steps)
    system = matrices[0], matrices[1:], start, end
    return case, answers.sde_moments(*system), answers.scheme_moments(scheme, *system, steps)


def _with_normal_law(draw, case, *moments):
    laws = [answers.normal_law(m) for m in moments]
    case.observable, mean = _of_normal(draw, *map(float, laws[0]))
    case.value, case.mean = (mean(*law) for law in laws)
    return case


def _with_moment(draw, case, *moments):
    names = [*"UV"[: len(case.start)], "1"]
    i, j = draw.pick(*((i, j) for i in range(len(case.start)) for j in range(i, len(names))))
    case.observable, case.value, case.mean = f"{names[i]}*{names[j]}", *(m[i, j] for m in moments)
    return case


def mean_reversion(draw):
    noise, start, end = draw.decades(0.01, 30), draw.even(-5, 5), draw.decades(0.01, 10_000)
    found = _affine(
        draw, [[-1, draw.even(-1, 1)]], [[[0, noise]]], [start], end, ("EM", "BE", "MT")
    )
    return _with_normal_law(draw, *found)


def multiplicative_noise(draw):
    end, growth = draw.decades(0.05, 20), draw.even(-2, 0.3)
    noises = [[[draw.decades(0.03, math.sqrt(6 / end)), 0]], *draw.pick([], [], [[[0, 0.3]]])]
    drift, start = [[growth, draw.pick(0, draw.decades(0.01, 2))]], [draw.decades(0.01, 10)]
    return _with_moment(draw, *_affine(draw, drift, noises, start, end, ("EM", "BE", "MT")))


def transformed_normal(draw):
    """U = F(G), where dG = −pull G dt + noise dW. The scheme is Euler's in G."""
    pull, noise, end = draw.pick(0, 1), draw.decades(0.1, 2), draw.decades(0.05, 4)
    end, start = end * draw.pick(1, 1 + 50 * pull), draw.even(0.1, 0.9)
    forward, inverse, slope, bend, back, there = draw.pick(
        ("sinh(G)", "asinh(U)", "sqrt(1 + U^2)", "U", mp.asinh, mp.sinh),
        ("exp(G)", "log(U)", "U", "U", mp.log, mp.exp),
        ("tanh(G)", "atanh(U)", "(1 - U^2)", "-2*U*(1 - U^2)", mp.atanh, mp.tanh),
    )
    text, phi = draw.pick(("U", lambda u: u), ("1/(1 + U^2)", lambda u: 1 / (1 + u * u)))
    steps, system = draw.steps(end), ([[-pull, 0], [0, 0]], [[[0, noise], [0, 0]]])
    system += [back(_m(start)[0])], end
    moments = answers.sde_moments(*system), answers.scheme_moments("EM", *system, steps)
    value, mean = (
        answers.normal_mean(lambda g: phi(there(g)), *answers.normal_law(m)) for m in moments
    )
    drift = f"-{pull}*{inverse}*{slope} + {noise}^2*({bend})/2"
    scheme = forward.replace("G", f"{inverse}*(1 - {pull}*H) + {noise}*DW")
    if forward == "exp(G)":
        scheme = f"U^(1 - {pull}*H)*exp({noise}*DW)"
    return Case([drift], [[f"{noise}*{slope}"]], [start], end, text, value, scheme, steps, mean)


def square_root(draw):
    """Below dimension 2, the paths reach zero. From 1 on, Ninomiya and Victoir's step exists."""
    dimension, noise, end = draw.decades(0.3, 20), draw.decades(0.2, 3), draw.decades(0.05, 300)
    level = float(f"{dimension * noise**2 / 4:.3g}")
    start, steps = draw.pick(0, level, draw.decades(0.01, 5)), draw.steps(end)
    a, s, x, t = _m(level, noise, start, end)
    drift, diffusion = [f"{level} - U"], [[f"{noise}*sqrt(U)"]]
    if 4 * a <= s * s:
        spread = 1 + s * s * (1 - mp.exp(-t)) / 2
        value = spread ** (-2 * a / s**2) * mp.exp(-x * mp.exp(-t) / spread)
        return Case(drift, diffusion, [start], end, "exp(-U)", value, "EM", 2)
    rows = [[0, 0, 0], [a, -1, 0], [0, 2 * a + s * s, -2]]
    value, rest = answers.polynomial_moments(rows, [1, x, x * x], end)[2], a - s * s / 4
    decay, kick = mp.exp(-t / steps / 2), s * s * t / steps / 4
    shift = rest * (1 - decay)
    flow = mp.matrix([[1, 0, 0], [shift, decay, 0], [shift**2, 2 * shift * decay, decay**2]])
    step = flow * mp.matrix([[1, 0, 0], [kick, 1, 0], [3 * kick**2, 6 * kick, 1]]) * flow
    half = f"(({level} - {noise}^2/4)*(1 - exp(-H/2)) + exp(-H/2)*Z)"
    scheme = half.replace("Z", f"(sqrt({half.replace('Z', 'U')}) + {noise}*DW/2)^2")
    mean = (step**steps * mp.matrix([1, x, x * x]))[2]
    return Case(drift, diffusion, [start], end, "U^2", value, scheme, steps, mean)


def two_walls(draw):
    """The Wright–Fisher diffusion, with mutation or without."""
    up, down = (draw.pick(0, draw.decades(0.05, 3), draw.decades(0.05, 3)) for _ in range(2))
    noise, start, end = draw.decades(0.2, 3), draw.even(0.02, 0.98), draw.decades(0.05, 100)
    a, b, s, x = _m(up, down, noise, start)
    rows = [[0] * 4 for _ in range(4)]
    for k in 1, 2, 3:
        pairs = s * s * k * (k - 1) / 2
        rows[k][k - 1], rows[k][k] = k * a + pairs, -k * (a + b) - pairs
    moments = answers.polynomial_moments(rows, [x**k for k in range(4)], end)
    drift, diffusion = [f"{up}*(1 - U) - {down}*U"], [[f"{noise}*sqrt(U*(1 - U))"]]
    return Case(drift, diffusion, [start], end, "1 + U^3", 1 + moments[3], "EM", 2)


def bessel(draw):
    pole, start, end = draw.decades(0.5, 5), draw.decades(0.05, 3), draw.decades(0.05, 10)
    c, x, t = _m(pole, start, end)
    value = (1 + 2 * t) ** (-c - 0.5) * mp.exp(-x * x / (1 + 2 * t))
    return Case([f"{pole}/U"], [["1"]], [start], end, "exp(-U^2)", value, "BE", 2)


def strong_noise(draw):
    """Ginzburg–Landau and logistic growth. A negative power of U obeys a linear SDE."""
    power, growth, end = draw.pick(1, 2), draw.even(0.2, 3), draw.decades(0.2, 10)
    noise, start = draw.decades(0.2, math.sqrt(10 / end) / power), draw.decades(0.1, 3)
    a, s, x = _m(growth, noise, start)
    rows = [[0, 0], [power, power * ((power + 1) * s * s / 2 - a)]]
    value = answers.polynomial_moments(rows, [1, x**-power], end)[1]
    drift = [f"{growth}*U - U^{power + 1}"]
    return Case(drift, [[f"{noise}*U"]], [start], end, f"U^-{power}", value, "TS2", 32)


def angle(draw):
    tilt, pull, noise = draw.even(0, 2), draw.pick(0, 1, 1), draw.decades(0.4, 2)
    start, end = draw.even(-3, 3), draw.decades(1, 500)
    steps, system = draw.steps(end), (tilt, pull, noise, start, end)
    value, mean = 2 + answers.mean_cosine(*system), 2 + answers.mean_cosine(*system, steps)
    drift = [f"{tilt} - {pull}*sin(U)"]
    return Case(drift, [[noise]], [start], end, "2 + cos(U)", value, "EM", steps, mean, 1e-12)


def double_well(draw):
    """After a long time, the law is the stationary one."""
    tilt, noise, start = draw.even(-0.3, 0.3), draw.decades(0.6, 2), draw.even(-2, 2)
    end, steps = 600, draw.pick(2400, 4800)
    c, s, h = *_m(tilt, noise), end / steps
    value = answers.gibbs_mean(lambda x: x, lambda x: (x**4 / 2 - x * x - 2 * c * x) / s**2, 6)

    def move(x):
        return x + np.tanh(h * (tilt + x - x**3))

    mean = answers.additive_scheme_mean(lambda x: x, move, noise * h**0.5, start, steps, 14)
    drift = f"{tilt} + U - U^3"
    scheme = f"U + tanh(H*({drift})) + {noise}*DW"
    return Case([drift], [[noise]], [start], end, "U", value, scheme, steps, mean, 1e-12)


def dry_friction(draw):
    """The drift jumps at zero, and the stationary law is Laplace's."""
    noise, end = draw.decades(0.3, 3), 1000
    value = _m(noise)[0] ** 4 / 2
    return Case(["-sign(U)"], [[noise]], [draw.even(-1, 1)], end, "U^2", value, "EM", 1000)


def forced_from_a_random_start(draw):
    wave, noise, end = draw.decades(0.5, 20), draw.decades(0.1, 2), draw.decades(0.3, 8)
    middle, width, steps = draw.even(-2, 2), draw.decades(0.05, 2), draw.pick(16, 32)
    w, s, t, m, v = _m(wave, noise, end, middle, width)
    mean = m * mp.exp(-t) + (mp.sin(w * t) - w * mp.cos(w * t) + w * mp.exp(-t)) / (1 + w * w)
    law = mean, mp.sqrt(v * v * mp.exp(-2 * t) + s * s * (1 - mp.exp(-2 * t)) / 2)
    h = t / steps
    for n in range(steps):
        m, v = (1 - h) * m + h * mp.sin(w * n * h), mp.sqrt(((1 - h) * v) ** 2 + s * s * h)
    text, phi = _of_normal(draw, *map(float, law))
    start = [f"normal({middle}, {width})"]
    drift = [f"sin({wave}*TIME) - U"]
    return Case(drift, [[noise]], start, end, text, phi(*law), "EM", steps, phi(m, v))


def _stable_drift(draw):
    turn = draw.even(0, 2)
    return [
        [-draw.even(0.2, 1), turn, draw.even(-1, 1)],
        [-draw.even(0, 1) if turn else 0.5, -draw.even(0.2, 1), 0],
    ]


def noises_that_do_not_commute(draw):
    noises = [[[0, draw.even(0.1, 0.7), 0], [0, 0, 0.3]], [[0, 0, 0], [draw.even(0.1, 0.7), 0, 0]]]
    start, end = [draw.even(-2, 2), draw.even(-2, 2)], draw.decades(0.2, 3)
    found = _affine(draw, _stable_drift(draw), noises, start, end, ("EM", "BE", "MT"), 0.25)
    return _with_moment(draw, *found)


def oscillator(draw):
    """Only the velocity has noise."""
    drift = [[0, 1, 0], [-1, -draw.pick(0, draw.decades(0.05, 3), draw.decades(0.05, 3)), 0]]
    noises = [[[0, 0, 0], [0, 0, draw.decades(0.1, 2)]]]
    start, end = [draw.even(-2, 2), draw.even(-2, 2)], draw.decades(1, 40)
    return _with_normal_law(draw, *_affine(draw, drift, noises, start, end, ("BE", "MT"), 0.25))


def shared_noise(draw):
    """One noise drives both variables."""
    noises = [[[draw.even(0, 0.6), 0, draw.even(0.1, 1)], [0, draw.even(0, 0.4), draw.even(-1, 1)]]]
    start, end = [draw.even(-2, 2), draw.even(-2, 2)], draw.decades(0.2, 20)
    found = _affine(draw, _stable_drift(draw), noises, start, end, ("EM", "BE", "MT"), 0.25)
    return _with_moment(draw, *found)


def langevin(draw):
    """In a double well, after a long time, the law is Gibbs's."""
    friction, heat, tilt = draw.even(0.7, 2), draw.even(0.4, 1.5), draw.even(-0.3, 0.3)
    c, kt = _m(tilt, heat)
    value = answers.gibbs_mean(lambda q: q * q, lambda q: (q**4 / 4 - q * q / 2 - c * q) / kt, 6)
    drift = ["V", f"{tilt} + U - U^3 - {friction}*V"]
    diffusion = [["0"], [f"sqrt(2*{friction}*{heat})"]]
    return Case(drift, diffusion, [draw.even(-1, 1), 0], 150, "U^2", value, "BE", 600)


def stochastic_volatility(draw):
    """Heston's log-price, whose moments obey linear equations."""
    level, noise, rho = draw.even(0.1, 1), draw.even(0.2, 1), draw.even(-0.8, 0.8)
    start, end = draw.even(0.1, 1), draw.decades(0.3, 5)
    a, s, r, v = _m(level, noise, rho, start)
    rows = [  # for 1, U, V, U², UV and V²
        [0, 0, 0, 0, 0, 0],
        [0, 0, -0.5, 0, 0, 0],
        [a, 0, -1, 0, 0, 0],
        [0, 0, 1, 0, -1, 0],
        [0, a, r * s, 0, -1, -0.5],
        [0, 0, 2 * a + s * s, 0, 0, -2],
    ]
    value = answers.polynomial_moments(rows, [1, 0, v, 0, 0, v * v], end)[3]
    root = "sqrt(V)"
    diffusion = [[f"{rho}*{root}", f"sqrt(1 - ({rho})^2)*{root}"], [f"{noise}*{root}", "0"]]
    return Case(["-V/2", f"{level} - V"], diffusion, [0, start], end, "U^2", value, "EM", 2)


def bent_plane(draw):
    """(asinh U, V) is an Ornstein–Uhlenbeck process."""
    drift, noises = _stable_drift(draw), [draw.even(0.2, 1), draw.even(0.2, 1)]
    start, end = [draw.even(-1, 1), draw.even(-1, 1)], draw.decades(0.3, 10)
    matrices = [[0, 0, noises[0]], [0] * 3, [0] * 3], [[0] * 3, [0, 0, noises[1]], [0] * 3]
    first = [mp.asinh(_m(start[0])[0]), start[1]]
    m, s = answers.normal_law(answers.sde_moments([*drift, [0] * 3], matrices, first, end))
    rates = [f"({a})*asinh(U) + ({b})*V + ({c})" for a, b, c in drift]
    texts = [f"({rates[0]})*sqrt(1 + U^2) + {noises[0]}^2*U/2", rates[1]]
    diffusion = [[f"{noises[0]}*sqrt(1 + U^2)", "0"], ["0", noises[1]]]
    value = mp.sinh(m) * mp.exp(s * s / 2)
    return Case(texts, diffusion, start, end, "U", value, "EM", draw.steps(end, 0.25))


SCALAR = (
    *(mean_reversion, multiplicative_noise, transformed_normal, square_root) * 2,
    *(two_walls, bessel, strong_noise, angle, double_well, dry_friction),
    forced_from_a_random_start,
)
PLANAR = (
    *(noises_that_do_not_commute, oscillator, shared_noise),
    *(langevin, stochastic_volatility, bent_plane),
)


def generated(families, seed, number):
    family, draw = families[number % len(families)], Draws(seed, len(families), number)
    case = family(draw)
    case.name = f"{family.__name__} {number}"
    case.problem = _in_random_units(case, draw)
    return case


def _in_random_units(case, draw):
    state, root = ["x", "y"][: len(case.start)], draw.pick("1", "1", "0.01", "20")
    units = [draw.pick("1", "1", "1e-6", "1e-2", "1e5") for _ in state]
    zeros = [draw.pick(0, 0, 0, 3, -50) for _ in state]
    words = {"TIME": f"(t*{root}^2)", "H": f"(h*{root}^2)", "DW": f"(dW*{root})"}
    for letter, name, unit, zero in zip("UV", state, units, zeros, strict=False):
        words[letter] = f"({name}/{unit} - ({zero}))"

    def spelled(text):
        return re.sub(r"\b(U|V|H|DW|TIME)\b", lambda word: words[word[0]], str(text))

    def placed(text, i):
        return f"{units[i]}*({zeros[i]} + ({spelled(text)}))"

    own = {"mine": {"step": f"x = {placed(case.scheme, 0)}"}} if "DW" in case.scheme else {}
    return weaksde.make_study(
        state=state,
        drift=[f"{u}*{root}^2*({spelled(f)})" for u, f in zip(units, case.drift, strict=True)],
        diffusion=[
            [f"{unit}*{root}*({spelled(g)})" for g in row]
            for unit, row in zip(units, case.diffusion, strict=True)
        ],
        x0=[placed(x, i) for i, x in enumerate(case.start)],
        T=f"{Decimal(str(case.end)) / Decimal(root) ** 2:f}",
        schemes="mine" if own else case.scheme,
        steps=f"T/{case.steps}",
        observables=spelled(case.observable),
        own_schemes=own,
    )
