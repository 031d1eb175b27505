"""The options and the disk cache of every compiled function.

numba's own cache misses edits to helpers in other files, can load the wrong entry, and fails on a read-only install.
Here the folder is named by a hash of the kernel's module and of every psim module that it imports, directly or not.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

from psim import timing

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger("psim")

_PACKAGE = Path(__file__).resolve().parents[1]
_IMPORT = re.compile(r"^from psim([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: without the GIL, and cached on disk. Never with fast-math."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    if not numba.config.DISABLE_JIT:
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that kernels call, and have LLVM inline it. It is cached as part of them."""
    return cast(Function, numba.njit(nogil=True, error_model="numpy", forceinline=True)(function))


def subroutine(function: Function) -> Function:
    """Like `helper`, for a function too large or too seldom called to be worth inlining."""
    return cast(Function, numba.njit(nogil=True, error_model="numpy", forceinline=False)(function))


@functools.cache
def cache_root() -> Path | None:
    """`PSIM_CACHE_DIR`, or else a private folder on this node's own disk; None if there is no safe one."""
    chosen = os.environ.get("PSIM_CACHE_DIR")
    user = os.getuid() if hasattr(os, "getuid") else None
    try:
        root = Path(chosen) if chosen else Path(tempfile.gettempdir()) / f"psim-kernels-{user}"
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = root.lstat()
        # Cached kernels are code, so a predictable folder that someone else can write must not be read.
        if not chosen and user is not None and (found.st_uid != user or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)):
            raise PermissionError(f"{root} is not private")
    except OSError as error:
        log.warning("Kernels are compiled anew in every run (%s). Set PSIM_CACHE_DIR to a folder of yours.", error)
        return None
    return root


@functools.cache
def _read(path: Path) -> tuple[str, tuple[Path, ...]]:
    """A module's text, and the psim modules that it imports at its top level."""
    text = path.read_text(encoding="utf-8")
    imported = []
    for module, names in _IMPORT.findall(text):
        base = _PACKAGE.joinpath(*module.split("."))
        imported += [base.with_suffix(".py"), *(base / f"{name}.py" for name in re.findall(r"\w+", names))]
    return text, tuple(each for each in imported if each.is_file())


@functools.cache
def source_hash(path: Path) -> str:
    texts: dict[Path, str] = {}
    pending = [path]
    while pending:
        module = pending.pop()
        if module not in texts:
            texts[module], imported = _read(module)
            pending += imported
    return hashlib.sha256("\0".join([numba.__version__, *sorted(texts.values())]).encode()).hexdigest()[:20]


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], path: str) -> None:
        self._py_file = path
        self._line = function.__code__.co_firstlineno
        self._hash = source_hash(Path(path).resolve())

    @classmethod
    def from_function(cls, function: Callable[..., Any], path: str) -> _Locator:
        return cls(function, path)

    def get_cache_path(self) -> str:
        return str((cache_root() or Path()) / self._hash)

    def get_source_stamp(self) -> str:
        return self._hash

    def get_disambiguator(self) -> str:
        return str(self._line)


class _Implementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Entries(caching.IndexDataCacheFile):  # type: ignore[misc]
    """One file for each signature and CPU, which holds its own key and checksum and is renamed into place.

    numba's index of numbered files can come to name another signature's code. Without an index, no order of failed
    or simultaneous writes can do that, and no lock is needed.
    """

    def save(self, key: Any, data: Any) -> None:
        path, payload = self._path(key), self._dump((key, data))
        with self._open_for_write(path) as file:
            file.write(self._checksum(path, payload) + payload)

    def load(self, key: Any) -> Any:
        path = self._path(key)
        content = path.read_bytes()
        if content[:32] != self._checksum(path, content[32:]):
            return None
        stored_key, data = pickle.loads(content[32:])
        return data if stored_key == key else None

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:20]
        return Path(self._index_path).with_suffix(f".{digest}.kernel")

    def _checksum(self, path: Path, payload: bytes) -> bytes:
        return hashlib.sha256(f"{self._source_stamp}/{path.name}".encode() + payload).digest()


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """The cache only saves time, so a damaged entry is compiled again and a failed write costs only a warning."""

    _impl_class = _Implementation

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp())

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        loaded = None
        if cache_root() is not None:
            with contextlib.suppress(Exception):  # an entry is missing, or names a class that has since moved
                loaded = super().load_overload(signature, context)
        if loaded is None:
            _announce()
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if cache_root() is not None:
            try:
                super().save_overload(signature, compiled)
            except OSError as error:
                log.warning("A compiled kernel could not be cached: %s", error)


@functools.cache
def _announce() -> None:
    log.warning("Compiling kernels for this CPU. This happens once; later runs load them from the cache.")


class _CompilerClock(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        timing.enter_compiler()

    def on_end(self, _: object) -> None:
        timing.leave_compiler()


event.register("numba:compiler_lock", _CompilerClock())
