"""The two ways to put machine code into this process. Each needs code that was made for it."""

import os
import uuid
from abc import ABC, abstractmethod
from functools import cache
from typing import Any, ClassVar

import llvmlite.binding as llvm

from weaksde.compiler.functions import ENTRY_NAME
from weaksde.errors import InputError

_VARIABLES = {"WEAKSDE_LOADER": ["mcjit"], "WEAKSDE_CHECK_BOUNDS": ["0", "1"]}


class Linked(ABC):
    """Machine code in this process's memory, where it stays for as long as this object lives."""

    OPTIONS: ClassVar[dict[str, Any]]
    address: int

    @abstractmethod
    def __init__(self, code: bytes) -> None: ...

    @classmethod
    def target_machine(cls, cpu: str = "", features: str = "") -> Any:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        return target.create_target_machine(cpu, features, opt=2, **cls.OPTIONS)


class JITLink(Linked):
    """It keeps code and constants side by side. That allows the small code model, which reaches a
    constant without first loading its address."""

    OPTIONS: ClassVar = {"reloc": "pic", "codemodel": "small"}

    def __init__(self, code: bytes) -> None:
        library = llvm.JITLibraryBuilder().add_object_img(code).add_current_process()
        self._tracker = library.export_symbol(ENTRY_NAME).link(_linker(), uuid.uuid4().hex)
        self.address = self._tracker[ENTRY_NAME]


class MCJIT(Linked):
    """On Windows, this code model also makes llvmlite write ELF, the format that MCJIT reads."""

    OPTIONS: ClassVar = {"codemodel": "jitdefault", "jit": True}

    def __init__(self, code: bytes) -> None:
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), self.target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address = self._engine.get_function_address(ENTRY_NAME)


def check_environment() -> None:
    """Refuse a variable that is meant for the compiler, if its value means nothing to it."""
    for name, choices in _VARIABLES.items():
        if (value := os.environ.get(name, "")).lower() not in ("", *choices):
            raise InputError(
                f"{name} is {value!r}. Set it to {' or '.join(choices)}, or leave it empty."
            )


@cache
def loader() -> type[Linked]:
    check_environment()
    if os.environ.get("WEAKSDE_LOADER"):
        return MCJIT
    try:
        _linker()
    except RuntimeError:  # llvmlite refuses JITLink on Windows
        return MCJIT
    return JITLink


@cache
def _linker() -> Any:
    return llvm.create_lljit_compiler(JITLink.target_machine(), use_jit_link=True)
