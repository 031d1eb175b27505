"""Stream rows into and out of parquet files, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sweeps.store.files import replacing

Filter = tuple[str, str, Any]  # a column, a relation such as "==", and a value
_BUFFERED_VALUES = 1_000_000


class TableWriter:
    """Rows come in blocks: some columns have a value for each row, and the others one value for the whole block."""

    def __init__(self, writer: Any, schema: Any) -> None:
        self._writer, self._schema = writer, schema
        self._shared: list[Mapping[str, Any]] = []
        self._columns: list[Mapping[str, Any]] = []
        self._lengths: list[int] = []
        self._size = 0

    def add(self, shared: Mapping[str, Any], columns: Mapping[str, Any] | None = None, values: int = 0) -> None:
        """`values` counts the items of any list column, which also take memory."""
        length = len(next(iter(columns.values()))) if columns else 1
        self._shared.append(shared)
        self._columns.append(columns or {})
        self._lengths.append(length)
        self._size += length * len(self._schema) + values
        if self._size >= _BUFFERED_VALUES:
            self.flush()

    def flush(self) -> None:
        if not self._lengths:
            return
        block_of_row = pa.array(np.repeat(np.arange(len(self._lengths)), self._lengths))
        arrays = [
            _joined([block[field.name] for block in self._columns], field.type)
            if field.name in self._columns[0]
            else _array([block.get(field.name) for block in self._shared], field.type).take(block_of_row)
            for field in self._schema
        ]
        self._writer.write_table(pa.Table.from_arrays(arrays, schema=self._schema))
        self._shared, self._columns, self._lengths, self._size = [], [], [], 0


@contextmanager
def table_writer(path: Path, schema: Any) -> Iterator[TableWriter]:
    with (
        replacing(path) as draft,
        draft.open("wb") as file,
        pq.ParquetWriter(file, schema, compression="zstd") as writer,
    ):
        table = TableWriter(writer, schema)
        yield table
        table.flush()


def read_rows(file: BinaryIO, filters: Sequence[Filter], columns: list[str] | None = None) -> Any:
    """The rows that pass the filters, a row group at a time, as the table may not fit in memory. Closes the file."""
    with file:
        source = pq.ParquetFile(file)
        parts = [source.schema_arrow.empty_table().select(columns or source.schema_arrow.names)]
        for group in range(source.num_row_groups):
            kept = None
            if filters:
                tested = source.read_row_group(group, [name for name, _, _ in filters], use_threads=False)
                tested = tested.append_column("row", pa.array(np.arange(len(tested))))
                kept = tested.filter(pq.filters_to_expression(list(filters)))["row"]
            if kept is None or len(kept):
                rows = source.read_row_group(group, columns, use_threads=False)
                parts.append(rows if kept is None else rows.take(kept))
    return pa.concat_tables(parts)


def _joined(parts: Sequence[Any], kind: Any) -> Any:
    if pa.types.is_list(kind):  # each part is a matrix, one list for each row
        widths = np.repeat([part.shape[1] for part in parts], [len(part) for part in parts])
        values = np.concatenate([part.ravel() for part in parts], dtype=np.int64, casting="unsafe")
        return pa.ListArray.from_arrays(
            pa.array(np.concatenate([[0], np.cumsum(widths)]), pa.int32()), pa.array(values)
        )
    return _column(np.concatenate(parts) if isinstance(parts[0], np.ndarray) else list(chain(*parts)), kind)


def _array(values: list[Any], kind: Any) -> Any:
    convert = str if kind == pa.string() else float if kind == pa.float64() else None
    return _column([value if value is None or convert is None else convert(value) for value in values], kind)


def _column(values: Any, kind: Any) -> Any:
    """NaN becomes null. DuckDB and polars take NaN for a number above all others; pandas reads a null as NaN."""
    return pa.array(values, kind, from_pandas=True)
