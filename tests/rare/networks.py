"""More ways for a station to fill, each with a target."""

from benchmarks.rare_networks import LOSS, blocking, network, route

OTHER_WAYS = {
    "overflow list": (network([(1.5, 14), (2, 8), (3, 9)], [(1, ["a", "b"])], route("b", "c")), "c.p_full"),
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
