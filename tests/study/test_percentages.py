"""Shares may be spelt as percentages, and nothing else may."""

import pytest

import psim
from sweeps.study.settings import Requirement
from sweeps.study.study import Study

QUEUE = {"topology": "single_queue", "answer_within": 1}
NETWORK = psim.Network.from_dict(QUEUE)


@pytest.mark.parametrize(
    ("text", "limit"), [("80%", 0.8), ("80 %", 0.8), ("99.9%", 0.999), ("1e-3%", 1e-5), ("7%", 0.07)]
)
def test_a_percentage_is_exactly_its_share(text, limit):
    assert Requirement.read_all(f"queue.service_level >= {text}", NETWORK)[0].limit == limit


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("queue.waiting_time_p95 <= 80%", "is no share, so its limit cannot be a percentage; its unit is time"),
        ("queue.service_level >= 80", "write 80% or 0.8"),
        ("queue.service_level >= 180%", "at most 1 or 100%"),
        ("queue.service_level >= 80,5%", "has a comma"),
        ("queue.service_level >= %", "expected a number"),
        ("queue.service_level >= 80%%", "expected a number"),
    ],
)
def test_a_limit_that_makes_no_sense_is_refused(text, message):
    with pytest.raises(psim.InputError, match=rf"^require\[0\]: .*{message}"):
        Requirement.read_all(text, NETWORK)


def test_a_point_is_the_same_however_its_shares_are_spelt():
    def point(error, confidence):
        return Study({"network": QUEUE}, [f"stop.rel_error={error}", f"confidence={confidence}"]).point(0)

    assert point("1%", "99%").id() == point(0.01, 0.99).id()
    with pytest.raises(psim.InputError, match=r"stop\.rel_error: must be above 0"):
        point("0%", 0.9)
