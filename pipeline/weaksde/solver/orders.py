"""The order of errors that have no sampling noise."""

import numpy as np

from weaksde.program.sums import Floats, unit_for
from weaksde.statistics.orders import ErrorCurve, Fit, fit_order


def order_of(steps: Floats, errors: Floats, uncertainties: Floats) -> Fit:
    """As for `run`, with the uncertainties in the place of the half-widths."""
    units = unit_for(np.abs(errors) + uncertainties)
    covariance = np.diag((uncertainties / units) ** 2)
    series = ErrorCurve(steps, errors, covariance, np.abs(errors) > uncertainties, units=units)
    fit = fit_order(series, 2.0)
    if len(fit.steps) == 2:
        fit.warnings.append(
            "two steps give one slope, and cannot show how far it is from the order. Its interval "
            "covers only the uncertainty of the two errors. Add a third step size."
        )
    return fit
