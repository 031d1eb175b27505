"""Choose the table of events, the burn-in and the lag, on a random stream that no replicate uses.

None of them can bias an estimate. They decide its variance and its cost.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from psim.causes.cause import Exposure, stretch
from psim.causes.finding import causes_of
from psim.coupled.code.program import LANES
from psim.coupled.columns import Columns
from psim.coupled.machine import LEG, Model
from psim.coupled.pairs import ORIGIN, Pairs, with_room
from psim.coupled.sites import sites_of
from psim.coupled.step.network_step import Slots
from psim.kernels.array_types import Integers
from psim.markov.events.uniformization import PILOT_STREAM
from psim.model.network import Network

_FEW_SLOTS = 12
_PROBE_STEPS_FOR_A_SLOT = 16
_PROBES = 40
_STEPS_FOR_A_CLOCK = 12  # between two readings
_QUANTILE = 0.9
_LAG_IN_BURN_INS = 6
_SHORTEST_LAG = 8192  # steps that outweigh the work around a replicate
# To meet a rare cause, the replicates of a default run may take this many steps between them.
_STEPS_FOR_A_RARITY = 2e9


class Pilot(NamedTuple):
    """Most pairs meet within `usual` steps, and all that were tried did within `longest`."""

    slots: Slots
    event_rate: float
    stride: int
    usual: float
    longest: float


def run_pilot(network: Network, columns: Columns, seed: int, horizon: int, known: int = 0) -> Pilot:
    """With a `known` meeting time, no pairs are run."""

    def meetings(model: Model) -> Pilot:
        times = np.array([known]) if known else _meeting_times(Pairs(model, seed, PILOT_STREAM, 0, LANES, horizon))
        events, usual = model.step.events, float(np.quantile(times, _QUANTILE))
        stride = LEG * ladder(_STEPS_FOR_A_CLOCK * len(events.clocks) / LEG)
        return Pilot(slots, events.rate, stride, usual, float(times.max()))

    slots = _enough_slots(network, columns, seed)
    return with_room(network, slots, columns, meetings)


def lengths(network: Network, window: int | None, pilot: Pilot, replicates: int) -> tuple[int, int]:
    """The burn-in and the lag, in steps. The lag is also the length of the window."""
    stride, rate, most = pilot.stride, pilot.event_rate, _STEPS_FOR_A_RARITY / replicates
    causes = causes_of(network)
    slow = [3 * each.duration * rate for each in causes if each.size >= 1]
    burn_in = max([pilot.usual, *(steps for steps in slow if steps * _LAG_IN_BURN_INS < most)])
    if window is None:
        lag = max(_LAG_IN_BURN_INS * burn_in, _SHORTEST_LAG)
        lag *= stretch(causes, Exposure(lag / rate, 1 + lag / stride), replicates, max(1.0, most / lag)).factor
        return stride * ladder(burn_in / stride), stride * ladder(lag / stride)
    if window < burn_in * _LAG_IN_BURN_INS / 2:  # a correction would outweigh the window, so it had better be rare
        burn_in = max(burn_in, 3 * pilot.longest)
    return stride * ladder(burn_in / stride), stride * max(-(-window // stride), 1)


def exposure(network: Network, settings: Mapping[str, Any]) -> Exposure:
    """A replicate is as good as one from an exact sample, unless a cause outlasts the burn-in.

    Then only the rare pairs that meet late make up for the start, and a run may have none.
    """
    burn_in, lag, stride, rate = (settings[key] for key in ("burn_in", "lag", "stride", "event_rate"))
    is_outlasted = any(each.size >= 1 and each.duration * rate > burn_in for each in causes_of(network))
    return Exposure(lag / rate, 1 + lag / stride, burn_in / rate if is_outlasted else math.inf)


def ladder(number: float) -> int:
    """The next of 1, 2, 3, 4, 6, 8, 12, ..: neighbouring points then often run alike, which sharpens differences."""
    power = 1 << max(math.ceil(number) - 1, 0).bit_length()
    return 3 * power // 4 if power >= 4 and number <= 3 * power // 4 else power


def _meeting_times(pairs: Pairs) -> Integers:
    """Of a new copy with one that has run about as long as they take. A growing queue never gets there."""
    times = pairs.meet_from_extremes()
    age = LEG * math.ceil(times.max() / LEG)
    while True:
        older = pairs.walk(ORIGIN + age, ORIGIN + 2 * age, 1)
        pairs.begin(1)
        times = pairs.meet(older)
        if np.quantile(times, _QUANTILE) <= 4 * age:
            return times
        age = 2 * age + LEG * math.ceil(times.max() / LEG)


def _enough_slots(network: Network, columns: Columns, seed: int) -> Slots:
    """Slots that are seldom all in use. More would waste steps, and each use of one beyond them is slow."""
    sites = sites_of(network)
    most = {"servers": [site.servers for site in sites], "patience": [site.most_impatient for site in sites]}
    slots = Slots(**{name: tuple(int(min(each, _FEW_SLOTS)) for each in own) for name, own in most.items()})

    def wanted(model: Model) -> Slots:
        step, pairs = model.step, Pairs(model, seed, PILOT_STREAM, LANES, 2 * LANES, 0)
        found = {name: list(own) for name, own in slots._asdict().items()}
        pairs.begin(0)
        length = LEG * math.ceil(_PROBE_STEPS_FOR_A_SLOT * sum(len(each.slots) for each in step.events.clocks) / LEG)
        for probe in range(8 if step.loads else 0):
            pairs.walk(ORIGIN + probe * length, ORIGIN + (probe + 1) * length, 1)
            for number, row in step.loads.items() if probe >= 4 else ():
                name, i = step.owners[number]
                found[name][i] = max(found[name][i], int(pairs.tile.rows[0, row].max()))
        return Slots(**{name: tuple(own) for name, own in found.items()})

    if all(each <= _FEW_SLOTS for own in most.values() for each in own):
        return slots
    for _ in range(_PROBES):
        seen = with_room(network, slots, columns, wanted)
        if seen == slots:
            break
        slots = Slots(
            *(
                tuple(old if new == old else int(min(top, 1.1 * new + 2)) for old, new, top in zip(*each, strict=True))
                for each in zip(slots, seen, most.values(), strict=True)
            )
        )
    return slots
