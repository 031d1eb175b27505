"""The columns of the result tables. In each, the grid keys follow the first column."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

_TEXT, _REAL, _WHOLE = pa.string(), pa.float64(), pa.int64()
_INTERVAL = {"ci_low": _REAL, "ci_high": _REAL}
_EVIDENCE = {"value": _REAL, "point_id": _TEXT, "requirement": _TEXT, "estimate": _REAL, **_INTERVAL, "samples": _WHOLE}

QUANTILES = {"q10_steps": 0.1, "median_steps": 0.5, "q90_steps": 0.9, "q99_steps": 0.99, "max_steps": 1.0}

COLUMNS: dict[str, dict[str, Any]] = {
    "summary": {
        **dict.fromkeys(("point_id", "station", "job_class", "metric"), _TEXT),
        "estimate": _REAL,
        "std_error": _REAL,
        **_INTERVAL,
        "samples": _WHOLE,
        **dict.fromkeys(("method", "algorithm", "guarantee", "status", "message"), _TEXT),
    },
    "distribution": {"point_id": _TEXT, "station": _TEXT, "jobs": _WHOLE, "probability": _REAL, **_INTERVAL},
    "coupling": {
        "point_id": _TEXT,
        "algorithm": _TEXT,
        "samples": _WHOLE,
        "mean_steps": _REAL,
        "std_error": _REAL,
        **_INTERVAL,
        **dict.fromkeys(QUANTILES, _WHOLE),
        **dict.fromkeys(("mean_time", "steps_per_sample", "seconds_per_sample"), _REAL),
        "steps": pa.list_(_WHOLE),
    },
    "scaling": {
        "parameter": _TEXT,
        "algorithm": _TEXT,
        "points": _WHOLE,
        "exponent": _REAL,
        **_INTERVAL,
        **dict.fromkeys(("prefactor", "r_squared", "tail_exponent", "tail_ci_low", "tail_ci_high"), _REAL),
        "law": _TEXT,
        **dict.fromkeys(("next_value", "next_steps", "next_ci_low", "next_ci_high", "next_seconds_per_sample"), _REAL),
    },
    "dimension": {
        "find": _TEXT,
        "goal": _TEXT,
        "value": _REAL,
        "status": _TEXT,
        "message": _TEXT,
        **{f"{side}_{name}": kind for side in ("feasible", "infeasible") for name, kind in _EVIDENCE.items()},
        "confidence": _REAL,
        "method": _TEXT,
        "guarantee": _TEXT,
        "probes": _WHOLE,
        "total_samples": _WHOLE,
    },
    "cheapest": {
        "point_id": _TEXT,
        "cost": _REAL,
        "status": _TEXT,
        "cheapest": pa.bool_(),
        "message": _TEXT,
        "requirement": _TEXT,
        "estimate": _REAL,
        **_INTERVAL,
    },
}

SAMPLES = pa.schema({"point_id": _TEXT, "sample": _WHOLE, "state": pa.list_(_WHOLE)})


def grid_type(kinds: set[type]) -> Any:
    """The narrowest type for the kinds of value that a grid key takes; see `Survey`."""
    kinds = kinds - {type(None)}
    for allowed, column in (
        ({int}, _WHOLE),
        ({int, bytes}, pa.uint64()),
        ({int, bytes, float}, _REAL),
        ({bool}, pa.bool_()),
    ):
        if kinds <= allowed:
            return column
    return _TEXT


def schema(table: str, grid: Mapping[str, Any]) -> Any:
    """A grid key with the name of a column (`method`, `confidence`) is that column."""
    first, *rest = COLUMNS[table].items()
    return pa.schema([first, *((key, kind) for key, kind in grid.items() if key not in COLUMNS[table]), *rest])
