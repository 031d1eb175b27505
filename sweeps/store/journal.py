"""The journal: every finished piece of work, appended once and never rewritten.

Each run appends to a file of its own in `work/`. A record is a marker, a CRC-32 of the rest, a header and a payload.
A reader passes over anything that fails its checksum, so a torn or truncated file costs only the records that it
destroys, and those are computed again.
"""

from __future__ import annotations

import enum
import mmap
import os
import struct
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO, NamedTuple

from sweeps.store.files import make_folder, sync_folder, writing

_MARKER = b"\x89psj"
_FRAME = struct.Struct("<4sI")
_HEADER = struct.Struct("<16sBQQdQ")  # work id, kind, start, stop, seconds, payload size
_SYNC_SECONDS = 2.0
_OPEN_FILES = 32


class Kind(enum.IntEnum):
    PLAN = 1
    SAMPLES = 2
    STATES = 3
    COUPLINGS = 4
    SOLUTION = 5
    FAILURE = 6
    ROWS = 7


class Record(NamedTuple):
    """A piece of work on the replicates `start` to `stop - 1`, which took `seconds` of CPU time."""

    work_id: bytes
    kind: int
    start: int
    stop: int
    seconds: float
    payload: bytes


class Entry(NamedTuple):
    """A stored record: its header, and where its payload lies."""

    kind: int
    start: int
    stop: int
    seconds: float
    path: Path
    offset: int
    size: int


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = folder / "work"
        self.damaged: dict[str, int] = {}  # unreadable bytes, by file
        self.originals: dict[bytes, bytes] = {}  # in a rehearsal, the real sums that a point's stored ones copy
        self._entries: dict[bytes, list[Entry]] = {}
        self._readers: dict[Path, BinaryIO] = {}
        self._path = self.folder / f"{time.strftime('%Y%m%dT%H%M%S', time.gmtime())}-{uuid.uuid4().hex[:8]}.journal"
        self._writer: BinaryIO | None = None
        self._size = 0
        self._synced = time.monotonic()
        for path in sorted(self.folder.glob("*.journal")):
            self._scan(path)

    def __enter__(self) -> Journal:
        return self

    def __exit__(self, *error: object) -> None:
        self._entries.clear()  # large for a large sweep, and jobs may still refer to the journal
        for reader in self._readers.values():
            reader.close()
        if self._writer is not None:
            with writing(self._path), self._writer:
                self.sync()

    def __iter__(self) -> Iterator[Entry]:
        return chain.from_iterable(self._entries.values())

    def entries(self, work_id: bytes) -> list[Entry]:
        return self._entries.get(work_id, [])

    def read(self, entry: Entry) -> bytes:
        if entry.path not in self._readers:
            if len(self._readers) >= _OPEN_FILES:
                self._readers.pop(next(iter(self._readers))).close()
            self._readers[entry.path] = entry.path.open("rb")
        reader = self._readers[entry.path]
        reader.seek(entry.offset)
        return reader.read(entry.size)

    def append(self, records: Iterable[Record]) -> None:
        data, placed = bytearray(), []
        for *fields, payload in records:
            header = _HEADER.pack(*fields, len(payload))
            data += _FRAME.pack(_MARKER, zlib.crc32(payload, zlib.crc32(header))) + header
            placed.append((header, self._size + len(data)))
            data += payload
        if not data:
            return
        with writing(self._path):
            if self._writer is None:
                make_folder(self.folder)
                self._writer = self._path.open("xb")
                sync_folder(self.folder)
            self._writer.write(data)
            self._writer.flush()
        self._size += len(data)
        for header, offset in placed:
            self._index(header, self._path, offset)
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            self.sync()

    def sync(self) -> None:
        if self._writer is not None:
            with writing(self._path):
                os.fsync(self._writer.fileno())
        self._synced = time.monotonic()

    def _index(self, header: bytes, path: Path, offset: int) -> None:
        work_id, kind, start, stop, seconds, size = _HEADER.unpack(header)
        self._entries.setdefault(work_id, []).append(Entry(kind, start, stop, seconds, path, offset, size))

    def _scan(self, path: Path) -> None:
        if path.stat().st_size == 0:
            return
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            position = sound = 0
            while (position := data.find(_MARKER, position)) >= 0:
                body, payload = position + _FRAME.size, position + _FRAME.size + _HEADER.size
                end = payload + _HEADER.unpack_from(data, body)[-1] if payload <= len(data) else len(data) + 1
                if end <= len(data) and zlib.crc32(data[body:end]) == _FRAME.unpack_from(data, position)[1]:
                    self._index(data[body:payload], path, payload)
                    sound, position = sound + end - position, end
                else:
                    position += 1
            if sound < len(data):
                self.damaged[path.name] = len(data) - sound
