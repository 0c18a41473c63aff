"""Tests of whether the table holds what it was taken for. Each warning names the option that mends it."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from ..options import Options
from ..wording import flag, listed
from .headers import words
from .records import Records

_PROMOTION = re.compile("(?i)promo|display|feat|deal|advert|coupon|discount|holiday|campaign")


def column_warnings(records: Records, unused: list[str], options: Options) -> Iterator[str]:
    """Look for columns that hold logarithms or money taken, and for promotions that the fit ignores."""
    rows, found = records.rows, dict[str, list[str]]()
    products = rows["product"][rows["product"] >= 0].value_counts().index[:30]
    for product in products:
        part = rows[rows["product"] == product].dropna(subset=["price", "quantity"]).head(5_000)
        columns = records.measures[records.products[product] if records.wide else ""]
        for role, name in ((role, columns[role]) for role in ("price", "quantity")):
            if (
                role not in options.logged
                and options.flag(role) == role
                and _is_logged(part, name, role)
            ):
                found.setdefault(f"logarithms. If so, add --logged {role}", []).append(name)
        sold = part[(part["price"] > 0) & (part["quantity"] > 0)]
        if not options.revenue and _price_is_revenue(sold):
            found.setdefault(
                "price times quantity. If so, name it with --revenue instead", []
            ).append(columns["price"])
        if not options.revenue and _quantity_is_revenue(sold, columns["quantity"]):
            found.setdefault("money, not units. If so, give --revenue with --price", []).append(
                columns["quantity"]
            )
    for text, names in found.items():
        if records.wide or 2 * len(names) > len(
            products
        ):  # in a long log, most products must agree
            yield f"The values of {listed(dict.fromkeys(names))} look like {text}."
    if promotions := list(filter(_PROMOTION.search, unused)):
        yield (
            f"The fit ignores {listed(promotions)}. A promotion that comes with a price cut makes demand look more "
            f"elastic than it is: add {flag('control', *promotions[:4])}."
        )


def _are_whole(values: pd.Series) -> bool:
    """Whether nearly all values are whole numbers, and there are too many different ones for that to be chance."""
    whole = values.round()
    return bool(whole.nunique() >= 5 and ((values - whole).abs() < 0.05)[whole > 0].mean() > 0.9)


def _is_logged(rows: pd.DataFrame, header: str, role: str) -> bool:
    """Logarithms are small. They show in the header, in their signs, in their steadiness, or when they are undone."""
    values, scale = rows[role], 100 if role == "price" else 1  # prices come in whole cents
    if values.max() > 20 or (values % 1 == 0).all():
        return False
    named = re.search(
        r"(?i)\b(ln|log)\b|^(l|ln|log) ?(price|move|sales|q|units|vol)", " ".join(words(header))
    )
    steady = (
        role == "quantity" and values.groupby(rows["store"]).std().median() < 0.1 * values.mean()
    )
    return bool(
        named
        or steady
        or (values < 0).mean() > 0.5
        or _are_whole(scale * np.exp(values.drop_duplicates()))
    )


def _price_is_revenue(sold: pd.DataFrame) -> bool:
    """Dividing a line's total by its quantity gives a steadier number, or whole cents. A real price does neither."""
    logs = np.log(sold[["price", "quantity"]])
    price, quantity = (logs - logs.groupby(sold["store"]).transform("mean")).T.to_numpy()
    several = sold[sold["quantity"] > 2].drop_duplicates(["price", "quantity"])
    steadier = len(sold) >= 12 and (price - quantity).std() < 0.8 * price.std()
    return bool(steadier or _are_whole(100 * several["price"] / several["quantity"]))


def _quantity_is_revenue(sold: pd.DataFrame, header: str) -> bool:
    """Sales that the header does not call units are money if they have cents, or are multiples of the price."""
    if re.search("(?i)unit|volume|q", header):
        return False
    if "sales" in header.lower() and (sold["quantity"] % 1 != 0).mean() > 0.5:
        return np.allclose(sold["quantity"], sold["quantity"].round(2), rtol=0, atol=1e-6)
    # Above a price of 1.5, at most two counts in three are a rounded multiple of it by chance.
    price, sales = (
        sold.loc[sold["price"] > 1.5, ["price", "quantity"]].drop_duplicates().T.to_numpy()
    )
    multiples = abs(sales - price * np.rint(sales / price)) < 0.501
    return bool(len(price) >= 15 and np.ptp(price) > 0 and multiples.mean() > 0.97)


def row_warnings(records: Records) -> Iterator[str]:
    """Look for single receipts, totals and missing zeros, in one row for each period, store and product."""
    rows = records.rows
    gaps = np.diff(np.unique(rows["time"])) * 24 if records.dated else np.array([])  # in hours
    if (
        gaps.size
        and (usual := np.median(gaps)) < 12
        and (usual < 0.2 or np.isclose(gaps, usual).mean() < 0.3)
    ):
        yield (
            "The periods look like the times of single receipts, which show the size of a basket and not demand. "
            "Sum them with --per day or --per week."
        )
    if totals := [records.stores[store] for store in _total_stores(rows)]:
        remedy = flag("where", *(f"{records.roles['store'][0]}!={name}" for name in totals))
        yield f"The sales of {listed(totals)} are the sum of other stores' sales, and so count twice. Add {remedy}."
    # Where sales of one or two units are common, sales of none must be too.
    quantity, product = rows["quantity"], rows["product"]
    truncated = (quantity.isin([1, 2]).groupby(product).mean() > 0.05) & (
        quantity.groupby(product).min() == 1
    )
    if names := records.names(truncated.index[truncated]):
        yield (
            f"The log has sales of 1 or 2 but never of 0 for {listed(names)}. If it omits periods without sales, "
            "demand is more elastic than it looks: add them with a quantity of 0, or sum periods with --per."
        )
    series = [rows["store"], product]
    zeros = (
        (quantity == 0).groupby([*series, (quantity > 0).groupby(series).cumsum()]).cumsum()
    )  # so far in a row
    typical = quantity.where(quantity > 0).groupby(series).transform("median")
    unlikely = (zeros >= 5) & (typical >= 4) & (zeros * typical >= 60)
    if names := records.names(np.unique(product[unlikely])):
        columns = [records.measures[name if records.wide else ""]["quantity"] for name in names]
        yield (
            f"A long run of zero sales is at odds with the other sales of {listed(names)}. If it was not on offer "
            f"then, leave those periods out with {flag('where', *dict.fromkeys(f'{name}!=0' for name in columns))}."
        )


def _total_stores(rows: pd.DataFrame) -> Iterator[int]:
    """Find which of the largest stores sell, in a sample of periods, what several smaller ones sell together."""
    moments = np.unique(rows["time"])
    sample = rows[rows["time"].isin(moments[:: len(moments) // 100 + 1])]
    table = sample.pivot(index=["time", "product"], columns="store", values="quantity").fillna(0)
    table = table[table.sum().sort_values(ascending=False).index]
    for at, store in enumerate(table.columns[:-2][:20]):
        total, smaller = table[store].to_numpy(), table.to_numpy()[:, at + 1 :]
        likely = np.flatnonzero(nnls(smaller[:, :100], total, maxiter=10_000)[0] > 0.5)
        errors = [
            abs(parts.sum(axis=1) - total).sum()
            for parts in (smaller, smaller[:, likely])
            if parts.shape[1] > 1
        ]
        if np.count_nonzero(total) >= 12 and min(errors) < 0.01 * total.sum():
            yield store
