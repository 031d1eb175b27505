"""The joint law of the queue lengths at one point, from the product form or the Markov chain."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln, xlogy

from psim.exact.markov_chain.truncation import solve_truncated
from psim.kernels.array_types import Floats
from psim.markov.chain.coverage import unbounded_stations
from psim.model.network import Network
from psim.product_form.demands import ProductForm

# The jobs at one station: in all, or for each class in turn.
Jobs = int | tuple[int, ...]


def chain_probability(network: Network, jobs: Sequence[int]) -> float:
    """Phases and blocking are summed over. Infinite queues are cut off as far past the state as they are past 0."""
    chain, law, _ = solve_truncated(network, {i: jobs[i] for i in unbounded_stations(network)})
    return float(law[(chain.jobs == jobs).all(axis=1)].sum())


def product_form_probability(network: Network, jobs: Sequence[Jobs]) -> float:
    """A station with n jobs has the polynomial (w + T)^n / S(n); giving its classes picks one term of that.

    The probability is the coefficient of their product at the populations, over that of all states.
    """
    form = ProductForm(network)
    left, sums, log = np.array(form.populations, dtype=np.int64), [], 0.0
    for i, present in enumerate(jobs):
        work = np.vstack([form.open_work[i], form.visits[:, i] * form.times[i]])
        total = present if isinstance(present, int) else sum(present)
        log -= float(form.queues[i].log_speeds(np.array(total))) + _log_own_constant(form, i)
        if not isinstance(present, int):
            log += gammaln(total + 1) + (xlogy(present, work.sum(axis=0)) - gammaln(np.add(present, 1))).sum()
            left -= (work[1:] > 0) @ np.array(present)
        elif np.count_nonzero(by_chain := work.sum(axis=1)) <= 1:
            log += xlogy(total, by_chain.sum())
            left -= (by_chain[1:] > 0) * total
        else:
            sums.append((total, by_chain))
    if (left < 0).any():
        return 0.0
    if form.chains:
        log += _coefficients(form, sums)[tuple(left)] - form.log_constants.flat[-1]
    return math.exp(log)


def _log_own_constant(form: ProductForm, i: int) -> float:
    """The total weight of a station that no closed job visits; 0 for the others, which share one constant."""
    queue = form.queues[i]
    if queue.closed_jobs or not queue.open_work:
        return 0.0
    if queue.station.is_finite:
        return float(np.logaddexp.reduce(queue.loss_system_weights()))
    return float(queue.log_weights(1)[0])


def _coefficients(form: ProductForm, powers: list[tuple[int, Floats]]) -> Floats:
    """The product of (w + T)^n over pairs of n and (w, demands), by the binomial theorem and Horner's rule."""
    logs = form.lattice.delay(np.zeros(len(form.chains)))
    for total, work in powers:
        closed = np.arange(min(total, sum(form.populations)) + 1)
        weights = (
            gammaln(total + 1) - gammaln(closed + 1) - gammaln(total - closed + 1) + xlogy(total - closed, work[0])
        )
        product = logs + weights[-1]
        for weight in weights[-2::-1]:
            product = form.lattice.shifted(product, work[1:], logs + weight)
        logs = product
    return logs
