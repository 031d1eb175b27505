import psim
from psim.contract import Request
from psim.perfect.method import PERFECT


def topology(name, **arguments):
    return psim.Network.from_dict({"topology": name, **arguments})


def planned(network, seed=1, **sampler):
    request = Request(network, PERFECT.read_options({"sampler": sampler}, ()), seed)
    return request, PERFECT.plan(request)


def numbers(draws):
    """Everything in some draws, as plain data to compare exactly."""
    return [array.tolist() for array in (draws.values, draws.states, *vars(draws.occupancy).values())]
