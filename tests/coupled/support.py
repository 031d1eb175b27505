"""Random networks for lagged pairs, and their comparison with the Markov chain."""

import math
from unittest import mock

import psim
from psim.contract import Request
from psim.coupled.method import COUPLED
from psim.markov.chain import coverage
from psim.metrics import MetricKey
from tests.support.networks import ONE_CLASS

ON_REQUEST = ("arrival_rate", "residence_time", "waiting_time", "p_wait", "abandon_probability", "p_down")
FEATURES = ("patience", "breakdowns", "batch", "saturated", "rejecting_region")

_SMALL = ONE_CLASS.without("overload").within(stations=3, jobs=4, orders=1)
_FINITE = _SMALL.using("finite").without("infinite")
FAMILIES = {
    "blocking": _FINITE.using("block_after_service", "servers", "lists").within(stations=4, jobs=3),
    "phases": _FINITE.using("phases", "maps", "service_laws", "servers"),
    "closed": _SMALL.using("closed", "finite", "block_after_service", "phases", "service_laws"),
    "negative": _FINITE.without("closed").using("negative", "block_after_service", "phases", "service_laws"),
    "infinite": _SMALL.without("closed").using("infinite").allowing("patience", "batch").within(stations=2),
    "patience": _FINITE.without("closed").allowing(*FEATURES).using("patience", "block_after_service"),
    "breakdowns": _FINITE.allowing(*FEATURES).using("breakdowns", "servers").within(jobs=3),
    "sources": _FINITE.without("closed").allowing(*FEATURES).using("batch", "saturated"),
    "regions": _FINITE.allowing(*FEATURES).using("rejecting_region", "block_after_service"),
}


def every_metric(network):
    return [f"{name}.{metric}" for name in network.index for metric in ON_REQUEST] + ["network.abandon_probability"]


def request_for(network, seed=1, metrics=(), **sampler):
    return Request(network, COUPLED.read_options({"sampler": sampler}, tuple(map(MetricKey.parse, metrics))), seed)


def exact_values(network, metrics=()):
    with mock.patch.object(coverage, "MEMORY", 2 * 10**7):
        return {str(key): each.estimate for key, each in psim.solve(network, "exact", metrics=metrics).estimates.items()}


def compared(family, seed, **settings):
    """The exact values and the solution for a random network, or None if either method refuses it."""
    network = FAMILIES[family].network(seed)
    metrics = every_metric(network) if seed % 2 else []
    if COUPLED.refusal(network, None):
        return None
    try:
        truth = exact_values(network, metrics)
    except psim.UnsupportedError:
        return None
    return truth, psim.solve(network, "coupled", seed=seed, metrics=metrics, **settings)


def is_random(value, found):
    return not math.isnan(value) and found.ci_low < found.ci_high
