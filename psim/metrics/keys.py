"""The name of one row of a solution."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from psim import fields
from psim.errors import InputError, suggest
from psim.metrics.definitions import NETWORK_METRICS, STATION_METRICS, Metric, declared
from psim.model.network import Network

NETWORK = "network"


class MetricKey(NamedTuple):
    """One metric of one network. It is spelt `station.metric`, or `station.class.metric` for one class."""

    station: str
    metric: str
    job_class: str | None = None

    def __str__(self) -> str:
        return ".".join(part for part in (self.station, self.job_class, self.metric) if part is not None)

    @property
    def declaration(self) -> Metric:
        metric = declared(NETWORK_METRICS if self.station == NETWORK else STATION_METRICS, self.metric)
        if metric is None:
            raise KeyError(self.metric)
        return metric

    def names_part_of(self, network: Network) -> bool:
        has_station = self.station == NETWORK or self.station in network.index
        return has_station and (self.job_class is None or self.job_class in network.class_names)

    @classmethod
    def parse(cls, value: object, network: Network | None = None) -> MetricKey:
        """Read `cpu.p_full`; with a network, check that it has this station and class."""
        text = unicodedata.normalize("NFC", fields.text(value))
        spelt = re.search(r"_time_p([\d.]+)$", text)
        if spelt and declared(STATION_METRICS, f"waiting{spelt[0]}") is None:
            raise InputError(f'"p{spelt[1]}" is no percentile. Write p50 or p99, and p999 for 99.9%')
        parts = text.split(".")
        if len(parts) not in (2, 3):
            raise InputError(f'expected station.metric, such as "network.loss_probability", got "{value}"')
        key = cls(parts[0], parts[-1], parts[1] if len(parts) == 3 else None)
        if network is not None:
            if key.station != NETWORK and key.station not in network.index:
                raise InputError(f'no station named "{key.station}". {suggest(key.station, [NETWORK, *network.index])}')
            classes = [job_class.name for job_class in network.classes]
            if key.job_class is not None and key.job_class not in classes:
                raise InputError(f'no class named "{key.job_class}". {suggest(key.job_class, classes)}')
        known = NETWORK_METRICS if key.station == NETWORK else STATION_METRICS
        if declared(known, key.metric) is None:
            owner = "the network" if key.station == NETWORK else "a station"
            raise InputError(f'{owner} has no metric "{key.metric}". {suggest(key.metric, known)}')
        return key
