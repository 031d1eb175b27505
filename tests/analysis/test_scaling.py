import numpy as np
import pytest

from sweeps.analysis.scaling import Fit


@pytest.mark.slow
def test_the_shipped_study_shows_linear_growth_and_quadratic_growth_at_load_one(sweep):
    """Six comparisons at 4 standard errors, and two at twice a 95% margin: false alarms below 1e-3."""
    results = sweep("scaling_capacity")
    critical = results.coupling[results.coupling["network.arrival_rate"] == 1]
    capacity = critical["network.capacity"].to_numpy()
    assert np.all(np.abs(critical["mean_steps"] - capacity * (capacity + 1) / 2) < 4 * critical["std_error"])
    assert critical["mean_time"].tolist() == pytest.approx((critical["mean_steps"] / 2).tolist())
    assert critical["median_steps"].tolist() == [
        np.quantile(steps, 0.5, method="inverted_cdf") for steps in critical["steps"]
    ]
    fits = results.scaling[results.scaling["parameter"] == "network.capacity"].set_index("network.arrival_rate")
    assert fits["law"].to_dict() == {0.5: "linear", 0.8: "linear", 1: "quadratic", 1.25: "linear"}
    fit = fits.loc[1.0]
    exponent = np.polyfit(np.log(capacity), np.log(capacity * (capacity + 1) / 2), 1)[0]
    assert abs(fit["exponent"] - exponent) < fit["ci_high"] - fit["ci_low"] < 0.1
    assert abs(fit["next_steps"] - 1024 * 1025 / 2) < fit["next_ci_high"] - fit["next_ci_low"]
    assert results.predict_steps("network.capacity", 1024, {"network.arrival_rate": 1}).estimate == fit["next_steps"]
    along_load = results.scaling[results.scaling["parameter"] == "network.arrival_rate"]
    assert len(along_load) == 6 and along_load["next_value"].isna().all()


@pytest.mark.parametrize("shared", [0.0, 0.95])
def test_the_exponents_interval_is_right_whatever_the_correlation(shared):
    """2,000 runs: a coverage of 95% leaves [93%, 97%] with probability 1e-4."""
    random, values = np.random.default_rng(3), np.array([10, 20, 40, 80])
    covered = 0
    for _ in range(2000):
        noise = np.sqrt(shared) * random.standard_normal(200) + np.sqrt(1 - shared) * random.standard_normal((4, 200))
        _, low, high = Fit(values, values[:, None] ** 1.5 * np.exp(0.6 * noise), 0.95).exponent()
        covered += low <= 1.5 <= high
    assert 0.93 <= covered / 2000 <= 0.97


@pytest.mark.parametrize(
    ("growth", "law"),
    [
        (lambda x: 50 + np.log(x), "constant"),
        (lambda x: 3 * x + 20, "linear"),
        (lambda x: x * x + x, "quadratic"),
        (lambda x: x**1.5, "none"),
        (lambda x: 1.05**x, "none"),
    ],
)
def test_the_law_is_named_only_when_one_fits(growth, law):
    values = np.array([10, 20, 40, 80, 160.0])
    noise = np.random.default_rng(0).gamma(4, 0.25, (5, 500))
    assert Fit(values, growth(values)[:, None] * noise, 0.95).law() == law


def test_equal_times_have_exactly_no_slope():
    assert Fit([10, 30, 700], [np.array([3, 70, 11])] * 3, 0.95).exponent() == (0, 0, 0)
