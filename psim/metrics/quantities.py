"""What methods measure. All but `overflow` are long-run means, and those that count events are per unit of time."""

from typing import Literal, get_args

StationQuantity = Literal[
    "jobs",
    "busy",  # the share of the servers at work; at a delay station, their number
    "departures",  # after service
    "visits",  # jobs that get in
    "losses",
    "empty",  # this and the next two are shares of the time
    "full",
    "blocked",
]
NetworkQuantity = Literal[
    "population",
    "completions",  # jobs that leave after service, or end a cycle
    "entries",  # jobs that get in or begin a cycle; for an open class, also those that a route turns into it
    "all_losses",
    "overflow",
]
Quantity = StationQuantity | NetworkQuantity

OF_NETWORK: frozenset[Quantity] = frozenset(get_args(NetworkQuantity))
WITHOUT_CLASSES: frozenset[Quantity] = frozenset({"empty", "full", "blocked", "overflow"})
ALL: frozenset[Quantity] = OF_NETWORK.union(get_args(StationQuantity))
# What a method measures unless it says otherwise. A new quantity stays out of this, and so is refused until supplied.
USUAL: frozenset[Quantity] = frozenset(
    (
        *("jobs", "busy", "departures", "visits", "losses", "empty", "full", "blocked"),
        *("population", "completions", "entries", "all_losses"),
    )
)
