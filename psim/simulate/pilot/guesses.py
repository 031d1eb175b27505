"""A guess at each percentile, around which the replications count their jobs most finely."""

from __future__ import annotations

import math

import numpy as np

from psim.estimation.percentiles import times_around
from psim.kernels.array_types import Floats, Integers
from psim.simulate import time_scales
from psim.simulate.engine.lowering import Lowered
from psim.simulate.engine.replication import PILOT, Replication

_INDEX = 1000  # on the pilot's stream
# The lengths of the looks, in those of a replication. Each counts most finely around the guess of the one before.
_LOOKS = (0.25, 0.25, 1, 4)


def guess_percentiles(
    model: Lowered, tails: list[float], newcomers: list[int], seed: int, warmup: float, duration: float
) -> list[float]:
    run, now = Replication(model, newcomers, [], seed, PILOT, _INDEX), warmup
    guesses = [time_scales.shortest(model.network)] * len(tails)
    for length in _LOOKS if tails else ():
        run.watch(guesses)
        run.run(np.array([now, now := now + length * duration]))
        looks = zip(guesses, run.beyond(), tails, strict=True)
        guesses = [_guess(times_around(old), counts, tail, model.ticks) or old for old, counts, tail in looks]
    return guesses


def _guess(times: Floats, counts: Integers, tail: float, ticks: int) -> float:
    """The roundest time of the bin that holds the percentile, since an atom would lie there.

    If the percentile is 0, a tenth of the jobs that took any time take less than the guess. 0 if none did.
    """
    jobs, beyond = counts[0], counts[1:]
    if not beyond[0]:
        return 0.0
    most = tail * jobs if beyond[0] > tail * jobs else 0.9 * beyond[0]
    place = min(int(np.argmax(np.append(beyond <= most, True))), len(times) - 1)
    low, high = times[place - 1] * ticks, times[place] * ticks
    first = -math.ceil(math.log10(high))
    rounded = (round((low + high) / 2, digits) for digits in range(first, first + 12))
    return float(next((each / ticks for each in rounded if low < each <= high), times[place]))
