import numpy as np
import pytest
from scipy import stats

from psim.estimation.intervals import intervals
from psim.estimation.layout import Estimand, Layout
from psim.estimation.sums import Sums
from psim.metrics import MetricKey

KEY = MetricKey("a", "p_full")


def of_means(values, high=1.0):
    columns = values.shape[1]
    layout = Layout(np.zeros(columns), np.full(columns, high), tuple(Estimand(KEY, j) for j in range(columns)))
    return intervals(Sums.of(values, layout), layout, 0.95)


def of_ratios(above, below):
    count = above.shape[1]
    layout = Layout(np.zeros(2 * count), np.ones(2 * count), tuple(Estimand(KEY, j, count + j) for j in range(count)))
    return intervals(Sums.of(np.hstack([above, below]), layout), layout, 0.95)


@pytest.mark.parametrize("hits", [0, 1, 2, 10, 250, 499, 500])
def test_zero_one_data_get_the_clopper_pearson_interval(hits):
    found = of_means((np.arange(500) < hits).astype(float)[:, None])
    expected = stats.binomtest(hits, 500).proportion_ci(method="exact")
    student = stats.t.ppf(0.975, 499) * np.sqrt(hits * (500 - hits) / 499) / 500
    assert found.low[0] == pytest.approx(max(min(expected.low, hits / 500 - student), 0), abs=1e-9)
    assert found.high[0] == pytest.approx(min(max(expected.high, hits / 500 + student), 1), abs=1e-9)
    assert found.std_error[0] > 0


def test_many_regular_replicates_get_nearly_students_interval():
    values = np.random.default_rng(1).normal(100, 1, (10_000, 1))
    found, (low, high) = of_means(values, high=1e6), stats.ttest_1samp(values[:, 0], 0).confidence_interval()
    assert found.low[0] <= low + 1e-9 and high - 1e-9 <= found.high[0]
    assert found.high[0] - found.low[0] < 1.05 * (high - low)
    assert found.std_error[0] == pytest.approx(stats.sem(values[:, 0]))


def test_only_a_known_constant_has_zero_width():
    constant, unseen = of_means(np.zeros((100, 1)), high=0), of_means(np.zeros((100, 1)), high=np.inf)
    assert (constant.low[0], constant.high[0], constant.std_error[0]) == (0, 0, 0)
    assert (unseen.low[0], unseen.high[0]) == (0, np.inf)
    single = of_means(np.array([[0.5]]))
    assert single.low[0] < 0.05 and single.high[0] > 0.95


@pytest.mark.parametrize("chance", [3e-4, 1e-3, 3e-3, 0.01, 0.1, 1])
def test_means_and_ratios_of_rare_skewed_hits_are_covered(chance):
    """2,000 runs each: if the coverage is 95%, it falls below 93% with probability 4e-5."""
    random, shape = np.random.default_rng(7), (1000, 2000)
    below = (random.random(shape) < chance) * random.lognormal(np.log(1e-4), 1, shape)
    mean, ratio = of_means(below), of_ratios(below * random.exponential(0.1, shape), below)
    truth = chance * 1e-4 * np.exp(0.5)
    assert np.mean((mean.low <= truth) & (truth <= mean.high)) >= 0.93
    assert np.mean((ratio.low <= 0.1) & (ratio.high >= 0.1)) >= 0.93
    if chance <= 0.01:  # the textbook interval fails this same test
        assert np.mean(np.abs(below.mean(axis=0) - truth) <= 1.96 * stats.sem(below)) < 0.93


def test_a_ratio_of_regular_means_follows_the_delta_method():
    random = np.random.default_rng(2)
    below = random.uniform(0.4, 0.6, (20_000, 1))
    above = 0.5 * below + random.uniform(0, 0.1, below.shape)
    found, ratio = of_ratios(above, below), above.mean() / below.mean()
    error = stats.sem(above - ratio * below)[0] / below.mean()
    assert (found.estimate[0], found.std_error[0]) == pytest.approx((ratio, error))
    assert found.high[0] - found.low[0] == pytest.approx(2 * 1.96 * error, rel=0.03)


@pytest.mark.parametrize("hits", [2, 5, 10, 20, 50])
@pytest.mark.parametrize("longer", [0.05, 0.2, 0.4])
def test_a_ratio_whose_few_hits_may_all_agree_is_covered(hits, longer):
    """A seldom visited station whose queue mostly holds one job. The false-alarm rate is as above."""
    random = np.random.default_rng(11)
    below = (random.random((200, 2000)) < hits / 200).astype(float)
    found = of_ratios(below * random.geometric(1 - longer, below.shape) / 64, below)
    assert np.mean((found.low <= 1 / (1 - longer) / 64) & (found.high >= 1 / (1 - longer) / 64)) >= 0.93


def test_a_dip_below_equal_replicates_leaves_the_upper_end_open():
    """A rate that is nearly always 1, and seldom 0 or 6: one replicate met a 0, and none a 6."""
    layout = Layout(np.zeros(1), np.full(1, 6.0), (Estimand(MetricKey("q", "throughput"), 0),))
    found = intervals(Sums.of(np.array([[0.99], *[[1.0]] * 299]), layout), layout, 0.95)
    assert found.high[0] > 1 + 5 / 300


@pytest.mark.parametrize("risk", [0.05, 1e-2, 1e-4, 1e-6])
def test_the_allowance_for_unseen_states_holds_at_any_confidence(risk):
    """Perfect controls leave no spread. A state that adds 1.9 to a replicate is missed by all with this chance."""
    count, key = 10_000, MetricKey("q", "mean_jobs")
    estimands, unseen = (Estimand(key, 0), Estimand(key, 0, 1)), np.array([3.0, 0.0])
    layout = Layout(np.array([0.0, 1.0]), np.array([100.0, 1.0]), estimands, unseen=unseen)
    values = np.column_stack([np.random.default_rng(1).normal(5, 1e-6, count), np.ones(count)])
    found, missing = intervals(Sums.of(values, layout), layout, 1 - risk), -1.9 * np.log(risk) / count
    assert (found.low < 5 - missing).all() and (found.high > 5 + missing).all()
    assert (found.high < 5 + 2 * missing).all()
