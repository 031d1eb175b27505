import numpy as np
import pytest

import psim
from psim.model.distributions import DISTRIBUTIONS, read_distribution
from psim.model.graphs import reachable
from psim.model.phases import stationary_phases
from psim.model.topologies import TOPOLOGIES
from sweeps.study import shipped


def build(topology, **arguments):
    return psim.Network.from_dict({"topology": topology, **arguments})


def offered_loads(network):
    routing, external = np.zeros((len(network.stations),) * 2), np.zeros(len(network.stations))
    for route in network.routes:
        routing[network.index[route.origin], network.index[route.to[0]]] += route.p
    for arrival in network.arrivals:
        external[network.index[arrival.to[0]]] += arrival.rate
    return np.linalg.solve(np.eye(len(external)) - routing.T, external) / [each.rate for each in network.stations]


def test_the_config_group_holds_every_builder_with_its_defaults():
    assert set(shipped.options("network")) == set(TOPOLOGIES)
    for topology in TOPOLOGIES:
        assert psim.Network.from_dict(shipped.composed(f"network={topology}")["network"]) == build(topology)


@pytest.mark.parametrize(("stages", "radix", "width"), [(4, 2, None), (3, 3, None), (4, 2, 8), (7, 2, 4)])
def test_a_delta_network_spreads_every_input_evenly_over_all_outputs(stages, radix, width):
    network = build("delta", stages=stages, radix=radix, width=width)
    assert offered_loads(network) == pytest.approx(0.9)
    graph = {name: [route.to[0] for route in network.routes_from(name)] for name in network.index}
    outputs = {name for name in reachable(["s1q2"], graph) if not graph[name]}
    assert len(outputs) == min(width or radix**stages, radix ** (stages - 1))


@pytest.mark.parametrize("acyclic", [False, True])
def test_random_jackson_has_the_load_asked_for_and_follows_its_seed(acyclic):
    networks = [build("random_jackson", size=12, load=0.7, p=0.9, seed=seed, acyclic=acyclic) for seed in (1, 1, 2)]
    assert networks[0] == networks[1] != networks[2]
    assert offered_loads(networks[2]) == pytest.approx(0.7, rel=1e-12)
    forward = [networks[2].index[route.origin] < networks[2].index[route.to[0]] for route in networks[2].routes]
    assert all(forward) == acyclic


def test_trees_rings_and_lists_of_values():
    assert offered_loads(build("tree")) == pytest.approx([0.8, 0.4, 0.4, 0.2, 0.2, 0.2, 0.2])
    assert offered_loads(build("tree", direction="in")) == pytest.approx(offered_loads(build("tree")))
    assert offered_loads(build("ring")) == pytest.approx(0.8)
    assert [each.capacity for each in build("line", length=3, capacity=[4, 5, 6]).stations] == [4, 5, 6]
    assert [each.rate for each in build("overflow", service_rate=[2, 1], group_size=[1, 2]).stations] == [2, 1, 1]


LAWS = [
    {"dist": "normal", "mean": 1.5, "sd": 0.1},
    {"dist": "triangular", "low": 0, "mode": 1, "high": 3.5},
    {"dist": "exponential", "mean": 1.5},
    {"dist": "erlang", "phases": 3, "mean": 1.5},
    {"dist": "hyperexponential", "rates": [1, 0.5, 9], "probabilities": [0.5, 0.5, 0]},
    {"dist": "phase_type", "initial": [1, 0], "generator": [[-1, 0.5], [0, -1]]},
    {"dist": "map", "mean": 1.5, "scv": 4, "decay": 0.5},
    {"dist": "deterministic", "value": 1.5},
    {"dist": "discrete", "values": [1, 3], "probabilities": [0.75, 0.25]},
    {"dist": "uniform", "low": 0, "high": 3},
    {"dist": "lognormal", "mean": 1.5, "scv": 2},
    *({"dist": name, "shape": 2.5, "mean": 1.5} for name in ("gamma", "weibull", "pareto")),
]


def test_every_law_has_its_mean_in_each_of_its_forms():
    assert {data["dist"] for data in LAWS} == set(DISTRIBUTIONS)
    for law in map(read_distribution, LAWS):
        assert law.mean_time == pytest.approx(1.5)
        assert read_distribution(law.to_dict()) == law
        if law.as_map() is not None:
            d0, d1 = law.as_map()
            assert stationary_phases(d0 + d1) @ d1.sum(axis=1) == pytest.approx(1 / 1.5)


def test_a_line_takes_the_keys_of_stations_for_all_or_for_each():
    time = {"dist": "exponential", "mean": 3}
    more = {"breakdowns": [None, {"up": time, "down": time}], "patience": time, "answer_within": 2, "max_jobs": 5}
    network = build("line", length=2, arrival_rate="inf", **more)
    assert [bool(each.breakdowns) for each in network.stations] == [False, True]
    assert {(each.patience.mean_time, each.answer_within) for each in network.stations} == {(3, 2)}
    assert network.arrivals[0].is_saturated and network.regions == (psim.Region("line", ("q1", "q2"), 5),)
    assert build("single_queue", batch=2, discipline="lcfs").arrival_rate == 1.6


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        ({"patience": [None, {"dist": "exponential"}]}, r"patience\[1\]\.rate"),
        ({"breakdowns": {"up": {"dist": "exponential", "mean": 1}}}, r"breakdowns\.down"),
        ({"batch": 0}, "batch"),
        ({"max_jobs": 0}, "max_jobs"),
        ({"arrival_rate": -1}, "arrival_rate"),
    ],
)
def test_an_error_names_the_argument(arguments, key):
    with pytest.raises(psim.InputError, match=rf"^network\.{key}: "):
        build("line", length=2, **arguments)
