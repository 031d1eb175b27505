"""The records that the engine works on. Parts that never change come first in each, then the state.

A node is a pair (station, class), numbered `station * classes + class`. After the network's own stations comes one
without servers for the line outside each region that makes jobs wait. The timers are the stations, the servers that can
fail, the stations' patience, and the arrival streams: ties go in that order.

A *rich* world has a feature of `psim.model.features`, or measures a metric on request. A plain one leaves the last
arrays of `World` empty, and runs on an engine that is compiled without them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Floats, Integers

Records = NDArray[np.void]

# How a station gives out its servers. The order of its line is a matter of the jobs' ranks.
IN_TURN, PS, PREEMPTIVE, AT_RANDOM, OUTSIDE_LINE = range(5)
EXIT, REJECT, REPEAT, BLOCK, NEGATIVE = range(5)
FIRST_FREE, SHORTEST, ANY_SHORTEST, ROUND_ROBIN, ALL = range(5)
EXPONENTIAL, CONSTANT, DISCRETE, UNIFORM, SHORT_ERLANG, GAMMA, LOGNORMAL, WEIBULL, PARETO = range(9)
PHASES, SERVER_MAP, NORMAL, TRIANGULAR = range(9, 13)

# In place of a station: none, or all those of a fork. Or how a job ends.
NOWHERE, FORKED, DONE, LOST, ABANDONED, REMOVED = range(-1, -7, -1)

UNLIMITED = 2**62
PRIORITY_SHIFT = 44  # a rank has the priority above this bit, and the order of arrival below
EXPONENTIALS, UNIFORMS, TIMES = range(3)
SOURCES = 3
BUFFERED = 64


def _record(integers: str, floats: str = "") -> np.dtype[np.void]:
    """Padded to a power of two, so that a row is found by a shift."""
    names, formats = (integers + " " + floats).split(), ["i8"] * len(integers.split()) + ["f8"] * len(floats.split())
    return np.dtype({"names": names, "formats": formats, "itemsize": 8 << (len(names) - 1).bit_length()}, align=True)


# `clock` is the work done for each job in service so far, and `effort` the server time spent on each. They grow at
# `speed` and `share`, and are simply the time unless the station is `paced`: it shares its servers, or has `rates`.
# `servers` leaves out those that are down, unless they hold a blocked job. Ranks run in the `direction` of arrival, or
# against it. `held` heads the list of blocked jobs, and the `line_count` lines, one for each priority, follow it.
# The station owns `room` slots from `offset` on, in the heaps, the lottery and the histogram.
# `feeders` are the stations whose blocked jobs may wait for it. It is `stacked` while it is among the vacancies.
STATION = _record(
    "capacity discipline direction paced rates rate_count feeders feeder_count held line_count "
    "offset room servers jobs serving waiting blocked stacked",
    "since clock speed effort share blocked_time",
)

# `area` and `work` lack the part of the jobs still present: the integrals of `jobs` over time and of `serving` over
# effort are area + jobs * time and work + serving * effort.
NODE = _record("station job_class routes route_count line rank jobs serving entered departed lost", "area work")

# Whole jobs, not tasks; the last row is for all classes. `offered` and `admitted` are from outside, and `switched`
# from another class. `jobs` and `area` are as at a node, and `sojourns` are gauges; only a rich world keeps those.
CLASS = _record(
    "has_reference sojourns sojourn_count offered admitted switched exited lost abandoned jobs",
    "area",
)

# `job_class` is the class in which the job goes on. `targets` is a place in `links`, as every list of a record is.
# An EXIT has no targets; nor has a NEGATIVE route, which strikes its `first_target`. Arrival streams have the first
# routes. One that needs more than a look at queue lengths has a `turn` in `links`, and draws from the law `owner`.
ROUTE = _record("action first_target targets target_count choice job_class turn owner")

# Row i is the law of node i; the arrival streams follow, and then all others. A time is `scale` times a variate with
# a `parameter` or two. `choices` and `choice_count` give the values of a discrete law or the first phases of one with
# phases. `phase` is where the next time starts, or -1; `unused` counts the servers of a SERVER_MAP that have not
# worked yet.
LAW = _record("kind choices choice_count phases phase_count phase unused", "scale parameter second")

# `sojourn` is the mean time in a phase. `idle` counts the servers of a SERVER_MAP that rest in it.
PHASE = _record("choices choice_count idle", "sojourn")

# One outcome of a draw: a `value`, or the next `phase` and whether the move `ends` the time.
CHOICE = _record("phase ends", "value")

# A job or a task. The first records only head the lists, which are rings through `before` and `after`; so job 0 is
# none. The smaller `rank` is served first, or was blocked first. `work` is what is left, or 0 if none was drawn yet.
JOB = _record("node job_class rank phase route before after", "work")

# An item of a heap. In service, `due` is the station's clock at the end; in line, the time at which patience ends.
DUE = _record("job", "due")

# Each law has three sources, with a buffer each. `left` counts the numbers that are still in it.
SOURCE = _record("block left")

# What is still to happen at this instant: the first `unplaced` of the `newcomers` enter, at time 0; the job `forking`
# sends out its tasks along `fork`, `forked` so far; the job `ended` goes, as its last task has; the stack of
# `vacancies` is filled; a negative customer hits station `struck`, unless that is -1; and the `batch_left` jobs of a
# batch arrive. `free` heads the spare job records, and those from `fresh` to `pool` were never used.
RUN = _record(
    "seed index stations streams classes regions gauges leaves first_server first_patience first_stream batch_laws "
    "order mark events blocked crowded free fresh pool "
    "unplaced forking fork forked ended vacancies struck batch_left refused",
    "tick now",
)

# The rest of a station. `sources` are the saturated streams that may wait for it. A line `awaits` its region, and
# counts the `tasks` in it. The servers that can fail are `crew` from `roster` on, with the law `up` and next to it that
# of a repair; in `World.roster` the `working` come first, and then the `idle`. `impatient` and `tickets` are the sizes
# of its heap of patience and of its lottery. `stalled` is the time so far for which no server could work.
FITTING = _record(
    "regions region_count sources source_count joins awaits roster crew up always "
    "working idle down impatient tickets tasks",
    "answer_within down_time stalled",
)

# The rest of a node: its law of `patience`, or 0; the first of its `own_laws` if each server has one; whether a
# departure ends a `cycle` (1), and one of this class too (2); its gauges; and what is counted of its visits.
TALLY = _record(
    "patience own_laws cycle waits wait_count stays stay_count ended delayed answered abandoned",
    "waited",
)

# The rest of a job. `place` is in a heap, or -1, and `ticket` in the lottery. `started` is 2 if that was in time.
# A task has a `parent`, which waits for its `pending` tasks, is `gathering` once the first has reached the join, and
# has a `fate`. `queued` is when it began to wait, or -1; `mark` is when it first joined a line, and from the
# start of a service on, how long the station had been stalled by then.
TRACK = _record(
    "place ticket server started is_closed root parent pending gathering fate",
    "entered queued waited mark born since",
)

# It is `held` by a blocked job, or serves `job`. `left` is its up time while that stands still, and else it is `due`.
SERVER = _record("station place down held job", "left due")

# `line` is the station in which jobs wait for it, or NOWHERE.
REGION = _record("capacity line jobs")


class World(NamedTuple):
    """One replication: the network, its state and its counters, as flat arrays."""

    run: Records
    stations: Records
    nodes: Records
    classes: Records
    routes: Records
    route_odds: Floats
    links: Integers
    rates: Floats
    laws: Records
    phases: Records
    choices: Records
    choice_odds: Floats
    sources: Records
    buffers: Floats
    timer_times: Integers
    timer_numbers: Integers
    jobs: Records
    serving: Records
    histogram: Floats
    vacancies: Integers
    newcomers: Integers
    fittings: Records  # in a plain world this has no fields, which is how the compiler tells the two apart
    tallies: Records
    tracks: Records
    impatient: Records
    lottery: Integers
    servers: Records
    roster: Integers
    regions: Records
    inside: Integers  # by (job, region): the places that it and its tasks hold there
    spent: Floats  # by (job, class): the time that is still to be recorded
    gauge_edges: Floats
    gauge_times: Floats  # a buffer for each, with so many `gauge_fills`
    gauge_fills: Integers
    gauge_bins: Integers  # those of one buffer
    gauge_counts: Integers


def table(rows: Sequence[Mapping[str, float]], record: np.dtype[np.void]) -> Records:
    """A field that a row leaves out is 0."""
    return np.array([tuple(row.get(key, 0) for key in record.names or ()) for row in rows], dtype=record)


def count(value: float) -> int:
    return int(min(value, UNLIMITED))
