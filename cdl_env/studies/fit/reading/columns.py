"""Finding which column holds the periods, the prices and so on."""

import pandas as pd

from ....errors import InputError
from ..options import Options
from ..wording import flag, listed
from .cells import tidy
from .dates import holds_dates
from .headers import (
    ROLE_WORDS,
    UNITS,
    calendar_unit,
    is_a_rivals,
    is_surely_own_price,
    key,
    rank,
    role_from_words,
    split_role_word,
)
from .layout import Layout, ProductColumns, find, require
from .wide import wide_columns

#: A quantity hardly varies if it has one value, other than 0, in this share of the rows.
_STEADY = 0.9


def find_layout(cells: pd.DataFrame, options: Options, warnings: list[str]) -> Layout:
    """Find a log's columns. Where two could have a role, take the likelier and warn."""
    finder = _Finder(cells, options, warnings)
    products: dict[str, ProductColumns] = {}
    product = None
    if options.product is None:
        products, rival_prices = wide_columns(finder.headers, options, warnings)
    if not products:
        product = finder.optional("product")
        products = {"": finder.long_columns()}
        rival_prices = [name for name in finder.headers if _is_rival_price(name)]
    elif finder.owner is not None:
        raise InputError(
            "owner: a wide log has no column for a product's owner. Give --owner all, or a long "
            "log, or write `owners` into the scenario"
        )
    for columns in products.values():
        finder.taken.update(columns.measures.values())

    if options.period:
        period = [require(finder.headers, "period", name) for name in options.period]
    else:
        period = [finder.needed("period")]
    return Layout(
        period=list(dict.fromkeys(period)),
        product=product,
        store=finder.optional("store"),
        owner=finder.owner,
        products=products,
        rival_prices=rival_prices,
    )


def hardly_varies(quantity: pd.Series) -> bool:
    """Whether nearly all of a column is one value, like the size of a pack. Zeros are sales."""
    shares = quantity.value_counts(normalize=True)
    if shares.empty or tidy(shares.index[0]) in ("", "0"):
        return False
    return bool(shares.iloc[0] >= _STEADY)


def _is_rival_price(header: str) -> bool:
    return is_a_rivals(header) and role_from_words(split_role_word(header)) == "price"


class _Finder:
    """Chooses a column for one role at a time.

    Attributes:
        taken: The columns that have a role already, or that an option names for one.
        owner: The column of owners, if ``options.owner`` names one.
    """

    def __init__(self, cells: pd.DataFrame, options: Options, warnings: list[str]) -> None:
        self._cells = cells
        self._options = options
        self._warnings = warnings
        self.headers = list(cells.columns)
        named = [name for role in ROLE_WORDS for name in options.columns(role)]
        self.taken = {find(self.headers, name) for name in named}
        self.owner = None
        if options.owner is not None and not self._is_keyword(options.owner, "all"):
            self.owner = require(self.headers, "owner", options.owner)
        self._set_aside = {find(self.headers, name) for name in options.controls} | {self.owner}

    def long_columns(self) -> ProductColumns:
        """Find the columns that all products of a long log share."""
        if any(len(self._options.columns(role)) > 1 for role in ("price", "quantity", "cost")):
            raise InputError(
                "price: a long log has one column each of prices, quantities and costs. "
                "Name one of each"
            )
        controls = {
            name: require(self.headers, option, name)
            for name, option in self._options.controls.items()
        }
        return ProductColumns(
            price=self.needed("price"),
            quantity=self.needed("quantity"),
            cost=self.optional("cost"),
            controls=controls,
        )

    def needed(self, role: str) -> str:
        """Return the column of a role that every log has."""
        header = self.optional(role)
        if header is not None:
            return header
        message = f"{role}: found no column for it"
        rivals = [name for name in self.headers if _is_rival_price(name)]
        if role == "price" and rivals:
            message += f", since {listed(rivals)} seems to be another seller's"
        message += f". Give --{role} and one of {listed(self.headers, 40)}"
        if role != "period":
            message += ". For money taken, give --revenue with --quantity or --price"
        raise InputError(message)

    def optional(self, role: str) -> str | None:
        """Return the column that the user named for a role, or else the likeliest, if any."""
        if names := self._options.columns(role):
            if self._is_keyword(names[0], "none"):
                return None
            return require(self.headers, self._options.flag(role), names[0])
        ranks = self._candidates(role)
        if not ranks:
            return None
        best = [name for name in ranks if ranks[name] == min(ranks.values())]
        if role == "period":
            best = self._dates_first(ranks) or best
        if role == "quantity":
            best = self._varying_first(ranks, best)
        if len(best) > 1:
            self._warnings.append(
                f"Took {best[0]!r} for the {role}. If it is {best[1]!r}, "
                f"give {flag(role, best[1])}."
            )
        elif role == "price" and not is_surely_own_price(best[0]):
            self._warnings.append(
                f"Took {best[0]!r} for the price. If it is another seller's, name the product's "
                f"own with --price. If not, {flag('price', best[0])} ends this warning."
            )
        return best[0]

    def _is_keyword(self, name: str, keyword: str) -> bool:
        """Whether a name is ``none`` or ``all`` itself, and not a column that is called so."""
        return key(name) == keyword and find(self.headers, keyword) is None

    def _candidates(self, role: str) -> dict[str, int]:
        """Rank the columns that could have a role. Controls and owners are a last resort."""
        places = {name: rank(name, role) for name in self.headers if name not in self.taken}
        ranks = {name: place for name, place in places.items() if place is not None}
        free = [name for name in ranks if name not in self._set_aside]
        if not free and role in ("period", "price", "quantity"):
            return ranks
        if not free and role == "product":
            return {name: ranks[name] for name in ranks if name == self.owner}
        if role == "period":  # a control for the quarter leaves it the period beside the year
            free += [name for name in ranks if _is_shorter_unit(name, free)]
        return {name: ranks[name] for name in free}

    def _dates_first(self, ranks: dict[str, int]) -> list[str]:
        """Find the candidates that hold dates.

        They beat a helper such as ``month``, but not a coarser ``week`` or ``period``.
        """
        names = sorted(ranks, key=ranks.__getitem__)
        first = names[0]
        sizes = self._cells[names].nunique()
        fine_enough = [name for name in names if 2 * sizes[name] > max(sizes[first], 8)]
        dates = [name for name in fine_enough if holds_dates(self._cells[name])]
        if dates and ranks[first] == 1 and (sizes[dates] != sizes[first]).all():
            return [first, *dates]
        return dates

    def _varying_first(self, ranks: dict[str, int], best: list[str]) -> list[str]:
        """Put a quantity that varies before one that hardly does.

        On receipts most quantities are 1, and ``sales`` is the money, so those keep their column.
        """
        on_receipts = self._options.per or self._options.revenue
        if len(ranks) == 1 or on_receipts or not hardly_varies(self._cells[best[0]]):
            return best
        for name in sorted(ranks, key=ranks.__getitem__):
            if "sales" not in key(name) and not hardly_varies(self._cells[name]):
                return [name, best[0]]
        return best


def _is_shorter_unit(header: str, others: list[str]) -> bool:
    """Whether these are all parts of the calendar, and ``header`` is the shortest."""
    units = [calendar_unit(name) for name in (header, *others)]
    if None in units:
        return False
    own, *rest = map(UNITS.index, units)
    return own > max(rest)
