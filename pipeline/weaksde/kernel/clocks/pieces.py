"""The Brownian path between neighbouring nodes of any runs, and how each run's step gathers it.

A step's length is known when it begins, so the nearest next node is known before the noise up to
it is drawn. So no piece is ever split, and none needs to be kept.
"""

from typing import Any

from weaksde.compiler.functions import inlined
from weaksde.compiler.lanes import WIDTH, broadcast, load, set_lanes, sqrt, store
from weaksde.compiler.memory import Pointer, Record, Table, pointer_to
from weaksde.compiler.values import where
from weaksde.kernel.clocks.schedule import BEGAN, DUE, PAUSE, SAME_NODE, update
from weaksde.kernel.increments import LAWS
from weaksde.model.increments import FineStep, FirstHalf, Increment
from weaksde.program.partition import TILE

# The rows of the latest piece, each with a value for every path. Its increments follow them. A path
# that waits at a cut has a piece that ends where it starts, and whose noise no step uses. A node
# up to REACH counts as the piece's end.
START, END, SPAN, REACH, NOISE = range(0, 5 * TILE, TILE)
# A half is a copy of its whole, which is taken at the midpoint.
_WHOLES = [law for law in LAWS if not isinstance(law, FirstHalf)]


@inlined
def next_pieces(work: Pointer, piece: Pointer, clocks: Table, cut: float) -> int:
    """Move each path on to its nearest next node. Return a bit for each that has not reached the
    cut even then."""
    vectors, going = tuple(range(0, TILE, WIDTH)), 0
    ends = [broadcast(cut) for _ in vectors]
    for k in range(len(clocks)):
        pauses = [load(work, clocks[k].rows + PAUSE + i) for i in vectors]
        ends = [where(pause < end, pause, end) for pause, end in zip(pauses, ends, strict=True)]
    for n in tuple(range(len(vectors))):
        i, end = vectors[n], ends[n]
        start = load(piece, END + i)
        store(piece, START + i, start)
        store(piece, END + i, end)
        store(piece, SPAN + i, where(start < end, end - start, 1.0))
        store(piece, REACH + i, where(start < end, end * (1 + SAME_NODE), -1.0))
        going |= set_lanes(end < cut) << i
    return going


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
    for k in range(offsets[clock.halves]):
        half, whole = [offsets[clock.halves + 2 * k + n] * TILE for n in (1, 2)]
        for i in range(0, TILE, WIDTH):
            is_in_half = load(rows, PAUSE + i) < load(rows, DUE + i)
            update(noise, half + i, is_in_half, load(noise, whole + i))
    if offsets[clock.halves]:
        for i in range(0, TILE, WIDTH):
            is_past = load(rows, PAUSE + i) <= load(piece, REACH + i)
            update(rows, PAUSE + i, is_past, load(rows, DUE + i))
    marks = 0
    for i in range(0, TILE, WIDTH):
        marks |= set_lanes(load(rows, DUE + i) <= load(piece, REACH + i)) << i
    clock.marks = marks
