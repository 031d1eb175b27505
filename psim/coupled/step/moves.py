"""How jobs move between stations in one step: the effect of each transition, and what follows from it at once."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterator, Sequence

from psim.coupled.blocked_lines import lines_of
from psim.coupled.code.program import Program
from psim.coupled.columns import Tally
from psim.coupled.sites import can_be_refused, limits_on
from psim.coupled.step.blocking import BlockedJobs
from psim.coupled.step.queue import Queue
from psim.coupled.step.ticks import Tick
from psim.kernels.code.values import Value, either
from psim.markov.transitions import OUTSIDE, Transition, transitions_of
from psim.model.network import Network


class Moves:
    """`counters` adds up the `counted` among the kinds of `Transition.counts`, `removals`, `entered`, `delays`."""

    def __init__(self, code: Program, network: Network, queues: Sequence[Queue], counted: Collection[Tally]) -> None:
        self.code, self.network, self.queues = code, network, queues
        self.counters = {tally: code.variable(code.zero) for tally in counted}
        self._lines = [BlockedJobs(code, line, queues) for line in lines_of(network)]
        self._line_of = {route: each for each in self._lines for route in each.line.routes}
        self.held = {route: count for each in self._lines for route, count in each.counts().items()}
        self._saturated = [each for each in transitions_of(network) if each.trigger == "saturated"]
        self._constant = functools.cache(lambda stations, capacity: code.constant(capacity))
        self._newcomers = {j: code.variable(code.zero) for kind, j in counted if kind == "delays"}
        self._strikes: dict[int, Value] = {}

    def arrive(self, arrival: Transition, tick: Tick) -> None:
        code, sizes = self.code, [size for size, _ in arrival.sizes]
        jobs = tick.ended.to(code.bits)
        if sizes != [1]:
            jobs = tick.ended.choose(
                code.look_up(sizes, tick.ended.choose(tick.way, code.zero)).to(code.bits), code.zero
            )
        if arrival.effect == "remove":
            self._aim(arrival, jobs)
        elif sizes == [1]:
            self._offer(arrival, tick.ended)
        else:
            left = code.variable(jobs)
            with code.repeat() as again:
                placed = self._place(arrival, left > 0)
                left.subtract(placed)
                self._count(("admissions", OUTSIDE), placed)
                again.append(placed & (left > 0))
            self._count(("losses", arrival.to[-1]), left)

    def serve(self, ways: Sequence[Transition], tick: Tick) -> None:
        """A job that may be blocked always is, and is then released in its turn like any other."""
        queue = self.queues[ways[0].origin]
        queue.progress(tick)
        for number, route in enumerate(ways):
            mask = tick.ended & (tick.way == number) if ways[1:] else tick.ended
            if route in self._line_of:
                self._line_of[route].add(route, mask, tick)
                continue
            if route.effect == "repeat_service":
                mask = mask & self._has_room(route)
            queue.leave(mask, tick)
            if route.effect == "remove":
                self._aim(route, mask.to(self.code.bits))
            self._offer(route, mask)

    def abandon(self, patience: Transition, tick: Tick) -> None:
        self.queues[patience.origin].abandon(tick.ended, tick.slot)
        self._offer(patience, tick.ended)

    def settle(self) -> None:
        """Fill the places that have come free. Negative customers strike after that, one by one."""
        code = self.code
        left = {j: code.variable(jobs) for j, jobs in self._strikes.items()}
        with code.repeat() as again:
            self._release()
            self._refill()
            for queue in self.queues:
                queue.start()
            self._count_delays()
            hits = {j: (jobs > 0) & (self.queues[j].jobs > 0) for j, jobs in left.items()}
            for j, mask in hits.items():
                left[j].set(mask.choose(left[j] - 1, code.zero))
                self._strike(j, mask)
            again += [either(hits.values())] if hits else []

    def _count_delays(self) -> None:
        """A job that found no server has not waited if one was freed for it in the same instant."""
        for j, newcomers in self._newcomers.items():
            queue = self.queues[j]
            left = newcomers.at_most(queue.waiting()) if queue.site.in_turn else (queue.open() > 0).choose(0, newcomers)
            self._count(("delays", j), left)
            newcomers.set(0)

    def _release(self) -> None:
        """One pass over the lines will do, but for those that wait for a place which they or a later one may free."""
        freed: set[int] = set()
        unsure = []
        for each in reversed(self._lines):
            freed |= {route.origin for route in each.line.routes}
            unsure += [each] * bool(freed & each.line.awaited)
        with self.code.repeat() as again:
            # A cascade runs far sooner through masks alone than through the counts, whose comparisons are slow.
            before, left = [queue.jobs.now() for queue in self.queues], [self.code.never] * len(self.queues)

            def has_room(route: Transition) -> Value:
                return either(
                    (before[j] < self._constant((j,), self.queues[j].site.station.capacity)) | left[j] for j in route.to
                )

            for each in self._lines:
                for route, mask in each.release(self._has_room if self.network.limiting_regions else has_room):
                    self._offer(route, mask, has_room=True)
                    left[route.origin] = left[route.origin] | mask
            again += [either(each.can_move(self._has_room) for each in unsure)] if unsure else []

    def _refill(self) -> None:
        for source in self._saturated:
            with self.code.repeat() as again:
                self._offer(source, self._has_room(source), has_room=True)
                again.append(self._has_room(source))

    def _aim(self, transition: Transition, jobs: Value) -> None:
        (j,) = transition.to
        if self.queues[j].site.bound:
            self._strikes[j] = self._strikes.get(j, self.code.zero) + jobs

    def _strike(self, j: int, mask: Value) -> None:
        queue = self.queues[j]
        all_blocked = queue.unblocked() == 0
        self._count(("removals", j), mask)
        queue.discard(mask & ~all_blocked)
        if queue.site.blocking:
            self._line_of[queue.site.blocking[0]].remove_latest(j, mask & all_blocked)

    def _offer(self, transition: Transition, mask: Value, has_room: bool = False) -> None:
        """The job has left its origin. It enters a destination if it can, and is counted."""
        joins = transition.to and transition.effect != "remove"
        placed = self._place(transition, mask, has_room or transition.effect == "repeat_service") if joins else mask
        for kind, station, if_placed in transition.counts:
            self._count((kind, station), mask if if_placed is None else placed if if_placed else mask & ~placed)

    def _place(self, transition: Transition, mask: Value, has_room: bool = False) -> Value:
        destinations = dict(self._choose(transition, mask, has_room))
        for j, chosen in destinations.items():
            self._count(("entered", j), chosen)
            if j in self._newcomers:
                self._newcomers[j].add(chosen & self.queues[j].is_crowded())
            self.queues[j].enter(chosen)
        return either(destinations.values())

    def _choose(self, transition: Transition, mask: Value, has_room: bool) -> Iterator[tuple[int, Value]]:
        if has_room and not transition.to[1:]:
            yield transition.to[0], mask
            return
        fits = {j: mask & self._fits(transition.origin, j) for j in transition.to}
        if transition.choice == "shortest":
            fewest = self.code.number(self.code.largest)
            for j, lanes in fits.items():
                fewest = lanes.choose(fewest.at_most(self.queues[j].jobs), fewest)
            fits = {j: lanes & (self.queues[j].jobs == fewest) for j, lanes in fits.items()}
        for j, lanes in fits.items():
            yield j, lanes & mask
            mask = mask & ~lanes

    def _has_room(self, transition: Transition) -> Value:
        if not can_be_refused(self.network, transition):
            return ~self.code.never
        return either(self._fits(transition.origin, j) for j in transition.to)

    def _fits(self, origin: int, j: int) -> Value:
        """A region that the job is to enter does not hold its origin, so it makes no difference whether it has left."""
        fits = ~self.code.never
        for stations, capacity in limits_on(self.network, origin, j):
            fits = fits & (
                sum((self.queues[i].jobs for i in stations), self.code.zero) < self._constant(stations, capacity)
            )
        return fits

    def _count(self, tally: Tally, amount: Value) -> None:
        if tally in self.counters:
            self.counters[tally].add(amount)
