"""The options and the disk cache of every compiled function.

numba's own cache misses edits to helpers in other files, is written without a lock, and fails on a read-only install.
Here the folder is named by a hash of the kernel's module and of every psim module that it imports, directly or not.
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
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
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


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """The cache only saves time, so a damaged entry is compiled again and a failed write is passed over."""

    _impl_class = _Implementation

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        loaded = None
        if cache_root() is not None:
            try:
                loaded = super().load_overload(signature, context)
            except Exception:  # unpickling a damaged file can raise anything
                with contextlib.suppress(OSError):
                    self.flush()
        if loaded is None:
            _announce()
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        root = cache_root()
        if root is not None:
            try:
                with FileLock(root / "lock", timeout=30):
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
