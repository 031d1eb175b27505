"""Sparse linear maps that round alike on every CPU and for any number of replicates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psim.controls.basis import WIDTH
from psim.kernels.array_types import Floats, Integers


class Linear(NamedTuple):
    """Term t adds `weights[t]` times row `inputs[t]` to row `outputs[t]` of `size` rows."""

    outputs: Integers
    inputs: Integers
    weights: Floats
    size: int

    def __call__(self, given: Floats) -> Floats:
        """`given` is [row, replicate]."""
        from psim.controls.kernels import add_terms

        count = given.shape[1]
        padded = np.zeros((len(given), -(-count // WIDTH) * WIDTH))
        padded[:, :count] = given
        found = np.zeros((self.size, padded.shape[1]))
        add_terms(self.outputs, self.inputs, self.weights, padded, found)
        return found[:, :count]
