"""Events and second choices have exactly their probabilities."""

import ctypes

import numpy as np
import pytest

from psim.coupled.code.choices import KEY_STEP
from psim.coupled.code.program import Program
from psim.coupled.events import Clock, Events
from psim.coupled.phases import job_phases, process_phases
from psim.kernels.code.compiler import compiled
from psim.kernels.philox import philox
from psim.model.distributions import read_distribution
from tests.support.random_networks import MAPS, RENEWAL_LAWS

RARE = {"dist": "hyperexponential", "probabilities": [1 - 1e-15, 1e-15], "rates": [3, 1e-9]}


def run_once(code, first_row, seed=0, step=0):
    rows, tables = np.zeros((1 + code.outputs, 64), np.int32), np.array(code.tables, np.int32)
    rows[0], events, indices = first_row, np.zeros(64, np.uint16), np.arange(64)
    advance = ctypes.CFUNCTYPE(*[ctypes.c_uint64] * 9)(compiled(code.text()).address)
    assert advance(rows.ctypes.data, 0, tables.ctypes.data, events.ctypes.data, 1, seed, step, indices.ctypes.data) == 1
    return rows


def matrices(phases):
    found = np.zeros((2, phases.size, phases.size))
    for case, rate in zip(phases.cases, phases.rates, strict=True):
        for phase, (after, ends) in enumerate(case):
            found[int(ends), phase, after] += rate * (ends or after != phase)
    return found


@pytest.mark.parametrize("data", [*MAPS, *RENEWAL_LAWS, RARE])
def test_the_cases_add_up_to_the_rates_of_a_process(data):
    law = read_distribution(data)
    d0, d1 = law.as_map()
    np.testing.assert_allclose(matrices(process_phases(law)), [np.maximum(d0, 0), d1], rtol=1e-14)


@pytest.mark.parametrize("data", [*RENEWAL_LAWS, RARE])
def test_a_time_from_phase_0_has_the_moments_of_its_law(data):
    def moments(first, generator):
        return [first @ np.linalg.matrix_power(np.linalg.inv(-generator), k).sum(axis=1) for k in (1, 2, 3)]

    law = read_distribution(data)
    (hidden, ends), (d0, d1) = matrices(job_phases(law)), law.as_map()
    found = moments(np.eye(len(hidden))[0], hidden - np.diag((hidden + ends).sum(axis=1)))
    assert found == pytest.approx(moments(d1.sum(axis=0) / d1.sum(), d0), rel=1e-9)


def test_cells_and_further_bits_give_each_event_its_rate():
    events = Events([Clock((1.0, 0.3), None, (0.25, 0.75)), Clock((1e-12,)), Clock((7.1,) * 40)])
    cells, rest, ends = events.draw()
    left = dict(zip(rest.tolist(), np.diff([0, *ends.tolist()]) / 2**64 * np.mean(cells == 0), strict=True))
    found = [np.mean(cells == code) + left[code] for code in events.codes.tolist()]
    np.testing.assert_allclose(found, events.rates / events.rate, rtol=1e-12, atol=1e-21)


def test_second_choices_come_from_philox():
    code = Program(32)
    count = code.row()
    with code.steps(16, []):
        drawn = [code.uniform(count > least, count) for least in (1030, 0)]
    first, second = (code.output(each) for each in drawn)
    rows = run_once(code, np.arange(1000, 1064), seed=2**63 + 5, step=2**52 + 3)
    for lane, jobs in enumerate(range(1000, 1064)):
        keys = (np.uint64((2**63 + 5 + turn * KEY_STEP) % 2**64) for turn in (1, 2))
        expected = [int(philox(key, np.uint64(2**52 + 3), np.uint64(lane))[0]) * jobs >> 64 for key in keys]
        assert [rows[first, lane], rows[second, lane]] == (expected if jobs > 1030 else [jobs, expected[0]])


@pytest.mark.parametrize(("length", "top"), [(3, 100), (100, 128), (128, 128), (60, 1000), (300, 50)])
def test_look_ups(length, top):
    table, index = np.random.default_rng(1).integers(top, size=length), np.arange(64) * 37 % length
    code = Program(32)
    place = code.row()
    with code.steps(16, []):
        found = code.look_up(table.tolist(), place)
    row = code.output(found)
    assert run_once(code, index)[row].tolist() == table[index].tolist()
