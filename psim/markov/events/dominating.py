"""The dominating network: a Jackson network Y of infinite queues that stays above the real one under the same events.

This is the bounding process of Bušić, Durand, Gaujal and Perronnin (2015). Y *tracks* some stations. Any other is
finite, so its capacity bounds it, and counts as always busy: a Poisson source for the rest. That goes for a station
that Y would overload, that can be blocked, that gets batches, or that shares a list with others. Also:

- A job heads for the one station of its list that Y may track, whether or not it finds room earlier in the list.
- Where `rates` decrease, Y serves at the lowest rate still to come. The services beyond that feed it as a source.
- Every tick of a clock that can bring a job does bring one.
- Negative customers remove nothing, except Poisson ones at a station with one rate, which are one more exit.
- A job that abandons goes on in Y as if it had been served, so that its route does not depend on the queue.
- An impatient station that Y would overload, or that can be blocked, is tracked by its `abandonments` alone: only those
  leave it in Y, and its services are a source for the rest.
"""

from __future__ import annotations

import bisect
import functools
import math
from typing import NamedTuple

from psim.markov.events.dynamics import Dynamics, Flow, Speed
from psim.model.saturation import solve_traffic
from psim.model.traffic import CRITICAL_LOAD

_NEGLIGIBLE_EXPONENT = 70.0  # exp(-70) is under 1e-30
_FEWEST_WAITERS = 16

COUNTLESS = 10**15  # servers, or impatient jobs, where nothing limits them


class Bounding(NamedTuple):
    """By station. `peaks` is Y's highest service rate, exits by removal included, and `offered` its arrival rate.

    `abandoning` lists the stations that are tracked by their abandonments alone.
    """

    tracked: tuple[bool, ...]
    offered: tuple[float, ...]
    peaks: tuple[float, ...]
    abandoning: frozenset[int] = frozenset()

    def load(self, station: int) -> float:
        offered, peak = self.offered[station], self.peaks[station]
        return offered / peak if peak else math.inf if offered else 0.0


def can_block(dynamics: Dynamics, flow: Flow) -> bool:
    return flow.blocks and all(dynamics.speeds[station].finite for station in flow.destinations)


def counts_removals(speed: Speed) -> bool:
    """With one rate, removals take the same share of a station's departures at every length, as a route does."""
    return speed.levels == 1 and not speed.endless and not speed.waiters


@functools.lru_cache(maxsize=64)
def bounding_of(dynamics: Dynamics) -> Bounding:
    """Solve Y's traffic equations. It has a stationary law if it tracks every infinite station."""
    speeds = dynamics.speeds
    moves = [flow for flow in dynamics.flows if not flow.is_loop]
    eligible, shares, blocked = [True] * len(speeds), [0.0] * len(speeds), set[int]()
    for flow in moves:
        if flow.origin >= 0:
            shares[flow.origin] += flow.weight
            if can_block(dynamics, flow):
                blocked.add(flow.origin)
                eligible[flow.origin] &= speeds[flow.origin].waiters > 0
        if len(flow.receivers) > 1 or flow.jobs > 1:
            infinite = [station for station in flow.receivers if not speeds[station].finite]
            for station in flow.receivers:
                eligible[station] &= infinite == [station] and flow.jobs == 1
    steady = [math.inf if speed.endless else speed.final_rate for speed in speeds]
    peaks = [
        (share and share * rate) + speed.removal_rate * counts_removals(speed)
        for share, rate, speed in zip(shares, steady, speeds, strict=True)
    ]
    external, links = [0.0] * len(speeds), []
    for flow in moves:
        origin, target = flow.origin, next((s for s in flow.receivers if eligible[s]), None)
        if target is None:
            continue
        if origin < 0:
            external[target] += flow.weight
        elif not eligible[origin] or origin in blocked:
            busiest = COUNTLESS * speeds[origin].rate if speeds[origin].endless else steady[origin]
            external[target] += flow.weight * (busiest + speeds[origin].surplus_rate)
        else:
            external[target] += flow.weight * speeds[origin].surplus_rate
            served = 1 / shares[origin] if speeds[origin].endless else steady[origin] / peaks[origin]
            links.append((origin, target, flow.weight * served))
    found = Bounding((), tuple(solve_traffic(external, peaks, links).tolist()), tuple(peaks))
    served_enough = [may and s not in blocked and found.load(s) < CRITICAL_LOAD for s, may in enumerate(eligible)]
    abandoning = frozenset(
        s
        for s, speed in enumerate(speeds)
        if eligible[s] and not served_enough[s] and found.offered[s] < CRITICAL_LOAD * speed.patience * speed.waiters
    )
    return found._replace(
        tracked=tuple(own or s in abandoning for s, own in enumerate(served_enough)), abandoning=abandoning
    )


def leaving_share(dynamics: Dynamics, station: int) -> float:
    """Of its services, those whose job does not come straight back."""
    return sum(flow.weight for flow in dynamics.flows if flow.origin == station and not flow.is_loop)


def enough_servers(dynamics: Dynamics, station: int) -> int:
    """How many servers of an infinite delay station are ever busy, but for a probability under 1e-30.

    The station holds no more jobs than in Y, where their number is Poisson; this is Chernoff's bound on its tail.
    """
    bounding, leaving = bounding_of(dynamics), leaving_share(dynamics, station)
    mean = bounding.offered[station] / (dynamics.speeds[station].rate * (leaving or 1))
    return _poisson_ceiling(mean, _NEGLIGIBLE_EXPONENT) if bounding.tracked[station] else COUNTLESS


def enough_waiters(dynamics: Dynamics, station: int, exponent: float = _NEGLIGIBLE_EXPONENT) -> int:
    """How many jobs are ever in the line of an impatient station, but for a probability under exp(-exponent).

    Y's line is no longer than if abandonments alone emptied it, when it is Poisson. Where its services count too, each
    further job beyond their last level makes it less likely by the load at least, which gives a geometric tail.
    """
    bounding, speed = bounding_of(dynamics), dynamics.speeds[station]
    if not bounding.tracked[station]:
        return speed.waiters
    most = _poisson_ceiling(bounding.offered[station] / speed.patience, exponent)
    if station not in bounding.abandoning and (load := bounding.load(station)):
        most = min(most, speed.levels - speed.seats + math.ceil(exponent / -math.log(load)))
    return min(max(most, _FEWEST_WAITERS), speed.waiters)


def _poisson_ceiling(mean: float, exponent: float) -> int:
    if not 0 < mean < COUNTLESS:
        return 2 if mean == 0 else COUNTLESS
    counts = range(math.ceil(mean) + 1, math.ceil(mean + math.sqrt(2 * exponent * mean) + 2 * exponent))
    return counts[bisect.bisect(counts, exponent, key=lambda n: n * math.log(n / mean) - n + mean)]
