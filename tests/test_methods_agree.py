"""Wherever two methods apply to a random network, they agree; and exact solutions obey the laws of any network."""

import math

import numpy as np
import pytest
from scipy import stats

import psim
from psim.exact.method import EXACT
from tests.exact.networks import any_markovian, bcmp, exponential_finite, loss_systems, one_class_product_form, values

# The chance that a correct method fails on one network, over all its metrics together (Bonferroni). The default tests
# compare under 100 networks and the slow ones under 1,000, so false alarms have a chance below 1e-3 and 1e-2.
FALSE_ALARMS = 1e-5
SETTINGS = {
    "perfect": {"samples": 1000, "sampler": {"window": 300}},
    "simulate": {"samples": 60, "simulation": {"warmup": 200, "duration": 1000}},
}
# Rarer than this, a metric may be seen too seldom for its mean to be normal.
RARE = 0.005


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, slow))]


def live_markovian(seed):
    """The next random network that has a steady state in which jobs move between its stations."""
    while True:
        network, seed = any_markovian(seed), seed + 1000
        try:
            if network.population != sum(station.capacity for station in network.stations):
                return network, psim.solve(network, "exact")
        except psim.ComputationError as error:
            assert "deadlock" in str(error) or "closed classes" in str(error)


def disagreements(exact, network, method, algorithm=None):
    """The metrics of `network`, by a sampling method, that lie too many standard errors from `exact`."""
    named = {"sampler": SETTINGS[method]["sampler"] | {"algorithm": algorithm}} if algorithm else {}
    sampled = psim.solve(network, method, seed=1, **SETTINGS[method] | named)
    assert list(sampled.estimates) == list(exact.estimates)
    allowed = stats.t.isf(FALSE_ALARMS / 2 / len(exact.estimates), sampled.samples - 1)
    wrong = {}
    for key, (truth, *_) in exact.estimates.items():
        found = sampled[key]
        evidence = exact[key._replace(metric="throughput")].estimate if key.metric == "response_time" else truth
        if 0 < evidence < RARE or (math.isnan(truth) and math.isnan(found.estimate)):
            continue
        if found.ci_high == math.inf and found.ci_low <= truth:  # no job was seen to wait at an infinite queue
            continue
        if not abs(found.estimate - truth) <= allowed * found.std_error + 1e-6 * truth:
            wrong[str(key)] = (truth, found.estimate, found.std_error)
    return wrong


@pytest.mark.parametrize("seed", seeds(40, 300))
def test_product_form_equals_markov_chain(seed):
    network = one_class_product_form(seed)
    formula, chain = psim.solve(network, "exact"), EXACT.by_markov_chain(network)
    assert (formula.algorithm, chain.algorithm) == ("product_form", "markov_chain")
    assert values(formula) == pytest.approx(values(chain), rel=1e-10, abs=0)
    for name in network.index:
        np.testing.assert_allclose(formula.distribution(name)[:6], chain.distribution(name)[:6], rtol=1e-8)


@pytest.mark.parametrize("method", SETTINGS)
@pytest.mark.parametrize("seed", seeds(6, 60))
def test_markov_chain_equals_perfect_sampling_and_simulation(method, seed):
    network = exponential_finite(seed)
    assert not disagreements(psim.solve(network, "exact"), network, method)


@pytest.mark.parametrize("algorithm", ["dominated", "envelope", "all_states"])
@pytest.mark.parametrize("seed", seeds(2, 20))
def test_markov_chain_equals_every_coupling_algorithm(algorithm, seed):
    network = exponential_finite(seed)
    assert not disagreements(psim.solve(network, "exact"), network, "perfect", algorithm)


@pytest.mark.parametrize("seed", seeds(6, 100))
def test_markov_chain_equals_all_states_with_every_feature(seed):
    network, exact = live_markovian(seed)
    assert not disagreements(exact, network, "perfect", "all_states")


@pytest.mark.parametrize("family", [one_class_product_form, bcmp, loss_systems])
@pytest.mark.parametrize("seed", seeds(3, 60))
def test_product_form_equals_its_direct_samples(family, seed):
    network = family(seed)
    assert not disagreements(psim.solve(network, "exact"), network, "perfect", "product_form")


@pytest.mark.parametrize("seed", seeds(4, 20))
def test_all_four_agree_on_loss_systems(seed):
    network = loss_systems(seed)
    formula = psim.solve(network, "exact")
    assert formula.algorithm == "product_form"
    assert values(formula) == pytest.approx(values(EXACT.by_markov_chain(network)), rel=1e-10, abs=0)
    assert not disagreements(formula, network, "perfect")
    assert not disagreements(formula, network, "simulate")


@pytest.mark.parametrize("seed", seeds(25, 300))
def test_markov_chain_equals_simulation_with_every_feature(seed):
    network, exact = live_markovian(seed)
    assert not disagreements(exact, network, "simulate")


@pytest.mark.parametrize("family", [one_class_product_form, bcmp])
@pytest.mark.parametrize("seed", seeds(6, 60))
def test_product_form_equals_simulation(family, seed):
    network = family(seed)
    assert not disagreements(psim.solve(network, "exact"), network, "simulate")


@pytest.mark.parametrize("method", SETTINGS)
def test_the_comparison_sees_a_sampler_whose_arrivals_are_five_percent_off(method):
    network = exponential_finite(0)
    biased = network.to_dict()
    biased["arrivals"]["a"]["rate"] *= 1.05
    assert disagreements(psim.solve(network, "exact"), psim.Network.from_dict(biased), method)


@pytest.mark.parametrize("seed", range(60))
def test_little_and_conservation_with_every_feature(seed):
    network, exact = live_markovian(seed)
    found = values(exact)
    assert found["network.mean_jobs"] == pytest.approx(sum(found[f"{name}.mean_jobs"] for name in network.index))
    if network.population:
        assert found["network.throughput"] * found["network.response_time"] == pytest.approx(network.population)
        return
    # What gets into a station (by Little's law) and is not served there was removed by a negative customer.
    visits = {name: found[f"{name}.mean_jobs"] / found[f"{name}.response_time"] for name in network.index}
    removed = {name: rate - found[f"{name}.throughput"] for name, rate in visits.items() if not math.isnan(rate)}
    struck = {flow.to[0] for flow in (*network.arrivals, *network.routes) if flow.negative}
    assert all(abs(rate) < 1e-12 for name, rate in removed.items() if name not in struck)
    leaving = found["network.throughput"] + found["network.loss_rate"] + sum(removed.values())
    assert leaving == pytest.approx(network.arrival_rate, rel=1e-11)


@pytest.mark.parametrize("seed", range(15))
def test_little_and_conservation_for_each_class(seed):
    network = bcmp(seed)
    found = values(psim.solve(network, "exact"))
    nodes = [(name, job_class) for name in network.index for job_class in network.class_names]
    inflow = dict.fromkeys(nodes, 0.0)
    for arrival in network.arrivals:
        inflow[arrival.to[0], arrival.job_class] += arrival.rate
    for name, job_class in nodes:
        for route in network.routes_from(name, job_class):
            inflow[route.to[0], route.becomes or job_class] += route.p * found[f"{name}.{job_class}.throughput"]
    for (name, job_class), rate in inflow.items():
        row = f"{name}.{job_class}"
        assert found[f"{row}.throughput"] == pytest.approx(rate, rel=1e-11)
        assert found[f"{row}.mean_jobs"] == pytest.approx(
            rate * found[f"{row}.response_time"] if rate else 0, rel=1e-11
        )
        if rate and name == "delay":
            mean = network.station(name).service_time(job_class).mean_time
            assert found[f"{row}.response_time"] == pytest.approx(mean, rel=1e-11)
