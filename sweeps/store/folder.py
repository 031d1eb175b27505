"""A result folder's lock, manifest and history."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from psim.errors import InputError
from sweeps.errors import StoreError
from sweeps.store.files import checksum, sync_folder, write_text, writing

FORMAT_VERSION = 1

MANIFEST = "manifest.json"
STUDY = "study.yaml"
STATES = "states.parquet"
REPORT = "report.html"
SAMPLES, FIGURES, CSV = "samples", "figures", "csv"
TABLES = ("summary", "distribution", "coupling", "scaling", "dimension", "cheapest")

_FORMAT = "psim results"
_OWN_STUDY = f"work/{STUDY}"
_LOCK = ".psim-lock"
_DERIVED = (*(f"{table}.parquet" for table in TABLES), REPORT)

Manifest = dict[str, Any]


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def read_manifest(folder: Path) -> Manifest:
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        version = int(manifest["format_version"])
        if manifest["format"] != _FORMAT:
            raise ValueError("it is of another program")
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f'"{folder}" is not a psim result folder: it has no {MANIFEST}') from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StoreError(f"{folder / MANIFEST} is damaged ({error}). Run the study again to rebuild it") from None
    if version > FORMAT_VERSION:
        cause = f'"{folder}" has result format {version}, and this psim reads up to format {FORMAT_VERSION}'
        raise InputError(f"{cause}. Upgrade psim to open it")
    return dict(manifest)


def write_manifest(folder: Path, manifest: Manifest) -> None:
    write_text(folder / MANIFEST, json.dumps(manifest, indent=1, ensure_ascii=False) + "\n")
    sync_folder(folder)


def check_output(folder: Path) -> None:
    """Refuse a place where a run would overwrite files that are not its own."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f'"{folder}" is a file, not a folder', "output")
    if (folder / _LOCK).exists() or any((folder / "work").glob("*.journal")) or _previous_manifest(folder):
        _previous_manifest(folder)  # a newer format is refused
        return
    for name in (MANIFEST, STUDY, SAMPLES, FIGURES, CSV, *_DERIVED):
        if (folder / name).exists():
            raise InputError(f'"{folder}" holds a {name} that psim did not write; choose another folder', "output")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder and be its only writer. The system frees the lock however the process ends."""
    lock = FileLock(folder / _LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f'another run is writing to "{folder}"; wait for it, or choose another folder', "output"
        ) from None
    except OSError as error:
        raise InputError(f'cannot write to "{folder}": {error.strerror}', "output") from None
    try:
        yield
    finally:
        lock.release()


def begin(folder: Path, study_text: str, manifest: Manifest) -> Manifest:
    """Start a run. Tables of an earlier, different study move to `history/`, so the folder never mixes two."""
    previous = _previous_manifest(folder)
    same = previous.get("fingerprint") == manifest["fingerprint"]
    manifest = {"format": _FORMAT, "format_version": FORMAT_VERSION, **manifest, "state": "running", "files": {}}
    manifest["runs"] = previous.get("runs", []) + manifest["runs"]
    with writing(folder):
        if not same and study_file(folder).exists():
            _archive(folder, previous)
        (folder / _OWN_STUDY).parent.mkdir(exist_ok=True)
    for name in (_OWN_STUDY, STUDY):
        write_text(folder / name, study_text)
    write_manifest(folder, manifest)
    return manifest


def study_file(folder: Path) -> Path:
    """The study that the results belong to. Users edit study.yaml to run it again, so `work/` has a copy."""
    return folder / _OWN_STUDY if (folder / _OWN_STUDY).exists() else folder / STUDY


def _archive(folder: Path, previous: Manifest) -> None:
    """Every step can be repeated, so a run that dies here leaves the rest to the next."""
    archive = folder / "history" / f"{len(previous.get('runs', [])):03}-{previous.get('fingerprint', 'unknown')}"
    archive.mkdir(parents=True, exist_ok=True)
    if not (archive / STUDY).exists():
        if previous:
            kept = {name: found for name, found in previous["files"].items() if not name.startswith(SAMPLES)}
            write_manifest(archive, previous | {"files": kept})
        shutil.copyfile(study_file(folder), archive / STUDY)
    if previous:
        write_manifest(folder, previous | {"state": "running", "files": {}})
    for name in (*_DERIVED, FIGURES, CSV):
        if (folder / name).exists() and not (archive / name).exists():
            (folder / name).replace(archive / name)
    for name in (*_DERIVED, f"{SAMPLES}/{STATES}"):  # the states are large, and the journal keeps them
        (folder / name).unlink(missing_ok=True)
    with suppress(OSError):
        (folder / SAMPLES).rmdir()


def describe_files(folder: Path, names: list[str]) -> dict[str, dict[str, Any]]:
    return {name: {"bytes": (folder / name).stat().st_size, "sha256": checksum(folder / name)} for name in names}


def damage(folder: Path, name: str, expected: dict[str, Any]) -> str | None:
    """What is wrong with a file that the manifest lists, if anything."""
    if not (folder / name).is_file():
        return "is missing"
    size = (folder / name).stat().st_size
    if size != expected["bytes"]:
        return f"has {size:,} bytes, not {expected['bytes']:,}"
    return None if checksum(folder / name) == expected["sha256"] else "does not match its checksum"


def _previous_manifest(folder: Path) -> Manifest:
    """A damaged manifest counts as none: the journal is enough to rebuild it."""
    try:
        return read_manifest(folder) if (folder / MANIFEST).exists() else {}
    except StoreError:
        return {}
