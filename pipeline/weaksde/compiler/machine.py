"""From an entry to machine code for this CPU, and from machine code to a function to call."""

import ctypes
import uuid
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from weaksde.compiler.functions import ENTRY_NAME, Entry
from weaksde.compiler.memory import Array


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


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # The small code model reaches a constant without first loading its address.
    return target.create_target_machine(*host(), opt=2, reloc="pic", codemodel="small")


def object_code(entry: Entry) -> bytes:
    machine, source = _target_machine(), entry.module()
    source.triple, source.data_layout = machine.triple, str(machine.target_data)
    with llvm.create_context() as context, llvm.parse_assembly(str(source), context) as module:
        module.verify()
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.slp_vectorization = False
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        return bytes(machine.emit_object(module))


@cache
def _linker() -> Any:
    """JITLink keeps code and constants side by side, as the small code model needs."""
    return llvm.create_lljit_compiler(_target_machine(), use_jit_link=True)


class Linked:
    """Machine code in this process's memory, where it stays for as long as this object lives."""

    def __init__(self, code: bytes) -> None:
        library = llvm.JITLibraryBuilder().add_object_img(code).add_current_process()
        self._tracker = library.export_symbol(ENTRY_NAME).link(_linker(), uuid.uuid4().hex)
        self.address: int = self._tracker[ENTRY_NAME]


class Native:
    """An entry that Python can call, with NumPy arrays. It runs without the interpreter's lock."""

    def __init__(self, entry: Entry, linked: Linked | None = None) -> None:
        self._parameters, self._linked = entry.parameters, linked or Linked(object_code(entry))
        kinds: list[Any] = []
        for parameter in entry.parameters:
            if isinstance(parameter, Array):
                kinds += [ctypes.c_void_p, *[ctypes.c_int64] * len(parameter.shape)]
            else:
                kinds.append({int: ctypes.c_int64, float: ctypes.c_double}[parameter])
        self._function = ctypes.CFUNCTYPE(None, *kinds)(self._linked.address)

    def __call__(self, *arguments: Any) -> None:
        values: list[Any] = []
        for parameter, argument in zip(self._parameters, arguments, strict=True):
            values += _passed(argument, parameter) if isinstance(parameter, Array) else [argument]
        self._function(*values)


def _passed(argument: np.ndarray[Any, Any], parameter: Array) -> list[int]:
    shape = argument.shape if parameter.shape else ()
    fits = argument.dtype == parameter.dtype and len(shape) == len(parameter.shape)
    if not (fits and argument.flags.c_contiguous):
        raise TypeError(
            f"Expected a contiguous {len(parameter.shape)}-D array of {parameter.dtype}."
        )
    return [argument.ctypes.data, *shape]
