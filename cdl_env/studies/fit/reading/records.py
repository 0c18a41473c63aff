"""A sheet's cells as records: one for each row of a long log, and for each row and product of a wide one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Bools, Floats
from ..options import Options
from ..wording import count, listed
from .cells import Numbers, decimal_mark, distinct, labels, tidy
from .columns import Layout
from .files import Sheet
from .periods import times

_TELLING_PRICE = 1.5  # above this, at most two counts in three are a rounded multiple of the price by chance
_MOST_LEVELS = 60
_NO = {"no", "n", "false", "f", "none", "off"}
_YES = {"yes", "y", "true", "t", "x", "on"}


@dataclass(frozen=True)
class Records:
    """A log's values, usable or not.

    Attributes:
        rows: The columns ``row`` (in the source), ``merged`` (how many rows it stands for), ``time``, ``store`` and
            ``product`` (places in ``stores`` and ``products``, or -1), ``price``, ``quantity``, ``cost`` and
            ``controls``. NaN marks a value that is blank or unreadable.
        by_year: Whether the column of years was needed to order the periods.
    """

    rows: pd.DataFrame
    products: list[str]
    stores: list[str]
    controls: list[str]
    by_year: bool
    warnings: list[str]


def read_records(sheet: Sheet, layout: Layout, options: Options) -> Records:
    """Read the columns that are in use. Empty rows are no records."""
    cells = sheet.cells[layout.used()]
    cells = cells[~_empty(cells, np.ones(len(cells), bool))]
    if cells.empty:
        raise InputError("log: has no rows below its header")
    warnings: list[str] = []
    time = times(cells[layout.period], options.dates)
    by_year = layout.year is not None and 0 < np.nanmax(time, initial=0) <= 366 and _restarts(time, cells[layout.year])
    if by_year:
        time = time + np.nanmax(time) * Numbers(cells[layout.year]).values("point")
    _check_read(
        cells[layout.period], "period", np.isnan(time), _empty(cells[[layout.period]], np.isnan(time)), warnings
    )
    roles = layout.roles()
    numbers = {name: Numbers(cells[name]) for role in ("price", "quantity", "cost") for name in roles.get(role, [])}

    def values(column: Numbers) -> Floats:
        return column.values(options.decimal or decimal_mark(column, numbers.values(), sheet.separator))

    def measure(name: str | None, role: str) -> Floats:
        if name is None or (role == "cost" and numbers[name].blank.all()):
            return np.full(len(cells), np.nan)
        found = values(numbers[name])
        _check_read(cells[name], role, np.isnan(found), numbers[name].blank, warnings)
        return found

    def control(place: int, name: str | None) -> dict[str, Floats]:
        if name is None:
            return {}
        column = Numbers(cells[name])
        found = values(column)
        if np.isfinite(found).sum() <= (~column.blank).sum() / 2:
            return {f"control {place} {level}": is_it for level, is_it in _levels(cells[name]).items()}
        # A flag is often left blank where it is off.
        unflagged = column.blank & (len(np.unique(found[np.isfinite(found)])) == 1 or not (found == 0).any())
        if unflagged.any():
            warnings.append(f"Took {count(int(unflagged.sum()), 'blank cell')} of the control {name!r} for 0.")
        return {f"control {place}": np.where(unflagged, 0.0, found)}

    alone = np.zeros(len(cells), int)
    store, stores = labels(cells[layout.store]) if layout.store else (alone, [])
    store = store if stores else alone
    product, products = labels(cells[layout.product]) if layout.product else (alone, ["product"])
    if not products:
        raise InputError(f"product: the column {layout.product!r} is empty. Name another with --product")
    parts = []
    for place, columns in enumerate(layout.measures.values()):
        part = {"row": cells.index, "merged": 1, "time": time, "store": store, "product": product + place}
        part |= {role: measure(getattr(columns, role), role) for role in ("price", "quantity", "cost")}
        for at, name in enumerate(columns.controls):
            part |= control(at, name)
        parts.append(part)
    controls = list(dict.fromkeys(name for part in parts for name in part if name.startswith("control")))
    rows = pd.concat([pd.DataFrame(dict.fromkeys(controls, 0.0) | part) for part in parts], ignore_index=True)
    sold = {
        each.quantity: (values(numbers[each.quantity]), values(numbers[each.price]))
        for each in layout.measures.values()
    }
    if money := [name for name, columns in sold.items() if _is_money(name, *columns)]:
        warnings.append(
            f"Took {listed(money)} for units sold, but the values look like amounts of money. If they are money, each "
            "elasticity is too high by 1: divide them by the price, or name the units with --quantity."
        )
    products = list(layout.measures) if layout.wide else products
    return Records(rows, products, stores, controls, bool(by_year), list(dict.fromkeys(warnings)))


def _empty(cells: pd.DataFrame, among: Bools) -> Bools:
    empty = among.copy()
    for name in cells.columns:
        places, values = distinct(cells[name][empty])
        empty[empty] = np.array([not tidy(value) for value in values], bool)[places]
    return empty


def _restarts(time: Floats, years: pd.Series) -> bool:
    """Whether the periods' numbers fall back at a new year."""
    ends = pd.Series(time).groupby(Numbers(years).values("point")).agg(["min", "max"]).to_numpy()
    return bool((ends[1:, 0] <= ends[:-1, 1]).any())


def _check_read(column: pd.Series, role: str, unread: Bools, blank: Bools, warnings: list[str]) -> None:
    """Refuse a column that does not hold what its role needs, and point to the first bad cell of one that does."""
    bad = column[unread & ~blank]
    example = f"row {bad.index[0]:,} has {tidy(bad.iloc[0])[:40]!r}" if len(bad) else "it is empty"
    if unread.all() or len(bad) > (~blank).sum() / 2:
        kind = "dates or numbered periods" if role == "period" else "numbers"
        raise InputError(
            f"{role}: the column {column.name!r} should hold {kind}, but {example}. Name another with --{role}"
        )
    if len(bad):
        warnings.append(f"Could not read {count(len(bad), 'cell')} of {column.name!r}: {example}.")


def _levels(column: pd.Series) -> dict[str, Floats]:
    """A control that holds text, as an indicator for each of its values but one."""
    places, names = labels(column)
    if {name.casefold() for name in names} <= _YES | _NO:
        return {"yes": np.isin(places, [at for at, name in enumerate(names) if name.casefold() in _YES]).astype(float)}
    if len(names) > _MOST_LEVELS:
        raise InputError(f"control: {column.name!r} has {len(names):,} different texts. Use {_MOST_LEVELS} at most")
    return {name: (places == at) * 1.0 for at, name in enumerate(names) if at > 0 or (places < 0).any()}


def _is_money(header: str, values: Floats, prices: Floats) -> bool:
    """Whether vaguely named sales have cents, or are too often the price of a whole number of units, rounded."""
    if "sales" not in header.lower() or any(word in header.lower() for word in ("unit", "volume", "q")):
        return False
    known = values[np.isfinite(values)]
    if np.mean(known % 1 != 0) > 0.5:
        return np.allclose(known, known.round(2), rtol=0, atol=1e-6)
    telling = np.isfinite(values + prices) & (values > 0) & (prices > _TELLING_PRICE)
    values, prices = values[telling], prices[telling]
    multiples = np.abs(values - prices * np.rint(values / prices)) <= 0.5 + 1e-9
    return len(np.unique(prices)) > 1 and len(values) >= 30 and bool(np.mean(multiples) > 0.97)
