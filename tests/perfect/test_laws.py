"""The sampler against exact solutions. Each check has a false-alarm rate of `FALSE_ALARM`; in all, under 0.3%."""

import math

import numpy as np
import pytest

import psim
from psim.perfect.method import PERFECT
from psim.sampling import sample
from tests.perfect.helpers import planned, solved, topology
from tests.perfect.monotone.twin import Twin
from tests.support.chain import exact_metrics, solved_metrics, stationary_law
from tests.support.random_networks import random_monotone_network, random_product_form_network
from tests.support.reference import OTHER, reference_metrics, reference_network
from tests.support.statistics import FALSE_ALARM, SIGMAS, chi_square_p, misses


@pytest.mark.parametrize("name", ["overflow_and_feedback", "shortest_queue", "negative_customers"])
def test_the_oracle_gives_the_reference_values(name):
    found, expected = exact_metrics(reference_network(name)), reference_metrics(name)
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "samples"), [("overflow_and_feedback", 20_000), ("shortest_queue", 20_000), ("two_queues", 500)]
)
def test_reference_values(name, samples):
    assert not misses(solved(reference_network(name), samples), reference_metrics(name))


def test_erlang_overflow_of_the_paper():
    expected = {f"network.{metric}": value for metric, value in OTHER["erlang_overflow"].items()}
    assert not misses(solved(topology("overflow"), 2000), expected)


@pytest.mark.parametrize("samples", [1000, pytest.param(20_000, marks=pytest.mark.slow)])
def test_blocking_line_of_the_paper(samples):
    solution = solved(topology("line"), samples)
    for place, value in enumerate(OTHER["blocking_line"]["p_full"], 1):
        found = solution[f"q{place}.p_full"]
        assert abs(found.estimate - value) < SIGMAS * math.hypot(found.std_error, 6e-5)


@pytest.mark.parametrize("samples", [128, pytest.param(4000, marks=pytest.mark.slow)])
def test_delta_of_the_paper(samples):
    expected = {f"s1q{row}.mean_jobs": OTHER["delta"]["first_stage_mean_jobs"] for row in range(1, 17)}
    assert not misses(solved(topology("delta"), samples), expected)


@pytest.mark.parametrize("seed", [*range(20), *(pytest.param(s, marks=pytest.mark.slow) for s in range(20, 300))])
def test_joint_law_and_every_metric_of_random_networks(seed):
    network = random_monotone_network(seed)
    assert chi_square_p(sample(network, 20_000, seed).states, stationary_law(network)) > FALSE_ALARM
    expected = exact_metrics(network)
    for window in (0, "auto"):
        solution = solved(network, 2000, window=window)
        assert list(map(str, solution.estimates)) == list(expected)
        assert not misses(solution, expected)


def test_joint_law_of_the_erlang_model():
    network = topology("overflow", arrival_rate=4, group_size=3)
    assert chi_square_p(sample(network, 200_000).states, stationary_law(network)) > FALSE_ALARM


@pytest.mark.slow
def test_hundreds_of_servers_give_the_truncated_poisson_law():
    network = topology("single_queue", arrival_rate=290, servers="inf", capacity=300)
    weights = np.cumprod([1.0, *(290 / jobs for jobs in range(1, 301))])
    law = {(jobs,): weight for jobs, weight in enumerate(weights / weights.sum())}
    assert chi_square_p(sample(network, 5000).states, law) > FALSE_ALARM


def test_the_checks_catch_a_sampler_that_stops_at_the_meeting():
    network = topology("single_queue", capacity=4)
    twin = Twin(network, 1)
    assert chi_square_p([twin.meeting(each)[1] for each in range(500)], stationary_law(network)) < FALSE_ALARM


def test_the_checks_catch_a_rate_that_is_one_percent_off():
    network, biased = topology("single_queue"), topology("single_queue", arrival_rate=0.808)
    assert chi_square_p(sample(biased, 200_000).states, stationary_law(network)) < FALSE_ALARM
    assert "queue.mean_jobs" in misses(solved(biased, 20_000), exact_metrics(network))


@pytest.mark.parametrize("capacity", [1, 5, 40])
def test_mean_coupling_time_of_a_balanced_queue(capacity):
    times = PERFECT.coupling_times(*planned(topology("single_queue", arrival_rate=1, capacity=capacity)), 0, 10_000)
    assert times.event_rate == 2
    assert abs(times.steps.mean() - capacity * (capacity + 1) / 2) <= SIGMAS * times.steps.std() / 100


@pytest.mark.parametrize(("load", "mean"), [(0.5, 1), (2, 299_999)])
def test_a_huge_buffer_keeps_its_law_consistent_with_its_metrics(load, mean):
    solution = solved(topology("single_queue", arrival_rate=load, capacity=300_000), 40, window=50_000, controls=False)
    assert not misses(solution, {"queue.mean_jobs": mean})
    assert len(solution.laws.jobs) < 100
    assert solution.laws.jobs @ solution.laws.probability == pytest.approx(solution["queue.mean_jobs"].estimate, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("window", [0, "auto"])
@pytest.mark.parametrize(
    "name", ["overflow_and_feedback", "finite_and_infinite", "negative_customers", "open_bas", "mixed"]
)
def test_intervals_cover(name, window):
    """Each metric misses in at most 5% of the seeds, to within the binomial error."""
    network, seeds = random_product_form_network(3) if name == "mixed" else reference_network(name), 1000
    expected = solved_metrics(network)
    runs = [psim.solve(network, "perfect", samples=200, seed=s, sampler={"window": window}) for s in range(seeds)]
    missed = [metric for run in runs for metric in misses(run, expected)]
    assert max(map(missed.count, expected)) < 0.05 * seeds + SIGMAS * math.sqrt(0.05 * 0.95 * seeds)
