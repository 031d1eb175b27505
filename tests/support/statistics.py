"""Statistical checks with a known rate of false alarms."""

from collections import Counter

import numpy as np
from scipy import special

FALSE_ALARM = 1e-6  # of one check
SIGMAS = float(-special.ndtri(FALSE_ALARM / 2))


def chi_square_p(states, law, least_expected=20):
    """The p-value of (samples, stations) `states` against `law`, a mapping from state to probability.

    The rarest states are pooled until each cell expects enough samples. An impossible state gives 0.
    """
    seen = Counter(map(tuple, np.asarray(states).tolist()))
    if not seen.keys() <= law.keys():
        return 0.0
    cells = [np.zeros(2)]
    for state in sorted(law, key=law.get):
        if cells[-1][1] >= least_expected:
            cells.append(np.zeros(2))
        cells[-1] += seen[state], law[state] * len(states)
    if cells[-1][1] < least_expected:
        cells[-2:] = [sum(cells[-2:])]
    assert len(cells) > 1, "too few samples for a test"
    observed, expected = np.array(cells).T
    return float(special.chdtrc(len(cells) - 1, ((observed - expected) ** 2 / expected).sum()))


def misses(solution, expected, rounding=1e-7):
    """The metrics whose interval leaves out the expected value. Solve with `confidence=1 - FALSE_ALARM`."""
    wrong = {}
    for name, value in expected.items():
        found, slack = solution[name], rounding * abs(value)
        if not (
            np.isnan(found.estimate) if np.isnan(value) else found.ci_low - slack <= value <= found.ci_high + slack
        ):
            wrong[name] = (value, found)
    return wrong
