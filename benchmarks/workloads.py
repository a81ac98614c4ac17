"""The problems that the benchmarks time."""

from typing import NamedTuple


class Workload(NamedTuple):
    sde: dict
    steps: int

    @property
    def h(self):
        return self.sde["T"] / self.steps

    @property
    def x0(self):
        return self.sde["x0"]


def scalar(drift, diffusion, x0=0.1):
    return {"state": ["x"], "drift": [drift], "diffusion": [[diffusion]], "x0": [x0], "T": 1}


def ring(size, noise="1/2", coupling=1):
    """Cubic oscillators, each coupled to its neighbours, with noises of their own. In the formula
    of the noise, {} is the oscillator."""
    x = ["x", *(f"x{i}" for i in range(1, size))]
    drift = [
        f"{x[i]} - {x[i]}^3 + {coupling}*({x[i - 1]} - 2*{x[i]} + {x[(i + 1) % size]})"
        for i in range(size)
    ]
    diffusion = [[noise.format(y) if y == other else 0 for other in x] for y in x]
    return {"state": x, "drift": drift, "diffusion": diffusion, "x0": [0.5] * size, "T": 1}


WORKLOADS = {
    "W1": Workload(scalar("x - x^3", "0.1*x^2"), 1024),
    "W2": Workload(
        {
            "state": ["x", "y"],
            "drift": ["x - x^3 - y", "x - y + 1"],
            "diffusion": [["x + 1", 0], [0, "y + 1"]],
            "x0": [0.8, 0.8],
            "T": 2,
        },
        2048,
    ),
    "W3": Workload(scalar("sin(x) - x", "exp(-x^2)"), 1024),
    "x^1.2": Workload(scalar("1 - x", "0.3*x^1.2", 1), 1024),
}


AIT_SAHALIA = scalar("1.5/x - 2 + x - 2*x^2.2", "0.3*x^1.3", 1)

FINE_STEPS = 2**13
COUPLED = {
    "steps": [2.0**-k for k in range(2, 8)],
    "reference": {"scheme": "self", "step": 1 / FINE_STEPS},
}
