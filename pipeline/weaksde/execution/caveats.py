"""What must be said of a store's blocks because of the code that made them, or will make them."""

from collections.abc import Iterator

from weaksde.errors import note
from weaksde.program.partition import nominal_seconds_per_path
from weaksde.program.sums import Sums
from weaksde.results.findings import Finding, messages_of, of_scheme
from weaksde.statistics.corrections import CORRECTED_RELEASES, about_corrections
from weaksde.store.origin import conflicts, unchecked_schemes
from weaksde.store.store import Store, Survey
from weaksde.theorems.consistency import about_steps

_LONG_RUN = 30.0  # seconds on one core. After a shorter one, the warnings come soon enough.


def caveats(store: Store, sums: Sums) -> Iterator[Finding]:
    for reason in conflicts(store):
        message = f"these results may differ from those of the installed schemes: {reason}."
        yield Finding("changed-formulas", message)
    for name in (names := unchecked_schemes(store)):
        message = (
            f"{', '.join(names)}: this store is too old to record its formulas, and these schemes "
            "are not built in. If you have edited them since the store was created, run the job "
            "into a new store."
        )
        yield of_scheme("changed-formulas", store.study, name, message)
    yield from about_corrections(store.study, sums, store.attributes["weaksde_version"])


def note_caveats(store: Store, survey: Survey | None = None) -> None:
    """Say them before blocks are added to an old store, and any doubts before a long run."""
    if store.attributes["weaksde_version"] in CORRECTED_RELEASES:
        survey = survey or store.survey()
        sums = survey.sums or Sums.of_no_paths(store.axes)
        for caveat in messages_of(caveats(store, sums)) if survey.to_do else ():
            note(caveat)
    is_long = nominal_seconds_per_path(store.program) * store.blocks.samples > _LONG_RUN
    if is_long and (survey is None or survey.to_do):
        for doubt in messages_of(about_steps(store.study)):
            note(doubt)
