"""Small networks of every covered kind, and the unknowns of their programs as the exact chain gives them."""

import math

import numpy as np

import psim
from psim.bounds.polytope.equations import Polytope
from psim.bounds.polytope.queues import Queues
from psim.bounds.polytope.unknowns import FINE_PAIRS, Unknowns
from psim.exact.markov_chain.stationary import solve_balance
from psim.markov.chain.generator import build_chain
from tests.support.chain_columns import phases_at, waiting_for

KINDS = ("repeat_service", "block_after_service", "both")


def random_service(rng):
    kind = rng.integers(4)
    if kind == 0:
        return {"dist": "exponential", "rate": rng.uniform(0.5, 2)}
    if kind == 1:
        return {"dist": "erlang", "phases": 2, "mean": rng.uniform(0.5, 2)}
    if kind == 2:
        return {"dist": "map", "mean": rng.uniform(0.5, 2), "scv": rng.uniform(1, 9), "decay": rng.uniform(-0.2, 0.95)}
    size = rng.integers(2, 4)
    d0, d1 = rng.exponential(0.5, (2, size, size))
    np.fill_diagonal(d0, 0)
    return {"dist": "map", "d0": (d0 - np.diag((d0 + d1).sum(axis=1))).tolist(), "d1": d1.tolist()}


def random_network(kind, seed, stations=(2, 4), jobs=(2, 6)):
    """With `both`, each route to the one finite station has either policy."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    count, population = (int(rng.integers(low, high + 1)) for low, high in (stations, jobs))
    capacities = [0]
    while sum(capacities) <= population:
        finite = rng.random(count) < 0.6 if kind == "repeat_service" else np.arange(count) == rng.integers(count)
        capacities = [int(rng.integers(1, population + 1)) if limited else math.inf for limited in finite]
    routes = []
    for origin in range(count):
        targets = [(origin + 1) % count, *rng.choice(count, rng.integers(3))]
        for target, share in zip(targets, rng.dirichlet(np.full(len(targets), 2.0)), strict=True):
            policy = KINDS[rng.integers(2)] if kind == "both" else kind
            routes.append({"from": f"q{origin}", "to": f"q{target}", "p": share, "when_full": policy})
    queues = {f"q{place}": {"capacity": room, "service": random_service(rng)} for place, room in enumerate(capacities)}
    return psim.Network.from_dict({"population": population, "stations": queues, "routes": routes})


def polytope_of(network, fine_pairs=FINE_PAIRS):
    return Polytope.of(Unknowns.of(Queues.of(network), fine_pairs))


def exact_point(network, polytope):
    """Sum the chain's law into the unknowns. Probability that has no unknown is left out, and so breaks an equation."""
    chain, unknowns = build_chain(network), polytope.unknowns
    law = solve_balance(chain).probabilities
    contexts = np.zeros(len(chain.jobs), dtype=int)
    if (blocker := unknowns.queues.blocker) >= 0:
        lists, which = waiting_for(chain, blocker)
        numbers = np.array([unknowns.contexts.lists.index(tuple(order), 1) for order in lists])
        contexts = numbers[which] * (chain.jobs[:, blocker] == network.stations[blocker].capacity)
    in_cell = np.array(
        [
            (contexts == context) & (chain.jobs[:, station] == jobs) & (phases_at(chain, station) == phase)
            for context, station, jobs, phase in zip(*unknowns.describe(np.arange(unknowns.cells)), strict=True)
        ],
        dtype=float,
    )
    at_knot = polytope.sharing @ in_cell
    joint = (at_knot * law) @ at_knot.T
    triples = [
        law
        @ (
            ((chain.jobs[:, sender] > 0) * (phases_at(chain, sender) + 1) == activity)
            & ((chain.jobs[:, destination] == network.stations[destination].capacity) == full)
            & (phases_at(chain, watched) == phase)
        )
        for _, sender, destination, watched, activity, full, phase in zip(*unknowns.triples, strict=True)
    ]
    return np.concatenate([in_cell @ law, joint[unknowns.first, unknowns.second], triples])
