"""The likelihood ratios of a range of paths."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psim.errors import ComputationError
from psim.interrupt import checkpoint
from psim.kernels.array_types import Floats
from psim.rare.importance.arrays import EVENTS, PATH, Measure, new_paths

SAMPLE_STREAM, PILOT_STREAM = 0, 1
LONGEST_PATH = 10**9

_WORK_OF_A_CALL = 1 << 20


class Weights(NamedTuple):
    """`logs` is -inf for a path that did not overflow."""

    logs: Floats
    events: int


def weigh(measure: Measure, seed: int, stream: int, start: int, stop: int, most_events: float = np.inf) -> Weights:
    """Paths `start` to `stop - 1`. Only a pilot may set `most_events`, which leaves out those that have not ended."""
    from psim.rare.importance.kernel import follow

    paths, logs = new_paths(measure), np.empty(stop - start)
    budget = max(64, _WORK_OF_A_CALL // len(measure.values))
    done, stalled = 0, 0
    while done < len(logs) and paths.counters[EVENTS] < most_events:
        checkpoint()
        follow(measure, paths, np.uint64(seed), stream, start, budget, logs)
        stalled = stalled + budget if paths.counters[PATH] == done else 0
        done = int(paths.counters[PATH])
        if stalled > LONGEST_PATH:
            raise ComputationError(
                f"a path reached neither 0 nor {measure.level:,} jobs within {LONGEST_PATH:,} events, and leaving it "
                "out would bias the rest. Lower overflow.b"
            )
    return Weights(logs[:done], int(paths.counters[EVENTS]))
