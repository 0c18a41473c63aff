"""Turning a sheet's cells into a panel, and counting every row that is left out."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ....errors import InputError, did_you_mean
from ..options import Options
from ..panel import Panel
from ..wording import count, flag, listed
from .cells import name_key, tidy
from .checks import column_warnings, row_warnings
from .files import read_sheet
from .periods import as_dates, calendar, missing, period_length, period_starts
from .records import Records

MAX_PRODUCTS = 30
MIN_PERIODS = 12
_KEYS = ["time", "store", "product"]
_OUTLIER = 5  # times beyond the 5th or 95th percentile of a product's prices
_SPARE_ROWS = 5  # rows beyond the unknowns, to tell the errors from
_RARE = 0.2
_ROWS_SHOWN = 6
_TOTALS = ("total", "totals", "grand total", "subtotal", "sum")


def product_indices(names: Sequence[str], wanted: Sequence[str], option: str) -> list[int]:
    """Find the products that an option names among ``names``."""
    known = {name_key(name): place for place, name in enumerate(names)}
    for name in wanted:
        if name_key(name) not in known:
            raise InputError(
                f"{option}: the log has no product {name!r}. {did_you_mean(name, names[:60])}"
            )
    return [known[name_key(name)] for name in wanted]


def read_log(log: Any, options: Options, warnings: list[str]) -> tuple[Panel, dict[str, Any]]:
    """Return a log's panel and a summary of how it was read. Every step adds to ``warnings``."""
    sheet = read_sheet(log, options, warnings)
    records = Records(sheet, options, warnings)
    period, unused = (
        records.roles["period"][0],
        [name for name in sheet.columns if name not in records.used()],
    )
    if not records.dated and (options.per or {"month", "weekday"} & set(options.effects)):
        option = "per" if options.per else "effects"
        raise InputError(
            f"{option}: needs dates, and {period!r} holds none. Name the dates with --period"
        )
    _drop_unwanted(records, options)
    warnings += column_warnings(records, unused, options)
    asked, chosen = len(records.rows), len(records.left_out)
    _drop_unusable(records, warnings)
    _merge_repeats(records, options, warnings)
    _drop_incomplete(records, options, warnings)
    rows, used, moments = (
        records.rows,
        int(records.rows["merged"].sum()),
        np.unique(records.rows["time"]),
    )
    if used < 0.95 * asked:
        reasons = map(
            "{rows:,} for {reason} (first at row {first_row:,})".format_map,
            records.left_out[chosen:],
        )
        warnings.append(
            f"Only {used:,} of {asked:,} rows could be used. Left out: {'; '.join(reasons)}."
        )
    if len(moments) < MIN_PERIODS:
        raise InputError(
            f"log: has {count(len(moments), 'period')} with a price and a quantity for every product, and a fit needs "
            f"{MIN_PERIODS}. Give a longer log, another --period than {period!r}, or fewer products with --only"
        )
    panel = _panel(records, options)
    shown = rows.iloc[[*range(_ROWS_SHOWN), -1]].astype({"row": int})
    periods = as_dates(shown["time"].to_numpy()) if records.dated else sheet[period][shown["row"]]
    stores = shown["store"].map(dict(enumerate(records.stores)))
    shown = shown.assign(
        period=list(map(tidy, periods)), store=stores, product=records.names(shown["product"])
    )
    first_rows = (
        shown[["row", "period", "store", "product", "price", "quantity", "cost"]]
        .iloc[:-1]
        .dropna(axis=1)
    )
    return panel, {
        "layout": "wide" if records.wide else "long",
        "sheet": sheet.attrs.get("sheet"),
        "columns": {options.flag(role): names for role, names in records.roles.items()},
        "unused_columns": unused,
        "rows": records.total,
        "rows_used": used,
        "left_out": records.left_out,
        "products_left_out": [
            {"name": name, "reason": reason} for name, reason in records.lost_products.items()
        ],
        "periods": panel.periods,
        "period_length": f"1 {options.per}"
        if options.per
        else period_length(moments)
        if records.dated
        else None,
        "missing_periods": missing(moments),
        "first_period": shown["period"].iloc[0],
        "last_period": shown["period"].iloc[-1],
        "stores": int(panel.store.max()) + 1,
        "first_rows": first_rows.to_dict("records"),
    }


def _drop_unwanted(records: Records, options: Options) -> None:
    """Leave out totals and what the user did not ask for, and move each row to the start of its ``per`` period."""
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


def _drop_unusable(records: Records, warnings: list[str]) -> None:
    records.drop(records.rows["time"].isna(), "no readable period")
    records.drop(records.rows["product"] < 0, "no product")
    records.drop(records.rows["store"] < 0, "no store")
    records.drop(records.rows["quantity"].isna(), "no readable quantity")
    records.drop(records.rows["quantity"] < 0, "a negative quantity")
    # A price worked out from revenue is missing just when nothing sold, and to drop those rows would bias the fit.
    if (unpriced := (records.rows["quantity"] == 0) & ~(records.rows["price"] > 0)).any():
        known = records.rows.assign(
            price=records.rows["price"].where(records.rows["price"] > 0)
        ).sort_values("time")
        last = known.groupby(["store", "product"])["price"].ffill()
        records.rows = records.rows.assign(price=records.rows["price"].mask(unpriced, last))
        if filled := int((unpriced & (records.rows["price"] > 0)).sum()):
            warnings.append(
                f"{count(filled, 'row')} with no sales and no price took the product's last price. If the price had "
                "risen then, demand is more elastic than it looks. If the product was not on offer, remove those rows."
            )
    records.drop(records.rows["price"].isna(), "no readable price")
    records.drop(records.rows["price"] <= 0, "a price of 0 or less")
    low, high = (
        records.rows.groupby("product")["price"].transform("quantile", share)
        for share in (0.05, 0.95)
    )
    outlying = ~records.rows["price"].between(low / _OUTLIER, high * _OUTLIER)
    if records.drop(outlying, f"a price {_OUTLIER} times beyond the product's usual range"):
        warnings.append(
            f"Left out prices that look like errors, first at row {records.left_out[-1]['first_row']:,}."
        )
    records.drop(records.rows[records.controls].isna().any(axis=1), "no readable control")
    records.drop(
        records.rows.groupby("product")["quantity"].transform("max") == 0,
        "a product that never sold",
    )


def _merge_repeats(records: Records, options: Options, warnings: list[str]) -> None:
    """Leave one record for each period, store and product, in that order. Several are added up, or else are copies."""
    rows = records.rows
    if not options.per and (again := rows.duplicated(_KEYS)).any():
        # A till may print the same row for each unit that it sells, so rows of one unit are never copies.
        copies = (
            again.equals(rows.drop(columns="row").duplicated())
            and (rows["quantity"][again] != 1).any()
        )
        warnings.append(
            f"Some rows share a period, store and product with an earlier one: {again.sum():,}, first at row "
            f"{rows['row'][again].min():,}. They were {'left out as copies' if copies else 'added up'}. If they are "
            "receipts, give --per. If another column tells them apart, give it as --store, --product or --period."
        )
        records.drop(again & copies, "repeating an earlier row")
    groups = records.rows.assign(revenue=records.rows["price"] * records.rows["quantity"]).groupby(
        _KEYS
    )
    means, sums = groups.mean(), groups[["quantity", "revenue", "merged"]].sum()
    price = means["price"].mask(
        (sums["merged"] > 1) & (sums["quantity"] > 0), sums["revenue"] / sums["quantity"]
    )
    records.rows = means.assign(price=price, row=groups["row"].min(), **sums).reset_index()


def _drop_incomplete(records: Records, options: Options, warnings: list[str]) -> None:
    """Leave out the store-periods that lack a product, but first any product that is missing from nearly all."""
    present = records.rows["product"].value_counts().sort_index()
    rare = present.index[(present < _RARE * present.max()) & (not options.only)]
    if records.drop(records.rows["product"].isin(rare), "a product that is seldom in the log"):
        warnings.append(
            f"Left out {listed(records.names(rare))}, with under {_RARE:.0%} of the rows of the commonest "
            "product. If that is a misspelt name, correct it. --only chooses the products."
        )
    warnings += row_warnings(records)
    if len(present := present.drop(rare)) > MAX_PRODUCTS:
        best = records.rows.groupby("product")["quantity"].sum().nlargest(3).index
        raise InputError(
            f"product: the log has {len(records.products):,} products, and a market can have {MAX_PRODUCTS}. Choose "
            f"those that compete, as in {flag('only', *records.names(best))}"
        )
    lacking = records.rows.groupby(["time", "store"])["product"].transform("size") < len(present)
    records.drop(lacking, "a period in which the store lacks another product")
    if (rare := present.index[present < 0.8 * present.max()]).size:
        warnings.append(
            f"Many periods lack {listed(records.names(rare))}, and so are lost for all products. To fit without "
            f"them, add {flag('only', *records.names(present.index.difference(rare)))}."
        )


def _panel(records: Records, options: Options) -> Panel:
    """Reshape the sorted rows, and standardise the controls. The effects of time that were asked for join those."""
    rows, names = records.rows, records.names(np.unique(records.rows["product"]))
    shape = (len(rows) // len(names), len(names))
    moments, period = np.unique(rows["time"].iloc[:: len(names)], return_inverse=True)
    stores, store = np.unique(rows["store"].iloc[:: len(names)], return_inverse=True)
    price, quantity, cost = (
        rows[name].to_numpy(float).reshape(shape) for name in ("price", "quantity", "cost")
    )
    effects, period_levels = calendar(moments, records.dated), "period" in options.effects
    asked = (
        []
        if period_levels
        else [effects[name][period, None].repeat(shape[1], axis=1) for name in options.effects]
    )
    controls = np.dstack(
        [rows[records.controls].to_numpy(float).reshape(*shape, len(records.controls)), *asked]
    )
    controls = (controls - controls.mean(axis=0)) / np.where(
        np.ptp(controls, axis=0) > 0, controls.std(axis=0), np.inf
    )
    unknowns = (
        len(stores)
        + len(names)
        + controls.shape[2]
        + len(moments) * (period_levels and len(stores) > 1)
    )
    if shape[0] < unknowns + _SPARE_ROWS:
        raise InputError(
            f"log: has {shape[0]:,} usable rows for each product, too few for {unknowns:,} unknowns: one for each "
            "store, price, control and effect. Give a longer log, fewer products with --only, or --store none"
        )
    return Panel(names, period, store, price, quantity, cost, controls, effects, period_levels)
