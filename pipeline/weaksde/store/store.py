"""An open store: read its blocks, and write one."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from weaksde.errors import InputError, WeakSDEError
from weaksde.job.tables import study_from_tables
from weaksde.model.blocks import Blocks
from weaksde.model.study import Study
from weaksde.model.sums import Floats, Statistic, Sums, Trailing, merge_pairwise
from weaksde.store import layout


@dataclass
class Survey:
    """What a store holds at one moment."""

    sums: Sums | None = None  # over all sound blocks
    missing: list[int] = field(default_factory=list)
    damaged: list[int] = field(default_factory=list)
    short: list[int] = field(default_factory=list)  # sound, but from before an extension
    reach: int = 0  # one past the last path that has been computed

    @property
    def to_do(self) -> list[int]:
        return sorted(self.missing + self.damaged + self.short)

    @property
    def samples(self) -> int:
        return self.sums.count if self.sums else 0

    @property
    def cpu_seconds(self) -> float:
        return float(self.sums[Statistic.CPU_SECONDS].flat[0]) if self.sums else 0.0


class Store:
    """A store as it was when opened. Its blocks are read afresh each time."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(os.path.abspath(os.path.expanduser(path)))
        attributes = layout.read_attributes(self.path)
        if attributes is None:
            what = "is not a weaksde store" if os.path.exists(self.path) else "does not exist"
            raise InputError(f"{path} {what}. Give the path that `weaksde run --store` was given.")
        if attributes[layout.FORMAT_KEY] not in range(1, layout.FORMAT + 1):
            raise InputError(
                f"{path} has store format {attributes[layout.FORMAT_KEY]}, and this weaksde reads "
                f"formats up to {layout.FORMAT}. Upgrade weaksde."
            )
        if "job" not in attributes:
            raise InputError(f"{path} was never fully created. Run its `weaksde run` again.")
        self.attributes: dict[str, Any] = attributes
        try:
            self.blocks = Blocks(int(attributes["samples"]), int(attributes["block_size"]))
            self._sums = layout.open_sums(self.path)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise WeakSDEError(
                f"the metadata of {path} is damaged ({error}). Restore its zarr.json files from a "
                "copy, or run the job into a new store."
            ) from None

    @property
    def is_format_1(self) -> bool:
        return bool(self.attributes[layout.FORMAT_KEY] == 1)

    @cached_property
    def study(self) -> Study:
        study = study_from_tables(json.loads(self.attributes["job"]), self.attributes["name"])
        sampler = self.attributes["sampler_version"]
        return replace(study, samples=self.blocks.samples, sampler=sampler)

    def write(self, index: int, sums: Sums) -> None:
        table = sums.in_units(1, 1).table[..., : -len(Trailing)] if self.is_format_1 else sums.table
        with layout.writing(self.path):
            layout.open_sums(self.path, "r+")[index] = table

    def read(self, index: int) -> Sums | None:
        """One block's sums, if they are there and sound."""
        return next(self._sound_blocks(Survey(), range(index, index + 1)), None)

    def survey(self, indices: range | None = None) -> Survey:
        """Read every block, or just these, and merge the sound ones in order."""
        survey = Survey()
        indices = range(len(self.blocks)) if indices is None else indices
        survey.sums = merge_pairwise(self._sound_blocks(survey, indices))
        return survey

    def no_sums(self) -> Sums:
        """The sums over no paths: every count is zero, and every moment unknown."""
        table = np.full(self._sums.shape[1:], np.nan)
        table[..., Statistic.OVERFLOW : Statistic.REFERENCE_UNSOLVED + 1] = 0
        table[..., Statistic.COUNT] = 0
        return self._as_sums(table)

    def write_times(self) -> list[float]:
        """When each block that is there was written."""
        return [chunk.stat().st_mtime for chunk in (self.path / "sums").glob("c.*.0.0.0.0")]

    def provenance(self, survey: Survey) -> dict[str, Any]:
        """All that is needed to repeat the run, and what it took."""
        job = json.loads(self.attributes["job"])
        return self.attributes | {"job": job, "cpu_seconds": survey.cpu_seconds}

    def _as_sums(self, table: Floats) -> Sums:
        if not self.is_format_1:
            return Sums(table, self.study.reference_row)
        trailing = np.ones((*table.shape[:-1], len(Trailing)))
        trailing[..., Trailing.REFERENCE_TAMED] = np.nan
        return Sums(np.concatenate([table, trailing], axis=-1), self.study.reference_row)

    def _sound_blocks(self, survey: Survey, indices: range) -> Iterator[Sums]:
        shape = self._sums.shape[1:]
        for index in indices:
            paths = self.blocks.paths(index)
            try:
                table = layout.read_chunk(self.path, index, shape)
            except FileNotFoundError:
                survey.missing.append(index)
            except PermissionError as error:
                raise WeakSDEError(
                    f"cannot read {error.filename}. Check its permissions."
                ) from None
            except (OSError, ValueError):
                survey.damaged.append(index)
            else:
                sums = self._as_sums(table)
                if sums.count > len(paths):  # left from a larger target
                    survey.missing.append(index)
                    continue
                if sums.count < len(paths):
                    survey.short.append(index)
                survey.reach = paths.start + sums.count
                yield sums
