"""Where the Markov chain ends: its refusals, its verdicts on stability, and when `auto` passes over it."""

import math

import pytest

import psim
from psim import methods
from psim.errors import UnsupportedError
from psim.exact.markov_chain.stationary import solve_balance
from psim.exact.markov_chain.truncation import _overflow, expected_states
from psim.exact.method import EXACT
from psim.markov.chain.generator import chain_of
from psim.markov.chain.rewards import chain_measures
from psim.markov.chain.space import Space
from psim.metrics import MetricKey
from psim.model.stability import sure_instability
from psim.perfect.method import PERFECT
from psim.simulate.method import SIMULATE
from tests.exact.test_waits import exponential

ERLANG = {"dist": "erlang", "phases": 2, "mean": 1}
UNRELIABLE = {"rate": 1, "breakdowns": {"up": exponential(500), "down": exponential(50)}}
PACED = {"service": {"dist": "deterministic", "value": 1}}


def line(rate, *stations, **arrivals):
    return psim.Network.from_dict(
        {
            "stations": {f"q{i}": station for i, station in enumerate(stations)},
            "arrivals": {"in": {"rate": rate, "to": "q0"}, **arrivals},
            "routes": [{"from": f"q{i}", "to": f"q{i + 1}"} for i in range(len(stations) - 1)],
        }
    )


def chosen(network, *metrics, method="auto"):
    return methods.choose(method, network, {}, tuple(map(MetricKey.parse, metrics)))[0].name


def test_a_refusal_gives_its_cause_once():
    assert EXACT.refusal(line(0.5, {"rate": 1, "discipline": "lcfs"}), None).count("has the discipline lcfs") == 1


def test_the_first_cut_allows_for_the_backlog_of_a_repair():
    network = line(0.6, UNRELIABLE)
    needed = (psim.solve(network, "exact").distribution("q0") > 1e-12).sum()
    assert needed < expected_states(network) / 2 < 1.5 * needed
    assert chosen(network) == "exact"


@pytest.mark.parametrize(
    ("network", "metrics"),
    [
        (line(0.3, {"rate": 1, "servers": 2, "patience": ERLANG}), []),
        (line(0.9, *[{"service": ERLANG, "capacity": 20}] * 3), ["network.response_time_p99"]),
        (line(0.9, {"rate": 1e5, "capacity": 30}, UNRELIABLE | {"capacity": 30}), ["network.response_time_p99"]),
    ],
)
def test_auto_simulates_where_the_chain_would_fail_or_take_minutes(network, metrics):
    assert chosen(network, *metrics) == "simulate"


def test_auto_takes_lagged_pairs_where_they_cover_such_a_network():
    network = line(0.6, UNRELIABLE, UNRELIABLE)
    assert chosen(network) == "coupled"
    assert methods.choose("auto", network, {"simulation": {"duration": 100}})[0].name == "simulate"


def test_a_laborious_chain_is_still_solved_on_demand():
    assert chosen(line(0.01, {"rate": 1, "patience": ERLANG}), method="exact") == "exact"


def test_closed_jobs_that_lcfs_pr_buries_are_refused_at_once():
    network = psim.Network.from_dict(
        {
            "stations": {"q": {"service": ERLANG, "discipline": "lcfs_pr"}},
            "classes": {"jobs": {"population": 3, "reference": "q"}},
            "routes": [{"from": "q", "to": "q"}],
        }
    )
    assert psim.solve(network, "exact")["q.throughput"].estimate == pytest.approx(1)
    with pytest.raises(UnsupportedError, match='buries closed jobs at "q"'):
        chosen(network, "q.response_time_p99", method="exact")


@pytest.mark.parametrize(("capacity", "is_void"), [(3, True), (4, False)])
def test_stored_work_is_void_only_where_negative_customers_took_the_wrong_job(capacity, is_void):
    station = {"service": ERLANG, "servers": 3, "capacity": capacity, "discipline": "lcfs_pr"}
    network = line(4, station, out={"rate": 2, "to": "q0", "negative": True})
    options = PERFECT.read_options({"sampler": {"algorithm": "all_states"}}, ())
    assert (EXACT.version_for(network, None) != EXACT.version) == is_void
    assert (SIMULATE.version_for(network, None) != SIMULATE.version) == is_void
    assert (PERFECT.version_for(network, options) != PERFECT.version) == is_void


def test_a_paced_line_keeps_up_at_a_load_of_one_whatever_follows_it():
    first = PACED | {"capacity": 1}
    assert sure_instability(line(math.inf, first, PACED, {"rate": 3})) is None
    assert '"q2" is unstable' in sure_instability(line(math.inf, first, PACED, {"rate": 1}))
    assert '"q2" is unstable' in sure_instability(line(math.inf, first, {"rate": 3}, PACED))
    assert '"q1" is unstable' in sure_instability(line(math.inf, first | {"servers": 2, "capacity": 2}, PACED))


def test_a_stable_queue_that_stays_near_a_short_cut_is_not_called_unstable():
    stoppages = {"up": exponential(10), "down": exponential(1e8), "when": "always"}
    swept = line(1, {"rate": 1e-3}, sweeps={"rate": 2e-6, "to": "q0", "negative": True, "batch": 10**6})
    deserted = line(100, {"rate": 200, "discipline": "ps", "patience": exponential(1), "breakdowns": stoppages})
    for network in (swept, deserted):
        chain = chain_of(Space(network, {0: 20}))
        law = solve_balance(chain).probabilities
        assert _overflow(chain, law, chain_measures(chain, law)) is None


def test_auto_takes_the_formulas_for_very_many_agents():
    assert chosen(line(10_400, {"rate": 1, "servers": 10_000, "patience": exponential(2)})) == "exact"
    assert chosen(line(10_400, {"rate": 1, "patience": exponential(2)})) == "exact"  # where a search for them starts
    assert chosen(line(9900, {"rate": 1, "servers": 10_000, "answer_within": 1}), "q0.service_level") == "exact"
