"""Each refusal of patience, sources, regions, routers and forks, beside the valid networks one step from it."""

import pytest

import psim

BLOCK, REPEAT = {"when_full": "block_after_service"}, {"when_full": "repeat_service"}
FORK = {"choose": "all"}
TIME = {"dist": "exponential", "mean": 1}
ROUTER = {"rate": "inf"}
MIXED = {"web": {}, "batch": {"population": 2, "reference": "a"}}


def net(stations, *routes, **more):
    """A station is given by its capacity, or by its keys. Without a population or arrivals, jobs arrive at `a`."""
    keys = {name: each if isinstance(each, dict) else {"capacity": each} for name, each in stations.items()}
    data = {
        "stations": {name: {"rate": 1} | each for name, each in keys.items()},
        "routes": [{"from": a, "to": b} | {k: v for each in rest for k, v in each.items()} for a, b, *rest in routes],
    }
    return data | ({} if "population" in more else {"arrivals": {"in": {"rate": 1, "to": "a"}}}) | more


def source(to, **more):
    return {"in": {"rate": "inf", "to": to} | more}


def region(stations, capacity, when_full="reject"):
    return {"pool": {"stations": list(stations), "capacity": capacity, "when_full": when_full}}


def mixed(a, **more):
    arrivals = {"in": {"rate": 1, "to": "a", "class": "web"}}
    return net({"a": a}, ("a", "a", {"class": "batch"}), classes=MIXED, arrivals=arrivals) | more


def ring(jobs, *keys, a="inf", b="inf", c="inf", **more):
    return (
        net({"a": a, "b": b, "c": c}, ("a", "b", *keys), ("b", "c", *keys), ("c", "a", *keys), population=jobs) | more
    )


def blocking_pair(a, **more):
    return net({"a": a, "b": 2}, ("a", "b", BLOCK), ("b", "a", BLOCK, {"p": 0.5}), **more)


def closed_fork(jobs, b="inf", d="inf", join=True, **more):
    """Both tasks pass through `d`."""
    stations = {"a": "inf", "b": b, "c": "inf", "d": d, "j": {"join": join, "capacity": jobs}}
    routes = ("a", ["b", "c"], FORK), ("b", "d"), ("c", "d"), ("d", "j"), ("j", "a")
    return net(stations, *routes, population=jobs, **more)


def open_fork(**fork):
    stations = {"a": 1, "b": 1, "c": "inf", "j": {"join": True, "capacity": 1}}
    return net(stations, ("a", ["b", "c"], BLOCK, fork), ("b", "j", BLOCK), ("c", "j"), ("j", "a", BLOCK, {"p": 0.5}))


IMPATIENT = {"capacity": 2, "patience": TIME}
TWO_SOURCES = source("a") | {"more": {"rate": "inf", "to": ["b", "a"]}}
OVERLAP = region("bc", 2) | {"line": region("cd", 1, "wait")["pool"]}


def past_a_line(*keys):
    """A job that waits for `c` has left the pool, and must get in again."""
    routes = ("a", "b", BLOCK), ("b", "c", *keys), ("c", "d"), ("d", "a")
    return net(dict.fromkeys("abcd", "inf"), *routes, population=5, regions=OVERLAP)


BAD = {
    'routes[1].when_full: the region "pool" can be full': past_a_line(),
    "stations.a.patience: closed jobs cannot abandon": ring(2, a={"patience": TIME}),
    'they reach "a" in class "batch". Give patience as a map': mixed({"patience": TIME}),
    'stations.a.patience.wbe: no class named "wbe"': mixed({"patience": {"wbe": TIME}}),
    'arrivals.in.rate: a saturated source fills every free place, and "a"': net({"a": "inf"}, arrivals=source("a")),
    'and "b" would take jobs without end': net({"a": 1, "b": "inf"}, arrivals=source(["a", "b"])),
    'and "a", "b" would take': net({"a": "inf", "b": "inf"}, arrivals=source(["a", "b"], **FORK)),
    'arrivals.more.to: the saturated source "in" already takes': net({"a": 1, "b": 1}, arrivals=TWO_SOURCES),
    'arrivals.in.rate: jobs can pass through "a" in no time': net(
        {"a": ROUTER | {"capacity": 1}, "b": 1}, ("a", "b"), arrivals=source("a")
    ),
    "would never fill it": net({"a": ROUTER, "b": 1}, ("a", "b"), arrivals=source("a"), regions=region("ab", 2)),
    'routes[1].when_full: jobs never leave "b": a saturated source keeps "a" full': net(
        {"a": 1, "b": 1}, ("a", "b", {"p": 0.5}), ("b", "a", REPEAT), arrivals=source("a")
    ),
    "arrivals.in.batch: a saturated source": net({"a": 1}, arrivals=source("a", batch=2)),
    "arrivals.in.negative: a saturated source": net({"a": 1}, arrivals=source("a", negative=True)),
    "arrivals.in.batch: must be at least 1": net({"a": 1}, arrivals=source("a", rate=1, batch=0)),
    "arrivals.in.batch: give a size": net({"a": 1}, arrivals=source("a", rate=1, batch=TIME)),
    "arrivals.in.ties: only choose: shortest": net({"a": 1}, arrivals=source("a", ties="random")),
    "a.breakdowns.down: this key is required": net({"a": {"breakdowns": {"up": TIME}}}),
    "their number must be finite": net({"a": {"servers": "inf", "breakdowns": {"up": TIME, "down": TIME}}}),
    "a.answer_within: must be at least 0": net({"a": {"answer_within": -1}}),
    'regions.pool.stations: no station named "z"': net({"a": 1}, regions=region("z", 1)),
    'routes[0].when_full: the region "pool" can be full, and closed jobs': ring(3, regions=region("bc", 2)),
    'the region "pool" can be full': mixed(
        "inf",
        stations={"a": {"rate": 1}, "b": {"rate": 1}},
        routes=[{"from": "a", "to": "b"}, {"from": "b", "to": "a", "class": "batch"}],
        regions=region("b", 9),
    ),
    'routes[1].when_full: "c" can be full': ring(9, c=2, regions=region("bc", 3, "wait")),
    'routes[0].when_full: "b" can be full': closed_fork(2, b=1),
    '"d" can be full': closed_fork(2, d=3),
    "regions.pool.capacity: 4 jobs do not fit: the stations can hold 3": ring(4, BLOCK, a=1, regions=region("bc", 2)),
    "3 jobs do not fit": ring(3, regions=region("abc", 2, "wait")),
    "2 jobs do not fit": mixed("inf", regions=region("a", 1)),
    'classes: 2 jobs do not fit: "a" can hold 1': net(
        {"a": 1, "b": "inf"},
        ("a", "a"),
        ("b", "b"),
        arrivals={},
        classes={"x": {"population": 2, "reference": "a"}, "y": {"population": 1, "reference": "b"}},
    ),
    'routes[0].when_full: "a" takes no time, so its service would repeat': net(
        {"a": ROUTER, "b": 1}, ("a", "b", REPEAT)
    ),
    'stations.a.rate: jobs can go round "a", "b", "c" for ever': ring(1, a=ROUTER, b=ROUTER, c=ROUTER),
    'jobs can go round "a" for ever': net({"a": ROUTER, "b": 1}, ("a", ["b", "a"])),
    "routes[0].choose: its tasks can come back to this fork": closed_fork(1, join=False),
    "routes[0].choose: the tasks of closed jobs must join again": net(
        dict.fromkeys("abc", "inf"), ("a", ["b", "c"], FORK), ("b", "c"), ("c", "b"), population=1
    ),
    'some leave the network and some reach the join "j"': net(
        {"a": 1, "b": 1, "c": 1, "j": {"join": True}}, ("a", ["b", "c"], FORK), ("b", "j")
    ),
    "so the long run depends on chance": net(
        dict.fromkeys("abc", "inf"),
        ("a", "b", {"p": 0.5}),
        ("a", "c", {"p": 0.5}),
        ("b", "b"),
        ("c", "c"),
        population=1,
    ),
    "never drains": net({"a": IMPATIENT}, ("a", "a")),
    '"a", "b", "j" can all be full': open_fork(**FORK),
}
DEADLOCKS = [
    blocking_pair(IMPATIENT | {"servers": 2}),
    blocking_pair(IMPATIENT | {"discipline": "ps"}),
    blocking_pair(IMPATIENT | {"discipline": "lcfs_pr"}),
    blocking_pair(IMPATIENT | {"patience": {"y": TIME}}, classes={"x": {}, "y": {}})
    | {"arrivals": {"in": {"rate": 1, "to": "a", "class": "x"}}},
    blocking_pair(2, regions=region("ab", 4)),
    ring(3, BLOCK, a=1, b=1, c=1, regions=region("ab", 2)),
]
GOOD = [
    past_a_line(BLOCK),
    mixed({"patience": {"web": TIME}}),
    net({"a": "inf"}, arrivals=source("a"), regions=region("a", 2, "wait")),
    net({"a": 1, "b": "inf"}, arrivals=source(["a", "b"], **FORK)),
    net({"a": ROUTER | {"capacity": 1}, "b": 1}, ("a", "b", BLOCK), arrivals=source("a")),
    net({"a": ROUTER, "b": "inf"}, ("a", "b"), arrivals=source("a"), regions=region("ab", 2)),
    net({"a": 1, "b": 1}, ("a", "b", {"p": 0.5}), ("b", "a", BLOCK), arrivals=source("a")),
    ring(2, regions=region("bc", 2)),
    ring(9, regions=region("bc", 2, "wait")),
    ring(9, b=3, c=3, regions=region("bc", 3, "wait")),
    ring(9, BLOCK, a=1, b=1, c=1, regions=region("bc", 1, "wait")),
    ring(3, BLOCK, a=1, regions=region("bc", 3)),
    ring(2, a=ROUTER, b=ROUTER),
    closed_fork(2, b=2, d=4),
    closed_fork(2, regions=region("bcdj", 2)),
    net({"a": ROUTER, "b": "inf"}, ("a", "b", REPEAT)),
    net({"a": 5, "b": 1}, ("a", ["a", "b"], {"choose": "round_robin"})),
    net({"a": 5, "b": 1}, ("a", ["a", "b"], {"choose": "shortest", "ties": "random"})),
    net(dict.fromkeys("abc", "inf"), ("a", ["b", "c"]), ("b", "a"), ("c", "a"), population=2, regions=region("b", 1)),
    blocking_pair(IMPATIENT),
    blocking_pair(2, regions=region("ab", 3)),
    open_fork(),
]


@pytest.mark.parametrize("message", BAD)
def test_refusals_name_key_and_cause(message):
    with pytest.raises(psim.InputError) as caught:
        psim.Network.from_dict(BAD[message])
    assert message in str(caught.value)


@pytest.mark.parametrize("data", DEADLOCKS)
def test_patience_and_regions_that_do_not_prevent_a_deadlock(data):
    with pytest.raises(psim.InputError, match="deadlock"):
        psim.Network.from_dict(data)


@pytest.mark.parametrize("data", GOOD)
def test_valid_networks_are_accepted(data):
    network = psim.Network.from_dict(data)
    assert psim.Network.from_dict(network.to_dict()) == network
