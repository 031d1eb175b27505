"""Networks with rare events: small ones that fill in different ways, and tandems."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import psim


def network(stations: Sequence[Any], arrivals: Sequence[Any], *routes: dict[str, Any]) -> psim.Network:
    """A station is (rate, capacity) and an arrival (rate, to), or a whole mapping. The names are a, b, c, .."""
    return psim.Network.from_dict(
        {
            "stations": {
                name: each if isinstance(each, dict) else {"rate": each[0], "capacity": each[1]}
                for name, each in zip("abcdefgh", stations, strict=False)
            },
            "arrivals": {
                f"in{place}": each if isinstance(each, dict) else {"rate": each[0], "to": each[1]}
                for place, each in enumerate(arrivals)
            },
            "routes": list(routes),
        }
    )


def route(origin: str, to: str | list[str], p: float = 1.0, **rest: Any) -> dict[str, Any]:
    return {"from": origin, "to": to, "p": p, **rest}


def blocking(origin: str, to: str | list[str], p: float = 1.0) -> dict[str, Any]:
    return route(origin, to, p, when_full="repeat_service")


LOSS = "network.loss_probability"

# name: (the network for a size, the target, the sizes at which the target is about 1e-6, 1e-9 and 1e-12)
CASES: dict[str, tuple[Callable[[int], psim.Network], str, tuple[int, int, int]]] = {
    "two queues, feedback": (
        lambda n: network([(3, n), (2, n)], [(1, "a")], route("a", "b", 0.6), route("b", "a", 0.6)),
        LOSS,
        (21, 31, 42),
    ),
    "two queues, target behind the bottleneck": (
        lambda n: network([(1.4, 60), (3, n)], [(1, "a")], route("a", "b")),
        "b.loss_rate",
        (12, 18, 25),
    ),
    "two queues, filled by blocking": (
        lambda n: network([(4, n), (1.7, 20)], [(1, "a")], blocking("a", "b")),
        "a.p_full",
        (9, 19, 32),
    ),
    "three queues, target behind two slower ones": (
        lambda n: network([(1.5, 30), (2, 25), (4, n)], [(1, "a")], route("a", "b"), route("b", "c")),
        "c.p_full",
        (10, 15, 20),
    ),
    "three queues, a chain of blocking": (
        lambda n: network([(4, n), (4, 10), (1.8, 12)], [(1, "a")], blocking("a", "b"), blocking("b", "c")),
        LOSS,
        (10, 16, 27),
    ),
    "three queues, feedback and blocking": (
        lambda n: network(
            [(3, n), (2, 12), (1.5, n)],
            [(0.8, "a"), (0.1, "c")],
            blocking("a", "b", 0.7),
            route("b", "c", 0.6),
            blocking("c", "a", 0.5),
        ),
        LOSS,
        (14, 20, 27),
    ),
}


def tandem(interarrival: Any, *services: Any) -> psim.Network:
    """A number stands for an exponential time of that rate."""
    laws = [law if isinstance(law, dict) else {"dist": "exponential", "rate": law} for law in (interarrival, *services)]
    return psim.Network.from_dict(
        {
            "stations": {f"q{node}": {"service": law} for node, law in enumerate(laws[1:], 1)},
            "arrivals": {"jobs": {"interarrival": laws[0], "to": "q1"}},
            "routes": [{"from": f"q{node}", "to": f"q{node + 1}"} for node in range(1, len(services))],
        }
    )


def paper_tandem() -> psim.Network:
    """The model of Zaburnenko, de Boer and Haverkort (2008)."""
    packets = [
        {"dist": "discrete", "values": [400 / speed, 12000 / speed], "probabilities": [0.3, 0.7]}
        for speed in (9.01e7, 9e7)
    ]
    return tandem({"dist": "hyperexponential", "rates": [200, 4000], "probabilities": [0.1, 0.9]}, *packets)


# Their Table I, by twist and level: b, the estimate, and its relative standard error in percent.
TABLE_I = {
    "parameters": {
        10: (3, 1.3068e-05, 0.12),
        25: (3, 8.1645e-16, 0.14),
        50: (4, 3.8084e-33, 0.20),
        100: (5, 4.4188e-68, 0.32),
    },
    "theta": {
        10: (3, 1.30985e-05, 0.14),
        25: (3, 8.11988e-16, 0.20),
        50: (4, 3.81196e-33, 0.25),
        100: (5, 4.45316e-68, 0.43),
    },
}
