"""`psim.sample` on one core against a textbook sampler in C, on the four networks of Vincent (2005).

The yardstick is `textbook_cftp.c`, beside this file. It needs a C compiler: `cc`, or the one that `CC` names.
"""

from __future__ import annotations

import argparse
import functools
import hashlib
import json
import os
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import print_table, timed
from psim import Network
from psim.markov.events.lowering import dynamics_of
from psim.sampling import sample

# Each topology, and its samples.
CASES = {"two_queues": 2000, "overflow": 400_000, "line": 4000, "delta": 1000}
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


def build_yardstick(source: Path, program: Path, with_avx512: bool) -> None:
    """For this CPU, with the instructions that psim may use."""
    from llvmlite import binding

    compiler = shlex.split(os.environ.get("CC") or "cc")
    if not shutil.which(compiler[0]):
        raise SystemExit(f'the yardstick needs a C compiler, and "{compiler[0]}" is not found. Install one, or set CC')
    limits = ["-mno-avx512f"] if not with_avx512 and binding.get_host_cpu_features().get("avx512f") else []
    if subprocess.call([*compiler, "-O3", "-march=native", *limits, str(source), "-o", str(program)]):
        raise SystemExit(f"{compiler[0]} could not build {source}")


def time_yardstick(program: Path, topology: str) -> float:
    description = _description(Network.from_dict({"topology": topology}))
    runs = [timed(lambda: _output([str(program), "1"], description)) for _ in range(REPEATS)]
    return min(seconds / int(json.loads(report)["samples"]) for seconds, report in runs)


def _description(network: Network) -> str:
    """The yardstick's input, for stations with one server."""
    dynamics = dynamics_of(network)
    rates = [*(speed.rate for speed in dynamics.speeds), 1.0]  # the outside is station -1
    lines: list[list[float]] = [
        [len(network.stations), len(dynamics.flows)],
        [each.capacity for each in network.stations],
    ]
    for flow in dynamics.flows:
        rate = flow.weight * rates[flow.origin]
        lines.append([rate, flow.origin, int(flow.blocks), len(flow.destinations), *flow.destinations])
    return "\n".join(" ".join(map(str, line)) for line in lines)


def _output(command: list[str], given: str = "", environment: dict[str, str] | None = None) -> str:
    return subprocess.run(command, input=given, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--yardstick",
        type=Path,
        default=Path(__file__).parent,
        metavar="DIR",
        help="a folder with another textbook_cftp.c",
    )
    parser.add_argument("--without-avx512", action="store_true", help="also measure both with AVX-512 off")
    options = parser.parse_args()
    settings = ["", " without AVX-512"] if options.without_avx512 else [""]
    rows: list[list[object]] = []
    ratios: dict[str, list[float]] = {setting: [] for setting in settings}
    with tempfile.TemporaryDirectory() as scratch:
        programs = {setting: Path(scratch) / f"textbook_cftp{setting}" for setting in settings}
        for setting, program in programs.items():
            build_yardstick(options.yardstick / "textbook_cftp.c", program, with_avx512=not setting)
        for topology, samples in CASES.items():
            rows.append([topology, samples])
            seconds, digest = time_psim(topology, samples)
            for setting, program in programs.items():
                ours = time_psim_without_avx512(topology, samples, digest) if setting else seconds
                theirs = time_yardstick(program, topology)
                ratios[setting].append(theirs / ours)
                rows[-1] += [1e6 * ours, 1e6 * theirs, theirs / ours]
    means = [cell for own in ratios.values() for cell in ("", "", statistics.geometric_mean(own))]
    header = [cell for each in settings for cell in (f"psim{each}, µs", f"yardstick{each}, µs", f"speed-up{each}")]
    print_table(
        "CPU time of one exact sample", ["network", "samples", *header], [*rows, ["geometric mean", "", *means]]
    )
    if options.without_avx512:
        print("\nThe samples are identical with and without AVX-512.")


if __name__ == "__main__":
    main()
