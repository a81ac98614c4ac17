"""From an entry to machine code for this CPU, and from machine code to a function to call."""

import ctypes
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from weaksde.compiler import bounds
from weaksde.compiler.functions import Entry
from weaksde.compiler.loaders import Linked, loader
from weaksde.compiler.memory import Array, leaves
from weaksde.compiler.values import FLOAT, INTEGER, type_of

_C_TYPES = {str(INTEGER): ctypes.c_int64, str(FLOAT): ctypes.c_double}  # all others are addresses


@cache
def host() -> tuple[str, str]:
    """LLVM's names for this CPU and for its features."""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features of every CPU
        return llvm.get_host_cpu_name(), ""


def register_lanes() -> int:
    return 8 if _has("avx512f") else 4 if _has("avx") else 2


def has_fused() -> bool:
    return _has("fma")


def has_fast_gather() -> bool:
    """Intel's gather instructions beat single loads from Sapphire Rapids on, which this feature
    marks. AMD's do not, and a security update has slowed those of earlier Intel CPUs."""
    return _has("avx512fp16")


def _has(feature: str) -> bool:
    return f"+{feature}" in host()[1].split(",")


def object_code(entry: Entry) -> bytes:
    machine, source = loader().target_machine(*host()), entry.module()
    source.triple, source.data_layout = machine.triple, str(machine.target_data)
    with llvm.create_context() as context, llvm.parse_assembly(str(source), context) as module:
        module.verify()
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.slp_vectorization = False
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        return bytes(machine.emit_object(module))


class Native:
    """An entry that Python can call, with NumPy arrays. It runs without the interpreter's lock."""

    def __init__(self, entry: Entry, linked: Linked | None = None) -> None:
        self._parameters, self._linked = entry.parameters, linked or loader()(object_code(entry))
        kinds = [*bounds.report_types(), *map(type_of, leaves(entry.examples()))]
        c_types: list[Any] = [_C_TYPES.get(str(kind), ctypes.c_void_p) for kind in kinds]
        self._function = ctypes.CFUNCTYPE(None, *c_types)(self._linked.address)

    def __call__(self, *arguments: Any) -> None:
        report = ctypes.c_char_p()
        values: list[Any] = [ctypes.addressof(report)] if bounds.CHECKED else []
        for parameter, argument in zip(self._parameters, arguments, strict=True):
            values += _passed(argument, parameter) if isinstance(parameter, Array) else [argument]
        self._function(*values)
        if report.value:
            raise IndexError(f"An index is out of range in {report.value.decode()}.")


def _passed(argument: np.ndarray[Any, Any], parameter: Array) -> list[int]:
    shape = argument.shape if parameter.shape else ()
    fits = argument.dtype == parameter.dtype and len(shape) == len(parameter.shape)
    if not (fits and argument.flags.c_contiguous):
        raise TypeError(
            f"Expected a contiguous {len(parameter.shape)}-D array of {parameter.dtype}."
        )
    start = argument.ctypes.data
    return [start, *shape, *((start, start + argument.nbytes) if bounds.CHECKED else ())]
