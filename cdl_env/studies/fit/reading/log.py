"""Reading a log for a fit: its panel, and a summary of how it was read."""

from typing import Any

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Floats, Ints
from ..options import Options
from ..panel import FeatureColumn, Panel
from ..wording import count, flag, listed
from . import cleaning
from .checks import column_warnings, ignored_columns, row_warnings
from .columns import find_layout, hardly_varies
from .files import read_sheet
from .periods import calendar, missing, period_length
from .records import Records

MIN_PERIODS = 12
_SPARE_ROWS = 5  # rows beyond the unknowns, to tell the errors from
_ROWS_SHOWN = 6


def read_log(log: Any, options: Options, warnings: list[str]) -> tuple[Panel, dict[str, Any]]:
    """Return a log's panel and a summary of how it was read. Every step adds to ``warnings``."""
    sheet = read_sheet(log, options, warnings)
    records = Records(sheet, find_layout(sheet, options, warnings), options, warnings)
    cleaning.drop_unwanted(records)
    warnings += column_warnings(records)
    warnings += ignored_columns(records)

    rows_wanted = len(records.rows)
    reasons_so_far = len(records.left_out)
    cleaning.drop_unplaced(records)
    cleaning.drop_unusable(records, warnings)
    cleaning.merge_repeats(records, warnings)
    cleaning.drop_rare_products(records, warnings)
    warnings += row_warnings(records)
    cleaning.refuse_too_many_products(records)
    cleaning.drop_incomplete(records, warnings)

    rows_used = int(records.rows["merged"].sum())
    if rows_used < 0.95 * rows_wanted:
        reasons = [
            f"{entry['rows']:,} for {entry['reason']} (first at row {entry['first_row']:,})"
            for entry in records.left_out[reasons_so_far:]
        ]
        warnings.append(
            f"Only {rows_used:,} of {rows_wanted:,} rows could be used. "
            f"Left out: {'; '.join(reasons)}."
        )
    _refuse_too_few_periods(records)
    _refuse_steady_quantity(records)
    panel = _panel(records)
    return panel, _summary(records, panel)


def _refuse_too_few_periods(records: Records) -> None:
    periods = records.rows["time"].nunique()
    if periods < MIN_PERIODS:
        raise InputError(
            f"log: has {count(periods, 'period')} with a price and a quantity for every product, "
            f"and a fit needs {MIN_PERIODS}. Give a longer log, another --period than "
            f"{listed(records.layout.period)}, or fewer products with --only"
        )


def _refuse_steady_quantity(records: Records) -> None:
    """Refuse a quantity that was found by its header and is nearly the same in every period."""
    if records.options.columns("quantity"):
        return
    products = records.rows.groupby("product")["quantity"]
    if all(hardly_varies(quantity) for _, quantity in products):
        names = records.roles["quantity"]
        others = f" It may be one of {listed(records.unused, 40)}." if records.unused else ""
        raise InputError(
            f"quantity: {listed(names)} hardly ever varies, so it does not seem to hold the units "
            f"sold.{others} Name the right column with --quantity, even if it is "
            f"{flag('quantity', names[0])}"
        )


def _panel(records: Records) -> Panel:
    """Reshape the sorted rows into arrays. The effects of time that were asked for are controls."""
    rows = records.rows
    names = records.names(np.unique(rows["product"]))
    first_product = rows.iloc[:: len(names)]
    moments, period = np.unique(first_product["time"], return_inverse=True)
    stores, store = np.unique(first_product["store"], return_inverse=True)
    shape = (len(first_product), len(names))

    columns = [control.column for control in records.controls]
    controls = rows[columns].to_numpy(float).reshape(*shape, len(columns))
    effects = calendar(moments, records.dated)
    period_levels = "period" in records.options.effects
    if not period_levels:
        for name in records.options.effects:
            for_each_product = effects[name][period, None].repeat(len(names), axis=1)
            controls = np.dstack([controls, for_each_product])
    mean = controls.mean(axis=0)
    spread = np.where(np.ptp(controls, axis=0) > 0, controls.std(axis=0), np.inf)

    unknowns = len(stores) + len(names) + controls.shape[2]
    if period_levels and len(stores) > 1:
        unknowns += len(moments)
    if len(period) < unknowns + _SPARE_ROWS:
        raise InputError(
            f"log: has {len(period):,} usable rows for each product, too few for {unknowns:,} "
            "unknowns: one for each store, price, control and effect. Give a longer log, fewer "
            "products with --only, or --store none"
        )
    return Panel(
        names=names,
        period=period,
        store=store,
        price=rows["price"].to_numpy(float).reshape(shape),
        quantity=rows["quantity"].to_numpy(float).reshape(shape),
        cost=rows["cost"].to_numpy(float).reshape(shape),
        controls=(controls - mean) / spread,
        calendar=effects,
        period_levels=period_levels,
        features=_features(records, controls, spread, store),
        owners=records.owners(names),
    )


def _features(
    records: Records, controls: Floats, spread: Floats, store: Ints
) -> list[FeatureColumn]:
    """Describe those of the ``controls``, as the log has them, that are features."""
    fullest_store = store == np.bincount(store).argmax()
    features = []
    for index, control in enumerate(records.controls):
        if control.name in records.options.feature:
            values = controls[:, :, index]
            feature = FeatureColumn(
                name=f"{control.name} {control.level}".strip(),
                index=index,
                mean=values.mean(axis=0),
                spread=spread[:, index],
                series=values[fullest_store],
                shared=bool((values == values[:, :1]).all()),
                is_flag=bool(np.isin(values, (0, 1)).all()),
            )
            features.append(feature)
    return features


def _summary(records: Records, panel: Panel) -> dict[str, Any]:
    options = records.options
    moments = np.unique(records.rows["time"])
    length = None
    if options.per:
        length = f"1 {options.per}"
    elif records.dated:
        length = period_length(moments)
    first_period, last_period = records.period_names(records.rows.iloc[[0, -1]])
    lost = records.lost_products
    return {
        "layout": "wide" if records.layout.wide else "long",
        "sheet": records.cells.attrs.get("sheet"),
        "columns": {options.flag(role): names for role, names in records.roles.items()},
        "unused_columns": records.unused,
        "rows": records.total,
        "rows_used": int(records.rows["merged"].sum()),
        "left_out": records.left_out,
        "products_left_out": [{"name": name, "reason": lost[name]} for name in lost],
        "periods": panel.periods,
        "period_length": length,
        "missing_periods": missing(moments),
        "first_period": first_period,
        "last_period": last_period,
        "stores": int(panel.store.max()) + 1,
        "first_rows": _first_rows(records),
    }


def _first_rows(records: Records) -> list[dict[str, Any]]:
    """Return the first records as they were understood, without columns that the log lacks."""
    rows = records.rows.head(_ROWS_SHOWN)
    shown = {
        "row": rows["row"].astype(int),
        "period": records.period_names(rows),
        "store": rows["store"].map(dict(enumerate(records.stores))),
        "product": records.names(rows["product"]),
        "price": rows["price"],
        "quantity": rows["quantity"],
        "cost": rows["cost"],
    }
    return pd.DataFrame(shown).dropna(axis=1).to_dict("records")
