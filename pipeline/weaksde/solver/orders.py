"""The order of errors that have no sampling noise."""

import numpy as np

from weaksde.program.sums import Floats, unit_for
from weaksde.statistics.orders import Fit, Series, fit_order


def order_of(steps: Floats, errors: Floats, uncertainties: Floats) -> Fit:
    """As for `run`. But such errors are often precise enough to show the next term of their
    expansion, and then it is better to fit that term than to widen the interval by its effect."""
    units = unit_for(np.abs(errors) + uncertainties)
    covariance = np.diag((uncertainties / units) ** 2)
    series = Series(steps, errors, covariance, np.abs(errors) > uncertainties, units=units)
    fit = fit_order(series, 2.0)
    if fit.order is None or fit.one_power is not False:
        return fit

    # Through the three steps: log |error| = c + order × log h + a h.
    used = np.isin(steps, fit.steps)
    h, sizes = steps[used] / steps[used][0], np.abs(errors[used])
    influence = np.linalg.inv(np.column_stack([np.ones(3), np.log(h), h]))[1]
    order = float(influence @ np.log(sizes / sizes[0]))
    # The term after that is about the square of this one.
    half_width = np.abs(influence) @ (uncertainties[used] / sizes) + 2 * (order - fit.order) ** 2
    # This form is that of Talay and Tubaro's expansion in whole powers of h. If the order is not
    # whole, the errors have another expansion, or have not reached it.
    if not abs(order - round(order)) <= half_width < fit.half_width:
        return fit
    warnings = [text for text in fit.warnings if text != fit.drift_warning]
    return Fit(order, float(half_width), fit.steps, one_power=False, warnings=warnings)
