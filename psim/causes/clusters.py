"""The sets of states that a Markov chain enters seldom, or leaves slowly."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

Link = tuple[int, int, float]

_SEPARATION = 5.0


def clusters(links: Iterable[Link], roots: Collection[int]) -> Iterator[tuple[list[int], float]]:
    """Sets of states without a root, each with the flow into it. A link is (from, to, stationary flow).

    States are joined along their largest flows first. The sets are the single states, those whose inner flows far
    exceed their next link, and those that are left to join a root. Links to a root wait a little, so that a rare chain
    of states becomes one set first.
    """
    inflows: dict[int, list[tuple[int, float]]] = defaultdict(list)
    queue = []
    for origin, target, flow in links:
        if origin != target and flow > 0:
            inflows[target].append((origin, flow))
            queue.append((-flow, False, origin, target))
    heapq.heapify(queue)
    common: list[int] = []
    groups = {state: common if state in roots else [state] for link in queue for state in link[2:]}
    weakest: dict[int, float] = {}  # by the first state of a set, the flow that last made it grow
    while queue:
        order, has_waited, *ends = heapq.heappop(queue)
        small, large = sorted((groups[end] for end in ends), key=lambda group: (group is common, len(group)))
        if small is large:
            continue
        if large is common and not has_waited:
            heapq.heappush(queue, (order / _SEPARATION, True, ends[0], ends[1]))
            continue
        for group in (small,) if large is common else (small, large):
            if len(group) == 1 or large is common or weakest[group[0]] > -order * _SEPARATION:
                entering = (flow for state in group for origin, flow in inflows[state] if groups[origin] is not group)
                yield list(group), sum(entering)
        large += small
        weakest[large[0]] = -order
        groups |= dict.fromkeys(small, large)
