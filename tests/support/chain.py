"""A small oracle: the full Markov chain of an open exponential network of finite queues, from the model alone.

`chain_law` and `solved_metrics` ask `psim.exact` instead, for networks with phases, blocking or infinite queues.
`chain_jobs` and `chain_times` are a slower oracle for all Markovian features, and for waits.
"""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

import psim
from psim.exact.markov_chain.truncation import solve_truncated
from psim.model.features import features_of
from psim.model.phases import stationary_phases

_DENSE_UP_TO = 400


class Jump(NamedTuple):
    """`happenings` are (what, station) pairs, of served, entered, lost, admitted and finished."""

    rate: float
    state: tuple
    happenings: list


def covers(network):
    """Whether the oracle applies, and the chain is small enough for an elimination without subtraction."""
    return (
        network.is_open
        and not features_of(network)
        and not network.classes
        and math.prod(station.capacity + 1 for station in network.stations) <= _DENSE_UP_TO
        and all(station.is_exponential for station in network.stations)
        and all(arrival.rate for arrival in network.arrivals)
        and all(route.when_full != "block_after_service" for route in network.routes)
    )


def destination(network, flow, state):
    """The number of the station that takes the job, or None."""
    places = [network.index[name] for name in flow.to]
    free = [place for place in places if state[place] < network.stations[place].capacity]
    return min(free, key=state.__getitem__ if flow.choose == "shortest" else free.index, default=None)


def changed(state, place, by):
    return (*state[:place], max(0, state[place] + by), *state[place + 1 :])


def jumps(network, state):
    for arrival in network.arrivals:
        if arrival.negative:
            yield Jump(arrival.rate, changed(state, network.index[arrival.to[0]], -1), [])
        elif (target := destination(network, arrival, state)) is None:
            yield Jump(arrival.rate, state, [("lost", arrival.to[-1])])
        else:
            happenings = [("admitted", "network"), ("entered", network.stations[target].name)]
            yield Jump(arrival.rate, changed(state, target, 1), happenings)
    for place, station in enumerate(network.stations):
        if state[place]:
            yield from _services(network, station, station.total_rate(state[place]), changed(state, place, -1))


def _services(network, station, rate, left):
    served, finished = ("served", station.name), ("finished", "network")
    yield Jump(rate * network.exit_probability(station.name), left, [served, finished])
    for route in network.routes_from(station.name):
        if route.negative:
            yield Jump(rate * route.p, changed(left, network.index[route.to[0]], -1), [served, finished])
        elif (target := destination(network, route, left)) is not None:
            yield Jump(rate * route.p, changed(left, target, 1), [served, ("entered", network.stations[target].name)])
        elif route.when_full == "reject":
            yield Jump(rate * route.p, left, [served, ("lost", route.to[-1])])


def all_states(network):
    return list(itertools.product(*(range(station.capacity + 1) for station in network.stations)))


def stationary_law(network):
    """The probability of each state that the empty one leads to."""
    states = [(0,) * len(network.stations)]
    number, entries = {states[0]: 0}, []
    for row, state in enumerate(states):
        for rate, after, _ in jumps(network, state):
            if rate and after != state:
                if after not in number:
                    number[after] = len(states)
                    states.append(after)
                entries += [(rate, number[after], row), (-rate, row, row)]
    if 1 < len(states) <= _DENSE_UP_TO:  # which keeps small probabilities accurate
        rates, targets, sources = zip(*entries, strict=True)
        return dict(
            zip(states, stationary_phases(sparse.coo_array((rates, (sources, targets))).toarray()), strict=True)
        )
    balance = [entry for entry in entries if entry[1]] + [(1.0, 0, 0)]  # the first equation fixes the scale instead
    rates, rows, columns = zip(*balance, strict=True)
    weights = np.atleast_1d(linalg.spsolve(sparse.csc_array((rates, (rows, columns))), np.eye(1, len(states))[0]))
    return dict(zip(states, weights / weights.sum(), strict=True))


def chain_law(network, phases=False):
    """The law of the queue lengths, and with `phases` also of the phase of every arrival stream."""
    chain, law, _ = solve_truncated(network)
    columns = [chain.space.source_column.get(place) for place in range(len(network.arrivals) * phases)]
    rows = np.column_stack([chain.jobs, *(chain.states[:, column or 0] * (column is not None) for column in columns)])
    states, which = np.unique(rows, axis=0, return_inverse=True)
    return dict(zip(map(tuple, states.tolist()), np.bincount(which.ravel(), law), strict=True))


def solved_metrics(network):
    return {str(key): found.estimate for key, found in psim.solve(network, "exact").estimates.items()}


def exact_metrics(network):
    """Every metric by its spelling. Response times use the rate at which jobs get in, as their definition does."""
    law = stationary_law(network)
    flow = defaultdict(float)
    for state, probability in law.items():
        for rate, _, happenings in jumps(network, state):
            for happening in happenings:
                flow[happening] += probability * rate
    weights, jobs = np.array(list(law.values())), np.array(list(law))
    table = {}
    for own, station in zip(jobs.T, network.stations, strict=True):
        entered = flow["entered", station.name]
        table[station.name] = {
            "mean_jobs": weights @ own,
            "utilization": weights @ (own if station.servers == np.inf else np.minimum(own / station.servers, 1)),
            "throughput": flow["served", station.name],
            "response_time": weights @ own / entered if entered else np.nan,
            "p_empty": weights @ (own == 0),
            "p_full": weights @ (own == station.capacity),
            "p_blocked": 0.0,
            "loss_rate": flow["lost", station.name],
        }
    present, lost = weights @ jobs.sum(axis=1), sum(row["loss_rate"] for row in table.values())
    table["network"] = {
        "mean_jobs": present,
        "throughput": flow["finished", "network"],
        "response_time": present / flow["admitted", "network"],
        "loss_rate": lost,
        "loss_probability": lost / network.arrival_rate,
    }
    return {f"{name}.{metric}": float(value) for name, row in table.items() for metric, value in row.items()}
