"""The commands that read a result folder: `psim show`, `psim report` and `psim verify`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from psim import fields
from sweeps.api.results import load
from sweeps.cli.exit_status import FAILED
from sweeps.cli.overview import print_results
from sweeps.cli.printing import say


def show(options: Namespace) -> int:
    print_results(load(options.folder), options.metric, options.all)
    return 0


def report(options: Namespace) -> int:
    results = load(options.folder)
    say(f"Report: {results.write_report(metrics=options.metric)}")
    saved = results.save_figures(format=options.figures, metrics=options.metric) if options.figures else []
    for path in saved + (results.to_csv() if options.csv else []):
        say(f"Wrote {path}")
    return 0


def verify(options: Namespace) -> int:
    from sweeps.results.verify import verify

    verdict = verify(Path(options.folder).expanduser(), fields.integer(options.tasks, "--tasks", minimum=1))
    for line in [*verdict.notes, *(f"PROBLEM: {problem}" for problem in verdict.problems)]:
        say(line)
    say(f"{options.folder} {'did NOT pass' if verdict.problems else 'is sound'}.")
    return FAILED if verdict.problems else 0
