"""Every kind of finding. docs/statistics.md has the same table for users.

Programs may test for a kind's name, so a name is never changed.
"""

from dataclasses import dataclass
from typing import Literal

Severity = Literal["may-be-wrong", "widened", "could-be-sharper"]
SEVERITIES: tuple[Severity, ...] = "may-be-wrong", "widened", "could-be-sharper"
WRONG, WIDENED, SHARPER = SEVERITIES


@dataclass(frozen=True)
class Kind:
    """How one kind of finding is shown.

    Attributes:
        severity: How much it matters.
        concerns: The numbers that get its mark. With "both", an order gets it only if it is
            missing, or is fitted to one of the marked errors.
        sentence: What is said once for all findings of the kind. `{by.…}` stands for a word of
            the job's `Refinement`.
        is_quoted: Whether their messages are shown too, because each has a cause or a fix.
        comes_first: Whether it must be put right before other steps or more paths can help.
    """

    severity: Severity
    concerns: Literal["errors", "order", "both", "neither"]
    sentence: str
    is_quoted: bool = False
    comes_first: bool = False


def _mistake(sentence: str) -> Kind:
    """A likely mistake in the job or the store. Its message says how to put it right."""
    return Kind(WRONG, "both", sentence, is_quoted=True, comes_first=True)


KINDS = {
    "inconsistent-step": _mistake("A step does not solve the SDE."),
    "wrong-solution": _mistake("The exact solution does not solve the SDE."),
    "stale-exact-values": _mistake("The exact values were given for other parameters."),
    "tamed-reference": _mistake("The reference is tamed so much that it does not follow the SDE."),
    "missed-dates": _mistake("A grid misses dates that a condition names."),
    "old-store": _mistake("An earlier release began this store, and has been corrected since."),
    "changed-formulas": _mistake("A scheme may have changed since this store was created."),
    "weak-only": _mistake("A step does not follow the Brownian path, and has no strong order."),
    "steps-hardly-shrink": _mistake("The adaptive steps hardly shrink with h."),
    "assumes-equal-steps": Kind(WRONG, "both", "An adaptive scheme may need equal steps.", True),
    "misleading-text": Kind(WRONG, "both", "A formula may not mean what it seems to.", True),
    "own-random-numbers": Kind(WRONG, "both", "A step draws random numbers of its own.", True),
    "diverged": Kind(WRONG, "both", "Paths diverged, so values are missing.", True),
    "not-solved": Kind(WRONG, "both", "The solver has no value.", True),
    "no-value": Kind(WRONG, "both", "A function of expectations has no value.", True),
    "no-convergence": Kind(
        WRONG,
        "order",
        "The errors hardly fall with {by.symbol}, so the scheme may not converge to the reference. "
        "Check the reference, and {by.check_briefly}.",
        comes_first=True,
    ),
    "start-not-forgotten": Kind(
        WRONG,
        "both",
        "A time average has not forgotten its start. For a stationary mean, begin it later.",
    ),
    "few-paths": Kind(WRONG, "both", "There are too few paths for reliable intervals.", True),
    "heavy-tails": Kind(WRONG, "both", "Heavy tails can make these intervals too narrow."),
    "heavy-tails-in-history": Kind(
        WRONG, "neither", "Heavy tails can make the intervals of these histories too narrow."
    ),
    "infinite-variance": Kind(
        WRONG,
        "both",
        "The theory does not guarantee a finite variance, so these intervals may be too narrow.",
    ),
    "coarse-reference": Kind(
        WRONG,
        "errors",
        "The reference's own error is a large part of these errors. Only the orders are corrected "
        "for it. A {by.finer} reference makes it smaller.",
    ),
    "unknown-reference-error": Kind(
        WRONG,
        "both",
        "The reference's own error cannot be estimated, so the orders may be far off. "
        "The errors of its scheme show no power of {by.base} at these {by.noun}s.",
    ),
    "uncorrected-order": Kind(WRONG, "order", "The reference may bend these slopes.", True),
    "near-rounding": Kind(WRONG, "both", "These errors may be nothing but rounding."),
    "no-interval": Kind(
        WRONG,
        "errors",
        "All paths give the same number, but a rare event could change it by any amount. Use more "
        "paths.",
    ),
    "unvisited-density": _mistake("A density has much of its mass where the paths have none."),
    "narrow-peak": Kind(
        WRONG,
        "both",
        "A law has an atom, or a peak that is narrower than a few bins. Only the intervals allow "
        "for what those bins hide. Use more bins, or a narrower range.",
    ),
    "other": Kind(WRONG, "neither", "A program has added warnings of its own.", True),
    "changing-slope": Kind(
        WIDENED,
        "order",
        "The slope still changes with {by.symbol}. The order as {by.limit} may lie outside the "
        "interval.",
    ),
    "bounded-reference-effect": Kind(
        WIDENED, "order", "The reference's effect on these orders is only bounded.", True
    ),
    "cancellation": Kind(WIDENED, "errors", "A function of expectations loses its digits.", True),
    "no-spread": Kind(
        WIDENED,
        "errors",
        "All paths give the same number, but a rare event could change it. The interval is only a "
        "bound.",
    ),
    "no-spread-in-history": Kind(
        WIDENED, "neither", "At some times of these histories, all paths give the same number."
    ),
    "coarse-bins": Kind(
        WIDENED,
        "both",
        "The bins are too coarse for these distances. Use more, or a narrower range.",
    ),
    "outside-range": Kind(WIDENED, "both", "A part of a law lies outside its range.", True),
    "leak": Kind(
        WIDENED,
        "errors",
        "Some probability leaks out of the solver's domain. The uncertainty includes this loss.",
    ),
    "partial-store": Kind(SHARPER, "neither", "Blocks are missing.", True, comes_first=True),
    "unresolved": Kind(
        SHARPER, "both", "These errors are lost in the sampling noise, so no order uses them."
    ),
    "undecided": Kind(
        SHARPER, "both", "A function of expectations is too near a point with no slope.", True
    ),
    "barely-resolved": Kind(
        SHARPER, "both", "These distances are too close to the noise for an order to use them."
    ),
    "precision-not-reached": Kind(
        SHARPER, "errors", "The paths ran out before these values were as precise as you asked."
    ),
    "lost-in-reference": Kind(
        SHARPER, "both", "These errors are lost in the reference's own, so no order uses them."
    ),
    "unexpected-order": Kind(
        SHARPER,
        "order",
        "The slope is not the expected order. Either the {by.noun}s are too {by.coarse}, or "
        "{by.other_order_briefly}.",
    ),
    "mixed-errors": Kind(SHARPER, "order", "These are not orders in 1/N alone.", True),
    "between-schemes": Kind(
        SHARPER,
        "order",
        "These are differences between two schemes, so an order need not be that of either one.",
    ),
    "is-reference": Kind(
        SHARPER, "both", "This scheme is the reference itself, so its errors are zero."
    ),
    "sign-change": Kind(
        SHARPER,
        "order",
        "The errors change sign, so only the {by.noun}s after that can give an order.",
    ),
    "no-power-law": Kind(
        SHARPER, "order", "The errors follow no power of {by.base} at these {by.noun}s."
    ),
    "two-steps": Kind(SHARPER, "order", "Two steps cannot show how far a slope is from the order."),
    "zero-error": Kind(SHARPER, "both", "These errors are zero up to rounding, and have no order."),
    "equal-histograms": Kind(
        SHARPER, "both", "These histograms are equal, so their distances have only upper bounds."
    ),
    "underflow": Kind(
        SHARPER,
        "both",
        "The powers of these distances are too small for a float. Rescale the variables, or use a "
        "lower norm.",
    ),
    "solver-not-converged": Kind(SHARPER, "errors", "The solver did not find these errors to 1%."),
    "lost-coupling": Kind(
        SHARPER,
        "errors",
        "The reference only adds noise here. Exact values would give narrower intervals for less.",
    ),
    "discontinuity-off-grid": Kind(SHARPER, "both", "A step crosses a discontinuity.", True),
    "shortened-step": Kind(SHARPER, "neither", "A last step is shortened.", True),
    "cut-steps": Kind(SHARPER, "both", "A history cuts many adaptive steps short.", True),
    "left-point-average": Kind(SHARPER, "neither", "Time averages are left-point sums.", True),
    "gaps-in-history": Kind(SHARPER, "neither", "A history has gaps.", True),
    "not-measured": Kind(SHARPER, "neither", "The job asks for more than was measured.", True),
}
