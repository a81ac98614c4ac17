"""The format on disk: what the arrays and attributes are. docs/store.md describes it for users."""

import json
import os
import platform
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import zarr
from zarr.codecs import Crc32cCodec
from zarr.core.sync import sync

from weaksde.errors import WeakSDEError
from weaksde.model.blocks import Blocks
from weaksde.model.digest import scheme_digest
from weaksde.model.study import Study
from weaksde.model.sums import Floats, statistic_names
from weaksde.version import SAMPLER_VERSION, __version__

FORMAT = 2  # format 1 lacks the digests and the `Trailing` statistics
FORMAT_KEY = "weaksde_format"
FINISHED_KEY = "finished_samples"  # what the store held, complete, when it was last extended
DIGESTS_KEY = "step_digests"
_LIBRARIES = ("numpy", "numba", "llvmlite", "sympy", "zarr", "distributed")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failed write into an error that says what to do."""
    try:
        yield
    except OSError as error:
        raise WeakSDEError(
            f"cannot write to the store {path}: {error.strerror or error}. Free some space or "
            "mend the permissions, then run the same command again. Finished blocks are kept."
        ) from None


def read_attributes(path: Path) -> dict[str, Any] | None:
    """The attributes of the store at `path`; None if it is no store of ours."""
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        return dict(attributes) if FORMAT_KEY in attributes else None
    except (
        FileNotFoundError,
        NotADirectoryError,
        IsADirectoryError,
        ValueError,
        KeyError,
        TypeError,
    ):
        return None
    except OSError as error:
        raise WeakSDEError(
            f"cannot read {path}: {error.strerror}. Check its permissions."
        ) from None


def is_vacant(path: Path) -> bool:
    """Whether a folder is empty, but for what a `create` that was killed has left."""
    attributes = read_attributes(path)
    if attributes is not None:
        return "job" not in attributes
    return all(name.startswith("zarr.") and name.endswith(".partial") for name in os.listdir(path))


def create(path: Path, study: Study, blocks: Blocks) -> None:
    """The first write claims the folder, and the last makes it a store."""
    if read_attributes(path) is None:
        zarr.create_group(path, attributes={FORMAT_KEY: FORMAT})
    group = zarr.open_group(path, mode="r+", use_consolidated=False)
    coordinates: dict[str, list[Any]] = {
        "scheme": [scheme.name for scheme in study.sampled_schemes],
        "step": [float(step) for step in study.steps],
        "observable": [observable.text for observable in study.observables],
        "statistic": statistic_names(len(study.steps)),
    }
    for name, labels in coordinates.items():
        array = group.create_array(
            name,
            shape=(len(labels),),
            dtype=float if name == "step" else str,
            dimension_names=[name],
            chunk_key_encoding={"name": "default", "separator": "."},
            overwrite=True,
        )
        array[:] = np.array(labels)
    cell = tuple(map(len, coordinates.values()))
    group.create_array(
        "sums",
        shape=(len(blocks), *cell),
        chunks=(1, *cell),
        dtype="<f8",
        fill_value=np.nan,
        compressors=[Crc32cCodec()],
        dimension_names=["block", *coordinates],
        chunk_key_encoding={"name": "default", "separator": "."},
        overwrite=True,
    )
    libraries = {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}
    _publish(
        path,
        {
            "id": uuid.uuid4().hex,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "name": study.name,
            "job": json.dumps(study.job, ensure_ascii=False),
            "seed": study.seed,
            "samples": blocks.samples,
            "block_size": blocks.size,
            "sampler_version": SAMPLER_VERSION,
            DIGESTS_KEY: {s.name: scheme_digest(s, study.sde) for s in study.sampled_schemes},
            "weaksde_version": __version__,
            "libraries": libraries,
        },
    )


def retarget(path: Path, study: Study, blocks: Blocks) -> None:
    """Change the number of samples, and the job's text. Chunks past the end stay on disk, for a
    later extension."""
    array = open_sums(path, "r+")
    spellings = np.array([observable.text for observable in study.observables])
    zarr.open_array(path / "observable", mode="r+", zarr_format=3)[:] = spellings

    def resize() -> None:
        shape = (len(blocks), *array.shape[1:])
        sync(array.async_array.resize(shape, delete_outside_chunks=False))

    # At every moment the array covers the samples that the attributes promise.
    shrinks = len(blocks) < array.shape[0]
    if not shrinks:
        resize()
    _publish(path, {"samples": blocks.samples, "job": json.dumps(study.job, ensure_ascii=False)})
    if shrinks:
        resize()
        _publish(path, {})


def record_finished(path: Path, samples: int) -> None:
    _publish(path, {FINISHED_KEY: samples})


def open_sums(path: Path, mode: Any = "r") -> Any:
    return zarr.open_array(path / "sums", mode=mode, zarr_format=3)


def read_chunk(path: Path, index: int, shape: tuple[int, ...]) -> Floats:
    """One block's table; `ValueError` if it is damaged.

    The file is the table's bytes and their checksum. Reading it through Zarr is far slower.
    """
    with open(f"{path}/sums/c.{index}.0.0.0.0", "rb") as file:
        content = file.read()
    if google_crc32c.value(content[:-4]) != int.from_bytes(content[-4:], "little"):
        raise ValueError("the checksum fails")
    return np.frombuffer(content[:-4], "<f8").reshape(shape)


def _publish(path: Path, attributes: dict[str, Any]) -> None:
    zarr.open_group(path, mode="r+", use_consolidated=False).update_attributes(attributes)
    with warnings.catch_warnings():
        # xarray looks for consolidated metadata, which Zarr's specification has yet to include.
        warnings.simplefilter("ignore")
        zarr.consolidate_metadata(path)
