"""The engine counts time in ticks where fixed times are fractions. See support.py for false alarms."""

import math

import pytest
from scipy import optimize

from tests.simulate.support import assert_agrees, one_queue, simulate


@pytest.mark.parametrize("speed", [{"rates": [20]}, {"rate": 20}, {"rates": [20, 20], "discipline": "ps"}])
def test_a_fractional_fixed_time_leaves_the_rates_of_a_station_alone(speed):
    """D/M/1 at load 1/2 holds 0.5 / (1 - root) = 0.6275 jobs."""
    root = optimize.brentq(lambda x: math.exp(-2 * (1 - x)) - x, 0, 0.9)
    solution = simulate(one_queue({"dist": "deterministic", "value": 0.1}, **speed))
    assert_agrees(solution, {"q.mean_jobs": 0.5 / (1 - root), "q.throughput": 10, "q.utilization": 0.5})


@pytest.mark.parametrize("exponent", [0, -1, -7, -12])
def test_events_that_coincide_on_paper_do_so_in_any_unit_of_time(exponent):
    """Every third arrival comes just as the server is done, and so gets in."""
    gap, service = ({"dist": "deterministic", "value": float(f"{time}e{exponent}")} for time in (1.1, 3.3))
    solution = simulate(one_queue(gap, service=service, capacity=1), samples=4)
    assert solution["q.utilization"].estimate == pytest.approx(1)
