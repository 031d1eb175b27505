"""What the first run of each method spends on compiling, against a commit: `compile_time [COMMIT [NAME ..]]`.

That is the CPU time of a workload of `against_commit` in a new process with an empty cache, less its time in the next
process. Both trees run at once, since the speed of a shared machine drifts. A commit that lacks a method gives nan.
"""

from __future__ import annotations

import compileall
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from benchmarks.against_commit import ROOT, checkout, seconds, start
from benchmarks.measure import print_table

NAMES = (
    *("two_queues", "dominated", "envelope", "product_form", "all_states", "coupled", "simulate", "simulate rich"),
    *("exact elimination", "exact aggregation", "splitting", "importance"),
)


def _compiling(name: str, root: object) -> float:
    def run() -> float:
        with start(root, PSIM_CACHE_DIR=cache) as tree:
            return seconds(tree, name)

    with tempfile.TemporaryDirectory() as cache:
        return run() - run()


def main(commit: str = "f1f8dfb", *names: str) -> None:
    def row(name: str) -> tuple[str, float, float, float]:
        before, now = pool.map(partial(_compiling, name), (folder, ROOT))
        return name, before, now, now / before

    with checkout(commit) as folder, ThreadPoolExecutor(2) as pool:
        for root in (folder, ROOT):  # or the fresh checkout alone would pay for Python's own compiling
            compileall.compile_dir(f"{root}/psim", quiet=1)
        header = ("Workload", f"{commit}, CPU s", "This tree", "Ratio")
        print_table("Compiling in the first run", header, map(row, names or NAMES))


if __name__ == "__main__":
    main(*sys.argv[1:])
