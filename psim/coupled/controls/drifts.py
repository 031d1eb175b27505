"""The sums of the controls over the readings of a tile of pairs."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.controls.basis import WIDTH
from psim.coupled.code.program import LANES
from psim.coupled.controls.features import features_of
from psim.coupled.machine import Model
from psim.coupled.tile import Tile, aligned
from psim.kernels.array_types import Floats, Integers

_BLOCKS = LANES // WIDTH


class _Room(NamedTuple):
    """For the kernel to work in: the state at the `start` of a trial and its `rows` after the `event`, and so on."""

    scales: Floats
    start: NDArray[Any]
    rows: NDArray[Any]
    event: NDArray[Any]
    change: NDArray[Any]
    wide: NDArray[np.int32]
    shifts: Integers
    missed: Integers
    jobs: Floats
    rates: Floats
    work: Floats


class Drifts:
    """`scales` are those of a `Fit`. Each copy has sums of its own, so that their order is that of its readings."""

    def __init__(self, model: Model, scales: Floats) -> None:
        self._model, self._features, self._scales = model, features_of(model), scales
        self._totals = aligned((2, _BLOCKS, self._features.basis.size + model.machine.counted, WIDTH), float)
        self._make_room()

    def add(self, tile: Tile, copy: int, until: Integers) -> None:
        """The readings in the copy's trail that come before each lane's step `until`."""
        from psim.coupled.controls.kernel import add_controls

        entry, machine, trial = 0, self._model.machine, self._features.trial
        tile = tile._replace(trail=tile.trail.view(self._room.rows.dtype))
        while entry < tile.read[copy]:
            entry = add_controls(machine, tile, trial, self._tables, self._room, copy, entry, until, self._totals[copy])
            if entry < tile.read[copy]:
                self._features.admit(self._room.missed)
                self._make_room()

    def take_means(self, readings: int) -> tuple[Floats, Floats]:
        """Those of X less those of Y, as [control, lane], and the same of the counted tallies' expected rates."""
        means = (self._totals[0] - self._totals[1]).swapaxes(0, 1).reshape(-1, LANES) / readings
        self._totals[:], size = 0, self._features.basis.size
        return means[:size], means[size:] * self._model.step.events.rate

    def _make_room(self) -> None:
        model, basis = self._model, self._features.basis
        signed, height = np.dtype(f"i{model.dtype.itemsize}"), model.machine.width + model.step.code.outputs
        self._tables = basis.tables
        self._room = _Room(
            self._scales,
            aligned((height, LANES), signed),
            aligned((height, LANES), signed),
            aligned((1, LANES), model.step.events.dtype),
            aligned((LANES,), signed),
            aligned((LANES,), np.int32),
            np.empty((len(self._features.trial.firsts) * LANES, 4), np.int64),
            np.empty((len(model.step.events.codes), 4), np.int64),
            aligned((_BLOCKS, basis.rows, WIDTH), float),
            aligned((_BLOCKS, basis.rate_count + model.machine.counted, WIDTH), float),
            aligned(basis.room().shape, float),
        )
