"""What the model says of its rare causes, against closed forms and the exact solvers."""

import itertools

import numpy as np
import pytest

import psim
from psim.causes.clusters import clusters
from psim.causes.finding import causes_of, survey
from psim.causes.refining import sketch_of
from psim.model.traffic import open_flows, unstable_stations
from tests.causes.networks import Draw, modulated, one_queue, rare_class
from tests.support.networks import EVERYTHING, LOSSLESS, seeds


def heavy(data):
    return [cause for cause in causes_of(psim.Network.from_dict(data)) if cause.size >= 1]


def test_a_burst_has_the_rate_and_the_length_of_its_phase():
    (burst,) = heavy(one_queue(modulated(0.5, 3, 1e-6, 1e-3), rate=1, capacity=8))
    assert (burst.rate, burst.duration, burst.jobs) == pytest.approx((1e-6, 1000, 2500), rel=2e-3)


def test_a_rare_class_has_the_flow_of_its_route():
    (big,) = heavy(rare_class(0.5, 1e-6, 1000))
    assert 'class "big"' in big.text and (big.rate, big.jobs) == pytest.approx((5e-7, 500))


def test_a_regime_has_its_exact_share():
    data = one_queue(1, rates=[3] * 15 + [0.3], capacity=25)
    law = psim.solve(psim.Network.from_dict(data), "exact").distribution("q")
    assert [cause.share for cause in heavy(data)] == pytest.approx([law[16:].sum(), law[:15].sum()], rel=1e-9)


def test_a_loop_is_one_cause():
    draw = Draw(3)
    (loop,) = (cause for cause in heavy(draw.long_loop()) if len(cause.stations) == 2)
    assert 0.5 < loop.rate / draw.rate <= 1 and 0.5 < loop.duration / draw.duration < 3


def test_a_rare_chain_of_states_is_one_cluster():
    links = [(0, 1, 1.0), (1, 0, 1.0), (0, 2, 1e-6), (2, 3, 1e-6), (3, 4, 1e-6), (4, 0, 1e-6)]
    found = {frozenset(members): flow for members, flow in clusters(links, {0})}
    assert found[frozenset({2, 3, 4})] == 1e-6 and not any(0 in members for members in found)


@pytest.mark.parametrize("seed", range(30))
def test_the_sketch_has_the_flows_of_an_open_network_without_losses(seed):
    network = LOSSLESS.without("closed", "mixed", "negative", "rates").network(seed)
    if unstable_stations(network):
        pytest.skip("it is unstable")
    sketch = sketch_of(network)
    assert sketch.total(sketch.flow) == pytest.approx(open_flows(network).offered.sum(axis=1), rel=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_the_sketch_gives_an_overflow_its_small_flow(seed):
    network = psim.Network.from_dict(Draw(seed).slow_overflow())
    assert 1 / 3 < sketch_of(network).flow[1] / psim.solve(network, "exact")["slow.throughput"].estimate < 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", seeds(2, 20))
def test_every_network_gets_finite_causes(seed):
    causes = [
        cause for each in range(100) for cause in causes_of(EVERYTHING.within(orders=16).network(100 * seed + each))
    ]
    numbers = np.array([[cause.rate, cause.top_rate, cause.duration, cause.jobs, cause.size] for cause in causes])
    assert np.isfinite(numbers).all() and (numbers >= 0).all()


@pytest.mark.parametrize("topology", ["single_queue", "two_queues", "overflow", "line", "ring", "delta", "tree"])
def test_the_shipped_topologies_need_no_survey(topology):
    assert survey(psim.Network.from_dict({"topology": topology})) is None


def test_ordinary_probabilities_that_multiply_around_a_loop_are_a_cause():
    names = [f"s{k}" for k in range(10)]
    routes = [{"from": a, "to": b, "p": 0.05} for a, b in itertools.pairwise(names)]
    routes += [{"from": name, "to": "s5", "p": 0.95} for name in names[5:]]
    stations = {name: {"rate": 1, "servers": "inf"} for name in names}
    causes = heavy({"stations": stations, "routes": routes, "arrivals": {"x": {"rate": 0.5, "to": "s0"}}})
    assert max(cause.duration for cause in causes) > 20**5
