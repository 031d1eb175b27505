"""The quantities of `psim.metrics` as functions of the state of the Markov chain, and their stationary means."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from psim.kernels.array_types import Floats
from psim.markov.chain.generator import Chain
from psim.metrics.measures import Measures
from psim.metrics.quantities import Quantity
from psim.metrics.rows import group_names
from psim.model import structure


def station_rewards(chain: Chain, i: int) -> dict[Quantity, Floats]:
    station, jobs, departures = chain.space.network.stations[i], chain.jobs[:, i], chain.frequency("departures", i)
    return {
        "jobs": jobs.astype(np.float64),
        "busy": chain.working(i) / station.counted_servers,
        "departures": departures,
        "visits": departures + chain.frequency("removals", i),
        "losses": chain.frequency("losses", i),
        "empty": (jobs == 0).astype(np.float64),
        "full": (jobs == station.capacity).astype(np.float64),
        "blocked": (chain.blocked(i) > 0).astype(np.float64),
    }


def network_rewards(chain: Chain) -> dict[Quantity, Floats]:
    network = chain.space.network
    completions, entries = chain.frequency("exits"), chain.frequency("admissions")
    for reference, _ in structure.populations(network):
        completions = entries = chain.frequency("departures", network.index[reference])
    losses = (rates for (kind, _), rates in chain.counts.items() if kind == "losses")
    return {
        "population": chain.jobs.sum(axis=1, dtype=np.float64),
        "completions": completions,
        "entries": entries,
        "all_losses": sum(losses, np.zeros(len(chain.states))),
    }


def chain_measures(chain: Chain, law: Floats) -> Measures:
    """If the one class has a name, its means are those of all jobs."""
    network = chain.space.network
    groups = len(group_names(network))
    means: dict[Quantity, Floats] = defaultdict(lambda: np.zeros((len(network.stations), groups)))
    for i in network.index.values():
        for quantity, values in station_rewards(chain, i).items():
            means[quantity][i] = law @ values
    means |= {quantity: np.full(groups, law @ values) for quantity, values in network_rewards(chain).items()}
    laws = {name: np.bincount(chain.jobs[:, i], law).astype(np.float64) for name, i in network.index.items()}
    return Measures(network, means, laws)
