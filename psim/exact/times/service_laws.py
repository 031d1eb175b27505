"""The share of the times of a distribution that exceed a given one."""

from __future__ import annotations

from psim.exact.times.percentiles import Survival
from psim.exact.times.phase_type import phase_type_survival
from psim.model.distributions import Distribution


def has_survival(law: Distribution) -> bool:
    return law.as_map() is not None


def survival_of(law: Distribution) -> Survival:
    return phase_type_survival(law)
