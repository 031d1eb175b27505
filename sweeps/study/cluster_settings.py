"""The schema of the `cluster` group. Nothing here affects a result."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from psim import fields
from psim.errors import InputError, under

_COMMON = ("kind", "workers", "batch_size", "task_seconds")
_JOBQUEUE = (
    "min_workers",
    "cores",
    "memory",
    "walltime",
    "queue",
    "account",
    "host",
    "interface",
    "tls",
    "log_directory",
)
_KEYS = {
    "local": ("processes", "dashboard"),
    "remote": ("address", "scheduler_file", "tls", "timeout"),
    "slurm": _JOBQUEUE,
    "pbs": _JOBQUEUE,
}


@dataclass(frozen=True)
class ClusterSettings:
    """`tls` is True for certificates made for this run, or the files `ca`, `cert` and `key`."""

    kind: str = "local"
    workers: int | None = None
    batch_size: int | None = None
    task_seconds: float = 1.0
    processes: bool = False
    dashboard: int | None = None
    address: str | None = None
    scheduler_file: str | None = None
    tls: bool | dict[str, str] = False
    timeout: float = 10.0
    min_workers: int = 0
    cores: int = 1
    job: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, block: object) -> ClusterSettings:
        with under("cluster"):
            given = {key: value for key, value in fields.mapping(block).items() if value is not None}
            kind = fields.choice(given.get("kind") or "local", _KEYS, "kind")
            for key in given:
                owners = [f"cluster={name}" for name in _KEYS if key in _KEYS[name]]
                if owners and key not in _KEYS[kind]:
                    raise InputError(f"this key is for {' or '.join(owners)}, and the cluster is {kind}", key)
            given = fields.record(given, _COMMON + _KEYS[kind])
            read = {key: _READERS.get(key, _job_word)(value, key) for key, value in given.items()}
            if kind in ("slurm", "pbs"):
                read.setdefault("tls", True)
            settings = cls(
                **{key: value for key, value in read.items() if key in _READERS},
                job={key: value for key, value in read.items() if key not in _READERS},
            )
            if kind == "remote" and (settings.address is None) == (settings.scheduler_file is None):
                raise InputError("give either cluster.address or cluster.scheduler_file", "address")
            if kind == "remote" and settings.tls is True:
                raise InputError("give the files: {ca: ..., cert: ..., key: ...}", "tls")
            address = settings.address or ""
            if "://" in address and address.startswith("tls") != bool(settings.tls):
                raise InputError("a tls:// address and cluster.tls with ca, cert and key go together", "tls")
            if settings.min_workers > (settings.workers or settings.min_workers):
                raise InputError(f"is above cluster.workers ({settings.workers})", "min_workers")
            return settings


def _count(value: object, key: str) -> int:
    return fields.integer(value, key, minimum=1)


def _job_word(value: object, key: str) -> str:
    """These values end up in a shell script, where a study must not be able to put a command."""
    word = fields.text(value, key)
    if key == "memory":
        word = word.replace(" ", "")
        if not re.fullmatch(r"[\d.]+[kKMGT]i?B?", word):
            raise InputError(f'expected a size with its unit, such as 4GB, got "{word}"', key)
    if not re.fullmatch(r"[\w/.][\w@:,./+-]*", word, re.ASCII):
        raise InputError(f"{word!r} goes into a job script, so it may hold only letters, digits and _@:,./+-", key)
    return word


def _dashboard(value: object, key: str) -> int | None:
    if str(value).isdecimal() and int(str(value)) > 1:
        return fields.integer(value, key, maximum=65535)
    return 8787 if fields.boolean(value, key) else None


def _tls(value: object, key: str) -> bool | dict[str, str]:
    if not isinstance(value, dict):
        return fields.boolean(value, key)
    if not any(value.values()):
        return False
    files = fields.record(value, ("ca", "cert", "key"), key, required=("ca", "cert"))
    return {name: str(Path(fields.text(path, key, name)).expanduser().absolute()) for name, path in files.items()}


def _address(value: object, key: str) -> str:
    address = fields.text(value, key)
    match = re.fullmatch(r"(\w+://)?\S+:(\d{1,5})", address)
    if match is None or int(match[2]) > 65535:
        raise InputError(f'expected an address with a port, such as tcp://scheduler:8786, got "{address}"', key)
    return address


_READERS: dict[str, Callable[[Any, str], Any]] = {
    "kind": fields.text,
    "workers": lambda value, key: fields.integer(value, key, minimum=1, maximum=100_000),
    "batch_size": _count,
    "task_seconds": fields.positive,
    "processes": fields.boolean,
    "dashboard": _dashboard,
    "address": _address,
    "scheduler_file": fields.text,
    "tls": _tls,
    "timeout": fields.positive,
    "min_workers": fields.integer,
    "cores": _count,
}
