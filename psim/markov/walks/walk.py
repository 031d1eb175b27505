"""The function that draws the events of each group of replicates, has a leg follow them, and records the trail.

    walk(job, start, steps, stride, trail, entries)

See `Tiles._walk`. It counts in bytes, so that it serves all types.
"""

from __future__ import annotations

from psim.kernels.code.function import Function
from psim.kernels.code.values import Array, Value
from psim.markov.events.uniformization import CHUNK, LANES
from psim.markov.walks.job import Job, job_at


def walk_text() -> str:
    code = Function()
    address, start, steps, stride, trail, entries = code.parameters(6)
    job, events, stop = job_at(code, address), code.scratch(CHUNK * LANES, 32).address, start + steps
    row_bytes, tile_bytes = job.item_bytes * LANES, job.item_bytes * job.size
    for first in code.loop(0, job.replicates, LANES):
        used, tile = (job.replicates - first).at_most(LANES), (first >> 5) * job.width
        tiles = job.tiles + tile * tile_bytes
        reading, entry = code.variable(start + stride), code.variable(trail + tile * (tile_bytes - row_bytes) * entries)
        for chunk in code.loop(start & -CHUNK, stop, CHUNK):
            begin, end = chunk.at_least(start), (chunk + CHUNK).at_most(stop)
            code.call(job.draw, address, job.indices + first * 8, used, begin, end - begin, events)
            step = code.variable(begin)
            with code.repeat() as again:
                until, first_row = end.at_most(reading), events + (step - begin) * LANES * job.event_bytes
                code.call(job.leg, address, tiles, first_row, until - step, used)
                step.set(until)
                for _ in code.when((until == reading) & (entries > 0)):
                    reading.add(stride)
                    entry.add(row_bytes)
                    _record(code, job, code.array(tiles, 8), code.array(entry, 8), entries)
                again.append(until < end)
    return code.text()


def _record(code: Function, job: Job[Value], tiles: Array, entry: Array, entries: Value) -> None:
    """Copy the tiles of a group, without the outside, to an entry of their trail."""
    row_bytes, tile_bytes = job.item_bytes * LANES, job.item_bytes * job.size
    for tile in code.loop(0, job.width):
        given, own = tiles.after(tile * tile_bytes), entry.after(tile * (tile_bytes - row_bytes) * entries)
        for piece in code.loop(0, row_bytes, LANES):
            for row in code.loop(0, tile_bytes - row_bytes, row_bytes):
                own.at(row * entries + piece, LANES).set(given.at(row + piece, LANES))
