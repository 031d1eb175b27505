"""The fit on made-up batches, and the size of what large networks fit."""

import itertools

import numpy as np
import pytest

from psim.controls.basis import MOST_FITTED, Basis, Jump
from psim.controls.fit import BATCHES, REPLICATES, Batches, Fit, fit
from psim.controls.linear import Linear
from tests.support.statistics import SIGMAS

SHAPE = (BATCHES, REPLICATES)


def line(rows):
    return Basis(rows, [Jump(((row, -1), (row + 1, 1)), 1 / rows) for row in range(rows - 1)])


def fitted(controls, *measures):
    """For two rows, which have 18 controls. Each measure is a column."""
    table, own = np.zeros((18, *SHAPE)), np.arange(len(measures))
    table[: len(controls)] = controls
    pilot, columns = Batches(table, np.array(measures), 1000, 50), Linear(own, own, np.ones(len(own)), len(own))
    found, gains = fit(line(2), np.ones((2, 2)), pilot, 0 * own, columns, 8000)
    return Fit.of(found.settings()).corrections(np.eye(18), columns).T, gains


def test_the_weights_are_those_of_least_squares():
    normal = np.random.default_rng(1).normal
    controls = normal(size=(18, *SHAPE)) + normal(size=SHAPE)
    measure = 5 + 3 * controls[0] - 2 * controls[7] + normal(size=SHAPE)
    (weights,), (gain,) = fitted(controls, measure)
    design = np.column_stack([*controls.reshape(18, -1), np.ones(measure.size)])
    assert weights == pytest.approx(np.linalg.lstsq(design, measure.ravel())[0][:18], abs=1e-5)
    assert abs(np.log(gain / 15)) < SIGMAS * np.sqrt(4 / REPLICATES)


def test_what_the_controls_do_not_explain_is_left_alone():
    normal = np.random.default_rng(2).normal
    controls = normal(size=(18, *SHAPE))
    weights, gains = fitted(controls, normal(size=SHAPE), np.full(SHAPE, 0.1), controls[3] + 1)
    assert not weights[:2].any() and gains[:2].tolist() == [1, 1]
    assert weights[2, 3] == pytest.approx(1)


def test_a_measure_or_a_control_that_rests_on_few_batches_is_not_used():
    common, spikes = np.random.default_rng(3).normal(size=SHAPE), np.zeros(SHAPE)
    spikes[0, :4] = [5, -5, 5, -5]
    weights, _ = fitted([common, common + spikes], spikes, common + spikes)
    assert not weights[0].any()
    assert weights[1, 1] == 0 and weights[1, 0] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("size", "offset"), [(1e-5, 0), (1, 3)])
def test_a_control_whose_mean_needs_an_unseen_state_is_not_used(size, offset):
    """A rare jump into such a state gives a tiny copy of the measure, or one with a mean. Either would fit exactly."""
    measure = np.random.default_rng(4).normal(size=SHAPE)
    weights, gains = fitted([size * (measure + offset)], measure)
    assert not weights.any() and gains.tolist() == [1]


def test_a_small_network_pairs_all_its_rows():
    assert list(line(6).pairs) == list(itertools.combinations(range(6), 2))


@pytest.mark.parametrize("basis", [line(1000), Basis(300, [Jump(((0, -1), (k, 1)), 1 / k) for k in range(1, 300)])])
def test_a_large_one_uses_neighbours_only(basis):
    assert basis.size <= 12 * basis.rows
    for row in (0, 150):
        controls = basis.around(row, MOST_FITTED)
        assert 6 * row + 5 in controls and MOST_FITTED / 2 < len(controls) <= MOST_FITTED


@pytest.mark.parametrize("count", [1, 8, 77])
def test_a_linear_map_is_a_sparse_matrix(count):
    random = np.random.default_rng(count)
    outputs, inputs, weights = random.integers(4, size=30), random.integers(9, size=30), random.normal(size=30)
    matrix, given = np.zeros((4, 9)), random.normal(size=(9, count))
    np.add.at(matrix, (outputs, inputs), weights)
    assert Linear(outputs, inputs, weights, 4)(given) == pytest.approx(matrix @ given)
