"""`method: coupled`: each replicate is a window of one chain, corrected by a second that follows it at a lag."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from psim import fields
from psim.causes.few_hits import note_few_hits
from psim.causes.finding import survey
from psim.causes.review import allow_for
from psim.contract import CouplingTimes, Draws, Forecast, Plan, Request, Sampler, Standing, Tally
from psim.controls.fit import Fit, controlled
from psim.coupled import coverage
from psim.coupled.code.program import LANES
from psim.coupled.columns import QUANTITIES, Columns, columns_of
from psim.coupled.control_pilot import controlled_values, with_controls
from psim.coupled.controls.drifts import Drifts
from psim.coupled.forecast import is_too_slow, nominal_cost, step_seconds
from psim.coupled.machine import Model
from psim.coupled.pairs import Pairs, with_room
from psim.coupled.pilot import exposure, lengths, run_pilot
from psim.coupled.step.network_step import Slots
from psim.errors import ComputationError
from psim.estimation.intervals import Intervals
from psim.estimation.layout import Layout
from psim.markov.events.uniformization import COUPLING_STREAM, SAMPLE_STREAM
from psim.markov.windows.length_counts import LengthCounts
from psim.markov.windows.options import SamplerOptions
from psim.metrics import MetricKey
from psim.metrics.extras import Extras, extras_among
from psim.model.network import Network
from psim.solution import Solution

_ADVICE = "Use method: exact if it covers the network, or raise sampler.window or stop.samples."
_BRIEFER = 8


@dataclass(frozen=True)
class Options:
    """A `burn_in` is set by `brief` alone, together with a window. The two then stand in for the pilot."""

    window: int | None = None
    extras: Extras = ()
    coupling_samples: int = field(default=200, compare=False)
    max_horizon: int = field(default=10**8, compare=False)
    controls: bool = field(default=True, metadata={"released": False})
    burn_in: int = field(default=0, metadata={"released": 0})


class Coupled(Sampler[Options]):
    name = "coupled"
    guarantee = "unbiased"
    version = 1
    default_samples = 512
    measure = "meeting time"
    quantities = QUANTITIES
    gives_extras = True

    def read_options(self, blocks: Mapping[str, Any], targets: tuple[MetricKey, ...]) -> Options:
        """`sampler.algorithm` is for `perfect` alone."""
        block = {"max_horizon": Options.max_horizon, **fields.mapping(blocks.get("sampler"), "sampler")}
        given = SamplerOptions.read(block | {"algorithm": "auto"}, ())
        return Options(given.window, extras_among(targets), given.coupling_samples, given.max_horizon, given.controls)

    def refusal(self, network: Network, options: Options) -> str | None:
        return coverage.refusal(network)

    def algorithm(self, network: Network, options: Options) -> str:
        return "lagged_pairs"

    def forecast(self, network: Network, options: Options) -> Forecast:
        return nominal_cost(network, options.window, options.controls)

    def standing(self, network: Network, options: Options, has_targets: bool) -> Standing:
        return Standing.LAST if coverage.refusal(network) is None and is_too_slow(network) else Standing.YIELDING

    def plan(self, request: Request[Options]) -> Plan:
        options = request.options
        pilot = run_pilot(request.network, _columns(request), request.seed, options.max_horizon, options.burn_in)
        burn_in, lag = lengths(request.network, options.window, pilot, self.default_samples)
        if options.burn_in:
            burn_in = pilot.stride * math.ceil(options.burn_in / pilot.stride)
        steps = burn_in + lag + pilot.usual
        settings = {"burn_in": burn_in, "lag": lag, "stride": pilot.stride, "event_rate": pilot.event_rate}
        seconds = steps * step_seconds(request.network)
        plan = Plan(steps, seconds, LANES, settings | {"slots": [list(each) for each in pilot.slots]})

        def revise(model: Model) -> Plan:
            return with_controls(model, _columns(request), request.seed, plan, self.default_samples)

        return with_room(request.network, pilot.slots, _columns(request), revise) if options.controls else plan

    def brief(self, request: Request[Options], plan: Plan) -> Options | None:
        """Only a pilot notices that an infinite queue is unstable."""
        if request.options.window is not None or not all(each.is_finite for each in request.network.stations):
            return None
        burn_in, lag = plan.settings["burn_in"], plan.settings["lag"]
        return replace(request.options, window=max(burn_in, lag // _BRIEFER), burn_in=burn_in, controls=False)

    def layout(self, request: Request[Options], plan: Plan) -> Layout:
        return controlled(_columns(request).layout, plan.settings.get("controls"))

    def draw(self, request: Request[Options], plan: Plan, start: int, stop: int) -> Draws:
        burn_in, lag, stride = (plan.settings[key] for key in ("burn_in", "lag", "stride"))
        columns, fitted = _columns(request), Fit.of(found) if (found := plan.settings.get("controls")) else None

        def run(model: Model) -> Draws:
            seen, drifts, parts = LengthCounts(), Drifts(model, fitted.scales) if fitted else None, []
            for pairs in _tiles(model, request, SAMPLE_STREAM, start, stop):
                means = pairs.estimate(burn_in, lag, stride, seen, drifts)
                parts.append([means, *(drifts.take_means(lag // stride) if drifts else ())])
            means, *rest = (np.hstack(each)[:, : stop - start] for each in zip(*parts, strict=True))
            values = controlled_values(columns, fitted, means, *rest) if fitted else columns.values(means)
            return Draws(values, seen.occupancy())

        return with_room(request.network, _slots(plan), _columns(request), run)

    def coupling_samples(self, request: Request[Options]) -> int:
        return request.options.coupling_samples

    def coupling_times(self, request: Request[Options], plan: Plan, start: int, stop: int) -> CouplingTimes:
        def run(model: Model) -> CouplingTimes:
            times = [each.meet_from_extremes() for each in _tiles(model, request, COUPLING_STREAM, start, stop)]
            return CouplingTimes(np.concatenate(times), plan.settings["event_rate"])

        return with_room(request.network, _slots(plan), _columns(request), run)

    def review(
        self, request: Request[Options], plan: Plan, tally: Tally, found: Intervals, draft: Solution
    ) -> Solution:
        _check_no_standstill(request.network, draft)
        seen = exposure(request.network, plan.settings)
        return allow_for(note_few_hits(found, draft, request.options.controls), survey(request.network), seen, _ADVICE)


def _check_no_standstill(network: Network, draft: Solution) -> None:
    for name in network.index:
        if draft[f"{name}.mean_jobs"].estimate >= 1 and math.isnan(draft[f"{name}.response_time"].estimate):
            raise ComputationError(f'the network seems to be deadlocked: jobs stood at "{name}", and none ever left')


def _columns(request: Request[Options]) -> Columns:
    return columns_of(request.network, request.options.extras)


def _slots(plan: Plan) -> Slots:
    return Slots(*map(tuple, plan.settings["slots"]))


def _tiles(model: Model, request: Request[Options], stream: int, start: int, stop: int) -> Iterator[Pairs]:
    for first in range(start, stop, LANES):
        yield Pairs(model, request.seed, stream, first, min(first + LANES, stop), request.options.max_horizon)


COUPLED = Coupled()
