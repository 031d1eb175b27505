"""What every method says about a network, within a bounded amount of work, and where two answers conflict."""

import itertools
import math
from unittest import mock

import psim
from psim import methods
from psim.contract import Request, Solver
from psim.errors import UnstableError
from psim.exact.markov_chain import truncation
from psim.exact.method import EXACT
from psim.markov.chain import coverage
from psim.metrics import NETWORK, NETWORK_METRICS, STATION_METRICS, MetricKey
from psim.metrics.extras import extras_among
from psim.model.features import features_of
from psim.perfect.algorithms import ALGORITHMS
from psim.simulate import time_scales
from psim.simulate.pilot import settling
from psim.solution import Estimate, Solution
from tests.support import chain

# The chance that one interval of a sampler misses.
FALSE_ALARM = 1e-9
ROUNDING = 1e-8
OVERFLOW_LEVEL = 6

_HORIZON = {"max_horizon": 200_000}
# For each way to answer: the method, its blocks, its samples and the nominal seconds that its plan may ask for.
SAMPLERS = {
    **{name: ("perfect", {"sampler": _HORIZON | {"algorithm": name}}, 1000, 0.1) for name in ALGORITHMS},
    "coupled": ("coupled", {"sampler": _HORIZON}, 128, 0.3),
    "simulate": ("simulate", {}, 32, 0.3),
    "splitting": ("splitting", {"sampler": _HORIZON}, 50, 2.0),
    "importance": ("importance", {"overflow": {"level": OVERFLOW_LEVEL}}, 2000, 0.2),
}
SOLVERS = ("exact", "markov_chain", "own_chain", "bounds")
WAYS = (*SOLVERS, *ALGORITHMS, "simulate")  # the pilots of the others can take seconds


class TooMuchWorkError(psim.PsimError):
    """By the plan, which does not depend on the speed of the machine."""


def on_request(network):
    """Every metric that must be asked for, and a median beside each 95th percentile."""
    tables = {NETWORK: NETWORK_METRICS} | dict.fromkeys(network.index, STATION_METRICS)
    keys = [MetricKey(place, name) for place, table in tables.items() for name in table if table[name].on_request]
    keys += [key._replace(metric=key.metric.replace("p95", "p50")) for key in keys if key.declaration.tail]
    timed = {station.name for station in network.stations if station.answer_within is not None}
    return tuple(key for key in keys if key.metric != "service_level" or key.station in timed)


def answers(network, ways=WAYS, seed=1, extras=False):
    """For each way, its solution or the error by which it declines. Any other error is a fault, and is raised.

    With `extras`, each is asked for all the metrics on request that it says it gives.
    """
    found, asked = {}, on_request(network) if extras else ()
    with mock.patch.object(coverage, "MEMORY", 10**7):
        for way in ways:
            with mock.patch.object(settling, "MOST_EVENTS", 1 << 19):
                found[way] = _attempt(network, way, seed, asked)
            if way == "simulate" and isinstance(found[way], UnstableError):  # only the whole pilot gives a verdict
                is_disputed = any(map(is_trusted, found.values()))
                found[way] = (
                    _attempt(network, way, seed, asked) if is_disputed else TooMuchWorkError("it did not settle")
                )
    return found


def _attempt(network, way, seed, asked):
    try:
        return _answer(network, way, seed, asked)
    except psim.PsimError as error:
        return error


def _answer(network, way, seed, asked):
    if way == "markov_chain":
        if EXACT.algorithm(network, None) == way:
            raise psim.UnsupportedError("it is the way of exact")
        given = [
            key for key in asked if not key.declaration.tail and not truncation.extra_refusal(network, (key,), key)
        ]
        return EXACT.by_markov_chain(network, extras_among(given))
    if way == "own_chain":
        if features_of(network) or not chain.covers(network):
            raise psim.UnsupportedError("it is no small exponential network")
        found = {MetricKey.parse(name): Estimate.exact(value) for name, value in chain.exact_metrics(network).items()}
        return Solution(found, way, way, "exact")
    name, blocks, samples, most_seconds = SAMPLERS.get(way, (way, {}, 0, 0))
    method = methods.load(name)
    request = Request(network, method.read_options(blocks, ()), seed)
    if reason := method.refusal(network, request.options):
        raise psim.UnsupportedError(reason)
    given = [key for key in asked if method.gives(key, request.options)]
    if given := tuple(key for key in given if not method.extra_refusal(network, request.options, key)):
        request = Request(network, method.read_options(blocks, given), seed)
        if reason := method.refusal(network, request.options):
            raise psim.UnsupportedError(reason)
    if isinstance(method, Solver):
        return method.solve(network, request.options)
    if way == "simulate" and max(time_scales.phase_changes(each.law) for each in time_scales.timings(network)) > 50:
        raise TooMuchWorkError("each event of the pilot passes through many phases")
    plan = method.plan(request)
    if plan.seconds * samples > most_seconds:
        raise TooMuchWorkError(f"{plan.steps:.0e} steps a sample")
    ((tally, _),) = method.tally([(request, plan)], 0, samples)
    return method.conclude(request, plan, tally, 1 - FALSE_ALARM)


def is_trusted(answer):
    """Bounds hold also when they are imprecise."""
    return isinstance(answer, Solution) and (answer.status == "ok" or answer.guarantee == "bounds")


def denies_a_steady_state(answer):
    is_verdict = isinstance(answer, psim.UnsupportedError) and "is unstable" in str(answer)
    return (
        is_verdict or isinstance(answer, UnstableError) or (isinstance(answer, Exception) and "deadlock" in str(answer))
    )


def conflicts(found):
    """Between each two of `answers`: the metrics whose intervals do not meet, or a steady state that one denies."""
    wrong = {}
    for (one, first), (other, second) in itertools.permutations(found.items(), 2):
        if denies_a_steady_state(first) and is_trusted(second) and second.guarantee in ("exact", "unbiased"):
            wrong[one, other] = str(first)
        if one < other and is_trusted(first) and is_trusted(second):
            for key in first.estimates.keys() & second.estimates.keys():
                if not meet(first[key], second[key]):
                    wrong[one, other, str(key)] = (first[key][:4], second[key][:4])
    return wrong


def meet(first, second):
    """A response time is NaN if no job comes. A sampler also says so if it saw none."""
    for each, other in ((first, second), (second, first)):
        if math.isnan(each.estimate) and each.std_error == 0:
            return math.isnan(other.estimate)
    low, high = max(first.ci_low, second.ci_low), min(first.ci_high, second.ci_high)
    return math.isnan(first.ci_low + second.ci_low) or low <= high * (1 + ROUNDING) + 1e-250
