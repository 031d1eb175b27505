"""Seeded random networks that mix the features of each algorithm of perfect sampling."""

import contextlib
import itertools
import math
import random

import psim
from psim.markov.chain.generator import build_chain
from psim.markov.events.dominating import bounding_of
from psim.markov.events.lowering import dynamics_of
from psim.perfect.obstacles import domination_obstacle

RENEWAL_LAWS = (
    {"dist": "erlang", "phases": 2, "mean": 0.8},
    {"dist": "erlang", "phases": 3, "mean": 1.1},
    {"dist": "hyperexponential", "rates": [2.5, 0.5], "probabilities": [0.7, 0.3]},
    {"dist": "phase_type", "initial": [0.6, 0.4], "generator": [[-3, 2], [0.5, -1.5]]},
)
MAPS = (
    {"dist": "map", "d0": [[-2.3, 0.3], [0.2, -0.4]], "d1": [[2, 0], [0, 0.2]]},
    {"dist": "map", "d0": [[-2, 0.5], [0.5, -1]], "d1": [[1.2, 0.3], [0.1, 0.4]]},
    {"dist": "map", "d0": [[-3, 1, 0], [0, -1, 1], [0, 0, -2]], "d1": [[2, 0, 0], [0, 0, 0], [1.5, 0, 0.5]]},
)


def random_monotone_network(seed, most_stations=4, most_capacity=4):
    return psim.Network.from_dict(random_monotone_data(seed, most_stations, most_capacity))


def random_monotone_data(seed, most_stations=4, most_capacity=4):
    """A `network:` block. Every station has an exit, so the network drains."""
    uniform = random.Random(seed).random  # the one stream that Python keeps across versions

    def pick(*choices):
        return choices[int(uniform() * len(choices))]

    def speed():
        rate = 0.4 + 1.5 * uniform()
        rising = [rate, rate * pick(1, 1.5), rate * pick(1.5, 4)]
        return pick({"rate": rate}, {"rate": rate}, {"rate": rate, "servers": pick(2, 3, math.inf)}, {"rates": rising})

    def destinations():
        return {
            "to": sorted(names, key=lambda _: uniform())[: pick(1, 1, 2, 3)],
            "choose": pick("first_free", "shortest"),
        }

    names = [f"q{place}" for place in range(pick(*range(1, most_stations + 1)))]
    stations = {name: speed() | {"capacity": pick(*range(1, most_capacity + 1))} for name in names}
    arrivals = {f"in{place}": {"rate": 0.5 + 1.5 * uniform()} | destinations() for place in range(pick(1, 2))}
    if uniform() < 0.25:
        arrivals["removals"] = {"rate": 0.1 + uniform(), "to": pick(*names), "negative": True}
    routes = [
        {"from": name, "p": 0.1 + 0.35 * uniform(), "when_full": pick("reject", "repeat_service")} | destinations()
        for name in names
        for _ in range(pick(0, 1, 2, 2))
    ]
    return {"stations": stations, "arrivals": arrivals, "routes": routes}


def random_open_network(seed, *features):
    """A random monotone network with some of: `infinite` queues, `nonmonotone` events, `bursty` arrivals.

    Infinite queues have a load of at most 0.6 in the dominating network, so that a small chain can check them.
    """
    for attempt in itertools.count():
        data = random_monotone_data(1000 * seed + attempt, most_stations=3)
        pick = _picker(f"{seed} {attempt}")
        names = list(data["stations"])
        if "nonmonotone" in features:
            negative = {"from": pick(*names), "to": pick(*names), "p": 0.3, "negative": True}
            _scale_routes(data, negative["from"], 0.7)
            data["routes"] += [negative] * pick(0, 1, 1)
            for name in names[: pick(0, 1, 2)]:
                data["stations"][name] = {"rates": [pick(0.7, 1.5, 3) for _ in range(4)], "capacity": pick(3, 5)}
        if "bursty" in features:
            for arrival in list(data["arrivals"].values())[:: pick(1, -1)][: pick(1, 2)]:
                del arrival["rate"]
                arrival["interarrival"] = pick(*RENEWAL_LAWS, *MAPS)
        if "infinite" in features:
            for name in names[: pick(1, 1, 2)]:
                station = data["stations"][name]
                station["capacity"] = math.inf
                station |= {"rate": 3 * station["rate"]} if "rate" in station else {}
                station |= {"rates": [3 * rate for rate in station["rates"]]} if "rates" in station else {}
        network = psim.Network.from_dict(data)
        if ("nonmonotone" in features) != dynamics_of(network).is_monotone and _is_light(network):
            return network
    return None


def random_markovian_network(seed):
    """Small, open or closed, with phases in services and arrivals, and every kind of blocking."""
    for attempt in itertools.count():
        pick = _picker(f"{seed} {attempt}")
        names, is_open = ["a", "b", "c"][: pick(2, 3)], seed % 3 == 0
        speeds = [{"rate": 1.3}, {"rate": 0.6, "servers": 2}, {"rates": [2, 0.7, 1.2]}]
        speeds += [{"service": pick(*MAPS)}, {"service": pick(*RENEWAL_LAWS), "servers": pick(1, 2)}]
        speeds += [{"service": pick(*RENEWAL_LAWS), "discipline": pick("ps", "lcfs_pr")}]
        data = {"stations": {name: pick(*speeds) | {"capacity": pick(2, 3)} for name in names}, "routes": []}
        for place, name in enumerate(names):
            for target in (names[(place + 1) % len(names)], pick(*names)):
                blocking = pick("repeat_service", "block_after_service", *["reject"] * is_open)
                data["routes"].append({"from": name, "to": target, "p": 0.5 - 0.2 * is_open, "when_full": blocking})
        timing = pick({"rate": 1.0}, {"interarrival": pick(*MAPS, *RENEWAL_LAWS)})
        data |= {"arrivals": {"in": timing | {"to": "a"}}} if is_open else {"population": pick(2, 3, 4)}
        with contextlib.suppress(psim.InputError, psim.ComputationError):  # it can deadlock
            return build_chain(psim.Network.from_dict(data)).space.network
    return None


def random_product_form_network(seed):
    """By the seed's remainder: open, closed, two closed chains, or mixed with a change of class."""
    pick, kind = _picker(str(seed)), seed % 4
    speeds = [{"rate": 4.0}, {"rate": 1.5, "servers": 3}, {"rate": 1.2, "servers": math.inf}, {"rates": [2, 6, 4]}]
    speeds += [{"service": {"dist": "erlang", "phases": 2, "mean": 0.2}, "discipline": "ps"}] * (kind == 1)
    names = ["a", "b", "c"][: 2 if kind == 0 else 3]
    data = {"stations": {name: pick(*speeds) for name in names}, "routes": []}

    def circulate(stay, **job_class):
        for place, name in enumerate(names):
            share = pick(0.3, 0.5, 0.8)
            for target, p in ((names[(place + 1) % len(names)], share), (pick(*names), 1 - share)):
                data["routes"].append({"from": name, "to": target, "p": stay * p} | job_class)

    if kind < 2:
        circulate(1 if kind else 0.5)
        data |= {"population": pick(3, 6)} if kind else {"arrivals": {"in": {"rate": 0.8, "to": "a"}}}
        return psim.Network.from_dict(data)
    data["classes"] = {"x": {"population": pick(2, 3), "reference": "a"}, "y": {}}
    data["stations"]["c"] = {"rate": {"x": 2.0, "y": 5.0, "z": 3.0}, "discipline": "ps", "servers": pick(1, 2)}
    circulate(1, **{"class": "x"})
    circulate(1 if kind == 2 else 0.5, **{"class": "y"})
    data["classes"]["z"] = {}
    data["routes"][-1] |= {"to": "c", "becomes": "z"}
    data["routes"].append({"from": "c", "to": "a", "p": 1 if kind == 2 else 0.4, "class": "z", "becomes": "y"})
    if kind == 2:
        data["classes"]["y"] = {"population": 2, "reference": "b"}
    else:
        data["arrivals"] = {"in": {"rate": 0.7, "to": "a", "class": "y"}}
    return psim.Network.from_dict(data)


def _picker(seed):
    uniform = random.Random(seed).random
    return lambda *choices: choices[int(uniform() * len(choices))]


def _scale_routes(data, origin, factor):
    for route in data["routes"]:
        route["p"] *= factor if route["from"] == origin else 1


def _is_light(network):
    if domination_obstacle(network):
        return False
    bounding = bounding_of(dynamics_of(network))
    return all(station.is_finite or bounding.load(place) <= 0.6 for place, station in enumerate(network.stations))
