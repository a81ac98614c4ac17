"""Stop promptly on a signal, and say how to go on."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from weaksde.errors import WeakSDEError

_CLEAN_UP_SECONDS = 6.0
_ADVICE = "Finished blocks are kept: run the same command again to resume."


@contextmanager
def stopping_on_signals(on_time_limit: Callable[[], None] | None = None) -> Iterator[None]:
    """SIGINT and SIGTERM unwind the block, then end the process. With `on_time_limit`, so does
    SIGUSR1, which Slurm sends ahead of a job's time limit; that function is called last."""
    numbers = [signal.SIGINT, signal.SIGTERM, *([signal.SIGUSR1] if on_time_limit else [])]
    received: list[int] = []
    leaving = threading.Lock()

    def leave() -> NoReturn:
        leaving.acquire()
        name, status = signal.Signals(received[0]).name, 128 + received[0]
        if on_time_limit and name == "SIGUSR1":
            print(
                "weaksde: the time limit is near, so this job is requeued.",
                file=sys.stderr,
                flush=True,
            )
            try:
                on_time_limit()
            except WeakSDEError as error:
                print(f"Error: {error} {_ADVICE}", file=sys.stderr, flush=True)
                status = 1
        else:
            print(f"weaksde: interrupted by {name}. {_ADVICE}", file=sys.stderr, flush=True)
        os._exit(status)  # a thread may be deep in the compiler, and cannot be waited for

    def handle(number: int, frame: Any) -> None:
        if not received:
            received.append(number)
            # Libraries can swallow the exception, or hang while they close.
            threading.Timer(_CLEAN_UP_SECONDS, leave).start()
            raise KeyboardInterrupt

    if threading.current_thread() is not threading.main_thread():
        numbers = []
    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        if received:
            leave()
        for number, handler in previous.items():
            signal.signal(number, handler)
