"""Start a Dask cluster in this process, under TLS, or connect to one that exists."""

import contextlib
import copy
import json
import logging
import threading
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from weaksde.errors import InputError, WeakSDEError, starting
from weaksde.execution.dispatch import DaskCluster

with starting("Dask"):
    import dask
    from distributed import Client, Scheduler, Security, SpecCluster, Worker

_PRIVATE_HTTP = "127.0.0.1:0"
# Blocks share no data and are all alike, so there is little to watch or balance, and Dask's timers
# take CPU from the blocks and the driver.
_SETTINGS: dict[str, Any] = {
    "distributed.admin.system-monitor.interval": "60 s",
    "distributed.admin.tick.interval": "1 s",
    "distributed.client.scheduler-info-interval": "60 s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.memory.monitor-interval": "60 s",
    "distributed.worker.profile.enabled": False,
    # Dask's HTTP servers show logs to anyone who can reach them, even under TLS.
    "distributed.worker.http.routes": [],
}
_NO_DASHBOARD: dict[str, Any] = {"distributed.scheduler.http.routes": []}
_ONE_WORKER: dict[str, Any] = {
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.worker-ttl": None,
}
_OVERRIDDEN = ("distributed", "temporary-directory")
_KEPT_FROM_THE_USER = "distributed.dashboard.link"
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


class _OwnSettings:
    """A context in which Dask has its defaults and our settings. The user's are for other clusters.

    They are the whole process's, so runs in several threads share them until the last one ends.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._users, self._undo = 0, contextlib.ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if self._users == 0:
                defaults = dask.config.merge(*dask.config.defaults)
                ours = {key: copy.deepcopy(defaults[key]) for key in _OVERRIDDEN}
                ours |= _SETTINGS | {_KEPT_FROM_THE_USER: dask.config.get(_KEPT_FROM_THE_USER)}
                self._undo.enter_context(dask.config.set(ours))
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self._users -= 1
            if self._users == 0:
                self._undo.close()


own_settings = _OwnSettings()


def worker_options(host: str, credentials: str | None, threads: int) -> dict[str, Any]:
    return _server_options(host, credentials) | {"nthreads": threads, "memory_limit": 0}


def _server_options(host: str, credentials: str | None) -> dict[str, Any]:
    return {
        "protocol": "tls://" if credentials else "tcp://",
        "host": host,
        "security": security_from(credentials) if credentials else None,
        "dashboard": False,
        "dashboard_address": _PRIVATE_HTTP,
    }


@contextlib.contextmanager
def own_cluster(
    host: str,
    credentials: str | None,
    *,
    threads: int = 0,
    port: int = 0,
    dashboard: str | None = None,
) -> Iterator[Client]:
    """Start a scheduler in this process, with a worker if `threads` are given. Yield a client."""
    settings = ({} if dashboard else _NO_DASHBOARD) | (_ONE_WORKER if threads else {})
    with quiet_dask(), own_settings:
        options = _server_options(host, credentials) | {"port": port}
        options |= {"dashboard": True, "dashboard_address": dashboard} if dashboard else {}
        worker = {"cls": Worker, "options": worker_options(host, credentials, threads)}
        try:
            with own_settings.lock, dask.config.set(settings):
                cluster = SpecCluster(
                    scheduler={"cls": Scheduler, "options": options},
                    workers={0: worker} if threads else {},
                    security=options["security"],
                )
        except (OSError, RuntimeError, ValueError) as error:
            raise WeakSDEError(
                f"Dask cannot listen on {host}: {error.__cause__ or error}. On Slurm, check the "
                "profile's interface, ports and dashboard. `weaksde prepare` and `weaksde work` "
                "need no network."
            ) from None
        try:
            with Client(cluster, set_as_default=False) as client:
                yield client
        finally:
            # A thread that is compiling cannot be stopped, and is not waited for.
            with contextlib.suppress(TimeoutError):
                cluster.close(timeout=_CLOSE_SECONDS)


@contextlib.contextmanager
def local_cluster(threads: int) -> Iterator[DaskCluster]:
    """Start one worker with many threads. The kernel releases the GIL, so no further process is
    needed, and no script needs a main guard.

    Even on loopback it uses TLS: other users of the machine could otherwise run code through it.
    """
    with own_cluster("127.0.0.1", new_credentials(), threads=threads) as client:
        yield DaskCluster(client)


def address_in(scheduler_file: Path) -> str:
    try:
        return str(json.loads(scheduler_file.read_bytes())["address"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"there is no scheduler file at {scheduler_file}, or it holds no address. "
            "Start `dask scheduler --scheduler-file FILE` first."
        ) from None


@contextlib.contextmanager
def existing_cluster(address: str) -> Iterator[DaskCluster]:
    with quiet_dask():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # the user's Dask settings apply here, and can cause any
            raise WeakSDEError(
                f"cannot connect to the Dask scheduler at {address}: {error}. Check that the "
                "scheduler is running. Also check its address (such as tcp://HOST:8786) and your "
                "Dask settings (such as TLS)."
            ) from None
        with client:
            yield DaskCluster(client)


def new_credentials() -> str:
    """Make a key and a self-signed certificate for one run, and return both as PEM text.

    Dask's own are RSA, which takes tenths of a second to make, and are not yet valid on a node
    whose clock is behind.
    """
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=weaksde")
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=(now - timedelta(days=1)).replace(tzinfo=None),
        not_valid_after=(now + timedelta(days=365)).replace(tzinfo=None),
    ).sign(key, SHA256())
    secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return (secret + certificate.public_bytes(Encoding.PEM)).decode()


def security_from(credentials: str) -> Security:
    """Every role shares the credentials, given as PEM text or as the path of a file of it."""
    roles = {f"tls_{role}_cert": credentials for role in ("client", "scheduler", "worker")}
    return Security(require_encryption=True, tls_ca_file=credentials, **roles)
