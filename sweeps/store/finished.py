"""The rows of finished points, kept in the journal so that a folder can be read without the code that filled it.

An *edition* is one study as one version of psim computes it; rows of two editions are never shown together. Each run
of an edition is a *generation*, and stores only the rows that differ from those before it, such as a failed point
that now has numbers. So the tables of any earlier run can be built again.
"""

from __future__ import annotations

from typing import Any

from sweeps.store import codec
from sweeps.store.journal import Entry, Journal, Kind, Record

Rows = dict[str, Any]


def next_generation(journal: Journal, edition: str, runs: int) -> int:
    """The number of the run, unless a lost manifest has taken the count of earlier runs with it."""
    return 1 + max([runs, *(entry.stop for entry in journal.entries(bytes.fromhex(edition)))])


class Finished:
    """The rows of an edition as one generation left them."""

    def __init__(self, journal: Journal, edition: str, generation: int) -> None:
        self._journal, self._edition, self._generation = journal, bytes.fromhex(edition), generation
        entries = sorted(journal.entries(self._edition), key=lambda entry: entry.stop)
        self._entries: dict[int, Entry] = {entry.start: entry for entry in entries if entry.stop <= generation}

    def get(self, index: int) -> Rows | None:
        """The rows of a place in the grid, or None if it is unfinished."""
        return codec.unpack_rows(self._journal.read(self._entries[index])) if index in self._entries else None

    def put(self, index: int, rows: Rows) -> None:
        payload = codec.pack_rows(rows)
        if index not in self._entries or self._journal.read(self._entries[index]) != payload:
            self._journal.append([Record(self._edition, Kind.ROWS, index, self._generation, 0.0, payload)])
            self._entries[index] = self._journal.entries(self._edition)[-1]
