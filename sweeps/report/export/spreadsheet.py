"""The result tables as CSV that a spreadsheet opens safely, streamed in bounded memory."""

from __future__ import annotations

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from sweeps.results.frames import Frames
from sweeps.store.files import make_report_folder, replacing
from sweeps.store.folder import TABLES

# A spreadsheet evaluates a cell that starts with one of = + - @ (or their full-width forms), even a quoted cell.
_FORMULA = r"^(?:[\t\r\n]|[\s\p{Z}]*[=+\-@\x{FF1D}\x{FF0B}\x{FF0D}\x{FF20}])"
_NUMBER = r"^[+-]?[0-9]+(?:\.[0-9]*)?(?:[eE][+-]?[0-9]+)?$"


def write_tables(results: Frames, folder: Path) -> list[Path]:
    """The list column of the coupling table becomes a table of its own, with a row for each time."""
    make_report_folder(folder)
    paths = []
    for table in TABLES:
        if f"{table}.parquet" not in results.manifest["files"]:
            continue
        with results.snapshot.open(f"{table}.parquet") as file:
            source = pq.ParquetFile(file)
            if source.metadata.num_rows:
                columns = [field.name for field in source.schema_arrow if not pa.types.is_list(field.type)]
                paths.append(_write(folder / f"{table}.csv", source.iter_batches(columns=columns)))
                if table == "coupling":
                    paths.append(_write(folder / "coupling_times.csv", _coupling_times(source)))
    return paths


def _coupling_times(source: Any) -> Iterator[Any]:
    for batch in source.iter_batches(batch_size=256, columns=["point_id", "steps"]):
        lengths = pc.list_value_length(batch["steps"]).to_numpy()
        yield pa.record_batch(
            {
                "point_id": batch["point_id"].take(np.repeat(np.arange(len(lengths)), lengths)),
                "sample": np.concatenate([np.arange(length) for length in lengths]),
                "steps": batch["steps"].flatten(),
            }
        )


def _write(path: Path, batches: Iterator[Any]) -> Path:
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(codecs.BOM_UTF8)  # without it, Excel reads accents in the system's legacy encoding
        for number, batch in enumerate(batches):
            names = _cells(pa.array(batch.schema.names)).to_pylist()
            safe = pa.record_batch([_cells(column) for column in batch.columns], names=names)
            pyarrow.csv.write_csv(safe, file, pyarrow.csv.WriteOptions(include_header=number == 0))
    return path


def _cells(column: Any) -> Any:
    """NaN becomes an empty cell, and text that would be a formula gets a leading apostrophe."""
    if pa.types.is_floating(column.type):
        return pc.if_else(pc.is_nan(column), None, column)
    if not pa.types.is_string(column.type):
        return column
    risky = pc.and_not(pc.match_substring_regex(column, _FORMULA), pc.match_substring_regex(column, _NUMBER))
    return pc.if_else(risky, pc.binary_join_element_wise("'", column, ""), column)
