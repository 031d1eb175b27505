"""How often the 95% intervals hold the true value. At a true 95%, 400 runs fall under 93% about once in 30."""

import pytest

import psim
from tests.perfect.oracle import Oracle
from tests.perfect.test_features import patience, queue
from tests.perfect.waits.test_waits import BURSTY, CENTRE, LAWS, SMALL

RUNS = 400
CASES = {
    "erlang_c": CENTRE,
    "erlang_a": queue({"rate": 5.5}, rate=1, servers=5, patience=patience(2), answer_within=0.2),
    "finite": SMALL,
    "bursts_of_batches": BURSTY,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_service_levels_and_percentiles_are_covered(name):
    oracle = Oracle(CASES[name], longest=100)
    true, covered = {metric: oracle.metric(metric) for metric in LAWS}, dict.fromkeys(LAWS, 0)
    for seed in range(RUNS):
        solution = psim.solve(CASES[name], "perfect", samples=100, seed=seed, metrics=LAWS)
        for metric, value in true.items():
            covered[metric] += solution[metric].ci_low <= value <= solution[metric].ci_high
    print(name, {metric: round(count / RUNS, 3) for metric, count in covered.items()})
    assert min(covered.values()) >= 0.93 * RUNS
