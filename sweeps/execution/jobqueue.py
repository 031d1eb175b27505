"""Workers as Slurm or PBS jobs, through dask-jobqueue."""

from __future__ import annotations

import importlib.util
import logging
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from psim.errors import InputError
from sweeps.study.cluster_settings import ClusterSettings

log = logging.getLogger("psim")

CLUSTERS = {"slurm": ("SLURMCluster", "sbatch"), "pbs": ("PBSCluster", "qsub")}


def most_slots(settings: ClusterSettings) -> int:
    return (settings.workers or 1) * settings.cores


def create(settings: ClusterSettings, security: Any, certificates: str) -> Any:
    """The cluster with its scheduler running and no job submitted yet. Jobs read their keys in `certificates`."""
    if not all(importlib.util.find_spec(name) for name in ("dask_jobqueue", "cryptography")):
        raise InputError(f"{settings.kind} needs dask-jobqueue: install psim with its `jobqueue` extra", "kind")
    import dask_jobqueue

    job: dict[str, Any] = dict(settings.job)
    host, interface = job.pop("host", "127.0.0.1"), job.pop("interface", None)
    # dask-jobqueue would listen on every interface. Whoever reaches a scheduler can run code, so name one.
    listen = {"interface": interface} if interface else {"host": host}
    if not interface and host in ("127.0.0.1", "localhost"):
        log.warning("The scheduler listens on loopback. For jobs on other nodes set cluster.host or cluster.interface.")
        job["worker_extra_args"] = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    try:
        return getattr(dask_jobqueue, CLUSTERS[settings.kind][0])(
            job_name="psim",
            cores=settings.cores,
            processes=1,  # the kernels release the GIL, so one process uses all the cores of a job
            interface=interface,
            security=security,
            shared_temp_directory=certificates,
            protocol="tls://" if security else "tcp://",
            scheduler_options={**listen, "dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.ERROR,
            **job,
        )
    except (ValueError, RuntimeError, OSError) as error:
        raise InputError(f"cannot start the scheduler: {error}") from None


@contextmanager
def start(settings: ClusterSettings, security: Any) -> Iterator[Any]:
    """A cluster that submits jobs while tasks wait, and cancels them when they idle."""
    command = CLUSTERS[settings.kind][1]
    if shutil.which(command) is None:
        raise InputError(
            f"`{command}` is not on this machine; run psim where {settings.kind} jobs are submitted", "kind"
        )
    with tempfile.TemporaryDirectory(prefix=".psim-tls-", dir=Path.cwd()) as certificates:
        cluster = create(settings, security, certificates)
        try:
            _submit_first_job(cluster, command)
            cluster.adapt(
                minimum_jobs=settings.min_workers,
                maximum_jobs=settings.workers or 1,
                target_duration=f"{settings.task_seconds / 2}s",
                wait_count=30,
            )
            yield cluster
        finally:
            with suppress(Exception):
                cluster.close()


def _submit_first_job(cluster: Any, command: str) -> None:
    """Adaptive scaling only logs a refused submission and tries again for ever, so wait for the first one."""

    async def submit() -> None:
        cluster.scale(jobs=1)
        await cluster

    try:
        cluster.sync(submit)
    except RuntimeError as error:
        said = " ".join(str(error).rpartition("stderr:")[2].split())
        raise InputError(f"`{command}` refused the job: {said}") from None
