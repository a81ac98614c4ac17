"""Lines on standard error about a solution that takes a while."""

import time

from weaksde.display.numbers import counted, duration
from weaksde.errors import note
from weaksde.solver.mesh import Mesh

_SILENCE = 10.0  # seconds


class Progress:
    def __init__(self, is_shown: bool) -> None:
        self._is_shown = is_shown
        self._start = self._last_line = time.monotonic()

    def announce(self, least: float, most: float, memory: float, threads: int) -> None:
        if self._is_shown and least > _SILENCE / 4:
            note(
                f"solving on {counted(threads, 'thread')} should take from {duration(least)} to "
                f"{duration(most)}, and at most {memory / 1e9:.1f} GB of memory"
            )

    def finished(self, level: int, done: int, count: int, mesh: Mesh) -> None:
        now = time.monotonic()
        if self._is_shown and now > self._last_line + _SILENCE:
            self._last_line = now
            note(
                f"level {level + 1}, with about {' × '.join(map(str, mesh.shape))} nodes: {done} "
                f"of {counted(count, 'solution')} done, after {duration(now - self._start)}"
            )
