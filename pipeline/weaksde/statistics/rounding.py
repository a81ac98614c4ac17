"""What rounding alone may leave in an error."""

import math
from functools import lru_cache

import numpy as np
from sympy import Add, Integer

from weaksde.formula.functions import with_own_functions
from weaksde.formula.sites import SIZE, Mean, Total
from weaksde.model.miniature import Miniature, miniature_sde
from weaksde.model.observables import Observable
from weaksde.model.quantities import Expectation, Quantity, Size
from weaksde.model.study import Study
from weaksde.model.symbols import TIME
from weaksde.program.evaluator import evaluate
from weaksde.program.sums import Floats, Statistic, Sums


def rounding_floor(study: Study, sums: Sums) -> Floats:
    """Every interval is wider by this, so that an exact scheme is not "resolved".

    An observable's constant term counts too, since it may cancel the rest. So do the terms that
    cancel among a system's sites at the start, as those of a conserved mean(x) = 0 always will.
    """
    constants = [
        _cancelling(study, quantity) for quantity in study.quantities[: sums.axes.shape[2]]
    ]
    size = np.abs(sums[Statistic.VALUE_MEAN]) + sums.spread(of_values=True) / np.sqrt(sums.count)
    return np.asarray(relative_rounding(study, sums) * (size + constants))


def early_rounding(study: Study, sums: Sums, observable: Observable | None, o: int) -> Floats:
    """What rounding leaves in the column o if a path cancels down from its size at the start. It
    is 0 unless the column is about one formula of the path.

    A path that decays instead forgets it, so this is a cause for a warning and not a floor.
    """
    terms = _terms_at_start(study, observable) if observable and not observable.means else []
    return np.asarray(relative_rounding(study, sums)[..., o] * sum(map(abs, terms)))


def relative_rounding(study: Study, sums: Sums) -> Floats:
    """Roundings add up like a random walk on noisy paths, and may all point one way without. They
    also may in a sum over sites, since its terms can be equal whatever the noise."""
    finest = min(study.steps)
    steps: float = study.grid(study.reference_step_for(finest) or finest).count
    if study.is_adaptive and sums.count:
        # The noise of a step is a sum over the pieces between the nodes of all runs. A reference
        # takes about as many steps for each fixed one as its scheme does at the finest level.
        taken = sums[Statistic.STEPS][..., 0] / sums.count
        steps = taken.sum() + steps * max(1, taken[:, -1].sum() / study.grid(finest).count)
    growth = np.where(sums[Statistic.M2] == 0, 8 + steps / 2, 8 + 2 * math.sqrt(steps))
    growth = growth + (range_of_sizes(study)[1] - 1) / 2
    return np.asarray(np.finfo(float).eps * growth)


def range_of_sizes(study: Study) -> tuple[int, int]:
    """The fewest and the most sites of any run of a study. An ordinary SDE has one site."""
    size = study.sde.sites.count if study.sde.sites else 1
    return min((size, *study.sizes)), study.reference.size_for(size) or size


def _cancelling(study: Study, quantity: Quantity) -> float:
    """The size of those terms of an observable that its value may not show."""
    if isinstance(quantity, Size) and quantity.of:
        observable, formula = quantity.of, quantity.of.functionals[-1].operand
    elif isinstance(quantity, Expectation):
        observable, formula = quantity.observable, quantity.observable.expression
    else:
        return 0.0
    constant = sum(term for term in Add.make_args(formula) if term.is_number)
    terms = _terms_at_start(study, observable) if study.sde.sites else []
    return abs(float(constant)) + sum(map(abs, terms)) - abs(sum(terms))


@lru_cache(maxsize=256)  # `--rel-ci` asks after each block
def _terms_at_start(study: Study, observable: Observable) -> list[float]:
    """Each x_i ∂φ/∂x_i at x0. For a variable that starts at zero, x_i is how far its drift goes."""
    sde, end, terms = study.sde, float(study.sde.duration), []
    expression = observable.on_still_path(sde)
    if sde.sites:
        size = Integer(sde.sites.count)  # the three sites stand for all
        scaled = expression.replace(Total, lambda *parts: size * Mean(*parts))
        expression = Miniature(sde.sites, len(sde.state)).formula(scaled.xreplace({SIZE: size}))
        sde = miniature_sde(sde)
    at = sde.at_start | {TIME: np.linspace(0, end, 9)}
    for y, start, drift in zip(sde.state, sde.x0, sde.drift, strict=True):
        if expression.has(y):
            slope = evaluate(with_own_functions(expression.diff(y)), at)
            terms.append(float(slope * (start or end * np.max(np.abs(evaluate(drift, at))))))
    return terms if all(map(math.isfinite, terms)) else []
