"""Tests of whether the table holds what it was taken for. Each warning names its remedy."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..options import Options
from ..wording import flag, listed
from .headers import words
from .layout import ProductColumns
from .records import Records

_PROMOTION = re.compile("(?i)promo|display|feat|deal|advert|coupon|discount|holiday|campaign")
_LOGGED_HEADER = re.compile(r"(?i)\b(ln|log)\b|^(l|ln|log) ?(price|move|sales|q|units|vol)")
_MOST_PRODUCTS = 30  # whose columns are tested
_MOST_ROWS = 5_000  # of each
_MOST_STORES = 20  # that are tested for being a total


def column_warnings(records: Records) -> Iterator[str]:
    """Look for columns that hold logarithms or money taken."""
    rows = records.rows
    products = rows["product"][rows["product"] >= 0].value_counts().index[:_MOST_PRODUCTS]
    suspects: dict[str, list[str]] = {}
    for product in products:
        own = rows[rows["product"] == product].dropna(subset=["price", "quantity"])
        columns = records.layout.columns_of(records.products[product])
        for header, suspicion in _suspicions(own.head(_MOST_ROWS), columns, records.options):
            suspects.setdefault(suspicion, []).append(header)
    for suspicion, headers in suspects.items():
        # In a long log the products share their columns, so most of them must agree.
        if records.layout.wide or 2 * len(headers) > len(products):
            yield f"The values of {listed(dict.fromkeys(headers))} look like {suspicion}."


def ignored_columns(records: Records) -> Iterator[str]:
    """Look for promotions and rivals' prices that the fit ignores."""
    unused = records.unused
    if rivals := [name for name in records.layout.rival_prices if name in unused]:
        yield (
            f"No sales go with {listed(rivals)}. To allow for such a rival's price, add "
            f"{flag('control', *rivals)}."
        )
    if promotions := [name for name in unused if _PROMOTION.search(name)]:
        yield (
            f"The fit ignores {listed(promotions)}. A promotion that comes with a price cut makes "
            f"demand look more elastic than it is: add {flag('control', *promotions[:4])}."
        )


def _suspicions(
    rows: pd.DataFrame, columns: ProductColumns, options: Options
) -> Iterator[tuple[str, str]]:
    """Yield each header of one product's ``rows`` that looks like something else, and what."""
    for role in ("price", "quantity"):
        header = columns.measures[role]
        read_as_it_is = role not in options.logged and options.flag(role) == role
        if read_as_it_is and _is_logged(rows, header, role):
            yield header, f"logarithms. If so, add --logged {role}"
    if options.revenue:
        return
    sold = rows[(rows["price"] > 0) & (rows["quantity"] > 0)]
    if _price_is_revenue(sold):
        yield columns.price, "price times quantity. If so, name it with --revenue instead"
    if _quantity_is_revenue(sold, columns.quantity):
        yield columns.quantity, "money, not units. If so, give --revenue with --price"


def _are_whole(values: pd.Series) -> bool:
    """Whether nearly all values are whole numbers, of too many sizes for that to be chance."""
    whole = values.round()
    is_near = (values - whole).abs() < 0.05
    return bool(whole.nunique() >= 5 and is_near[whole > 0].mean() > 0.9)


def _is_logged(rows: pd.DataFrame, header: str, role: str) -> bool:
    """Logarithms are small. They show in the header, their signs, their steadiness, or undone."""
    values = rows[role]
    if values.max() > 20 or (values % 1 == 0).all():
        return False
    if _LOGGED_HEADER.search(" ".join(words(header))) or (values < 0).mean() > 0.5:
        return True
    undone = np.exp(values.drop_duplicates())
    if role == "price":
        return _are_whole(100 * undone)  # prices come in whole cents
    steady = values.groupby(rows["store"]).std().median() < 0.1 * values.mean()
    return bool(steady) or _are_whole(undone)


def _price_is_revenue(sold: pd.DataFrame) -> bool:
    """A line's total over its quantity is steadier, or whole cents. A real price is neither."""
    logs = np.log(sold[["price", "quantity"]])
    within_stores = logs - logs.groupby(sold["store"]).transform("mean")
    price, quantity = within_stores.to_numpy().T
    if len(sold) >= 12 and (price - quantity).std() < 0.8 * price.std():
        return True
    several = sold[sold["quantity"] > 2].drop_duplicates(["price", "quantity"])
    return _are_whole(100 * several["price"] / several["quantity"])


def _quantity_is_revenue(sold: pd.DataFrame, header: str) -> bool:
    """Sales that are not called units are money if they have cents, or are multiples of a price."""
    if re.search("(?i)unit|volume|q", header):
        return False
    if "sales" in header.lower() and (sold["quantity"] % 1 != 0).mean() > 0.5:
        return np.allclose(sold["quantity"], sold["quantity"].round(2), rtol=0, atol=1e-6)
    # Above a price of 1.5, at most two counts in three are a rounded multiple of it by chance.
    pairs = sold.loc[sold["price"] > 1.5, ["price", "quantity"]].drop_duplicates()
    price, sales = pairs.to_numpy().T
    is_multiple = abs(sales - price * np.rint(sales / price)) < 0.501
    return bool(len(price) >= 15 and np.ptp(price) > 0 and is_multiple.mean() > 0.97)


def row_warnings(records: Records) -> Iterator[str]:
    """Look for single receipts, totals and missing zeros, among records that have been merged."""
    yield from receipt_warnings(records)
    rows = records.rows
    if totals := [records.stores[store] for store in _total_stores(rows)]:
        remedy = flag("where", *(f"{records.layout.store}!={name}" for name in totals))
        yield (
            f"The sales of {listed(totals)} are the sum of other stores' sales, and so count "
            f"twice. Add {remedy}."
        )
    if names := records.names(_lacking_zeros(rows)):
        yield (
            f"The log has sales of 1 or 2 but never of 0 for {listed(names)}. If it omits periods "
            "without sales, demand is more elastic than it looks: add them with a quantity of 0, "
            "or sum periods with --per."
        )
    if names := records.names(_with_long_runs_of_zeros(rows)):
        headers = dict.fromkeys(records.layout.columns_of(name).quantity for name in names)
        remedy = flag("where", *(f"{header}!=0" for header in headers))
        yield (
            f"A long run of zero sales is at odds with the other sales of {listed(names)}. "
            f"If it was not on offer then, leave those periods out with {remedy}."
        )


def receipt_warnings(records: Records) -> Iterator[str]:
    """Look for times that are minutes apart, or irregular and less than half a day apart."""
    hours = np.diff(np.unique(records.rows["time"])) * 24
    if not records.dated or not hours.size:
        return
    usual = np.median(hours)
    irregular = np.isclose(hours, usual).mean() < 0.3
    if usual < 0.2 or (usual < 12 and irregular):
        yield (
            "The periods look like the times of single receipts, which show the size of a basket "
            "and not demand. Sum them with --per day or --per week."
        )


def _lacking_zeros(rows: pd.DataFrame) -> list[int]:
    """Find the products that often sell one or two units, and yet never none."""
    often_few = rows["quantity"].isin([1, 2]).groupby(rows["product"]).mean() > 0.05
    never_none = rows.groupby("product")["quantity"].min() == 1
    return list(often_few.index[often_few & never_none])


def _with_long_runs_of_zeros(rows: pd.DataFrame) -> list[int]:
    """Find the products that usually sell well, and sell nothing for a long time."""
    quantity = rows["quantity"]
    series = [rows["store"], rows["product"]]
    sales_so_far = (quantity > 0).groupby(series).cumsum()
    zeros_in_a_row = (quantity == 0).groupby([*series, sales_so_far]).cumsum()
    usual = quantity.where(quantity > 0).groupby(series).transform("median")
    unlikely = (zeros_in_a_row >= 5) & (usual >= 4) & (zeros_in_a_row * usual >= 60)
    return list(np.unique(rows["product"][unlikely]))


def _total_stores(rows: pd.DataFrame) -> Iterator[int]:
    """Find the large stores that sell, in a sample of periods, what smaller ones sell together."""
    from scipy.optimize import nnls

    moments = np.unique(rows["time"])
    sample = rows[rows["time"].isin(moments[:: len(moments) // 100 + 1])]
    table = sample.pivot(index=["time", "product"], columns="store", values="quantity").fillna(0)
    table = table[table.sum().sort_values(ascending=False).index]
    for at, store in enumerate(table.columns[:-2][:_MOST_STORES]):
        total = table[store].to_numpy()
        smaller = table.to_numpy()[:, at + 1 :]
        weights, _ = nnls(smaller[:, :100], total, maxiter=10_000)
        likely = smaller[:, np.flatnonzero(weights > 0.5)]
        sums = [parts.sum(axis=1) for parts in (smaller, likely) if parts.shape[1] > 1]
        error = min(abs(summed - total).sum() for summed in sums)
        if np.count_nonzero(total) >= 12 and error < 0.01 * total.sum():
            yield store
