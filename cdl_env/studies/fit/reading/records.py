"""A sheet's cells as records: one for each row of a long log, and for each row and product of a wide one."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Bools, Floats
from ..options import Options
from ..wording import count, listed
from .cells import Numbers, decimal_mark, distinct, labels, name_key, tidy
from .columns import Measures, find_layout, require
from .headers import key
from .periods import from_parts, times

_MOST_LEVELS = 60
_LARGEST_LOG = 30
_EMPTY = "it is empty (formulas have no values until Excel has saved them)"
_NO = {"no", "n", "false", "f", "none", "off"}
_YES = {"yes", "y", "true", "t", "x", "on"}
_SEASONS = (
    "month",
    "quarter",
    "weekday",
    "dayofweek",
)  # as controls, their numbers are names and not amounts


class Records:
    """A log's values, from which rows are then left out step by step. Rows that fail ``where`` are never parsed.

    Attributes:
        rows: The columns ``row`` (in the source), ``merged`` (how many rows it stands for), ``time``, ``store`` and
            ``product`` (indices in ``stores`` and ``products``, or -1), ``price``, ``quantity``, ``cost`` and each of
            the ``controls``. NaN marks a value that is blank or unreadable.
        roles, measures: The columns that were read, as ``find_layout`` gives them.
        dated: Whether ``time`` holds dates.
        total, left_out: How many rows there were at first, and how many were left out for each reason.
        lost_products: Each product that has no rows left, with the reason for its last ones.
    """

    def __init__(self, sheet: pd.DataFrame, options: Options, warnings: list[str]) -> None:
        roles, self.measures = find_layout(sheet, options, warnings)
        self.roles, self.wide = roles, "" not in self.measures
        if (filled := sheet[~_empty(sheet[self.used()], np.ones(len(sheet), bool))]).empty:
            raise InputError("log: has no rows below its header")
        wanted = _matching(filled, options, warnings)
        cells = filled[wanted]
        time, self.dated, roles["period"] = _time(cells, roles["period"], options.dates, warnings)
        store, self.stores = labels(cells[roles["store"][0]]) if "store" in roles else (0, [])
        product, self.products = (
            np.zeros(len(filled), int),
            [name or "product" for name in self.measures],
        )
        if "product" in roles:
            product, self.products = labels(filled[roles["product"][0]])
        if not self.products:
            raise InputError(
                f"product: the column {roles['product'][0]!r} is empty. Name another with --product"
            )
        keys = {"row": cells.index, "merged": 1, "time": time, "store": store if self.stores else 0}
        values = _values(cells, self.measures, options, warnings)
        parts = [
            keys | {"product": product[wanted] + place} | own for place, own in enumerate(values)
        ]
        self.controls = list(
            dict.fromkeys(name for part in parts for name in part if name.startswith("control"))
        )
        parts.append(
            {
                "row": filled.index[~wanted],
                "merged": len(parts),
                "store": -1,
                "product": product[~wanted],
            }
        )
        blanks = dict.fromkeys(self.controls, 0.0) | {"cost": np.nan}
        self.rows = pd.concat([pd.DataFrame(blanks | part) for part in parts], ignore_index=True)
        self.total = int(self.rows["merged"].sum())
        self.left_out: list[dict[str, Any]] = []
        self.lost_products: dict[str, str] = {}
        self.drop(self.rows.index >= len(cells) * len(values), "not meeting --where")

    def used(self) -> list[str]:
        """Every column in use."""
        return list(dict.fromkeys(name for names in self.roles.values() for name in names))

    def names(self, products: Any) -> list[str]:
        """The names of these products."""
        return [self.products[at] for at in products]

    def drop(self, which: Bools | pd.Series, reason: str) -> bool:
        """Leave out some rows, and say whether there were any."""
        if len(gone := self.rows[which]):
            rows, first = int(gone["merged"].sum()), int(gone["row"].min())
            self.left_out.append({"reason": reason, "rows": rows, "first_row": first})
            self.rows = self.rows[~which]
            lost = np.setdiff1d(gone["product"].unique(), [-1, *self.rows["product"].unique()])
            self.lost_products |= dict.fromkeys(self.names(lost), reason)
        return len(gone) > 0


def _values(
    cells: pd.DataFrame, measures: Measures, options: Options, warnings: list[str]
) -> list[dict[str, Floats]]:
    """Read the prices, quantities, costs and controls of each entry of ``measures``."""
    numbers = {name: Numbers(cells[name]) for own in measures.values() for name in own.values()}
    telling = [
        numbers[own[role]]
        for own in measures.values()
        for role in own
        if not role.startswith("control")
    ]
    parts: list[dict[str, Floats]] = [{} for _ in measures]
    for part, own in zip(parts, measures.values(), strict=True):
        for role, name in own.items():
            column = numbers[name]
            found = column.values(
                options.decimal or decimal_mark(column, telling, cells.attrs.get("separator"))
            )
            if role.startswith("control"):
                levels = _control(cells[name], found, column.blank, warnings)
                part |= {f"{role}: {level}": values for level, values in levels.items()}
            elif role != "cost" or not column.blank.all():
                _check_read(
                    cells[name], options.flag(role), np.isnan(found), column.blank, warnings
                )
                part[role] = _exponential(found, name) if role in options.logged else found
        if options.revenue:
            derived, given = ("quantity", "price") if options.price else ("price", "quantity")
            part[derived] = part[derived] / np.where(part[given] != 0, part[given], np.nan)
    return parts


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
            warnings.append(
                f"No row has {parts[3]!r} in {name!r} for --where. It has {listed(map(tidy, values), 6)}."
            )
        met |= {condition: ~equal} if parts[2] == "!=" else {name: equal | met.get(name, False)}
    if not (wanted := np.all([np.ones(len(cells), bool), *met.values()], axis=0)).any():
        raise InputError("where: no row meets all the conditions")
    return wanted


def _time(
    cells: pd.DataFrame, names: list[str], order: str | None, warnings: list[str]
) -> tuple[Floats, bool, list[str]]:
    """Read the periods. Also return whether they are dates, and which of the period's columns they needed."""
    time, dated = times(cells[names[0]], order)
    unread, most = np.isnan(time), np.nanmax(time, initial=0)
    _check_read(cells[names[0]], "period", unread, _empty(cells[names[:1]], unread), warnings)
    if names[1:] and not dated and 0 < most <= 366:
        year, *month = (times(cells[name], None)[0] for name in names[1:])
        if (month and most <= 31) or (key(names[0]) == "month" and most <= 12):
            days = from_parts(year, month[0], time) if month else from_parts(year, time, 1)
            if np.isfinite(days).any():
                return days, True, names
        ends = pd.Series(time).groupby(year).agg(["min", "max"]).to_numpy()
        if (ends[1:, 0] <= ends[:-1, 1]).any():  # the numbers start again in a new year
            return time + most * year, False, names[:2]
    return time, dated, names[:1]


def _exponential(logs: Floats, name: str) -> Floats:
    """Undo natural logarithms. Values that are whole but for the logarithms' rounding become whole again."""
    if np.nanmax(logs) > _LARGEST_LOG:
        raise InputError(
            f"logged: the column {name!r} holds {np.nanmax(logs):g}, which is too large for a logarithm"
        )
    values = np.exp(logs)
    return (
        values.round()
        if np.allclose(values, values.round(), rtol=1e-4, atol=0, equal_nan=True)
        else values
    )


def _empty(cells: pd.DataFrame, among: Bools) -> Bools:
    empty = among.copy()
    for name in cells.columns:
        places, values = distinct(cells[name][empty])
        empty[empty] = np.array([not tidy(value) for value in values], bool)[places]
    return empty


def _check_read(
    column: pd.Series, role: str, unread: Bools, blank: Bools, warnings: list[str]
) -> None:
    """Refuse a column that does not hold what its role needs, and point to the first bad cell of one that does."""
    bad = column[unread & ~blank]
    example = f"row {bad.index[0]:,} has {tidy(bad.iloc[0])[:40]!r}" if len(bad) else _EMPTY
    if unread.all() or len(bad) > (~blank).sum() / 2:
        kind = "dates or numbered periods" if role == "period" else "numbers"
        raise InputError(
            f"{role}: {column.name!r} should hold {kind}, but {example}. Name another with --{role}"
        )
    if len(bad):
        warnings.append(f"Could not read {count(len(bad), 'cell')} of {column.name!r}: {example}.")


def _control(
    column: pd.Series, numbers: Floats, blank: Bools, warnings: list[str]
) -> dict[str, Floats]:
    """Read a control as one number, or as an indicator for each of its categories but one."""
    known = numbers[np.isfinite(numbers)]
    if len(known) > (~blank).sum() / 2 and not (
        key(column.name) in _SEASONS and len(np.unique(numbers)) <= 12
    ):
        # A flag is often left blank where it is off.
        if (off := blank & (np.ptp(known) == 0 or known.all())).any():
            warnings.append(
                f"Took {count(int(off.sum()), 'blank cell')} of the control {column.name!r} for 0."
            )
        return {"": np.where(off, 0.0, numbers)}
    places, names = labels(column)
    if {name.casefold() for name in names} <= _YES | _NO:
        return {
            "yes": np.isin(
                places, [at for at, name in enumerate(names) if name.casefold() in _YES]
            ).astype(float)
        }
    if len(names) > _MOST_LEVELS:
        raise InputError(
            f"control: {column.name!r} has over {_MOST_LEVELS} different texts. For time, use --effects"
        )
    return {
        name: (places == at) * 1.0 for at, name in enumerate(names) if at > 0 or (places < 0).any()
    }
