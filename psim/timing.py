"""CPU time spent on real work, so that a first compilation does not distort budgets and cost estimates."""

from __future__ import annotations

import threading
import time


class _Compiling(threading.local):
    depth = 0
    since = 0.0
    total = 0.0


_compiling = _Compiling()


def work_seconds() -> float:
    """This thread's CPU time, less what it spent compiling or loading kernels."""
    return time.thread_time() - _compiling.total


def enter_compiler() -> None:
    if _compiling.depth == 0:
        _compiling.since = time.thread_time()
    _compiling.depth += 1


def leave_compiler() -> None:
    if _compiling.depth == 1:
        _compiling.total += time.thread_time() - _compiling.since
    _compiling.depth = max(_compiling.depth - 1, 0)
