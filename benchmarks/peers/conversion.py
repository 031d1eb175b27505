"""What the converters share."""

import math
from collections.abc import Collection

from psim.model.distributions import Lognormal
from psim.model.features import unknown_feature
from psim.model.network import Network


def require(holds: bool, feature: str) -> None:
    if not holds:
        raise ValueError(f"the converter does not cover {feature}")


def require_known(network: Network, features: Collection[str], when_full: str) -> None:
    """Refuse other features, and routes to finite stations that do not follow the peer's one rule."""
    clause = unknown_feature(network, features)
    require(clause is None, f"a network in which {clause}")
    for flow in network.flows:
        require(not flow.negative, "negative customers")
        if flow.to[1:]:
            require(flow.choose in ("all", "round_robin"), f"choose: {flow.choose}")
            require(not any(network.station(name).is_finite for name in flow.to), "a list of finite stations")
    for route in network.routes:
        if network.station(route.to[0]).is_finite:
            require(route.when_full == when_full, f"when_full: {route.when_full}")
            require(route.to[0] != route.origin, "a route from a finite station to itself")


def log_moments(law: Lognormal) -> tuple[float, float]:
    variance = math.log1p(law.scv)
    return math.log(law.mean) - variance / 2, math.sqrt(variance)
