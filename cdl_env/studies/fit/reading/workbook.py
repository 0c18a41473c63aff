"""Reading one sheet of an Excel workbook."""

import io
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any
from warnings import catch_warnings

import openpyxl
import pandas as pd

from ....errors import InputError, did_you_mean
from ..options import Options
from ..wording import listed
from .cells import tidy
from .grids import TOP_ROWS, HeaderRow, find_header, with_headers
from .headers import key

_AS_SAVED: dict[str, Any] = {"header": None, "na_filter": False, "dtype": object}
_DAMAGED = (zipfile.BadZipFile, zlib.error, KeyError, ValueError, OSError, SyntaxError)


def read_workbook(raw: bytes, options: Options, warnings: list[str]) -> pd.DataFrame:
    """Return the cells below the header of the sheet that holds the log."""
    try:
        with catch_warnings(action="ignore"):
            # The read-only mode needs far less memory, but it does not know of merged cells.
            merges = _has_merged_cells(raw)
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=not merges, data_only=True)
            excel = pd.ExcelFile(book, engine="openpyxl")
            tops = excel.parse(None, nrows=TOP_ROWS, **_AS_SAVED)
            found = {
                name: find_header(top.to_numpy(), options) for name, top in tops.items() if len(top)
            }
            visible = [name for name in found if book[name].sheet_state == "visible"]
            name = _chosen_sheet(found, visible, options.sheet, warnings)
            grid = excel.parse(name, **_AS_SAVED).to_numpy(object, copy=True)
    except InputError:
        raise
    except _DAMAGED as error:
        raise InputError(
            f"log: is no readable Excel workbook ({error}). Save it as .xlsx or CSV"
        ) from None
    across = _fill_merged(grid, book[name].merged_cells.ranges if merges else ())
    headers, first = _joined_header(grid, found[name].at, across)
    cells = pd.DataFrame(grid, index=range(1, len(grid) + 1))
    return with_headers(headers, cells.iloc[first:], sheet=name)


def _has_merged_cells(raw: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        sheets = [part for part in archive.namelist() if "worksheets/" in part]
        return any(b"mergeCell " in archive.read(part) for part in sheets)


def _chosen_sheet(
    found: dict[str, HeaderRow], visible: list[str], wanted: str | None, warnings: list[str]
) -> str:
    """Choose the sheet that the user named, or the first visible one with most usual headers."""
    if wanted is not None:
        for name in found:
            if key(name) == key(wanted):
                return name
        raise InputError(
            f"sheet: the workbook has no sheet {wanted!r} with cells. {did_you_mean(wanted, found)}"
        )
    if not visible:
        raise InputError(
            "log: the workbook's visible sheets are empty. A hidden one is read only with --sheet"
        )
    best = max(visible, key=lambda name: found[name].usual_names)
    enough = min(found[best].usual_names, 3)
    others = [name for name in found if name != best and found[name].usual_names >= enough]
    if others:
        warnings.append(
            f"Read only the sheet {best!r}, and not {listed(others)}. "
            "To read another, give --sheet."
        )
    return best


def _fill_merged(grid: Any, areas: Iterable[Any]) -> Counter[int]:
    """Copy each merged cell over its area. Return how many in each row span several columns."""
    across: Counter[int] = Counter()
    for area in areas:
        left, top, right, bottom = area.bounds
        grid[top - 1 : bottom, left - 1 : right] = grid[top - 1 : top, left - 1 : left]
        if right > left:
            across[top - 1] += 1
    return across


def _joined_header(grid: Any, at: int, across: Counter[int]) -> tuple[Sequence[Any], int]:
    """Return the header at row ``at``, and the first row of data.

    A pivot table's header has two rows to join: merged cells, with the same names under each.
    """
    for top in (at - 1, at):
        if across[top] < 2 or across[top + 1] or top + 2 >= len(grid):
            continue
        upper, lower, below = ([tidy(cell) for cell in row] for row in grid[top : top + 3])
        filled = [name for name in lower if name]
        if len(set(filled)) == len(filled):
            continue
        names = [
            name if over == name else f"{over} {name}"
            for over, name in zip(upper, lower, strict=True)
        ]
        merged = [column for column, over in enumerate(upper) if over and upper.count(over) > 1]
        if any(below[column] for column in merged):
            return names, top + 2
        # pandas puts the names of the index in a third row.
        return [cell or name for cell, name in zip(below, names, strict=True)], top + 3
    return grid[at], at + 1
