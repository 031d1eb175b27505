"""Give control variates to the plans that gain by them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from psim.causes.cause import Exposure, are_met
from psim.causes.finding import causes_of
from psim.contract import Forecast, Plan, Request
from psim.controls.fit import REPLICATES
from psim.markov.windows.control_pilot import Shape, expected_seconds, fit_controls, shape_of
from psim.markov.windows.options import SamplerOptions
from psim.model.network import Network
from psim.perfect.algorithm import PILOT_START, Algorithm, Pilot, Requests
from psim.perfect.waits.conditions import state_extras

_FEWEST_STEPS = 2500  # of a replicate; a default run of shorter ones takes less time than a fit


def with_controls(algorithm: Algorithm, requests: Requests, pilots: Sequence[Pilot], plans: list[Plan]) -> list[Plan]:
    """A plan that gets none stays as it is, and so gives the numbers of `controls: false`."""
    shapes = (_shape(algorithm, *each) for each in zip(requests, pilots, plans, strict=True))
    tried = {member: shape for member, shape in enumerate(shapes) if shape}
    if not tried:
        return plans
    schedules, revised = [pilots[member].schedule for member in tried], plans.copy()
    starts = algorithm.states([requests[member] for member in tried], schedules, PILOT_START, PILOT_START + REPLICATES)
    for (member, shape), states in zip(tried.items(), starts, strict=True):
        request, pilot = requests[member], pilots[member]
        extras = state_extras(request.options.extras)
        settings = fit_controls(request.network, extras, shape, states, request.seed, PILOT_START)
        plan = pilot.plan(shape.window, shape.seconds, controls=settings) if settings else plans[member]
        revised[member] = dataclasses.replace(plan, pilot_seconds=REPLICATES * pilot.seconds + shape.pilot_seconds)
    return revised


def expected_cost(
    algorithm: Algorithm, network: Network, options: SamplerOptions, pilot: Pilot, plan: Plan
) -> Forecast:
    """Of the fit and of a replicate, if this plan gets controls wherever they are tried."""
    if not _is_tried(algorithm, options, plan):
        return Forecast(0.0, plan.seconds)
    window, fitting = expected_seconds(network, plan.settings["window"], pilot.memory, options.window is not None)
    return Forecast(REPLICATES * pilot.seconds + fitting, pilot.seconds + window)


def exposure_of(algorithm: Algorithm, network: Network, plan: Plan) -> Exposure:
    window, controls = plan.settings["window"], plan.settings.get("controls")
    plain = algorithm.exposure(network, window)
    return plain._replace(readings=1 + window // controls["stride"]) if controls else plain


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
