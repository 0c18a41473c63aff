"""Reading a text file of separated values, in any encoding and with any usual separator."""

import csv
import io
import re
from collections import Counter

import pandas as pd

from ....errors import InputError
from ..options import Options
from .grids import TOP_ROWS, find_header, with_headers

_SEPARATORS = "\t;|,"
#: How a file begins in each wide encoding: with a byte-order mark, or with a zero byte in its
#: first character.
_WIDE_ENCODINGS = {
    "utf-32": b"\xff\xfe\0\0|\0\0\xfe\xff",
    "utf-16": b"\xff\xfe|\xfe\xff",
    "utf-16-be": b"\0",
    "utf-16-le": b"(?s).\0",
}
_TOO_WIDE = "log: line {:,} has more fields than the header. Put values with {!r} in quotes"


def read_text(raw: bytes, options: Options, warnings: list[str]) -> pd.DataFrame:
    """Return the cells below the header, as text."""
    text = _decoded(raw, options.encoding, warnings)
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\0", "")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError("log: the file is empty")

    separator, top = _separator(text, options)
    at = find_header(top, options).at
    grid = _parsed(text, separator, skipped=at, width=max(map(len, top[at:])))
    beyond_header = grid.iloc[:, len(top[at]) :].fillna("").ne("").any(axis=1)
    if beyond_header.any() and grid.iloc[0, -1] == "":
        raise InputError(_TOO_WIDE.format(beyond_header.idxmax(), separator))
    return with_headers(grid.iloc[0], grid.iloc[1:], separator=separator)


def _decoded(raw: bytes, encoding: str | None, warnings: list[str]) -> str:
    shown = (name for name, start in _WIDE_ENCODINGS.items() if re.match(start, raw))
    encoding = encoding or next(shown, None)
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
    warnings.append(
        "The log is not UTF-8, and was read as Windows-1252. If names look wrong, give --encoding."
    )
    return _utf8_or_western(raw)


def _utf8_or_western(raw: bytes) -> str:
    """Read each byte that is not UTF-8 as Windows-1252. A file edited on two systems has both."""
    western = {
        0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte)
        for byte in range(128, 256)
    }
    escaped = raw.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]+", lambda run: run[0].translate(western), escaped)


def _separator(text: str, options: Options) -> tuple[str, list[list[str]]]:
    """Return the separator that gives the best header, or else the most rows of one width.

    The first rows, split by it, are returned too.
    """
    lines = io.StringIO(text[: csv.field_size_limit()]).readlines()
    tops = {
        mark: list(csv.reader(lines, delimiter=mark, skipinitialspace=True))[:TOP_ROWS]
        for mark in _SEPARATORS
    }

    def merit(mark: str) -> tuple[int, int]:
        widths = Counter(len(row) for row in tops[mark] if len(row) > 1)
        return find_header(tops[mark], options).usual_names, max(widths.values(), default=0)

    separator = max(tops, key=merit)
    return separator, tops[separator]


def _parsed(text: str, separator: str, skipped: int, width: int) -> pd.DataFrame:
    """Split the lines after the first ``skipped`` into cells. The index is the line's number."""
    try:
        grid = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=separator,
            header=None,
            names=range(width),
            skiprows=skipped,
            na_filter=False,
            dtype="string[pyarrow]",
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        if line := re.search(r"fields in line (\d+)", str(error)):
            raise InputError(_TOO_WIDE.format(int(line[1]), separator)) from None
        raise InputError(
            f"log: is not valid CSV ({str(error).strip()}). Look for a quote left open"
        ) from None
    grid.index += skipped + 1
    return grid
