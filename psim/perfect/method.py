"""`method: perfect`: an algorithm draws exact stationary states, and a window from each gives a replicate."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from psim.causes.cause import Stretch, stretch
from psim.causes.few_hits import note_few_hits
from psim.causes.finding import causes_of, survey
from psim.causes.review import allow_for
from psim.contract import CouplingTimes, Draws, Forecast, Plan, Planned, Request, Sampler, Standing, Tally
from psim.controls.fit import controlled
from psim.errors import UnsupportedError
from psim.estimation.intervals import Intervals
from psim.estimation.layout import Layout
from psim.markov.chain.coverage import strikes_by_age
from psim.markov.windows.options import SamplerOptions
from psim.markov.windows.replicate_layout import asked_of
from psim.metrics import MetricKey
from psim.metrics.extras import extras_among
from psim.metrics.quantities import ALL
from psim.model.features import features_of
from psim.model.network import Network
from psim.model.traffic import station_loads
from psim.perfect.algorithm import PILOT_START, Algorithm, Pilot, Requests
from psim.perfect.algorithms import ALGORITHMS, choose
from psim.perfect.controls import expected_cost, exposure_of, with_controls
from psim.perfect.waits.columns import PilotLengths, WaitColumns, allow_for_unseen_lengths, law_rows, tabled_rows
from psim.perfect.waits.conditions import law_obstacle, needs_law, state_extras
from psim.solution import Solution

Members = Sequence[Planned[SamplerOptions]]

_WAIT_PILOTS = 64
_PILOT_STATES = 16  # before any controls, a pilot costs about as much as so many exact states
_MANY_SERVERS = 50
_CURVE_SECONDS, _READING_SECONDS = 5e-6, 2e-8  # for a row with a law: of its columns, and of each reading
# To meet a rare cause, the windows of a default run may take this many steps between them.
_STEPS_FOR_A_RARITY = 5e8
_NO_MEMORY = Pilot(0.0, 0.0, 1e-9, {})

ADVICE = "Use method: exact if it covers the network, or raise sampler.window or stop.samples."


class Perfect(Sampler[SamplerOptions]):
    name = "perfect"
    guarantee = "unbiased"
    version = 2
    family_size = 16
    quantities = ALL - {"overflow"}
    gives_extras = True

    def read_options(self, blocks: Mapping[str, Any], targets: tuple[MetricKey, ...]) -> SamplerOptions:
        return SamplerOptions.read(blocks.get("sampler"), ALGORITHMS, extras_among(targets))

    def refusal(self, network: Network, options: SamplerOptions) -> str | None:
        try:
            choose(network, options)
        except UnsupportedError as error:
            return error.cause
        return None

    def extra_refusal(self, network: Network, options: SamplerOptions, key: MetricKey) -> str | None:
        return law_obstacle(network, key) if needs_law(key) else None

    def algorithm(self, network: Network, options: SamplerOptions) -> str:
        return choose(network, options).name

    def is_demanded(self, options: SamplerOptions) -> bool:
        return options.algorithm != "auto"

    def version_for(self, network: Network, options: SamplerOptions) -> int:
        is_lengthened = _least_window(network, options, self.default_samples)[0]
        is_mended = strikes_by_age(network) and self.algorithm(network, options) == "all_states"
        revision = bool(is_lengthened) + 2 * is_mended
        return 1000 * self.version + revision if revision else self.version

    def forecast(self, network: Network, options: SamplerOptions) -> Forecast:
        algorithm = choose(network, options)
        pilot = algorithm.expected_pilot(network)
        plan = _plain_plan(algorithm, network, options, pilot, self.default_samples)
        fitting, replicate = dataclasses.astuple(expected_cost(algorithm, network, options, pilot, plan))
        return Forecast(_PILOT_STATES * pilot.seconds + fitting, replicate)

    def standing(self, network: Network, options: SamplerOptions, has_targets: bool) -> Standing:
        """A rare cause leaves the answer in doubt, or makes each sample too dear to go on to a target.

        So does work for very many servers, but a network with no feature and no metric on request must keep its method.
        """
        if self.is_demanded(options) or self.refusal(network, options):
            return Standing.FIRM
        if features_of(network) or options.extras:
            loads = station_loads(network)
            if any(loads[each.name] > _MANY_SERVERS / each.servers for each in network.stations):
                return Standing.YIELDING
        window, needed = _least_window(network, options, self.default_samples)
        return Standing.YIELDING if needed.beyond or (window and has_targets) else Standing.FIRM

    def family(self, request: Request[SamplerOptions]) -> Hashable | None:
        algorithm = choose(request.network, request.options)
        shared = algorithm.family(request.network)
        if shared is None:
            return None
        extras = state_extras(request.options.extras)
        return (
            algorithm.name,
            shared,
            request.seed,
            request.options.max_horizon,
            extras,
            asked_of(request.network, extras),
        )

    def layout(self, request: Request[SamplerOptions], plan: Plan) -> Layout:
        columns = _wait_columns(request, plan)
        return columns.layout() if columns else _plain_layout(request, plan)

    def coupling_samples(self, request: Request[SamplerOptions]) -> int:
        return request.options.coupling_samples

    def plan(self, request: Request[SamplerOptions]) -> Plan:
        return self.plan_together([request])[0]

    def draw(self, request: Request[SamplerOptions], plan: Plan, start: int, stop: int) -> Draws:
        return self.draw_together([(request, plan)], start, stop)[0]

    def coupling_times(self, request: Request[SamplerOptions], plan: Plan, start: int, stop: int) -> CouplingTimes:
        return self.coupling_together([(request, plan)], start, stop)[0]

    def plan_together(self, requests: Requests, replicates: int | None = None) -> list[Plan]:
        """`replicates` is how many should meet a rare cause between them, if not the default number."""
        algorithm = _algorithm(requests)
        pilots = algorithm.pilots(requests)
        plans = [
            _plain_plan(algorithm, request.network, request.options, pilot, replicates or self.default_samples)
            for request, pilot in zip(requests, pilots, strict=True)
        ]
        return _with_wait_settings(requests, with_controls(algorithm, requests, pilots, plans))

    def draw_together(self, members: Members, start: int, stop: int) -> list[Draws]:
        requests, plans = [request for request, _ in members], [plan for _, plan in members]
        watchers = [_wait_columns(request, plan, stop - start) for request, plan in members]
        draws = _algorithm(requests).draws(requests, plans, start, stop, watchers)
        return [watcher.extended(own) if watcher else own for watcher, own in zip(watchers, draws, strict=True)]

    def coupling_together(self, members: Members, start: int, stop: int) -> list[CouplingTimes]:
        requests = [request for request, _ in members]
        schedules = [plan.settings["schedule"] for _, plan in members]
        return _algorithm(requests).coupling_times(requests, schedules, start, stop)

    def review(
        self, request: Request[SamplerOptions], plan: Plan, tally: Tally, found: Intervals, draft: Solution
    ) -> Solution:
        exposure = exposure_of(_algorithm([request]), request.network, plan)
        draft = allow_for_unseen_lengths(draft, request.network, request.options.extras, exposure.readings)
        return allow_for(
            note_few_hits(found, draft, request.options.controls), survey(request.network), exposure, ADVICE
        )


def _plain_plan(algorithm: Algorithm, network: Network, options: SamplerOptions, pilot: Pilot, replicates: int) -> Plan:
    window, seconds = algorithm.window(network, options.window, pilot)
    if (least := _least_window(network, options, replicates)[0]) > window:
        window, seconds = algorithm.window(network, least, pilot)
    return pilot.plan(window, seconds)


def _least_window(network: Network, options: SamplerOptions, replicates: int) -> tuple[int, Stretch]:
    """The steps that an automatic window needs for rare causes, from the model alone; 0 if any will do."""
    causes = causes_of(network)
    if options.window is not None or not any(cause.size >= 1 for cause in causes):
        return 0, Stretch(1.0, ())
    algorithm = choose(network, options)
    shortest = algorithm.window(network, None, _NO_MEMORY)[0]
    most = max(1.0, _STEPS_FOR_A_RARITY / replicates / shortest)
    needed = stretch(causes, algorithm.exposure(network, shortest), replicates, most)
    return int(needed.factor * shortest) * (needed.factor > 1), needed


def _plain_layout(request: Request[SamplerOptions], plan: Plan) -> Layout:
    layout = _algorithm([request]).layout(request.network, plan, state_extras(request.options.extras))
    readings = exposure_of(_algorithm([request]), request.network, plan).readings
    return controlled(dataclasses.replace(layout, leap=layout.leap / readings), plan.settings.get("controls"))


def _wait_columns(request: Request[SamplerOptions], plan: Plan, count: int = 0) -> WaitColumns | None:
    network, extras = request.network, request.options.extras
    if not law_rows(network, extras):
        return None
    return WaitColumns(network, extras, _plain_layout(request, plan), plan.settings.get("waits", {}), count)


def _with_wait_settings(requests: Requests, plans: list[Plan]) -> list[Plan]:
    """A few replicates that no run reaches say about where each percentile lies."""
    if not any(tabled_rows(request.network, request.options.extras) for request in requests):
        return plans
    pilots = [PilotLengths(request.network, request.options.extras) for request in requests]
    _algorithm(requests).draws(requests, plans, PILOT_START, PILOT_START + _WAIT_PILOTS, pilots)
    revised = []
    for request, plan, pilot in zip(requests, plans, pilots, strict=True):
        readings = exposure_of(_algorithm(requests), request.network, plan).readings
        if waits := pilot.settings():
            seconds = plan.seconds + len(waits) * (_CURVE_SECONDS + readings * _READING_SECONDS)
            plan = dataclasses.replace(plan, seconds=seconds, settings=plan.settings | {"waits": waits})
        revised.append(plan)
    return revised


def _algorithm(requests: Requests) -> Algorithm:
    return choose(requests[0].network, requests[0].options)


PERFECT = Perfect()
