"""A sheet's cells as records: one for each row of a long log, and for each row and product of a wide one."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Bools, Floats
from ..options import Options
from ..wording import count, listed
from .cells import Numbers, decimal_mark, distinct, labels, name_key, tidy
from .columns import Layout, require
from .files import Sheet
from .headers import key
from .periods import from_parts, times

_MOST_LEVELS = 60
_LARGEST_LOG = 30
_EMPTY = "it is empty (formulas have no values until Excel has saved them)"
_NO = {"no", "n", "false", "f", "none", "off"}
_YES = {"yes", "y", "true", "t", "x", "on"}
_SEASONS = ("month", "quarter", "weekday", "dayofweek")  # as controls, their numbers are names and not amounts


@dataclass(frozen=True)
class Records:
    """A log's values, usable or not.

    Attributes:
        rows: The columns ``row`` (in the source), ``merged`` (how many rows it stands for), ``wanted`` (whether it
            meets ``where``), ``time``, ``store`` and ``product`` (indices in ``stores`` and ``products``, or -1),
            ``price``, ``quantity``, ``cost`` and ``controls``. NaN marks a value that is blank or unreadable.
        dated: Whether ``time`` holds dates.
        layout: The columns that were read.
    """

    rows: pd.DataFrame
    products: list[str]
    stores: list[str]
    controls: list[str]
    dated: bool
    layout: Layout


def read_records(sheet: Sheet, layout: Layout, options: Options, warnings: list[str]) -> Records:
    """Read the columns that are in use. Empty rows are skipped, and rows that fail ``where`` are not parsed."""
    filled = sheet.cells[~_empty(sheet.cells[layout.used()], np.ones(len(sheet.cells), bool))]
    if filled.empty:
        raise InputError("log: has no rows below its header")
    wanted = _matching(filled, options, warnings)
    cells = filled[wanted]
    time, dated, layout = _time(cells, layout, options.dates, warnings)
    roles = layout.roles()
    numbers = {name: Numbers(cells[name]) for role in ("price", "quantity", "cost") for name in roles.get(role, [])}

    def values(column: Numbers) -> Floats:
        return column.values(options.decimal or decimal_mark(column, numbers.values(), sheet.separator))

    def measure(name: str | None, role: str) -> Floats:
        if name is None or (role == "cost" and numbers[name].blank.all()):
            return np.full(len(cells), np.nan)
        found = values(numbers[name])
        _check_read(cells[name], options.flag(role), np.isnan(found), numbers[name].blank, warnings)
        return _exponential(found, name) if role in options.logged else found

    def control(place: int, name: str | None) -> dict[str, Floats]:
        if name is None:
            return {}
        column = Numbers(cells[name])
        found = values(column)
        seasons = key(name) in _SEASONS and len(np.unique(found)) <= 12
        if seasons or np.isfinite(found).sum() <= (~column.blank).sum() / 2:
            return {f"control {place} {level}": is_it for level, is_it in _levels(cells[name]).items()}
        # A flag is often left blank where it is off.
        unflagged = column.blank & (len(np.unique(found[np.isfinite(found)])) == 1 or not (found == 0).any())
        if unflagged.any():
            warnings.append(f"Took {count(int(unflagged.sum()), 'blank cell')} of the control {name!r} for 0.")
        return {f"control {place}": np.where(unflagged, 0.0, found)}

    store, stores = labels(cells[layout.store]) if layout.store else (0, [])
    product, products = labels(filled[layout.product]) if layout.product else (np.zeros(len(filled), int), ["product"])
    if not products:
        raise InputError(f"product: the column {layout.product!r} is empty. Name another with --product")
    shared = {"row": cells.index, "merged": 1, "wanted": True, "time": time, "store": store if stores else 0}
    parts = []
    for place, columns in enumerate(layout.measures.values()):
        part = shared | {role: measure(getattr(columns, role), role) for role in ("price", "quantity", "cost")}
        for at, name in enumerate(columns.controls):
            part |= control(at, name)
        parts.append(part | {"product": product[wanted] + place})
    controls = list(dict.fromkeys(name for part in parts for name in part if name.startswith("control")))
    unwanted = {"row": filled.index[~wanted], "merged": len(parts), "wanted": False, "store": -1}
    parts.append(unwanted | {"product": product[~wanted]})
    rows = pd.concat([pd.DataFrame(dict.fromkeys(controls, 0.0) | part) for part in parts], ignore_index=True)
    if options.revenue:
        derived, given = ("quantity", "price") if options.price else ("price", "quantity")
        rows[derived] /= rows[given].where(rows[given] != 0)
    return Records(rows, list(layout.measures) if layout.wide else products, stores, controls, dated, layout)


def _matching(cells: pd.DataFrame, options: Options, warnings: list[str]) -> Bools:
    """Find the rows that meet every condition of ``where``. Several ``=`` on one column are alternatives."""
    met: dict[str, Bools] = {}
    for condition in options.where:
        if not (parts := re.fullmatch(r"(?s)(.+?)(!=|==?)(.*)", condition)):
            raise InputError(f"where: write COLUMN=VALUE or COLUMN!=VALUE, not {condition!r}")
        name = require(list(cells.columns), "where", parts[1])
        places, values = distinct(cells[name])
        texts, value = values.astype(object).map(name_key), name_key(parts[3])
        same_number = pd.to_numeric(texts, errors="coerce") == pd.to_numeric(value, errors="coerce")
        equal = ((texts == value) | same_number).to_numpy(bool)[places]
        if not equal.any():
            warnings.append(f"No row has {parts[3]!r} in {name!r} for --where. It has {listed(map(tidy, values), 6)}.")
        met |= {condition: ~equal} if parts[2] == "!=" else {name: equal | met.get(name, False)}
    if not (wanted := np.all([np.ones(len(cells), bool), *met.values()], axis=0)).any():
        raise InputError("where: no row meets all the conditions")
    return wanted


def _time(cells: pd.DataFrame, layout: Layout, order: str | None, warnings: list[str]) -> tuple[Floats, bool, Layout]:
    """Read the periods, with their years and months if they need them. Other such columns leave the layout."""
    time, dated = times(cells[layout.period], order)
    unread, most = np.isnan(time), np.nanmax(time, initial=0)
    _check_read(cells[layout.period], "period", unread, _empty(cells[[layout.period]], unread), warnings)
    if layout.within and not dated and 0 < most <= 366:
        year, *month = (times(cells[name], None)[0] for name in layout.within)
        if (month and most <= 31) or (key(layout.period) == "month" and most <= 12):
            days = from_parts(year, month[0], time) if month else from_parts(year, time, 1)
            if np.isfinite(days).any():
                return days, True, layout
        ends = pd.Series(time).groupby(year).agg(["min", "max"]).to_numpy()
        if (ends[1:, 0] <= ends[:-1, 1]).any():  # the numbers start again in a new year
            return time + most * year, False, replace(layout, within=layout.within[:1])
    return time, dated, replace(layout, within=[])


def _exponential(logs: Floats, name: str) -> Floats:
    """Undo natural logarithms. Values that are whole but for the logarithms' rounding become whole again."""
    if np.nanmax(logs) > _LARGEST_LOG:
        raise InputError(f"logged: the column {name!r} holds {np.nanmax(logs):g}, which is too large for a logarithm")
    values = np.exp(logs)
    return values.round() if np.allclose(values, values.round(), rtol=1e-4, atol=0, equal_nan=True) else values


def _empty(cells: pd.DataFrame, among: Bools) -> Bools:
    empty = among.copy()
    for name in cells.columns:
        places, values = distinct(cells[name][empty])
        empty[empty] = np.array([not tidy(value) for value in values], bool)[places]
    return empty


def _check_read(column: pd.Series, role: str, unread: Bools, blank: Bools, warnings: list[str]) -> None:
    """Refuse a column that does not hold what its role needs, and point to the first bad cell of one that does."""
    bad = column[unread & ~blank]
    example = f"row {bad.index[0]:,} has {tidy(bad.iloc[0])[:40]!r}" if len(bad) else _EMPTY
    if unread.all() or len(bad) > (~blank).sum() / 2:
        kind = "dates or numbered periods" if role == "period" else "numbers"
        raise InputError(f"{role}: {column.name!r} should hold {kind}, but {example}. Name another with --{role}")
    if len(bad):
        warnings.append(f"Could not read {count(len(bad), 'cell')} of {column.name!r}: {example}.")


def _levels(column: pd.Series) -> dict[str, Floats]:
    """Turn a control that holds categories into an indicator for each of them but one."""
    places, names = labels(column)
    if {name.casefold() for name in names} <= _YES | _NO:
        return {"yes": np.isin(places, [at for at, name in enumerate(names) if name.casefold() in _YES]).astype(float)}
    if len(names) > _MOST_LEVELS:
        raise InputError(f"control: {column.name!r} has over {_MOST_LEVELS} different texts. For time, use --effects")
    return {name: (places == at) * 1.0 for at, name in enumerate(names) if at > 0 or (places < 0).any()}
