"""A way to see the queue lengths that windows read, whichever algorithm walks them."""

from collections.abc import Collection
from typing import Protocol

from psim.kernels.array_types import Floats, Integers


class Watcher(Protocol):
    """It is shown every reading of its `stations`, those of each replicate in their order."""

    @property
    def stations(self) -> Collection[int]: ...

    def add(self, station: int, owners: Integers, lengths: Integers, shares: Floats | None = None) -> None:
        """`lengths[row, entry]` are of the replicate `owners[row]`, counted from the first that is being drawn.

        With several classes, `shares[row, r]` of the jobs there are of class r.
        """
