"""A sheet's cells as records: one for each row of a long log, or row and product of a wide one."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....errors import InputError, did_you_mean
from ....support.arrays import Bools, Ints
from ..options import Options
from ..wording import listed
from .cells import distinct, empty_rows, labels, name_key, tidy
from .dates import Times, as_dates, times
from .layout import Layout, require
from .periods import joined, within_years
from .values import ValueReader, check_read


class Records:
    """A log's values, from which rows are then left out step by step.

    Rows that fail ``options.where`` are never parsed.

    Args:
        rivals: Columns of other sellers' prices. Each becomes a ``rival_column`` of ``rows``.

    Attributes:
        rows: A table with these columns, in which NaN marks a value that is blank or unreadable:
            ``row``, its number in the source; ``merged``, how many rows it stands for; ``time``;
            ``store`` and ``product``, as indices in ``stores`` and ``products`` or -1; ``price``,
            ``quantity`` and ``cost``; and the ``column`` of each of the ``controls``.
        cells: The sheet's rows that were parsed.
        times: When each of those is.
        total, left_out: How many rows there were at first, and how many went for each reason.
        lost_products: Each product that has no rows left, with the reason for its last ones.
    """

    def __init__(
        self,
        sheet: pd.DataFrame,
        layout: Layout,
        options: Options,
        warnings: list[str],
        rivals: Sequence[str] = (),
    ) -> None:
        self.layout = layout
        self.options = options
        used = layout.used(options.controls)
        filled = sheet[~empty_rows(sheet[used], among=np.ones(len(sheet), bool))]
        if filled.empty:
            raise InputError("log: has no rows below its header")
        wanted = _meeting(filled, options.where, warnings)
        self.cells = filled[wanted]

        product = self._read_products(filled)
        self._product_of_cell = product[wanted]
        store = self._read_stores()
        series = store * (len(self.products) + 1) + product[wanted]
        self.times = self._read_times(series, warnings)
        reader = ValueReader(self.cells, layout, options, warnings)
        shared = {"row": self.cells.index, "merged": 1, "time": self.times.numbers, "store": store}
        shared |= {rival_column(name): reader.amounts(name, "rival") for name in rivals}
        parts = [
            shared | {"product": product[wanted] + place} | reader.product(columns)
            for place, columns in enumerate(layout.products.values())
        ]
        self.controls = list(reader.controls.values())

        # The rows that fail --where are added and dropped, to be counted like all others.
        unwanted = {
            "row": filled.index[~wanted],
            "merged": len(parts),
            "store": -1,
            "product": product[~wanted],
        }
        defaults = dict.fromkeys(reader.controls, 0.0) | {"cost": np.nan}
        tables = [pd.DataFrame(defaults | part) for part in (*parts, unwanted)]
        self.rows = pd.concat(tables, ignore_index=True)
        self.total = int(self.rows["merged"].sum())
        self.left_out: list[dict[str, Any]] = []
        self.lost_products: dict[str, str] = {}
        self.drop(self.rows.index >= len(self.cells) * len(parts), "not meeting --where")

    @property
    def dated(self) -> bool:
        """Whether ``time`` holds dates."""
        return self.times.dated

    @property
    def roles(self) -> dict[str, list[str]]:
        """The columns of each role."""
        return self.layout.roles(self.options.controls)

    @property
    def unused(self) -> list[str]:
        """The columns that have no role."""
        used = self.layout.used(self.options.controls)
        return [name for name in self.cells.columns if name not in used]

    def names(self, products: Iterable[int]) -> list[str]:
        """Return the names of these products."""
        return [self.products[at] for at in products]

    def period_names(self, rows: pd.DataFrame) -> list[str]:
        """Return the periods of some of the ``rows`` as text: a date, or what the log says."""
        if self.dated:
            return [tidy(date) for date in as_dates(rows["time"].to_numpy())]
        cells = self.cells.loc[rows["row"].astype(int), self.layout.period]
        return [" ".join(map(tidy, parts)) for parts in cells.to_numpy()]

    def owners(self, products: Sequence[str]) -> list[str] | None:
        """Return the owner of each of these products, if ``options.owner`` is given."""
        column = self.layout.owner
        if column is None:
            return None if self.options.owner is None else ["all"] * len(products)
        owner, names = labels(self.cells[column])
        owners = []
        for product in products:
            is_own = self._product_of_cell == self.products.index(product)
            found = [names[at] for at in np.unique(owner[is_own]) if at >= 0]
            if len(found) != 1:
                raise InputError(
                    f"owner: {column!r} gives {listed(found) or 'no owner'} for the product "
                    f"{product!r}, which needs exactly one. Correct the column, or choose rows "
                    "with --where"
                )
            owners += found
        return owners

    def drop(self, which: Bools | pd.Series, reason: str) -> bool:
        """Leave out some rows, and say whether there were any."""
        gone = self.rows[which]
        if gone.empty:
            return False
        self.rows = self.rows[~which]
        self.left_out.append(
            {
                "reason": reason,
                "rows": int(gone["merged"].sum()),
                "first_row": int(gone["row"].min()),
            }
        )
        lost = np.setdiff1d(gone["product"].unique(), [-1, *self.rows["product"].unique()])
        self.lost_products |= dict.fromkeys(self.names(lost), reason)
        return True

    def _read_products(self, cells: pd.DataFrame) -> Ints:
        """Set ``products``, and return each row's product. In a wide log, that is the first."""
        column = self.layout.product
        product = np.zeros(len(cells), int)
        self.products = [name or "product" for name in self.layout.products]
        if column is not None:
            product, self.products = labels(cells[column])
        if not self.products:
            raise InputError(
                f"product: the column {column!r} is empty. Name another with --product"
            )
        return product

    def _read_stores(self) -> Ints:
        """Set ``stores``, and return each row's store. A column that is empty is ignored."""
        self.stores: list[str] = []
        if self.layout.store is not None:
            store, self.stores = labels(self.cells[self.layout.store])
            if self.stores:
                return store
        return np.zeros(len(self.cells), int)

    def _read_times(self, series: Ints, warnings: list[str]) -> Times:
        """Read the periods, and leave in the layout those columns that they needed."""
        columns = {}
        for name in self.layout.period:
            columns[name] = times(self.cells[name], self.options.dates)
            unread = np.isnan(columns[name].numbers)
            blank = empty_rows(self.cells[[name]], among=unread)
            check_read(self.cells[name], "period", unread, blank, warnings)
        if len(columns) > 1:
            found, self.layout.period = joined(columns)
            return found
        ((name, period),) = columns.items()
        roles = self.roles
        others = [*self.unused, *roles.get("control", ()), *roles.get("feature", ())]
        found, self.layout.period = within_years(self.cells, name, period, others, series)
        return found


def rival_column(header: str) -> str:
    """Return the name in ``Records.rows`` of a column of a rival's prices."""
    return f"rival {header}"


def product_indices(names: Sequence[str], wanted: Sequence[str], option: str) -> list[int]:
    """Find the products that an option names among ``names``."""
    known = {name_key(name): place for place, name in enumerate(names)}
    for name in wanted:
        if name_key(name) not in known:
            raise InputError(
                f"{option}: the log has no product {name!r}. {did_you_mean(name, names[:60])}"
            )
    return [known[name_key(name)] for name in wanted]


def _meeting(cells: pd.DataFrame, conditions: Sequence[str], warnings: list[str]) -> Bools:
    """Find the rows that meet every condition. Several ``=`` on one column are alternatives."""
    wanted = np.ones(len(cells), bool)
    alternatives: dict[str, Bools] = {}
    for condition in conditions:
        parts = re.fullmatch(r"(?s)(.+?)(!=|==?)(.*)", condition)
        if parts is None:
            raise InputError(f"where: write COLUMN=VALUE or COLUMN!=VALUE, not {condition!r}")
        given, sign, value = parts.groups()
        name = require(list(cells.columns), "where", given)
        equal = _equal(cells[name], value, warnings)
        if sign == "!=":
            wanted &= ~equal
        else:
            alternatives[name] = equal | alternatives.get(name, False)
    for equal in alternatives.values():
        wanted &= equal
    if not wanted.any():
        raise InputError("where: no row meets all the conditions")
    return wanted


def _equal(column: pd.Series, value: str, warnings: list[str]) -> Bools:
    """Find the cells that are ``value``, as a name or as a number."""
    places, values = distinct(column)
    texts = values.astype(object).map(name_key)
    number = pd.to_numeric(name_key(value), errors="coerce")
    same = (texts == name_key(value)) | (pd.to_numeric(texts, errors="coerce") == number)
    if not same.any():
        warnings.append(
            f"No row has {value!r} in {column.name!r} for --where. "
            f"It has {listed(map(tidy, values), 6)}."
        )
    return same.to_numpy(bool)[places]
