"""Make a path ready for a study: create its store, or check and extend the one that is there."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from weaksde import disk
from weaksde.errors import InputError, note
from weaksde.job.compare import differences
from weaksde.model.study import Study
from weaksde.program.lowering import lower
from weaksde.program.partition import MOST_BLOCKS, SYSTEM_TILE, Blocks, Cost
from weaksde.store import layout, metadata, saved_results
from weaksde.store.locks import locked
from weaksde.store.origin import conflicts
from weaksde.store.store import Store
from weaksde.version import SAMPLER_VERSION

_MOST_BLOCKS_EVER = 100 * MOST_BLOCKS


@contextmanager
def claim(study: Study, path: Path, block_size: int | None, cost: Cost) -> Iterator[Store]:
    """Give the store for `study` at `path`, and lock other drivers out in the meantime. Without a
    `block_size`, the `cost` decides that of a new store."""
    if block_size is not None:
        _check_count(Blocks(study.samples, block_size), "Use a larger --block-size.")
    if os.path.lexists(path) and not disk.exists(f"{path}/."):
        raise _occupied(path)
    disk.make_folder(path)
    if not layout.is_vacant(path) and layout.read_attributes(path) is None:
        raise _occupied(path)
    with locked(path, "driver"):
        if layout.is_vacant(path):
            # The study may come from an old store, but a new one always has the newest methods.
            study = replace(study, sampler=SAMPLER_VERSION, extrapolates=True)
            assert all(map(study.range_of, study.laws)), "a trial must first find the ranges"
            program = lower(study)
            blocks = Blocks.for_program(program, study.samples, block_size, cost)
            if program.has_sites and (idle := -blocks.size % SYSTEM_TILE) > blocks.size / 10:
                note(
                    f"a system's paths are computed {SYSTEM_TILE} at a time, so a block of "
                    f"{blocks.size} costs as much as one of {blocks.size + idle}"
                )
            saved_results.discard(Path(os.path.abspath(path)))  # of a store that was deleted
            metadata.create(path, study, program, blocks)
            yield Store(path)
        else:
            yield _resumed(Store(path), study, block_size)


def with_samples(store: Store, study: Study, samples: int) -> Store:
    """The store, set to hold `samples` paths of `study`, whose job may differ from the stored one
    in what only the analysis reads, such as a scheme's declared order."""
    if samples == store.blocks.samples and _settings(study) == _settings(store.study):
        return store
    saved_results.discard(store.path)
    study = replace(study, extrapolates=store.study.extrapolates)
    metadata.retarget(store.path, study, replace(store.blocks, samples=samples))
    return Store(store.path)


def _settings(study: Study) -> tuple[Any, ...]:
    laws = study.job.get("laws"), [law.density for law in study.laws]
    return study.theory, study.sampled_schemes, study.observables, laws


def _resumed(store: Store, study: Study, block_size: int | None) -> Store:
    changes = differences(store.study, study)
    if block_size not in (None, store.blocks.size):
        changes.append(f"block size: {store.blocks.size} in the store, {block_size} requested")
    if changes:
        listed = "".join(f"\n  {change}" for change in changes)
        raise InputError(
            f"{store.path} holds a different job, and was not changed:{listed}\nGive another "
            "--store, or change the job back."
        )
    if reasons := conflicts(store):
        raise InputError(
            f"{store.path} cannot be resumed, and was not changed: {'; '.join(reasons)}. Give "
            "another --store, or restore the earlier formulas. `weaksde reduce` can still read "
            "this store."
        )
    samples, earlier = study.samples, store.blocks.samples
    if samples < earlier:  # work done is never given up
        samples = max(samples, store.survey().reach)
    _check_count(Blocks(samples, store.blocks.size), "Use a new store for this many samples.")
    if samples < earlier:
        note(f"{store.path} was set to {earlier:,} paths, and is now set to {samples:,}")
    elif samples > earlier and not store.survey().to_do:
        metadata.publish(store.path, {layout.FINISHED_KEY: earlier})
    return with_samples(store, study, samples)


def _check_count(blocks: Blocks, fix: str) -> None:
    if len(blocks) > _MOST_BLOCKS_EVER:
        raise InputError(
            f"{blocks.samples:,} samples in blocks of {blocks.size:,} would take more than "
            f"{_MOST_BLOCKS_EVER:,} files. {fix}"
        )


def _occupied(path: Path) -> InputError:
    return InputError(f"{path} exists and is not a weaksde store. Give another --store.")
