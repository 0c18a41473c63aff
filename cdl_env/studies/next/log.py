"""One store's sales log, period by period. Unlike a fit, it keeps the rows that lack a value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...support.arrays import Floats
from ..fit.example import example_log, is_example
from ..fit.options import Options
from ..fit.reading import cleaning
from ..fit.reading.cells import name_key
from ..fit.reading.checks import column_warnings, receipt_warnings
from ..fit.reading.columns import find_layout
from ..fit.reading.files import read_sheet
from ..fit.reading.layout import require
from ..fit.reading.records import Records, rival_column
from ..fit.reading.values import Control
from ..fit.wording import flag, listed

#: A period's place in time. It sorts by time, and is the same in a longer or a shorter log.
Key = tuple[float, ...]


class SalesLog:
    """A log that has been read as ``cdl fit`` reads it. Series have NaN where it has no value.

    Args:
        rival_columns: Columns of rivals' prices. ``None`` takes those whose headers say so.

    Attributes:
        keys, period_names: Each period's ``Key`` and its text, in order of time.
        products: The products that have rows.
    """

    def __init__(
        self, log: Any, options: Options, rival_columns: Sequence[str] | None, warnings: list[str]
    ) -> None:
        sheet = read_sheet(example_log() if is_example(log) else log, options, warnings)
        layout = find_layout(sheet, options, warnings)
        if rival_columns is None:
            used = layout.used(options.controls)
            rival_columns = [name for name in layout.rival_prices if name not in used]
        self.rival_columns = [require(list(sheet), "rival", name) for name in rival_columns]
        for name in self.rival_columns:
            if name in layout.used(options.controls):
                raise InputError(f"rival: the column {name!r} has another role. Name another")
        self._records = records = Records(sheet, layout, options, warnings, self.rival_columns)
        _clean(records, warnings)

        periods = records.rows.drop_duplicates("time")
        self._times = periods["time"].to_numpy()
        self.period_names = records.period_names(periods)
        self.keys = _keys(records, periods)
        self.products = records.names(np.unique(records.rows["product"]))

    @property
    def names_its_products(self) -> bool:
        """Whether it does. Otherwise it holds one product, which goes by any name."""
        return self._records.layout.wide or self._records.layout.product is not None

    def has(self, product: str) -> bool:
        """Whether it has any row of a product."""
        return not self._rows_of(product).empty

    def owners(self) -> dict[str, str]:
        """Return each product's owner, or nothing if no option gives them."""
        return dict(zip(self.products, self._records.owners(self.products) or (), strict=False))

    def series(self, column: str, product: str) -> Floats:
        """Return a product's ``price``, ``quantity`` or ``cost`` in each period."""
        by_time = self._rows_of(product).set_index("time")[column]
        return by_time.reindex(self._times).to_numpy(float)

    def feature(self, name: str, product: str) -> Floats:
        """Return a product's value of a feature in each period."""
        control = Control(name)
        if control not in self._records.controls:
            raise InputError(
                f"feature: {name!r} holds categories, and a new one could come at any time. "
                "Give each category a column of 0 and 1, or of yes and no"
            )
        return self.series(control.column, product)

    def rival_prices(self, column: str) -> Floats:
        """Return the prices in one of the ``rival_columns``, in each period."""
        rows = self._records.rows
        prices = rows[rival_column(column)]
        return prices.where(prices > 0).groupby(rows["time"]).mean().to_numpy(float)

    def _rows_of(self, product: str) -> pd.DataFrame:
        rows = self._records.rows
        if not self.names_its_products:
            return rows
        names = [name_key(name) for name in self._records.products]
        index = names.index(name_key(product)) if name_key(product) in names else -1
        return rows[rows["product"] == index]


def _clean(records: Records, warnings: list[str]) -> None:
    """Leave one record for each period and product, with NaN for a value that cannot be right."""
    cleaning.drop_unwanted(records)
    warnings += column_warnings(records)
    cleaning.drop_unplaced(records)
    if records.rows.empty:
        raise InputError("log: has no whole period with a product. Give more of the log")
    stores = [records.stores[at] for at in np.unique(records.rows["store"]) if records.stores]
    if len(stores) > 1:
        one_store = flag("where", f"{records.layout.store}={stores[0]}")
        raise InputError(
            f"store: the log has the stores {listed(stores, 4)}, and prices are set for one. "
            f"Choose it, as in {one_store}, or add them up with --store none"
        )

    rows = records.rows
    rows = rows.assign(
        price=rows["price"].where(rows["price"] > 0),
        quantity=rows["quantity"].where(rows["quantity"] >= 0),
    )
    outlying = cleaning.outlying_prices(rows)
    if outlying.any():
        first = rows["row"][outlying].min()
        warnings.append(f"Left out prices that look like errors, first at row {first:,}.")
    records.rows = rows.assign(price=rows["price"].mask(outlying))

    # A receipt that lacks its price or its quantity would distort the period's mean price.
    complete = records.rows[["price", "quantity"]].notna().all(axis=1)
    has_better = complete.groupby([records.rows[key] for key in cleaning.KEYS]).transform("any")
    records.drop(has_better & ~complete, "no readable price or quantity")
    cleaning.merge_repeats(records, warnings)
    warnings += receipt_warnings(records)


def _keys(records: Records, periods: pd.DataFrame) -> list[Key]:
    if records.options.per:
        return [(0.0, time) for time in periods["time"].tolist()]
    places = records.cells.index.get_indexer(periods["row"])
    # A time of day is a fraction, whose last digits depend on how it was spelt.
    parts = np.nan_to_num(records.times.parts[places]).round(6)
    return [tuple(row) for row in parts.tolist()]
