"""The metrics on request of a solved Markov chain, and the limits of those that follow a tagged job."""

from __future__ import annotations

import functools

import numpy as np

from psim.exact.times.percentiles import Survival, metrics_with, no_time
from psim.kernels.array_types import Floats
from psim.markov.chain.generator import Chain
from psim.markov.chain.passage_times import MOST_TAGGED_STATES, PassageTimes
from psim.markov.chain.rewards import answer_rewards
from psim.markov.chain.space import Space
from psim.markov.chain.tagging import Passage, passage_of, tagged_size
from psim.markov.transitions import OUTSIDE, transitions_of
from psim.metrics.extras import Extras
from psim.metrics.keys import MetricKey
from psim.metrics.measures import Measures
from psim.metrics.rows import Term
from psim.model.limits import peak_rate

_MOST_SHIFTS = 200_000
# The states in which an interrupted wait stands still are eliminated by a sparse factorization.
_MOST_FACTORED = 150_000
_UNASKED_SHARE = 0.25


def tagging_refusal(space: Space, passage: Passage, is_asked: bool) -> str | None:
    """A metric that nobody asked for gets a part of the room only."""
    is_factored = passage.quantity == "waits" and not passage.ends_at_start(space.network)
    states, shifts = tagged_size(space, passage)
    most_states = _MOST_FACTORED if is_factored and not passage.ahead(space.network) else MOST_TAGGED_STATES // 2
    share = 1 if is_asked else _UNASKED_SHARE
    for size, most, what in ((states, most_states, "the network"), (shifts, _MOST_SHIFTS, "single stations")):
        if size > most * share:
            return f"following a job takes about {size:,.0f} states of {what}, and the limit is {most * share:,.0f}"
    return None


def tagged_steps(space: Space, passage: Passage) -> float:
    """About how many of the fastest events a long passage spans."""
    network, own = space.network, passage.stations(space.network)
    peaks = [
        peak_rate(each, space.job_class, bound or 1) for each, bound in zip(network.stations, space.bounds, strict=True)
    ]
    ahead = passage.ahead(network)
    moving = {each.origin for each in ahead or transitions_of(network)}
    pace, span = sum(network.arrival_rate if i == OUTSIDE else peaks[i] for i in moving), 0.0
    for i in own:
        station = network.stations[i]
        repair = station.breakdowns.down.mean_time if station.breakdowns else 0.0
        span += space.bounds[i] / peaks[i] + 10 * (station.service_time(space.job_class).mean_time + repair)
    if passage.quantity == "answers":
        span = min(span, network.stations[passage.station].answer_within or 0.0)
    return pace * span


def chain_metrics(chain: Chain, law: Floats, measures: Measures, extras: Extras) -> dict[MetricKey, float]:
    """The space must have `followed_for` the extras."""
    network, answers = chain.space.network, np.zeros_like(measures.means["visits"])
    for i in (network.index[key.station] for key in extras if key.declaration.quantity == "answers"):
        answers[i] = law @ answer_rewards(chain, i)

    @functools.cache
    def follow(passage: Passage | None) -> Survival:
        return PassageTimes(chain, passage).survival(law) if passage else no_time

    def survival(term: Term) -> Survival:
        return follow(passage_of(network, *term[:2]))

    return metrics_with(measures._replace(means=measures.means | {"answers": answers}), extras, survival)
