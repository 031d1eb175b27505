"""The mathematics of one queueing network. The names in `__all__` are the public interface."""

from psim.errors import ComputationError, InputError, PsimError, UnsupportedError
from psim.exact.state_probability import state_probability
from psim.model.flows import Arrival, Route
from psim.model.job_class import JobClass
from psim.model.network import Network
from psim.model.region import Region
from psim.model.station import Station
from psim.perfect.sampling import Samples
from psim.sampling import sample
from psim.solution import Estimate, Solution
from psim.solving import solve
from psim.version import __version__

__all__ = [
    "Arrival",
    "ComputationError",
    "Estimate",
    "InputError",
    "JobClass",
    "Network",
    "PsimError",
    "Region",
    "Route",
    "Samples",
    "Solution",
    "Station",
    "UnsupportedError",
    "__version__",
    "sample",
    "solve",
    "state_probability",
]
