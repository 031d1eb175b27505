"""Queues that serve more slowly as they fill, and so can stay short for ages, or long."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from psim.causes.cause import Cause, Sign
from psim.causes.sketch import OUTSIDE, Floats, Sketch, deaths
from psim.model.flows import Arrival

_MOST_LEVELS = 100_000


def slows_down(rates: tuple[float, ...] | None) -> bool:
    return rates is not None and list(rates) != sorted(rates)


def regimes(sketch: Sketch, i: int) -> Iterator[Cause]:
    """The two sides of each dip in the law of station `i`, taken as a birth-and-death process. Sizes are left open."""
    station, queues = sketch.network.stations[i], sketch.queues
    assert station.rates is not None
    levels = int(min(queues.room[i], max(_MOST_LEVELS, len(station.rates) + 1)))
    struck = max(0.0, float(queues.peak[i] - queues.servers[i] * station.rates[0]))
    births = _births(sketch, i, levels)
    slopes = np.log(births / deaths(station.rates, levels, struck))
    logs = np.cumsum([0.0, *slopes])
    logs -= np.logaddexp.reduce(logs)
    below, above = np.logaddexp.accumulate(logs), np.logaddexp.accumulate(logs[::-1])[::-1]
    dips, is_sure = _dips(slopes), _is_poisson_fed(sketch, i)
    for dip in dips:
        # The time to get across adds up over the levels around the dip, like resistances in series.
        first = max((each for each in dips if each < dip), default=0)
        last = min((each for each in dips if each > dip), default=levels)
        pass_ = slice(first + int(logs[first:dip].argmax()), dip + int(logs[dip : last + 1].argmax()))
        crossing = -float(np.logaddexp.reduce(-logs[pass_] - np.log(births[pass_])))
        for sign, log_share in ((Sign(i, dip + 1), above[dip + 1]), (Sign(i, 0, dip - 1), below[dip - 1])):
            duration, is_low = math.exp(min(log_share - crossing, 300)), not sign.least
            # An error in the flows is raised to the power of the queue's length.
            share, top_share = math.exp(log_share), math.exp(log_share if is_sure else log_share / 2)
            text = f'the regime in which station "{station.name}" holds {"under" if is_low else "over"} {dip:,} jobs'
            jobs = duration * float(births[dip])
            yield Cause(text, (i,), share / duration, top_share / duration, duration, jobs, 0.0, sign, True, is_low)


def _dips(slopes: Floats) -> list[int]:
    """The lengths at which the drift turns from down to up."""
    moving = np.flatnonzero(slopes)
    return [int(level) for level in moving[1:][(slopes[moving[:-1]] < 0) & (slopes[moving[1:]] > 0)]]


def _births(sketch: Sketch, i: int, levels: int) -> Floats:
    """The rate at which jobs come while the station holds 0, 1, .. jobs. Closed ones come slower as it fills."""
    here, queues = sketch.station == i, sketch.queues
    births = np.zeros(levels) + float(queues.offered[i])
    for jobs, members in sketch.chains:
        own = np.zeros(len(here))
        own[members] = sketch.flow[members]
        work = sketch.total(own * sketch.time * ~here)
        if own[here].any() and work.any():
            elsewhere = jobs * (1 - np.arange(levels) / sum(each for each, _ in sketch.chains))
            speed = np.clip(elsewhere / work.sum(), 0, 1 / (work / queues.servers).max())
            births += own[here].sum() * (speed - 1)
    return np.maximum(births, 1e-100)


def _is_poisson_fed(sketch: Sketch, i: int) -> bool:
    name = sketch.network.stations[i].name
    coming = [way for way in sketch.ways if name in way.flow.to]
    is_free = all(way.flow.when_full == "reject" for way in sketch.ways if not isinstance(way.flow, Arrival))
    return is_free and all(
        way.origin == OUTSIDE and len(way.flow.to) == 1 and vars(way.flow)["interarrival"] is None for way in coming
    )
