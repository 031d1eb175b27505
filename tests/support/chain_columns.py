"""What the states of psim's Markov chain say of phases and blocked jobs."""

import numpy as np


def phases_at(chain, station):
    """The station's configuration in each state. With one server, that is the phase of its law's `as_map()`."""
    column = chain.space.service_column.get(station)
    return np.zeros(len(chain.states), dtype=int) if column is None else chain.states[:, column]


def waiting_for(chain, station):
    """Lists of the stations blocked on this one, first blocked first, and the number of each state's list."""
    for line, column in chain.space.line_columns:
        if station in line.destinations:
            lists = [tuple(kind.origin for kind in order if station in kind.to) for order in line.orders]
            number = {each: place for place, each in enumerate(dict.fromkeys(lists))}
            return list(number), np.array([number[each] for each in lists])[chain.states[:, column]]
    return [()], np.zeros(len(chain.states), dtype=int)
