"""The name of one row of a solution."""

from __future__ import annotations

import unicodedata
from typing import NamedTuple

from psim import fields
from psim.errors import InputError, suggest
from psim.metrics.definitions import NETWORK_METRICS, STATION_METRICS, Metric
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
        return (NETWORK_METRICS if self.station == NETWORK else STATION_METRICS)[self.metric]

    @classmethod
    def parse(cls, value: object, network: Network | None = None) -> MetricKey:
        """Read `cpu.p_full`; with a network, check that it has this station and class."""
        parts = unicodedata.normalize("NFC", fields.text(value)).split(".")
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
        if key.metric not in known:
            owner = "the network" if key.station == NETWORK else "a station"
            raise InputError(f'{owner} has no metric "{key.metric}". {suggest(key.metric, known)}')
        return key
