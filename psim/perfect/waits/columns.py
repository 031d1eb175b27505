"""The columns of service levels and percentiles, which follow those of an algorithm's own layout."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from psim.contract import Draws
from psim.estimation.layout import Curve, Estimand, Layout
from psim.kernels.array_types import Floats, Integers
from psim.markov.windows.linear_forms import ROUNDING
from psim.markov.windows.wait_laws import Line
from psim.markov.windows.wait_tables import Table, guess_percentile, times_around
from psim.metrics import MetricKey
from psim.metrics.extras import Extras
from psim.metrics.rows import group_names, rows
from psim.model.network import Network
from psim.perfect.waits.conditions import is_immediate, line_of, needs_law
from psim.solution import Solution

Settings = Mapping[str, Any]  # by row: the guess of a percentile, or whether a service level counts its misses

_UNSEEN_READINGS = 3.0  # lengths that are due so often may all be missing by chance


def law_rows(network: Network, extras: Extras) -> list[MetricKey]:
    return [key._replace(job_class=group) for key in extras if needs_law(key) for group in group_names(network)]


def tabled_rows(network: Network, extras: Extras) -> list[MetricKey]:
    """Those that need the queue lengths."""
    return [key for key in law_rows(network, extras) if not is_immediate(network, key)]


def allow_for_unseen_lengths(draft: Solution, network: Network, extras: Extras, readings: float) -> Solution:
    """Every length gives a service level some hits and some misses, so its spread does not show that one was missed.

    Each replicate has so many `readings`.
    """
    estimates, unseen = dict(draft.estimates), min(_UNSEEN_READINGS / (draft.samples * readings), 1.0)
    for key in tabled_rows(network, extras):
        if not key.declaration.tail and (own := estimates[key]).ci_low < own.ci_high:
            estimates[key] = own._replace(ci_low=min(own.ci_low, 1 - unseen), ci_high=max(own.ci_high, unseen))
    return dataclasses.replace(draft, estimates=estimates)


class PilotLengths:
    """A `Watcher` that counts the lengths for each row, and chooses the `Settings` from them."""

    def __init__(self, network: Network, extras: Extras) -> None:
        self._network, self._rows = network, tabled_rows(network, extras)
        self.stations = sorted({network.index[key.station] for key in self._rows})
        self._seen: dict[MetricKey, list[tuple[Integers, Floats]]] = defaultdict(list)

    def add(self, station: int, owners: Integers, lengths: Integers, shares: Floats | None = None) -> None:
        for key in self._rows:
            if self._network.index[key.station] == station:
                own = _shares(self._network, key, owners, shares).repeat(lengths.shape[1])
                # Whole numbers add up to the same in any order, so a family does not change the settings.
                self._seen[key] = [_counted(*self._seen[key], (lengths.ravel(), np.ceil(1024 * own)))]

    def settings(self) -> dict[str, Any]:
        """A share is counted from its nearer end, where its interval can see that the rest is rare."""
        found: dict[str, Any] = {}
        for key, ((lengths, counts),) in self._seen.items():
            line, metric = line_of(self._network, key.station), key.declaration
            if metric.tail:
                found[str(key)] = guess_percentile(line, metric.quantity, metric.tail, lengths, counts)
            else:
                hits, misses = line.answers(lengths, self._network.station(key.station).answer_within or 0.0)
                found[str(key)] = bool((counts * line.leaving(lengths) * (hits - misses)).sum() >= 0)
        return found


class WaitColumns:
    """The rows of all `extras`, given the `plain` layout of their `state_extras`. A `Watcher` of so many replicates."""

    def __init__(self, network: Network, extras: Extras, plain: Layout, settings: Settings, count: int = 0) -> None:
        self._network, self._extras, self._plain = network, extras, plain
        self._known = {each.key: each for each in plain.estimands}
        self._tables = {key: _table(network, key, settings[str(key)]) for key in tabled_rows(network, extras)}
        self.stations = sorted({network.index[key.station] for key in self._tables})
        self._totals = {key: np.zeros((count, table.width)) for key, table in self._tables.items()}
        self._readings = np.zeros(count)

    def add(self, station: int, owners: Integers, lengths: Integers, shares: Floats | None = None) -> None:
        if station == self.stations[0]:
            np.add.at(self._readings, owners, lengths.shape[1])
        for key, table in self._tables.items():
            if self._network.index[key.station] == station:
                table.add(owners, lengths, _shares(self._network, key, owners, shares), self._totals[key])

    def layout(self) -> Layout:
        estimands, highs = dict(self._known), self._plain.high.tolist()
        unseen = np.broadcast_to(self._plain.unseen, len(highs)).tolist()
        for key in law_rows(self._network, self._extras):
            offers, losses, table = self._beside(key)
            first, tail = len(highs), key.declaration.tail
            if table and tail:
                curve = Curve(times_around(table.time), tail, smooth=True)
                estimands[key] = Estimand(key, first + 1, first, curve=curve)
            elif tail or (table and not table.counts_misses):
                estimands[key] = Estimand(key, first, offers.column, is_share=True)
            else:
                estimands[key] = Estimand(key, first, offers.column, scale=-1.0, offset=1.0, is_share=True)
            can_count = highs[offers.column] if table else not tail and highs[losses.column]
            most = _most_leaving(self._network, key, table.line) if table and tail else np.inf
            highs += [most if can_count else 0.0] * (table.width if table else 1)
            has_losses = not tail and (table is None or table.counts_misses)
            unseen += [has_losses * unseen[losses.column] * losses.scale / offers.scale] * (len(highs) - first)
        ordered = map(estimands.__getitem__, rows(self._network, extras=self._extras))
        return dataclasses.replace(
            self._plain.extended(highs[len(self._plain.high) :], ordered), unseen=np.array(unseen)
        )

    def extended(self, draws: Draws) -> Draws:
        """The draws that were watched, with these columns too."""
        columns = [draws.values]
        for key in law_rows(self._network, self._extras):
            offers, losses, table = self._beside(key)
            own = self._totals[key] / self._readings[:, None] if table else np.zeros((len(draws.values), 1))
            if not key.declaration.tail:  # in the unit of the offers
                own *= table.line.rate / offers.scale if table else 0.0
                if table is None or table.counts_misses:
                    own += draws.values[:, [losses.column]] * (losses.scale / offers.scale)
            columns.append(own)
        return dataclasses.replace(draws, values=np.hstack(columns))

    def _beside(self, key: MetricKey) -> tuple[Estimand, Estimand, Table | None]:
        offers, losses = (self._known[key._replace(metric=name)] for name in ("arrival_rate", "loss_rate"))
        return offers, losses, self._tables.get(key)


def _table(network: Network, key: MetricKey, setting: Any) -> Table:
    line, quantity = line_of(network, key.station), key.declaration.quantity
    if quantity == "answers":
        return Table(line, quantity, network.station(key.station).answer_within or 0.0, bool(setting))
    return Table(line, quantity, float(setting))


def _most_leaving(network: Network, key: MetricKey, line: Line) -> float:
    """In units of one server's rate. Without this limit, servers that were always busy would leave the rate unknown."""
    room = min(network.room(key.station), network.population or np.inf)
    busy = min(room, line.servers)
    return (busy + (line.patience and line.patience / line.rate * (room - busy))) * (1 + ROUNDING)


def _shares(network: Network, key: MetricKey, owners: Integers, shares: Floats | None) -> Floats:
    """Of the jobs that leave, those of the row's class. All classes are served at one rate, and in any order alike."""
    if shares is None or key.job_class is None:
        return np.ones(len(owners))
    return np.ascontiguousarray(shares[:, network.class_names.index(key.job_class)])


def _counted(*pieces: tuple[Integers, Floats]) -> tuple[Integers, Floats]:
    lengths, counts = (np.concatenate(column) for column in zip(*pieces, strict=True))
    distinct, places = np.unique(lengths, return_inverse=True)
    return distinct, np.bincount(places, counts).astype(float)
