"""Bring a store to completion, or to the precision asked for."""

from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from pathlib import Path

from weaksde.errors import WeakSDEError, note
from weaksde.execution.caveats import note_caveats
from weaksde.execution.dispatch import DaskCluster, compute_blocks
from weaksde.execution.pilot import seconds_per_block, seconds_per_path
from weaksde.execution.progress import showing_progress
from weaksde.model.study import Study
from weaksde.program.sums import PairwiseMerge
from weaksde.statistics.diagnostics import FEWEST_SAMPLES
from weaksde.statistics.precision import is_precise
from weaksde.store.claim import claim, with_samples
from weaksde.store.layout import FINISHED_KEY
from weaksde.store.store import Store, Survey

# On fewer paths a standard error is too uncertain to stop on. A system of many sites is dear, and
# may stop as soon as it has no finding of few samples. benchmarks/few_samples.py measures that.
_FEWEST_PATHS_TO_STOP = 1_000

# It is given the store and the number of blocks that are missing.
ClusterStarter = Callable[[Store, int], AbstractContextManager[DaskCluster]]


class PrefixRule:
    """Stops at the first prefix of blocks that is precise enough, whatever order they come in."""

    def __init__(
        self, store: Store, survey: Survey, kept: int, rel_ci: float, confidence: float
    ) -> None:
        self._store, self._rel_ci, self._confidence = store, rel_ci, confidence
        self._awaited, self._merge, self._next = set(survey.to_do), PairwiseMerge(), 0
        # What a finished run has asked for is never given up.
        fewest = FEWEST_SAMPLES if store.study.sde.sites else _FEWEST_PATHS_TO_STOP
        self._fewest_paths = max(fewest, kept)
        self.samples: int | None = None  # once it is decided

    def take(self, index: int) -> None:
        self._awaited.remove(index)

    def is_met(self) -> bool:
        store = self._store
        while self.samples is None and self._next < len(store.blocks):
            if self._next in self._awaited:
                break
            if (sums := store.read(self._next)) is None:  # it does not show on this node yet
                break
            self._merge.add(sums)
            self._next += 1
            total = self._merge.total()
            if total.count >= self._fewest_paths and is_precise(
                store.study, total, self._rel_ci, self._confidence
            ):
                self.samples = total.count
        return self.samples is not None


def run_study(
    study: Study,
    path: Path,
    start_cluster: ClusterStarter,
    *,
    block_size: int | None,
    rel_ci: float | None,
    confidence: float,
    quiet: bool,
) -> tuple[Store, Survey]:
    """The finished store, and what it holds. A back end is started only if there is work."""
    with claim(study, path, block_size, seconds_per_path) as store:
        survey = store.survey()
        kept = store.attributes.get(FINISHED_KEY, 0) if survey.to_do else store.blocks.samples
        reach = survey.reach
        if not quiet:
            _announce(study, store, survey)
        rule = None if rel_ci is None else PrefixRule(store, survey, kept, rel_ci, confidence)
        if survey.to_do and not (rule and rule.is_met()):
            _compute(store, survey, start_cluster, rule, quiet)
            if not (rule and rule.samples):
                survey = store.survey_once_written()
                if rule:  # the last blocks may have shown only now
                    rule.is_met()
        if rule and rule.samples:
            store = with_samples(store, study, rule.samples)
            if reach > rule.samples and not quiet:
                note(
                    f"the errors are precise enough at {rule.samples:,} paths. Finished blocks up "
                    f"to path {reach:,} stay on disk. To use them, run without --rel-ci."
                )
            survey = store.survey_once_written()
        if survey.to_do:
            raise WeakSDEError(
                f"{len(survey.to_do)} blocks that workers wrote are not in {store.path}. Check "
                "that the workers see this same folder and not a copy, then run the same command "
                "again."
            )
        return store, survey


def _compute(
    store: Store,
    survey: Survey,
    start_cluster: ClusterStarter,
    rule: PrefixRule | None,
    quiet: bool,
) -> None:
    blocks = store.blocks
    done = blocks.samples - sum(len(blocks.paths(index)) for index in survey.to_do)
    seconds = seconds_per_block(store.program, blocks)
    starting = start_cluster(store, len(survey.to_do))  # it may refuse, before anything is shown
    with (
        showing_progress(done, blocks.samples, quiet, seconds) as progress,
        starting as cluster,
        closing(compute_blocks(cluster, store, survey.to_do)) as finished,
    ):
        for index in finished:
            progress.advance(len(blocks.paths(index)))
            if rule:
                rule.take(index)
                if rule.is_met():
                    break


def _announce(study: Study, store: Store, survey: Survey) -> None:
    note_caveats(store, survey)
    if store.blocks.samples > study.samples:
        note(
            f"{store.path} is already set to {store.blocks.samples:,} paths. Finished blocks are "
            "never deleted."
        )
    if survey.damaged:
        note(f"{len(survey.damaged)} damaged blocks will be computed again")
    if survey.samples and survey.to_do:
        note(f"resuming with {survey.samples:,} of {store.blocks.samples:,} paths done")
