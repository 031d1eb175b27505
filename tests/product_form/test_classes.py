"""Closed classes: where their cycles end, and the orders of jobs that `lcfs_pr` never mixes.

A sampled value must lie in an interval that misses once in a million.
"""

import collections

import numpy as np
import pytest

import psim
from psim.contract import Request
from psim.markov.windows.options import SamplerOptions
from psim.model import structure
from psim.model.phases import stationary_phases
from psim.perfect.method import PERFECT
from tests.exact.networks import build, values
from tests.support.networks import ANY, seeds
from tests.support.statistics import FALSE_ALARM, misses

SHARED = {"cpu": {"rate": 2, "discipline": "ps"}, "disk": {"rate": 1.6, "discipline": "ps"}}
STACK = {"rate": 2, "discipline": "lcfs_pr"}
ALTERNATING = [
    ("cpu", "disk"),
    ("disk", "cpu", {"class": "first", "becomes": "second"}),
    ("disk", "cpu", {"class": "second", "becomes": "first"}),
]
FIRST = {"first": {"population": 2, "reference": "cpu"}, "second": {}}
CYCLES = 72 / 61  # G(1) / G(2) for demands of 1/2 and 5/8
METHODS = ["exact", "perfect", "simulate"]


def solve(network, method):
    return psim.solve(network, method, confidence=1 - FALSE_ALARM)


def beside_an_open_queue(job_class):
    stations, stream = SHARED | {"web": {"rate": 1}}, {"rate": 0.5, "to": "web", "class": job_class}
    return build(stations, ALTERNATING, {"in": stream}, classes=FIRST | {job_class: FIRST.get(job_class, {})})


@pytest.mark.parametrize("method", METHODS)
def test_a_cycle_ends_at_the_reference_station_in_any_class(method):
    expected = {"network.throughput": CYCLES, "cpu.throughput": CYCLES, "network.response_time": 2 / CYCLES}
    expected |= {"network.first.throughput": CYCLES / 2, "network.second.throughput": 0}
    assert not misses(solve(build(SHARED, ALTERNATING, classes=FIRST), method), expected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("job_class", ["first", "second", "third"])
def test_open_jobs_add_to_the_cycles_whatever_their_class(method, job_class):
    expected = {"network.throughput": CYCLES + 0.5, "network.response_time": 3 / (CYCLES + 0.5)}
    assert not misses(solve(beside_an_open_queue(job_class), method), expected)


@pytest.mark.parametrize("method", METHODS)
def test_a_class_with_a_population_counts_at_its_own_reference_alone(method):
    classes = {"first": {"population": 1, "reference": "cpu"}, "second": {"population": 1, "reference": "disk"}}
    assert not misses(solve(build(SHARED, ALTERNATING, classes=classes), method), {"network.throughput": CYCLES})


def test_switched_cycles_leave_the_columns_of_stored_samples_as_they_are(monkeypatch):
    from psim.perfect.product_form.features import sheet_of

    network = beside_an_open_queue("third")
    request = Request(network, SamplerOptions())
    layout, sheet = PERFECT.layout(request, PERFECT.plan(request)), sheet_of(network)
    monkeypatch.setattr(structure, "switched_references", lambda network: [])
    plain = sheet_of.__wrapped__(network)
    assert all(map(np.array_equal, sheet[1:], plain[1:]))
    changed = {str(each.key) for each in set(layout.estimands) - set(plain.layout.estimands)}
    assert changed == {"network.throughput", "network.response_time"}


def test_the_chain_refuses_a_class_that_is_both_open_and_closed():
    stations = SHARED | {"web": {"rate": 1, "capacity": 2}, "log": {"rate": 1, "capacity": 2}}
    routes = [("cpu", "disk"), ("disk", "cpu"), ("web", "log")]
    with pytest.raises(psim.UnsupportedError, match="open or closed jobs, but not both"):
        psim.solve(build(stations, routes, {"web": 1}, classes={"first": FIRST["first"]}), "exact")


@pytest.mark.parametrize(
    ("network", "reason", "expected"),
    [
        (  # the open jobs never wait for the closed ones: M/M/1 at load 1/4
            build(
                {"a": STACK},
                [("a", "a", {"class": "u"})],
                {"x": {"rate": 0.5, "to": "a", "class": "v"}},
                classes={"u": {"population": 3, "reference": "a"}, "v": {}},
            ),
            'never leave "a"',
            {"a.v.mean_jobs": 1 / 3, "a.u.throughput": 1.5},
        ),
        (  # of three equally likely states, u is at b only in the one with both jobs there
            build(
                {"a": STACK, "b": STACK},
                [("a", "b"), ("b", "a")],
                classes={"u": {"population": 1, "reference": "a"}, "v": {"population": 1, "reference": "b"}},
            ),
            "cannot overtake",
            {"a.u.mean_jobs": 2 / 3, "a.v.mean_jobs": 1 / 3},
        ),
    ],
)
def test_jobs_that_lcfs_keeps_in_order_have_no_product_form(network, reason, expected):
    for method in ("exact", "perfect"):
        with pytest.raises(psim.UnsupportedError, match=reason):
            psim.solve(network, method)
    assert not misses(solve(network, "auto"), expected)


def moves(network, state):
    """(rate, node served, next state), where a state lists the classes at each station in the order of coming."""
    for i, (station, line) in enumerate(zip(network.stations, state, strict=True)):
        busy = min(len(line), station.servers)
        served = {"fcfs": range(busy), "ps": range(len(line)), "lcfs_pr": range(len(line) - busy, len(line))}
        for place in served[station.discipline]:
            speed = (station.total_rate(len(line)) if station.rates else busy) / len(served[station.discipline])
            for route in network.routes_from(station.name, line[place]):
                after = [*state[:i], line[:place] + line[place + 1 :], *state[i + 1 :]]
                after[network.index[route.to[0]]] += (route.becomes or line[place],)
                rate = route.p * speed / station.service_time(line[place]).mean_time
                yield rate, (station.name, line[place]), tuple(after)


def by_ordered_chain(network, most_states=400):
    """Each class's jobs and throughput at each station, from the start that the manual gives; None if too large."""
    starts = structure.populations(network).items()
    states = [tuple(tuple(c for (at, c), jobs in starts if at == name for _ in range(jobs)) for name in network.index)]
    number, rates = {states[0]: 0}, np.zeros((most_states, most_states))
    for row, state in enumerate(states):
        for rate, _, after in moves(network, state):
            if number.setdefault(after, len(states)) == len(states):
                states.append(after)
            if len(states) > most_states:
                return None
            rates[row, number[after]] += rate
    found = collections.defaultdict(float)
    for probability, state in zip(stationary_phases(rates[: len(states), : len(states)]), states, strict=True):
        for rate, (name, job_class), _ in moves(network, state):
            found[f"{name}.{job_class}.throughput"] += probability * rate
        for name, line in zip(network.index, state, strict=True):
            for job_class in line:
                found[f"{name}.{job_class}.mean_jobs"] += probability
    return found


@pytest.mark.parametrize("batch", seeds(1, 30))
def test_the_product_form_equals_a_chain_that_follows_the_order_of_the_jobs(batch):
    features = ("switching", "by_class", "shared_routes", "self_routes", "servers", "rates", "ps")
    family, compared = ANY.only(*features).using("closed", "classes", "lcfs_pr").within(stations=3, jobs=2), 0
    for seed in range(100 * batch, 100 * batch + 100):
        network = family.network(seed)
        try:
            found = values(psim.solve(network, "exact"))
        except psim.UnsupportedError:
            continue
        if expected := by_ordered_chain(network):
            assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-9, abs=0), seed
            compared += 1
    assert compared >= 30
