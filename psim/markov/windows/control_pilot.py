"""Whether a point's windows get controls, and with them a new length and stride. None of this can bias an estimate."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from psim.controls import fit
from psim.kernels.array_types import Integers
from psim.markov.events.lowering import dynamics_of
from psim.markov.events.uniformization import BLOCK
from psim.markov.windows.jumps import jumps_of
from psim.markov.windows.replicate_layout import STATION, asked_of, columns_of, layout_of
from psim.markov.windows.window import measure_batches, window_seconds
from psim.metrics.extras import Extras
from psim.model.network import Network

_MEMORIES = 4  # in a window: enough to outweigh the exact sample that starts it
_FEWEST_READINGS = 8  # in a batch
_STEPS_FOR_A_CONTROL = 1.0  # between two readings
_CONTROL_SECONDS, _FIT_SECONDS = 5e-10, 2e-3  # on a nominal core: a control in a reading, and a station's fit
_LEAST_GAIN = 2.0  # of a quarter of the usual metrics
_LONGEST = 1 << 23  # steps of a pilot's replicate, since a pilot cannot be shared among workers
_MOST_STATIONS = 2048  # a pilot takes about 300 kB for each


class Shape(NamedTuple):
    """In steps: a controlled window, its stride, and a batch of its pilot. The seconds are of a window, and a pilot."""

    window: int
    stride: int
    batch: int
    seconds: float
    pilot_seconds: float
    memory: float

    @property
    def pilot_steps(self) -> int:
        """Of one replicate."""
        return fit.BATCHES * self.batch


def shape_of(network: Network, window: int, memory: float, is_fixed: bool) -> Shape | None:
    """Given the window that it would have without controls. None if it cannot have any."""
    dynamics = dynamics_of(network)
    if len(network.stations) > _MOST_STATIONS or (found := jumps_of(dynamics)) is None:
        return None
    size, plain = found[0].size, columns_of(dynamics).stride
    stride = plain if is_fixed else max(plain, BLOCK * round(_STEPS_FOR_A_CONTROL * size / BLOCK))
    steps = _pilot_steps(window, memory, is_fixed)
    batch = stride * max(_FEWEST_READINGS, round(steps / fit.BATCHES / stride))
    if not is_fixed:
        window = stride * -(-window // stride) if window > _LONGEST else fit.BATCHES * batch
    if window < batch:
        return None
    seconds = window_seconds(network, window, stride) + window // stride * size * _CONTROL_SECONDS
    pilot_seconds = _fit_seconds(network) + seconds * fit.REPLICATES * fit.BATCHES * batch / window
    return Shape(window, stride, batch, seconds, pilot_seconds, memory)


def expected_seconds(network: Network, window: int, memory: float, is_fixed: bool) -> tuple[float, float]:
    """About the two times of `shape_of`, without the tables that it builds."""
    steps = _pilot_steps(window, memory, is_fixed)
    own, pilot = (
        window_seconds(network, each) + each * _CONTROL_SECONDS / _STEPS_FOR_A_CONTROL
        for each in (window if is_fixed else max(window, steps), steps)
    )
    return own, _fit_seconds(network) + fit.REPLICATES * pilot


def _pilot_steps(window: int, memory: float, is_fixed: bool) -> int:
    return min(max(int(_MEMORIES * memory), 0 if is_fixed else window), _LONGEST)


def _fit_seconds(network: Network) -> float:
    return _FIT_SECONDS * len(network.stations)


def fit_controls(
    network: Network, extras: Extras, shape: Shape, states: Integers, seed: int, start: int
) -> dict[str, Any] | None:
    """The settings for `measure`, from the windows of replicates `start` and up. None if controls do not pay."""
    dynamics = dynamics_of(network)
    found, columns, scales = jumps_of(dynamics), columns_of(dynamics, asked_of(network, extras)), fit.scales_of(states)
    assert found is not None
    pilot = measure_batches(network, columns, states, scales, (shape.batch, shape.stride), seed, start)
    # A pilot that is shorter than the chain's memory sees only a part of an episode, so the allowance must be larger.
    window = round(shape.window * min(shape.pilot_steps / max(shape.memory, 1), 1))
    fitted, gains = fit.fit(found[0], scales, pilot, columns.probes[:, STATION], columns.linear, max(window, 1))
    usual = [each.column for each in layout_of(network, extras).estimands if not each.key.declaration.on_request]
    return fitted.settings() | {"stride": shape.stride} if np.quantile(gains[usual], 0.75) > _LEAST_GAIN else None
