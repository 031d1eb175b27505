"""The kernel that finds the very step at which a lower and an upper trajectory meet."""

from __future__ import annotations

from typing import Any

from psim.kernels.array_types import Integers
from psim.kernels.jit import helper, kernel
from psim.kernels.vectors import flat, lanes
from psim.markov.events.event_draws import draw_event
from psim.markov.events.uniformization import FIRST, IDLE, LANES, LAST, ORIGIN, RULE_SIZE, Events
from psim.markov.walks.kernel_arrays import Crowd, States
from psim.markov.walks.vector_moves import OUTSIDE_JOBS, move_to_list


@kernel
def find_meetings(
    events: Events, crowd: Crowd, trail: States, full: Integers, start: int, stride: int, times: Integers, pair: States
) -> None:
    """Set `times[replicate, member]`, where it is still 0, if copies `2 * member` and the next meet on the trail.

    The trail is seen `Walkers.by_replicate`. The leg of the meeting is walked again, one step at a time, in the spare
    tile `pair`: lanes 0 and 1 hold the two states, and lanes 2 and 3 the capacities, which are `full[member]`.
    """
    (rules, lists, boundaries), seed, indices = events[:3], crowd.seed, crowd.indices
    _, _, side, _, stations, entries = trail.shape
    for replicate in range(times.shape[0]):
        group, lane = replicate // LANES, replicate % LANES
        own = trail[group, lane // side, lane % side]
        for member in range(times.shape[1]):
            if times[replicate, member] or _gap(own, member, entries - 1):
                continue
            apart, met = 0, entries - 1
            while met - apart > 1:
                middle = (apart + met) // 2
                apart, met = (middle, met) if _gap(own, member, middle) else (apart, middle)
            for station in range(stations):
                for bound in range(2):
                    pair[station, bound] = own[2 * member + bound, station, apart]
                    pair[station, 2 + bound] = full[member, station]
            step, gap = start + apart * stride, _gap(own, member, apart)
            while gap:
                pair[stations, 0] = pair[stations, 1] = OUTSIDE_JOBS
                rule = draw_event(boundaries, seed, step, indices[group, lane]) * RULE_SIZE
                gap += _widening(flat(rules), rule, flat(lists), flat(pair), lanes(pair, 2), lanes(pair.ravel()[2:], 2))
                step += 1
            times[replicate, member] = step


@helper
def _gap(own: Any, member: int, entry: int) -> int:
    gap = 0
    for station in range(own.shape[1]):
        gap += own[2 * member + 1, station, entry] - own[2 * member, station, entry]
    return gap


@helper
def _widening(rules: Any, rule: int, lists: Any, pair: Any, jobs: Any, limits: Any) -> int:
    """Apply an event to the pair, and return the change in its gap."""
    before = _local_gap(rules, rule, lists, pair)
    move_to_list(rules, rule, lists, jobs, 0, limits, jobs[rules[rule + ORIGIN]] > rules[rule + IDLE])
    return _local_gap(rules, rule, lists, pair) - before


@helper
def _local_gap(rules: Any, rule: int, lists: Any, pair: Any) -> int:
    """Over the stations of an event. The outside never has a gap: arrivals take a job from it in both states."""
    origin = rules[rule + ORIGIN]
    gap: int = pair[origin + 1] - pair[origin]
    for place in range(rules[rule + FIRST], rules[rule + LAST]):
        if lists[place] != origin:
            gap += pair[lists[place] + 1] - pair[lists[place]]
    return gap
