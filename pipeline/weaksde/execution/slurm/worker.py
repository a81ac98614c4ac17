"""What a worker job runs: one Dask worker with many threads, and no nanny."""

import asyncio
import random
import socket
from typing import Any

from weaksde import disk
from weaksde.errors import WeakSDEError, attempts
from weaksde.execution.clusters import own_settings, worker_options
from weaksde.execution.slurm import logs
from weaksde.execution.slurm.network import interface_address

_REACHING_SECONDS = 20.0
_JOINING_SECONDS = 120  # a driver is slow when thousands of workers start together
_LEAVING_SECONDS = 5


def serve(
    scheduler: str,
    *,
    name: str,
    threads: int,
    lifetime: float,
    stagger: float = 0,
    interface: str | None,
    key_file: str | None,
) -> None:
    """Work until the driver goes away or the lifetime is over. Blocks may still be running then."""
    from distributed import Worker

    if key_file and not disk.exists(key_file):
        raise WeakSDEError(
            f"the key file {key_file} is missing. Either its run has ended, or this job cannot see "
            "the store's folder."
        )
    address = interface and interface_address(interface, "`interface`")
    own_address = _reach(scheduler)

    async def work() -> None:
        options = worker_options(address or own_address, key_file, threads)
        worker: Any = await Worker(scheduler, name=name, death_timeout=_JOINING_SECONDS, **options)
        seconds = lifetime + random.uniform(-stagger, stagger)
        finished = asyncio.ensure_future(worker.finished())
        if not (await asyncio.wait([finished], timeout=seconds))[0]:
            print(f"weaksde: {logs.RETIRED}: this worker stops after {seconds:.0f} s", flush=True)
            await asyncio.wait(
                [asyncio.ensure_future(worker.close_gracefully())], timeout=_LEAVING_SECONDS
            )

    with own_settings:
        try:
            # Not asyncio.run, which would wait for the blocks that are running.
            asyncio.new_event_loop().run_until_complete(work())
        except (OSError, RuntimeError, ValueError) as error:
            raise _unreachable(scheduler, error.__cause__ or error) from None


def _reach(scheduler: str) -> str:
    """This host's address on the way to the driver. Dask would take minutes to find no way."""
    host, _, port = scheduler.partition("://")[2].rpartition(":")
    for _attempt in attempts(_REACHING_SECONDS, first_pause=1):
        try:
            with socket.create_connection((host, int(port)), _REACHING_SECONDS / 2) as connection:
                return str(connection.getsockname()[0])
        except OSError as error:
            failure = error
    raise _unreachable(scheduler, failure)


def _unreachable(scheduler: str, cause: BaseException) -> WeakSDEError:
    return WeakSDEError(
        f"{logs.UNREACHABLE} at {scheduler} from {socket.gethostname()} ({cause}). If the driver "
        "is still running, set `interface` under [driver] in the profile to a network that the "
        "nodes can reach, and set `ports` to open ports. Or use `weaksde submit --array`, which "
        "needs no connection."
    )
