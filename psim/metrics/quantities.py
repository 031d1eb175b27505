"""What methods measure. Most are long-run means, and those that count events are per unit of time."""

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
    "offers",  # jobs that get in or are lost
    "waiting",  # jobs that are neither in service nor blocked
    "delays",  # jobs that get in and cannot start at once
    "answers",  # jobs that start within `answer_within`
    "abandons",
    "down",  # the share of the servers
    "waits",  # this and the next are laws over the visits: of the time spent waiting, and of the whole time
    "stays",
]
NetworkQuantity = Literal[
    "population",
    "completions",  # jobs that leave after service, or end a cycle
    "entries",  # jobs that get in or begin a cycle; for an open class, also those that a route turns into it
    "all_losses",
    "overflow",
    "all_offers",  # from outside. Only needed with a saturated source, whose rate is not known in advance
    "all_abandons",
    "sojourns",  # the law, over the entries, of the time in the network or of a cycle
]
Quantity = StationQuantity | NetworkQuantity

OF_NETWORK: frozenset[Quantity] = frozenset(get_args(NetworkQuantity))
WITHOUT_CLASSES: frozenset[Quantity] = frozenset({"empty", "full", "blocked", "down", "overflow"})
ALL: frozenset[Quantity] = OF_NETWORK.union(get_args(StationQuantity))
# What a method measures unless it says otherwise. A new quantity stays out of this, and so is refused until supplied.
USUAL: frozenset[Quantity] = frozenset(
    (
        *("jobs", "busy", "departures", "visits", "losses", "empty", "full", "blocked"),
        *("population", "completions", "entries", "all_losses"),
    )
)
