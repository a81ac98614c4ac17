"""Stop promptly on a signal, and say how to go on."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from weaksde.errors import WeakSDEError, note
from weaksde.execution.slurm.commands import TIME_IS_UP

_CLEAN_UP_SECONDS = 6.0
_WATCH_SECONDS = 0.5
_RESUME = "Finished blocks are kept: run the same command again to resume."


@contextmanager
def stopping_on_signals(
    on_time_limit: Callable[[], None] | None = None, advice: str = _RESUME
) -> Iterator[None]:
    """SIGINT, SIGTERM and SIGHUP unwind the block, then end the process. With `on_time_limit`, so
    does SIGUSR1, which Slurm sends ahead of a job's time limit, or the file that a job script
    makes on that signal; that function is called last."""
    from weaksde.execution.slurm.job_record import close_all

    numbers = [signal.SIGINT, signal.SIGTERM, *([signal.SIGUSR1] if on_time_limit else [])]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    received: list[int] = []
    leaving, ended, watcher = threading.Lock(), threading.Event(), None

    def leave() -> NoReturn:
        leaving.acquire()
        name, status = signal.Signals(received[0]).name, 128 + received[0]
        try:
            close_all()
            if on_time_limit and name == "SIGUSR1":
                note("the time limit is near")
                on_time_limit()
            else:
                note(f"interrupted by {name}. {advice}")
        except (WeakSDEError, OSError) as error:
            note(f"error: {error} Finished blocks are kept.")
            status = 1
        finally:
            os._exit(status)  # a thread may be deep in the compiler, and cannot be waited for

    def handle(number: int, frame: Any) -> None:
        if not received:
            received.append(number)
            # Libraries can swallow the exception, or hang while they close.
            threading.Timer(_CLEAN_UP_SECONDS, leave).start()
            raise KeyboardInterrupt

    def watch(marker: str) -> None:
        while not ended.wait(_WATCH_SECONDS):
            if os.path.exists(marker):
                with suppress(OSError):
                    os.unlink(marker)
                os.kill(os.getpid(), signal.SIGUSR1)

    if threading.current_thread() is not threading.main_thread():
        numbers = []
    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        if on_time_limit and numbers and TIME_IS_UP in os.environ:
            watcher = threading.Thread(target=watch, args=(os.environ[TIME_IS_UP],), daemon=True)
            watcher.start()
        yield
    finally:
        ended.set()
        if watcher and not received:
            watcher.join()
        if received:
            leave()
        for number, handler in previous.items():
            signal.signal(number, handler)
