"""The states of a single-class Markovian network: how many there are, the list of them, and their keys."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from psim.markov.chain.counting import count_states
from psim.markov.chain.layout import Layout, States
from psim.markov.chain.listing import list_states


class Space(Layout):
    """Cheap to make, but for listing the shifts of a large crew."""

    @cached_property
    def size(self) -> int:
        """At least the length of `states()`, unless it is `COUNTED_UP_TO`, without listing them."""
        return count_states(self)

    def states(self) -> States:
        return list_states(self)

    @cached_property
    def multipliers(self) -> NDArray[np.uint64]:
        """A state's key is its product with these: its digits in mixed radix if they fit 64 bits, else a hash."""
        radices = [bound + 1 for bound in self.bounds]
        radices += [int(each.first[-1]) for each in self.services.values()]
        radices += [crew.listed for crew in self.crews.values()] + [source.phases for source in self.sources.values()]
        radices += [len(line.orders) for line in self.lines]
        if math.prod(radices) < 2**64:
            return np.array([math.prod(radices[column + 1 :]) for column in range(self.width)], dtype=np.uint64)
        return np.random.default_rng(0).integers(2**64, size=self.width, dtype=np.uint64)

    def keys(self, states: States) -> NDArray[np.uint64]:
        keys: NDArray[np.uint64] = np.einsum("sc,c->s", states[:, : self.width].view(np.uint32), self.multipliers)
        return keys
