"""Small laws of three stations, for flows that stop at a full destination and so are hidden from pair laws.

For each such route and each third station with phases, a table holds the joint law of what the sender's server is
doing, whether the destination is full, and the third station's phase.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from psim.bounds.polytope.queues import Queues
from psim.kernels.array_types import Integers

# Each table adds dense equations. A network with more stations than this, or more entries in all, gets none.
MAX_STATIONS = 6
MAX_ENTRIES = 1000


class Triples(NamedTuple):
    """One item for each entry. `activity` is 0 if the sender is idle, and otherwise 1 more than its phase."""

    table: Integers
    sender: Integers
    destination: Integers
    watched: Integers
    activity: Integers
    full: Integers
    phase: Integers

    @classmethod
    def of(cls, queues: Queues) -> Triples:
        phases = queues.phases.tolist()
        routes, modulated = np.argwhere(queues.stopping).tolist(), np.flatnonzero(queues.phases > 1).tolist()
        tables = ((*route, watched) for route in routes for watched in modulated if watched not in route)
        entries = (
            (table, sender, destination, watched, *entry)
            for table, (sender, destination, watched) in enumerate(tables)
            for entry in np.ndindex(phases[sender] + 1, 2, phases[watched])
        )
        listed = list(itertools.islice(entries, MAX_ENTRIES + 1)) if queues.count <= MAX_STATIONS else []
        return cls(*np.array(listed if len(listed) <= MAX_ENTRIES else [], dtype=np.int64).reshape(-1, 7).T)
