"""Random networks for lagged pairs, and their comparison with the Markov chain."""

import dataclasses
import itertools
import math
from unittest import mock

import psim
from psim.contract import Request
from psim.coupled.method import COUPLED
from psim.markov.chain import coverage
from psim.metrics import MetricKey
from tests.support.networks import ONE_CLASS
from tests.support.statistics import FALSE_ALARM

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


def exact_values(network, metrics=(), memory=2 * 10**7):
    with mock.patch.object(coverage, "MEMORY", memory):
        return {
            str(key): each.estimate for key, each in psim.solve(network, "exact", metrics=metrics).estimates.items()
        }


def compared(family, seed, **settings):
    """The exact values and the solution for a random network, or None if pairs refuse it or the chain fails."""
    network = FAMILIES[family].network(seed)
    metrics = every_metric(network) if seed % 2 else []
    if COUPLED.refusal(network, None):
        return None
    try:
        truth = exact_values(network, metrics)
    except psim.PsimError:
        return None
    return truth, psim.solve(network, "coupled", seed=seed, metrics=metrics, **settings)


def is_random(value, found):
    return not math.isnan(value) and found.ci_low < found.ci_high


def line(machines, source=1.0, **station):
    """Machines that block after service."""
    names = [f"m{place}" for place in range(machines)]
    station = {"capacity": 4} | ({} if "service" in station else {"rate": 1.0}) | station
    return {
        "stations": {name: dict(station) for name in names},
        "arrivals": {"in": {"rate": source, "to": "m0"}},
        "routes": [{"from": a, "to": b, "when_full": "block_after_service"} for a, b in itertools.pairwise(names)],
    }


def queue(source, **station):
    return psim.Network.from_dict({"stations": {"q": station}, "arrivals": {"in": {"to": "q"} | source}})


def with_settings(plan, **settings):
    return dataclasses.replace(plan, settings=plan.settings | settings)


def solved(request, plan, samples):
    ((tally, _),) = COUPLED.tally([(request, plan)], 0, samples)
    return COUPLED.conclude(request, plan, tally, 1 - FALSE_ALARM)
