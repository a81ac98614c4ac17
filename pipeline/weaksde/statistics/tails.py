"""Whether a few paths decide a mean, so that its interval cannot be trusted."""

from weaksde.results.estimates import Row, StrongError

_HEAVY_KURTOSIS = 10.0
# The standard deviation is itself uncertain by √(kurtosis / samples) / 2: here 2.5%.
_KURTOSIS_PER_SAMPLE = 0.0025
_SQUARES_ALLOWANCE = 3  # the square of a normal has the kurtosis 15, and its intervals are sound
_LARGE_SHARE = 0.05


def is_heavy_tailed(row: Row, samples: int) -> bool:
    kurtosis, share = row.kurtosis or 0, row.largest_share or 0
    kurtosis /= _SQUARES_ALLOWANCE if isinstance(row, StrongError) else 1
    is_unsteady = kurtosis > _KURTOSIS_PER_SAMPLE * samples or share > _LARGE_SHARE
    return kurtosis > _HEAVY_KURTOSIS and is_unsteady
