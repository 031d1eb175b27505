"""Show how far a sweep is: a bar on a terminal, plain lines in a log."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn

log = logging.getLogger("psim")

_LINE_SECONDS = 30.0


class Meter:
    def __init__(self, total: int, bar: Progress | None) -> None:
        self.total, self.done, self.failed = total, 0, 0
        self._bar = bar
        self._task = bar.add_task("", total=total) if bar else None
        self._logged = time.monotonic()

    def update(self, running: float = 0.0) -> None:
        """`running` is the finished share of the points in progress, in points."""
        text = f"{self.done:,} of {self.total:,} points" + (f", {self.failed:,} failed" if self.failed else "")
        if self._bar is not None and self._task is not None:
            self._bar.update(self._task, completed=min(self.done + running, self.total), description=text)
        elif time.monotonic() - self._logged > _LINE_SECONDS:
            self._logged = time.monotonic()
            log.info("%s (%.0f%% of the work)", text, 100 * (self.done + running) / self.total)


@contextmanager
def meter(total: int, wanted: bool) -> Iterator[Meter]:
    console = Console(stderr=True)
    if not (wanted and console.is_terminal):
        yield Meter(total, None)
        return
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, TimeRemainingColumn(), console=console, refresh_per_second=5) as bar:
        shown = Meter(total, bar)
        shown.update()
        yield shown
        shown.update()
