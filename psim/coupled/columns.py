"""The columns of a replicate: which tallies a run adds up, and how the metrics follow from them."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from psim.controls.linear import Linear
from psim.coupled.sites import Site, can_be_refused, sites_of
from psim.estimation.layout import Estimand, Layout
from psim.kernels.array_types import Floats
from psim.markov.transitions import OUTSIDE, transitions_of
from psim.markov.windows.linear_forms import Form, Ratio, Terms, divided, share_columns, total
from psim.metrics.extras import Extras
from psim.metrics.quantities import USUAL, Quantity
from psim.metrics.rows import WHOLE, Formula, offered_rates, rows
from psim.model import structure
from psim.model.network import Network

Tally = tuple[str, int]  # a kind, and a station or `OUTSIDE`

QUANTITIES = USUAL | frozenset[Quantity](
    ("offers", "waiting", "delays", "abandons", "down", "all_offers", "all_abandons")
)
_COUNTED = ("departures", "losses", "removals", "abandons", "exits", "admissions", "entered", "delays")
_ONE: Tally = ("one", OUTSIDE)


class Columns(NamedTuple):
    """Events are `counted` at every step, per unit of time. The others are `read` from the state at a stride."""

    counted: tuple[Tally, ...]
    read: tuple[Tally, ...]
    terms: list[Terms[Tally]]
    layout: Layout
    linear: Linear  # the terms again, without the constant ones

    def values(self, means: Floats) -> Floats:
        """From (tallies, replicates) to (replicates, columns), in an order that no split of the replicates changes."""
        known = dict(zip(self.counted + self.read, means, strict=True)) | {_ONE: np.ones(means.shape[1])}
        values = np.zeros((len(self.terms), means.shape[1]))
        for column, terms in zip(values, self.terms, strict=True):
            for tally, weight in terms:
                column += weight * known[tally]
        return np.ascontiguousarray(values.T)


@functools.lru_cache(maxsize=64)
def columns_of(network: Network, extras: Extras) -> Columns:
    tallies, formulas = _Tallies(network), rows(network, QUANTITIES, extras)
    terms, placed = share_columns(map(tallies.ratio, formulas.values()))
    used = dict.fromkeys(tally for own in terms for tally, _ in own if tally != _ONE)
    low = np.array([sum(weight for tally, weight in own if tally == _ONE) for own in terms], np.float64)
    high = np.array([sum(weight * tallies.peaks[tally] for tally, weight in own) for own in terms], np.float64)
    estimands = tuple(
        Estimand(key, *place, is_share=formula.below is not None and formula.metric.is_share)
        for (key, formula), place in zip(formulas.items(), placed, strict=True)
    )
    counted, read = (tuple(each for each in used if (each[0] in _COUNTED) == kind) for kind in (True, False))
    numbers = {tally: number for number, tally in enumerate(counted + read)}
    listed = [(column, numbers[tally], w) for column, own in enumerate(terms) for tally, w in own if tally != _ONE]
    places, weights = np.array(listed).reshape(-1, 3).T[:2].astype(np.int64), np.array([w for *_, w in listed], float)
    linear = Linear(places[0].copy(), places[1].copy(), weights, len(terms))
    return Columns(counted, read, terms, Layout(low, high, estimands), linear)


class _Tallies:
    """`peaks` holds the largest possible mean of each tally. Those that are always 0 are left out."""

    def __init__(self, network: Network) -> None:
        self.network, self.sites = network, sites_of(network)
        peaks: dict[Tally, float] = defaultdict(float, {_ONE: 1.0})
        for each in transitions_of(network):
            if each.origin == OUTSIDE:
                rate = network.arrivals[each.number].job_rate
            elif each.trigger == "patience":
                rate = each.weight * self.sites[each.origin].most_impatient
            else:
                rate = each.weight * top_speed(self.sites[each.origin])
            for kind, station, placed in each.counts:
                peaks[kind, station] += rate if placed is not False or can_be_refused(network, each) else 0
            if each.effect == "remove" and self.sites[each.to[0]].bound:
                peaks["removals", each.to[0]] += rate
        for i, site in enumerate(self.sites):
            peaks |= {(kind, i): float(peak) for kind, peak in _reading_peaks(site).items()}
            peaks["entered", i] = sum(peaks[kind, i] for kind in ("departures", "removals", "abandons"))
            peaks["delays", i] = peaks["entered", i] if site.can_wait else 0
        ends = sum(peak for (kind, _), peak in peaks.items() if kind in ("exits", "losses", "removals", "abandons"))
        peaks["admissions", OUTSIDE] = min(peaks["admissions", OUTSIDE], ends)
        self.peaks = {tally: peak for tally, peak in peaks.items() if peak}
        self._offered = offered_rates(network)[None]

    def ratio(self, formula: Formula) -> Ratio[Tally]:
        """Waits are counted as jobs enter, so their share is of the jobs that enter, and not of those that leave."""
        metric, (quantity, place, _), below = formula
        above = self._form(quantity, place)
        if below is None:
            return divided(above, metric.divisor(self._offered)), None, 0.0
        return above, self._sum("entered", place) if quantity == "delays" else self._form(*below[:2]), 0.0

    def _form(self, quantity: Quantity, i: int) -> Form[Tally]:
        if i == WHOLE:
            return self._of_network(quantity)
        site = self.sites[i]
        if site.is_always_full or not site.bound:
            known = {"jobs": site.bound, "empty": not site.bound, "full": site.is_always_full}
            if quantity in known:
                return total({_ONE: float(known[quantity])})
        match quantity:
            case "busy":
                return divided(self._sum("working", i), site.station.counted_servers)
            case "down":
                return divided(self._sum("down", i), site.station.counted_servers)
            case "visits":
                return total(*(self._sum(kind, i) for kind in ("departures", "removals", "abandons")))
            case "offers":
                return total(self._form("visits", i), self._sum("losses", i))
        return self._sum(quantity, i)

    def _of_network(self, quantity: Quantity) -> Form[Tally]:
        everywhere = range(len(self.sites))
        for (reference, _), jobs in structure.populations(self.network).items():
            cycles = self._sum("departures", self.network.index[reference])
            closed = {"population": {_ONE: float(jobs)}, "completions": cycles, "entries": cycles}
            return closed.get(quantity, {})
        if quantity == "population":
            return total(*(self._form("jobs", i) for i in everywhere))
        kinds = {
            "completions": ["exits"],
            "entries": ["admissions"],
            "all_losses": ["losses"],
            "all_abandons": ["abandons"],
            "all_offers": ["exits", "losses", "abandons", "removals"],
        }
        return total(*(self._sum(kind, i) for kind in kinds[quantity] for i in (OUTSIDE, *everywhere)))

    def _sum(self, kind: str, i: int) -> Form[Tally]:
        return {(kind, i): 1.0} if (kind, i) in self.peaks else {}


def top_speed(site: Site) -> float:
    """The most services that can end per unit of time, in the long run."""
    if not site.bound or site.station.rates:
        return max(site.station.rates or [0]) * bool(site.bound)
    matrices = site.law.as_map()
    assert matrices is not None
    return site.servers * (float(matrices[1].sum(axis=1).max()) if site.is_struck else 1 / site.law.mean_time)


def _reading_peaks(site: Site) -> dict[str, float]:
    station = site.station
    preempts = station.discipline == "lcfs_pr" and site.bound > site.servers
    return {
        "jobs": site.bound,
        "working": site.servers,
        "waiting": site.bound if site.can_wait or preempts else 0,
        "down": station.servers if station.breakdowns and (site.bound or station.breakdowns.when == "always") else 0,
        "empty": 1,
        "full": site.bound == station.capacity < math.inf,
        "blocked": bool(site.blocking),
    }
