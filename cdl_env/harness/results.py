"""A finished study, and its files: JSON, Parquet and CSV, never pickle."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import tomli_w

from ..errors import InputError
from ..support.storage import FORMAT_VERSION, MANIFEST, atomic, read_json, write_json, write_text

_SUMMARY = "summary.json"
# A formatted number, perhaps with its interval, may start with a sign and is still no formula.
_NUMBER = r"[-+]?[\d.,]+(e[-+]?\d+)?%?"
_FIGURE = rf"^{_NUMBER}( ± {_NUMBER}| \({_NUMBER} to {_NUMBER}\))?$"


@dataclass(frozen=True)
class Stored:
    """What a study found, as its folder holds it.

    Attributes:
        kind: The command that ran it, such as ``"run"``.
        settings: What was asked for, fully resolved.
        summary: What the command prints with ``--json``.
        tables: Tidy PyArrow tables by name; ``.to_pandas()`` gives a data frame. Undefined values
            are null.
        versions: The software that ran it.
        reused: If stored work was reused, its ``share`` of the whole and a ``note`` about it.
    """

    kind: str
    settings: dict[str, Any] = field(repr=False)
    summary: dict[str, Any]
    tables: dict[str, pa.Table] = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    reused: dict[str, Any] | None = field(default=None, compare=False)

    @property
    def warnings(self) -> list[str]:
        """What a reader of these numbers should know."""
        return list(self.summary.get("warnings", []))


def table(columns: Mapping[str, Any], last: tuple[str, ...] = ()) -> pa.Table:
    """A table from columns that broadcast to one shape, with a row for each element.

    NaN becomes null. Columns whose names start with one of ``last`` go at the end, so that released
    ones keep their positions.
    """
    names = sorted(columns, key=lambda name: name.startswith(last))
    arrays = np.broadcast_arrays(*(np.asarray(columns[name]) for name in names))
    return pa.table([pa.array(array.ravel(), from_pandas=True) for array in arrays], names=names)


def write_results(results: Stored, folder: Path) -> None:
    """Write the tables and then the summary, whose presence marks the study as finished."""
    for name, rows in results.tables.items():
        _write_parquet(rows, folder / f"{name}.parquet")
        write_csv(rows, folder / f"{name}.csv")
    if "scenario" in results.settings:
        used = ", ".join(f"{name} {version}" for name, version in results.versions.items())
        scenario = tomli_w.dumps(_no_nulls(results.settings["scenario"]))
        write_text(folder / "scenario.toml", f"# Run with {used}\n\n{scenario}")
    stored = {
        "format_version": FORMAT_VERSION,
        "tables": list(results.tables),
        "summary": results.summary,
    }
    if results.reused:
        stored["reused"] = results.reused
    write_json(folder / _SUMMARY, stored)


def _write_parquet(rows: pa.Table, path: Path) -> None:
    from pyarrow import parquet

    versioned = rows.replace_schema_metadata({"format_version": str(FORMAT_VERSION)})
    with atomic(path) as temporary, temporary.open("wb") as file:  # it takes some paths for URIs
        parquet.write_table(versioned, file)


def _read_parquet(path: Path) -> pa.Table:
    from pyarrow import parquet

    rows = parquet.ParquetFile(pa.BufferReader(path.read_bytes())).read()
    return rows.replace_schema_metadata()


def _no_nulls(value: Any) -> Any:
    """TOML has no null, and a list cannot leave one out."""
    if isinstance(value, dict):
        return {key: _no_nulls(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_no_nulls(item) for item in value]
    return "none" if value is None else value


def result_files(folder: Path) -> list[Path]:
    """What ``write_results`` has written in a folder, the summary first."""
    try:
        names = [Path(name).name for name in read_json(folder / _SUMMARY)["tables"]]
    except (InputError, KeyError):
        names = []
    tables = [folder / f"{name}.{kind}" for name in names for kind in ("parquet", "csv")]
    return [folder / _SUMMARY, *tables]


def write_csv(rows: pa.Table, path: Path) -> None:
    """Write CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    from pyarrow import compute, csv

    def inert(text: pa.Array) -> pa.Array:
        quoted = compute.replace_substring_regex(
            text, r"^(\s*[=+\-@]|[\t\r])", r"'\1", max_replacements=1
        )
        return compute.if_else(compute.match_substring_regex(text, _FIGURE), text, quoted)

    columns = [
        inert(column) if pa.types.is_string(column.type) else column for column in rows.columns
    ]
    names = inert(pa.array(rows.column_names)).to_pylist()
    with atomic(path) as temporary, temporary.open("wb") as file:
        csv.write_csv(pa.table(columns, names=names), file)


def read_results(folder: Path) -> Stored:
    """Open a finished study's folder."""
    if not (folder / MANIFEST).is_file():
        raise InputError(
            f"{folder} is not a results folder: it has no {MANIFEST}. "
            "Name a folder written by --out"
        )
    manifest = read_json(folder / MANIFEST)
    if not (folder / _SUMMARY).is_file():
        raise InputError(
            f"{folder} holds an unfinished study. Run the same command again to finish it"
        )
    stored = read_json(folder / _SUMMARY)
    try:
        return Stored(
            kind=manifest["kind"],
            settings=manifest["settings"],
            summary=stored["summary"],
            tables={
                name: _read_parquet(folder / f"{Path(name).name}.parquet")
                for name in stored["tables"]
            },
            versions=manifest["versions"],
            reused=stored.get("reused"),
        )
    except (OSError, KeyError, pa.ArrowException) as error:
        raise InputError(
            f"{folder} is damaged ({error}). Run the same command again to rebuild it"
        ) from None
