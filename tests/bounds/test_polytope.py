"""The decisive check of the derivation: the pair laws of the exact chain satisfy every equation."""

import dataclasses

import numpy as np
import pytest

from psim.bounds.polytope import triples
from psim.bounds.polytope.equations import Polytope
from psim.bounds.polytope.knots import choose_cuts, hats, splines
from tests.bounds.support import KINDS, exact_point, polytope_of, random_network
from tests.support.reference import reference_network


def violation(polytope, point):
    return np.abs(polytope.matrix @ point - polytope.right).max()


def check(network, polytope):
    point = exact_point(network, polytope)
    assert violation(polytope, point) < 1e-10
    assert np.bincount(polytope.unknowns.law, point) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_exact_pair_laws_satisfy_every_equation(kind):
    longest = 0
    for seed in range(30):
        network = random_network(kind, seed, stations=(2, 5))
        polytope = polytope_of(network)
        check(network, polytope)
        longest = max(longest, *map(len, polytope.unknowns.contexts.lists))
    assert longest == 0 if kind == "repeat_service" else longest >= 2


def test_they_do_without_the_tables_of_three_stations(monkeypatch):
    networks = [random_network("repeat_service", seed, stations=(3, 5)) for seed in range(15)]
    assert sum(len(polytope_of(network).unknowns.triples.table) > 0 for network in networks) >= 10
    monkeypatch.setattr(triples, "MAX_ENTRIES", 0)
    for network in networks:
        check(network, polytope_of(network))


@pytest.mark.parametrize("fine_pairs", [0, 1000])
def test_thinned_pair_laws_do_too(fine_pairs):
    thinned = 0
    for seed in range(15):
        network = random_network("repeat_service", seed, stations=(2, 4), jobs=(10, 16))
        polytope = polytope_of(network, fine_pairs)
        check(network, polytope)
        thinned += not polytope.unknowns.knot.all()
    assert thinned >= 3


@pytest.mark.parametrize("name", ["closed_map_rsrd", "closed_map_bas"])
@pytest.mark.parametrize("rates", ["routing", "completing", "phase_rates"])
def test_the_check_notices_rates_that_are_one_percent_off(name, rates):
    network = reference_network(name)
    polytope = polytope_of(network)
    check(network, polytope)
    queues = polytope.unknowns.queues
    wrong = getattr(queues, rates).copy()
    wrong[0, 1] *= 1.01
    unknowns = dataclasses.replace(polytope.unknowns, queues=dataclasses.replace(queues, **{rates: wrong}))
    assert violation(Polytope.of(unknowns), exact_point(network, polytope)) > 1e-7


@pytest.mark.parametrize(("low", "high", "count"), [(0, 1, 2), (0, 50, 2), (3, 40, 5), (0, 9, 12), (0, 5000, 12)])
def test_the_steps_of_a_spline_are_linear_between_knots(low, high, count):
    cuts, lengths = choose_cuts(low, high, count), np.arange(low, high + 1)
    assert (cuts[0], cuts[-1]) == (low, high - 1)
    knots, weights = np.union1d(cuts, cuts + 1), splines(cuts, high + 1)
    for step in (
        weights[:, lengths + 1] - weights[:, lengths],
        weights[:, np.maximum(lengths - 1, 0)] - weights[:, lengths],
    ):
        np.testing.assert_allclose(step[:, knots - low] @ hats(knots, lengths), step, atol=1e-14)
