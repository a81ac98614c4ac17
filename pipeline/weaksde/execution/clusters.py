"""A Dask cluster in this process, or a connection to one that exists."""

import contextlib
import json
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Scheduler, SpecCluster, Worker

from weaksde.errors import InputError, WeakSDEError
from weaksde.execution.driver import Backend
from weaksde.execution.tls import new_credentials, security_from

PRIVATE_HTTP = "127.0.0.1:0"
# Dask's HTTP servers show logs to anyone who can reach them, even under TLS.
NO_HTTP_ROUTES: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
# One worker in this process needs no watching or balancing, and Dask's timers take CPU from it.
_NO_HOUSEKEEPING: dict[str, Any] = {
    "distributed.admin.system-monitor.interval": "60 s",
    "distributed.admin.tick.interval": "1 s",
    "distributed.client.scheduler-info-interval": "60 s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.memory.monitor-interval": "60 s",
    "distributed.worker.profile.enabled": False,
}
_CONNECT_SECONDS = 15
_CLOSE_SECONDS = 2


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """Dask logs tracebacks for events that the driver handles, and reports in its own words."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio", "bokeh")]
    loggers += [logging.getLogger(f"distributed.{name}") for name in ("client", "scheduler")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextlib.contextmanager
def connected(cluster: Any) -> Iterator[Client]:
    """A client of a cluster of our own; both end with the block."""
    try:
        with Client(cluster, set_as_default=False) as client:
            yield client
    finally:
        # A thread that is compiling cannot be stopped, and is not waited for.
        with contextlib.suppress(TimeoutError):
            cluster.close(timeout=_CLOSE_SECONDS)


@contextlib.contextmanager
def local_backend(threads: int) -> Iterator[Backend]:
    """Threads of one worker, since the kernel releases the GIL. So no script needs a main guard.

    Even on loopback it uses TLS: other users of the machine could otherwise run code through it.
    """
    security = security_from(new_credentials())
    common = {
        "protocol": "tls://",
        "host": "127.0.0.1",
        "security": security,
        "dashboard": False,
        "dashboard_address": PRIVATE_HTTP,
    }
    worker = common | {"nthreads": threads, "memory_limit": 0}
    with quiet_dask(), dask.config.set(NO_HTTP_ROUTES | _NO_HOUSEKEEPING):
        cluster = SpecCluster(
            scheduler={"cls": Scheduler, "options": common},
            workers={0: {"cls": Worker, "options": worker}},
            security=security,
        )
        with connected(cluster) as client:
            yield Backend(client)


def address_in(scheduler_file: Path) -> str:
    try:
        return str(json.loads(scheduler_file.read_bytes())["address"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"there is no scheduler file at {scheduler_file}, or it holds no address. "
            "Start `dask scheduler --scheduler-file FILE` first."
        ) from None


@contextlib.contextmanager
def existing_backend(address: str) -> Iterator[Backend]:
    with quiet_dask():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, KeyError, RuntimeError) as error:
            raise WeakSDEError(
                f"cannot connect to the Dask scheduler at {address}: {error}. "
                "Check that it is running, and its address, such as tcp://HOST:8786."
            ) from None
        with client:
            yield Backend(client)
