"""Mean value analysis (Reiser and Lavenberg), for single servers of fixed rate and delay stations.

An arriving job sees the network without itself, so the means at each population follow from those with one job less.
With several servers the recursion subtracts and loses all accuracy, so there only convolution is used.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from psim.kernels.array_types import Floats
from psim.product_form.convolution import levels


def mean_value_analysis(demands: Floats, queueing: Floats, populations: Sequence[int]) -> tuple[Floats, Floats]:
    """The throughput of each chain, and the mean jobs as (stations, chains). `queueing` is 0 at a delay, else 1."""
    shape = tuple(jobs + 1 for jobs in populations)
    counts = np.indices(shape).reshape(len(shape), -1)
    found_waiting = np.zeros((math.prod(shape), len(demands)))
    throughputs, jobs = np.zeros(len(shape)), np.zeros(demands.shape)
    for _, earlier in levels(shape)[1:]:
        for chain, (members, before) in enumerate(earlier):
            if len(members):
                times = demands[:, chain] * (1 + found_waiting[before])
                rates = counts[chain, members] / times.sum(axis=1)
                present = times * rates[:, None]
                found_waiting[members] += present * queueing
                throughputs[chain], jobs[:, chain] = rates[-1], present[-1]
    return throughputs, jobs
