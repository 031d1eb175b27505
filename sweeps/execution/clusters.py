"""Start or join the Dask cluster that the `cluster` group describes."""

from __future__ import annotations

import importlib.util
import json
import logging
import signal
import socket
import threading
import time
import warnings
from asyncio import AbstractEventLoop
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security

from psim.errors import InputError, under
from sweeps.execution import jobqueue
from sweeps.execution.pool import Pool
from sweeps.study.cluster_settings import ClusterSettings

log = logging.getLogger("psim")

_LOOPBACK = "127.0.0.1"
_CLOSING_SECONDS = {"local": 2.0, "remote": 2.0}
# Dask's sampling profiler and monitors would take the GIL from workers that are threads of this process.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.client.scheduler-info-interval": "60s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing-interval": "250ms",
}


@contextmanager
def open_pool(settings: ClusterSettings, client: Any = None) -> Iterator[Pool]:
    """A pool on the caller's client, which stays open, or else on the cluster that the settings describe."""
    with open_client(settings) if client is None else nullcontext(client) as connected:
        is_adaptive = client is None and settings.kind in jobqueue.CLUSTERS
        pool = Pool(connected, jobqueue.most_slots(settings) if is_adaptive else 1)
        try:
            yield pool
        finally:
            pool.cancel()


@contextmanager
def open_client(settings: ClusterSettings) -> Iterator[Any]:
    owned = ExitStack()
    try:
        with under("cluster"):
            if settings.kind == "remote":
                client = _join(settings)
            else:
                if settings.kind == "local":
                    cluster = _local(settings)
                    owned.callback(cluster.close)
                else:
                    cluster = owned.enter_context(jobqueue.start(settings, _security(settings)))
                client = Client(cluster, set_as_default=False)  # type: ignore[no-untyped-call]
            owned.callback(client.close)
            if settings.processes:  # Ctrl-C reaches the whole process group, and it is the client's to handle
                client.run(_ignore_interrupts)
        yield client
    finally:
        # A solver inside a library call cannot be stopped, and must not hold up Ctrl-C. Batch jobs must be cancelled.
        closing = threading.Thread(target=_close, args=(owned,), daemon=True)
        closing.start()
        closing.join(_CLOSING_SECONDS.get(settings.kind, 60.0))


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _close(owned: ExitStack) -> None:
    with suppress(Exception):
        owned.close()


def _local(settings: ClusterSettings) -> Any:
    if settings.dashboard and importlib.util.find_spec("bokeh") is None:
        raise InputError("the dashboard needs bokeh: install psim with its `dashboard` extra", "dashboard")
    with dask.config.set(_QUIET):
        cluster: Any = LocalCluster(  # type: ignore[no-untyped-call]
            n_workers=settings.workers or CPU_COUNT,
            threads_per_worker=1,
            processes=settings.processes,
            host=_LOOPBACK,
            protocol="tcp://",
            scheduler_port=0,
            scheduler_kwargs={
                "dashboard": settings.dashboard is not None,
                "dashboard_address": f"{_LOOPBACK}:{settings.dashboard or 0}",
            },
            worker_dashboard_address=None,
            memory_limit=0,  # results leave the workers at once, and threads would all count the whole process
            silence_logs=logging.ERROR,
        )
    cluster.loop.asyncio_loop.set_exception_handler(_report_unless_idle_timer)
    if settings.dashboard:
        log.info("Dashboard: %s", cluster.dashboard_link)
    return cluster


def _report_unless_idle_timer(loop: AbstractEventLoop, context: dict[str, Any]) -> None:
    """A timer of Dask's that runs out while the cluster closes has nobody waiting, which asyncio would log."""
    if not (isinstance(context.get("exception"), TimeoutError) and "never retrieved" in context["message"]):
        loop.default_exception_handler(context)


def _security(settings: ClusterSettings) -> Any:
    if not isinstance(settings.tls, dict):
        return settings.tls or None
    for name, path in settings.tls.items():
        if not Path(path).is_file():
            raise InputError(f'there is no file "{path}"', "tls", name)
    files = {
        f"tls_{role}_{part}": settings.tls.get(part)
        for role in ("client", "scheduler", "worker")
        for part in ("cert", "key")
    }
    return Security(require_encryption=True, tls_ca_file=settings.tls["ca"], **files)  # type: ignore[no-untyped-call]


def _join(settings: ClusterSettings) -> Any:
    key = "address" if settings.address else "scheduler_file"
    security, deadline = _security(settings), time.monotonic() + settings.timeout
    address = settings.address or _address_in_file(Path(str(settings.scheduler_file)).expanduser(), deadline)
    if "://" not in address:
        address = f"{'tls' if security else 'tcp'}://{address}"
    if address.startswith("tls") != bool(security):
        raise InputError(f"the scheduler is at {address}; a tls:// address and cluster.tls go together", "tls")
    _knock(address, key, settings.timeout)
    try:
        with warnings.catch_warnings(action="ignore"):  # Dask's own version check ignores psim; each task checks it
            return Client(address, security=security, timeout=settings.timeout, set_as_default=False)  # type: ignore[no-untyped-call]
    except Exception as error:
        advice = "check the certificates" if security else "if it uses TLS, set cluster.tls"
        raise InputError(f"{address} did not accept this client ({error.__cause__ or error}); {advice}", key) from None


def _address_in_file(path: Path, deadline: float) -> str:
    """A scheduler that was just started may not have written its file yet."""
    while True:
        try:
            return str(json.loads(path.read_text(encoding="utf-8"))["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            if time.monotonic() > deadline:
                raise InputError(f'no scheduler address in "{path}": {error}', "scheduler_file") from None
            time.sleep(0.1)


def _knock(address: str, key: str, timeout: float) -> None:
    """Dask retries a refused connection until its timeout; the refusal is an answer, so give it at once."""
    host, _, port = address.partition("://")[2].rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout).close()
    except (OSError, ValueError) as error:
        raise InputError(
            f"no scheduler answers at {address}: {getattr(error, 'strerror', None) or error}", key
        ) from None
