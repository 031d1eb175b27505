"""A network's compiled step, with all the arrays that the kernel needs to run it."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.coupled.code.program import LANES
from psim.coupled.columns import Tally
from psim.coupled.events import Draw
from psim.coupled.phases import phase_count
from psim.coupled.sites import population_of, sites_of
from psim.coupled.step.network_step import Slots, Step
from psim.kernels.array_types import Floats, Integers
from psim.markov.transitions import transitions_of
from psim.model.network import Network

LEG = 64  # the most steps in one call of the compiled step, after which its counters are emptied


class Excess(NamedTuple):
    """Elastic clock k has its load in `rows[k]`, and `slots[k]` in the table. One more fires `rates[k]` times a step.

    Its events begin at `events[firsts[k]]`, with the cumulative shares `ends`. Row `beyond` takes the slot.
    """

    rows: Integers
    slots: Integers
    rates: Floats
    firsts: Integers
    events: NDArray[Any]
    ends: Floats
    beyond: int


class Machine(NamedTuple):
    """The first `width` rows are the state, and the next are tallies, the `counted` ones first.

    A station's row is `jobs[i]`. The `watched` rows must not pass the `ceiling`.
    """

    address: int
    constants: NDArray[Any]
    tables: NDArray[np.int32]
    draw: Draw
    excess: Excess
    width: int
    counted: int
    jobs: Integers
    watched: Integers
    ceiling: int


class Model:
    """The `ceiling` on the queues only sizes the rows and tables. It changes no number."""

    def __init__(
        self, network: Network, slots: Slots, counted: tuple[Tally, ...], read: tuple[Tally, ...], ceiling: int
    ) -> None:
        from psim.kernels.code.compiler import compiled

        self.network, self.tallies, sites = network, len(counted) + len(read), sites_of(network)
        self.step = step = Step(network, slots, counted, read, _bits(network, slots, counted, ceiling))
        self.dtype, self._code = np.dtype(f"u{step.code.bits // 8}"), compiled(step.code.text())
        self.machine = Machine(
            self._code.address,
            np.repeat(np.array(step.code.constants, self.dtype), LANES),
            np.array(step.code.tables, np.int32),
            step.events.draw(),
            _excess(step),
            len(step.code.state),
            len(counted),
            np.array(step.jobs, np.int64),
            np.array([row for row, site in zip(step.jobs, sites, strict=True) if site.bound > ceiling], np.int64),
            ceiling,
        )


model_of = functools.lru_cache(maxsize=16)(Model)


def _bits(network: Network, slots: Slots, counted: tuple[Tally, ...], ceiling: int) -> int:
    """A row must hold any number of the model, and a counter all that one leg adds to it."""
    sites, population = sites_of(network), population_of(network)
    sizes = [min(site.bound, ceiling) for site in sites] + [*slots.servers, *slots.patience]
    sizes += [population if population < math.inf else 0, *(each.capacity for each in network.limiting_regions)]
    sizes += [each.station.servers for each in sites if each.station.breakdowns or each.form == "crew"]
    sizes += [len(each.station.rates or ()) for each in sites]
    laws = [site.law for site in sites] + [each.law for each in transitions_of(network) if each.law]
    sizes += [phase_count(law) + 1 for law in laws]
    sizes += [phase_count(own.up) + phase_count(own.down) for each in sites if (own := each.station.breakdowns)]
    batch = max(size for each in transitions_of(network) for size, _ in each.sizes)
    counts_little = (
        batch == 1 and not network.limiting_regions and all(kind not in ("entered", "delays") for kind, _ in counted)
    )
    if max(sizes) < 127 and counts_little:
        return 8
    return 16 if max(*sizes, 2 * LEG * batch) < 1 << 14 else 32


def _excess(step: Step) -> Excess:
    events = step.events
    own = [events.of_a_slot(number) for number in step.loads]
    return Excess(
        np.array(list(step.loads.values()), np.int64),
        np.array([len(events.clocks[number].slots) for number in step.loads], np.int64),
        np.array(
            [
                events.clocks[n].slots[0] * rates.sum() / events.rate
                for n, (_, rates) in zip(step.loads, own, strict=True)
            ],
            np.float64,
        ),
        np.cumsum([0, *(len(codes) for codes, _ in own)]),
        np.array([code for codes, _ in own for code in codes], events.dtype),
        np.array([end for _, rates in own for end in np.cumsum(rates) / np.cumsum(rates)[-1]], np.float64),
        step.beyond,
    )
