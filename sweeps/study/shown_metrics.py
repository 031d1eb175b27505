"""The metrics that the terminal and the report show of a study that names none."""

from __future__ import annotations

from psim.foregone import Foregone
from psim.metrics import NETWORK, MetricKey
from psim.metrics.extras import implied_by
from sweeps.study.point import Point

_USUAL = ("mean_jobs", "loss_probability", "response_time", "throughput", "overflow_probability")
_MOST_IMPLIED = 9


class DefaultMetrics:
    """Those that the first point with work to do asks about, then those that show what any point's keys do."""

    def __init__(self) -> None:
        self._first: Point | None = None
        self._implied: dict[MetricKey, None] = {}

    def add(self, point: Point) -> None:
        if self._first is None or (isinstance(self._first.method, Foregone) and not isinstance(point.method, Foregone)):
            self._first = point
        if extras := point.method.extras(point.request.options):
            self._implied |= {key: None for key in implied_by(point.network) if key in extras}

    def keys(self) -> list[MetricKey]:
        assert self._first is not None
        implied = sorted(self._implied, key=lambda key: (key.metric == "p_down", key.station != NETWORK))
        return list(dict.fromkeys([*_asked_or_usual(self._first), *implied[:_MOST_IMPLIED]]))


def _asked_or_usual(point: Point) -> list[MetricKey]:
    network = point.network
    is_limited = any(each.is_finite for each in network.stations) or not all(r.waits for r in network.limiting_regions)
    can_lose = is_limited and not all(arrival.is_saturated for arrival in network.arrivals)
    skipped = {"loss_probability": not can_lose, "mean_jobs": not network.arrivals}
    usual = [key for name in _USUAL if point.has(key := MetricKey(NETWORK, name)) and not skipped.get(name)]
    asked = point.optimize.metrics if point.optimize else [each.key for each in point.requirements]
    return [*asked, *point.stop.metrics] or usual[:3]
