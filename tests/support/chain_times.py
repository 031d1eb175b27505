"""The metrics of the chain of `tests.support.chain_jobs`, those that follow a tagged job included."""

import math
from collections import Counter

import numpy as np
from scipy import linalg
from scipy.sparse import csgraph

from psim.model.phases import stationary_phases
from tests.support.chain_jobs import World, first_state, outcomes


class TooManyStatesError(Exception):
    pass


def _explore(states, successors, most):
    """`states` grows. Return the rates as a dense matrix."""
    number, cells = {state: k for k, state in enumerate(states)}, []
    for row, state in enumerate(states):
        for after, rate in successors(state):
            if after not in number:
                number[after] = len(states)
                states.append(after)
            cells.append((row, number[after], rate))
        if len(states) > most:
            raise TooManyStatesError
    rates = np.zeros((len(states), len(states)))
    for row, column, rate in cells:
        rates[row, column] += rate * (row != column)
    return rates


class JobChain:
    """For a finite network without classes."""

    def __init__(self, network, most=400):
        self.network, self.most, states, flows = network, most, [first_state(network)], {}

        def successors(state):
            flows[state] = World(network, state, []).levels()
            for world in outcomes(network, state):
                flows[state].update({key: world.rate * times for key, times in world.counts.items()})
                yield world.frozen(), world.rate

        rates = _explore(states, successors, most)
        _, member_of = csgraph.connected_components(rates, connection="strong")
        (closed,) = [k for k in set(member_of) if not rates[member_of == k][:, member_of != k].any()]
        kept = np.flatnonzero(member_of == closed)
        self.law = dict(zip([states[k] for k in kept], stationary_phases(rates[np.ix_(kept, kept)]), strict=True))
        self.means = Counter()
        for state, probability in self.law.items():
            self.means.update({key: probability * value for key, value in flows[state].items()})

    def metrics(self):
        """Every mean by its spelling."""
        network, means, found = self.network, self.means, {}
        entries = means["departures", 0] if network.population else means["admitted"]
        for name, i in network.index.items():
            offers = means["visits", i] + means["losses", i]
            plain = {"mean_jobs": "jobs", "utilization": "busy", "throughput": "departures", "loss_rate": "losses"}
            plain |= {"p_empty": "empty", "p_full": "full", "p_blocked": "blocked", "p_down": "down"}
            row = {metric: means[key, i] for metric, key in plain.items()} | {"arrival_rate": offers}
            for metric, key in {"response_time": "jobs", "waiting_time": "waiting", "p_wait": "delays"}.items():
                row[metric] = means[key, i] / (means["visits", i] or math.nan)
            row["abandon_probability"] = means["abandons", i] / (offers or math.nan)
            row["residence_time"] = means["jobs", i] / entries
            found |= {f"{name}.{metric}": value for metric, value in row.items()}
        jobs, lost, gone = (
            sum(means[key, i] for i in network.index.values()) for key in ("jobs", "losses", "abandons")
        )
        row = {"mean_jobs": jobs, "throughput": entries if network.population else means["exits"], "loss_rate": lost}
        row |= {"response_time": jobs / entries, "loss_probability": lost / (means["offered"] or 1)}
        row["abandon_probability"] = gone / (means["offered"] or 1)
        return found | {f"network.{metric}": value for metric, value in row.items()}

    def service_level(self, name):
        i = self.network.index[name]
        start, generator, _ = self._tagged(i, to_start=True)
        done = start @ linalg.expm(generator * self.network.stations[i].answer_within)[:, 0]
        return done / (self.means["visits", i] + self.means["losses", i] or math.nan)

    def survivals(self, name):
        """Of the wait and of the stay at a station or in the network, as functions of the time."""
        start, generator, waits = self._tagged(self.network.index.get(name, name), to_start=False)
        start, generator, waits = start[2:] / start.sum(), generator[2:, 2:], np.array(waits, dtype=bool)
        onward = np.linalg.solve(-generator[~waits][:, ~waits], generator[~waits][:, waits])
        first, censored = (
            start[waits] + start[~waits] @ onward,
            generator[waits][:, waits] + generator[waits][:, ~waits] @ onward,
        )
        return (
            lambda time: (first @ linalg.expm(censored * time)).sum() if waits.any() else 0.0,
            lambda time: (start @ linalg.expm(generator * time)).sum(),
        )

    def _tagged(self, passage, to_start):
        def after(world):
            return world.fate or ("done" if to_start and world.tagged_waits()[0] else world.frozen())

        def successors(state):
            worlds = [] if isinstance(state, str) else outcomes(self.network, state, passage)
            return ((after(world), world.rate) for world in worlds)

        start = Counter({"done": 0, "missed": 0})
        for state, probability in self.law.items():
            for world in outcomes(self.network, state, passage, tagging=True):
                if not world.tagging:
                    start[after(world)] += probability * world.rate
        states = list(start)
        rates = _explore(states, successors, 4 * self.most)
        waits = [World(self.network, state, []).tagged_waits()[1] for state in states[2:]]
        return np.array([start[state] for state in states]), rates - np.diag(rates.sum(axis=1)), waits
