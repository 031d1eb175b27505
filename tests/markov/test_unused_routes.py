"""A route with probability 0 is no route."""

import psim
from psim.markov.chain.space import Space
from psim.perfect.all_states.forecast import forecast_moves


def test_an_unused_negative_route_changes_neither_the_states_nor_the_forecast():
    stations = {name: {"rate": 1, "servers": 2, "capacity": 3} for name in "abc"}
    routes = [{"from": "a", "to": name, "p": 0.5, "when_full": "block_after_service"} for name in "bc"]
    data = {"stations": stations, "arrivals": {"in": {"rate": 1, "to": "a"}}}
    plain, with_unused = (
        Space(psim.Network.from_dict(data | {"routes": routes + more}))
        for more in ([], [{"from": "b", "to": "a", "p": 0, "negative": True}])
    )
    assert with_unused.size == plain.size
    assert forecast_moves(with_unused) == forecast_moves(plain)
