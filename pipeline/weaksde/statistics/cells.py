"""What weak and strong errors alike read from one cell of the sums."""

from typing import Any

from weaksde.program.faults import CAUSES, REFERENCE_CAUSES
from weaksde.program.sums import Floats, Statistic
from weaksde.results.estimates import finite


def cell_fields(cell: Floats, is_noisy: bool) -> dict[str, Any]:
    """The diverged paths, the cost, and the tails of values that vary by more than rounding."""
    mean, spread = cell[Statistic.MEAN], cell[Statistic.M2]
    farthest = max(cell[Statistic.MAX] - mean, mean - cell[Statistic.MIN]) / cell[Statistic.UNIT]
    kurtosis = cell[Statistic.COUNT] * (cell[Statistic.M4] / spread / spread)
    causes = {cause: int(cell[statistic]) for cause, statistic in CAUSES.items()}
    return {
        "diverged": sum(causes.values()),
        "diverged_by_cause": causes,
        "reference_diverged": int(sum(cell[k] for k in REFERENCE_CAUSES.values())),
        "kurtosis": finite(kurtosis) if is_noisy else None,
        "largest_share": finite(farthest**2 / spread) if is_noisy else None,
        "seconds_per_path": finite(cell[Statistic.SECONDS_PER_PATH]),
    }
