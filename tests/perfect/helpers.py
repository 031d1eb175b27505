import numpy as np
import pytest

import psim
from psim.contract import Request
from psim.perfect.method import PERFECT
from tests.support.chain import chain_law, solved_metrics
from tests.support.statistics import FALSE_ALARM, chi_square_p, misses


def topology(name, **arguments):
    return psim.Network.from_dict({"topology": name, **arguments})


def planned(network, seed=1, **sampler):
    request = Request(network, PERFECT.read_options({"sampler": sampler}, ()), seed)
    return request, PERFECT.plan(request)


def numbers(draws):
    """Everything in some draws, as plain data to compare exactly."""
    return [array.tolist() for array in (draws.values, draws.states, *vars(draws.occupancy).values())]


def solved(network, samples, seed=1, **sampler):
    return psim.solve(network, "perfect", samples=samples, seed=seed, confidence=1 - FALSE_ALARM, sampler=sampler)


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
