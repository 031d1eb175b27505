"""Signs, in the replications themselves, that they were not in a steady state."""

from __future__ import annotations

import numpy as np
from scipy import special

from psim.estimation.sums import Sums
from psim.simulate.replicate_layout import Columns

_DRIFT_FALSE_ALARMS = 1e-4


def drift(columns: Columns, sums: Sums, warmup: float) -> str | None:
    """Student's test, over the replications, that each queue is as long in their last quarter as in their first."""
    count, places = sums.count, columns.places["drift"]
    if count < 2:
        return None
    mean, square, _ = sums.moments()
    change = mean[places]
    error = np.sqrt(np.maximum(square[places] - change**2, 0) / (count - 1))
    allowed = -special.stdtrit(count - 1, _DRIFT_FALSE_ALARMS / 2 / places.size) * error
    for station, group in np.argwhere(np.abs(change) > allowed + 1e-7 * mean[columns.places["jobs"]]).tolist():
        return (
            f'the runs have not settled: the jobs at station "{columns.network.stations[station].name}" change by '
            f"{change[station, group]:+.2g} while they are measured; set simulation.warmup well above {warmup:.3g}"
        )
    return None


def standstill(columns: Columns, sums: Sums) -> str | None:
    """Jobs that stand at a station while none comes or goes, though the routes alone would let them out."""
    jobs, entered, departed = (sums.largest[columns.places[block]] for block in ("jobs", "visits", "departures"))
    for station, _ in np.argwhere((jobs > 0.5) & (entered == 0) & (departed == 0)).tolist():
        return (
            f'jobs stood at station "{columns.network.stations[station].name}" and none of them ever left: '
            "the network is deadlocked, or the runs are far too short"
        )
    return None
