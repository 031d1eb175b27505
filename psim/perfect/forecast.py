"""A rough forecast of the coupling time from rates alone, by which `auto` chooses. It changes no algorithm's samples.

Each bound of each station is taken as a birth-and-death process with the flows of a fluid. The two meet after a time
that is linear in their distance if both drift one way, quadratic without drift, and exponential if they drift apart.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

from psim.markov.events.dominating import bounding_of
from psim.markov.events.dynamics import Dynamics, Speed
from psim.markov.transitions import OUTSIDE
from psim.model.graphs import reachable
from psim.model.saturation import solve_traffic

_ROUNDS = 40
_SLICES = 8
_MOST_STEPS = 1e18
_STAGE_SHARE = 0.6  # on long lines, about 0.2 if jobs are rejected, and 1.5 if they are blocked
_LARGEST_EXPONENT = 300


def event_rate(dynamics: Dynamics) -> float:
    """Steps per unit of time, at most."""
    arrivals = sum(flow.weight for flow in dynamics.flows if flow.origin == OUTSIDE)
    moving = [speed for speed in dynamics.speeds if not speed.held]
    return arrivals + sum(s.final_rate + s.surplus_rate + s.removal_rate + s.patience * s.waiters for s in moving)


def dominated_heights(dynamics: Dynamics, capacities: Sequence[float]) -> list[float]:
    """About where the upper bound starts: at the longest that a queue of Y is among so many, or at the capacity."""
    bounding, heights = bounding_of(dynamics), list(capacities)
    for station, speed in enumerate(dynamics.speeds):
        if bounding.tracked[station] and speed.waiters:
            heights[station] = min(heights[station], speed.top_level)
        if bounding.tracked[station] and station not in bounding.abandoning:
            load = bounding.load(station)
            tail = (1 + math.log(len(heights))) / -math.log(load) if load else 0
            crowded = sum(rate < bounding.offered[station] for rate in speed.rates)
            heights[station] = min(heights[station], max(crowded, min(speed.levels, 4)) + tail)
    return heights


def coupling_steps(dynamics: Dynamics, heights: Sequence[float], enough: float = 0.0) -> float:
    """For bounds that start empty and at `heights`. The forecast falls as it is refined, until it is under `enough`."""
    lower = [0.0] * len(heights)  # the rates at which services end in each bound
    upper = [speed.final_rate + speed.surplus_rate for speed in dynamics.speeds]
    steps, rate, echoing = math.inf, event_rate(dynamics), _echoing(dynamics)
    for _ in range(1 if dynamics.is_monotone else _ROUNDS):
        fewest, most = _removals(dynamics, lower), _removals(dynamics, upper)
        least_in, lower = _flows(dynamics, most, echoing, is_upper=False)
        most_in, upper = _flows(dynamics, fewest, echoing, is_upper=True)
        times = []
        for i, speed in enumerate(dynamics.speeds):
            meeting = _impatient_meeting if speed.waiters else _meeting
            time, barrier = meeting(speed, heights[i], (least_in[i], most[i]), (most_in[i], fewest[i]))
            times.append(time * math.exp(min(barrier, _LARGEST_EXPONENT)))
        steps = rate * max(times)
        if steps < enough:
            break
    return steps


def expected_steps(dynamics: Dynamics, heights: Sequence[float]) -> float:
    """`coupling_steps` for a forecast of cost: many servers must each end a service, and without a line that is all.

    The bounds of a station cannot stay together before those upstream have met, so each stage adds to the time.
    """
    stages = max(_stages(dynamics) * _STAGE_SHARE, 1)
    served = [speed for speed in dynamics.speeds if not (speed.rates or speed.held)]
    turnover = event_rate(dynamics) * max((math.log1p(speed.levels) / speed.rate for speed in served), default=0.0)
    pairs = zip(dynamics.speeds, heights, strict=True)
    if len(served) == len(dynamics.speeds) and all(height <= speed.servers for speed, height in pairs):
        return stages * turnover
    return min(stages * max(turnover, coupling_steps(dynamics, heights)), _MOST_STEPS)


def _stages(dynamics: Dynamics) -> int:
    """The stations on the shortest way in to the farthest one."""
    links: dict[int, set[int]] = {}
    for flow in dynamics.flows:
        links.setdefault(flow.origin, set()).update(flow.destinations)
    stages, front = 0, links.pop(OUTSIDE, set())
    while front := front & links.keys():
        stages, front = stages + 1, {each for station in front for each in links.pop(station)}
    return stages


def _echoing(dynamics: Dynamics) -> set[int]:
    """The stations with decreasing rates whose jobs, or removals, can come back to them.

    While the bounds of such a station are apart, the upper one sends on too many jobs and the lower one too few. Around
    a loop, that can keep them apart.
    """
    uneven = [station for station, speed in enumerate(dynamics.speeds) if speed.bands()]
    links: dict[int, list[int]] = {}
    for flow in dynamics.flows if uneven else ():
        links.setdefault(flow.origin, []).extend(() if flow.is_loop else flow.destinations)
    return {station for station in uneven if station in reachable(links.get(station, ()), links)}


def _removals(dynamics: Dynamics, served: list[float]) -> list[float]:
    rates = [speed.removal_rate for speed in dynamics.speeds]
    for flow in dynamics.flows:
        if flow.negative:
            rates[flow.destinations[0]] += flow.mean_weight * (1 if flow.origin == OUTSIDE else served[flow.origin])
    return rates


def _flows(
    dynamics: Dynamics, removals: list[float], echoing: set[int], is_upper: bool
) -> tuple[list[float], list[float]]:
    """The rates at which jobs are offered to each station, and served. A job takes the first station of a list."""
    peaks = [speed.final_rate + removal for speed, removal in zip(dynamics.speeds, removals, strict=True)]
    served = [1 - removal / peak for peak, removal in zip(peaks, removals, strict=True)]
    external, surplus, links = [0.0] * len(peaks), [0.0] * len(peaks), []
    for station in echoing:
        speed = dynamics.speeds[station]
        if is_upper:
            surplus[station] = speed.surplus_rate
        else:
            served[station] *= min(speed.rates) / max(speed.rates)
    for flow in dynamics.flows:
        targets = flow.receivers if flow.shortest else flow.receivers[:1]
        for target in targets:
            share = flow.mean_weight * peaks[target] / sum(peaks[each] for each in targets)
            if flow.origin == OUTSIDE:
                external[target] += share
            else:
                external[target] += share * surplus[flow.origin]
                links.append((flow.origin, target, share * served[flow.origin]))
    offered = solve_traffic(external, peaks, links).tolist()
    return offered, [min(offered[i], peaks[i]) * served[i] + surplus[i] for i in range(len(peaks))]


def _meeting(
    speed: Speed, height: float, lower: tuple[float, float], upper: tuple[float, float]
) -> tuple[float, float]:
    """A time, and the logarithm of the factor by which drifting apart stretches it. A bound is (arrivals, removals)."""
    final = speed.final_rate
    down, up = final + upper[1] - upper[0], lower[0] - final - lower[1]
    time = height * height / (final + upper[0] + upper[1])
    if max(down, up) > 0:
        time = min(time, height / max(down, up))
    if not speed.rates and down >= 0:
        return max(time, 1 / (speed.rate + upper[1])), 0.0
    if not speed.bands() and (down >= 0 or up >= 0):
        return time, 0.0
    head = speed.rates[: int(height)]
    runs = [(1.0, rate) for rate in head] + [((height - len(head)) / _SLICES, final)] * _SLICES
    rising = _climbs([length * math.log((rate + lower[1]) / max(lower[0], 1e-300)) for length, rate in runs])
    falling = _climbs([length * math.log(max(upper[0], 1e-300) / (rate + upper[1])) for length, rate in runs[::-1]])
    return time, min(map(max, rising, falling[::-1]))


def _impatient_meeting(
    speed: Speed, height: float, lower: tuple[float, float], upper: tuple[float, float]
) -> tuple[float, float]:
    """Abandonments close the gap between two lines exponentially fast, at any load, unless services are faster."""
    time, barrier = _meeting(speed, min(height, speed.levels), lower, upper)
    beyond = max(height - speed.top_level, 0) / speed.waiters
    time += (1 + math.log1p(min(height, speed.waiters)) + beyond) / speed.patience
    served = _meeting(speed, height, (0.0, lower[1]), upper)
    return served if served[0] < time and served[1] <= barrier else (time, barrier)


def _climbs(slopes: list[float]) -> list[float]:
    """The highest climb on the way to each point of a path."""
    climbed = itertools.accumulate(slopes, lambda height, slope: max(height + slope, 0.0), initial=0.0)
    return list(itertools.accumulate(climbed, max))
