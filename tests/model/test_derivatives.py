import pytest

from support.problems import planar, scalar, study
from weaksde import InputError
from weaksde.model.expansion import Expansion


def taylor(sde):
    return study(sde, "TS2", 0.5, "x", [0])


@pytest.mark.parametrize(
    ("drift", "diffusion", "needed"),
    [
        (
            "abs(x - 1)",
            "x",
            "second derivative of sde.drift[0] in x, which does not exist where x = 1",
        ),
        ("-sign(x)", 0, "first derivative of sde.drift[0] in x, which does not exist where x = 0"),
        ("-x", "sqrt(max(x, 0))", "second derivative of sde.diffusion[0][0] in x"),
        (
            "x * (t > x)",
            1,
            "first derivative of sde.drift[0] in x, which does not exist where t - x = 0",
        ),
    ],
)
def test_a_missing_derivative_is_named(drift, diffusion, needed):
    with pytest.raises(InputError, match="TS2 needs") as caught:
        taylor(scalar(drift, diffusion, 1, 1))
    assert needed in str(caught.value)
    assert study(scalar(drift, diffusion, 1, 1), ["EM", "PL2"], 0.5, "x", [0]).schemes


@pytest.mark.parametrize(
    ("drift", "at", "generator"),
    [
        ("-x*abs(x)", -2, 4 * -4 + 2 / 2),  # f f' + f''/2
        ("-abs(x)^3", 2, -8 * -12 - 12 / 2),
        ("max(x - 1, 0)^2", 3, 4 * 4 + 2 / 2),
        ("(x > 1)*x + (2 - 2*x >= 0)*x", 3, 3),
        ("where(x < 0, x^2, x^3)", -1, 1 * -2 + 2 / 2),
    ],
)
def test_kinks_that_are_smooth_enough_are_differentiated(drift, at, generator):
    sde = taylor(scalar(drift, 1, 1, 1)).sde
    assert float(Expansion(sde).generator(None)[0].subs(sde.state[0], at)) == generator


def test_a_kink_in_a_variable_without_noise_needs_one_derivative_only():
    sde = taylor(planar(["y", "-abs(x)"], [[0], [1]], [1, 1], 1)).sde
    assert Expansion(sde).generator(None)[1].subs(dict(zip(sde.state, (-2, 5), strict=True))) == 5


def test_stratonovich_correction_of_a_system():
    """½ Σ_r (g^r·∇) g^r for g¹ = (y, 0) and g² = (x y, x)."""
    sde = taylor(
        planar([0, 0], [["y", "x*y"], [0, "x"]], [1, 1], 1) | {"calculus": "stratonovich"}
    ).sde
    x, y = sde.state
    assert [f.expand() for f in sde.drift] == [x * y**2 / 2 + x**2 / 2, x * y / 2]
