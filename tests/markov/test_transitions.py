"""The event tables, splitting and the Markov chain follow one description, and refuse what they do not know of it."""

import dataclasses
import itertools
import re
import sys
from pathlib import Path

import pytest

import psim
from psim.errors import UnsupportedError
from psim.markov.chain.generator import chain_of
from psim.markov.chain.space import Space
from psim.markov.events.lowering import dynamics_of
from psim.markov.transitions import OUTSIDE, Transition, transitions_of
from psim.rare.splitting import event_arrays

ALGORITHMS = ["monotone", "dominated", "envelope", "all_states"]
METHODS = [("exact", {}), ("splitting", {"samples": 2})]
METHODS += [("perfect", {"samples": 20, "sampler": {"algorithm": name}}) for name in ALGORITHMS]

_NUMBERS = itertools.count()


def line(**route):
    """A network that no cache has seen, since its stream has a new name."""
    return psim.Network.from_dict(
        {
            "stations": {"a": {"rate": 1, "capacity": 3}, "b": {"rate": 1, "capacity": 2}},
            "arrivals": {f"in{next(_NUMBERS)}": {"rate": 0.5, "to": "a"}},
            "routes": [{"from": "a", "to": "b"} | route],
        }
    )


@pytest.fixture
def describe(monkeypatch):
    """Give a network other transitions than its own."""

    def replace(network, given):
        for name, module in list(sys.modules.items()):
            if name.startswith("psim.") and getattr(module, "transitions_of", None) is transitions_of:
                monkeypatch.setattr(
                    module, "transitions_of", lambda each: given if each == network else transitions_of(each)
                )
        return network

    psim.solve(line(), "exact")  # loads the modules
    return replace


@pytest.mark.parametrize(("method", "options"), METHODS, ids=["exact", "splitting", *ALGORITHMS])
def test_the_numbers_follow_the_description_and_not_the_network(method, options, describe):
    meant = line(p=0.75, when_full="repeat_service")
    expected = psim.solve(meant, method, **options)
    assert psim.solve(line(), method, **options)["a.mean_jobs"] != expected["a.mean_jobs"]
    found = psim.solve(describe(line(), transitions_of(meant)), method, **options)
    for key in ("a.mean_jobs", "b.loss_rate", "network.throughput", "network.loss_probability"):
        assert found[key].estimate == expected[key].estimate


@pytest.mark.parametrize(
    ("new", "reason"),
    [
        (Transition("vacation", 0.1, 0, 0, "a"), 'station "a" has vacation'),
        (Transition("service", 0.1, 0, 0, "a", "retrial", (1,)), 'the route from "a" has retrial'),
        (Transition("poisson", 0.1, OUTSIDE, OUTSIDE, "x", "reject", (0, 1), "all"), 'arrival "x" has all'),
    ],
    ids=["trigger", "effect", "choice"],
)
def test_a_new_kind_is_refused_by_all_that_do_not_lower_it(new, reason, describe):
    network = line()
    describe(network, (*transitions_of(network), new))
    for method, options in METHODS:
        with pytest.raises(UnsupportedError, match=reason):
            psim.solve(network, method, **options)
    for lower in (dynamics_of, event_arrays.chain_of, lambda each: chain_of(Space(each))):
        with pytest.raises(UnsupportedError, match=reason):
            lower(network)


def test_only_the_description_reads_arrivals_and_routes():
    root = Path(psim.__file__).parent
    folders = ["markov/chain", "markov/events", "markov/walks", "rare/splitting"]
    folders += ["perfect", "perfect/monotone", "perfect/enclosing", "perfect/all_states"]
    reading = re.compile(r"\.(arrivals|routes|routes_from|exit_probability|when_full|interarrival)\b")
    paths = [path for folder in folders for path in (root / folder).glob("*.py")]
    assert [path for path in paths if reading.search(path.read_text())] == []


def test_the_description_accounts_for_every_key_of_the_model():
    """List a new key here once `transitions_of` gives it a kind, or it is shown not to change the transitions."""
    known = {
        psim.Network: "stations arrivals routes population classes regions",
        psim.Station: "name rate rates service servers capacity discipline patience breakdowns answer_within join",
        psim.Arrival: "name to rate interarrival choose negative job_class batch ties",
        psim.Route: "origin to p when_full choose negative job_class becomes ties",
    }
    for part, keys in known.items():
        assert {field.name for field in dataclasses.fields(part)} == set(keys.split())
