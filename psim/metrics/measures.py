"""The metrics from quantities that are known as numbers."""

import math
from collections.abc import Callable
from typing import NamedTuple

from psim.kernels.array_types import Floats
from psim.metrics.extras import Extras
from psim.metrics.keys import MetricKey
from psim.metrics.quantities import Quantity
from psim.metrics.rows import Formula, look_up, offered_rates, rows
from psim.model.network import Network


class Measures(NamedTuple):
    """What an exact solver finds: arrays of means as `look_up` reads them, and the queue-length law of each station."""

    network: Network
    means: dict[Quantity, Floats]
    laws: dict[str, Floats]

    def metrics(
        self, extras: Extras = (), percentile: Callable[[Formula], float] | None = None
    ) -> dict[MetricKey, float]:
        found, offered = {}, offered_rates(self.network)
        for key, formula in rows(self.network, frozenset(self.means), extras).items():
            metric, above, below = formula
            divisor = look_up(self.means, below) if below else metric.divisor(offered[key.job_class])
            if not divisor:
                found[key] = math.nan
            elif metric.tail and percentile:
                found[key] = percentile(formula)
            else:
                found[key] = look_up(self.means, above) / divisor
        return found
