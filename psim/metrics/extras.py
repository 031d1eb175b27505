"""The metrics that have rows only where they are asked for."""

from collections.abc import Iterable

from psim.errors import InputError
from psim.metrics.keys import NETWORK, MetricKey
from psim.model.network import Network

# Sorted, and without classes: a metric that is asked for at a station comes for each class too.
Extras = tuple[MetricKey, ...]


def extras_among(keys: Iterable[MetricKey]) -> Extras:
    return tuple(sorted({key._replace(job_class=None) for key in keys if key.declaration.on_request}))


def implied_by(network: Network) -> list[MetricKey]:
    """The metrics that show what the network's own keys do. A method gives them unasked where it can."""
    own = {"answer_within": "service_level", "patience": "abandon_probability", "breakdowns": "p_down"}
    keys = [
        MetricKey(station.name, metric)
        for station in network.stations
        for key, metric in own.items()
        if getattr(station, key) is not None
    ]
    return keys + [MetricKey(NETWORK, "abandon_probability")] * any(each.patience for each in network.stations)


def check_defined(network: Network, keys: Iterable[MetricKey]) -> None:
    for key in keys:
        if key.metric == "service_level" and network.station(key.station).answer_within is None:
            cause = f'"{key}" needs the time within which a job should start service'
            raise InputError(cause, "network", "stations", key.station, "answer_within")
