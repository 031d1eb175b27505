"""Views of the state: tables whose row is how full a part's stations are, and whose column is a sum of other queues.

A queue seldom fills by itself. Jobs first pile up in a slower queue that feeds it, or a queue behind it fills and
blocks, or one before it in a list. Each view is a guess at such a way; the pilot finds out which of them matter.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from psim.kernels.array_types import Floats, Integers
from psim.markov.transitions import OUTSIDE
from psim.rare.splitting.arrays import Grid
from psim.rare.splitting.event_arrays import Chain
from psim.rare.splitting.state_rows import Stream

_MOST_ROWS, _MOST_VIEWS = 64, 8
_MOST_COLUMNS = (32, 20, 14, 12, 10, 8, 7, 6)  # in each of 1, 2, .. layers
_SUMMED_LAYERS = 4
# A row spans at most this much of the logarithm of the probability, or particles would not get across.
_WIDEST_ROW = 2.5


class Typical(NamedTuple):
    """From exact samples, for each station: its median, and the rate at which its law decays away from there."""

    states: Integers
    medians: Floats
    decays: Floats

    @classmethod
    def of(cls, states: Integers, chain: Chain) -> Typical:
        """The decay is that of a geometric law with the same mean excess, on the side that has more room."""
        medians = np.sort(states, axis=0)[len(states) // 2]
        excess = (states - medians) * np.where(2 * medians > chain.capacities, -1, 1)
        mean = (np.maximum(excess, 0).sum(axis=0) + 0.5) / (excess >= 0).sum(axis=0)
        return cls(states, medians.astype(float), np.log1p(1 / mean))


class Rows(NamedTuple):
    """A `number` of rows of `width` jobs. The last begins at `top` jobs in `full`: all they hold, if `reach`."""

    full: tuple[int, ...]
    top: int
    width: int
    number: int
    reach: bool

    @classmethod
    def of(cls, full: tuple[int, ...], chain: Chain, typical: Typical, decay: float) -> Rows:
        """For a law that falls by about `decay` for each job."""
        jobs = typical.states[:, full].sum(axis=1)
        low, room = int(np.quantile(jobs, 0.05)), sum(chain.capacities[list(full)].tolist())
        widest = math.ceil(max(_WIDEST_ROW / decay, jobs.std()))
        width = max(1, min(math.ceil((room - low) / (_MOST_ROWS - 1)), widest))
        top = min(room, low + width * (_MOST_ROWS - 1))
        return cls(full, top, width, max(2, math.ceil((top - low) / width) + 1), top == room)


def plain_grid(rows: Rows, chain: Chain) -> Grid:
    """One view, of the rows and layers alone."""
    return _grid(rows, chain, [(np.zeros(len(chain.capacities)), 0.0, 1)])


def side_grid(rows: Rows, chain: Chain, typical: Typical, depth: float, decay: float) -> Grid:
    """The views for rows whose law falls by `decay` for each job. No column goes further than to exp(-depth)."""
    columns: dict[tuple[float, ...], tuple[Floats, float, int]] = {}
    for weights, cost in _sums(rows.full, chain, typical, decay):
        weights[list(rows.full)] = weights[chain.stations :] = 0
        if (largest := weights.max()) and len(columns) < _MOST_VIEWS:
            direction = tuple(np.round(3 * weights / largest).tolist())
            columns.setdefault(direction, _column(weights / largest, depth / (cost * largest), chain, typical))
    return _grid(rows, chain, list(columns.values())) if columns else plain_grid(rows, chain)


def cell_laws(grid: Grid, states: Integers) -> Floats:
    """`laws[view, cell]`, the share of the states in each cell."""
    width, positions = grid.columns // grid.layers, (states[:, None, :] * grid.axes).sum(axis=2) + grid.offsets
    places = np.clip(positions, 0, [grid.rows - 1, grid.layers - 1, *[width - 1] * grid.views]).astype(int)
    cells = places[:, :1] * grid.columns + places[:, 1:2] * width + places[:, 2:]
    return np.array([np.bincount(view, minlength=grid.rows * grid.columns) for view in cells.T]) / len(states)


def layered_streams(chain: Chain) -> list[Stream]:
    """The streams whose every phase has layers of its own: none, or those with forced changes and what else fits."""
    chosen: list[Stream] = []
    if any(stream.forced.any() for stream in chain.streams):
        for stream in sorted(chain.streams, key=lambda each: (not each.forced.any(), -each.top_rate)):
            chosen += [stream] * (math.prod(len(each.ranks) for each in (*chosen, stream)) <= len(_MOST_COLUMNS))
    return chosen


def _layers(chain: Chain) -> tuple[Floats, int]:
    """Their axis and number. Without `layered_streams`, a layer is the sum of the phases, scaled down."""
    axis, layers = np.zeros(len(chain.capacities)), 1
    for stream in layered_streams(chain):
        axis[chain.stations + [each.number for each in chain.streams].index(stream.number)] = layers
        layers *= len(stream.ranks)
    if layers == 1:
        phases = int(chain.capacities[chain.stations :].sum())
        layers = min(phases + 1, _SUMMED_LAYERS)
        axis[chain.stations :] = (layers - 1) / max(1, phases)
    return axis, layers


def _grid(rows: Rows, chain: Chain, columns: list[tuple[Floats, float, int]]) -> Grid:
    shared = np.zeros((2, len(chain.capacities)))
    shared[0, list(rows.full)] = 1 / rows.width
    shared[1], layers = _layers(chain)
    offsets = [rows.number - 1 + (0.5 - rows.top) / rows.width, 0.5, *(offset for _, offset, _ in columns)]
    axes = np.array([*shared, *(weights for weights, _, _ in columns)])
    return Grid(axes, np.array(offsets), rows.number, layers * max(count for _, _, count in columns), layers)


def _column(weights: Floats, rise: float, chain: Chain, typical: Typical) -> tuple[Floats, float, int]:
    """The axis, offset and number of columns for a sum whose largest weight is 1, up to `rise` above its usual size."""
    sums, most = (typical.states * weights).sum(axis=1), _MOST_COLUMNS[_layers(chain)[1] - 1]
    high = min(float(np.median(sums)) + rise, float((chain.capacities * weights).sum()))
    low = max(0.0, min(float(np.quantile(sums, 0.02)), high - rise))
    width = max(1.0, (high - low) / (most - 1))
    return weights / width, 0.5 - low / width, min(most, int((high - low) / width + 0.5) + 1)


def _sums(full: tuple[int, ...], chain: Chain, typical: Typical, decay: float) -> Iterator[tuple[Floats, float]]:
    """Weights of the stations, most telling first, each with the least that a unit of the sum costs in -log(p)."""
    stations = len(chain.capacities)
    feeders, blockers, rivals = _links(chain)
    feeding = _feeding(full, chain, typical, decay)
    upstream = _rings(full, feeders)
    holding = _rings(full, blockers)
    yield feeding.copy(), 1.0

    def plain(members: set[int]) -> tuple[Floats, float]:
        return _only(members, np.ones(stations)), float(typical.decays[list(members | set(full))].min())

    if holding:
        yield plain(holding[-1])
    gates = {rival for station in {*full, *(upstream[-1] if upstream else ())} for rival in rivals[station]}
    yield _only(gates, typical.decays), 1.0
    for ring in holding[:3]:
        yield plain(ring)
    for ring in upstream[:2]:
        yield _only(ring, feeding), 1.0
    joined = {station: feeders[station] | blockers[station] | rivals[station] for station in range(stations)}
    for ring in _rings(full, joined)[-1:]:
        yield _only(ring, typical.decays), 1.0
        for station in sorted(ring, key=lambda each: typical.decays[each])[:2]:
            yield plain({station})


def _only(members: set[int], weights: Floats) -> Floats:
    return np.where(np.isin(np.arange(len(weights)), list(members)), weights, 0.0)


def _links(chain: Chain) -> tuple[dict[int, set[int]], ...]:
    """For each station: those that send it jobs, those that can block it, and those that take or remove its jobs."""
    feeders, blockers, rivals = ({station: set[int]() for station in range(len(chain.capacities))} for _ in range(3))
    for move in chain.moves:
        for place, station in enumerate(move.to):
            (rivals if move.effect == "remove" else feeders)[station] |= {move.origin} - {OUTSIDE}
            rivals[station] |= set(move.to if move.choice == "shortest" else move.to[:place])
        if move.effect in ("repeat_service", "block_after_service"):
            blockers[move.origin] |= set(move.to)
    return feeders, blockers, rivals


def _rings(full: tuple[int, ...], links: Mapping[int, set[int]]) -> list[set[int]]:
    """The other stations within 1, 2, .. links."""
    rings: list[set[int]] = []
    seen = front = set(full)
    while front := {other for station in front for other in links[station]} - seen:
        seen = seen | front
        rings.append(seen - set(full))
    return rings


def _feeding(full: tuple[int, ...], chain: Chain, typical: Typical, decay: float) -> Floats:
    """The log of the factor by which one more job at a station raises the chance of filling `full`.

    In a Jackson network, a job is worth the mean of what it is worth where it goes next, and 1 outside; but no more
    than the station's own tail makes it cost, since a slow station cannot pass jobs on as fast as that presumes.
    """
    routing = np.zeros((len(chain.capacities),) * 2)
    for move in chain.moves:
        if move.row != OUTSIDE and move.to and move.effect != "remove":
            routing[move.row, list(move.to)] += move.weight / len(move.to)
    gains, most = np.zeros(len(routing)), np.expm1(typical.decays)
    for _ in range(len(routing) + 30):
        gains[list(full)] = math.expm1(min(decay, 30.0))
        gains = np.minimum((routing * gains).sum(axis=1), most)
    return np.log1p(gains)
