"""Short names for the types of arrays."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
# The numbers of states and edges in a large graph, where 32 bits halve the memory.
Numbers = NDArray[np.int32]
