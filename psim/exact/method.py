"""`method: exact`: the product form where there is one, or else the Markov chain."""

from __future__ import annotations

from psim.contract import Solver
from psim.errors import UnsupportedError
from psim.estimation.laws import Laws
from psim.exact.markov_chain.truncation import AGREEMENT, TAIL, expected_states, solve_truncated, truncation_refusal
from psim.markov.chain.generator import Chain
from psim.metrics.measures import Measures
from psim.model.network import Network
from psim.model.stability import sure_instability
from psim.product_form.conditions import broken_condition
from psim.product_form.demands import ProductForm
from psim.product_form.marginals import Marginals
from psim.solution import Estimate, Solution

_QUICK_STATES = 200_000


class Exact(Solver[None]):
    name = "exact"
    guarantee = "exact"
    version = 2

    def refusal(self, network: Network, options: None) -> str | None:
        if not (broken := broken_condition(network)):
            return ProductForm(network).refusal
        if reason := sure_instability(network):
            return reason
        reason = truncation_refusal(network)
        return reason and f"there is no product form, since {broken}, and {reason}"

    def algorithm(self, network: Network, options: None) -> str:
        return "markov_chain" if broken_condition(network) else "product_form"

    def is_quick(self, network: Network, options: None) -> bool:
        return not broken_condition(network) or expected_states(network) <= _QUICK_STATES

    def solve(self, network: Network, options: None) -> Solution:
        if broken_condition(network):
            return self.by_markov_chain(network)
        form = ProductForm(network)
        if reason := form.refusal:
            raise UnsupportedError(reason, "method")
        measures = Marginals(form).measures()
        return self._solution(measures, "product_form", _cut_laws(measures))

    def by_markov_chain(self, network: Network) -> Solution:
        """Use the chain even if there is a product form."""
        if reason := sure_instability(network) or truncation_refusal(network):
            raise UnsupportedError(reason, "method")
        chain, _, measures = solve_truncated(network)
        return self._solution(measures, "markov_chain", _cut_queues(chain))

    def _solution(self, measures: Measures, algorithm: str, message: str) -> Solution:
        estimates = {key: Estimate.exact(value) for key, value in measures.metrics().items()}
        return Solution(estimates, self.name, algorithm, self.guarantee, Laws.exact(measures.laws), message=message)


def _cut_laws(measures: Measures) -> str:
    cut = [f'"{name}" at {len(law) - 1:,} jobs' for name, law in measures.laws.items() if law.sum() < 1 - 1e-6]
    return (
        f"The listed queue-length law stops short for {', '.join(cut)}. The metrics do not depend on it." if cut else ""
    )


def _cut_queues(chain: Chain) -> str:
    stations = chain.space.network.stations
    cut = [f'"{stations[i].name}" at {ceiling:,} jobs' for i, ceiling in chain.space.ceilings.items()]
    if not cut:
        return ""
    return (
        f"Infinite queues were cut off: {', '.join(cut)}. Each is that long with probability under {TAIL:g}, "
        f"and a shorter cut gave the same metrics within a relative {AGREEMENT:g}."
    )


EXACT = Exact()
