"""The parts of splitting, on their own. Comparisons allow 5 standard errors, for about one false alarm in 10,000."""

import math

import numpy as np
import pytest

import psim
from benchmarks.rare_networks import LOSS, blocking, network, route
from psim.metrics import MetricKey
from psim.rare.splitting.arrays import COUNT, Grid
from psim.rare.splitting.ensemble import Ensemble
from psim.rare.splitting.event_arrays import LEAST, MOST, ORIGIN, chain_of, excess
from psim.rare.splitting.guide import Guide, measure
from psim.rare.splitting.parts import parts_of
from psim.rare.splitting.state_rows import with_phases
from tests.perfect.helpers import enriched, seeds
from tests.perfect.oracle import Oracle


def random_network(random):
    """Three small queues with every kind of move, and rates that rise and fall."""

    def destinations():
        return {
            "to": random.permutation(list("abc"))[: random.integers(1, 4)].tolist(),
            "choose": random.choice(["first_free", "shortest"]),
        }

    stations = [
        {"rates": random.uniform(0.5, 2, 3).tolist(), "capacity": 4},
        {"rate": random.uniform(0.5, 1), "servers": 2, "capacity": 3},
        (random.uniform(1, 2), 2),
    ]
    arrivals = [(0.4, name) for name in "abc"] + [
        {"rate": 0.5, **destinations()},
        {"rate": 0.3, "to": "a", "negative": True},
    ]
    routes = [
        route(name, p=0.3, **destinations(), when_full=random.choice(["reject", "repeat_service"])) for name in "abcabc"
    ]
    return network(
        stations, arrivals, *routes, route(random.choice(list("abc")), random.choice(list("abc")), 0.3, negative=True)
    )


def with_random_levels(model, target, start, random, replicates=40):
    """Estimates of a target from a fixed start, long forgotten, with levels that mean nothing."""
    total = np.zeros(replicates)
    grid = Grid(random.uniform(0, 1, (4, len(start))) * [[1], [0], [1], [1]], np.zeros(4), 4, 4, 1)
    guide = Guide(grid, random.integers(0, 5, (2, 16)), stride=3, effort=40, lead=150, window=150)
    for number, (part, factor) in enumerate(parts_of(model, MetricKey.parse(target)).items()):
        total += factor * measure(chain_of(model), part, number, guide, np.tile(start, (replicates, 1)), 1, 0, 0).means
    return total


def assert_matches_the_chain(model, target, start, random):
    found = with_random_levels(model, target, start, random)
    expected = psim.solve(model, "exact")[target].estimate
    assert abs(found.mean() - expected) < 5 * found.std(ddof=1) / math.sqrt(len(found)) < 0.25 * expected


@pytest.mark.parametrize("seed", range(5))
def test_any_levels_leave_any_network_unbiased(seed):
    random = np.random.default_rng(seed)
    assert_matches_the_chain(random_network(random), LOSS, [0, 0, 0], random)


@pytest.mark.parametrize("seed", seeds(4, 30))
@pytest.mark.slow
def test_patience_batches_and_saturated_sources_keep_it_unbiased(seed):
    random = np.random.default_rng(seed)
    model = enriched(random_network(random), seed)
    oracle = Oracle(model)
    for target in filter(lambda name: parts_of(model, MetricKey.parse(name)), ["network.loss_rate", "b.p_full"]):
        found = with_random_levels(model, target, oracle.lowest, random)
        assert abs(found.mean() - oracle.metric(target)) < 5 * found.std(ddof=1) / math.sqrt(len(found))


def test_an_infinite_queue_and_a_closed_network():
    random = np.random.default_rng(0)
    assert_matches_the_chain(network([{"rate": 3}, (1.5, 3)], [(1, "a")], route("a", "b")), LOSS, [0, 0], random)
    stations = {"a": {"rate": 0.4, "servers": "inf"}, "b": {"rate": 2, "capacity": 3}}
    closed = psim.Network.from_dict(
        {"stations": stations, "routes": [blocking("a", "b"), route("b", "a")], "population": 5}
    )
    assert_matches_the_chain(closed, "b.p_full", [5, 0], random)


def test_arrivals_with_phases():
    arrivals = [
        {"interarrival": {"dist": "map", "d0": [[-3.2, 0.1], [0.05, -0.4]], "d1": [[3, 0.1], [0.05, 0.3]]}, "to": "a"},
        (0.2, "b"),
        {"interarrival": {"dist": "erlang", "phases": 3, "mean": 2}, "to": ["b", "a"]},
    ]
    model = network([(2, 4), (3, 3)], arrivals, route("a", "b"))
    assert_matches_the_chain(model, LOSS, [0, 0, 0, 0], np.random.default_rng(0))
    assert with_phases(model, np.array([[4, 2]]), np.array([[0, 0, 2]])).tolist() == [[4, 2, 1, 2]]


def test_resampling_keeps_the_total_weight_and_the_effort():
    random = np.random.default_rng(1)
    model = random_network(random)
    (part,) = parts_of(model, MetricKey("a", "p_full"))
    ensemble = Ensemble(chain_of(model), part, 0, Grid(np.diag([1.0, 0, 1]), np.zeros(3), 5, 4, 1), 2, 35, 1)
    ensemble.start(np.zeros((1, 3), int), 0, 0)
    for _ in range(50):
        ensemble.climb(np.repeat(np.arange(5), 4)[None], 7, 3)
        count = ensemble.particles.counters[COUNT]
        assert count % 7 == 0
        assert ensemble.particles.weights[:count].sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_the_events_add_up_to_the_rates(seed):
    rates = np.random.default_rng(seed).choice([1e-6, 0.5, 1, 2, 3], 6).tolist()
    chain = chain_of(network([{"rates": rates, "capacity": 9}], [(1, "a")]))
    column, drawn = 2**63 // len(chain.aliases), np.zeros(len(chain.aliases))
    for event, (own, alias) in enumerate(chain.aliases.tolist()):
        drawn[event] += own / 2**63
        drawn[alias] += (column - own) / 2**63
    drawn, rules = drawn[: len(chain.rules)], chain.rules
    for jobs, rate in enumerate([0, *rates, rates[-1]]):
        serving = (rules[:, ORIGIN] == 0) & (rules[:, LEAST] <= jobs) & (jobs <= rules[:, MOST])
        assert drawn[serving].sum() / drawn[0] == pytest.approx(rate, rel=1e-9)


def test_rates_that_cannot_be_drawn_are_refused():
    assert "no bound" in excess(network([{"rate": 1, "servers": "inf"}], [(1, "a")]))
    assert "too little to draw" in excess(network([(1, 5)], [(1e-13, "a")]))
    assert "the limit is" in excess(network([{"rate": 1, "servers": 10**7}], [(1, "a")]))


@pytest.mark.parametrize("has_room", [True, False])
def test_forced_changes_of_phase_keep_their_own_rate(has_room, monkeypatch):
    """With room a particle branches, and without it the change happens by chance."""
    bursts = {"dist": "map", "d0": [[-0.1 - 2e-3, 2e-3], [0.1, -3.1]], "d1": [[0.1, 0], [0, 3]]}
    model = network([(1, 3)], [{"interarrival": bursts, "to": "a"}])
    assert len(chain_of(model).shares) == 1
    if not has_room:
        monkeypatch.setattr(Guide, "room", property(lambda guide: guide.effort // 2))
    (part, factor), *_ = parts_of(model, MetricKey.parse("a.p_full")).items()
    guide = Guide(Grid(np.zeros((3, 2)), np.zeros(3), 1, 1, 1), np.zeros((1, 1), np.int64), 8, 200, 50, 500)
    found = factor * measure(chain_of(model), part, 0, guide, np.zeros((40, 2), np.int64), 1, 0, 0).means
    expected = psim.solve(model, "exact")["a.p_full"].estimate
    assert abs(found.mean() - expected) < 5 * found.std(ddof=1) / math.sqrt(len(found)) < 0.1 * expected
