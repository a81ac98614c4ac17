"""Jobs with adaptive steps."""

import weaksde

JOB = """\
[sde]
state = ["x"]
drift = ["x - x^3"]
diffusion = [["x / 2"]]
x0 = [3]
T = 1
parameters = { c = 1 }

[study]
schemes = ["mine", "TS1"]
steps = ["1/8", "1/16", "1/32"]
observables = ["x^2", "average(x)"]
strong = ["L2", "sup"]
times = 2
samples = 2003
seed = 1

[laws.x]
after = 0.5
bins = 20

[reference]
scheme = "mine"
step = "1/128"

[schemes.mine]
base = "TS1"
adapt = "h / max(1, c * x^2)"
"""


def with_rule(adapt, max_steps=None, base="EM", **keys):
    """Brownian motion under the scheme "mine", unless the keys say otherwise."""
    own = {"base": base, "adapt": adapt} | ({"max_steps": max_steps} if max_steps else {})
    usual = {"state": "x", "drift": 0, "diffusion": 1, "x0": 0, "T": 1, "observables": "x"}
    usual |= {"schemes": "mine", "steps": "1/8", "samples": 64, "reference": {"scheme": "none"}}
    return weaksde.make_study(**usual | keys, own_schemes={"mine": own})
