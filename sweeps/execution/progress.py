"""Show how far a sweep is: a bar on a terminal, plain lines in a log.

The percentage never falls. Where it would mean nothing or stands still, the display says that the total is unknown.
"""

from __future__ import annotations

import itertools
import logging
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from sweeps.execution.job import Headway

log = logging.getLogger("psim")

_FIRST_LINE_SECONDS = 10.0
_LINE_SECONDS = 30.0
_STILL_SECONDS = 5.0
_MOST_NOTES = 4
_ONE_REQUEST = Headway("", portion=1.0)


@dataclass(eq=False)
class Stage:
    """How far a running job is. Its latest request lacked `asked` replicates, of which `got` have come."""

    name: str = ""
    headway: Headway = _ONE_REQUEST
    before: float = 0.0
    asked: int = 0
    got: int = 0

    @property
    def share(self) -> float:
        """Each request takes its portion of what was left, so the share cannot fall."""
        return self.before + (1 - self.before) * (self.headway.portion or 0) * min(self.got / (self.asked or 1), 1)

    def close_request(self) -> None:
        self.before, self.asked, self.got = self.share, 0, 0

    def hear(self, headway: Headway) -> None:
        self.headway = headway


class Meter:
    def __init__(self, total: int, live: Live | None = None, clock: Callable[[], float] = time.monotonic) -> None:
        self.total, self.done, self.failed = total, 0, 0
        self.open = 0  # the points that have had their first look, and wait for a closing job
        self._live, self._clock = live, clock
        self._began = self._moved = clock()
        self._next_line = self._began + _FIRST_LINE_SECONDS
        self._reached: object = None

    def update(self, stages: Collection[Stage] = (), samples: int = 0) -> None:
        """`stages` are those of the running jobs, and `samples` counts the replicates that this run has drawn."""
        now, share = self._clock(), min((self.done + self.open + sum(stage.share for stage in stages)) / self.total, 1)
        reached = share, samples, [stage.headway for stage in stages]
        if reached != self._reached:
            self._reached, self._moved = reached, now
        if self._live is None and now < self._next_line:
            return
        is_still = now - self._moved > _STILL_SECONDS
        is_known = not is_still and all(stage.headway.portion is not None for stage in stages)
        parts = [f"{self.done:,} of {self.total:,} points", *[f"{self.failed:,} failed"] * bool(self.failed)]
        parts += [f"{samples:,} samples"] * bool(samples)
        percent = f"{int(100 * share + 1e-9)}%" + " of the first looks" * (bool(self.open) and self.done < self.total)
        parts.append(percent if is_known else "total work unknown")
        parts += [f"in a pilot, a solver or a long sample for {now - self._moved:.0f} s"] * is_still
        lines = [", ".join(parts), *_notes(stages)]
        if self._live is None:
            self._next_line = now + _LINE_SECONDS
            log.info("%s", "\n".join(lines))
        else:
            self._live.update(_picture(lines, share if is_known else None, now - self._began))


def _notes(stages: Collection[Stage]) -> Iterator[str]:
    told = [stage for stage in stages if stage.headway.text]
    for stage in itertools.islice(told, _MOST_NOTES):
        yield f"  {stage.name}: {stage.headway.text}" if stage.name else f"  {stage.headway.text}"
    if len(told) > _MOST_NOTES:
        yield f"  and {len(told) - _MOST_NOTES:,} more"


def _picture(lines: list[str], share: float | None, seconds: float) -> Group:
    times = _clock_face(seconds)
    if share and 0.02 < share < 1:
        times += f", about {_clock_face(seconds * (1 - share) / share)} left"
    top = Table.grid(padding=(0, 1))
    top.add_row(ProgressBar(None if share is None else 1, share or 0, width=20), Text(f"{lines[0]}, {times}"))
    return Group(top, *map(Text, lines[1:]))


def _clock_face(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


@contextmanager
def meter(total: int, wanted: bool) -> Iterator[Meter]:
    console = Console(stderr=True)
    if not (wanted and console.is_terminal):
        yield Meter(total)
        return
    with Live(console=console, refresh_per_second=5) as live:
        shown = Meter(total, live)
        shown.update()
        yield shown
        shown.update()
