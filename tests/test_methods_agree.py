"""Wherever two methods apply to a random network they agree, however it is said; and exact answers conserve jobs.

Two answers agree if their intervals meet. Only those with the status `ok` are judged, and each of their intervals
misses with a chance of 1e-9. The default tests look at under 1e5 intervals and the slow ones at under 1e6, so correct
methods fail them with a chance below 1e-4 and 1e-3. With `-s`, each test prints what it compared.
"""

import collections
import math
import typing

import pytest

import psim
from psim.model.distributions import DISTRIBUTIONS
from psim.model.features import Feature, features_of
from psim.model.flows import CHOICES, WHEN_FULL
from psim.model.station import DISCIPLINES
from psim.simulate.time_scales import timings
from tests.exact.networks import bcmp, values
from tests.rare.importance.tandems import OVERFLOW, hitting_probability
from tests.support.answers import OVERFLOW_LEVEL, SOLVERS, WAYS, answers, conflicts, is_trusted
from tests.support.equivalents import EQUIVALENTS
from tests.support.networks import ANY, EVERYTHING, EXPONENTIAL, FINITE_CHAINS, LOSSLESS, ONE_CLASS
from tests.support.rewordings import REWORDINGS, reworded

BLOCKING = FINITE_CHAINS.without("servers", "delay", "rates", "lists", "ps", "lcfs_pr").using("closed", "infinite")
TANDEMS = ANY.only("phases", "fixed_times", "general_times").using("tandem", "service_laws", "arrival_laws")
UNLIMITED = ONE_CLASS.using("finite", "infinite", "overload").within(stations=3, jobs=3)
IN_CHAINS = ("patience", "breakdowns", "batch", "saturated", "rejecting_region")
PAIRS = ONE_CLASS.allowing(*IN_CHAINS).within(orders=2)
FITTED_CHAINS = FINITE_CHAINS.using_some(*IN_CHAINS).allowing("answer_within", "random_ties").within(orders=2)
FITTED_EXPONENTIAL = (
    EXPONENTIAL.using_some("patience", "batch", "saturated").allowing("answer_within").within(stations=3)
)
# These surveys ask each method for every metric on request that it gives.
WITH_EXTRAS = ("everything", "fitted_chains", "fitted_exponential", "equivalents")

# A family, the ways to answer, those that must get compared, and the networks of the default and of the slow tests.
SURVEYS = {
    "any": (ANY, WAYS, ("exact", "simulate", "product_form", "all_states"), 14, 1200),
    "chains": (FINITE_CHAINS.using("phases", "service_laws"), WAYS, ("exact", "simulate", "all_states"), 8, 200),
    "exponential": (EXPONENTIAL, WAYS[:-1], ("exact", "own_chain", "monotone", "dominated", "envelope"), 10, 200),
    "lossless": (LOSSLESS.using("switching"), WAYS, ("exact", "product_form", "simulate"), 8, 200),
    "one_class": (ONE_CLASS.without("finite", "lists", "arrival_laws"), SOLVERS, ("exact", "markov_chain"), 30, 400),
    "blocking": (BLOCKING, SOLVERS, ("exact", "bounds"), 10, 200),
    "unlimited": (UNLIMITED, WAYS, ("exact", "simulate"), 6, 100),
    "pairs": (PAIRS, ("exact", "coupled", "simulate"), ("coupled", "simulate"), 3, 200),
    "splitting": (EXPONENTIAL.within(stations=2, orders=2), ("exact", "splitting"), ("splitting",), 1, 20),
    "everything": (EVERYTHING.within(orders=2), (*WAYS, "coupled"), (), 0, 200),
    "fitted_chains": (FITTED_CHAINS, ("exact", "simulate"), ("exact", "simulate"), 2, 200),
    "fitted_exponential": (FITTED_EXPONENTIAL, WAYS[:-1], ("exact", "monotone"), 3, 200),
}
# The same for rewordings. `exact` tries them all on each network, and the samplers take them in turn.
REWORDED = {
    "exact": (ANY, ("exact",), 7, 21, 700),
    "samplers": (ANY, ("exact", "product_form", "monotone", "envelope", "all_states", "simulate"), 1, 7, 280),
    "general_laws": (ANY.using("fixed_times", "rates", "arrival_laws").within(orders=2), ("simulate",), 1, 7, 140),
    "importance": (TANDEMS.within(stations=2, orders=1), ("importance",), 1, 2, 35),
    "fitted_chains": (FITTED_CHAINS, ("exact",), 13, 2, 140),
    "equivalents": (EVERYTHING.within(orders=1, stations=3), ("exact", "simulate"), 3, 0, 140),
}


def spans(table, size=100):
    """Each row's seeds: the quick ones, then the rest in slow batches."""
    for name, (*_, quick, slow) in table.items():
        yield from [pytest.param(name, range(quick), id=name)] if quick else ()
        for first in range(0, slow, size):
            seeds = range(max(first, quick), min(first + size, slow))
            yield pytest.param(name, seeds, id=f"{name}-{first}", marks=pytest.mark.slow)


@pytest.mark.parametrize(("survey", "seeds"), list(spans(SURVEYS)))
def test_all_methods_agree(survey, seeds):
    family, ways, needed, *_ = SURVEYS[survey]
    wrong, compared = {}, collections.Counter()
    for seed in seeds:
        found = answers(family.network(seed), ways, seed, survey in WITH_EXTRAS)
        wrong |= {(seed, *key): values for key, values in conflicts(found).items()}
        if len(trusted := [way for way, answer in found.items() if is_trusted(answer)]) > 1:
            compared.update(["networks", *trusted])
    print(f"\n{survey}: of {len(seeds)} networks, compared {dict(compared)}")
    assert not wrong
    assert compared.keys() >= set(needed)
    assert compared["networks"] >= len(seeds) / 4


@pytest.mark.parametrize(("survey", "seeds"), list(spans(REWORDED, 70)))
def test_answers_do_not_change_when_a_network_is_said_another_way(survey, seeds):
    family, ways, tries, *_ = REWORDED[survey]
    wrong, compared, extras = {}, collections.Counter(), survey in WITH_EXTRAS
    rewordings = REWORDINGS + EQUIVALENTS * extras
    for seed in seeds:
        network, (turn, first) = family.network(seed), divmod(seed, len(rewordings))
        found = answers(network, ways, seed, extras)
        keys = {key for answer in found.values() if is_trusted(answer) for key in answer.estimates}
        for rewording in (rewordings * 2)[first : first + tries] if keys else ():
            if other := reworded(network, rewording, turn):
                given = answers(other[0], ways, seed, extras)
                anew = {f"{way} anew": other[1](answer, keys) for way, answer in given.items()}
                wrong |= {(seed, rewording.__name__, *key): values for key, values in conflicts(found | anew).items()}
                compared[rewording.__name__] += any(map(is_trusted, anew.values()))
    print(f"\n{survey}: of {len(seeds)} networks, compared {dict(compared)}")
    assert not wrong
    assert compared.total() >= len(seeds) * tries / 4


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 40))])
def test_importance_sampling_agrees_with_the_first_step_equations(seed):
    network = TANDEMS.only().using("tandem").within(stations=3, orders=2).network(seed)
    found = answers(network, ["importance"], seed)["importance"][OVERFLOW]
    truth = hitting_probability(network.arrival_rate, [each.total_rate(1) for each in network.stations], OVERFLOW_LEVEL)
    assert found.ci_low <= truth <= found.ci_high


@pytest.mark.parametrize("way", [way for way in (*WAYS, "splitting") if way != "bounds"])
def test_the_comparison_sees_arrivals_that_are_a_tenth_off(way):
    def queue(rate):
        return psim.Network.from_dict({"topology": "single_queue", "arrival_rate": rate, "capacity": 4})

    right = {"truth": psim.solve(queue(0.8), "exact")}
    assert not conflicts(right | answers(queue(0.8), [way]))
    assert conflicts(right | answers(queue(0.88), [way]))


def test_the_comparison_sees_a_stable_network_called_unstable():
    stable, unstable = ({"topology": "single_queue", "capacity": "inf", "arrival_rate": rate} for rate in (0.5, 2))
    found = answers(psim.Network.from_dict(stable), ["exact"]) | answers(psim.Network.from_dict(unstable), ["simulate"])
    assert conflicts(found)


def test_the_generator_reaches_every_law_and_rates_far_apart():
    networks = [EVERYTHING.network(seed) for seed in range(200)]
    text = "".join(str(network.to_dict()) for network in networks)
    assert all(
        f"'{word}'" in text for word in (*DISTRIBUTIONS, *DISCIPLINES, *CHOICES, *WHEN_FULL, "becomes", "negative")
    )
    assert {feature for network in networks for feature in features_of(network)} == set(typing.get_args(Feature))
    assert min(route.p for network in networks for route in network.routes) < 1e-5
    times = ([timing.law.mean_time for timing in timings(network)] for network in networks)
    assert max(max(each) / min(filter(None, each), default=1) for each in times) > 1e6


@pytest.mark.parametrize("seed", range(60))
def test_little_and_conservation_with_every_feature(seed):
    solved = (
        (network := FINITE_CHAINS.network(seed + 1000 * k), answers(network, ["exact"])["exact"]) for k in range(9)
    )
    network, exact = next(pair for pair in solved if is_trusted(pair[1]))
    found = values(exact)
    assert found["network.mean_jobs"] == pytest.approx(sum(found[f"{name}.mean_jobs"] for name in network.index))
    if network.population:
        assert found["network.throughput"] * found["network.response_time"] == pytest.approx(network.population)
        return
    # What gets into a station (by Little's law) and is not served there was removed by a negative customer.
    visits = {name: found[f"{name}.mean_jobs"] / found[f"{name}.response_time"] for name in network.index}
    removed = {name: rate - found[f"{name}.throughput"] for name, rate in visits.items() if not math.isnan(rate)}
    struck = {flow.to[0] for flow in (*network.arrivals, *network.routes) if flow.negative}
    assert all(abs(rate) <= 1e-11 * visits[name] for name, rate in removed.items() if name not in struck)
    leaving = found["network.throughput"] + found["network.loss_rate"] + sum(removed.values())
    assert leaving == pytest.approx(network.arrival_rate, rel=1e-9, abs=0)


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
