import pytest

from psim.markov.walks import walkers


@pytest.fixture(params=["masked", "indexed"])
def either_kernel(request, monkeypatch):
    monkeypatch.setattr(walkers, "prefers_masks", lambda events, copies: request.param == "masked")
