"""The metrics as functions of the state of the Markov chain: their stationary means, or ratios of two such means."""

from __future__ import annotations

import math

import numpy as np

from psim.exact.measures import Measures
from psim.markov.chain.generator import Chain
from psim.markov.chain.successors import Floats
from psim.model import structure


def station_rewards(chain: Chain, i: int) -> dict[str, Floats]:
    """Every station metric but `response_time`, which is `mean_jobs` over `visits`."""
    station, jobs = chain.space.network.stations[i], chain.jobs[:, i]
    departures = chain.frequency("departures", i)
    rewards = {
        "mean_jobs": jobs,
        "utilization": chain.working(i) / (1 if station.servers == math.inf else station.servers),
        "throughput": departures,
        "p_empty": jobs == 0,
        "p_full": jobs == station.capacity,
        "p_blocked": chain.blocked(i) > 0,
        "loss_rate": chain.frequency("losses", i),
        "visits": departures + chain.frequency("removals", i),
    }
    return {name: np.asarray(values, dtype=np.float64) for name, values in rewards.items()}


def network_rewards(chain: Chain) -> dict[str, Floats]:
    """`response_time` is `mean_jobs` over `entries`, and `loss_probability` is `loss_rate` over the arrival rate."""
    network = chain.space.network
    throughput, entries = chain.frequency("exits"), chain.frequency("admissions")
    for reference, _ in structure.populations(network):
        throughput = entries = chain.frequency("departures", network.index[reference])
    losses = (rates for (kind, _), rates in chain.counts.items() if kind == "losses")
    return {
        "mean_jobs": chain.jobs.sum(axis=1, dtype=np.float64),
        "throughput": throughput,
        "loss_rate": sum(losses, np.zeros(len(chain.states))),
        "entries": entries,
    }


def chain_measures(chain: Chain) -> Measures:
    network, law = chain.space.network, chain.probabilities
    measures = Measures(network)
    for i, station in enumerate(network.stations):
        means = {name: float(law @ values) for name, values in station_rewards(chain, i).items()}
        measures.jobs[i], measures.utilization[i] = means["mean_jobs"], means["utilization"]
        measures.throughput[i], measures.visits[i] = means["throughput"], means["visits"]
        measures.losses[i], measures.p_blocked[i] = means["loss_rate"], means["p_blocked"]
        measures.laws[station.name] = np.bincount(chain.jobs[:, i], law).astype(np.float64)
    overall = network_rewards(chain)
    measures.completions[0], measures.entries[0] = law @ overall["throughput"], law @ overall["entries"]
    return measures
