"""The three kinds of function in compiled code. One without branches or loops needs no mark."""

import ast
from collections.abc import Callable, Sequence
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import wraps
from inspect import unwrap
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir

from weaksde.compiler import bounds, flow
from weaksde.compiler.lanes import LANES, WIDE, WIDTH, vector_of
from weaksde.compiler.language import Definition
from weaksde.compiler.memory import ADDRESS, Array, form, leaves, rebuilt
from weaksde.compiler.values import BUILDER, FLOAT, INTEGER, Untranslatable, Value, type_of, widened

_Function = TypeVar("_Function", bound=Callable[..., Any])

ENTRY_NAME = "entry"


def inlined(function: _Function) -> _Function:
    """Its code is written at each call, where constant arguments stay constants."""
    definition = Definition(function)
    return cast(_Function, wraps(function)(lambda *arguments: flow.run(definition, arguments)))


def compiled(function: _Function, lanes: int = WIDTH) -> _Function:
    """Its code is written once, so every call must give it arguments of the same types. Its vectors
    are as wide as those among its arguments, or else have so many lanes."""
    definition = Definition(unwrap(function))  # it may be marked as `inlined` already

    @wraps(function)
    def call(*arguments: Any) -> Any:
        builder, kinds = BUILDER.get(), map(type_of, leaves(arguments))
        width = next((kind.count for kind in kinds if isinstance(kind, ir.VectorType)), lanes)
        module, key = builder.module, (definition, width, form(arguments))
        if (callee := module.callees.get(key)) is None:
            name = module.get_unique_name(f"{function.__module__}.{function.__name__}.{width}")
            callee = copy_context().run(_define, module, name, definition, arguments, width)
            module.callees[key] = callee
            callee.linkage = "internal"
            callee.attributes.add("noinline")
        pairs = zip(leaves(arguments), _own_parameters(callee), strict=True)
        return bounds.call(callee, [widened(leaf, slot.type) for leaf, slot in pairs])

    return cast(_Function, call)


def compiled_wide(function: _Function) -> _Function:
    return compiled(function, WIDE)


def array(dtype: Any, axes: int = 1) -> Array:
    """An entry's parameter that is a contiguous array. With no axes, only its address is passed."""
    return Array(Value(ADDRESS(None)), np.dtype(dtype), (0,) * axes)


@dataclass(frozen=True, eq=False)
class Entry:
    """A function that can be called from outside, as C functions are."""

    definition: Definition
    parameters: tuple[Any, ...]  # each is `int`, `float` or an `array`
    width: int  # of its vectors

    def examples(self) -> list[Any]:
        """Arguments of the right types."""
        extent = (0, 0) if bounds.CHECKED else ()
        return [replace(p, extent=extent) if isinstance(p, Array) else p() for p in self.parameters]

    def module(self) -> Any:
        module, examples = ir.Module(), self.examples()
        module.callees = {}  # its `compiled` functions
        copy_context().run(_define, module, ENTRY_NAME, self.definition, examples, self.width)
        return module


def entry(*parameters: Any, width: int = WIDTH) -> Callable[[Any], Entry]:
    return lambda function: Entry(Definition(function), parameters, width)


def _own_parameters(function: Any) -> Any:
    return function.args[len(bounds.report_types()) :]


def _define(
    module: Any, name: str, definition: Definition, examples: Sequence[Any], width: int
) -> Any:
    """The type of its result is read from its annotation."""
    LANES.set(width)
    annotation = definition.tree.returns
    results = {"None": ir.VoidType(), "int": INTEGER, "float": FLOAT, "Lanes": vector_of(FLOAT)}
    if (result := results.get(ast.unparse(annotation) if annotation else "None")) is None:
        raise Untranslatable(f"The result of {name} must be one of {', '.join(results)}.")
    kind = ir.FunctionType(result, [*bounds.report_types(), *map(type_of, leaves(examples))])
    defined = ir.Function(module, kind, name)
    defined.attributes.add("nounwind")
    # Otherwise a spilled vector may straddle two pages, which slows some processes by half.
    defined.attributes.alignstack = 64
    BUILDER.set(builder := ir.IRBuilder(defined.append_basic_block()))
    value = flow.run(definition, rebuilt(examples, map(Value, _own_parameters(defined))))
    if (value is None) != isinstance(result, ir.VoidType):
        raise Untranslatable(f"The result of {name} is not what its annotation says.")
    builder.ret_void() if value is None else builder.ret(widened(value, result))
    return defined
