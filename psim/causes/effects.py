"""The most by which some episodes of a cause could move each metric."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

import numpy as np

from psim.causes.cause import Cause
from psim.causes.sketch import OUTSIDE, Sketch
from psim.kernels.array_types import Floats
from psim.metrics import NETWORK, NETWORK_METRICS, STATION_METRICS, MetricKey
from psim.metrics.quantities import OF_NETWORK
from psim.model import structure
from psim.model.flows import Route
from psim.model.graphs import reachable
from psim.solution import Estimate

# The rows of an effect, which has a column for each station: mean jobs, share of the time disturbed, share of the
# time full, throughput, losses, the share of the time for which ordinary work may stop, the share of the servers
# down, and the rate of the jobs whose wait or fate may change.
JOBS, TIME, FULL, FLOW, LOST, STOPPED, DOWN, TOUCHED = range(8)

# The row that moves each quantity, and the metric that shows its size. Any other moves with the time disturbed.
_ROWS = {"jobs": JOBS, "population": JOBS, "full": FULL, "losses": LOST, "all_losses": LOST}
_ROWS |= dict.fromkeys(("departures", "visits", "completions", "entries", "offers"), FLOW)
_SHOWN_BY = {m.quantity: name for name, m in (*STATION_METRICS.items(), *NETWORK_METRICS.items()) if not m.per}


class Effects:
    """Sums the effects of causes on one network."""

    def __init__(self, sketch: Sketch) -> None:
        self.sketch = sketch
        self.sums = np.zeros((8, len(sketch.network.stations)))
        self._visits = np.zeros_like(self.sums)  # these show in the network's metrics alone
        self._longest = np.zeros(self.sums.shape[1])  # the most time that an episode can add to a visit
        self._brought: dict[str | None, Floats] = {}  # by class, the rate of the jobs that the episodes consist of
        self._largest: dict[int, Cause] = {}
        self._weights = np.zeros(self.sums.shape[1] + 1)  # of those; the last is for the network

    def add(self, cause: Cause, rate: float, is_heavy: bool) -> None:
        """Add episodes at this rate."""
        queues, own, share = self.sketch.queues, list(cause.stations), rate * cause.duration
        places = _feeling(self.sketch, cause.stations) if is_heavy else own
        peak, offered, room = queues.peak[places], queues.offered[places], queues.room[places]
        # The jobs of an episode are taken to be geometric in number.
        fills = np.maximum((cause.jobs / (1 + cause.jobs)) ** (room - 1), queues.p_full[places])
        if cause.kind == "length":
            fills = np.where(room <= (cause.sign.least if cause.sign else 0), 1.0, 0.0)
        lost = rate * cause.jobs * fills
        # A station's own intervals know how few visits they rest on.
        is_visit = not is_heavy and cause.kind == "stay" and cause.sign is not None
        brought = cause.jobs if cause.kind in ("arrival", "batch") else 1.0
        if is_heavy:
            height = np.clip(cause.jobs, 1e-9, room if cause.kind == "batch" else self.sketch.longest_queues[places])
            # A backlog drains at the spare rate, or by chance if there is none; a delay station takes one visit.
            spare = np.maximum(np.abs(peak - offered), peak / np.maximum(height, 1))
            lasting = rate * (cause.duration + np.maximum(height / spare, queues.servers[places] / peak))
            self._longest[places] = np.maximum(self._longest[places], lasting / rate)
            lasting *= 1 if self.sketch.chains else min(1.0, cause.jobs)
            jobs = lasting * np.maximum(height, 1)
            self.sums[:DOWN, places] += [jobs, lasting, lasting * fills, lost + lasting * offered, lost, lasting]
            self.sums[TOUCHED, places] += lasting * offered + rate * brought
            self.sums[JOBS, own] += share
            self.sums[TIME, own] += share
        else:
            sums = self._visits if is_visit else self.sums
            flow = 0.0 if cause.kind == "length" else rate * max(1.0, cause.jobs * (cause.kind in ("arrival", "batch")))
            sums[:DOWN, own] += np.broadcast_arrays(share * (1 + cause.jobs), share, share * fills, flow, lost, 0.0)
            sums[TOUCHED, own] += rate * (1 + cause.jobs)
            self._longest[own] = np.maximum(self._longest[own], cause.duration + cause.jobs / peak)
            after = list({j for i in own for j in _neighbours(self.sketch)[0][i]})
            self.sums[LOST, after] += flow * queues.p_full[after]
        if cause.kind == "down":
            self.sums[DOWN, own] += share / queues.servers[own]
        for job_class in cause.classes if is_heavy else ():
            self._brought.setdefault(job_class, np.zeros(len(self._longest)))[places] += rate * brought
        weight = share * (1 + cause.jobs)
        for place in (OUTSIDE, *np.array(places)[self._weights[places] <= weight].tolist() * (not is_visit)):
            if self._weights[place] <= weight:
                self._weights[place], self._largest[place] = weight, cause

    def __bool__(self) -> bool:
        return bool(self._largest)

    def blame(self, key: MetricKey) -> Cause:
        """The cause with the most effect at the metric's station."""
        place = self.sketch.network.index.get(key.station, OUTSIDE)
        return self._largest.get(place, self._largest[OUTSIDE])

    def margins(self, key: MetricKey, estimates: Mapping[MetricKey, Estimate]) -> tuple[float, float]:
        """How far the metric could be below its estimate, and above."""
        network, metric = self.sketch.network, key.declaration
        value, sums = functools.partial(_value, estimates, key.station), self._sums_at(key)
        own, stopped = value(key.metric, key.job_class), min(sums[STOPPED], 1.0)
        rise = sums[_ROWS.get(metric.quantity, TIME)]
        if metric.quantity == "down":
            return own * min(sums[TIME], 1.0), sums[DOWN] + own * sums[TIME]
        if metric.on_request and metric.per and metric.quantity != "jobs":
            return self._margins_over_jobs(key, estimates)
        if metric.per == "offered":
            return own * stopped, rise / metric.divisor(self.sketch.arrival_rate)
        if metric.per:
            if not (above := value(_SHOWN_BY.get(metric.quantity, "throughput"))):
                return 0.0, 0.0
            below = above / (value(key.metric) or math.inf) or math.inf
            rise_below = (self._whole if metric.per in OF_NETWORK else sums)[_ROWS.get(metric.per, TIME)]
            return own * min(rise_below / below, 1.0), rise / below + own * stopped
        if metric.quantity == "busy" and network.station(key.station).servers == math.inf:
            rise = sums[JOBS]
        if key.job_class is not None and (flow := value("throughput")):
            rise *= min(value("throughput", key.job_class) / flow, 1.0)
        return max(own * stopped, rise * (metric.quantity == "empty")), rise

    def touched(self, key: MetricKey, estimates: Mapping[MetricKey, Estimate]) -> tuple[float, float]:
        """The share of a metric's jobs that the episodes touch, and the time that they add to the mean job."""
        value, sums = functools.partial(_value, estimates, key.station), self._sums_at(key)

        def counted(job_class: str | None) -> float:
            """Jobs get in at the rate that Little's law gives, which at an instant station is 0 over 0."""
            time = value("response_time", job_class)
            entering = value("mean_jobs", job_class) / time if time else value("throughput", job_class)
            return entering + value("loss_rate", job_class) * (key.declaration.per in ("offers", "offered")) or math.inf

        share, time = sums[TOUCHED] / counted(None), sums[JOBS] / counted(None)
        if key.job_class is None or key.job_class not in self._brought:
            return share, time
        theirs = float(self._brought[key.job_class][self._places(key)].max()) / counted(key.job_class)
        longest = float(self._longest[self._places(key)].sum())
        return max(share, theirs), max(time, min(theirs * longest, sums[JOBS] / counted(key.job_class)))

    def _margins_over_jobs(self, key: MetricKey, estimates: Mapping[MetricKey, Estimate]) -> tuple[float, float]:
        """Of a share of the jobs, their mean wait or a percentile.

        Beyond a percentile, the law is taken to fall at least as fast as an exponential whose mean is `scale`. Once
        the jobs touched fill the tail, the percentile is one of their times, which are taken to be exponential too.
        """
        metric, own, (share, time) = key.declaration, estimates[key].estimate, self.touched(key, estimates)
        if metric.tail:
            scale = max(own / 2, _value(estimates, key.station, "response_time", key.job_class))
            rise = -scale * math.log1p(-share / metric.tail) if share < metric.tail else math.inf
            longest = float(self._longest[self._places(key)].sum()) * (1 + math.log1p(share / metric.tail))
            return min(scale * math.log1p(share), own), min(rise, max(longest, scale))
        share = min(share, 1.0)
        return own * share, (1 - own) * share if metric.is_share else time

    def _places(self, key: MetricKey) -> slice | list[int]:
        return slice(None) if key.station == NETWORK else [self.sketch.network.index[key.station]]

    def _sums_at(self, key: MetricKey) -> list[float]:
        index = self.sketch.network.index
        return self._whole if key.station == NETWORK else list(self.sums[:, index[key.station]].tolist())

    @functools.cached_property
    def _whole(self) -> list[float]:
        """Many small effects are not all missed at once. Flow counts where jobs burst in, leave, or end a cycle."""
        sums, network = self.sums + self._visits, self.sketch.network
        counted, references = np.zeros(sums.shape[1]), {name for name, _ in structure.populations(network)}
        for node, i in zip(self.sketch.nodes, self.sketch.station.tolist(), strict=True):
            staying = sum(route.p for route in network.routes_from(*node) if not route.negative)
            counted[i] = max(counted[i], 1 - staying, node[0] in references)
        counted[
            [
                network.index[name]
                for each in network.arrivals
                if each.interarrival or each.batch != 1
                for name in each.to
            ]
        ] = 1
        sums[FLOW] *= counted
        whole: Floats = np.minimum(sums.sum(axis=1), 3 * np.sqrt((sums**2).sum(axis=1)))
        whole[STOPPED] = self.sums[STOPPED].max()
        return list(whole.tolist())


def _value(estimates: Mapping[MetricKey, Estimate], station: str, metric: str, job_class: str | None = None) -> float:
    found = estimates.get(MetricKey(station, metric, job_class))
    return 0.0 if found is None or math.isnan(found.estimate) else found.estimate


@functools.lru_cache(maxsize=16)
def _feeling(sketch: Sketch, stations: tuple[int, ...]) -> list[int]:
    return list(reachable(stations, _neighbours(sketch)[1]))


@functools.lru_cache(maxsize=4)
def _neighbours(sketch: Sketch) -> tuple[dict[int, set[int]], dict[int, set[int]]]:
    """For each station: those that it sends jobs to, and those that feel its state in any way."""
    index = sketch.network.index
    onward: dict[int, set[int]] = {i: set() for i in index.values()}
    felt: dict[int, set[int]] = {i: set() for i in index.values()}
    for way in sketch.ways:
        targets = [index[name] for name in way.flow.to]
        for target in targets[:-1] if way.flow.choose == "first_free" else targets:
            felt[target].update(targets)
        if isinstance(way.flow, Route):
            origin = index[way.flow.origin]
            onward[origin].update(() if way.flow.negative else targets)
            felt[origin].update(targets)
            for target in targets if way.flow.when_full != "reject" else ():
                felt[target].add(origin)
    for region in sketch.network.limiting_regions:
        inside = [index[name] for name in region.stations]
        for one, other in zip(inside, inside[1:] + inside[:1], strict=True):
            felt[one].add(other)
    return onward, felt
