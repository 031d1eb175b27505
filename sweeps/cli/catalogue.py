"""The commands about shipped files: `psim list` and `psim init`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from psim import fields, methods
from psim.errors import InputError
from sweeps.cli.printing import print_table, say
from sweeps.study import shipped


def list_all(options: Namespace) -> int:
    for group, usage in (("study", "psim run NAME"), ("network", "network=NAME"), ("cluster", "cluster=NAME")):
        rows = [(name, shipped.description(path)) for name, path in shipped.options(group).items()]
        print_table([group, f"use as: {usage}"], rows, text_columns=2)
    rows = [(name, f"{row.description} ({methods.load(name).guarantee})") for name, row in methods.METHODS.items()]
    print_table(["method", "use as: method=NAME"], rows, text_columns=2)
    return 0


def init(options: Namespace) -> int:
    studies = shipped.options("study")
    template = fields.choice(options.template, studies, "TEMPLATE")
    path = Path(options.output or f"{template}.yaml").expanduser()
    try:
        with path.open("xb") as file:
            file.write(studies[template].read_bytes())
    except FileExistsError:
        raise InputError(f'"{path}" exists and was left alone; name another file with --output') from None
    except OSError as error:
        raise InputError(f'cannot write "{path}": {error.strerror}') from None
    say(f"Wrote {path}. Edit it, then: psim check {path}, and psim run {path}")
    return 0
