"""The options of every compiled function. None has fast-math, and none holds the GIL."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from psim import timing
from psim.kernels.cache import KernelCache
from psim.kernels.compiler import OPTIONS, Part, Pipeline

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    compiled = numba.jit(function, pipeline_class=Pipeline, **OPTIONS)
    if not numba.config.DISABLE_JIT:
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that kernels call, and have LLVM inline it. It is cached as part of them."""
    return function if numba.config.DISABLE_JIT else cast(Function, Part(function, inline=True))


def subroutine(function: Function) -> Function:
    """Like `helper`, for a function too large or too seldom called to be worth inlining."""
    return function if numba.config.DISABLE_JIT else cast(Function, Part(function, inline=False))


class _CompilerClock(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        timing.enter_compiler()

    def on_end(self, _: object) -> None:
        timing.leave_compiler()


event.register("numba:compiler_lock", _CompilerClock())
