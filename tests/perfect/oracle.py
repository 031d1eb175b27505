"""The Markov chain of an open exponential network with patience, batches and saturated sources, from the model alone.

It notes what each job finds as it gets in, and follows a tagged job from there by a matrix exponential. The samplers
count the jobs as they leave, and use closed forms.
"""

import functools
import math
import re
from collections import defaultdict

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import spsolve

from tests.support.chain import changed, destination


def refilled(network):
    return {network.index[name] for each in network.arrivals if each.is_saturated for name in each.to}


def impatient_from(station):
    """The first place in the queue that a job can abandon from; beyond any capacity if there is none."""
    return min(station.servers + 1, 10**9) if station.patience and station.discipline == "fcfs" else 10**9


class Oracle:
    """A state is the jobs, then the phase of each stream that has any. No queue grows beyond `longest`."""

    def __init__(self, network, longest=30):
        self.network, self.longest, self.held = network, longest, refilled(network)
        self.lowest = tuple(each.capacity if place in self.held else 0 for place, each in enumerate(network.stations))
        self.streams = [each for each in network.arrivals if each.interarrival]

    def jumps(self, state):
        """Each rate, the next state, and what happens: ("in", station, jobs found), or another word and a station."""
        for rate, after, happenings in (*self._arrivals(state), *self._departures(state)):
            after, refills = self._refill(after)
            yield rate, after, happenings + refills

    def _refill(self, state):
        happenings = []
        for place in self.held:
            if state[place] < self.lowest[place]:
                happenings += [("in", place, state[place]), ("admitted",), ("offered",)]
                state = changed(state, place, 1)
        return state, happenings

    def _arrivals(self, state):
        for arrival in self.network.arrivals:
            starts = [] if arrival.is_saturated else [(arrival.rate, state)]
            if arrival.interarrival:
                row, (d0, d1) = len(self.lowest) + self.streams.index(arrival), arrival.interarrival.as_map()
                moved = [changed(state, row, phase - state[row]) for phase in range(len(d0))]
                starts = list(zip(d1[state[row]], moved, strict=True))
                yield from ((rate, after, []) for rate, after in zip(d0[state[row]], moved, strict=True) if rate > 0)
            for rate, start in starts:
                for jobs, p in arrival.batch_sizes:
                    after, happenings = start, []
                    for _ in range(jobs):
                        after, more = self._send(arrival, after)
                        if not arrival.negative:
                            more += [("offered",), *[("admitted",)] * (more[0][0] == "in")]
                        happenings += more
                    yield rate * p, after, happenings

    def _departures(self, state):
        for place, station in enumerate(self.network.stations):
            rate, left = station.total_rate(state[place]), changed(state, place, -1)
            if state[place] >= impatient_from(station):
                yield (state[place] - station.servers) / station.patience.mean_time, left, [("abandoned", place)]
            yield rate * self.network.exit_probability(station.name), left, [("served", place), ("finished",)]
            for route in self.network.routes_from(station.name):
                after, more = self._send(route, left)
                if route.negative or more[0][0] == "in" or route.when_full == "reject":
                    yield rate * route.p, after, [("served", place), *more, *[("finished",)] * route.negative]

    def _send(self, flow, state):
        if flow.negative:
            state, refills = self._refill(state)
            state, more = self._refill(changed(state, self.network.index[flow.to[0]], -1))
            return state, refills + more
        if (target := destination(self.network, flow, state)) is None:
            return state, [("lost", self.network.index[flow.to[-1]])]
        is_cut = state[target] >= self.longest
        return changed(state, target, not is_cut), [("in", target, state[target])]

    @functools.cached_property
    def _solution(self):
        states = [self.lowest + (0,) * len(self.streams)]
        number, entries, happened = {states[0]: 0}, [], []
        for row, state in enumerate(states):
            for rate, after, happenings in self.jumps(state):
                if rate:
                    if after not in number:
                        number[after] = len(states)
                        states.append(after)
                    entries += [(rate, number[after], row), (-rate, row, row)]
                    happened += [(row, rate, each) for each in happenings]
        rates, rows, columns = zip(*(each for each in entries if each[1]), *((1.0, 0, k) for k in number.values()))  # noqa: B905
        law = np.atleast_1d(spsolve(sparse.csc_array((rates, (rows, columns))), np.eye(1, len(states))[0]))
        law, flow = law * (law > 1e-15), defaultdict(float)
        for row, rate, happening in happened:
            flow[happening] += law[row] * rate
        return np.array(states)[:, : len(self.lowest)], law, flow

    def law(self):
        """Of the queue lengths."""
        found = defaultdict(float)
        for jobs, probability in zip(*self._solution[:2], strict=True):
            found[tuple(jobs.tolist())] += probability
        return dict(found)

    def metric(self, name):
        owner, metric = str(name).split(".")
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(self._whole(metric) if owner == "network" else self._own(self.network.index[owner], metric))

    def _whole(self, metric):
        jobs, law, flow = self._solution
        lost, abandoned = (sum(flow[word, place] for place in range(jobs.shape[1])) for word in ("lost", "abandoned"))
        return {
            "mean_jobs": law @ jobs.sum(axis=1),
            "throughput": flow["finished",],
            "response_time": law @ jobs.sum(axis=1) / flow["admitted",],
            "loss_rate": lost,
            "loss_probability": lost / flow["offered",],
            "abandon_probability": abandoned / flow["offered",],
        }[metric]

    def _own(self, place, metric):
        (jobs, law, flow), station = self._solution, self.network.stations[place]
        own = jobs[:, place]
        found = np.array([flow["in", place, others] for others in range(own.max() + 1)])
        found = found[: np.flatnonzero(found >= 1e-11 * found.sum())[-1] + 1]
        visits, offers = found.sum(), found.sum() + flow["lost", place]
        if metric == "service_level":
            return found @ tagged(station, len(found), station.answer_within)["started"] / offers
        if match := re.fullmatch(r"(\w+)_p(\d+)", metric):
            return _percentile(station, found / visits, match[1], float(f"0.{match[2]}")) if visits else math.nan
        waiting = np.maximum(own - station.servers, 0) * (station.discipline != "ps")
        return {
            "mean_jobs": law @ own,
            "utilization": law @ (own if station.servers == np.inf else np.minimum(own / station.servers, 1)),
            "throughput": flow["served", place],
            "response_time": law @ own / visits,
            "p_empty": law @ (own == 0),
            "p_full": law @ (own == station.capacity),
            "p_blocked": 0.0,
            "p_down": 0.0,
            "loss_rate": flow["lost", place],
            "arrival_rate": offers,
            "residence_time": law @ own / flow["admitted",],
            "waiting_time": law @ waiting / visits,
            "p_wait": found[np.arange(len(found)) >= station.servers].sum() * (station.discipline == "fcfs") / visits,
            "abandon_probability": flow["abandoned", place] / offers,
        }[metric]


def tagged(station, count, time):
    """For a job that finds 0 to `count - 1` others: whether by this time it has started, still waits, or is there."""
    rate, patience = station.total_rate(1), 1 / station.patience.mean_time if station.patience else 0.0
    servers = min(station.servers, count) if station.discipline == "fcfs" else count
    places = count - servers  # the states are: served, in service, and the places in line
    generator = np.zeros((places + 2, places + 2))
    generator[1, :2] = rate, -rate
    for ahead in range(places):
        moving = servers * rate + ahead * patience
        generator[ahead + 2, ahead + 1 : ahead + 3] = moving, -moving - patience
    at = linalg.expm(generator * time)[[1] * servers + list(range(2, places + 2))]
    sums = {"started": at[:, :2], "waiting_time": at[:, 2:], "response_time": at[:, 1:]}
    return {name: each.sum(axis=1) for name, each in sums.items()}


def _percentile(station, found, name, level):
    def excess(time):
        return found @ tagged(station, len(found), time)[name] - (1 - level)

    longest = next(time for time in (2.0**k / station.total_rate(1) for k in range(20)) if excess(time) <= 0)
    return optimize.brentq(excess, 0, longest, rtol=1e-9) if excess(0) > 0 else 0.0
