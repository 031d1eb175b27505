"""The closed forms against a tagged job's own chain, and the error of reading a percentile off the times."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import psim
from psim.estimation.layout import Curve
from psim.estimation.percentiles import percentile
from psim.markov.windows.wait_laws import Line
from psim.markov.windows.wait_tables import Table, times_around
from tests.perfect.oracle import tagged


@pytest.mark.parametrize("patience", [0, 1e-7, 0.3, 1.3, 40])
@pytest.mark.parametrize("servers", [1, 2, 7])
def test_the_laws_are_those_of_a_tagged_job(servers, patience):
    law = {"dist": "exponential", "rate": patience} if patience else None
    station, line = psim.Station("q", 1.3, servers=servers, patience=law), Line(servers, 1.3, patience)
    lengths, times = np.arange(1, 41), np.array([0, 1e-9, 0.01, 1, 9, 60])
    waits, stays = line.waits_beyond(lengths, times), line.stays_beyond(lengths, times)
    for place, time in enumerate(times):
        expected, (hits, misses) = tagged(station, len(lengths), time), line.answers(lengths, time)
        assert waits[:, place] == pytest.approx(expected["waiting_time"], abs=1e-7)
        assert stays[:, place] == pytest.approx(expected["response_time"], abs=1e-7)
        assert (hits, 1 - misses) == (pytest.approx(expected["started"], abs=1e-7),) * 2


@pytest.mark.parametrize("patience", [0, 1e-10])
def test_a_very_long_line_does_not_underflow(patience):
    line, lengths, times = Line(2, 1.0, patience), np.array([20_002]), np.array([10_000.0])
    expected = integrate.quad(lambda spent: stats.gamma.pdf(10_000 - spent, 20_000, scale=0.5) * np.exp(-spent), 0, 50)
    found = line.stays_beyond(lengths, times) - line.waits_beyond(lengths, times)
    assert found.item() == pytest.approx(expected[0], rel=1e-4)


@pytest.mark.parametrize(("error", "allowed"), [(0.03, 2e-5), (-0.03, 2e-5), (0.2, 3e-4), (-0.2, 3e-4)])
@pytest.mark.parametrize("line", [Line(1, 1.0), Line(4, 1.0, 0.3)])
def test_interpolation_errs_far_less_than_the_pilot(line, error, allowed):
    lengths = np.arange(12)
    weights = line.leaving(lengths) / line.leaving(lengths).sum()
    true = optimize.brentq(lambda t: weights @ line.waits_beyond(lengths, np.array([t]))[:, 0] - 0.05, 0, 99)
    totals = Table(line, "waits", true * (1 + error)).rows(lengths).sum(axis=0)
    shares = totals[1:] / totals[0]
    curve = Curve(times_around(true * (1 + error)), 0.05, smooth=True)
    assert percentile(curve, np.array([shares, 0 * shares, shares, shares, shares]))[0] == pytest.approx(
        true, rel=allowed
    )
