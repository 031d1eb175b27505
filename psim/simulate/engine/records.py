"""The records that the engine works on. Parts that never change come first in each, then the state.

A node is a pair (station, class), numbered `station * classes + class`. A timer is a station, or an arrival stream
numbered after the stations.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Floats, Integers

Records = NDArray[np.void]

FCFS, PS, LCFS_PR = range(3)
EXIT, REJECT, REPEAT, BLOCK, NEGATIVE = range(5)
EXPONENTIAL, CONSTANT, DISCRETE, UNIFORM, SHORT_ERLANG, GAMMA, LOGNORMAL, WEIBULL, PARETO = range(9)
PHASES, SERVER_MAP = 9, 10

UNLIMITED = 2**62
EXPONENTIALS, UNIFORMS, TIMES = range(3)
SOURCES = 3
BUFFERED = 64


def _record(integers: str, floats: str = "") -> np.dtype[np.void]:
    """Padded to a power of two, so that a row is found by a shift."""
    names, formats = (integers + " " + floats).split(), ["i8"] * len(integers.split()) + ["f8"] * len(floats.split())
    return np.dtype({"names": names, "formats": formats, "itemsize": 8 << (len(names) - 1).bit_length()}, align=True)


# `clock` is the work done for each job in service so far, and `effort` the server time spent on each. They grow at
# `speed` and `share`, and are simply the time unless the station is `paced`: it shares its servers, or has `rates`.
# The station owns `room` slots from `offset` on, in each of the three arrays of jobs and in the histogram.
STATION = _record(
    "capacity servers discipline paced rates rate_count feeders feeder_count "
    "offset room jobs serving waiting first_waiting blocked first_blocked",
    "since clock speed effort share blocked_time",
)

# `area` and `work` lack the part of the jobs still present: the integrals of `jobs` over time and of `serving` over
# effort are area + jobs * time and work + serving * effort. Of the jobs that `entered`, some were `admitted`
# from outside, and some `switched` from another class.
NODE = _record("job_class routes route_count jobs serving entered departed exited lost admitted switched", "area work")

# `job_class` is the class in which the job goes on. `targets` is a place in `links`, as the `feeders` of a station is.
# An EXIT has no targets; nor has a NEGATIVE route, which strikes its `first_target`.
# Arrival streams have the first routes.
ROUTE = _record("action first_target targets target_count shortest job_class")

# Row i is the law of node i; the arrival streams follow. A time is `scale` times a variate with one `parameter`.
# `choices` and `choice_count` give the values of a discrete law or the first phases of one with phases.
# `phase` is where the next time starts, or -1; `unused` counts the servers of a SERVER_MAP that have not worked yet.
LAW = _record("kind choices choice_count phases phase_count phase unused", "scale parameter")

# `sojourn` is the mean time in a phase. `idle` counts the servers of a SERVER_MAP that rest in it.
PHASE = _record("choices choice_count idle", "sojourn")

# One outcome of a draw: a `value`, or the next `phase` and whether the move `ends` the time.
CHOICE = _record("phase ends", "value")

# In service, `due` is the station's clock at the end; waiting, the work left, or 0 if none was drawn yet.
# `order` ranks jobs by arrival, and blocked jobs by the moment of blocking.
JOB = _record("node order phase route", "due")

# Each law has three sources, with a buffer each. `left` counts the numbers that are still in it.
SOURCE = _record("block left")

# `vacancy` is a station with a place just freed, and `struck` one that a negative customer is about to hit, or -1.
# The first `unplaced` of the `newcomers`, each given by its node, are still to be put into the network at time 0.
RUN = _record("seed index stations streams classes leaves order mark events crowded vacancy struck unplaced", "now")


class World(NamedTuple):
    """One replication: the network, its state and its counters, as flat arrays."""

    run: Records
    stations: Records
    nodes: Records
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
    serving: Records
    waiting: Records
    blocked: Records
    histogram: Floats
    newcomers: Integers
