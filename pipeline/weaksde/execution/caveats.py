"""What must be said of a store's blocks because of the code that made them, or will make them."""

from collections.abc import Iterator

from weaksde.errors import note
from weaksde.model.study import Study
from weaksde.program.program import Estimate, Program
from weaksde.program.runs import Run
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
    from weaksde.execution.pilot import seconds_per_path  # `reduce` need not load the compiler

    if store.attributes["weaksde_version"] in CORRECTED_RELEASES:
        survey = survey or store.survey()
        sums = survey.sums or Sums.of_no_paths(store.axes)
        for caveat in messages_of(caveats(store, sums)) if survey.to_do else ():
            note(caveat)
    if survey and not survey.to_do:
        return
    note_stalls(store.study, store.program)
    if seconds_per_path(store.program) * store.blocks.samples > _LONG_RUN:
        for doubt in messages_of(about_steps(store.study)):
            note(doubt)


def note_stalls(study: Study, program: Program) -> None:
    """Name each scheme whose rule stalls on every path of the pilot, with the step sizes."""
    from weaksde.execution.pilot import paces

    stalling = {run: pace for run, pace in paces(program).items() if pace.always_stalls}
    runs_of: dict[str, set[Run]] = {scheme.name: set() for scheme in study.sampled_schemes}
    for s, scheme in enumerate(study.sampled_schemes if stalling else ()):
        for column in (program.first_column(s, j) for j in range(len(study.levels))):
            runs_of[scheme.name].add(column.value.fine.run)
            if isinstance(column.reference, Estimate):
                runs_of[(study.reference_scheme or scheme).name].add(column.reference.fine.run)
    for name, runs in runs_of.items():
        if not (found := [run for run in stalling if run in runs]):
            continue
        where = f"h = {', '.join(study.step_labels(run.grid.step) for run in found)}"
        outlook = f"stalls in a short trial at {where}, so expect no values there"
        if any(stalling[run].is_projected for run in found):
            outlook = (
                f"is on course to stall in a short trial at {where}. Unless its steps grow, as "
                "they do after a stiff start, expect no values there"
            )
        note(
            f"every path of {name} {outlook}. Its rule `adapt` gives no positive step, or needs "
            "more steps than `max_steps` allows. Bound the rule from below, as in max(h/100, ...), "
            "or raise `max_steps`."
        )
