"""The function that finds the very step at which a lower and an upper trajectory meet.

    meet(job, trail, entries, start, stride, members, places, times, pair)

It sets `times[replicate, member]`, where that is still 0, if the member's two copies meet on the trail. They begin at
`places[replicate, member, :]` in it. The leg of the meeting is walked again, a step at a time, in the spare tile `pair`
of 64 bits: lanes 0 and 1 hold the two states, and the next two the capacities.
"""

from __future__ import annotations

from psim.kernels.code.function import Function
from psim.kernels.code.values import Array, Value, Variable
from psim.markov.events.uniformization import BLOCK, LANES
from psim.markov.walks.job import job_at
from psim.markov.walks.moves import OUTSIDE_JOBS, Rule, Rules, apply


def meet_text(bits: int, event_bits: int, has_lists: bool) -> str:
    code = Function()
    address, trail_at, entries, start, stride, members, *others = code.parameters(9)
    job, trail = job_at(code, address), code.array(trail_at, bits)
    places, times, pair = (code.array(each, 64) for each in others)
    rules, limits = Rules(code, job), code.array(job.capacities, bits)
    outside, indices, events = job.size - LANES, code.scratch(LANES, 64), code.scratch(BLOCK * LANES, event_bits)

    def gap_at(both: list[Array], entry: Value) -> Value:
        gap = code.variable(code.literal(0))
        for at in code.loop(entry * LANES, outside * entries, entries * LANES):
            gap.add(both[1].at(at).to(64) - both[0].at(at))
        return gap.now()

    def last_apart(both: list[Array]) -> Value:
        apart, met = code.variable(code.literal(0)), code.variable(entries - 1)
        with code.repeat() as again:
            middle = (apart + met) >> 1
            is_apart = gap_at(both, middle) != 0
            apart.set(middle, is_apart)
            met.set(middle, ~is_apart)
            again.append(met - apart > 1)
        return apart.now()

    def close(gap: Variable, step: Variable) -> Value:
        """Walk the pair until it has no gap."""
        for _ in code.when(gap != 0):
            with code.repeat() as again:
                for _ in code.when(step & BLOCK - 1 == 0):
                    code.call(job.draw, address, indices.address, 1, step, BLOCK, events.address)
                rule = rules[events.at((step & BLOCK - 1) * LANES)]
                pair.at(outside, 2).set(OUTSIDE_JOBS)
                gap.subtract(_local_gap(code, rule, rules.lists, pair))
                apply(code, rule, pair, pair.after(2), rules.lists, code.literal(1, 64, 2), has_lists)
                gap.add(_local_gap(code, rule, rules.lists, pair))
                step.set(step + 1)
                again.append(gap != 0)
        return step

    for replicate in code.loop(0, job.replicates):
        for member in code.loop(0, members):
            own = replicate * members + member
            both = [trail.after(places.at(own * 2 + bound)) for bound in range(2)]
            for _ in code.when(times.at(own) == 0):
                for _ in code.when(gap_at(both, entries - 1) == 0):
                    entry = last_apart(both)
                    for at in code.loop(0, outside, LANES):
                        for bound in range(2):
                            pair.at(at + bound).set(both[bound].at(at * entries + entry * LANES))
                        pair.at(at + 2, 2).set(limits.at(at + member * 2))
                    indices.at(0, LANES).set(code.array(job.indices, 64).at(replicate))
                    times.at(own).set(close(code.variable(gap_at(both, entry)), code.variable(start + entry * stride)))
    return code.text()


def _local_gap(code: Function, rule: Rule, lists: Array, pair: Array) -> Value:
    """Over the stations of an event. The outside never has a gap: arrivals take a job from it in both states."""
    gap = code.variable(pair.at(rule.origin + 1) - pair.at(rule.origin))
    for place in code.loop(rule.first, rule.last):
        at = lists.at(place).now()
        gap.set(gap + pair.at(at + 1) - pair.at(at), at != rule.origin)
    return gap
