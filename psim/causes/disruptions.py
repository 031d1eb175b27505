"""The rare causes in batches, in breakdowns and in patience."""

from __future__ import annotations

import math
from collections.abc import Iterator

from psim.causes.cause import Cause, rough_cause
from psim.causes.outcomes import Outcome, outcomes_of
from psim.causes.sketch import ROOMY, Sketch
from psim.kernels.array_types import Floats
from psim.model.distributions import Distribution
from psim.model.limits import sheds

_VERY_RARE, _WEIGHTY = 0.005, 0.11  # a chance, and a share of the mean; a tail holds a tenth


def batches(sketch: Sketch) -> Iterator[Cause]:
    """Each size from the mean on. A batch lasts until those of its jobs that got in are served."""
    network, queues = sketch.network, sketch.queues
    for arrival in network.arrivals:
        stations = tuple(network.index[name] for name in arrival.to)
        room, peak = float(queues.room[[*stations]].sum()), float(queues.peak[[*stations]].sum())
        visit = float(queues.servers[[*stations]].sum()) / peak
        for size, p in arrival.batch_sizes:
            if size > 1 and size >= math.floor(arrival.job_rate / arrival.mean_rate):
                text, rate = f'a batch of {size:,} from arrival "{arrival.name}"', p * arrival.mean_rate
                cause = Cause("batch", text, stations, rate, rate, max(min(size, room) / peak, visit), float(size))
                yield cause._replace(arrival=arrival.name, classes=(network.class_of(arrival),))


def breakdowns(sketch: Sketch, crowd: Floats) -> Iterator[Cause]:
    """Any repair, the rare ones among them, and a rare long time without any. `crowd` is the flow of one server."""
    work = sketch.total(sketch.flow * sketch.time)
    for i, station in enumerate(sketch.network.stations):
        if station.breakdowns is None:
            continue
        up, down = station.breakdowns.up, station.breakdowns.down
        at_risk = station.servers if station.breakdowns.when == "always" else min(float(work[i]), station.servers)
        rate, where = at_risk / (up.mean_time + down.mean_time), f'at station "{station.name}"'
        repairs = [(f"a breakdown {where}", 1.0, down.mean_time)]
        backs_up = sketch.longest_queues[i] >= ROOMY and not sketch.queues.has_spare_server[i]
        for each in _beyond_the_spread(down, 1 + bool(backs_up)):
            repairs.append((f"{each.name} of the repairs {where}", each.chance, each.duration))
        for text, chance, duration in repairs:
            yield rough_cause("down", text, (i,), rate * chance, duration, duration * crowd[i])
        for each in _beyond_the_spread(up, 1):
            duration, spared = each.duration * station.servers / (at_risk or 1.0), each.duration / up.mean_time
            text = f"{each.name} of the times between breakdowns {where}"
            yield rough_cause("up", text, (i,), rate * each.chance, duration, spared * down.mean_time * crowd[i])


def _beyond_the_spread(law: Distribution, order: int) -> Iterator[Outcome]:
    """Runs that meet enough breakdowns show in their spread an outcome that is neither very rare nor very weighty."""
    for each in outcomes_of(law, order):
        if each.chance < _VERY_RARE or each.chance * each.duration > _WEIGHTY * law.mean_time:
            yield each


def patient_jobs(sketch: Sketch) -> Iterator[Cause]:
    """A job that would wait far longer than most. It can only where later ones pass it, and only while they do."""
    queues = sketch.queues
    for (name, job_class), i, flow in zip(sketch.nodes, sketch.station.tolist(), sketch.flow.tolist(), strict=True):
        station = sketch.network.stations[i]
        law = station.patience_of(job_class)
        if law is None or not sheds(station, job_class) or station.discipline in ("fcfs", "random"):
            continue
        load, waiting = float(queues.load[i]), min(queues.offered[i] * law.mean_time, queues.room[i])
        # The busy period of an overloaded station grows exponentially with the jobs that wait.
        exponent = waiting * (math.log(load) - 1 + 1 / load) if load > 1 else 0.0
        busy = math.exp(min(exponent, 100)) / queues.peak[i] / max(1 - load, 1 / math.sqrt(1 + waiting)) ** 2
        for each in outcomes_of(law, 1):
            text, rate = f'{each.name} of the patience at station "{name}"', flow * each.chance * queues.p_wait[i]
            yield rough_cause("patience", text, (i,), rate, min(each.duration, busy), 0.0)._replace(
                classes=(job_class,)
            )
