"""Infinite queues in a Markov chain: cut them off, further and further out, until the cut no longer shows."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import bdtrc

from psim.errors import ComputationError, UnstableError
from psim.exact.markov_chain.extras import chain_metrics, tagged_steps, tagging_refusal
from psim.kernels.array_types import Floats
from psim.markov.chain.absorption import MOST_DENSE
from psim.markov.chain.blocked_jobs import TooLargeError
from psim.markov.chain.coverage import chain_refusal, feature_refusal, unbounded_stations
from psim.markov.chain.generator import Chain, chain_of
from psim.markov.chain.layout import MAX_JOBS
from psim.markov.chain.rewards import chain_measures
from psim.markov.chain.service_phases import OneProcess
from psim.markov.chain.space import Space
from psim.markov.chain.tagging import followed_for, passages_for, tagged_size
from psim.markov.transitions import arrivals_of, steady_from, transitions_of
from psim.metrics.extras import Extras, extras_among
from psim.metrics.keys import MetricKey
from psim.metrics.measures import Measures
from psim.model.network import Network
from psim.model.stability import proven_overload
from psim.model.station import Station
from psim.model.traffic import CRITICAL_LOAD, open_flows, peak_rate

# The most probability that a ceiling may hold, and the most that a metric may move, relatively, as all are raised.
TAIL = 1e-12
AGREEMENT = 1e-9

_GROWTH = 1.25
_DOUBT = 1e-4
_SHIFT_COST = 10  # in states
_MANY_STATES = 600_000
_MANY_STEPS = 2e9  # over all states with a tagged job


def truncation_refusal(network: Network, extras: Extras = ()) -> str | None:
    """Why the chain is out of reach. For infinite queues the loads predict the size, so it may yet prove too large."""
    if reason := feature_refusal(network):
        return reason
    ceilings = _expected_ceilings(network, extras)
    reason = chain_refusal(network, ceilings, followed_for(network, extras))
    return reason and "with its infinite queues cut off where they become negligible, " * bool(ceilings) + reason


def extra_refusal(network: Network, extras: Extras, key: MetricKey) -> str | None:
    """Why the chain cannot give this metric beside the `extras`, which it is among if it was asked for."""
    is_asked, extras = key._replace(job_class=None) in extras, extras_among((*extras, key))
    for passage in passages_for(network, [key]):
        if reason := truncation_refusal(network, extras):
            return reason
        space = Space(network, _expected_ceilings(network, extras), followed_for(network, extras))
        return tagging_refusal(space, passage, is_asked)
    return None


def expected_states(network: Network, extras: Extras = ()) -> float:
    """The size of the chain, or of the largest with a tagged job, with infinite queues cut off as the loads suggest."""
    space = Space(network, _first_ceilings(network, extras), followed_for(network, extras))
    tagged = (tagged_size(space, passage) for passage in passages_for(network, extras))
    return max([space.size, *(max(states, _SHIFT_COST * shifts) for states, shifts in tagged)])


def is_laborious(network: Network, extras: Extras) -> bool:
    """Whether the chain may take minutes, or outgrow its limits on the way."""
    if feature_refusal(network):
        return False
    for i in unbounded_stations(network):  # each job of the cut would double the states at least
        if (patience := network.stations[i].patience_of(network.class_names[0])) and OneProcess(patience).phases > 1:
            return True
    try:
        space = Space(network, _expected_ceilings(network, extras), followed_for(network, extras))
        sizes = {passage: tagged_size(space, passage)[0] for passage in passages_for(network, extras)}
        if max([space.size, *sizes.values()]) > _MANY_STATES:
            return True
    except TooLargeError:
        return True
    return any(size > MOST_DENSE and size * tagged_steps(space, each) > _MANY_STEPS for each, size in sizes.items())


def solve_truncated(network: Network, beyond: Mapping[int, int] | None = None) -> tuple[Chain, Floats, Measures]:
    """The last of a sequence of ever larger chains, with its stationary law; the only one if the network is finite.

    `beyond` adds to the first ceilings, by station number.
    """
    return solve_with_extras(network, (), beyond)[:3]


def solve_with_extras(
    network: Network, extras: Extras, beyond: Mapping[int, int] | None = None
) -> tuple[Chain, Floats, Measures, dict[MetricKey, float]]:
    """`solve_truncated`, and the metrics. The `extras` too must agree between the last two chains."""
    from psim.exact.markov_chain.stationary import solve_balance

    followed = followed_for(network, extras)
    ceilings = {i: ceiling + (beyond or {}).get(i, 0) for i, ceiling in _first_ceilings(network, extras).items()}
    if reason := beyond and chain_refusal(network, ceilings):
        raise ComputationError(reason)
    before: Floats | None = None
    allowed = dict.fromkeys(ceilings, TAIL)
    while True:
        chain = chain_of(Space(network, ceilings, followed))
        chances = solve_balance(chain).probabilities
        measures = chain_measures(chain, chances)
        laws = {i: measures.laws[network.stations[i].name] for i in ceilings}
        tails = {i: float(law[ceilings[i] :].sum()) for i, law in laws.items()}
        heavy = {i: law for i, law in laws.items() if tails[i] > allowed[i]}
        # However light it still is, a tail that grows with its ceiling belongs to an unstable queue.
        allowed |= {i: min(tail, TAIL) if not heavy or i in heavy else TAIL for i, tail in tails.items()}
        metrics = {} if heavy else chain_metrics(chain, chances, measures, extras)
        values = np.array(list(metrics.values()))
        agrees = not heavy and before is not None and np.allclose(values, before, AGREEMENT, 0, equal_nan=True)
        if agrees or not ceilings:
            return chain, chances, measures, metrics
        if heavy and (reason := proven_overload(network) or _overflow(chain, chances, measures)):
            raise UnstableError(reason)
        del chain, chances
        before = None if heavy else values
        larger = {i: _further(law) for i, law in heavy.items()} or {i: _raised(each) for i, each in ceilings.items()}
        if reason := chain_refusal(network, ceilings | larger, followed):
            names = ", ".join(f'"{network.stations[i].name}" at {ceilings[i]:,} jobs' for i in larger)
            raise ComputationError(
                f"a queue is unstable or very long: a cut of {names} shows, and further out {reason}"
            )
        ceilings |= larger


def _overflow(chain: Chain, chances: Floats, measures: Measures) -> str | None:
    """Name a queue that gains jobs faster than it loses them, and would go on so however far out it were cut.

    That a queue stays near its cut is not enough: it may get faster beyond it, as a delay station does, or be emptied
    in rare, fast bursts. So the states that further room would change must be too unlikely to make up for the jobs
    that the cut drops, even at the fastest rate in the chain.
    """
    network, ceilings, jobs = chain.space.network, chain.space.ceilings, chain.jobs
    rivals = {j for each in transitions_of(network) if each.choice == "shortest" and each.to[1:] for j in each.to}
    # While a queue is short, more jobs change its speed or whether it has room.
    is_short = jobs < [each.capacity if each.is_finite else steady_from(each) for each in network.stations]
    impatient = [i for i in ceilings if i in chain.space.patience or _impatience(network, i)]
    is_short[:, [*impatient, *(i for stations, _ in chain.space.regions for i in stations)]] = True
    removed = (size for each in arrivals_of(network) if each.effect == "remove" for size, _ in each.sizes)
    fastest = np.bincount(chain.source, chain.rate).max() * max(removed, default=1)
    for i, ceiling in ceilings.items():
        if i in impatient:
            continue
        changed = (jobs[:, i] < ceiling // 2) | is_short[:, i]
        for j in rivals if i in rivals else ():  # one that is long, and passed over, would take jobs in the end
            changed |= (jobs[:, j] >= ceiling // 2) & is_short[:, j]
        doubt = chances @ changed
        for j in ceilings.keys() - {i}:  # its own cut must not show, unless it works at full speed anyway
            doubt += min(measures.laws[network.stations[j].name][ceilings[j] :].sum(), chances @ is_short[:, j])
        if doubt * fastest < _DOUBT * (chances @ chain.frequency("dropped", i)):
            name = network.stations[i].name
            return f'station "{name}" is unstable: cut off at {ceiling:,} jobs, it stays nearly full at its top speed'
    return None


def _first_ceilings(network: Network, extras: Extras = ()) -> dict[int, int]:
    """Where the queue of an M/M/c station with the same load, patience, repairs and batches would become negligible."""
    if not (unbounded := unbounded_stations(network)):
        return {}
    flows, ceilings = open_flows(network), {}
    for i in unbounded:
        station, load, offered = network.stations[i], float(flows.load[i]), float(flows.offered[i, 0])
        busy = offered * station.service_time(network.class_names[0]).mean_time
        head = len(station.rates) if station.rates else min(station.servers, busy + 8 * math.sqrt(busy) + 8)
        if station.servers < 10 * head and any(key.station == station.name for key in extras):
            head = max(head, station.servers)  # or both cuts would agree that nobody waits
        tail = math.log(TAIL / (1 - load)) / math.log(load) if 0 < load < CRITICAL_LOAD else 32 * (load > 0)
        if impatience := _impatience(network, i):
            tail = _impatient_tail(offered, peak_rate(station, network.class_names[0]), impatience)
        elif station.breakdowns and 0 < load < CRITICAL_LOAD:
            tail += _repair_tail(station, offered, load)
        batches = [each.sizes for each in arrivals_of(network) if i in each.to and each.effect != "remove"]
        if (largest := max((size for sizes in batches for size, _ in sizes), default=1)) > 1:
            clump = max(sum(k * (k + 1) * p for k, p in each) / sum(2 * k * p for k, p in each) for each in batches)
            tail = largest + tail * (1 if impatience else clump)
        ceilings[i] = math.ceil(head + max(tail, 2))
    return ceilings


def _expected_ceilings(network: Network, extras: Extras) -> dict[int, int]:
    return {i: _raised(ceiling) for i, ceiling in _first_ceilings(network, extras).items()}


def _impatience(network: Network, i: int) -> float:
    """The rate at which each further job in a long line abandons. Under `ps` and `lcfs_pr` they have all started."""
    patience = network.stations[i].patience_of(network.class_names[0])
    return 1 / patience.mean_time if patience and network.stations[i].discipline == "fcfs" else 0.0


def _impatient_tail(offered: float, peak: float, impatience: float) -> float:
    """The waiting jobs of Erlang A whose probability is `TAIL` times that of the likeliest number."""
    if not offered or peak == math.inf:
        return 0.0
    waiting, log = max(offered - peak, 0) // impatience, 0.0
    while log > math.log(TAIL) and waiting <= MAX_JOBS:
        waiting += 1
        log += math.log(offered / (peak + waiting * impatience))
    return waiting


def _repair_tail(station: Station, offered: float, load: float) -> float:
    """The backlog of a fluid that repairs hold up, at a probability of `TAIL` (Anick, Mitra and Sondhi)."""
    assert station.breakdowns
    up = station.breakdowns.availability
    scale = offered / station.servers * station.breakdowns.down.mean_time * (1 - load * up) / (1 - load)
    spare = math.floor(station.servers * (1 - load * up))  # with more servers down, the queue grows
    chance = float(bdtrc(spare, int(station.servers), 1 - up))
    return scale * math.log(max(chance / TAIL, 1))


def _raised(ceiling: int) -> int:
    return math.ceil(_GROWTH * ceiling) + 1


def _further(law: Floats) -> int:
    """Where a geometric tail, fitted short of the ceiling, falls below `TAIL`; at most 4 times as far out."""
    ceiling = len(law) - 1
    near, far = ceiling // 2, 3 * ceiling // 4
    if not 0 < law[far] < law[near]:
        return 2 * ceiling
    missing = math.log(TAIL / 2 / law[-1]) * (far - near) / math.log(law[far] / law[near])
    return min(max(ceiling + math.ceil(missing), _raised(ceiling)), 4 * ceiling)
