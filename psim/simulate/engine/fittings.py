"""The tables that only a rich world has."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from psim.metrics import MetricKey
from psim.metrics.extras import Extras
from psim.metrics.rows import WHOLE, Formula, Term, rows
from psim.model import structure
from psim.model.distributions import MarkovianArrivalProcess
from psim.model.network import Network
from psim.model.station import Station
from psim.model.ticks import in_ticks
from psim.simulate.engine import records
from psim.simulate.engine.gauges import BINS
from psim.simulate.engine.law_tables import LawTables, Row
from psim.simulate.engine.records import table
from psim.simulate.regions import awaited, enclosing, outside_lines
from psim.simulate.steady_state import service_laws


def gauged(network: Network, extras: Extras) -> dict[MetricKey, Formula]:
    """The rows that are percentiles, in the order of their gauges."""
    return {key: each for key, each in rows(network, extras=extras).items() if each.metric.tail} if extras else {}


class Fittings:
    """Adds its laws to `laws`, and its lists to `links`. Unless it `is_used`, all but `classes` stays empty."""

    def __init__(self, network: Network, extras: Extras, laws: LawTables, links: list[int], is_used: bool) -> None:
        self._network, self._laws, self._links, self._is_used = network, laws, links, is_used
        self._gauges: dict[Term, list[int]] = defaultdict(list)
        for number, formula in enumerate(gauged(network, extras).values()):
            self._gauges[formula.above].append(number)
        self._fittings: list[Row] = []
        self._tallies: list[Row] = []
        self.servers: list[Row] = []
        self.run: Row = {"regions": len(network.limiting_regions), "gauges": sum(map(len, self._gauges.values()))}
        closed = {job_class for _, job_class in structure.populations(network)}
        self.classes = [
            {"has_reference": name in closed} | self._list("sojourn", self._gauges["sojourns", WHOLE, group])
            for group, name in enumerate(network.class_names, 1)
        ] + [self._list("sojourn", self._gauges["sojourns", WHOLE, 0])]
        if is_used:
            self._add_stations()
        if any(arrival.batch != 1 for arrival in network.arrivals):
            self.run["batch_laws"] = len(laws.laws)
            for arrival in network.arrivals:
                laws.add_sizes(arrival.batch_sizes)

    def arrays(self) -> dict[str, Any]:
        network, lines, gauges = self._network, outside_lines(self._network), int(self.run["gauges"])
        regions = [
            {"capacity": each.capacity, "line": len(network.stations) + lines.index(each) if each.waits else -1}
            for each in network.limiting_regions
        ]
        return {
            "fittings": table(self._fittings, records.FITTING) if self._is_used else np.zeros(0),
            "tallies": table(self._tallies, records.TALLY),
            "tracks": np.zeros(0, records.TRACK),
            "impatient": np.zeros(0, records.DUE),
            "lottery": np.zeros(0, np.int64),
            "servers": table(self.servers, records.SERVER),
            "roster": np.arange(len(self.servers)),
            "regions": table(regions, records.REGION),
            "inside": np.zeros(0, np.int64),
            "spent": np.zeros(0),
            "gauge_edges": np.zeros(0),
            "gauge_times": np.zeros(gauges * records.BUFFERED),
            "gauge_fills": np.zeros(gauges, np.int64),
            "gauge_bins": np.zeros(records.BUFFERED if gauges else 0, np.int64),
            "gauge_counts": np.zeros(gauges * BINS, np.int64),
        }

    def _add_stations(self) -> None:
        network, services = self._network, service_laws(self._network)
        regions = {region: number for number, region in enumerate(network.limiting_regions)}
        cycles = dict.fromkeys(structure.switched_references(network), 1)
        cycles |= dict.fromkeys(structure.populations(network), 2)
        sources: dict[int, list[int]] = defaultdict(list)
        for stream, arrival in enumerate(network.arrivals):
            for number in awaited(network, arrival) if arrival.is_saturated else ():
                sources[number].append(stream)
        for number, station in enumerate(network.stations):
            row = self._list("region", [regions[each] for each in network.regions_entered(station.name)])
            row |= {"joins": station.join, "answer_within": in_ticks(station.answer_within or 0, self._laws.ticks)}
            self._fittings.append(row | self._list("source", sources[number]) | self._crew(number, station))
            for group, job_class in enumerate(network.class_names, 1):
                tally: Row = {"cycle": cycles.get((station.name, job_class), 0)}
                for kind in ("wait", "stay"):
                    law: Any = kind + "s"
                    tally |= self._list(kind, self._gauges[law, number, 0] + self._gauges[law, number, group])
                if patience := station.patience_of(job_class):
                    tally["patience"] = self._laws.add(patience)
                service = services.get((station.name, job_class))
                is_in_turn = station.discipline not in ("ps", "lcfs_pr", "priority_pr")
                if station.breakdowns and isinstance(service, MarkovianArrivalProcess) and is_in_turn:
                    tally["own_laws"] = min(self._laws.add(service) for _ in range(int(station.servers)))
                self._tallies.append(tally)
        for number, line in enumerate(outside_lines(network), len(network.stations)):
            row = self._list("region", [regions[each] for each in enclosing(network, line)])
            self._fittings.append(row | self._list("source", sources[number]) | {"awaits": regions[line]})
            self._tallies += [{} for _ in network.class_names]

    def _crew(self, number: int, station: Station) -> Row:
        if not (breakdowns := station.breakdowns):
            return {}
        row: Row = {"roster": len(self.servers), "crew": station.servers, "idle": station.servers}
        self.servers += [{"station": number, "place": place} for place in range(int(station.servers))]
        row |= {"up": self._laws.add(breakdowns.up), "always": breakdowns.when == "always"}
        self._laws.add(breakdowns.down)
        return row

    def _list(self, item: str, numbers: Sequence[int]) -> Row:
        self._links += numbers
        return {f"{item}s": len(self._links) - len(numbers), f"{item}_count": len(numbers)}
