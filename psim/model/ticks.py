"""A unit of time in which fixed times like 0.1 and 1/3 are whole numbers.

Events that coincide on paper then coincide in a simulation, where rounding would order them at random.
"""

import math
from collections.abc import Iterable
from fractions import Fraction

from psim.model import distributions as dist

_FINEST_TICK = 10**6  # ticks in a unit of time, or in the shortest fixed time if that is less
_MOST_TICKS = 10**18


def ticks_per_unit(laws: Iterable[dist.Distribution]) -> int:
    fixed = [
        value
        for law in laws
        for value in ((law.value,) if isinstance(law, dist.Deterministic) else vars(law).get("values", ()))
        if value
    ]
    ticks, most = 1, int(min(_FINEST_TICK / min([1, *fixed]), _MOST_TICKS))
    for value in fixed:
        shift = 10 ** max(0, -math.ceil(math.log10(value)))
        fraction = (Fraction(value) * shift).limit_denominator(_FINEST_TICK) / shift
        if float(fraction) == value and math.lcm(ticks, fraction.denominator) <= most:
            ticks = math.lcm(ticks, fraction.denominator)
    return ticks


def in_ticks(time: float, ticks: int) -> float:
    whole = round(time * ticks)
    return float(whole) if whole / ticks == time else time * ticks
