"""What the functions g depend on: the jobs before each station, and its phases and servers that are down.

A job that is blocked after service counts at the station that it waits for. A cascade of releases then changes no
feature, and every event stays among neighbours.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.controls.basis import Basis, Jump
from psim.coupled.columns import top_speed
from psim.coupled.machine import Model
from psim.coupled.sites import sites_of
from psim.kernels.array_types import Floats, Integers
from psim.markov.transitions import OUTSIDE, transitions_of


class Trial(NamedTuple):
    """The `events` with their `chances` in a step. Form f adds `signs[t] * rows[t]` for the terms from `firsts[f]`.

    The forms are the features, and then one for each counted tally, whose changes have the same mean as its counts.
    `pairs[f, g]` is the number of a pair of the basis, or -1.
    """

    events: NDArray[np.integer]
    chances: Floats
    firsts: Integers
    rows: Integers
    signs: Integers
    pairs: Integers


class Features:
    """Those of the stations whose jobs vary come first. `homes[station]` is the nearest of them.

    The `basis` lists the changes that have been met so far. One whose rate is 0 adds 0, so that changes no number.
    """

    def __init__(self, model: Model) -> None:
        step, sites = model.step, sites_of(model.network)
        queues = [{row: 1} for row in step.jobs]
        for route, row in step.held.items():
            if not route.to[1:]:
                queues[route.origin][row], queues[route.to[0]][row] = -1, 1
        varying = [site.number for site in sites if site.bound and not site.is_always_full]
        forms = [queues[station] for station in varying]
        forms += [dict.fromkeys(map(step.code.number_of, each.rows), 1) for each in step.marks]
        self._jumps, ties = _usual_jumps(model, {station: feature for feature, station in enumerate(varying)})
        values = {feature: each.values for feature, each in enumerate(step.marks, len(varying))}
        self.basis = Basis(len(forms), self._jumps, ties, values)
        self.homes = np.minimum(np.searchsorted(varying, np.arange(len(sites))), max(len(varying) - 1, 0))
        pairs = np.full((len(forms), len(forms)), -1)
        pairs[tuple(self.basis.tables.pairs[:, :2].T)] = np.arange(len(self.basis.pairs))
        forms += _counts(model)
        self.trial = Trial(
            step.events.codes,
            step.events.rates / step.events.rate,
            np.cumsum([0, *map(len, forms)]),
            np.array([row for form in forms for row in form], np.int64),
            np.array([sign for form in forms for sign in form.values()], np.int64),
            pairs,
        )

    def admit(self, changes: Integers) -> None:
        """Each row has two (feature, size) that came together, or the same twice."""
        # A new list, since another thread may be going through the old one.
        self._jumps = self._jumps + [Jump(tuple({(a, b), (c, d)}), 0) for a, b, c, d in changes.tolist() if b]
        self.basis = self.basis.with_jumps(self._jumps)

    def of_states(self, rows: NDArray[np.integer]) -> Integers:
        """From [row, replicate] to [replicate, feature]."""
        terms = rows[self.trial.rows].astype(np.int64) * self.trial.signs[:, None]
        return np.add.reduceat(terms, self.trial.firsts[:-1])[: self.basis.rows].T


features_of = functools.lru_cache(maxsize=16)(Features)


def _counts(model: Model) -> list[dict[int, int]]:
    """Jobs are counted where their service ends, and not where a cascade lets them leave or enter.

    That differs by the change of a row, which is 0 in the long run, and leaves a rate that few features decide.
    """
    step, forms = model.step, []
    for row, (kind, station) in enumerate(step.counted, model.machine.width):
        form = {row: 1}
        if kind in ("departures", "entered"):
            form |= {held: 1 for route, held in step.held.items() if route.origin == station}
        if kind in ("admissions", "entered"):
            form |= dict.fromkeys(step.jobs if station == OUTSIDE else [step.jobs[station]], -1)
        forms.append(form)
    return forms


def _usual_jumps(model: Model, number: dict[int, int]) -> tuple[list[Jump], list[Jump]]:
    """The jumps and ties that say which features are neighbours, and how fast each moves. They may be rough."""
    sites, rate, jumps, ties = sites_of(model.network), model.step.events.rate, [], []
    onward: dict[int, list[int]] = {}
    for each in transitions_of(model.network):
        if each.trigger in ("breakdowns", "saturated") or (each.origin != OUTSIDE and not sites[each.origin].bound):
            continue
        if each.origin == OUTSIDE:
            speed = model.network.arrivals[each.number].job_rate
        else:
            site = sites[each.origin]
            speed = each.weight * (site.most_impatient if each.trigger == "patience" else top_speed(site))
        for station in each.to or [OUTSIDE]:
            ends = {station: -1 if each.effect == "remove" else 1, each.origin: -1}
            jumps.append(Jump(tuple((number[i], size) for i, size in ends.items() if i in number), speed / rate))
        onward.setdefault(each.origin, []).extend(each.to)
    for feature, mark in enumerate(model.step.marks, len(number)):
        jumps.append(Jump(((feature, 1),), mark.pace / rate))
        near = [number[i] for each in mark.stations for i in (each, *onward.get(each, ())) if i in number]
        ties += [Jump(((feature, 1), (other, 1)), 0) for other in near]
    return jumps, ties
