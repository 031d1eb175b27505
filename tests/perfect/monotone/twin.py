"""The monotone sampler in plain Python and whole numbers. It shares no code with the kernels."""

import bisect
import functools
import itertools
from fractions import Fraction

from tests.perfect.oracle import impatient_from, refilled
from tests.support.chain import changed, destination

WORD = 2**32


@functools.lru_cache(maxsize=4096)
def philox(seed, block, index):
    """128 bits, with word 0 lowest."""
    (k1, k0), (c1, c0), (c3, c2) = divmod(seed, WORD), divmod(block % 2**64, WORD), divmod(index, WORD)
    for _ in range(10):
        (high0, low0), (high1, low1) = divmod(0xD2511F53 * c0, WORD), divmod(0xCD9E8D57 * c2, WORD)
        c0, c1, c2, c3 = high1 ^ c1 ^ k0, low1, high0 ^ c3 ^ k1, low0
        k0, k1 = (k0 + 0x9E3779B9) % WORD, (k1 + 0xBB67AE85) % WORD
    return c0 | c1 << 32 | c2 << 64 | c3 << 96


def number(seed, stream, replicate, step):
    """The 144 bits that choose the event of a step."""
    cell = philox(seed, step // 8, stream << 48 | replicate) >> 16 * (step % 8) & 0xFFFF
    high, low = divmod(philox(seed, step, stream + 1 << 48 | replicate), 2**64)[::-1]
    return cell << 128 | high << 64 | low


class Twin:
    def __init__(self, network, seed):
        self.network, self.seed = network, seed
        self.held, self.full = refilled(network), tuple(station.capacity for station in network.stations)
        self.empty = tuple(jobs * (place in self.held) for place, jobs in enumerate(self.full))
        rates, self.events = zip(*self._events(), strict=True)
        *sums, total = itertools.accumulate(map(Fraction, rates))
        self.ends = [int(partial / total * 2**144) for partial in sums]

    def _events(self):
        """Rates with their (origin, jobs needed, arrival or route, jobs in a batch)."""
        network = self.network
        single = [each for each in network.arrivals if each.negative and each.batch == 1]
        for arrival in network.arrivals:
            if arrival not in single and not arrival.is_saturated:
                yield from ((arrival.rate * p, (None, 0, arrival, jobs)) for jobs, p in arrival.batch_sizes if jobs)
        for origin, station in enumerate(network.stations):
            levels = range(1, min(station.capacity, len(station.rates or ()) or station.servers) + 1)
            gains = [station.rate or station.total_rate(k) - station.total_rate(k - 1) for k in levels]
            routes = [
                (r.p, r) for r in network.routes_from(station.name) if origin in self.held or not self._is_loop(r)
            ]
            if origin in self.held:
                gains = [station.total_rate(station.capacity)]
            for share, route in [*routes, (network.exit_probability(station.name), None)]:
                yield from ((share * gain, (origin, k, route, 1)) for k, gain in enumerate(gains, 1) if share * gain)
        for origin, station in enumerate(network.stations):
            if origin not in self.held:
                if rate := sum(each.rate for each in single if each.to == (station.name,)):
                    yield rate, (origin, 1, None, 1)
                for place in range(impatient_from(station), station.capacity + 1) if station.patience else ():
                    yield 1 / station.patience.mean_time, (origin, place, None, 1)

    def _is_loop(self, route):
        """Whether the job always comes straight back."""
        others = [name for name in route.to if self.network.index[name] not in self.held]
        if not others:
            return route.when_full == "repeat_service"
        return others[0] == route.origin and (len(others) == 1 or route.choose == "first_free")

    def event(self, stream, replicate, step):
        return self.events[bisect.bisect_right(self.ends, number(self.seed, stream, replicate, step))]

    def apply(self, event, state):
        origin, needed, flow, jobs = event
        if origin is not None and state[origin] < needed:
            return state
        for _ in range(jobs):
            state = self._move(origin, flow, state)
        return tuple(map(max, state, self.empty)) if self.held else state

    def _move(self, origin, flow, state):
        left = state if origin is None else changed(state, origin, -1)
        if flow is not None and flow.negative:
            return changed(left, self.network.index[flow.to[0]], -1)
        target = None if flow is None else destination(self.network, flow, left)
        if target is not None:
            return changed(left, target, 1)
        return state if getattr(flow, "when_full", None) == "repeat_service" else left

    def run(self, states, replicate, start, stop, stream=0):
        for step in range(start, stop):
            event = self.event(stream, replicate, step)
            states = [self.apply(event, state) for state in states]
        return states

    def sample(self, replicate):
        for doublings in itertools.count():
            lower, upper = self.run([self.empty, self.full], replicate, -(2**doublings), 0)
            if lower == upper:
                return lower
        return None

    def meeting(self, replicate, stream=4):
        """The forward coupling time, and the state then."""
        step, bounds = 0, [self.empty, self.full]
        while bounds[0] != bounds[1]:
            step, bounds = step + 1, self.run(bounds, replicate, step, step + 1, stream)
        return step, bounds[0]
