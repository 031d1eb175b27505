"""Queue-length laws: their sums against plain Python, and their intervals against exact laws."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import psim
from psim.contract import Tally
from psim.estimation.intervals import intervals
from psim.estimation.laws import Occupancy
from psim.estimation.layout import Estimand, Layout
from psim.estimation.sums import Sums
from psim.markov.windows.length_counts import LengthCounts
from sweeps.store import codec
from tests.coupled.support import line

SUMS = Sums(1, np.zeros((1, 2)), np.zeros(1), np.zeros(1))


def of_counts(counts):
    """From [replicate, length] at one station."""
    own = ((np.flatnonzero(row), row[row != 0]) for row in counts)
    return [Occupancy.of_replicate(0 * jobs, jobs, count) for jobs, count in own]


def listed(seen):
    return [np.asarray(each).tolist() for each in vars(seen).values()]


def test_huge_signed_counts_merge_exactly_in_any_order_and_through_the_store():
    counts = np.random.default_rng(0).integers(-(2**40), 2**40, (300, 6))
    counts[::2, 1], counts[:, 2] = 0, [5, -5] * 150
    pieces = of_counts(counts)
    whole = Occupancy.merge(pieces)
    stored = [codec.pack_tally(Tally(SUMS, Occupancy.merge(pieces[k::7]))) for k in range(7)]
    assert listed(Occupancy.merge([codec.unpack_tally(each).occupancy for each in stored])) == listed(whole)
    for column, (met, high, low, smallest, largest) in zip(counts.T.tolist(), whole.spread.T.tolist(), strict=True):
        own = [count for count in column if count]
        assert (met, (high << 32) + low, smallest, largest) == (len(own), sum(c * c for c in own), min(own), max(own))


@pytest.mark.parametrize("spacing", [1, 1024, 10**12])
def test_trails_in_pieces_give_each_replicate_its_own_counts(spacing):
    trails = np.random.default_rng(1).geometric(0.2, (2, 2, 3, 1, 40, 5))  # [batch, sign, tile, station, entry, lane]
    lengths, rows = LengthCounts(), []
    for plus, minus in trails:
        for piece in np.array_split(plus, 3, axis=2):
            lengths.add(piece * spacing, 0, np.full((3, 5), piece.shape[2]))
        lengths.add(minus * spacing, 30, np.full((3, 5), 38), sign=-1)
        lengths.close(np.zeros(15, np.int64))
        for added, taken in zip(*(each.transpose(0, 1, 3, 2).reshape(15, 40) for each in (plus, minus)), strict=True):
            rows.append(np.bincount(added, minlength=99) - np.bincount(taken[30:38], minlength=99))
    expected = Occupancy.merge(of_counts(rows))
    assert listed(lengths.occupancy()) == listed(dataclasses.replace(expected, jobs=expected.jobs * spacing))


def test_a_length_has_the_interval_of_its_share_of_each_window():
    counts = np.random.default_rng(2).multinomial(50, [0.7, 0.28, 0.0194, 0.0006], 200)
    layout = Layout(np.zeros(4), np.ones(4), tuple(Estimand(k, k) for k in range(4)))
    expected = intervals(Sums.of(counts / 50, layout), layout, 0.9)
    found = Occupancy.merge(of_counts(counts)).laws(("q",), 200, 0.9)
    np.testing.assert_allclose([found.low, found.high], [expected.low, expected.high], rtol=1e-9)


@pytest.mark.parametrize(("readings", "old_pieces"), [(1, 0), (50, 1), (50, 200)])
def test_single_readings_and_older_work_get_clopper_pearson(readings, old_pieces):
    counts = np.random.default_rng(3).multinomial(readings, [0.7, 0.28, 0.02], 200)
    pieces = of_counts(counts)
    for k, piece in enumerate(pieces[:old_pieces]):
        stored = codec.pack([*vars(SUMS).values(), codec.narrow(np.array([piece.station, piece.jobs, piece.count]))])
        pieces[k] = codec.unpack_tally(stored).occupancy
    found, hits = Occupancy.merge(pieces).laws(("q",), 200, 0.95), counts.sum(axis=0) / readings
    expected = stats.beta.ppf([[0.025], [0.975]], [hits, hits + 1], [201 - hits, 200 - hits])
    np.testing.assert_allclose([found.low, found.high], expected, rtol=1e-9)


LIGHT = {"topology": "line", "length": 2, "capacity": 25, "arrival_rate": 0.6, "service_rate": 1.0}
OPEN = LIGHT | {"capacity": "inf"}
CASES = {
    "monotone": (LIGHT, "perfect", {}),
    "product_form": (OPEN, "perfect", {"algorithm": "product_form"}),
    "all_states": (line(2, 0.4, capacity=12), "perfect", {"algorithm": "all_states"}),
    "coupled": (line(3, 0.5, capacity=20), "coupled", {}),
    "corrected": (line(3, capacity=4), "coupled", {"window": 256}),
    "simulate": (LIGHT, "simulate", None),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_intervals_of_common_and_rare_lengths_cover(name):
    """A length that a run does not list has no interval to be wrong. Each bound has a false-alarm rate of 1e-6."""
    data, method, sampler = CASES[name]
    network, seeds = psim.Network.from_dict(data), 300
    exact, missed = psim.solve(network, "exact"), np.zeros((len(network.stations), 100))
    for seed in range(seeds):
        found = psim.solve(network, method, samples=64, seed=seed, **({"sampler": sampler} if sampler else {})).laws
        truth = np.array([np.pad(exact.distribution(each), (0, 100))[:100] for each in network.index])
        truth = truth[found.station, found.jobs]
        missed[found.station, found.jobs] += (truth < found.low) | (truth > found.high)
    assert missed.max() <= stats.binom.isf(1e-6 / missed.size, seeds, 0.05)
    assert missed.sum() <= 0.07 * seeds * np.count_nonzero(missed)
