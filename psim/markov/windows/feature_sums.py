"""Quantities as weighted sums of features of the state, for algorithms that read states without following events."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from psim import interrupt
from psim.contract import Draws
from psim.estimation.layout import Estimand, Layout
from psim.kernels.array_types import Floats, Integers
from psim.markov.events.uniformization import BLOCK
from psim.markov.windows.length_counts import LengthCounts
from psim.markov.windows.linear_forms import ROUNDING, Form, Ratio, add, divided, loss_leaps, share_columns, total
from psim.markov.windows.watcher import Watcher
from psim.metrics.extras import Extras
from psim.metrics.quantities import Quantity
from psim.metrics.rows import offered_rates, rows
from psim.model.network import Network

Entry = Quantity | Literal["stay"]

ONE = 0  # the feature that is always 1

_CALL_SECONDS = 0.02
_CALL_VALUES = 1 << 18


class Sheet(NamedTuple):
    """Term t adds `weight[t]` times the mean of `feature[t]` to `column[t]` of the layout."""

    layout: Layout
    column: Integers
    feature: Integers
    weight: Floats


class QuantityForms:
    """The form of each quantity, by station number and class. That of all classes is their sum, unless it is entered.

    A station's `stay` is its `jobs` again, as a multiple of the features of its `visits` plus a rest, which is 0 while
    no job is delayed.
    """

    def __init__(self, network: Network, extras: Extras = ()) -> None:
        self.network, self.rows = network, rows(network, extras=extras)
        self._forms: dict[tuple[Entry, int, str | None], Form[int]] = defaultdict(dict)

    def add(self, entry: Entry, station: int, job_class: str | None, form: Form[int], factor: float = 1.0) -> None:
        own = self._forms[entry, station, job_class]
        for feature, weight in form.items():
            add(own, feature, float(weight * factor))

    def form(self, entry: Entry, station: int, job_class: str | None) -> Form[int]:
        if entry == "offers":
            return total(self.form("visits", station, job_class), self.form("losses", station, job_class))
        if job_class is not None or (entry, station, None) in self._forms:
            return self._forms.get((entry, station, job_class), {})
        return total(*(self.form(entry, station, each.name) for each in self.network.classes))

    def sheet(self, lows: Sequence[float], highs: Sequence[float]) -> Sheet:
        """For features within these ranges."""
        columns, placed = share_columns(self._ratios(), lambda form: [t for t in sorted(form.items()) if highs[t[0]]])
        estimands = tuple(Estimand(key, *place) for key, place in zip(self.rows, placed, strict=True))
        low, high = (
            np.array([sum(w * ends[f] for f, w in terms) for terms in columns], float) for ends in (lows, highs)
        )
        terms = [(column, *term) for column, own in enumerate(columns) for term in own]
        layout = Layout(low, high, estimands, leap=loss_leaps(estimands, columns, highs.__getitem__))
        return Sheet(layout, *map(np.array, zip(*terms, strict=True)))

    def _ratios(self) -> Iterator[Ratio[int]]:
        # Whether two forms share a stored column can turn on the last bit of a rate, and those were added by `sum`.
        offered = offered_rates(self.network, sum)
        for key, (metric, (quantity, place, _), below) in self.rows.items():
            entry: Entry = "stay" if (quantity, metric.per) == ("jobs", "visits") else quantity
            above = self.form(entry, place, key.job_class)
            if below:
                yield _split(above, self.form(below[0], below[1], key.job_class))
            else:
                yield divided(above, metric.divisor(offered[key.job_class])), None, 0.0


def stride_of(network: Network) -> int:
    """The steps that a window counts for each reading after the first."""
    return 2 * BLOCK * len(network.stations)


def readings_of_a_call(stations: int, seconds: float) -> int:
    return max(1, min(int(_CALL_SECONDS / seconds), _CALL_VALUES // stations))


def read_windows(
    read: Callable[[int, Floats, Integers], None],
    sheet: Sheet,
    shape: tuple[int, int, int, int],
    seconds: float,
    watcher: Watcher | None = None,
    shares_of: Callable[[int, Integers], Floats] | None = None,
) -> Draws:
    """Replicates from a kernel. `shape` is (replicates, readings of each, features, stations).

    Readings are numbered through all replicates. `read(first, totals, jobs)` fills `jobs[reading - first, station]`
    and adds the features to `totals[replicate]`, at a cost of `seconds` for each reading. With several classes,
    `shares_of(station, jobs)` tells the watcher how those latest jobs divide among them.
    """
    from psim.markov.windows.summing_kernels import combine

    count, readings, features, stations = shape
    totals, states = np.zeros((count, features)), np.empty((count, stations), np.int64)
    seen = LengthCounts()
    for first, stop in _calls(count, readings, readings_of_a_call(stations, seconds)):
        interrupt.checkpoint()
        jobs = np.empty((stop - first, stations), np.int64)
        read(first, totals, jobs)
        if watcher:
            owners = np.arange(first, first + len(jobs)) // readings
            for station in watcher.stations:
                lengths = np.ascontiguousarray(jobs[:, station : station + 1])
                watcher.add(station, owners, lengths, shares_of(station, lengths) if shares_of else None)
        starts, replicate = jobs[-first % readings :: readings], -(-first // readings)
        states[replicate : replicate + len(starts)] = starts
        trail = jobs.reshape(max(len(starts), 1), 1, -1, stations)  # a tile is a replicate, and a lane a station
        seen.add(trail, 0, np.full((len(trail), stations), trail.shape[2]))
        if stop % readings == 0:
            seen.close(np.tile(np.arange(stations), len(trail)))
    values = np.zeros((count, len(sheet.layout.low)))
    combine(totals, readings, sheet.column, sheet.feature, sheet.weight, sheet.layout.high, values)
    return Draws(np.maximum(values, sheet.layout.low), seen.occupancy(), states)


def _calls(count: int, readings: int, size: int) -> Iterator[tuple[int, int]]:
    """Ranges of at most `size` readings, which are whole replicates or a part of one."""
    group = max(size // readings, 1) * readings
    for start in range(0, count * readings, group):
        for first in range(start, start + group, size):
            yield first, min(first + size, start + group, count * readings)


def _split(above: Form[int], below: Form[int]) -> Ratio[int]:
    """Move the certain part of a ratio into its offset, so that its interval sees that a delay is rare."""
    least = min((above.get(feature, 0.0) / weight for feature, weight in below.items()), default=0.0)
    rest = {feature: weight - least * below.get(feature, 0.0) for feature, weight in above.items()}
    return {feature: weight for feature, weight in rest.items() if weight > ROUNDING * above[feature]}, below, least
