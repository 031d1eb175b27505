"""A rare cause, and how often a sampler's replicates meet it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

# A cause is heavy if it displaces this many jobs, or outlasts this many ordinary visits to a station.
MANY_JOBS, MANY_VISITS = 10.0, 30.0
# Runs are lengthened to meet a heavy cause the second number of times. Below the first, their spread cannot show it.
FEWEST_MEETINGS, WANTED_MEETINGS = 20.0, 100.0
# How far the sketch may be too low.
_ROUGHNESS = 3.0

# A phase or value of a law; a job at a station or in a loop; a blocked server; a second regime; a queue length at
# which service is much faster; any other queue length; a size of a batch; a server that is down, or up for long; a job
# that is slow to abandon.
Kind = Literal["arrival", "service", "stay", "blocking", "regime", "speed", "length", "batch", "down", "up", "patience"]


class Sign(NamedTuple):
    """While the cause lasts, this `station` holds `least` to `most` jobs. One more job is `decay` times as likely."""

    station: int
    least: float
    most: float = math.inf
    decay: float = 0.0


class Cause(NamedTuple):
    """Episodes that begin at about `rate`, and at most at `top_rate`, and each last for about `duration`.

    One holds a job at its `stations`, and holds up or brings `jobs` others. `size` is its weight against an ordinary
    visit: from 1 on it is heavy, and is felt in other stations too. With `at_start`, a run from the empty
    network, or with closed jobs at their reference, begins in it. `arrival` names the stream whose times or
    batches hold it. `classes` are those of the jobs that it holds or brings, where they are not just any.
    """

    kind: Kind
    text: str
    stations: tuple[int, ...]
    rate: float
    top_rate: float
    duration: float
    jobs: float
    size: float = 0.0
    sign: Sign | None = None
    at_start: bool = False
    arrival: str | None = None
    classes: tuple[str | None, ...] = ()

    @property
    def share(self) -> float:
        """The mean number of episodes under way."""
        return self.rate * self.duration


def rough_cause(kind: Kind, text: str, stations: tuple[int, ...], rate: float, duration: float, jobs: float) -> Cause:
    """One whose rate comes from the sketch."""
    return Cause(kind, text, stations, float(rate), _ROUGHNESS * float(rate), float(duration), float(jobs))


class Exposure(NamedTuple):
    """What one replicate sees: a `span` of model time after a `warmup`, read this many times.

    The warm-up is infinite from an exact sample. The span is infinite if the readings are independent.
    """

    span: float
    readings: float = math.inf
    warmup: float = math.inf

    def time(self, cause: Cause) -> float:
        """The time within which an episode must begin to be met. Those between two readings pass unseen."""
        return min(self.span, (self.readings - 1) * cause.duration) + min(cause.duration, self.warmup)

    def weighs(self, cause: Cause) -> bool:
        """Whether the cause is heavy here. Independent readings do not care how long it lasts."""
        return cause.size >= 1 and (cause.kind == "regime" or self.span < math.inf)

    def stretched(self, factor: float) -> Exposure:
        return Exposure(factor * self.span, 1 + factor * (self.readings - 1), self.warmup)


class Stretch(NamedTuple):
    """How many times as long the runs must be to meet the rare causes. Those in `beyond` are out of reach."""

    factor: float
    beyond: tuple[Cause, ...]


def are_met(causes: Iterable[Cause], exposure: Exposure, replicates: int) -> bool:
    """Whether so many replicates meet every heavy cause often."""
    heavy = filter(exposure.weighs, causes)
    return all(replicates * cause.rate * exposure.time(cause) >= WANTED_MEETINGS for cause in heavy)


def stretch(causes: Iterable[Cause], exposure: Exposure, replicates: int, most: float) -> Stretch:
    """Lengthen runs by a factor of at most `most`, for the heavy causes that so many would meet too seldom."""
    factor, beyond = 1.0, []
    for cause in filter(exposure.weighs, causes):
        meetings = replicates * cause.rate * exposure.time(cause)
        # Over all the replicates, a slight one displaces less than a job, or lasts less than a visit.
        is_slight = replicates * cause.top_rate * exposure.time(cause) * cause.size * MANY_VISITS < 1
        if meetings >= WANTED_MEETINGS or is_slight:
            continue
        gain = replicates * cause.rate * exposure.stretched(2).time(cause) - meetings
        if meetings + (most - 1) * gain < 2 * FEWEST_MEETINGS:
            beyond += [cause] * (meetings < FEWEST_MEETINGS)
        else:
            factor = max(factor, min(most, 1 + (WANTED_MEETINGS - meetings) / gain) if gain else 1.0)
    return Stretch(factor, tuple(beyond))
