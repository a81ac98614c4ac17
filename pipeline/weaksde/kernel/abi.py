"""How the loop over paths and generated code call each other.

A run's `state` is d rows of TILE values, then a row that holds each path's first fault, or zero.
Its tallies, if it has any, come next, and are laid out in the same way.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from weaksde.compiler.functions import array, inlined
from weaksde.compiler.lanes import (
    LANES,
    WIDTH,
    Lanes,
    Mask,
    broadcast,
    fused,
    mask_of,
    set_lanes,
    trailing_zeros,
)
from weaksde.compiler.memory import Pointer
from weaksde.model.grid import Grid

FLOATS, INTEGERS = array("f8", axes=0), array("i8", axes=0)
# state, noise, where each increment stands in a step's noise, the size of a step's noise, scratch,
# the index of the first step, the number of steps, the grid's clock, and these steps' length
STEPPER = FLOATS, FLOATS, INTEGERS, int, FLOATS, int, int, FLOATS, float
# state, where to put the first probe, how far apart the probes go, and the time
OBSERVER = FLOATS, FLOATS, int, float
# With adaptive steps, a call takes one step: state, noise, where each increment stands in that,
# scratch, a bit for each path that steps, and a row each for the steps' lengths, starts and ends
CLOCKED_STEPPER = FLOATS, FLOATS, INTEGERS, FLOATS, int, FLOATS, FLOATS, FLOATS
CLOCKED_OBSERVER = FLOATS, FLOATS, int, FLOATS  # it has a row of times
# For passes over sites: the workspace, the places of the fields, the tables, the number of sites,
# scratch, the index of the step, the grid's clock, the step's length, and the flag to stop on
PASSES = FLOATS, INTEGERS, INTEGERS, int, FLOATS, int, FLOATS, float, INTEGERS


def clock_of(grid: Grid) -> tuple[float, float, float]:
    """The step, what rounding took from it, and the end time."""
    step = float(grid.step)
    return step, float(grid.step - Fraction(step)), float(grid.end_time)


@inlined
def node_time(clock: Pointer, index: int) -> Lanes:
    """The float nearest to the exact node, so that `t >= 0.9` holds after three steps of 0.3."""
    return broadcast(min(fused(index, clock[0], index * clock[1]), clock[2]))


def first_marked(marks: int) -> tuple[int, Mask, int]:
    """Of the paths whose bits are set: the place of the first vector that has any, its mask, and
    the bits of the others."""
    i = trailing_zeros(marks) & -WIDTH
    return i, mask_of(marks >> i), marks & ~((2**WIDTH - 1) << i)


@inlined
def in_parts(function: Callable[..., None], needed: Mask, i: int, others: tuple[Any, ...]) -> None:
    """Call a function for each WIDTH paths, from path i on, of which some need it."""
    for part in range(0, LANES.get(), WIDTH):
        if (set_lanes(needed) >> part) & (2**WIDTH - 1):
            function(i + part, *others)
