"""dZ2 and the halves, as a typed step receives them."""

from fractions import Fraction
from itertools import combinations_with_replacement

import numpy as np
import pytest

import weaksde
from support.problems import SIGMAS, assert_errors_match, planar, sample, scalar, study, typed
from weaksde.execution.sample_paths import read
from weaksde.model.symbols import STEP
from weaksde.program.lowering import lower
from weaksde.program.trial import PATHS, stepped, trial_noise

# Each variable shows one integral of the latest step. They are those of the second of two noises.
INTEGRALS = {"w": "dW", "z": "dZ", "zz": "dZ2", "hw": "first_half(dW)", "hz": "first_half(dZ)"}
# Each is ∫ weight(s) dW(s) over a step from 0 to 1, and has the size h^power.
WEIGHTS = {
    "w": lambda s: 1 + 0 * s,
    "z": lambda s: 1 - s,
    "zz": lambda s: (1 - s) ** 2 / 2,
    "hw": lambda s: 1.0 * (s < 0.5),
    "hz": lambda s: np.maximum(0.5 - s, 0),
}
NONE = {"scheme": "none"}
POWERS = {"w": 0.5, "z": 1.5, "zz": 2.5, "hw": 0.5, "hz": 1.5}


def showing(names):
    return "\n".join(f"{n} = {f'{INTEGRALS[n]}[2]' if n in names else 0}" for n in INTEGRALS)


def shown_study(steps, reference, names=INTEGRALS, at="", **more):
    """`at` picks the site of a system."""
    sde = {"state": list(INTEGRALS), "drift": [0] * 5, "diffusion": [[1, 1]] * 5, "x0": [0] * 5}
    own = {"mine": {"step": showing(names)}, "wholes": {"step": showing(["w", "z", "zz"])}}
    observables = [name + at for name in INTEGRALS]
    return study(sde | {"T": 1}, "mine", steps, observables, reference, own_schemes=own, **more)


def shown(chosen, paths=64):
    """{step size: [step, integral, path]}, from the first scheme that runs at that size."""
    program = lower(chosen)
    wanted = {
        run: dict.fromkeys(range(1, run.grid.count + 1), tuple(p.reading for p in probes))
        for run, probes in program.probes_of.items()
    }
    found = read(program, wanted, range(paths))
    return {run.grid.step: np.array([*at.values()]) for run, at in reversed(found.items())}


def joined(pieces, step, total):
    """ΔW, ΔZ and ΔZ2 over several steps, of which the last may be short, by Taylor's formula."""
    w = z = zz = 0.0
    for k, (dW, dZ, dZ2, *_) in enumerate(pieces):
        h = float(min(step, total - k * step))
        w, z, zz = w + dW, z + w * h + dZ, zz + z * h + w * h**2 / 2 + dZ2
    return np.array([w, z, zz])


def assert_composed(found, halves=True):
    """Each run has the integrals of every finer run whose steps fit into its own, and all runs have
    the same ones over the whole time."""
    compared = 0
    for fine, coarse in combinations_with_replacement(sorted(found), 2):
        wholes = (joined(found[step], step, 1) for step in (fine, coarse))
        np.testing.assert_allclose(*wholes, rtol=0, atol=1e-14)
        ratio = coarse / fine
        for n, got in enumerate(found[coarse] if ratio % 1 == 0 < ratio - 1 else ()):
            pieces = found[fine][int(n * ratio) : int((n + 1) * ratio)]
            expected = joined(pieces, fine, min(coarse, 1 - n * coarse))
            np.testing.assert_allclose(got[:3], expected, rtol=0, atol=1e-14)
            if halves and ratio % 2 == 0:
                expected = joined(pieces[: ratio // 2], fine, coarse / 2)[:2]
                np.testing.assert_allclose(got[3:], expected, rtol=0, atol=1e-14)
                compared += 1
    assert compared or not halves


def assert_law(values, h, names=INTEGRALS):
    """`values` is [integral, sample]. By Itô's isometry, a covariance is ∫ weight × weight ds."""
    s = (np.arange(10_000) + 0.5) / 10_000
    unit = {n: row / float(h) ** POWERS[n] for n, row in zip(INTEGRALS, values, strict=True)}
    # The integrals are nearly dependent, so an error in their small parts shows only in these.
    covariance = [[np.mean(WEIGHTS[a](s) * WEIGHTS[b](s)) for b in names] for a in names]
    white = np.linalg.solve(np.linalg.cholesky(covariance), [unit[n] for n in names])
    for i, j in combinations_with_replacement(range(len(names)), 2):
        stderr = np.sqrt((1 + (i == j)) / white.shape[1])
        assert abs(np.mean(white[i] * white[j]) - (i == j)) < SIGMAS * stderr, (i, j)
    for row in white:
        assert abs(np.mean(row**4) - 3) < SIGMAS * np.sqrt(96 / len(row))


@pytest.mark.parametrize(
    ("steps", "reference"),
    [
        (["1/2", "1/4", "1/16"], ("wholes", "1/128")),
        (["1/2", "1/6"], ("self", "1/36")),  # an odd ratio, and a reference with halves
        (["1/3", "1/4", "1/6", "1/8"], NONE),  # a union of grids
        (["1/5", "1/10"], ("wholes", "1/70")),  # the reference lacks the midpoints of 1/10
    ],
)
def test_the_integrals_of_all_step_sizes_are_those_of_one_path(steps, reference):
    assert_composed(shown(shown_study(steps, reference)))


@pytest.mark.parametrize(
    ("steps", "reference"), [([0.9, 0.21, 0.06], ("self", 0.03)), (["1/3", 0.07, "pi/50"], NONE)]
)
def test_dz2_is_right_on_a_shortened_step(steps, reference):
    assert_composed(shown(shown_study(steps, reference, ["w", "z", "zz"])), halves=False)


@pytest.mark.parametrize(
    ("steps", "reference"),
    [(["1/3", "1/4"], NONE), (["1/3"], ("wholes", "1/9")), (["1/2"], ("self", "1/32"))],
)
def test_the_integrals_have_their_joint_law_at_every_step_size(steps, reference):
    """With a reference 16 times finer, other jobs draw signs."""
    for h, values in shown(shown_study(steps, reference), 4096).items():
        names = list(INTEGRALS)[: 3 if h == Fraction(1, 9) else 5]
        assert_law(np.hstack(values), h, names)


@pytest.mark.long
@pytest.mark.parametrize("common", [[], [2]])
def test_each_site_of_a_system_has_them_too(common):
    keys = {"size": 11} | ({"common_noises": common} if common else {})
    steps, reference = ["1/2", "1/3", "1/4"], ("self", "1/12")
    first, last = (
        shown(shown_study(steps, reference, at=at, **keys), 2048) for at in ("[1]", "[11]")
    )
    assert_composed(last)
    for h, values in last.items():
        assert_law(np.hstack(values), h)
        assert np.all((values == first[h]) == bool(common))


def test_dw_h_and_k_are_independent_with_the_known_variances():
    (values,) = shown(shown_study("1/8", NONE, ["w", "z", "zz"]), 8192).values()
    (dW, dZ, dZ2, *_), h = np.hstack(values), 1 / 8
    H = dZ / h - dW / 2
    K = dZ2 / h**2 - dW / 6 - H / 2
    unit = np.array([dW, H * 12**0.5, K * 720**0.5]) / h**0.5
    for power, mean, variance in (1, 0, 1), (2, 1, 8):
        for i, j in (0, 1), (0, 2), (1, 2):
            found = np.mean((unit[i] * unit[j]) ** power)
            assert abs(found - mean) < SIGMAS * np.sqrt(variance / len(dW))
    assert np.all(abs(np.mean(unit**2, axis=1) - 1) < SIGMAS * np.sqrt(2 / len(dW)))


@pytest.mark.parametrize("names", [list(INTEGRALS), ["w", "hw"], ["z", "hz"], ["zz", "hw"]])
def test_trial_paths_have_the_same_law(names):
    chosen, random, h = shown_study("1/4", NONE, names), np.random.default_rng(0), 0.25
    rule = chosen.schemes[0].one_step(chosen.sde)
    rows = np.zeros((5, PATHS))
    samples = [stepped(rule, rows, {STEP: h} | trial_noise(rule, h, random)) for _ in range(100)]
    assert_law(np.hstack(samples), h, names)


@pytest.mark.parametrize(
    ("steps", "keys", "message"),
    [
        (0.3, {}, "study.steps: mine uses first_half.* h = 0.3 does not.* such as .T/4"),
        ("1/3", {"extrapolate": True}, "study.steps: .* 2h = 2/3 does not.* such as .T/4"),
    ],
)
def test_a_shortened_step_has_no_halves(steps, keys, message, tmp_path):
    step = typed("x = x + first_half(dW) + (dW - first_half(dW))*cos(h*x)", **keys)
    chosen = study(scalar(0, 1, 0, 1), "mine", steps, "x", NONE, **step)
    with pytest.raises(weaksde.InputError, match=message):
        lower(chosen)
    with pytest.raises(weaksde.InputError, match=message):
        weaksde.run(chosen, store=tmp_path / "refused.zarr")
    assert not (tmp_path / "refused.zarr").exists()


@pytest.mark.long
def test_the_area_is_that_of_the_halves():
    """Of A = I[1, 2] − ΔW₁ΔW₂/2, the halves' increments explain the area of their two chords. With
    K it shares 12 (K₁H₂ − H₁K₂), of the variance h²/30, except within a step of the finest grid."""
    step = """
    A = I[1, 2] - dW[1]*dW[2]/2
    a = first_half(dW); b = dW - a
    H = dZ/h - dW/2; K = dZ2/h^2 - dW/6 - H/2
    x = A*(a[1]*b[2] - b[1]*a[2])/2
    y = A*12*(K[1]*H[2] - H[1]*K[2])
    """
    sde, exact = planar([0, 0], [[1, 0], [0, 1]], [0, 0], 1), [1 / 8, (1 - 2**-4) / 30]
    results = sample(sde, "mine", 1, ["x", "y"], exact, samples=10**6, **typed(step))
    assert_errors_match(results.errors, [0, 0])


@pytest.mark.long
@pytest.mark.parametrize("times", [{"T": "pi"}, {"t0": "1/3", "T": 2}])
def test_exact_steps_meet_at_every_node_when_midpoints_add_a_grid(times):
    """The variables are W and its first two time integrals. The reference lacks the midpoints."""
    exact = "zz = zz + z*h + w*h^2/2 + dZ2; z = z + w*h + dZ; w = w + dW"
    own = {"mine": {"step": f"{exact} + 1e-30*first_half(dW)"}, "wholes": {"step": exact}}
    sde = {"state": ["w", "z", "zz"], "drift": [0, "w", "z"], "diffusion": [[1], [0], [0]]}
    span = "(T - t0)" if "t0" in times else "T"
    steps, reference = [f"{span}/7", f"{span}/21"], ("wholes", f"{span}/105")
    keys = {"own_schemes": own, "strong": ["L2", "sup"], "x0": [0, 0, 0], **times}
    results = sample(sde, "mine", steps, "zz", reference, **keys)
    assert max(row.error for row in results.strong_errors) < 1e-13


@pytest.mark.long
def test_adaptive_steps_have_their_joint_law_too():
    """H, K, and the parts of the halves that those leave open have the variances h/12, h/720, h/16
    and h/192. A step's length is known when it begins, so each scaled square adds up to T = 1."""
    step = """
    H = dZ/h - dW/2; K = dZ2/h^2 - dW/6 - H/2
    W1 = first_half(dW); Z1 = first_half(dZ)
    N = (2*Z1/h - W1/2) - (2*(dZ - Z1 - W1*h/2)/h - (dW - W1)/2)
    Y = Y + [dW, 12*H^2, 720*K^2, 16*(W1 - dW/2 - 3*H/2)^2, 192*(N - 15*K/2)^2]
    """
    names = ["w", "a", "b", "c", "d"]
    sde = {"state": names, "drift": [0, 1, 1, 1, 1], "diffusion": [[1], [0], [0], [0], [0]]}
    keys = typed(step, adapt="h/(1 + w^2)") | {"x0": [0] * 5, "T": 1, "samples": 20_000}
    results = sample(sde, "mine", [0.3, 0.17], names[1:], [1] * 4, **keys)
    assert_errors_match(results.errors, [0] * 8)
