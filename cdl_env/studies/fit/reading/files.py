"""Opening a file or a data frame, and finding its row of headers."""

import codecs
import csv
import io
import os
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from ....errors import InputError, did_you_mean
from ..options import Options
from ..wording import flag, listed
from .cells import tidy
from .headers import count_headers, key

MAX_ROWS = 5_000_000
MAX_BYTES = 500 * 2**20
_TOP = 60  # the header is among this many first rows
_SEPARATORS = "\t;|,"
_TOO_BIG = "Keep fewer products, stores or columns, or sum the days to weeks"


@dataclass(frozen=True)
class Sheet:
    """A log as it was saved.

    Attributes:
        cells: A column for each header, as text or typed. The index is the row's number in the source.
        separator: The character between the fields of a text file.
        warnings: Guesses that were made in reading it.
    """

    cells: pd.DataFrame
    separator: str | None = None
    warnings: list[str] = field(default_factory=list)


def read_sheet(log: Any, options: Options) -> Sheet:
    """Read a data frame, or a CSV, Excel or Parquet file. A file's kind is role_from_words from its contents."""
    if isinstance(log, str | os.PathLike):
        sheet = _read_file(Path(log).expanduser(), options)
    elif hasattr(log, "to_pandas"):
        sheet = _from_frame(log.to_pandas())
    elif isinstance(log, pd.DataFrame):
        sheet = _from_frame(log)
    else:
        raise InputError(f"log: give a file's path or a data frame, not {log!r:.60}")
    if len(sheet.cells) > MAX_ROWS:
        raise InputError(f"log: has {len(sheet.cells):,} rows, and the limit is {MAX_ROWS:,}. {_TOO_BIG}")
    if sheet.cells.empty:
        raise InputError("log: has no rows below its header")
    return sheet


def _read_file(path: Path, options: Options) -> Sheet:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"log: there is no file {str(path)!r}. For a synthetic log, give the word example") from None
    except OSError as error:
        raise InputError(f"log: cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"log: {path} is over the limit of {MAX_BYTES >> 20} MB. {_TOO_BIG}")
    if raw.startswith(b"PAR1"):
        try:
            return _from_frame(pd.read_parquet(io.BytesIO(raw)))
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"log: {path} is a damaged Parquet file ({error})") from None
    if raw.startswith(b"PK\3\4"):
        return _from_workbook(raw, options)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"log: {path} is an old or password-protected Excel file. Save it as .xlsx or CSV")
    if raw.startswith((b"\x1f\x8b", b"%PDF", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")):
        raise InputError(f"log: {path} is compressed or is no table. Give a CSV, Excel or Parquet file")
    return _from_text(*_decode(raw, options.encoding), options)


def _from_frame(frame: pd.DataFrame) -> Sheet:
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    frame = frame.reset_index(drop=all(name is None or name in frame.columns for name in frame.index.names))
    headers = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    return Sheet(_with_headers(headers, frame.set_axis(range(1, len(frame) + 1))))


def _from_workbook(raw: bytes, options: Options) -> Sheet:
    try:
        with warnings.catch_warnings(action="ignore"), pd.ExcelFile(io.BytesIO(raw), engine="openpyxl") as book:
            as_saved = {"header": None, "dtype": object, "keep_default_na": False}
            tops = {name: book.parse(name, nrows=_TOP, **as_saved).to_numpy().tolist() for name in book.sheet_names}
            found = {name: _header(rows, options) for name, rows in tops.items() if rows}
            name = _sheet({name: score for name, (score, _) in found.items()}, options.sheet)
            grid = book.parse(name, **as_saved)
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError) as error:
        raise InputError(f"log: is no readable Excel workbook ({error}). Save it as .xlsx or CSV") from None
    grid.index += 1
    at = found[name][1]
    return Sheet(_with_headers(grid.iloc[at], grid.iloc[at + 1 :]))


def _sheet(scores: dict[str, int], wanted: str | None) -> str:
    if not scores:
        raise InputError("log: the workbook is empty")
    if wanted is not None:
        for name in scores:
            if key(name) == key(wanted):
                return name
        raise InputError(f"sheet: the workbook has no sheet {wanted!r} with cells. {did_you_mean(wanted, scores)}")
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(f"sheet: which of {listed(best)} is the log? Name it, as in {flag('sheet', best[0])}")
    return best[0]


def _decode(raw: bytes, encoding: str | None) -> tuple[str, list[str]]:
    if encoding is None and raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif encoding is None and raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8"), []
    except LookupError:
        raise InputError(f"encoding: {encoding!r} is unknown. Give one such as utf-8, cp1251 or shift_jis") from None
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(f"encoding: the log is not in {encoding} ({error}). Name another") from None
    # Byte by byte, since a file that was edited on two systems may hold both encodings.
    western = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
    text = re.sub("[\udc80-\udcff]+", lambda run: run[0].translate(western), raw.decode("utf-8", "surrogateescape"))
    return text, ["The log is not UTF-8, and was read as Windows-1252. If names look wrong, give --encoding."]


def _from_text(text: str, guesses: list[str], options: Options) -> Sheet:
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\0", "").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError("log: the file is empty")
    lines = [line[:100_000] for line in text.split("\n", _TOP)[:_TOP]]
    tops = {
        mark: [next(csv.reader([line], delimiter=mark, skipinitialspace=True)) for line in lines]
        for mark in _SEPARATORS
    }
    separator = max(tops, key=lambda mark: (_header(tops[mark], options)[0], _equal_rows(tops[mark])))
    at = _header(tops[separator], options)[1]
    width = max(map(len, tops[separator][at:]))
    body = io.BytesIO(text.split("\n", at)[at].encode())
    as_saved = {"header": None, "dtype": "string[pyarrow]", "na_filter": False, "skip_blank_lines": False}
    try:
        grid = pd.read_csv(body, sep=separator, names=range(width), skipinitialspace=True, **as_saved)
    except pd.errors.ParserError as error:
        if line := re.search(r"fields in line (\d+)", str(error)):
            raise _too_many_fields(int(line[1]) + at, separator) from None
        raise InputError(f"log: is not valid CSV ({str(error).strip()}). Look for a quote left open") from None
    grid.index += at + 1
    beyond = grid.iloc[:, len(tops[separator][at]) :].fillna("").ne("").any(axis=1)
    if beyond.any() and grid.iloc[0, -1] == "":
        raise _too_many_fields(beyond.idxmax(), separator)
    return Sheet(_with_headers(grid.iloc[0], grid.iloc[1:]), separator, guesses)


def _too_many_fields(line: int, separator: str) -> InputError:
    return InputError(f"log: line {line:,} has more fields than the header. Put values with {separator!r} in quotes")


def _equal_rows(rows: Sequence[Sequence[str]]) -> int:
    """Count the rows that have the commonest number of fields, among rows with more than one."""
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)


def _header(rows: Sequence[Sequence[Any]], options: Options) -> tuple[int, int]:
    """Find the row that looks most like the header. Return how many usual names it has, and its index."""
    named = (options.period, options.product, options.store, *options.price, *options.quantity, *options.cost)
    given = [name for name in named if name]
    texts = [[text for cell in row if (text := tidy(cell))] for row in rows]
    # Data have numbers, and a title has few cells, whatever words they hold.
    wordy = [sum(any(map(str.isalpha, cell)) for cell in row) for row in texts]
    usual = [count_headers(row, given) if len(row) > 2 else 0 for row in texts]
    at = max(range(len(rows)), key=lambda row: (usual[row] + wordy[row], -row))
    return usual[at], at


def _with_headers(headers: Sequence[Any], cells: pd.DataFrame) -> pd.DataFrame:
    """Name the columns, and number any name that is repeated."""
    seen: Counter[str] = Counter()
    names = []
    for place, header in enumerate(headers, 1):
        name = tidy(header) or f"column {place}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return cells.set_axis(names, axis=1)
