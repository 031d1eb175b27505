"""The dominating network: a Jackson network Y of infinite queues that stays above the real one under the same events.

This is the bounding process of Bušić, Durand, Gaujal and Perronnin (2015). Y *tracks* some stations. Any other is
finite, so its capacity bounds it, and counts as always busy: a Poisson source for the rest. That goes for a station
that Y would overload, that can be blocked, or that shares a list with others. Also:

- A job heads for the one station of its list that Y may track, whether or not it finds room earlier in the list.
- Where `rates` decrease, Y serves at the lowest rate still to come. The services beyond that feed it as a source.
- Every tick of a clock that can bring a job does bring one.
- Negative customers remove nothing, except Poisson ones at a station with one rate, which are one more exit.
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


class Bounding(NamedTuple):
    """By station. `peaks` is Y's highest service rate, exits by removal included, and `offered` its arrival rate."""

    tracked: tuple[bool, ...]
    offered: tuple[float, ...]
    peaks: tuple[float, ...]

    def load(self, station: int) -> float:
        offered, peak = self.offered[station], self.peaks[station]
        return offered / peak if peak else math.inf if offered else 0.0


def can_block(dynamics: Dynamics, flow: Flow) -> bool:
    return flow.blocks and all(dynamics.speeds[station].finite for station in flow.destinations)


def counts_removals(speed: Speed) -> bool:
    """With one rate, removals take the same share of a station's departures at every length, as a route does."""
    return speed.levels == 1 and not speed.endless


@functools.lru_cache(maxsize=64)
def bounding_of(dynamics: Dynamics) -> Bounding:
    """Solve Y's traffic equations. It has a stationary law if it tracks every infinite station."""
    speeds = dynamics.speeds
    moves = [flow for flow in dynamics.flows if not flow.is_loop]
    eligible, shares = [True] * len(speeds), [0.0] * len(speeds)
    for flow in moves:
        if flow.origin >= 0:
            shares[flow.origin] += flow.weight
            eligible[flow.origin] &= not can_block(dynamics, flow)
        if len(flow.receivers) > 1:
            for station in flow.receivers:
                eligible[station] &= not speeds[station].finite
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
        elif not eligible[origin]:
            external[target] += flow.weight * (steady[origin] + speeds[origin].surplus_rate)
        else:
            external[target] += flow.weight * speeds[origin].surplus_rate
            served = 1 / shares[origin] if speeds[origin].endless else steady[origin] / peaks[origin]
            links.append((origin, target, flow.weight * served))
    found = Bounding((), tuple(solve_traffic(external, peaks, links).tolist()), tuple(peaks))
    return found._replace(tracked=tuple(may and found.load(s) < CRITICAL_LOAD for s, may in enumerate(eligible)))


def enough_servers(dynamics: Dynamics, station: int) -> int:
    """How many servers of an infinite delay station are ever busy, but for a probability under 1e-30.

    The station holds no more jobs than in Y, where their number is Poisson; this is Chernoff's bound on its tail.
    """
    leaving = sum(flow.weight for flow in dynamics.flows if flow.origin == station and not flow.is_loop)
    mean = bounding_of(dynamics).offered[station] / (dynamics.speeds[station].rate * (leaving or 1))
    if not 0 < mean < 1e15:
        return 2 if mean == 0 else 10**15
    counts = range(math.ceil(mean) + 1, math.ceil(mean + 13 * math.sqrt(mean)) + 100)
    place = bisect.bisect(counts, _NEGLIGIBLE_EXPONENT, key=lambda n: n * math.log(n / mean) - n + mean)
    return counts[place]
