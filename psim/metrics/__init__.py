"""Each metric's meaning and formula, and the rows of a solution. Methods measure only the quantities in them."""

from psim.metrics.definitions import NETWORK_METRICS, STATION_METRICS
from psim.metrics.keys import NETWORK, MetricKey

__all__ = ["NETWORK", "NETWORK_METRICS", "STATION_METRICS", "MetricKey"]
