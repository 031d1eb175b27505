"""Kernels that read trails, `trail[tile, station, entry, lane]`. Their sums are whole numbers, so no order matters.

A trail's tiles repeat the pattern of one group: tile t has the capacities of tile `t % len(capacities)`.
Each lane is read from entry `first` up to, but not including, `stops[tile, lane]`.
"""

from __future__ import annotations

from typing import Any

from psim.kernels.array_types import Floats, Integers
from psim.kernels.jit import helper, kernel
from psim.kernels.vectors import convert, fill, flat, lanes, minimum, where, widen
from psim.markov.events.uniformization import LANES
from psim.markov.walks.kernel_arrays import States
from psim.markov.windows.replicate_layout import BASE, BATCH, FIRST, LAST, ROOM, SPAN, SPARED, STATION, TOP

Totals = Integers | Floats
Probing = tuple[Integers, Integers]  # `Columns.probes` and `Columns.watched`


@kernel
def add_probes(
    trail: States, capacities: States, first: int, stops: States, probing: Probing, ceiling: int, totals: Integers
) -> None:
    """Add each probe to `totals[tile, probe, lane]`. `ceiling` is the largest number of the trail's type."""
    (tiles, stations, entries, _), (probes, watched) = trail.shape, probing
    jobs, limits, sums = lanes(trail, LANES), lanes(capacities, LANES), lanes(totals, LANES)
    row = entries * LANES
    for tile in range(tiles):
        base, own_limits = tile * stations * row, tile % len(capacities) * (stations + 1) * LANES
        stop = lanes(stops, LANES)[tile * LANES]
        zero = fill(limits[0], 0)
        for probe in range(len(probes)):
            origin, floor = base + probes[probe, STATION] * row, fill(zero, probes[probe, BASE])
            span, top = fill(zero, min(probes[probe, SPAN], ceiling)), fill(zero, min(probes[probe, TOP], ceiling))
            first_watched, last_watched, room = probes[probe, FIRST], probes[probe, LAST], probes[probe, ROOM]
            spared, batch = probes[probe, SPARED], probes[probe, BATCH]
            total = widen(zero)
            for entry in range(first, entries if batch > 1 else first):
                here = jobs[origin + entry * LANES]
                value = left = where((here > floor) & (here <= top) & (stop > entry), fill(zero, batch), zero)
                for place in range(first_watched, last_watched):
                    station = flat(watched)[place]
                    there = jobs[base + station * row + entry * LANES]
                    left = left - minimum(left, _chances(there, limits[own_limits + station * LANES], spared))
                total = total + widen(value - left if room else left)
            for entry in range(first, entries if batch == 1 else first):
                here = jobs[origin + entry * LANES]
                value = where(here > floor, here - floor, zero)
                value = where((here <= top) & (stop > entry), minimum(value, span), zero)
                if_full = value
                for place in range(first_watched, last_watched):
                    station = flat(watched)[place]
                    there = jobs[base + station * row + entry * LANES]
                    if spared < 0:
                        if_full = where(there == limits[own_limits + station * LANES], if_full, zero)
                    else:
                        if_full = where(there <= fill(zero, spared), if_full, zero)
                total = total + widen(value - if_full if room else if_full)
            at = (tile * len(probes) + probe) * LANES
            sums[at] = sums[at] + convert(total, sums[at])


@helper
def _chances(jobs: Any, limit: Any, spared: int) -> Any:
    """How many jobs of a batch a station has room for, or how many a negative batch can remove."""
    return limit - jobs if spared < 0 else jobs - minimum(jobs, fill(jobs, spared))


@kernel
def add_rows(table: Floats, places: Integers, owners: Integers, shares: Floats, totals: Floats) -> None:
    """Add `shares[row]` times `table[places[row, entry]]` to `totals[owners[row]]`, in the order of the readings."""
    width = table.shape[1]
    for row in range(len(places)):
        share, sums = shares[row], totals[owners[row]]
        for entry in range(places.shape[1] if share else 0):
            values = table[places[row, entry]]
            for column in range(width):
                sums[column] += share * values[column]


@kernel
def combine(
    totals: Totals, readings: int, column: Integers, probe: Integers, weight: Floats, highs: Floats, values: Floats
) -> None:
    """Fill the zeros of `values[replicate, column]` from `totals[replicate, probe]`, in a fixed order of terms."""
    for replicate in range(len(totals)):
        for term in range(len(column)):
            values[replicate, column[term]] += weight[term] * (totals[replicate, probe[term]] / readings)
        for place in range(len(highs)):
            values[replicate, place] = min(values[replicate, place], highs[place])  # rounding can pass it
