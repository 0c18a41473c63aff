"""Finding which column holds the periods, the prices and so on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from ....errors import InputError, did_you_mean, nearest
from ..options import Options
from ..wording import flag, listed
from .cells import sort_key, tidy
from .headers import FILLERS, ROLE_WORDS, key, names_products, rank, role_from_words, split_role_word, words
from .periods import holds_dates

_Pairs = dict[str, tuple[str, str]]  # each product's columns of prices and of quantities


@dataclass(frozen=True)
class ProductColumns:
    """The columns of a long log's numbers, or of one product's in a wide log.

    Attributes:
        controls: For each control, its column, or ``None`` where this product has none.
    """

    price: str
    quantity: str
    cost: str | None
    controls: tuple[str | None, ...]


@dataclass(frozen=True)
class Layout:
    """What each column was taken for.

    Attributes:
        measures: By product for a wide log. A long one has a single entry, under ``""``.
        within: The column of years and then that of months, in case the periods are numbered within them.
    """

    period: str
    product: str | None
    store: str | None
    within: list[str]
    measures: dict[str, ProductColumns]

    @property
    def wide(self) -> bool:
        """Whether each product has columns of its own."""
        return "" not in self.measures

    def roles(self) -> dict[str, list[str]]:
        """The columns in use, by role."""
        parts = self.measures.values()
        found: dict[str, list[str | None]] = {
            "period": [self.period, *self.within],
            "product": [self.product],
            "store": [self.store],
            **{role: [getattr(part, role) for part in parts] for role in ("price", "quantity", "cost")},
            "control": [column for part in parts for column in part.controls],
        }
        return {role: [name for name in dict.fromkeys(names) if name] for role, names in found.items() if any(names)}

    def used(self) -> list[str]:
        """Every column in use."""
        return list(dict.fromkeys(name for names in self.roles().values() for name in names))


def find_layout(cells: pd.DataFrame, options: Options, warnings: list[str]) -> Layout:
    """Give the columns their roles. Where two could have a role, take the likelier and warn."""
    headers = list(cells.columns)
    taken = {_find(headers, name) for role in ROLE_WORDS for name in options.columns(role)}
    controls = {_find(headers, name) for name in options.control}

    def column(role: str) -> str | None:
        if names := options.columns(role):
            ignored = key(names[0]) == "none" and not _find(headers, "none")
            return None if ignored else require(headers, options.flag(role), names[0])
        ranks = {name: place for name in headers if name not in taken and (place := rank(name, role)) is not None}
        if ranks.keys() - controls or role not in ("period", "price", "quantity"):
            ranks = {name: place for name, place in ranks.items() if name not in controls}
        best = [name for name in ranks if ranks[name] == min(ranks.values())]
        if role == "period" and best:
            best = _periods(cells[sorted(ranks, key=ranks.__getitem__)]) or best
        if len(best) > 1:
            warnings.append(f"Took {best[0]!r} for the {role}. If it is {best[1]!r}, give {flag(role, best[1])}.")
        return best[0] if best else None

    def needed(role: str) -> str:
        if (header := column(role)) is None:
            hint = "" if role == "period" else ". For money taken, give --revenue with --quantity or --price"
            raise InputError(f"{role}: found no column for it. Give --{role} and one of {listed(headers, 40)}{hint}")
        return header

    measures = _wide(headers, options, warnings) if options.product is None else {}
    product = None if measures else column("product")
    if not measures:
        if max(len(options.columns(role)) for role in ROLE_WORDS) > 1:
            raise InputError("price: a long log has one column each of prices, quantities and costs. Name one of each")
        own_controls = tuple(require(headers, "control", name) for name in options.control)
        measures = {"": ProductColumns(needed("price"), needed("quantity"), column("cost"), own_controls)}
    taken |= {name for each in measures.values() for name in (each.price, each.quantity, each.cost)}
    period = needed("period")
    coarser = {"year": [], "day": ["year", "month"]}.get(key(period), ["year"])
    within = [header for name in coarser if (header := _find(headers, name))] if _find(headers, "year") else []
    layout = Layout(period, product, column("store"), within, measures)
    _check_roles(layout)
    return layout


def _periods(ranked: pd.DataFrame) -> list[str]:
    """Find the candidates that hold dates. They beat a helper such as "month", but not a coarser "week" or "period"."""
    sizes, first = ranked.nunique(), ranked.columns[0]
    dates = [name for name in ranked.columns if 2 * sizes[name] > max(sizes[first], 8) and holds_dates(ranked[name])]
    coarser = rank(first, "period") == 1 and dates and (sizes[dates] != sizes[first]).all()
    return [first, *dates] if coarser else dates


def _find(headers: Sequence[str], name: str) -> str | None:
    alike = [header for header in headers if key(header) == key(name)]
    return tidy(name) if tidy(name) in headers else alike[0] if len(alike) == 1 else None


def require(headers: Sequence[str], role: str, name: str) -> str:
    if (header := _find(headers, name)) is None:
        raise InputError(f"{role}: the log has no column {name!r}. {did_you_mean(name, headers[:60])}")
    return header


def _check_roles(layout: Layout) -> None:
    seen: dict[str, str] = {}
    for role, names in layout.roles().items():
        for name in names:
            if seen.setdefault(name, role) != role and (seen[name], role) != ("period", "control"):
                raise InputError(f"{role}: the column {name!r} is already the {seen[name]}. Name another")


def _product_name(header: str, marks: Iterable[str]) -> str:
    """Return the product's name in a wide log's header, which is what remains without the words for its role."""
    dropped, header = {*marks, *FILLERS}, split_role_word(header)
    kept = [word for word in words(header) if key(word) not in dropped]
    if not kept:
        return ""
    between = header[header.find(kept[0]) : header.rfind(kept[-1]) + len(kept[-1])]
    return between if words(between) == kept else " ".join(kept)


def _by_product(headers: Sequence[str], role: str, names: Sequence[str]) -> dict[str, str]:
    """Find a role's columns in a wide log, by product. A given name may be a word that those columns share."""
    marks = {key(word) for name in names if not _find(headers, name) for word in words(name)}
    if marks:
        found = [header for header in headers if marks <= set(map(key, words(header)))]
    elif role in ("control", "revenue"):
        return {}
    else:
        marks = ROLE_WORDS[role]
        found = [header for header in headers if role_from_words(split_role_word(header)) == role]
    found.sort(key=lambda header: "sales" not in header.lower())  # of two columns, "sales" is likelier the money
    return {rest: header for header in found if (rest := _product_name(header, marks))}


def _wide(headers: Sequence[str], options: Options, warnings: list[str]) -> dict[str, ProductColumns]:
    """Find each product's columns in a wide log. Return nothing if the log is long."""
    given = {options.flag(role): options.columns(role) for role in ("price", "quantity")}
    prices, quantities = (_by_product(headers, role, names) for role, names in given.items())
    sold = {key(name): header for name, header in quantities.items()}
    pairs = {name: (header, sold[key(name)]) for name, header in prices.items() if key(name) in sold}
    named = [[header for name in names if (header := _find(headers, name))] for names in given.values()]
    has_products = any(map(names_products, headers))
    several = len(prices) > 1 and len(quantities) > 1 and (len(pairs) > 1 or not has_products)
    if not several and (has_products or max(map(len, named)) < 2):
        return {}
    if len(named[0]) != len(named[1]):
        raise InputError("price: in a wide log, give --{} and --{} in pairs, one pair for a product".format(*given))
    for price, quantity in zip(*named, strict=True):
        pairs = {name: pair for name, pair in pairs.items() if pair[0] != price and pair[1] != quantity}
        shared = _product_name(price, {key(word) for word in words(price)} - {key(word) for word in words(quantity)})
        name = next((name for name, header in prices.items() if header == price), shared)
        pairs[name if name and name not in pairs else price] = (price, quantity)
    _pair_leftovers(prices, quantities, pairs, warnings)
    by_price = {price: name for name, (price, _) in pairs.items()}

    def column_of(role: str, names: Sequence[str]) -> dict[str, str]:
        """Find each product's column for a role. One column may serve them all."""
        if role == "control" and (shared := _find(headers, names[0])):
            return dict.fromkeys(pairs, shared)
        own = {key(name): header for name, header in _by_product(headers, role, names).items()}
        found = {name: own[key(name)] for name in pairs if key(name) in own}
        if role == "cost" and names and all(_find(headers, name) for name in names):
            owners = list(pairs) if len(names) == 1 and not found else [by_price[price] for price in named[0]]
            columns = [require(headers, role, name) for name in names]
            if len(columns) == len(owners) or (len(columns) == 1 and not found):
                found |= dict(zip(owners, columns * len(owners), strict=False))
            elif not set(columns) <= set(found.values()):
                raise InputError("cost: in a wide log, give one --cost for all products, or one for each --price")
        if names and not found and names[0].lower() != "none":
            raise InputError(f"{role}: found no column {names[0]!r}, nor one with that word and a product's name")
        return found

    costs = column_of("cost", options.cost)
    controls = [column_of("control", [name]) for name in options.control]
    return {
        name: ProductColumns(*pairs[name], costs.get(name), tuple(control.get(name) for control in controls))
        for name in sorted(pairs, key=sort_key)
    }


def _pair_leftovers(prices: dict[str, str], quantities: dict[str, str], pairs: _Pairs, warnings: list[str]) -> None:
    """Pair names that differ by two swapped letters, and ask about any other columns that could be a pair."""

    def unpaired(columns: dict[str, str]) -> dict[str, str]:
        return {name: header for name, header in columns.items() if all(header not in pair for pair in pairs.values())}

    for name, price in unpaired(prices).items():
        text = key(name)
        slips = {text[:at] + text[at + 1] + text[at] + text[at + 2 :] for at in range(len(text) - 1)}
        for other, quantity in unpaired(quantities).items():
            if len(text) > 4 and text.isalpha() and key(other) in slips:
                pairs[name] = (price, quantity)
                warnings.append(f"Took {quantity!r} for the sales at {price!r}: two letters seem to be swapped.")
    lone_prices, lone_quantities = unpaired(prices), unpaired(quantities)
    lone_quantities = {name: header for name, header in lone_quantities.items() if key(name) not in ("total", "all")}
    if lone_prices and lone_quantities:
        name, quantity = next(iter(lone_quantities.items()))
        price = lone_prices[nearest(name, lone_prices) or next(iter(lone_prices))]
        raise InputError(
            f"quantity: no price column has the name of {listed(lone_quantities.values())}, and no sales column that "
            f"of {listed(lone_prices.values())}. Is {quantity!r} what was sold at {price!r}? If so, add "
            f"{flag('price', price)} {flag('quantity', quantity)}. If not, pair them otherwise or remove the column"
        )
    if lone_prices:
        warnings.append(
            f"No sales go with {listed(lone_prices.values())}. To allow for such a rival's price, add "
            f"{flag('control', *lone_prices.values())}."
        )
    if lone_quantities:
        warnings.append(f"No prices go with {listed(lone_quantities.values())}, so the fit ignores those sales.")
