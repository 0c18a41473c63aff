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
        tables: Tidy PyArrow tables by name; ``.to_pandas()`` gives a data frame. Undefined values are null.
        versions: The software that ran it.
        reused: If stored work was reused, its ``share`` of the whole and a ``note`` that says so.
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
    """A table from columns that broadcast to one shape, with a row for each element. NaN becomes null.

    Columns whose names start with one of ``last`` go at the end, so that released ones keep their positions.
    """
    columns = {
        name: columns[name] for name in sorted(columns, key=lambda name: name.startswith(last))
    }
    arrays = np.broadcast_arrays(*(np.asarray(values) for values in columns.values()))
    return pa.table(
        {
            name: pa.array(array.ravel(), from_pandas=True)
            for name, array in zip(columns, arrays, strict=True)
        }
    )


def write_results(results: Stored, folder: Path) -> None:
    """Write the tables and then the summary, whose presence marks the study as finished."""
    from pyarrow import parquet

    for name, rows in results.tables.items():
        with (
            atomic(folder / f"{name}.parquet") as path,
            path.open("wb") as file,
        ):  # PyArrow takes some paths for URIs
            parquet.write_table(
                rows.replace_schema_metadata({"format_version": str(FORMAT_VERSION)}), file
            )
        write_csv(rows, folder / f"{name}.csv")
    if "scenario" in results.settings:
        used = ", ".join(f"{name} {version}" for name, version in results.versions.items())
        write_text(
            folder / "scenario.toml",
            f"# Run with {used}\n\n{tomli_w.dumps(_no_nulls(results.settings['scenario']))}",
        )
    stored = {
        "format_version": FORMAT_VERSION,
        "tables": list(results.tables),
        "summary": results.summary,
    }
    write_json(folder / _SUMMARY, stored | ({"reused": results.reused} if results.reused else {}))


def _no_nulls(value: Any) -> Any:
    """TOML has no null, and a list cannot leave one out."""
    if isinstance(value, dict):
        return {key: _no_nulls(item) for key, item in value.items()}
    return (
        list(map(_no_nulls, value))
        if isinstance(value, list)
        else "none"
        if value is None
        else value
    )


def result_files(folder: Path) -> list[Path]:
    """What ``write_results`` has written in a folder, the summary first."""
    try:
        names = [Path(name).name for name in read_json(folder / _SUMMARY)["tables"]]
    except (InputError, KeyError):
        names = []
    return [
        folder / _SUMMARY,
        *(folder / f"{name}.{kind}" for name in names for kind in ("parquet", "csv")),
    ]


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
    with atomic(path) as temporary, temporary.open("wb") as file:
        csv.write_csv(pa.table(columns, names=inert(pa.array(rows.column_names)).to_pylist()), file)


def read_results(folder: Path) -> Stored:
    """Open a finished study's folder."""
    from pyarrow import parquet

    if not (folder / MANIFEST).is_file():
        raise InputError(
            f"{folder} is not a results folder: it has no {MANIFEST}. Name a folder written by --out"
        )
    manifest = read_json(folder / MANIFEST)
    if not (folder / _SUMMARY).is_file():
        raise InputError(
            f"{folder} holds an unfinished study. Run the same command again to finish it"
        )
    stored = read_json(folder / _SUMMARY)
    try:
        files = {
            name: (folder / f"{Path(name).name}.parquet").read_bytes() for name in stored["tables"]
        }
        tables = {
            name: parquet.ParquetFile(pa.BufferReader(data)).read().replace_schema_metadata()
            for name, data in files.items()
        }
        described = manifest["kind"], manifest["settings"], stored["summary"]
        return Stored(*described, tables, manifest["versions"], stored.get("reused"))
    except (OSError, KeyError, pa.ArrowException) as error:
        raise InputError(
            f"{folder} is damaged ({error}). Run the same command again to rebuild it"
        ) from None
