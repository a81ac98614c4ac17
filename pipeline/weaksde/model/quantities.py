"""All that a study averages for each scheme and step size. It is one axis of the sums."""

from dataclasses import dataclass
from fractions import Fraction

from sympy import Expr

from weaksde.model.observables import Norm, Observable


@dataclass(frozen=True)
class Expectation:
    """E φ at the end time, or earlier."""

    label: str
    observable: Observable
    time: Fraction


@dataclass(frozen=True)
class Drift:
    """One of an observable's `drifts`. Its mean is zero if the run has forgotten its start."""

    label: str
    observable: Observable
    expression: Expr


@dataclass(frozen=True)
class StrongMoment:
    """‖Y_h − Y_ref‖ to the norm's power."""

    label: str
    norm: Norm


@dataclass(frozen=True)
class Size:
    """The size of Y_h, which shows how much of a strong error can be rounding."""

    label: str = "size of the state"


@dataclass(frozen=True)
class Overlap:
    """(Y_h − P)·(P − Y_ref), which shows how the errors of two runs are related. P is the
    reference's scheme at the same step. For that scheme itself, Y_h and P are its runs at the
    study's `nested_steps`. Each column compares it with that column's own ‖Y_h − Y_ref‖²."""

    label: str = "overlap of the errors"


Quantity = Expectation | Drift | StrongMoment | Size | Overlap
