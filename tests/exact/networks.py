"""Networks for the tests of the exact solvers: small builders, and seeded random ones of several families."""

import math
import random

import psim

ERLANG = {"dist": "erlang", "phases": 2, "mean": 0.7}
BURSTY = {"dist": "map", "d0": [[-3.2, 0.2], [0.1, -0.7]], "d1": [[2.7, 0.3], [0.2, 0.4]]}


def build(stations, routes=(), arrivals=None, **rest):
    """A route is (from, to) or (from, to, {its other keys}); an arrival is {station: rate} or its own mapping."""
    listed = [{"from": origin, "to": to, **(more[0] if more else {})} for origin, to, *more in routes]
    streams = {
        name: flow if isinstance(flow, dict) else {"to": name, "rate": flow} for name, flow in (arrivals or {}).items()
    }
    return psim.Network.from_dict({"stations": stations, "routes": listed, "arrivals": streams, **rest})


def cycle(stations, population, **route):
    names = list(stations)
    return build(stations, zip(names, names[1:] + names[:1], [route] * len(names), strict=True), population=population)


def values(solution):
    return {str(key): found.estimate for key, found in solution.estimates.items()}


def any_markovian(seed):
    """Finite, of one class, with any feature that the chain covers. A third are closed."""
    return _first_valid(seed, _markovian)


def exponential_finite(seed):
    """Open, finite and monotone: losses, repeated service, overflow lists, several servers."""
    return _first_valid(seed, _exponential_finite)


def loss_systems(seed):
    """Finite stations that exchange no jobs, so that the product form, the chain and perfect sampling all apply."""
    rng = random.Random(seed)
    stations = {
        name: {"rate": rng.uniform(0.5, 2), "servers": rng.randint(1, 3), "capacity": rng.randint(1, 6)}
        for name in "ab"
    }
    return build(stations, arrivals={name: rng.uniform(0.5, 3) for name in stations})


def one_class_product_form(seed):
    """Small enough for the chain too. Even seeds are closed; odd ones are open, with infinite queues."""
    return _first_valid(seed, _open_one_class if seed % 2 else _closed_one_class)


def bcmp(seed):
    """Several classes that switch, at all four kinds of station: closed, mixed or open as seed % 3 is 0, 1 or 2."""
    return _first_valid(seed, lambda rng: _bcmp(rng, closed=(2, 1, 0)[seed % 3], opened=(0, 1, 2)[seed % 3]))


def _first_valid(seed, draw):
    rng = random.Random(seed)
    for _ in range(1000):
        try:
            return draw(rng)
        except psim.InputError:
            continue
    raise AssertionError("no valid network was drawn")


def _phase_type(rng):
    mean = rng.uniform(0.3, 1.2)
    return rng.choice(
        [
            {"dist": "erlang", "phases": 2, "mean": mean},
            {"dist": "hyperexponential", "rates": [0.4 / mean, 3 / mean], "probabilities": [0.3, 0.7]},
            {"dist": "phase_type", "initial": [0.6, 0.4], "generator": [[-3 / mean, 1 / mean], [0.5, -0.5 - 1 / mean]]},
        ]
    )


def _exponential(rng):
    if rng.random() < 0.3:
        return {"rates": [rng.uniform(0.8, 2.5) for _ in range(3)]}
    return {"rate": rng.uniform(0.8, 2.5), "servers": rng.choice([1, 1, 2, 3])}


def _shares(rng, count, total):
    weights = [rng.uniform(0.2, 1) for _ in range(count)]
    return [total * weight / sum(weights) for weight in weights]


def _destinations(rng, names):
    return {"to": rng.sample(names, rng.choice([1, 1, 2])), "choose": rng.choice(["first_free", "shortest"])}


def _markovian(rng):
    names, closed = ["a", "b", "c"][: rng.choice([2, 3, 3])], rng.random() < 0.5
    stations, routes = {}, []
    for name in names:
        servers, discipline = rng.choice([1, 1, 2, 2, math.inf]), rng.choice(["fcfs", "ps", "lcfs_pr"])
        phased = {"service": _phase_type(rng), "servers": servers, "discipline": discipline}
        stations[name] = rng.choice([_exponential(rng), phased, phased, {"service": BURSTY, "servers": servers}])
        stations[name]["capacity"] = rng.randint(1, 3)
        policies = ["repeat_service"] + ["reject"] * (not closed)
        policies += ["block_after_service"] * 2 * (stations[name].get("service") != BURSTY or servers != 2)
        for p in _shares(rng, 2, 1 if closed else rng.uniform(0.5, 0.9)):
            route = {"when_full": rng.choice(policies), **_destinations(rng, names)}
            if not closed and rng.random() < 0.15:
                route = {"to": rng.choice(names), "negative": True}
            routes.append({"from": name, "p": p, **route})
    if closed:
        return psim.Network.from_dict({"stations": stations, "routes": routes, "population": rng.randint(2, 5)})
    timing = rng.choice([{"interarrival": _phase_type(rng)}, {"interarrival": BURSTY}, {"rate": 1.5}])
    arrivals = {"x": timing | _destinations(rng, names), "y": {"rate": 0.6, "to": rng.choice(names)}}
    if rng.random() < 0.5:
        arrivals["z"] = {"rate": 0.7, "to": rng.choice(names), "negative": True}
    return psim.Network.from_dict({"stations": stations, "routes": routes, "arrivals": arrivals})


def _exponential_finite(rng):
    names = ["a", "b", "c"]
    stations = {
        name: {"rate": rng.uniform(0.5, 2), "servers": rng.randint(1, 2), "capacity": rng.randint(2, 5)}
        for name in names
    }
    routes = [
        (name, rng.sample([n for n in names if n != name], rng.randint(1, 2)), {"p": p, "when_full": policy})
        for name in names
        for p, policy in zip(_shares(rng, 2, 0.7), ["reject", "repeat_service"], strict=True)
    ]
    return build(stations, routes, {"a": rng.uniform(0.5, 2), "x": {"rate": 0.4, "to": ["b", "c"]}})


def _closed_one_class(rng):
    names = ["a", "b", "c", "d"][: rng.randint(2, 4)]
    symmetric = [{"servers": math.inf}, {"discipline": "lcfs_pr"}, {"discipline": "ps", "servers": rng.randint(1, 2)}]
    stations = {
        n: rng.choice([_exponential(rng), {"service": _phase_type(rng), **rng.choice(symmetric)}]) for n in names
    }
    routes = [(name, rng.choice(names), {"p": p}) for name in names for p in _shares(rng, 3, 1)]
    return build(stations, routes, population=rng.randint(1, 5))


def _open_one_class(rng):
    stations = {"a": {"rate": rng.uniform(1.5, 2.5)}, "b": _exponential(rng)}
    routes = [(name, rng.choice("ab"), {"p": p}) for name in "ab" for p in _shares(rng, 2, 0.4)]
    arrivals = {"a": rng.uniform(0.1, 0.3), "b": rng.uniform(0.05, 0.15)}
    if rng.random() < 0.5:
        routes.append((rng.choice("ab"), "a", {"p": 0.3, "negative": True}))
        arrivals["z"] = {"rate": 0.5, "to": "a", "negative": True}
    return build(stations, routes, arrivals)


def _bcmp(rng, closed, opened):
    """Each chain has two classes; the first turns into the second and back."""
    chains = [(f"c{k}", f"d{k}") for k in range(closed + opened)]
    laws = {name: _phase_type(rng) for chain in chains for name in chain}
    stations = {
        "fcfs": _exponential(rng),
        "ps": {"service": laws, "discipline": "ps", "servers": rng.randint(1, 2)},
        "lcfs": {"rate": {name: rng.uniform(1, 3) for name in laws}, "discipline": "lcfs_pr"},
        "delay": {"service": {name: _phase_type(rng) for name in laws}, "servers": math.inf},
    }
    names, classes, routes, arrivals = list(stations), {}, [], {}
    for k, chain in enumerate(chains):
        classes[chain[0]] = {"population": rng.randint(1, 4), "reference": rng.choice(names)} if k < closed else {}
        classes[chain[1]] = {}
        if k >= closed:
            arrivals[f"x{k}"] = {"rate": rng.uniform(0.1, 0.2), "to": rng.choice(names), "class": chain[0]}
        for place, name in enumerate(names):
            for job_class in chain:
                onward, other = _shares(rng, 2, 1 if k < closed else 0.6)
                routes.append((name, names[place - 1], {"p": onward, "class": job_class}))
                routes.append((name, rng.choice(names), {"p": other, "class": job_class, "becomes": rng.choice(chain)}))
    return build(stations, routes, arrivals, classes=classes)
