"""The steps that leave out a log's rows and merge them. ``Records`` counts every row that goes."""

import numpy as np
import pandas as pd

from ....errors import InputError
from ..wording import count, flag, listed
from .periods import period_starts
from .records import Records, product_indices

MAX_PRODUCTS = 30
#: A product that is in a smaller share of the periods is left out.
RARE = 0.2
#: What a record is the only one of.
KEYS = ["time", "store", "product"]
_OUTLIER = 5  # times beyond the 5th or 95th percentile of a product's prices
_OFTEN_LACKING = 0.8  # of the rows of the commonest product
_TOTALS = ("total", "totals", "grand total", "subtotal", "sum")


def drop_unwanted(records: Records) -> None:
    """Leave out totals and what the user did not ask for. Under ``per``, times become periods."""
    options = records.options
    if not records.dated and (options.per or {"month", "weekday"} & set(options.effects)):
        option = "per" if options.per else "effects"
        raise InputError(
            f"{option}: needs dates, and {listed(records.layout.period)} holds none. "
            "Name the dates with --period"
        )
    if options.per:
        starts, partial = period_starts(records.rows["time"].to_numpy(), options.per)
        records.rows = records.rows.assign(time=starts)
        records.drop(partial, f"a {options.per} that the log covers only in part")
    for role, names in (("product", records.products), ("store", records.stores)):
        totals = [place for place, name in enumerate(names) if name.casefold() in _TOTALS]
        if len(totals) < len(names):
            records.drop(records.rows[role].isin(totals), "being a total")
    if chosen := product_indices(records.products, options.only, "only"):
        records.drop(~records.rows["product"].isin(chosen), "a product not chosen")


def drop_unplaced(records: Records) -> None:
    """Leave out the rows that have no period, product or store."""
    records.drop(records.rows["time"].isna(), "no readable period")
    records.drop(records.rows["product"] < 0, "no product")
    records.drop(records.rows["store"] < 0, "no store")


def drop_unusable(records: Records, warnings: list[str]) -> None:
    """Leave out the rows whose values cannot be fitted."""
    records.drop(records.rows["quantity"].isna(), "no readable quantity")
    records.drop(records.rows["quantity"] < 0, "a negative quantity")
    _price_periods_without_sales(records, warnings)
    records.drop(records.rows["price"].isna(), "no readable price")
    records.drop(records.rows["price"] <= 0, "a price of 0 or less")
    drop_outlying_prices(records, warnings)
    controls = [control.column for control in records.controls]
    records.drop(records.rows[controls].isna().any(axis=1), "no readable control")
    most_sold = records.rows.groupby("product")["quantity"].transform("max")
    records.drop(most_sold == 0, "a product that never sold")


def _price_periods_without_sales(records: Records, warnings: list[str]) -> None:
    """Give the last price to rows with no sales and no price.

    A price worked out from revenue is missing just when nothing sold, and to drop those rows would
    bias the fit.
    """
    rows = records.rows
    priced = rows["price"] > 0
    unpriced = (rows["quantity"] == 0) & ~priced
    if not unpriced.any():
        return
    known = rows.assign(price=rows["price"].where(priced)).sort_values("time")
    last = known.groupby(["store", "product"])["price"].ffill()
    records.rows = rows.assign(price=rows["price"].mask(unpriced, last))
    filled = int((unpriced & (records.rows["price"] > 0)).sum())
    if filled:
        warnings.append(
            f"{count(filled, 'row')} with no sales and no price took the product's last price. "
            "If the price had risen then, demand is more elastic than it looks. If the product "
            "was not on offer, remove those rows."
        )


def outlying_prices(rows: pd.DataFrame) -> pd.Series:
    """Find the prices that are so far from a product's others that they must be errors."""
    prices = rows.groupby("product")["price"]
    low = prices.transform("quantile", 0.05) / _OUTLIER
    high = prices.transform("quantile", 0.95) * _OUTLIER
    return (rows["price"] < low) | (rows["price"] > high)


def drop_outlying_prices(records: Records, warnings: list[str]) -> None:
    """Leave out the rows of ``outlying_prices``, and warn."""
    reason = f"a price {_OUTLIER} times beyond the product's usual range"
    if records.drop(outlying_prices(records.rows), reason):
        first = records.left_out[-1]["first_row"]
        warnings.append(f"Left out prices that look like errors, first at row {first:,}.")


def merge_repeats(records: Records, warnings: list[str]) -> None:
    """Leave one record for each period, store and product, in that order.

    Several are added up, at the price paid on average, unless they are copies.
    """
    if not records.options.per:
        _check_repeats(records, warnings)
    rows = records.rows
    groups = rows.assign(revenue=rows["price"] * rows["quantity"]).groupby(KEYS)
    means = groups.mean()
    sums = groups[["quantity", "revenue", "merged"]].sum(min_count=1)
    several_sold = (sums["merged"] > 1) & (sums["quantity"] > 0)
    price = means["price"].mask(several_sold, sums["revenue"] / sums["quantity"])
    records.rows = means.assign(price=price, row=groups["row"].min(), **sums).reset_index()


def _check_repeats(records: Records, warnings: list[str]) -> None:
    """Leave out copies of rows. Warn of any that share a period, and of periods that restart."""
    rows = records.rows
    again = rows.duplicated(KEYS)
    # A till may print the same row for each unit that it sells, so rows of one unit are no copies.
    are_copies = (
        again.any()
        and again.equals(rows.drop(columns="row").duplicated())
        and (rows["quantity"][again] != 1).any()
    )
    restart = None if records.dated or are_copies else _first_restart(rows)
    if restart is not None:
        periods = records.layout.period
        if again.any():
            outcome = f"{count(int(again.sum()), 'row')} were added to earlier ones"
        else:
            outcome = "the periods may be in the wrong order"
        warnings.append(
            f"The periods in {listed(periods)} start again at row {restart:,}, so {outcome}. "
            f"If another column holds the year, give --period COLUMN {flag('period', *periods)}. "
            "If it holds stores or products, give it as --store or --product."
        )
    elif again.any():
        outcome = "left out as copies" if are_copies else "added up"
        warnings.append(
            f"Some rows share a period, store and product with an earlier one: {again.sum():,}, "
            f"first at row {rows['row'][again].min():,}. They were {outcome}. If they are "
            "receipts, give --per. If another column tells them apart, give it as --store, "
            "--product or --period."
        )
    if are_copies:
        records.drop(again, "repeating an earlier row")


def _first_restart(rows: pd.DataFrame) -> int | None:
    """Find the first row at which periods that otherwise run in order jump far back."""
    steps = rows.groupby(["store", "product"])["time"].diff()
    steps = steps[steps.notna() & (steps != 0)]
    if len(steps) < 3:
        return None
    steps = steps * np.sign(steps.median())  # a log may run from the latest period to the first
    in_order = (steps > 0).mean() > 2 / 3
    far_back = steps.index[steps < -np.ptp(rows["time"]) / 2]
    if not in_order or far_back.empty:
        return None
    return int(rows["row"][far_back].min())


def drop_rare_products(records: Records, warnings: list[str]) -> None:
    """Leave out any product that is missing from nearly all periods, unless it was chosen."""
    if records.options.only:
        return
    present = _rows_of_products(records)
    rare = present.index[present < RARE * present.max()]
    if records.drop(records.rows["product"].isin(rare), "a product that is seldom in the log"):
        warnings.append(
            f"Left out {listed(records.names(rare))}, with under {RARE:.0%} of the rows of the "
            "commonest product. If that is a misspelt name, correct it. --only chooses the "
            "products."
        )


def refuse_too_many_products(records: Records) -> None:
    """Refuse a log with more products than a market can have."""
    if records.rows["product"].nunique() > MAX_PRODUCTS:
        best = records.rows.groupby("product")["quantity"].sum().nlargest(3).index
        raise InputError(
            f"product: the log has {len(records.products):,} products, and a market can have "
            f"{MAX_PRODUCTS}. Choose those that compete, as in {flag('only', *records.names(best))}"
        )


def drop_incomplete(records: Records, warnings: list[str]) -> None:
    """Leave out each store's periods that lack a product."""
    present = _rows_of_products(records)
    products = records.rows.groupby(["time", "store"])["product"].transform("size")
    records.drop(products < len(present), "a period in which the store lacks another product")
    lacking = present.index[present < _OFTEN_LACKING * present.max()]
    if lacking.size:
        others = records.names(present.index.difference(lacking))
        warnings.append(
            f"Many periods lack {listed(records.names(lacking))}, and so are lost for all "
            f"products. To fit without them, add {flag('only', *others)}."
        )


def _rows_of_products(records: Records) -> pd.Series:
    return records.rows["product"].value_counts().sort_index()
