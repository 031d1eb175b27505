import contextlib
import itertools
import random

import numpy as np
import pytest

import psim
from psim.contract import Request
from psim.metrics import MetricKey
from psim.model.features import features_of
from psim.perfect.method import PERFECT
from psim.perfect.obstacles import domination_obstacle, event_obstacle
from tests.support.chain import chain_law, solved_metrics
from tests.support.statistics import FALSE_ALARM, chi_square_p, misses


def topology(name, **arguments):
    return psim.Network.from_dict({"topology": name, **arguments})


def enriched(network, seed):
    """The open network with some patience, batches or a saturated source, in a mix that the dominating one bounds."""
    for attempt in itertools.count():
        data, uniform = network.to_dict(), random.Random(f"{seed} {attempt}").random
        for station in data["stations"].values():
            station["answer_within"] = 0.2 + uniform()
            station["discipline"] = "fcfs" if uniform() < 0.8 else "ps" if uniform() < 0.5 else "lcfs_pr"
            if uniform() < 0.6:
                station["patience"] = {"dist": "exponential", "rate": 0.5 + uniform()}
                if station["capacity"] == np.inf and "rate" in station and uniform() < 0.7:
                    station |= {"rate": station["rate"] / 8, "discipline": "fcfs"}
        for arrival in data["arrivals"].values():
            if uniform() < 0.5:
                sizes = {"dist": "discrete", "values": [0, 1, 2, 5], "probabilities": [0.1, 0.4, 0.3, 0.2]}
                arrival["batch"] = sizes if uniform() < 0.5 else 2
        finite = [station.name for station in network.stations if station.is_finite and uniform() < 0.2]
        data["arrivals"] |= {"stock": {"rate": "inf", "to": finite}} if finite else {}
        with contextlib.suppress(psim.InputError):
            found = psim.Network.from_dict(data)
            if features_of(found) and not (event_obstacle(found) or domination_obstacle(found)):
                return found
    return None


def planned(network, seed=1, metrics=(), **sampler):
    request = Request(network, PERFECT.read_options({"sampler": sampler}, tuple(map(MetricKey.parse, metrics))), seed)
    return request, PERFECT.plan(request)


def numbers(draws):
    """Everything in some draws, as plain data to compare exactly."""
    return [array.tolist() for array in (draws.values, draws.states, *vars(draws.occupancy).values())]


def solved(network, samples, seed=1, metrics=(), **sampler):
    keys = {"samples": samples, "seed": seed, "confidence": 1 - FALSE_ALARM, "metrics": metrics}
    return psim.solve(network, "perfect", **keys, sampler=sampler)


def seeds(quick, slow):
    """The first few run by default."""
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, slow))]


def check_against_exact(network, algorithm, seed, law=None, samples=20_000):
    """The joint law of jobs and arrival phases, and every row of `exact` with and without windows."""
    draws = PERFECT.draw(*planned(network, seed, algorithm=algorithm, window=0), 0, samples)
    states = draws.states if draws.phases is None else np.hstack([draws.states, draws.phases])
    assert chi_square_p(states, law or chain_law(network, phases=draws.phases is not None)) > FALSE_ALARM
    expected = solved_metrics(network)
    for window in (0, "auto"):
        solution = solved(network, 1000, seed, algorithm=algorithm, window=window)
        assert (solution.algorithm, list(map(str, solution.estimates))) == (algorithm, list(expected))
        assert not misses(solution, expected)
    layout = PERFECT.layout(*planned(network, seed, algorithm=algorithm, window=0))
    assert ((layout.low <= draws.values) & (draws.values <= layout.high)).all()


def misses_of(solution, value_of):
    """What no job could do is certain, and so has a value even where no job comes."""
    expected = {key: value_of(key) for key in solution.estimates}
    defined = {key: value for key, value in expected.items() if not np.isnan(value) or solution[key].std_error}
    return misses(solution, defined, rounding=1e-6)


def given_extras(network):
    """Every metric on request that the sampler does not refuse here."""
    names = ["arrival_rate", "residence_time", "waiting_time", "p_wait", "abandon_probability", "p_down"]
    names += ["waiting_time_p90", "response_time_p50"]
    keys = [MetricKey(station.name, name) for station in network.stations for name in names]
    keys += [MetricKey(each.name, "service_level") for each in network.stations if each.answer_within is not None]
    keys.append(MetricKey("network", "abandon_probability"))
    return [str(key) for key in keys if not PERFECT.extra_refusal(network, None, key)]
