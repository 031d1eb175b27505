"""The answers of `optimize`, for a terminal of 80 columns."""

from __future__ import annotations

import textwrap

from sweeps.api.results import Results
from sweeps.cli.printing import abridged, ends, print_table, say
from sweeps.report.formatting import grid_value, is_missing
from sweeps.report.optima import Optima, Row
from sweeps.report.words import sentences, when, without_numbers
from sweeps.study.point import spell

_WIDTH = 80
_MOST_MESSAGES = 3


def print_optimum(results: Results, most: int) -> None:
    if results.optimum.empty:
        return
    optima = Optima(results)
    rows: list[Row] = optima.table.to_dict("records")
    if len(rows) == 1:
        _print_one(optima, rows[0])
    else:
        _print_many(optima, [None if place is None else rows[place] for place in ends(len(rows), most)])
        _print_messages(optima, rows)
    _wrap(optima.attribution())
    say("")


def _wrap(text: str, indent: str = "") -> None:
    if text:
        say(textwrap.fill(text, _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False))


def _place(optima: Optima, row: Row) -> str:
    return spell({key: grid_value(row[key]) or None for key in optima.grid_keys})


def _print_one(optima: Optima, row: Row) -> None:
    where, question = when(optima.grid_keys, f" at {_place(optima, row)}"), optima.question(row, sign=False)
    if row["status"] != "ok":
        _wrap(f"Sought{where}: the {question}.")
        _wrap(sentences(f"{row['status'].capitalize()}: {row['message']}", optima.nearest(row)))
        return
    _wrap(f"The {question}{where}{when(row['optimality'] != 'proven', ', as far as the search found')}:")
    say("")
    design = {key: grid_value(row[key]) for key in optima.names} | {"cost": grid_value(row["cost"])}
    lines = design | optima.readings(row)
    width = max(map(len, lines))
    for name, value in lines.items():
        say(f"  {name:<{width}}  {value}")
    say("")
    _wrap(optima.against_equal(row))
    _wrap(f"Optimality: {row['optimality']}. {row['message']}")


def _print_many(optima: Optima, rows: list[Row | None]) -> None:
    """A table if it fits, with its metrics if they do too. Otherwise a paragraph for each point."""
    _wrap(f"The {optima.common_question(sign=False)}, at each point:")
    say("")

    def cells(row: Row) -> dict[str, str]:
        design = {name: grid_value(row[key]) for key, name in optima.names.items()}
        gain = "saving" if is_missing(row["goal"]) else "gain"
        verdict = row["optimality"] if row["status"] == "ok" else row["status"]
        own = {key: grid_value(row[key]) for key in optima.grid_keys} | design | {"cost": grid_value(row["cost"])}
        return own | {gain: optima.saving(row), "optimality": verdict} | optima.readings(row)

    lines = [cells(row) if row else None for row in rows]
    names = dict.fromkeys(name for line in lines if line for name in line)
    header = [name for name in names if any(line and line.get(name) for line in lines)]
    widths = [
        max(*map(len, f"{name} ".split(".")), *(len(line.get(name, "")) for line in lines if line)) for name in header
    ]
    least = header.index("optimality") + 1 + int(optima.table["goal_estimate"].notna().any())
    fitting = max(
        (count for count in range(least, len(header) + 1) if sum(widths[:count]) + 3 * count <= _WIDTH), default=0
    )
    if fitting:
        print_table(header[:fitting], abridged(lines, lambda line: [line.get(name, "") for name in header[:fitting]]))
        return
    for row, line in zip(rows, lines, strict=True):
        own = (f"{name}={cell}" for name, cell in (line or {}).items() if cell and name not in optima.grid_keys)
        _wrap(f"At {_place(optima, row)}: {', '.join(own)}" if row else "...", indent="  ")
    say("")


def _print_messages(optima: Optima, rows: list[Row]) -> None:
    """One for each kind, those of the points without an answer first."""
    kinds: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: (row["status"] == "ok", row["optimality"] == "proven")):
        kinds.setdefault(without_numbers(row["message"]), []).append(row)
    if optima.table["equal_cost"].notna().any():
        _wrap(f"The {'saving' if optima.table['goal'].isna().all() else 'gain'} is against the best equal sizes.")
    for first, *others in list(kinds.values())[:_MOST_MESSAGES]:
        alike = when(others, f", and likewise at {len(others):,} more")
        _wrap(sentences(f"At {_place(optima, first)}{alike}: {first['message']}", optima.nearest(first)))
    if len(kinds) > _MOST_MESSAGES:
        say("The message column of optimum.parquet covers every point.")
