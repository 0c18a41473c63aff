"""Opening a file or a data frame as a sheet of cells."""

import gzip
import io
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from ....errors import InputError
from ..options import Options
from ..wording import listed
from .grids import with_headers
from .text import read_text

MAX_ROWS = 5_000_000
MAX_BYTES = 500 * 2**20
_TOO_BIG = "Keep fewer products, stores or columns, or sum the days to weeks"
_UNREADABLE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, pa.ArrowException)
# How each kind of file begins.
_GZIP = b"\x1f\x8b"
_PARQUET = b"PAR1"
_WORKBOOK = b"PK\3\4"
_UNSUPPORTED = (b"\xd0\xcf\x11\xe0", b"%PDF", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


def read_sheet(log: Any, options: Options, warnings: list[str]) -> pd.DataFrame:
    """Read a data frame, or a CSV, Excel or Parquet file, whose kind is told from its contents.

    The cells are text or typed, and the index is the row's number in the source. ``attrs`` holds
    the name of a workbook's ``sheet``, or the ``separator`` of a text file.
    """
    if isinstance(log, str | os.PathLike):
        cells = _read_file(Path(log).expanduser(), options, warnings)
    elif isinstance(log, pd.DataFrame):
        cells = _from_frame(log)
    elif hasattr(log, "to_pandas"):
        cells = _from_frame(log.to_pandas())
    else:
        raise InputError(f"log: give a file's path or a data frame, not {log!r:.60}")
    if len(cells) > MAX_ROWS:
        raise InputError(f"log: has {len(cells):,} rows, and the limit is {MAX_ROWS:,}. {_TOO_BIG}")
    return cells


def _read_file(path: Path, options: Options, warnings: list[str]) -> pd.DataFrame:
    try:
        with path.open("rb") as file:
            raw = _unpacked(file.read(MAX_BYTES + 1))
        if len(raw) > MAX_BYTES:
            raise InputError(f"log: {path} is over the limit of {MAX_BYTES >> 20} MB. {_TOO_BIG}")
        if raw.startswith(_PARQUET):
            return _from_frame(pd.read_parquet(io.BytesIO(raw)))
    except FileNotFoundError:
        raise InputError(
            f"log: there is no file {str(path)!r}. For a synthetic log, give the word example"
        ) from None
    except _UNREADABLE as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"log: cannot read or unpack {path}: {reason}") from None
    if raw.startswith(_WORKBOOK):
        from .workbook import read_workbook  # openpyxl is slow to import

        return read_workbook(raw, options, warnings)
    if raw.startswith(_UNSUPPORTED):
        raise InputError(
            f"log: {path} is an old or locked Excel file, a PDF, or xz or zstd. "
            "Save it as .xlsx or CSV"
        )
    return read_text(raw, options, warnings)


def _unpacked(raw: bytes) -> bytes:
    """Return the file inside a gzip or zip archive. Any other, or one too big, stays as it is."""
    if raw.startswith(_GZIP) and len(raw) <= MAX_BYTES:
        return gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MAX_BYTES + 1)
    if not zipfile.is_zipfile(io.BytesIO(raw)):
        return raw
    if b"[Content_Types].xml" in raw:  # a workbook is a zip archive too
        return raw
    archive = zipfile.ZipFile(io.BytesIO(raw))
    folder_or_hidden = re.compile(r"/$|(^|/)\.")
    names = [name for name in archive.namelist() if not folder_or_hidden.search(name)]
    if len(names) != 1:
        raise InputError(
            f"log: is a zip archive of {listed(names, 4)}. "
            "Unpack the log, or save it as .xlsx or CSV"
        )
    return archive.open(names[0]).read(MAX_BYTES + 1)


def _from_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Make columns of a frame's named index, and join the levels of its headers."""
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    adds_nothing = all(name is None or name in frame.columns for name in frame.index.names)
    frame = frame.reset_index(drop=adds_nothing)
    headers = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame]
    return with_headers(headers, frame.set_axis(range(1, len(frame) + 1)))
