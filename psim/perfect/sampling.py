"""What `psim.sample` returns. Users' pickles name this module."""

from dataclasses import dataclass

from psim.kernels.array_types import Integers


@dataclass(frozen=True, eq=False)
class Samples:
    """`states[k, i]` is the number of jobs at `stations[i]` in sample k."""

    states: Integers
    stations: tuple[str, ...]
    algorithm: str
