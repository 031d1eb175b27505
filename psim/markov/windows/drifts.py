"""The sums of the controls over the readings of a window."""

from __future__ import annotations

import numpy as np

from psim.controls.basis import WIDTH
from psim.kernels.array_types import Floats
from psim.markov.events.dynamics import Dynamics
from psim.markov.walks.kernel_arrays import States
from psim.markov.walks.walkers import Tiles
from psim.markov.windows.jumps import jumps_of


class Drifts:
    """Of one copy of the replicates that these walkers move. `scales` are those of its `Fit`."""

    def __init__(self, dynamics: Dynamics, capacities: list[float], scales: Floats, walkers: Tiles, copy: int) -> None:
        found = jumps_of(dynamics)
        assert found is not None
        (basis, ways), blocks = found, -(-walkers.count // WIDTH)
        replicates, copies = walkers.lane_owners()
        own = (copies == copy) & (replicates < walkers.count)
        self._places = np.zeros((blocks * WIDTH, 2), np.int64)
        self._places[replicates[own]] = np.argwhere(own)
        self._tables, self._member = (basis.tables, ways), (np.array(capacities, float), scales)
        self._scratch = (np.empty((basis.rows, WIDTH)), np.empty((basis.rate_count, WIDTH)), basis.room())
        self._totals, self._count, self._readings = np.zeros((blocks, basis.size, WIDTH)), walkers.count, 0

    def add(self, trail: States, first: int, stop: int) -> None:
        """The entries from `first` up to `stop`."""
        from psim.markov.windows.control_kernel import add_controls

        add_controls(trail, self._places, first, stop, self._tables, self._member, self._scratch, self._totals)
        self._readings += stop - first

    def means(self) -> Floats:
        """[control, replicate]."""
        return self._totals.swapaxes(0, 1).reshape(self._totals.shape[1], -1)[:, : self._count] / self._readings
