"""How the loop over paths and generated code call each other.

A run's `state` is d rows of TILE values, then a row that holds each path's first fault, or zero.
Its tallies, if it has any, come next, and are laid out in the same way.
"""

from fractions import Fraction
from typing import Any

from llvmlite import ir
from llvmlite.binding import Linkage
from numba import types
from numba.extending import intrinsic

from weaksde.kernel.lanes import POINTER, Lanes, Pointer, broadcast, fused, inlined
from weaksde.model.grid import Grid

# state, noise, where each increment stands in a step's noise, the size of a step's noise, scratch,
# the index of the first step, the number of steps, the grid's clock, and these steps' length
STEPPER = types.void(
    *(POINTER, POINTER, types.CPointer(types.int64), types.int64, POINTER),
    *(types.int64, types.int64, POINTER, types.float64),
)
# state, where to put the first probe, how far apart the probes go, and the time
OBSERVER = types.void(POINTER, POINTER, types.int64, types.float64)


def clock_of(grid: Grid) -> tuple[float, float, float]:
    """The step, what rounding took from it, and the end time."""
    step = float(grid.step)
    return step, float(grid.step - Fraction(step)), float(grid.end_time)


@inlined
def node_time(clock: Pointer, index: int) -> Lanes:
    """The float nearest to the exact node, so that `t >= 0.9` holds after three steps of 0.3."""
    return broadcast(min(fused(index, clock[0], index * clock[1]), clock[2]))


@intrinsic
def use_own_helpers(typing: Any) -> Any:
    """Make the calling function run its own copies of the functions that it calls.

    Numba copies them into it and optimises them again, which can change what LLVM fuses. The copies
    are weak symbols, so a process that has just compiled would run the originals instead, and get
    other last bits than a process that reads the cache.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        library = context.active_code_library

        def optimise_then_hide_copies() -> None:
            type(library)._optimize_final_module(library)
            for function in library.get_defined_functions():
                if function.linkage == Linkage.linkonce_odr:
                    function.linkage = Linkage.internal

        library._optimize_final_module = optimise_then_hide_copies
        return context.get_dummy_value()

    return types.void(), lower


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` with a tuple of arguments."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in unpacked])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)
        return context.get_dummy_value()

    return types.void(types.int64, arguments), lower
