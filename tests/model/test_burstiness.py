import numpy as np
import pytest

from psim.errors import InputError
from psim.model.distributions import read_distribution


def by_moments(**moments):
    return read_distribution({"dist": "map", **moments}).as_map()


def measure(d0, d1):
    """Mean, scv, decay and the autocorrelations at lags 1 to 3, by the textbook formulas for any MAP."""
    times = np.linalg.inv(-d0)
    step = times @ d1
    start = np.array([step[1, 0], step[0, 1]]) / (step[1, 0] + step[0, 1])
    mean = start @ times.sum(axis=1)
    variance = 2 * start @ times @ times.sum(axis=1) - mean**2
    products = [start @ times @ np.linalg.matrix_power(step, lag) @ times.sum(axis=1) for lag in (1, 2, 3)]
    return mean, variance / mean**2, np.trace(step) - 1, (np.array(products) - mean**2) / variance


@pytest.mark.parametrize(
    ("scv", "decay"),
    [
        *[(0.5, 0), (0.7, 0), (0.875, 0.25), (0.875, -0.5), (0.9, 0.1), (0.9, -0.1), (0.999999, 0.9)],
        *[(1, 0), (1, 0.5), (1, -0.9), (2, -0.99), (3, -0.99), (4, -0.1), (5, -0.499), (16, 0.999), (1e12, 0.5)],
    ],
)
def test_the_process_has_the_moments_asked_for(scv, decay):
    mean, found_scv, found_decay, correlations = measure(*by_moments(mean=0.3, scv=scv, decay=decay))
    assert (mean, found_scv, found_decay) == pytest.approx((0.3, scv, decay), rel=1e-9, abs=1e-12)
    assert correlations == pytest.approx([decay**lag * (1 - 1 / scv) / 2 for lag in (1, 2, 3)], abs=1e-9)


def test_whatever_two_phases_can_do_is_reached():
    rng = np.random.default_rng(1)
    kinds = set()
    for _ in range(2000):
        d0, d1 = np.exp(rng.normal(0, 3, (2, 2, 2)))
        np.fill_diagonal(d0, 0)
        d0 -= np.diag((d0 + d1).sum(axis=1))
        mean, scv, decay, _ = measure(d0, d1)
        again = measure(*by_moments(mean=mean, scv=scv, decay=decay))
        assert again[:3] == pytest.approx((mean, scv, decay), rel=1e-6, abs=1e-9)
        kinds.add((scv < 1, decay < 0))
    assert len(kinds) == 4


def test_bursty_times_have_balanced_means():
    d0, d1 = by_moments(mean=2, scv=9, decay=0.8)
    assert (d0 + d1)[0, 1] == pytest.approx((d0 + d1)[1, 0])


@pytest.mark.parametrize(
    ("moments", "message"),
    [
        ({"scv": 0.49}, "scv: two phases cannot reach an scv below 0.5, got 0.49. .*erlang"),
        ({"scv": 0.5, "decay": 0.1}, "decay: with scv 0.5, two phases only reach the decay 0"),
        ({"scv": 0.875, "decay": 0.26}, "decay: with scv 0.875, two phases only reach a decay from -0.5 to 0.25"),
        ({"scv": 0.875, "decay": -0.51}, "decay: .* from -0.5 to 0.25, got -0.51"),
        ({"scv": 5, "decay": -0.5}, "decay: with scv 5, two phases only reach a decay above -0.5"),
        ({"scv": 2, "decay": 1}, "decay: must be above -1 and below 1"),
        ({"scv": 2, "decay": -1}, "decay: must be above -1 and below 1"),
        ({"scv": 2, "mean": 0}, "mean: must be above 0"),
        ({"scv": 2, "mean": 1e-200}, "mean: .* needs rates outside"),
        ({"scv": "high"}, "scv: expected a number"),
        ({"decay": 0.5}, "scv: this key is required"),
    ],
)
def test_unreachable_moments_are_refused(moments, message):
    with pytest.raises(InputError, match=message):
        by_moments(**{"mean": 1} | moments)
