"""Turning a sheet's cells into a panel, and counting every row that is left out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ....errors import InputError, did_you_mean
from ....support.arrays import Bools, Ints
from ..options import Options
from ..panel import Panel
from ..wording import count, flag, listed
from .cells import name_key, tidy
from .columns import Layout
from .files import Sheet
from .periods import missing
from .records import Records, read_records

MAX_PRODUCTS = 30
MIN_PERIODS = 12
_KEYS = ["time", "store", "product"]
_OUTLIER = 5  # times beyond the 5th or 95th percentile of a product's prices
_SPARE_ROWS = 5  # rows beyond the unknowns, to tell the errors from
_RARE = 0.2
_TOTALS = ("total", "totals", "grand total", "subtotal", "sum")


@dataclass(frozen=True)
class CleanedLog:
    """A panel, with a summary of how the log was read and the warnings about it."""

    panel: Panel
    summary: dict[str, Any]
    warnings: list[str]


class _RowFilter:
    """The records that are still in, and why the others are not."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.rows = rows
        self.left_out: list[dict[str, Any]] = []

    def drop(self, which: Bools | pd.Series, reason: str) -> int:
        gone = self.rows[which]
        if len(gone):
            rows, first = int(gone["merged"].sum()), int(gone["row"].min())
            self.left_out.append({"reason": reason, "rows": rows, "first_row": first})
            self.rows = self.rows[~which]
        return len(gone)

    def reasons(self) -> str:
        return "; ".join(f"{e['rows']:,} for {e['reason']} (first at row {e['first_row']:,})" for e in self.left_out)


def product_indices(names: Sequence[str], wanted: Sequence[str], option: str) -> list[int]:
    """Find the products that an option names among ``names``."""
    known = {name_key(name): place for place, name in enumerate(names)}
    for name in wanted:
        if name_key(name) not in known:
            raise InputError(f"{option}: the log has no product {name!r}. {did_you_mean(name, names[:60])}")
    return [known[name_key(name)] for name in wanted]


def clean(sheet: Sheet, layout: Layout, options: Options) -> CleanedLog:
    """Keep the store-periods in which every product has a usable price and quantity."""
    records = read_records(sheet, layout, options)
    kept, warnings = _RowFilter(records.rows), [*sheet.warnings, *layout.warnings, *records.warnings]
    _drop_unwanted(kept, records, options)
    asked = len(kept.rows)
    _drop_unusable(kept, records, warnings)
    kept.rows = _merge_repeats(kept, warnings)
    if not options.only:
        _drop_rare(kept, records.products, warnings)
    _check_products(kept, records.products, layout)
    present = kept.rows["product"].value_counts().sort_index()
    used = _drop_incomplete(kept, records.products, warnings)
    if kept.rows["time"].nunique() < MIN_PERIODS:
        raise InputError(
            f"log: has {count(kept.rows['time'].nunique(), 'period')} with a price and a quantity for every product, "
            f"and a fit needs {MIN_PERIODS}. Took {layout.period!r} for the period. "
            + (f"Rows left out: {kept.reasons()}. " if kept.left_out else "")
            + f"Rows by product: {', '.join(f'{records.products[at]!r} {n:,}' for at, n in present.items()) or 0}. "
            + "Give a longer log, sum single sales to days or weeks, or choose products with --only"
        )
    if used < 0.95 * asked:
        warnings.append(f"Only {used:,} of {asked:,} rows could be used. Left out: {kept.reasons()}.")
    rows = kept.rows.sort_values(_KEYS)
    panel = _panel(rows, records)
    _check_length(panel)
    first, last = (tidy(sheet.cells[layout.period][row]).removesuffix(" 00:00:00") for row in rows["row"].iloc[[0, -1]])
    in_use = layout if records.by_year else replace(layout, year=None)
    summary = {
        "layout": "wide" if layout.wide else "long",
        "columns": in_use.roles(),
        "unused_columns": [name for name in sheet.cells.columns if name not in in_use.used()],
        "rows": len(records.rows),
        "rows_used": used,
        "left_out": kept.left_out,
        "periods": panel.periods,
        "missing_periods": missing(np.unique(rows["time"])),
        "first_period": first,
        "last_period": last,
        "stores": int(panel.store.max()) + 1,
    }
    return CleanedLog(panel, summary, warnings)


def _drop_unwanted(kept: _RowFilter, records: Records, options: Options) -> None:
    """Leave out totals, and the products that the user did not choose."""
    for role, names in (("product", records.products), ("store", records.stores)):
        totals = [place for place, name in enumerate(names) if name.casefold() in _TOTALS]
        if len(totals) < len(names):
            kept.drop(kept.rows[role].isin(totals), "being a total")
    if options.only:
        kept.drop(
            ~kept.rows["product"].isin(product_indices(records.products, options.only, "only")), "a product not chosen"
        )


def _drop_unusable(kept: _RowFilter, records: Records, warnings: list[str]) -> None:
    kept.drop(kept.rows["time"].isna(), "no readable period")
    kept.drop(kept.rows["product"] < 0, "no product")
    kept.drop(kept.rows["store"] < 0, "no store")
    kept.drop(kept.rows["quantity"].isna(), "no readable quantity")
    kept.drop(kept.rows["quantity"] < 0, "a negative quantity")
    # A price worked out from revenue is missing just when nothing sold, and to drop those rows would bias the fit.
    if (unpriced := (kept.rows["quantity"] == 0) & ~(kept.rows["price"] > 0)).any():
        known = kept.rows.assign(price=kept.rows["price"].where(kept.rows["price"] > 0)).sort_values("time")
        last = known.groupby(["store", "product"])["price"].ffill()
        kept.rows = kept.rows.assign(price=kept.rows["price"].mask(unpriced, last))
        if filled := int((unpriced & (kept.rows["price"] > 0)).sum()):
            warnings.append(
                f"{count(filled, 'row')} with no sales and no price took the product's last price. If the price had "
                "risen then, demand is more elastic than it looks. If the product was not on offer, remove those rows."
            )
    kept.drop(kept.rows["price"].isna(), "no readable price")
    kept.drop(kept.rows["price"] <= 0, "a price of 0 or less")
    price, prices = kept.rows["price"], kept.rows.groupby("product")["price"]
    outlying = (price > _OUTLIER * prices.transform("quantile", 0.95)) | (
        _OUTLIER * price < prices.transform("quantile", 0.05)
    )
    if kept.drop(outlying, f"a price {_OUTLIER} times beyond the product's usual range"):
        warnings.append(
            f"Prices that look like typing errors were left out, first at row {kept.left_out[-1]['first_row']:,}."
        )
    kept.drop(kept.rows[records.controls].isna().any(axis=1), "no readable control")
    kept.drop(kept.rows.groupby("product")["quantity"].transform("max") == 0, "a product that never sold")


def _drop_rare(kept: _RowFilter, names: Sequence[str], warnings: list[str]) -> None:
    """Leave out a product that would cost the others nearly all their periods, such as a misspelt name."""
    present = kept.rows["product"].value_counts().sort_index()
    rare = present.index[present < _RARE * present.max()]
    if kept.drop(kept.rows["product"].isin(rare), "a product that is seldom in the log"):
        warnings.append(
            f"Left out {listed(names[at] for at in rare)}, with under {_RARE:.0%} of the rows of the commonest "
            "product. If that is a misspelt name, correct it. --only chooses the products."
        )


def _check_products(kept: _RowFilter, names: Sequence[str], layout: Layout) -> None:
    sold = kept.rows.groupby("product")["quantity"].sum().sort_values(ascending=False)
    if len(sold) > MAX_PRODUCTS:
        best = flag("only", *(names[at] for at in sold.index[:3]))
        raise InputError(
            f"product: {'the log' if layout.wide else repr(layout.product)} has {len(sold):,} products, and a market "
            f"can have {MAX_PRODUCTS}. Choose those that compete, as in {best}"
        )


def _merge_repeats(kept: _RowFilter, warnings: list[str]) -> pd.DataFrame:
    """Leave one record for each period, store and product. Exact copies are dropped, and others are added up."""
    rows = kept.rows
    if not (again := rows.duplicated(_KEYS)).any():
        return rows
    if again.equals(rows.duplicated([name for name in rows.columns if name != "row"])):
        kept.drop(again, "repeating an earlier row")
        return kept.rows
    warnings.append(
        f"Some rows share a period, store and product with an earlier one: {again.sum():,}, first at row "
        f"{rows['row'][again].min():,}. Their quantities were added up, at their mean price. If they are of "
        "different stores, products or years, name that column with --store, --product or --period."
    )
    groups = rows.assign(revenue=rows["price"] * rows["quantity"]).groupby(_KEYS)
    merged, sums = groups.mean(), groups[["quantity", "revenue", "merged"]].sum()
    price = (sums["revenue"] / sums["quantity"]).fillna(merged["price"])
    merged = merged.assign(price=price, quantity=sums["quantity"], merged=sums["merged"], row=groups["row"].min())
    return merged.drop(columns="revenue").reset_index()


def _drop_incomplete(kept: _RowFilter, names: Sequence[str], warnings: list[str]) -> int:
    """Leave out the store-periods that lack a product, and return how many of the log's rows remain."""
    rows = kept.rows
    present = rows["product"].value_counts()
    groups = rows.groupby(["time", "store"])["product"]
    lacking = groups.transform("size") < len(present)
    kept.drop(lacking, "a period in which the store lacks another product")
    if (rare := present.index[present < 0.8 * present.max()]).size:
        warnings.append(
            f"Many periods lack {listed(names[at] for at in rare)}, and so are lost for all products. To fit without "
            f"them, add {flag('only', *(names[at] for at in sorted(present.index.difference(rare))))}."
        )
    # Where sales of one or two units are common, sales of none must be too.
    few = rows["quantity"].isin([1, 2]).groupby(rows["product"]).mean() > 0.05
    least = rows.groupby("product")["quantity"].min()
    if (truncated := few.index[few & (least == 1)]).size:
        warnings.append(
            f"The log has sales of 1 or 2 but never of 0 for {listed(names[at] for at in truncated)}. If it omits "
            "periods without sales, demand is more elastic than it looks: add them, with the price and a quantity of 0."
        )
    return int(kept.rows["merged"].sum())


def _check_length(panel: Panel) -> None:
    unknowns = int(panel.store.max()) + 1 + len(panel.names) + panel.controls.shape[2]
    if len(panel.store) < unknowns + _SPARE_ROWS:
        raise InputError(
            f"log: has {len(panel.store):,} usable rows for each product, too few for {unknowns:,} unknowns: one for "
            "each store, price and control. Give a longer log, fewer products with --only, or --store none"
        )


def _panel(rows: pd.DataFrame, records: Records) -> Panel:
    products = np.unique(rows["product"])
    shape = (len(rows) // len(products), len(products))

    def numbered(name: str) -> Ints:
        return np.unique(rows[name].to_numpy()[:: shape[1]], return_inverse=True)[1]

    price, quantity, cost = (rows[name].to_numpy(float).reshape(shape) for name in ("price", "quantity", "cost"))
    controls = rows[records.controls].to_numpy(float).reshape(*shape, len(records.controls))
    spread = controls.std(axis=0)
    controls = (controls - controls.mean(axis=0)) / np.where(np.ptp(controls, axis=0) > 0, spread, np.inf)
    names = [records.products[at] for at in products]
    return Panel(names, numbered("time"), numbered("store"), price, quantity, cost, controls)
