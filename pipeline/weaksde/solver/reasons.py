"""Say why there is no value, or why one is less certain than it could be."""

from weaksde.solver.uncertainty import Estimate, Obstacle

HARMLESS = 1e-9  # a probability, or a share of E |φ|

_REASONS = {
    Obstacle.LINEAR_SYSTEM: "the linear equations of a time step could not be solved",
    Obstacle.TAILS: "the expectation depends on huge values that no mesh holds, and may not exist",
    Obstacle.COEFFICIENTS: (
        "the solver did not converge, because its finest mesh does not resolve the coefficients"
    ),
    Obstacle.OBSERVABLE: (
        "the solver did not converge, because φ jumps or oscillates on a finer scale than its "
        "finest mesh resolves"
    ),
    Obstacle.NO_CONTRACTION: "the solver did not converge as its mesh was refined",
    Obstacle.UNSTABLE: "the solver did not converge, because even its finest mesh is unstable",
    Obstacle.POINTS: (
        "the solver did not converge, because the scheme's law is concentrated on points, and too "
        "much of it is on a jump of φ or of the step, or too near one to tell on which side"
    ),
}


def about_estimates(what: str, observables: list[str], estimates: list[Estimate]) -> list[str]:
    """A warning names its observables, unless it holds for all of them."""
    affected: dict[str, list[str]] = {}
    for observable, found in zip(observables, estimates, strict=True):
        if text := _about(found):
            affected.setdefault(text, []).append(observable)
    return [
        f"{what}{'' if names == observables else ', for ' + ' and '.join(names)}: {text}"
        for text, names in affected.items()
    ]


def _about(found: Estimate) -> str | None:
    if found.obstacle in _REASONS:
        return f"{_REASONS[found.obstacle]}. So there is no value. Use `weaksde run`."
    leak = found.escaped + found.lost
    if leak <= HARMLESS:
        return None
    where = "to states where a formula has no value" if found.lost > leak / 2 else "to huge values"
    outcome = "So there is no value." if found.obstacle else "The uncertainty includes this loss."
    return (
        f"a probability of about {min(leak, 1):.1g} leaks out of the solver's domain, {where}. "
        f"{outcome}"
    )
