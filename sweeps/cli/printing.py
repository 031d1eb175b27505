"""Print to standard output. Whatever a user named is printed as text, never read as markup."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

Item = TypeVar("Item")


def say(text: str) -> None:
    print(text, flush=True)


def ends(count: int, most: int = 60) -> list[int | None]:
    """The places of the rows to print; None stands for those left out."""
    return list(range(count)) if count <= most else [*range(most // 3), None, *range(count - most // 3, count)]


def abridged(items: Iterable[Item | None], cells: Callable[[Item], list[str]]) -> list[list[str] | None]:
    """The cells of each item, around the gap that `ends` left."""
    return [None if item is None else cells(item) for item in items]


def fits(header: Sequence[str], rows: Sequence[Sequence[str] | None]) -> bool:
    """Whether `print_table` can keep the table within the console, or within 80 columns of a file."""
    columns = zip(header, *filter(None, rows), strict=True)
    widths = (max(map(len, [*name.replace(".", ".\n").split("\n"), *cells])) for name, *cells in columns)
    return sum(width + 3 for width in widths) - 3 <= Console().width


def print_table(header: Sequence[str], rows: Iterable[Sequence[str] | None], text_columns: int = 0) -> None:
    """Numbers are never cut or folded: headers break at their dots, and a table too wide is printed in full."""
    console = Console(highlight=False)
    cells = [["..."] * len(header) if row is None else row for row in rows]
    widths = [max((len(row[place]) for row in cells), default=0) for place in range(len(header))]
    if sum(max(width, len(name)) + 3 for width, name in zip(widths, header, strict=True)) > console.width:
        header = [
            name.replace(".", ".\n") if len(name) > width else name for width, name in zip(widths, header, strict=True)
        ]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for place, name in enumerate(header):
        table.add_column(Text(name), justify="left" if place < text_columns else "right")
    for row in cells:
        table.add_row(*map(Text, row))
    if text_columns < len(header) or not console.is_terminal:
        console = Console(highlight=False, width=10_000)
    console.print(table)
    console.print()
