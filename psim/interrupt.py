"""A way to stop a long computation from another thread, between two kernel calls."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_wanted: ContextVar[Callable[[], bool] | None] = ContextVar("psim_interrupt", default=None)


class Interrupted(BaseException):
    """The result is no longer wanted. Like Ctrl-C it is no `Exception`, so nothing mistakes it for a failure."""


def checkpoint() -> None:
    """Call this between kernel calls."""
    wanted = _wanted.get()
    if wanted is not None and wanted():
        raise Interrupted


@contextmanager
def interruptible(wanted: Callable[[], bool]) -> Iterator[None]:
    """Inside, on this thread, `checkpoint` raises `Interrupted` once `wanted()` is true."""
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)
