"""The tables of the page, as plain text that the template escapes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from sweeps.report.axes import spread
from sweeps.report.view import Row, records
from sweeps.report.words import when

MOST_ROWS = 200


@dataclass(frozen=True)
class Table:
    """The columns in `prose` hold words and wrap; the others hold numbers. A `folded` table opens on a click."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    prose: Sequence[str] = ()
    folded: str = ""
    strong: str = ""
    title: str = ""


@dataclass
class Block:
    """A part of the page: a leading sentence, figures in large type, tables, and remarks."""

    lead: str = ""
    cards: list[tuple[str, str, str]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def tabulate(
    rows: pd.DataFrame, cells: Callable[[Row], dict[str, str]], source: str, prose: Sequence[str] = (), strong: str = ""
) -> Table:
    """A table of at most `MOST_ROWS` evenly spaced rows, without the columns that are empty throughout."""
    shown = [cells(row) for row in records(rows.iloc[spread(len(rows), MOST_ROWS)])]
    header = [name for name in shown[0] if any(row[name] for row in shown)]
    note = when(
        len(shown) < len(rows), f"{len(shown)} of {len(rows):,} rows, evenly spaced; {source}.parquet has them all."
    )
    return Table(header, [[row[name] for name in header] for row in shown], note, prose, strong=strong)
