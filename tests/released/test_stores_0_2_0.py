"""Stores that 0.2.0 wrote still open, resume and extend. `write_stores.py` has their jobs."""

import pytest
import xarray

import weaksde
from support.cli import invoke, snapshot
from support.problems import warned
from weaksde.store.store import Store

RELEASE = "0.2.0"
OLD = f"weaksde {RELEASE} created this store"
UNCHANGED = [
    *("complete", "typed", "own-numbers", "areas", "correlation", "library", "additive"),
    *("strong-self", "strong-levels", "strong-other", "strong-solution"),
    *("history", "functionals", "start"),
    *("own-parameters", "own-names", "own-functions", "matrix-entries"),
    *("coefficient-at-date", "harmless-time-condition"),
]
# store: (what the warning is about, and a phrase in it)
CORRECTED = {
    "monitoring-dates": ("put", "rounding could decide"),
    "step-time-condition": ("dividend", "rounding could decide"),
    "integrand-switch": ("open, closed", "a discontinuous integrand"),
}
# That release fitted these strong orders with a wrong model, or to an error that one path decides.
OTHER_STRONG_ORDERS = ["strong-other", "own-numbers", "complete"]

MEASURED = (
    *("scheme", "observable", "norm", "step", "last_step", "time"),
    *("mean", "mean_stderr", "error", "stderr", "variance", "diverged", "diverged_share", "order"),
)


def assert_gives(results, expected, name):
    """Intervals and warnings are judgements, which may improve. Another CPU may round otherwise."""
    found = results.to_dict()
    assert (found["samples"], found["complete"]) == (expected["samples"], expected["complete"])
    tables = ["errors", "orders", "strong_errors", "history"]
    tables += [] if name in OTHER_STRONG_ORDERS else ["strong_orders"]
    for table in tables:
        for row, wanted in zip(found[table], expected[table], strict=True):
            for key in wanted.keys() & MEASURED:
                value = wanted[key]
                close = pytest.approx(value, rel=1e-7, abs=0) if isinstance(value, float) else value
                assert row[key] == close, (key, row)


@pytest.mark.parametrize("name", [*UNCHANGED, *CORRECTED])
def test_it_opens_whole_and_is_left_as_it_is(name, released):
    store, expected = released(name)
    before = snapshot(store)
    assert_gives(results := weaksde.reduce(store), expected["stored"], name)
    assert warned(results, OLD) == (name in CORRECTED)
    status = weaksde.status(store)
    assert (status.samples, status.complete) == (expected["stored"]["samples"], name == "complete")
    assert not status.damaged
    assert snapshot(store) == before


@pytest.mark.long
@pytest.mark.parametrize("name", UNCHANGED)
def test_it_resumes_and_extends_to_the_numbers_of_its_release(name, released, tmp_path):
    store, expected = released(name)
    assert_gives(weaksde.run(store), expected["finished"], name)
    extended = weaksde.run(store, samples=expected["extended"]["samples"])
    assert_gives(extended, expected["extended"], name)
    assert not warned(extended, OLD)
    data = xarray.open_zarr(store, chunks=None)
    assert (data.weaksde_format, data.sampler_version) == (2, 2)

    # The job keeps its paths, and a store's age alone is no reason for a warning.
    new = weaksde.run(store, tmp_path / "new", block_size=data.block_size)
    assert_gives(new, expected["extended"], name)
    if not Store(tmp_path / "new").study.extrapolation:  # which the old store lacks
        assert extended.warnings == new.warnings


@pytest.mark.parametrize("name", CORRECTED)
def test_a_correction_is_named_before_and_after_blocks_are_mixed(name, released, tmp_path):
    (store, expected), (subject, phrase) = released(name), CORRECTED[name]
    (warning,) = [w for w in weaksde.reduce(store).warnings if OLD in w]
    assert warning.startswith(f"{subject}: ")
    assert phrase in warning
    assert warning in invoke("prepare", store).stderr
    assert warning in invoke("work", store).stderr
    finished = weaksde.reduce(store)
    assert finished.complete
    assert warning in finished.warnings
    assert finished.errors[0].mean != pytest.approx(expected["finished"]["errors"][0]["mean"])
    assert not warned(weaksde.reduce(weaksde.prepare(store, tmp_path / "new")), "created this")
