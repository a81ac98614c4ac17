"""docs/paper.md quotes runs of the shipped jobs, so those must keep their paths."""

from dataclasses import replace

import pytest

import weaksde
from support.problems import results_of

# The errors for x² that 0.1.0 gives on the first 1,024 paths. Other paths change the first digit.
RELEASED = {
    "TS2": [1.0919343444e-4, 5.7066138382e-5, 4.9615058133e-5],
    "BS2": [1.0919337716e-4, 5.7066134438e-5, 4.9615061327e-5],
    "MS2": [1.2602164515e-4, 6.6162293065e-5, 5.3047217037e-5],
}


@pytest.mark.long
def test_the_linear_noise_job_keeps_its_paths():
    results = results_of(replace(weaksde.load_job("linear-noise"), samples=1024))
    for scheme, errors in RELEASED.items():
        found = [row.error for row in results.series(scheme, "x^2")]
        assert found == pytest.approx(errors, rel=1e-9)
