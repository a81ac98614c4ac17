"""What the reference allows to be said of an order."""

from weaksde.model.observables import Observable
from weaksde.model.schemes import Scheme
from weaksde.model.study import Problem, Study
from weaksde.results.findings import Finding


def mixes_steps_and_sizes(study: Study) -> bool:
    """Whether the runs of a study of sizes differ in their step size too."""
    steps = {*study.steps, *map(study.reference_step_for, study.steps)} - {None}
    return bool(study.sizes) and len(steps) > 1


def reference_spacing(study: Study) -> float:
    """The spacing of a fixed reference whose error follows the same power as those of the levels.
    It is 0 if there is no such reference."""
    return 0.0 if mixes_steps_and_sizes(study) else float(study.reference.spacing or 0)


def has_expected_order(problem: Problem, scheme: Scheme, observable: Observable) -> bool:
    """Whether the slope of the weak errors should tend to `Problem.expected_order`."""
    if isinstance(problem, Study) and (
        mixes_steps_and_sizes(problem) or problem.compares_schemes(scheme)
    ):
        return False
    if observable.is_held and scheme.order > 1 and not scheme.adaptation:
        return (
            False  # its left-point sum has the order 1, or that of the scheme if it is stationary
        )
    return problem.expects_order(observable)


def about_comparison(study: Study) -> list[Finding]:
    """What the errors mean if the reference is one scheme at h or h/k."""
    found = []
    for scheme in study.schemes:
        if study.is_reference(scheme):
            message = f"{scheme.name} is the reference itself, so its errors are zero."
            found.append(Finding("is-reference", message, scheme=scheme.name))
        elif study.compares_schemes(scheme):
            message = (
                f"{scheme.name}: these are its differences from {study.reference.description}, "
                "whose own error is part of them. Their order may be that of the less accurate "
                "scheme, or higher if the errors cancel. For the order of the scheme itself, use "
                'scheme = "self" as the reference.'
            )
            found.append(Finding("between-schemes", message, scheme=scheme.name))
    return found


def about_mixing(study: Study) -> list[Finding]:
    if not (mixes_steps_and_sizes(study) and study.reference.gives_errors):
        return []
    remedy = "For the order in 1/N alone, give study.steps one step size" + (
        ", and the reference none." if study.reference.has_path else "."
    )
    message = (
        "the runs differ in their step size as well as in their size. So an order is only the "
        f"slope of the errors against 1/N, and none is expected. {remedy}"
    )
    found = [Finding("mixed-errors", message)]
    if study.reference.spacing:
        message = (
            "the orders are not corrected for the reference's own error, because the parts of the "
            'step size and of the size cannot be told apart. With size = "2N", they need no '
            "correction."
        )
        found.append(Finding("uncorrected-order", message))
    return found
