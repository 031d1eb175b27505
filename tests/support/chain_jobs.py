"""A slow oracle for every Markovian feature: a chain that names each job's server, from the model alone.

It is written as a simulator. `outcomes` replays an event once for each way in which its random choices can fall.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np


@dataclass
class Job:
    """`phase` is of the patience until it has started. `route` and `turn` say how and when it was blocked."""

    started: bool = False
    phase: int = 0
    server: int = -1
    route: int = -1
    turn: int = -1
    tagged: bool = False


def outcomes(network, state, passage=None, tagging=False):
    """Each world after one event, with its rate."""
    scripts = [[]]
    while scripts:
        world = World(network, state, scripts.pop(), passage, tagging)
        world.happen()
        scripts += world.other_scripts
        if world.rate:
            yield world


def first_state(network):
    """Empty, or with the closed jobs wherever they fit."""
    servers = [((True, 0, 0),) * int(min(each.servers, _most(network, each))) for each in network.stations]
    servers = [
        ((True, 0, 0),) * each.servers if each.breakdowns or _is_map(each) else own
        for each, own in zip(network.stations, servers, strict=True)
    ]
    world = World(network, (((),) * len(servers), tuple(servers), (0,) * len(network.arrivals)), [])
    for _ in range(network.population or 0):
        world.enter(next(i for i in network.index.values() if world.has_room(i, None)), None, False)
    world.move_up()
    return world.frozen()


def _most(network, station):
    return min(network.room(station.name), network.population or math.inf)


def _is_map(station):
    return station.service_time().dist == "map"


def _initial(law):
    d1 = law.as_map()[1]
    return dict(enumerate(d1.sum(axis=0) / d1.sum()))


def _steps(law, phase):
    """To another phase, or to the end, as (whether it ends, next phase)."""
    d0, d1 = law.as_map()
    return {(ends, to): rate for ends, row in enumerate((d0[phase], d1[phase])) for to, rate in enumerate(row)}


class World:
    """Jobs are listed by arrival. A server is [up, phase of that time, phase of its MAP].

    `passage` is a station's number, or "network". `fate` is None until the tagged job ends it.
    """

    def __init__(self, network, state, script, passage=None, tagging=False):
        self.network, self.stations, self.passage, self.tagging = network, network.stations, passage, tagging
        self.jobs = [[Job(*job) for job in jobs] for jobs in state[0]]
        self.servers, self.phases = [list(map(list, each)) for each in state[1]], list(state[2])
        self.script, self.place, self.other_scripts = script, 0, []
        self.rate, self.counts, self.fate, self.newcomers = 1.0, Counter(), None, []

    def frozen(self):
        turns = sorted(job.turn for jobs in self.jobs for job in jobs if job.route >= 0)
        rows = [
            tuple(
                (j.started, j.phase, j.server, j.route, turns.index(j.turn) if j.route >= 0 else -1, j.tagged)
                for j in jobs
            )
            for jobs in self.jobs
        ]
        return tuple(rows), tuple(tuple(map(tuple, each)) for each in self.servers), tuple(self.phases)

    def pick(self, weights):
        options = [(option, weight) for option, weight in weights.items() if weight > 0]
        if self.place == len(self.script):
            self.other_scripts += [[*self.script, k] for k in range(1, len(options))]
            self.script.append(0)
        option, weight = options[self.script[self.place]]
        self.place, self.rate = self.place + 1, self.rate * weight
        return option

    def any_of(self, items):
        return items[self.pick(dict.fromkeys(range(len(items)), 1 / len(items)))]

    def in_service(self, i):
        """Under ps the jobs that have a server stand for the servers at work."""
        active = [job for job in self.jobs[i] if job.route < 0]
        seated = [job for job in active if job.server >= 0]
        return active if seated and self.stations[i].discipline == "ps" else seated

    def working(self, i):
        return [job.server for job in self.jobs[i] if job.route < 0 and job.server >= 0]

    def waiting(self, i):
        served = list(map(id, self.in_service(i)))
        return [job for job in self.jobs[i] if job.route < 0 and id(job) not in served]

    def happen(self):
        clocks = [(self.arrive, a) for a, each in enumerate(self.network.arrivals) if not each.is_saturated]
        for i, station in enumerate(self.stations):
            clocks += [(self.serve, i, job) for job in self.in_service(i)]
            clocks += [(self.age, i, job) for job in self.jobs[i] if station.patience and not job.started]
            for s, (up, *_) in enumerate(self.servers[i] if station.breakdowns else ()):
                clocks += [(self.wear, i, s)] * (not up or station.breakdowns.when == "always" or s in self.working(i))
        act, *arguments = clocks[self.pick(dict.fromkeys(range(len(clocks)), 1))]
        act(*arguments)
        self.count_delays()

    def count_delays(self):
        self.counts.update(("delays", i) for i, job in self.newcomers if not job.started)
        self.newcomers = []

    def arrive(self, a):
        arrival = self.network.arrivals[a]
        ends, self.phases[a] = self.pick(_steps(arrival.interarrival_time, self.phases[a]))
        for _ in range(self.pick(dict(arrival.batch_sizes)) if ends else 0):
            if arrival.negative:
                self.strike(self.network.index[arrival.to[0]])
            elif (j := self.destination(arrival, None)) is None:
                self.counts.update([("losses", self.network.index[arrival.to[-1]]), "offered"])
            else:
                self.enter(j, None, False)

    def serve(self, i, job):
        station, active = self.stations[i], [each for each in self.jobs[i] if each.route < 0]
        self.rate *= len(self.working(i)) / len(self.in_service(i))
        self.rate *= station.total_rate(len(active)) if station.rates else 1
        if _is_map(station):
            ends, self.servers[i][job.server][2] = self.pick(_steps(station.service, self.servers[i][job.server][2]))
        else:
            ends, job.phase = self.pick(_steps(station.service_time(), job.phase))
        if not ends:
            return
        routes = self.network.routes_from(station.name)
        k = self.pick(
            {k: route.p for k, route in enumerate(routes)} | {-1: self.network.exit_probability(station.name)}
        )
        j = None if k < 0 or routes[k].negative else self.destination(routes[k], i)
        if k >= 0 and j is None and routes[k].when_full != "reject":
            if routes[k].when_full == "block_after_service":
                if station.discipline == "ps":
                    holder = self.any_of([each for each in active if each.server >= 0])
                    holder.server, job.server = job.server, holder.server
                job.route, job.turn, job.phase = k, 1000, 0
                self.dispatch(i)
            return
        self.leave(i, job, "departures")
        if j is not None:
            self.enter(j, i, job.tagged)
        else:
            self.counts[
                "exits" if k < 0 or routes[k].negative else ("losses", self.network.index[routes[k].to[-1]])
            ] += 1
        self.move_up()
        if k >= 0 and routes[k].negative:
            self.strike(self.network.index[routes[k].to[0]])

    def age(self, i, job):
        ends, job.phase = self.pick(_steps(self.stations[i].patience, job.phase))
        if ends:
            self.leave(i, job, "abandons")
            self.move_up()

    def wear(self, i, s):
        server, breakdowns = self.servers[i][s], self.stations[i].breakdowns
        ends, server[1] = self.pick(_steps(breakdowns.up if server[0] else breakdowns.down, server[1]))
        if ends:
            server[:2] = not server[0], self.pick(_initial(breakdowns.down if server[0] else breakdowns.up))
            for job in self.jobs[i]:
                job.server = -1 if job.server == s and job.route < 0 else job.server
            self.dispatch(i)

    def strike(self, i):
        self.count_delays()
        discipline, waiting, served = self.stations[i].discipline, self.waiting(i), self.in_service(i)
        if discipline == "ps" and (waiting or served):
            victim = self.any_of(waiting or served)
        elif discipline == "lcfs_pr" and (waiting or served):
            victim = (waiting or served)[0]
        elif waiting or served:
            victim = waiting[-1] if waiting else self.any_of(served)
        else:
            victim = max(self.jobs[i], key=lambda job: job.turn, default=None)
        if victim:
            self.leave(i, victim, "removals")
            self.move_up()

    def has_room(self, j, origin):
        name = self.stations[j].name
        for region in self.network.regions:
            members = [self.network.index[each] for each in region.stations]
            if (
                name in region.stations
                and origin not in members
                and sum(len(self.jobs[k]) for k in members) >= region.capacity
            ):
                return False
        return j == origin or len(self.jobs[j]) < self.stations[j].capacity

    def destination(self, flow, origin):
        free = [j for j in map(self.network.index.get, flow.to) if self.has_room(j, origin)]
        return min(
            free, key=lambda j: len(self.jobs[j]) - (j == origin) if flow.choose == "shortest" else 0, default=None
        )

    def leave(self, i, job, how):
        self.counts[how, i] += 1
        is_shared = self.stations[i].discipline == "ps" and job.route < 0
        seats = self.working(i)
        self.jobs[i] = [each for each in self.jobs[i] if each is not job]
        if is_shared:
            active = [each for each in self.jobs[i] if each.route < 0]
            if len(seats) > len(active):
                seats.remove(self.any_of(seats))
            for each, seat in zip(active, seats + [-1] * len(active), strict=False):
                each.server = seat
        if job.tagged:
            self.fate = "done" if job.started else "missed"
        self.dispatch(i)

    def enter(self, j, origin, has_tag):
        self.counts.update([("visits", j), *["admitted", "offered"] * (origin is None)])
        gate = 0 if self.network.population else None
        begins = origin == gate if self.passage == "network" else j == self.passage
        job = Job(tagged=has_tag and self.passage == "network" and not begins)
        if self.tagging and begins and self.pick({False: 1, True: 1}):
            job.tagged, self.tagging = True, False
        self.fate = None if job.tagged else self.fate
        job.phase = self.pick(_initial(self.stations[j].patience)) if self.stations[j].patience else 0
        self.jobs[j].append(job)
        self.newcomers.append((j, job))
        self.dispatch(j)

    def move_up(self):
        """Blocked jobs first, the longest blocked before all others; then saturated sources."""
        blocked = [(i, job) for i, jobs in enumerate(self.jobs) for job in jobs if job.route >= 0]
        for i, job in sorted(blocked, key=lambda each: each[1].turn):
            if (j := self.destination(self.network.routes_from(self.stations[i].name)[job.route], i)) is not None:
                self.leave(i, job, "departures")
                self.enter(j, i, job.tagged)
                self.move_up()
                return
        for source in self.network.arrivals:
            while source.is_saturated and (j := self.destination(source, None)) is not None:
                self.enter(j, None, False)

    def dispatch(self, i):
        station = self.stations[i]
        ranked = [job for job in self.jobs[i] if job.route < 0][:: -1 if station.discipline == "lcfs_pr" else 1]
        for place, job in enumerate(ranked):
            taken = {each.server for each in self.jobs[i]}
            free = [s for s, (up, *_) in enumerate(self.servers[i]) if up and s not in taken]
            behind = [each for each in ranked[place + 1 :] if each.server >= 0]
            if job.server < 0 and free:
                job.server = self.any_of(free) if station.breakdowns or _is_map(station) else free[0]
            elif job.server < 0 and behind and station.discipline == "lcfs_pr":
                job.server, behind[-1].server = behind[-1].server, -1
            if job.server >= 0 and not job.started:
                self.start(station, job)
        for job in self.in_service(i):
            if not job.started:
                self.start(station, job)

    def start(self, station, job):
        job.started, job.phase = True, 0 if _is_map(station) else self.pick(_initial(station.service_time()))

    def tagged_waits(self):
        """Whether the tagged job has started, and whether it waits now."""
        i, job = next((i, job) for i, jobs in enumerate(self.jobs) for job in jobs if job.tagged)
        return job.started, any(each is job for each in self.waiting(i))

    def levels(self):
        """What is measured per unit of time in this state."""
        found = Counter()
        for i, station in enumerate(self.stations):
            jobs = self.jobs[i]
            found["jobs", i], found["waiting", i] = len(jobs), len(self.waiting(i))
            found["busy", i] = len(self.working(i)) / station.counted_servers
            found["down", i] = np.mean([not up for up, *_ in self.servers[i]] or [0])
            found["empty", i], found["full", i] = int(not jobs), int(len(jobs) == station.capacity)
            found["blocked", i] = int(any(job.route >= 0 for job in jobs))
        return found
