import itertools

import pytest

import psim
from psim.exact.joint_law import chain_probability
from tests.exact.networks import ERLANG, bcmp, build
from tests.support.networks import ONE_CLASS
from tests.support.reference import reference_metrics, reference_network

TANDEM = build({"a": {"rate": 2}, "b": {"rate": 4}}, [("a", "b")], {"a": 1})


def test_jackson():
    expected = 0.5 * 0.5**3 * 0.75 * 0.25**200
    assert psim.state_probability(TANDEM, {"b": 200, "a": 3}) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("seed", range(8))
def test_product_form_and_chain_agree(seed):
    family = ONE_CLASS.only("closed", "servers", "delay", "rates", "self_routes").within(stations=2, orders=0)
    network = family.network(seed)
    assert psim.solve(network, "exact").algorithm == "product_form"
    jobs = network.population or 3
    state = [jobs - 1, 1] if len(network.stations) == 2 else [jobs]
    assert psim.state_probability(network, state) == pytest.approx(chain_probability(network, state), rel=1e-9)


def test_the_states_of_a_closed_network_with_classes_add_up_to_its_laws():
    network = bcmp(0)
    jobs = sum(each.population or 0 for each in network.classes)
    law = [0.0] * (jobs + 1)
    for state in itertools.product(range(jobs + 1), repeat=4):
        if sum(state) == jobs:
            law[state[1]] += psim.state_probability(network, state)
    assert law == pytest.approx(psim.solve(network, "exact").distribution("ps"), rel=1e-10)
    assert psim.state_probability(network, [jobs, 1, 0, 0]) == psim.state_probability(network, [0, 0, 0, 0]) == 0


def test_phases_and_blocking_are_summed_over():
    network = reference_network("open_bas")
    full = sum(psim.state_probability(network, [a, b, 2]) for a in range(5) for b in range(4))
    assert full == pytest.approx(reference_metrics("open_bas")["c.p_full"], rel=1e-7)
    assert psim.state_probability(network, [5, 0, 0]) == 0


def test_a_loss_system():
    network = build({"a": {"rate": 1, "capacity": 2}}, arrivals={"a": 2})
    assert [psim.state_probability(network, [jobs]) for jobs in range(4)] == pytest.approx([1 / 7, 2 / 7, 4 / 7, 0])


def test_a_state_far_beyond_the_usual_cut_of_an_infinite_queue():
    def network(capacity):
        return build({"a": {"service": ERLANG, "capacity": capacity}}, arrivals={"a": 0.5})

    expected = psim.solve(network(400), "exact").distribution("a")[150]
    assert psim.state_probability(network("inf"), [150]) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ([1], "state: expected the jobs of 2 stations"),
        ({"a": 1}, "state.b: this key is required"),
        ({"a": 1, "bb": 1}, 'Did you mean "b"'),
        ([1, -1], "state.b: must be at least 0"),
        ([1.5, 0], "state.a: expected a whole number"),
        ({"a": {"web": 1}, "b": 0}, "state.a: expected a number"),
        (3, "state: expected a list"),
    ],
)
def test_a_bad_state_is_refused(state, message):
    with pytest.raises(psim.InputError, match=message):
        psim.state_probability(TANDEM, state)
