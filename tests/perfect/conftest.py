import math

import pytest

from psim.markov.walks import engine, walkers


@pytest.fixture(params=["masked", "shaped", "indexed"])
def every_leg(request, monkeypatch):
    monkeypatch.setattr(walkers, "prefers_masks", lambda events, copies: request.param != "indexed")
    monkeypatch.setattr(engine, "compile_seconds", lambda events, copies: 0 if request.param == "shaped" else math.inf)
