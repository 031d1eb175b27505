"""The quantities of `psim.metrics` as functions of the state of the Markov chain, and their stationary means."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from psim.kernels.array_types import Floats
from psim.markov.chain.crew import Fact
from psim.markov.chain.generator import Chain
from psim.markov.chain.passage_times import PassageTimes
from psim.markov.chain.tagging import passage_of
from psim.metrics.measures import Measures
from psim.metrics.quantities import Quantity
from psim.metrics.rows import group_names
from psim.model import structure


def station_rewards(chain: Chain, i: int) -> dict[Quantity, Floats]:
    """Those that need no tagged job. `visits` counts the jobs as they leave, and `delays` as they come."""
    space, jobs, departures = chain.space, chain.jobs[:, i], chain.frequency("departures", i)
    station, losses, abandons = space.network.stations[i], chain.frequency("losses", i), chain.frequency("abandons", i)
    visits = departures + chain.frequency("removals", i) + abandons
    return {
        "jobs": jobs.astype(np.float64),
        "busy": chain.working(i) / station.counted_servers,
        "departures": departures,
        "visits": visits,
        "losses": losses,
        "empty": (jobs == 0).astype(np.float64),
        "full": (jobs == station.capacity).astype(np.float64),
        "blocked": (chain.blocked(i) > 0).astype(np.float64),
        "offers": visits + losses,
        "waiting": space.waiting(chain.states, i).astype(np.float64),
        "delays": chain.frequency("delays", i),
        "abandons": abandons,
        "down": space.fact(chain.states, i, Fact.DOWN) / station.servers if station.breakdowns else np.zeros(len(jobs)),
    }


def answer_rewards(chain: Chain, i: int) -> Floats:
    """`answers`: the rate at which jobs come that will start within `answer_within`.

    This and `late_rewards` need a chain that has `psim.markov.chain.tagging.followed_for` their metrics.
    """
    network = chain.space.network
    if passage := passage_of(network, "answers", i):
        return PassageTimes(chain, passage).done_within(network.stations[i].answer_within or 0.0)
    return station_rewards(chain, i)["visits"]


def late_rewards(chain: Chain, quantity: Quantity, i: int, times: Sequence[float]) -> list[Floats]:
    """For each of the `times`, the rate at which jobs come whose `waits`, `stays` or `sojourns` will be longer."""
    if passage := passage_of(chain.space.network, quantity, i):
        return list(map(PassageTimes(chain, passage).longer_than, times))
    return [np.zeros(len(chain.states)) for _ in times]


def network_rewards(chain: Chain) -> dict[Quantity, Floats]:
    network = chain.space.network
    completions, entries = chain.frequency("exits"), chain.frequency("admissions")
    for reference, _ in structure.populations(network):
        completions = entries = chain.frequency("departures", network.index[reference])

    def everywhere(wanted: str) -> Floats:
        return sum((rates for (kind, _), rates in chain.counts.items() if kind == wanted), np.zeros(len(chain.states)))

    return {
        "population": chain.jobs.sum(axis=1, dtype=np.float64),
        "completions": completions,
        "entries": entries,
        "all_losses": everywhere("losses"),
        "all_offers": network.arrival_rate + chain.frequency("refills"),
        "all_abandons": everywhere("abandons"),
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
