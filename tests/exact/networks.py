"""For the tests of the exact solvers: small builders, and seeded random ones with every kind of BCMP station."""

import contextlib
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


def bcmp(seed):
    """Several classes that switch, at all four kinds of station: closed, mixed or open as seed % 3 is 0, 1 or 2."""
    rng = random.Random(seed)
    for _ in range(1000):
        with contextlib.suppress(psim.InputError):
            return _bcmp(rng, closed=(2, 1, 0)[seed % 3], opened=(0, 1, 2)[seed % 3])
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
