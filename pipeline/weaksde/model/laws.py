"""A law is the distribution of one number, which a study counts in bins."""

from dataclasses import dataclass, field
from fractions import Fraction

from sympy import Expr, Symbol

from weaksde.model.observables import Functional, Observable

VALUE = Symbol("value", real=True)  # what a density is a formula of
Range = tuple[float, float]


@dataclass(frozen=True)
class Law:
    name: str
    formula: Expr  # of the state, the time and the functionals. On sites, each may have its own
    functionals: tuple[Functional, ...]
    # Its expectation, as an observable. It tells which paths diverged, and whether a time average
    # has forgotten its start.
    mean: Observable = field(compare=False)
    bins: int
    range: Range | None  # as the job gives it. `Study.range_of` always has one
    after: Fraction | None  # where its average over time begins. With None, it is the law at T
    is_pooled: bool = field(default=False, compare=False)  # whether each site has its own value
    # A formula of VALUE, up to a constant. It has no bearing on any simulation.
    density: Expr | None = field(default=None, compare=False)
    text: str = field(default="", compare=False)  # the formula as typed
    is_held: bool = False  # as in a `Functional`, for an average over time
    density_text: str = field(default="", compare=False)
