"""`psim.sample` on one core against a textbook sampler in C, on the four networks of Vincent (2005).

The yardstick's folder holds `textbook_cftp.c` and `networks.py`. Without it, only psim's times are shown.
"""

from __future__ import annotations

import argparse
import functools
import hashlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import print_table, timed
from psim import Network
from psim.markov.events.lowering import dynamics_of
from psim.sampling import sample

# Our topology, the yardstick's name for it, and the samples that take about a second.
CASES = (
    ("two_queues", "two_queues", 2000),
    ("overflow", "erlang", 400_000),
    ("line", "line", 4000),
    ("delta", "delta", 1000),
)
REPEATS = 3


def time_psim(topology: str, samples: int) -> tuple[float, str]:
    """CPU seconds for each sample, the pilot included and compilation not, and a digest of the samples."""
    network = Network.from_dict({"topology": topology})
    sample(network, 1)
    seconds, found = timed(functools.partial(sample, network, samples), REPEATS)
    return seconds / samples, hashlib.sha256(found.states.tobytes()).hexdigest()


def without_avx512() -> dict[str, str]:
    """The environment in which numba compiles for this CPU less its 512-bit instructions."""
    from llvmlite import binding

    features = binding.get_host_cpu_features()
    kept = [f"+{name}" for name, has in features.items() if has and not name.startswith(("avx512", "avx10", "evex"))]
    name = "haswell" if features.get("avx512f") else binding.get_host_cpu_name()
    return os.environ | {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": ",".join(kept)}


def time_psim_without_avx512(topology: str, samples: int, digest: str) -> float:
    script = f"from benchmarks.yardstick import time_psim; print(*time_psim({topology!r}, {samples}))"
    seconds, own_digest = _output([sys.executable, "-c", script], environment=without_avx512()).split()
    if own_digest != digest:
        raise SystemExit(f"the samples of {topology} differ without AVX-512")
    return float(seconds)


def time_yardstick(folder: Path, program: Path, topology: str, name: str) -> float:
    description = _output([sys.executable, str(folder / "networks.py"), name])
    _check_same_network(description, Network.from_dict({"topology": topology}))
    runs = [timed(lambda: _output([str(program), "1"], description)) for _ in range(REPEATS)]
    return min(seconds / int(json.loads(report)["samples"]) for seconds, report in runs)


def _check_same_network(description: str, network: Network) -> None:
    _, capacities, *events = ([round(float(word), 12) for word in line.split()] for line in description.splitlines())
    dynamics = dynamics_of(network)
    rates = [*(speed.rate for speed in dynamics.speeds), 1.0]  # the outside is station -1
    ours = [
        [
            round(flow.weight * rates[flow.origin], 12),
            flow.origin,
            flow.blocks,
            len(flow.destinations),
            *flow.destinations,
        ]
        for flow in dynamics.flows
    ]
    if sorted(events) != sorted(ours) or capacities != [station.capacity for station in network.stations]:
        raise SystemExit("the yardstick's network is not the same as ours")


def _output(command: list[str], given: str = "", environment: dict[str, str] | None = None) -> str:
    return subprocess.run(command, input=given, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--yardstick", type=Path, metavar="DIR", help="the yardstick's folder")
    parser.add_argument("--without-avx512", action="store_true", help="also measure with AVX-512 off")
    options = parser.parse_args()
    ours = ["psim", "psim without AVX-512"] if options.without_avx512 else ["psim"]
    rows: list[list[object]] = []
    ratios = []
    with tempfile.TemporaryDirectory() as scratch:
        program = Path(scratch) / "textbook_cftp"
        if options.yardstick:
            _output(["cc", "-O3", "-march=native", str(options.yardstick / "textbook_cftp.c"), "-o", str(program)])
        for topology, name, samples in CASES:
            seconds, digest = time_psim(topology, samples)
            times = [seconds, *(time_psim_without_avx512(topology, samples, digest) for _ in ours[1:])]
            rows.append([topology, samples, *(1e6 * each for each in times)])
            if options.yardstick:
                theirs = time_yardstick(options.yardstick, program, topology, name)
                ratios.append([theirs / each for each in times])
                rows[-1] += [1e6 * theirs, *ratios[-1]]
    header = ["network", "samples", *(f"{name}, µs" for name in ours)]
    if ratios:
        header += ["yardstick, µs", *(f"speed-up of {name}" for name in ours)]
        means = [statistics.geometric_mean(column) for column in zip(*ratios, strict=True)]
        rows.append(["geometric mean", *[""] * (len(ours) + 2), *means])
    print_table("CPU time of one exact sample", header, rows)
    if options.without_avx512:
        print("\nThe samples are identical with and without AVX-512.")


if __name__ == "__main__":
    main()
