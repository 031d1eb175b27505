"""Give control variates to the plans that gain by them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from toolz import groupby

from psim.causes.cause import Exposure, are_met
from psim.causes.finding import causes_of
from psim.contract import Forecast, Plan, Request
from psim.controls.fit import REPLICATES
from psim.kernels.array_types import Integers
from psim.markov.windows.control_pilot import Shape, expected_seconds, fit_controls, shape_of
from psim.markov.windows.options import SamplerOptions
from psim.model.network import Network
from psim.perfect.algorithm import PILOT_START, Algorithm, Pilot, Requests
from psim.perfect.waits.conditions import state_extras

_FEWEST_STEPS = 2500  # of a replicate; a default run of shorter ones takes less time than a fit
_FEWEST_STARTS, _STEPS_FOR_STARTS = 8, 1e9


def with_controls(algorithm: Algorithm, requests: Requests, pilots: Sequence[Pilot], plans: list[Plan]) -> list[Plan]:
    """A plan that gets none stays as it is, and so gives the numbers of `controls: false`."""
    shapes = (_shape(algorithm, *each) for each in zip(requests, pilots, plans, strict=True))
    tried = {member: shape for member, shape in enumerate(shapes) if shape}
    revised, starts = plans.copy(), dict[int, Integers]()
    for count, members in groupby(lambda member: _start_count(pilots[member]), tried).items():
        own, schedules = [requests[m] for m in members], [pilots[m].schedule for m in members]
        starts |= dict(zip(members, algorithm.states(own, schedules, PILOT_START, PILOT_START + count), strict=True))
    for member, shape in tried.items():
        request, pilot = requests[member], pilots[member]
        states = starts[member].repeat(REPLICATES // len(starts[member]), axis=0)
        extras = state_extras(request.options.extras)
        settings = fit_controls(request.network, extras, shape, states, request.seed, PILOT_START)
        plan = pilot.plan(shape.window, shape.seconds, controls=settings) if settings else plans[member]
        revised[member] = dataclasses.replace(
            plan, pilot_seconds=len(starts[member]) * pilot.seconds + shape.pilot_seconds
        )
    return revised


def expected_cost(
    algorithm: Algorithm, network: Network, options: SamplerOptions, pilot: Pilot, plan: Plan
) -> Forecast:
    """Of the fit and of a replicate, if this plan gets controls wherever they are tried."""
    if not _is_tried(algorithm, options, plan):
        return Forecast(0.0, plan.seconds)
    window, fitting = expected_seconds(network, plan.settings["window"], pilot.memory, options.window is not None)
    return Forecast(_start_count(pilot) * pilot.seconds + fitting, pilot.seconds + window)


def exposure_of(algorithm: Algorithm, network: Network, plan: Plan) -> Exposure:
    window, controls = plan.settings["window"], plan.settings.get("controls")
    plain = algorithm.exposure(network, window)
    return plain._replace(readings=1 + window // controls["stride"]) if controls else plain


def _start_count(pilot: Pilot) -> int:
    """Where exact states are dear, several of the pilot's replicates start from each."""
    count = REPLICATES
    while count > _FEWEST_STARTS and count * pilot.steps > _STEPS_FOR_STARTS:
        count //= 2
    return count


def _is_tried(algorithm: Algorithm, options: SamplerOptions, plan: Plan) -> bool:
    return options.controls and algorithm.follows_events and plan.steps >= _FEWEST_STEPS


def _shape(algorithm: Algorithm, request: Request[SamplerOptions], pilot: Pilot, plan: Plan) -> Shape | None:
    """A fit says nothing of a rare cause that its pilot did not meet often."""
    network, options = request.network, request.options
    if not _is_tried(algorithm, options, plan):
        return None
    shape = shape_of(network, plan.settings["window"], pilot.memory, is_fixed=options.window is not None)
    if shape is None:
        return None
    seen = algorithm.exposure(network, shape.pilot_steps)._replace(readings=shape.pilot_steps // shape.stride)
    return shape if are_met(causes_of(network), seen, REPLICATES) else None
