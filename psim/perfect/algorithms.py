"""The table of algorithms, in the order in which `sampler.algorithm: auto` tries them."""

from __future__ import annotations

from psim.errors import UnsupportedError
from psim.model.network import Network
from psim.perfect.algorithm import Algorithm
from psim.perfect.monotone import MONOTONE
from psim.perfect.options import SamplerOptions

ALGORITHMS: dict[str, Algorithm] = {algorithm.name: algorithm for algorithm in (MONOTONE,)}


def choose(network: Network, options: SamplerOptions) -> Algorithm:
    """The named algorithm, or the first that covers the network. Raise `UnsupportedError` with every reason."""
    names = list(ALGORITHMS) if options.algorithm == "auto" else [options.algorithm]
    reasons = {}
    for name in names:
        reason = ALGORITHMS[name].refusal(network, options)
        if reason is None:
            return ALGORITHMS[name]
        reasons[name] = reason
    raise UnsupportedError("; ".join(f"{reason} (algorithm {name})" for name, reason in reasons.items()))
