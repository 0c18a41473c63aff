"""Opening a file or a data frame, and finding its row of headers."""

import csv
import gzip
import io
import os
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import openpyxl
import pandas as pd
import pyarrow as pa

from ....errors import InputError, did_you_mean
from ..options import Options
from ..wording import listed
from .cells import tidy
from .headers import ROLE_WORDS, count_headers, key

MAX_ROWS = 5_000_000
MAX_BYTES = 500 * 2**20
_TOP = 60  # the header is among this many first rows
_SEPARATORS = "\t;|,"
#: How a file begins in each wide encoding: with a byte-order mark, or with a zero byte in its first character.
_ENCODINGS = {
    b"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    b"\xff\xfe|\xfe\xff": "utf-16",
    b"\0": "utf-16-be",
}
_ENCODINGS[b"(?s).\0"] = "utf-16-le"
_AS_SAVED: dict[str, Any] = {"header": None, "na_filter": False}
_TOO_WIDE = "log: line {:,} has more fields than the header. Put values with {!r} in quotes"
_TOO_BIG = "Keep fewer products, stores or columns, or sum the days to weeks"


def read_sheet(log: Any, options: Options, warnings: list[str]) -> pd.DataFrame:
    """Read a data frame, or a CSV, Excel or Parquet file, whose kind is told from its contents.

    The cells are text or typed, and the index is the row's number in the source. ``attrs`` holds the name of a
    workbook's ``sheet``, or the ``separator`` of a text file.
    """
    if isinstance(log, str | os.PathLike):
        cells = _read_file(Path(log).expanduser(), options, warnings)
    elif isinstance(log, pd.DataFrame) or hasattr(log, "to_pandas"):
        cells = _from_frame(log if isinstance(log, pd.DataFrame) else log.to_pandas())
    else:
        raise InputError(f"log: give a file's path or a data frame, not {log!r:.60}")
    if len(cells) > MAX_ROWS:
        raise InputError(f"log: has {len(cells):,} rows, and the limit is {MAX_ROWS:,}. {_TOO_BIG}")
    return cells


def _read_file(path: Path, options: Options, warnings: list[str]) -> pd.DataFrame:
    try:
        with path.open("rb") as file:
            raw = _unpacked(file.read(MAX_BYTES + 1))
        if raw.startswith(b"PAR1") and len(raw) <= MAX_BYTES:
            return _from_frame(pd.read_parquet(io.BytesIO(raw)))
    except FileNotFoundError:
        raise InputError(
            f"log: there is no file {str(path)!r}. For a synthetic log, give the word example"
        ) from None
    except (
        OSError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
        pa.ArrowException,
    ) as error:
        raise InputError(
            f"log: cannot read or unpack {path}: {getattr(error, 'strerror', None) or error}"
        ) from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"log: {path} is over the limit of {MAX_BYTES >> 20} MB. {_TOO_BIG}")
    if raw.startswith(b"PK\3\4"):
        return _from_workbook(raw, options, warnings)
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")):
        raise InputError(
            f"log: {path} is an old or locked Excel file, a PDF, or xz or zstd. Save it as .xlsx or CSV"
        )
    return _from_text(_decode(raw, options.encoding, warnings), options)


def _unpacked(raw: bytes) -> bytes:
    """Return the file inside a gzip or zip archive. Any other file, or one that is too big, is returned as it is."""
    if raw.startswith(b"\x1f\x8b") and len(raw) <= MAX_BYTES:
        return gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MAX_BYTES + 1)
    if (
        not zipfile.is_zipfile(io.BytesIO(raw)) or b"[Content_Types].xml" in raw
    ):  # a workbook is a zip archive too
        return raw
    archive = zipfile.ZipFile(io.BytesIO(raw))
    names = [
        name for name in archive.namelist() if not re.search(r"/$|(^|/)\.", name)
    ]  # not folders or hidden files
    if len(names) != 1:
        raise InputError(
            f"log: is a zip archive of {listed(names, 4)}. Unpack the log, or save it as .xlsx or CSV"
        )
    return archive.open(names[0]).read(MAX_BYTES + 1)


def _from_frame(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    frame = frame.reset_index(
        drop=all(name is None or name in frame.columns for name in frame.index.names)
    )
    headers = [
        " ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns
    ]
    return _with_headers(headers, frame.set_axis(range(1, len(frame) + 1)))


def _from_workbook(raw: bytes, options: Options, warnings: list[str]) -> pd.DataFrame:
    try:
        with catch_warnings(action="ignore"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
            # The read-only mode needs far less memory, but it does not know of merged cells.
            merges = any(
                b"mergeCell " in archive.read(part)
                for part in archive.namelist()
                if "worksheets/" in part
            )
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=not merges, data_only=True)
            excel, as_saved = pd.ExcelFile(book, engine="openpyxl"), _AS_SAVED | {"dtype": object}
            tops = excel.parse(None, nrows=_TOP, **as_saved)
            found = {
                name: _header(top.to_numpy(), options) for name, top in tops.items() if len(top)
            }
            hidden = [name for name in found if book[name].sheet_state != "visible"]
            name = _sheet(
                {name: score for name, (score, _) in found.items()}, hidden, options.sheet, warnings
            )
            grid = excel.parse(name, **as_saved).to_numpy(object, copy=True)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, OSError, SyntaxError) as error:
        raise InputError(
            f"log: is no readable Excel workbook ({error}). Save it as .xlsx or CSV"
        ) from None
    across: Counter[int] = (
        Counter()
    )  # for each row, how many of its cells are merged across columns
    for left, top, right, bottom in (
        (area.bounds for area in book[name].merged_cells.ranges) if merges else ()
    ):
        grid[top - 1 : bottom, left - 1 : right] = grid[top - 1 : top, left - 1 : left]
        across[top - 1] += right > left
    headers, first = _joined_header(grid, found[name][1], across)
    return _with_headers(
        headers, pd.DataFrame(grid, range(1, len(grid) + 1)).iloc[first:], sheet=name
    )


def _sheet(
    scores: dict[str, int], hidden: list[str], wanted: str | None, warnings: list[str]
) -> str:
    """Choose the sheet that the user named, or else the first visible one with the most usual headers."""
    if wanted is not None:
        if (name := next((name for name in scores if key(name) == key(wanted)), None)) is None:
            raise InputError(
                f"sheet: the workbook has no sheet {wanted!r} with cells. {did_you_mean(wanted, scores)}"
            )
        return name
    if (
        best := max(
            (name for name in scores if name not in hidden), key=scores.__getitem__, default=None
        )
    ) is None:
        raise InputError(
            "log: the workbook's visible sheets are empty. A hidden one is read only with --sheet"
        )
    if others := [name for name in scores if name != best and scores[name] >= min(scores[best], 3)]:
        warnings.append(
            f"Read only the sheet {best!r}, and not {listed(others)}. To read another, give --sheet."
        )
    return best


def _joined_header(grid: Any, at: int, across: Counter[int]) -> tuple[Sequence[Any], int]:
    """Return the header at row ``at``, and the first row of data. A pivot table's header has two rows to join."""
    for top in (
        row
        for row in (at - 1, at)
        if across[row] > 1 and not across[row + 1] and row + 2 < len(grid)
    ):
        upper, lower, below = ([tidy(cell) for cell in row] for row in grid[top : top + 3])
        if (
            max(Counter(filter(None, lower)).values(), default=0) > 1
        ):  # the same names under each merged cell
            names = [
                f"{over} {name}" if over != name else name
                for over, name in zip(upper, lower, strict=True)
            ]
            if any(
                cell
                for over, cell in zip(upper, below, strict=True)
                if over and upper.count(over) > 1
            ):
                return names, top + 2
            # pandas puts the names of the index in a third row.
            return [cell or name for cell, name in zip(below, names, strict=True)], top + 3
    return grid[at], at + 1


def _decode(raw: bytes, encoding: str | None, warnings: list[str]) -> str:
    encoding = encoding or next(
        (name for start, name in _ENCODINGS.items() if re.match(start, raw)), None
    )
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"encoding: {encoding!r} is unknown. Give one such as utf-8, cp1251 or shift_jis"
        ) from None
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(
                f"encoding: the log is not in {encoding} ({error}). Name another"
            ) from None
    # Byte by byte, since a file that was edited on two systems may hold both encodings.
    western = {
        0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte)
        for byte in range(128, 256)
    }
    warnings.append(
        "The log is not UTF-8, and was read as Windows-1252. If names look wrong, give --encoding."
    )
    return re.sub(
        "[\udc80-\udcff]+",
        lambda run: run[0].translate(western),
        raw.decode("utf-8", "surrogateescape"),
    )


def _from_text(text: str, options: Options) -> pd.DataFrame:
    text = (
        text.lstrip("\ufeff")
        .rstrip("\x1a")
        .replace("\0", "")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )
    if not text.strip():
        raise InputError("log: the file is empty")
    lines = io.StringIO(text[: csv.field_size_limit()]).readlines()
    tops = {
        mark: list(csv.reader(lines, delimiter=mark, skipinitialspace=True))[:_TOP]
        for mark in _SEPARATORS
    }
    # The separator gives the best header, or else the most rows of one width.
    widths = {
        mark: Counter(len(row) for row in rows if len(row) > 1).values()
        for mark, rows in tops.items()
    }
    separator = max(
        tops, key=lambda mark: (_header(tops[mark], options)[0], max(widths[mark], default=0))
    )
    at = _header(tops[separator], options)[1]
    width = max(map(len, tops[separator][at:]))
    as_saved = _AS_SAVED | {
        "dtype": "string[pyarrow]",
        "skip_blank_lines": False,
        "skipinitialspace": True,
    }
    try:
        grid = pd.read_csv(
            io.BytesIO(text.encode()), sep=separator, names=range(width), skiprows=at, **as_saved
        )
    except pd.errors.ParserError as error:
        if line := re.search(r"fields in line (\d+)", str(error)):
            raise InputError(_TOO_WIDE.format(int(line[1]), separator)) from None
        raise InputError(
            f"log: is not valid CSV ({str(error).strip()}). Look for a quote left open"
        ) from None
    grid.index += at + 1
    beyond = grid.iloc[:, len(tops[separator][at]) :].fillna("").ne("").any(axis=1)
    if beyond.any() and grid.iloc[0, -1] == "":
        raise InputError(_TOO_WIDE.format(beyond.idxmax(), separator))
    return _with_headers(grid.iloc[0], grid.iloc[1:], separator=separator)


def _header(rows: Sequence[Sequence[Any]], options: Options) -> tuple[int, int]:
    """Find the row that looks most like the header. Return how many usual names it has, and its index."""
    given = [name for role in ROLE_WORDS for name in options.columns(role)]
    texts = [[text for cell in row if (text := tidy(cell))] for row in rows]
    # Data have numbers, and a title has few cells, whatever words they hold.
    wordy = [sum(any(map(str.isalpha, cell)) for cell in row) for row in texts]
    usual = [count_headers(row, given) if len(row) > 2 else 0 for row in texts]
    at = max(range(len(rows)), key=lambda row: (usual[row] + wordy[row], -row))
    return usual[at], at


def _with_headers(headers: Sequence[Any], cells: pd.DataFrame, **attrs: str) -> pd.DataFrame:
    """Name the columns, and number any name that is repeated."""
    names = pd.Series(
        [tidy(header) or f"column {place}" for place, header in enumerate(headers, 1)], dtype=object
    )
    seen = zip(names, names.groupby(names).cumcount(), strict=True)
    cells.attrs = attrs
    return cells.set_axis(
        [f"{name} ({before + 1})" if before else name for name, before in seen], axis=1
    )
