"""The output of `cheapest` explains itself, and that of a plain grid names a better method."""

import pytest

from tests.report.support import CAPACITY, LOSS, RATE, Page, marks, queue

REQUIRE = [f"{LOSS} <= 0.01", "network.response_time <= 3"]


@pytest.fixture
def said(psim_command):
    """What the terminal and the page say of some results."""
    return lambda results: (psim_command("show", results.folder)[1], Page(results).text)


def test_each_group_has_its_winner_or_its_nearest_miss(sweep, said):
    study = queue(
        {RATE: [0.3, 0.5, 0.9], CAPACITY: "range(1, 10)"}, cheapest={"cost": {CAPACITY: 2}, "require": REQUIRE}
    )
    results = sweep(study)
    for text in said(results):
        assert f"for each value of {RATE}, which has no price" in text
        assert f"No winner at {RATE} = 0.9: 9 infeasible. The nearest miss is {CAPACITY} = " in text
    figures = results.figures()
    assert marks(figures["cheapest"], "o", "s").shape[0] == 27 + 2  # the rings
    words = [text.get_text() for text in figures["cheapest"].axes[0].texts]
    assert words == ["capacity 4: cost 8", "capacity 6: cost 12", "no winner"]
    for metric in (LOSS, "network.response_time"):
        assert len(marks(figures[f"cost-{metric}"], "s")) == (results.cheapest["status"] == "feasible").sum() == 10


@pytest.mark.slow
def test_a_plain_grid_names_a_quick_solver(sweep, said, psim_command):
    line = "method=exact would answer this study in seconds"
    sampled = queue({CAPACITY: [2, 3]}, method="auto", stop={"samples": 64})
    assert all(line in text and "too rare" not in text for text in said(sweep(sampled)))
    assert line not in said(sweep(queue({CAPACITY: [2, 3]}), folder="exact"))[0]
    assert line in psim_command("check", "network=line", "network.length=2", "--no-pilot")[1]
    assert line not in psim_command("check", "network=line", "network.length=2,30", "--no-pilot")[1]


@pytest.mark.parametrize(
    ("length", "cure"), [(1, "method=exact"), pytest.param(7, "Use method: splitting", marks=pytest.mark.slow)]
)
def test_a_plain_grid_says_what_is_too_rare(sweep, said, length, cure):
    network = {"topology": "line", "length": length, "arrival_rate": 0.3}
    results = sweep(queue({CAPACITY: [1, 30]}, network=network, method="auto", stop={"samples": 128}))
    for text in said(results):
        assert f"{LOSS} is too rare for the samples at 1 of 2 points, such as {CAPACITY}=30. {cure}" in text
