"""The Brownian path between neighbouring nodes of any runs, and how each run's step gathers it.

A step's length is known when it begins, so the nearest next node is known before the noise up to
it is drawn. So no piece is ever split, and none needs to be kept.
"""

from typing import Any

from weaksde.compiler.functions import inlined
from weaksde.compiler.lanes import WIDTH, broadcast, load, set_lanes, sqrt, store
from weaksde.compiler.memory import Pointer, Record, Table, pointer_to
from weaksde.compiler.values import where
from weaksde.kernel.clocks.schedule import BEGAN, DUE, MARKED, PAUSE, SAME_NODE, update
from weaksde.kernel.increments import LAWS
from weaksde.model.increments import FineStep, FirstHalf, Increment
from weaksde.program.partition import TILE

# The rows of the latest piece, each with a value for every path. Its increments follow them. A path
# that waits at a cut has a piece that ends where it starts, and whose noise no step uses.
START, END, SPAN, NOISE = range(0, 4 * TILE, TILE)
# A half is a copy of its whole, which is taken at the midpoint.
_WHOLES = [law for law in LAWS if not isinstance(law, FirstHalf)]


@inlined
def next_pieces(work: Pointer, piece: Pointer, clocks: Table, cut: float) -> int:
    """Move each path on to its nearest next node. Return 0 if all had already reached the cut."""
    moving = 0
    for i in range(0, TILE, WIDTH):
        start, end = load(piece, END + i), broadcast(cut)
        for k in range(len(clocks)):
            pause = load(work, clocks[k].rows + PAUSE + i)
            end = where(pause < end, pause, end)
        moves = start < cut
        store(piece, START + i, start)
        store(piece, END + i, where(moves, end, start))
        store(piece, SPAN + i, where(moves, end - start, 1.0))
        moving |= set_lanes(moves)
    return moving


@inlined
def draw(piece: Pointer, normals: Pointer, channels: Table) -> None:
    """The pieces' increments, from a row of standard normals for each channel."""
    noise = pointer_to(piece, NOISE)
    for c in range(len(channels)):
        for law in _WHOLES:
            if channels[c].law == LAWS.index(law):
                given = [channels[c].given[j] * TILE for j in range(len(law.given))]
                for i in range(0, TILE, WIDTH):
                    span = load(piece, SPAN + i)
                    value = sqrt(law.variance(span)) * load(normals, c * TILE + i)
                    if given:
                        others = tuple(load(noise, at + i) for at in given)
                        mean, factor = law.conditional(span, others)
                        value = mean + sqrt(factor) * value
                    store(noise, c * TILE + i, value)


@inlined
def _extend(law: Increment, memory: Any, channel: Record, c: int) -> None:
    """An unfinished step and a piece are the two fine steps of a longer one. So the increments are
    at all times those of the step so far."""
    noise, rows, piece = memory
    others = [channel.composed_with[j] for j in range(len(law.composed_with))]
    places = [each * TILE for each in (c, *others)]
    for i in range(0, TILE, WIDTH):
        elapsed, span = abs(load(piece, START + i) - load(rows, BEGAN + i)), load(piece, SPAN + i)
        sums = tuple(load(noise, at + i) for at in places)
        if others:
            zeros = tuple(broadcast(0.0) for _ in places)
            sums = law.composed(zeros, sums, FineStep(elapsed, elapsed + span, span / 2))
        fine = tuple(load(piece, NOISE + at + i) for at in places)
        sums = law.composed(sums, fine, FineStep(span, elapsed + span, -elapsed / 2))
        store(noise, places[0] + i, sums[0])


@inlined
def gather(work: Pointer, offsets: Pointer, piece: Pointer, clock: Record, channels: Table) -> None:
    """Add the pieces to a run's unfinished steps, and mark the paths whose steps they finish."""
    rows, noise = pointer_to(work, clock.rows), pointer_to(work, clock.noise)
    for k in range(offsets[clock.channels], 0, -1):  # ΔW comes last, since the others read it
        c = offsets[clock.channels + k]
        for law in _WHOLES:
            if channels[c].law == LAWS.index(law):
                _extend(law, (noise, rows, piece), channels[c], c)
    finished = 0
    for i in range(0, TILE, WIDTH):
        end, due = load(piece, END + i), load(rows, DUE + i)
        reach = where(load(piece, START + i) < end, end * (1 + SAME_NODE), -1.0)
        for k in range(offsets[clock.halves]):
            half, whole = [offsets[clock.halves + 2 * k + n] * TILE + i for n in (1, 2)]
            update(noise, half, load(rows, PAUSE + i) < due, load(noise, whole))
        update(rows, PAUSE + i, load(rows, PAUSE + i) <= reach, due)
        store(rows, MARKED + i, where(due <= reach, 1.0, 0.0))
        finished |= set_lanes(due <= reach)
    clock.has_stepped = finished


@inlined
def forget(work: Pointer, offsets: Pointer, clock: Record) -> None:
    """The marked paths begin a step, which has no noise yet."""
    for k in range(offsets[clock.channels]):
        noise = pointer_to(work, clock.noise + offsets[clock.channels + 1 + k] * TILE)
        for i in range(0, TILE, WIDTH):
            update(noise, i, load(work, clock.rows + MARKED + i) != 0.0, broadcast(0.0))
