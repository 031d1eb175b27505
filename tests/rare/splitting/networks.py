"""More ways for a station to fill, each with a target."""

import psim
from benchmarks.rare_networks import LOSS, blocking, network, route

BURSTS = {"dist": "map", "d0": [[-1.6, 0.1], [0.02, -0.42]], "d1": [[1.5, 0], [0, 0.4]]}
FLOODS = {"dist": "map", "d0": [[-0.501, 0.001], [0.5, -4.5]], "d1": [[0.5, 0], [0, 4]]}

OTHER_WAYS = {
    "infinite feeder": (network([{"rate": 1.5}, (3, 18)], [(1, "a")], route("a", "b")), LOSS),
    "negative route": (
        network([(2, 24), (1.5, 10)], [(1, "a"), (0.6, "b")], route("b", "a", 0.7, negative=True)),
        "a.loss_rate",
    ),
    "bursty input": (
        network([(2, 30), (3, 18)], [{"interarrival": BURSTS, "to": "a"}], route("a", "b")),
        "b.loss_rate",
    ),
    "rare floods": (network([(3, 50)], [{"interarrival": FLOODS, "to": "a"}]), LOSS),
    "smooth input": (
        network([(1.6, 24)], [{"interarrival": {"dist": "erlang", "phases": 5, "mean": 1}, "to": "a"}]),
        LOSS,
    ),
    "closed": (
        psim.Network.from_dict(
            {
                "stations": {"a": {"rate": 1}, "b": {"rate": 1.2}, "c": {"rate": 3, "capacity": 20}},
                "routes": [route("a", "b"), route("b", "c"), route("c", "a")],
                "population": 20,
            }
        ),
        "c.p_full",
    ),
    "overflow list": (network([(1.5, 14), (2, 8), (3, 9)], [(1, ["a", "b"])], route("b", "c")), "c.p_full"),
    "list that seldom overflows": (network([(3, 14), (2, 6)], [(1, ["a", "b"])]), "b.p_full"),
    "whole list full": (network([(1.5, 10), (1, 10)], [(1, ["a", "b"])]), LOSS),
    "shortest queue": (network([(1, 10), (1.2, 10)], [{"rate": 1, "to": ["a", "b"], "choose": "shortest"}]), LOSS),
    "negative arrivals": (
        network([(1.5, 30), (1, 22)], [(1, "a"), {"rate": 1.5, "to": "b", "negative": True}], route("a", "b")),
        "b.loss_rate",
    ),
    "many servers": (network([{"rate": 1, "servers": 100, "capacity": 100}], [(50, "a")]), LOSS),
    "load-dependent rates": (
        network(
            [{"rates": [1, 1.5, 2], "capacity": 40}, (3, 18)], [(1, "a")], route("a", "b", 0.8), route("a", "a", 0.2)
        ),
        "b.loss_rate",
    ),
    "light load": (network([(100, 5), (200, 4)], [(1, "a")], route("a", "b")), LOSS),
    "heavy load": (network([(1.1, 200), (1.3, 30)], [(1, "a")], blocking("a", "b")), LOSS),
    "long buffer filled by blocking": (network([(4, 170), (1.12, 20)], [(1, "a")], blocking("a", "b")), LOSS),
    "slow feeder": (network([(0.02, 40), (2, 25)], [(0.01, "a"), (0.9, "b")], route("a", "b")), "b.p_full"),
    "slowly drifting feeder": (
        network([{"rate": 0.01, "servers": 200, "capacity": 200}, (2.2, 28)], [(1, "a")], route("a", "b")),
        "b.p_full",
    ),
    "overloaded feeder": (network([(1, 20), (2.5, 22)], [(2, "a")], route("a", "b")), "b.p_full"),
    "one part far beyond reach": (network([(2, 28), (4, 500)], [(1, "a")], route("a", "b")), LOSS),
}
