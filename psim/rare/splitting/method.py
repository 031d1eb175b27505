"""`method: splitting`: the windows of `perfect` or `coupled`, and for each target one that splits on its way there."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from psim.causes.cause import Exposure
from psim.causes.few_hits import SPLITTING_METRICS, note_few_hits
from psim.causes.finding import survey
from psim.causes.review import allow_for
from psim.contract import Draws, Forecast, Plan, Request, Sampler, Tally
from psim.estimation.intervals import Intervals
from psim.estimation.layout import Estimand, Layout
from psim.markov.windows.options import SamplerOptions
from psim.metrics import NETWORK, MetricKey
from psim.metrics.extras import Extras
from psim.metrics.rows import rows
from psim.model.network import Network
from psim.perfect.method import ADVICE, PERFECT
from psim.perfect.waits.columns import allow_for_unseen_lengths
from psim.rare.splitting.ensemble import SAMPLE_STREAM
from psim.rare.splitting.grounds import PILOT_STATES, ExactSamples, Ground, LaggedPairs, further_state
from psim.rare.splitting.guide import Guide, measure
from psim.rare.splitting.parts import parts_of, shared_parts
from psim.rare.splitting.review import doubt, unreached
from psim.rare.splitting.targets import Target, expected_cost, plan_targets
from psim.solution import Solution

DEFAULT_TARGET = MetricKey(NETWORK, "loss_probability")


@dataclass(frozen=True)
class SplittingOptions:
    """`targets` are the metrics to split for, spelt out and sorted."""

    sampler: SamplerOptions
    targets: tuple[str, ...]

    @property
    def extras(self) -> Extras:
        return self.sampler.extras


class Splitting(Sampler[SplittingOptions]):
    """The columns are those of the plain windows, then two for each target: its window, and the early turns of that."""

    name = "splitting"
    guarantee = "unbiased"
    version = 100 * PERFECT.version + 2
    default_samples = 100
    quantities = PERFECT.quantities
    gives_extras = True

    def read_options(self, blocks: Mapping[str, Any], targets: tuple[MetricKey, ...]) -> SplittingOptions:
        small = {key for key in targets if key.metric in SPLITTING_METRICS} or {DEFAULT_TARGET}
        plain = dataclasses.replace(PERFECT.read_options(blocks, targets), controls=False)
        return SplittingOptions(plain, tuple(sorted(map(str, small))))

    def refusal(self, network: Network, options: SplittingOptions) -> str | None:
        return _ground(network).refusal(network, options.sampler)

    def extra_refusal(self, network: Network, options: SplittingOptions, key: MetricKey) -> str | None:
        return _ground(network).extra_refusal(network, options.sampler, key)

    def algorithm(self, network: Network, options: SplittingOptions) -> str:
        return _ground(network).method.algorithm(network, options.sampler)

    def sees_rare(self, key: MetricKey, options: SplittingOptions) -> bool:
        return str(key) in options.targets

    def forecast(self, network: Network, options: SplittingOptions) -> Forecast:
        ground = _ground(network)
        plain = ground.method.forecast(network, ground.options(options.sampler))
        own = expected_cost(network, _keys(options))
        return Forecast(own.setup + plain.seconds(PILOT_STATES), own.replicate + plain.replicate)

    def plan(self, request: Request[SplittingOptions]) -> Plan:
        network, ground = request.network, _ground(request.network)
        plain = ground.plan(_plain(request), self.default_samples)
        settings: dict[str, Any] = {"plain": dataclasses.asdict(plain), "guides": [], "targets": []}
        keys, steps, seconds = _keys(request.options), plain.steps, plain.seconds
        if shared_parts(network, keys):
            chain, states = ground.chain(network, plain), ground.typical_states(_plain(request), plain)
            found = plan_targets(network, chain, keys, states, request.seed, request.options.sampler.window)
            settings["guides"] = [guide.to_settings() for guide in found.guides]
            settings["targets"] = [target._asdict() for target in found.targets]
            steps, seconds = steps + found.steps, seconds + found.seconds
        return Plan(steps, seconds, 1, settings)

    def layout(self, request: Request[SplittingOptions], plan: Plan) -> Layout:
        plain, targets = _ground(request.network).method.layout(_plain(request), _plain_plan(plan)), _targets(plan)
        split = {
            target.key: _estimand(target, len(plain.low) + 2 * place, plain) for place, target in enumerate(targets)
        }
        # The weights of an ensemble add up to 1, so a window cannot exceed the largest value of the metric.
        highs = [sum(parts_of(request.network, target.key).values()) / target.scale for target in targets]
        estimands = (split.get(each.key, each) for each in plain.estimands)
        return plain.extended((np.repeat(highs, 2) * (1 + 1e-9)).tolist(), estimands)

    def draw(self, request: Request[SplittingOptions], plan: Plan, start: int, stop: int) -> Draws:
        network, targets, ground = request.network, _targets(plan), _ground(request.network)
        plain, starts = ground.draw(_plain(request), _plain_plan(plan), start, stop)
        chain, values = ground.chain(network, _plain_plan(plan)), np.zeros((stop - start, len(targets), 2))
        for number, part in enumerate(shared_parts(network, _keys(request.options))):
            guide = Guide.from_settings(plan.settings["guides"][number])
            for first, sign, states in starts:
                found = measure(chain, part, number, guide, states, request.seed, SAMPLE_STREAM, first)
                for place, target in enumerate(targets):
                    factor = sign * parts_of(network, target.key).get(part, 0.0) / target.scale
                    values[first - start :][: len(states), place] += factor * np.column_stack(
                        [found.means, found.early]
                    )
        return dataclasses.replace(plain, values=np.hstack([plain.values, values.reshape(stop - start, -1)]))

    def review(
        self, request: Request[SplittingOptions], plan: Plan, tally: Tally, found: Intervals, draft: Solution
    ) -> Solution:
        readings = _plain_exposure(request, plan).readings
        draft = allow_for_unseen_lengths(draft, request.network, request.options.extras, readings)
        solution = note_few_hits(found, draft)
        estimates, doubts, targets = dict(solution.estimates), [], _targets(plan)
        for key, estimate in solution.estimates.items():
            advice = estimate.message.replace("try method: splitting", "name it in stop.metrics")
            estimates[key] = estimate._replace(message=advice)
        first = len(tally.sums.smallest) - 2 * len(targets)
        for place, target in enumerate(targets):
            estimate = draft.estimates[target.key]
            unseen = target.unseen / _measured_divisor(request.network, target.key, draft)
            high = min(estimate.ci_high + unseen, math.inf if target.key.metric == "loss_rate" else 1.0)
            estimates[target.key] = estimate._replace(ci_high=max(high, estimate.estimate))
            if reason := doubt(target, tally.sums, first + 2 * place):
                doubts.append(f"{target.key}: {reason}.")
        status, message = "imprecise" if doubts else "ok", " ".join(doubts)
        solution = dataclasses.replace(solution, estimates=estimates, status=status, message=message)
        return _allow_for_causes(request, plan, solution)


def _estimand(target: Target, column: int, plain: Layout) -> Estimand:
    """With a saturated source, the plain windows measure the rate of the jobs that `loss_probability` is a share of."""
    known = {each.key: each for each in plain.estimands}
    if (own := known[target.key]).denominator is None:
        return Estimand(target.key, column, scale=target.scale)
    unit = known[target.key._replace(metric="loss_rate")].scale / own.scale
    return Estimand(target.key, column, own.denominator, target.scale / unit)


def _measured_divisor(network: Network, key: MetricKey, draft: Solution) -> float:
    """A lower bound on what the parts of a target still have to be divided by: no fewer jobs come than finish."""
    if rows(network)[key].below is None:
        return 1.0
    return max(network.arrival_rate, draft.estimates[MetricKey(NETWORK, "throughput")].estimate) or 1e-300


def _allow_for_causes(request: Request[SplittingOptions], plan: Plan, solution: Solution) -> Solution:
    network, found, ground = request.network, survey(request.network), _ground(request.network)
    if found is None:
        return solution
    guides = dict(zip(shared_parts(network, _keys(request.options)), plan.settings["guides"], strict=True))
    targets = [target.key for target in _targets(plan)]
    for key in targets:
        own = {part: Guide.from_settings(guides[part]) for part in parts_of(network, key)}
        left, exposure = unreached(found.causes, ground.chain(network, _plain_plan(plan)), own)
        solution = allow_for(solution, found._replace(causes=left), exposure, ADVICE, [key])
    others = [key for key in solution.estimates if key not in targets]
    return allow_for(solution, found, _plain_exposure(request, plan), ADVICE, others)


def _plain_exposure(request: Request[SplittingOptions], plan: Plan) -> Exposure:
    return _ground(request.network).exposure(_plain(request), _plain_plan(plan))


def _keys(options: SplittingOptions) -> tuple[MetricKey, ...]:
    return tuple(map(MetricKey.parse, options.targets))


def _targets(plan: Plan) -> list[Target]:
    return [Target(**settings) for settings in plan.settings["targets"]]


def _ground(network: Network) -> Ground:
    return LaggedPairs() if further_state(network) else ExactSamples()


def _plain(request: Request[SplittingOptions]) -> Request[Any]:
    return Request(request.network, _ground(request.network).options(request.options.sampler), request.seed)


def _plain_plan(plan: Plan) -> Plan:
    return Plan(**plan.settings["plain"])


SPLITTING = Splitting()
