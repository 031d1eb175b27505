import math
from itertools import pairwise

import numpy as np
import pytest

from psim.errors import ComputationError
from psim.estimation.layout import Estimand, Layout
from psim.estimation.sums import Sums
from psim.metrics import MetricKey

LAYOUT = Layout(np.zeros(3), np.full(3, np.inf), (Estimand(MetricKey("a", "response_time"), 0, 1),))


@pytest.mark.parametrize("seed", range(5))
def test_sums_are_the_correctly_rounded_ones_however_the_rows_are_split(seed):
    random = np.random.default_rng(seed)
    values = random.standard_normal((20_000, 3)) * 10.0 ** random.integers(-40, 40, (20_000, 3))
    terms = np.column_stack([values, values**2, values[:, 0] * values[:, 1]])
    cuts = [0, *np.unique(random.integers(1, len(values), 30)), len(values)]
    pieces = [Sums.of(values[start:stop], LAYOUT) for start, stop in pairwise(cuts)]
    random.shuffle(pieces)
    merged = Sums.merge([Sums.merge(pieces[:7]), *pieces[7:]])
    assert merged.totals().tolist() == Sums.of(values, LAYOUT).totals().tolist() == [math.fsum(t) for t in terms.T]
    assert (merged.count, merged.largest.tolist()) == (len(values), values.max(axis=0).tolist())


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
def test_a_value_that_cannot_be_summed_fails_the_point(bad):
    with pytest.raises(ComputationError):
        Sums.of(np.array([[1.0, bad, 0.0]]), LAYOUT)
