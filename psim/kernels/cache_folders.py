"""Where cached kernels are kept: in `PSIM_CACHE_DIR`, or else in the user's cache folder, or else on this node's disk.

Cached kernels are code, so a folder that psim chooses must be one that no other user can write or replace.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import os
import re
import stat
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

log = logging.getLogger("psim")

MOST_BYTES = 200 << 20

_ENTRY = re.compile(r"\w+\.[0-9a-f]{40}\.kernel(\.[0-9a-f]{32})?")


def entry_name(label: str, key: str) -> str:
    return f"{label}.{hashlib.sha256(key.encode()).hexdigest()[:40]}.kernel"


def read(name: str) -> Iterator[bytes]:
    """The entry in each folder that has it."""
    for folder in _folders([]):
        with contextlib.suppress(OSError):
            content = (folder / name).read_bytes()
            with contextlib.suppress(OSError):
                os.utime(folder / name)  # for `_prune`
            yield content


def write(name: str, content: bytes) -> None:
    """Into the first folder that takes it."""
    failures: list[str] = []
    for folder in _folders(failures):
        draft = folder / f"{name}.{uuid.uuid4().hex}"
        try:
            draft.write_bytes(content)
            draft.replace(folder / name)
        except OSError as error:
            failures.append(f"{folder}: {error.strerror}")
            with contextlib.suppress(OSError):
                draft.unlink()
        else:
            if not os.environ.get("PSIM_CACHE_DIR"):
                _prune(folder)
            if failures:
                _warn(f"Kernels are cached in {folder}, which a reboot may clear", *failures)
            return
    _warn("Kernels are compiled anew in every run", *failures)


@functools.cache
def _warn(outcome: str, *failures: str) -> None:
    log.warning("%s (%s). Set PSIM_CACHE_DIR to a folder of yours.", outcome, "; ".join(failures))


def _folders(failures: list[str]) -> Iterator[Path]:
    for find in [_chosen] if os.environ.get("PSIM_CACHE_DIR") else [_in_cache_folder, _in_temporary_folder]:
        try:
            yield find()
        except (OSError, RuntimeError) as error:  # the latter for a user with no home, or a loop of links
            failures.append(str(error))


def _chosen() -> Path:
    folder = Path(os.environ["PSIM_CACHE_DIR"])
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def _in_cache_folder() -> Path:
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if not base.is_absolute():
        base = Path.home().resolve(strict=True) / ".cache"
    return _private((base / "psim").resolve() / "kernels")


def _in_temporary_folder() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else None
    return _private(Path(tempfile.gettempdir()).resolve() / f"psim-kernels-{user}")


def _private(folder: Path) -> Path:
    """Check and make each folder on the way down. Whoever can replace a home can run code as its user anyway."""
    home = Path(os.environ.get("HOME") or "/").resolve()
    for step in (*reversed(folder.parents), folder):
        if step in home.parents and folder.is_relative_to(home):
            continue
        if not os.path.lexists(step):
            step.mkdir(mode=0o700, exist_ok=True)
        if hasattr(os, "getuid") and not _is_safe(step.lstat(), is_last=step == folder):
            raise PermissionError(f"{step} is open to other users")
    return folder


def _is_safe(found: os.stat_result, is_last: bool) -> bool:
    if not stat.S_ISDIR(found.st_mode):
        return False
    if is_last:
        return found.st_uid == os.getuid() and not found.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    owners = os.getuid(), 0, Path("/").stat().st_uid  # in a container, the system may belong to another than root
    is_shared = found.st_mode & stat.S_IWOTH or (found.st_mode & stat.S_IWGRP and found.st_gid != _own_group())
    return found.st_uid in owners and (not is_shared or bool(found.st_mode & stat.S_ISVTX))


def _own_group() -> int | None:
    """Many systems give each user a group of the same name, and let that group write the user's folders."""
    import grp
    import pwd

    with contextlib.suppress(KeyError):
        user = pwd.getpwuid(os.getuid())
        group = grp.getgrgid(user.pw_gid)
        if {group.gr_name, *group.gr_mem} == {user.pw_name}:
            return user.pw_gid
    return None


def _prune(folder: Path) -> None:
    """Keep the entries that were used last. A process that misses one compiles it again."""
    entries = []
    with contextlib.suppress(OSError):
        for path in folder.iterdir():
            if _ENTRY.fullmatch(path.name):
                with contextlib.suppress(OSError):
                    found = path.lstat()
                    entries.append((found.st_mtime, found.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
