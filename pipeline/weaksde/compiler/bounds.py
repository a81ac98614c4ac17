"""The mode for tests in which every access to memory is checked.

Each array then carries the addresses at which it starts and ends, and each function takes a first
parameter for a report. A check that fails writes its place there, and every function returns.
"""

import os
from contextvars import ContextVar
from typing import Any

from llvmlite import ir

from weaksde.compiler.values import BUILDER, INTEGER, TRUTH, Value, table_of, widened

CHECKED = os.environ.get("WEAKSDE_CHECK_BOUNDS") == "1"
PLACE: ContextVar[str] = ContextVar("place")  # the file and line being compiled


def report_types() -> list[Any]:
    """Of the parameters that come before a function's own."""
    return [INTEGER.as_pointer()] if CHECKED else []


def require(condition: Any) -> None:
    builder = BUILDER.get()
    with builder.if_then(builder.not_(widened(condition, TRUTH)), likely=False):
        text = table_of(f"{PLACE.get()}\0".encode())
        builder.store(builder.ptrtoint(text, INTEGER), builder.function.args[0])
        _leave()


def call(callee: Any, operands: list[Any]) -> Value:
    builder = BUILDER.get()
    if not CHECKED:
        return Value(builder.call(callee, operands))
    report = builder.function.args[0]
    result = builder.call(callee, [report, *operands])
    with builder.if_then(builder.icmp_signed("!=", builder.load(report), INTEGER(0)), likely=False):
        _leave()
    return Value(result)


def _leave() -> None:
    builder = BUILDER.get()
    result = builder.function.ftype.return_type
    builder.ret_void() if isinstance(result, ir.VoidType) else builder.ret(result(None))
