"""Finding each product's columns in a wide log, such as ``price_cola`` and ``units_cola``."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ....errors import InputError, nearest
from ..options import Options
from ..wording import flag, listed
from .cells import sort_key
from .headers import (
    FILLERS,
    ROLE_WORDS,
    is_usual,
    key,
    role_from_words,
    split_role_word,
    word_keys,
    words,
)
from .layout import ProductColumns, find

#: The column of one role for each product.
_ByProduct = dict[str, str]


class _Pair(NamedTuple):
    price: str
    quantity: str


def wide_columns(
    headers: Sequence[str], options: Options, warnings: list[str]
) -> tuple[dict[str, ProductColumns], list[str]]:
    """Return each product's columns, and the prices that have no sales. A long log has neither."""
    prices = _by_product(headers, options.flag("price"), options.columns("price"))
    quantities = _by_product(headers, options.flag("quantity"), options.columns("quantity"))
    sold = {key(name): header for name, header in quantities.items()}
    pairs = {name: _Pair(prices[name], sold[key(name)]) for name in prices if key(name) in sold}
    named_prices = _found(headers, options.columns("price"))
    named_quantities = _found(headers, options.columns("quantity"))

    several_found = len(prices) > 1 and len(quantities) > 1
    several_named = len(named_prices) > 1 or len(named_quantities) > 1
    if any(is_usual(header, "product") for header in headers):
        is_wide = several_found and len(pairs) > 1
    else:
        is_wide = several_found or several_named
    if not is_wide:
        return {}, []

    if len(named_prices) != len(named_quantities):
        raise InputError(
            f"price: in a wide log, give --{options.flag('price')} and "
            f"--{options.flag('quantity')} in pairs, one pair for a product"
        )
    for price, quantity in zip(named_prices, named_quantities, strict=True):
        pairs = _with_named_pair(pairs, _Pair(price, quantity), prices)
    _pair_misspelt(prices, quantities, pairs, warnings)
    lone_prices = _unpaired(prices, pairs)
    _check_unpaired(lone_prices, _unpaired(quantities, pairs), warnings)

    products = {name: ProductColumns(*pairs[name]) for name in sorted(pairs, key=sort_key)}
    costs = _extra_columns(headers, "cost", options.cost, pairs, named_prices)
    for product, header in costs.items():
        products[product].cost = header
    for name, option in options.controls.items():
        columns = _extra_columns(headers, option, [name], pairs, named_prices)
        for product, header in columns.items():
            products[product].controls[name] = header
    return products, list(lone_prices.values())


def _found(headers: Sequence[str], names: Sequence[str]) -> list[str]:
    """Return the headers of those names that are whole headers."""
    return [header for name in names if (header := find(headers, name))]


def _by_product(headers: Sequence[str], role: str, names: Sequence[str]) -> _ByProduct:
    """Find a role's columns, by product. A given name may be a word that those columns share."""
    marks = {word for name in names if not find(headers, name) for word in word_keys(name)}
    if marks:
        found = [header for header in headers if marks <= word_keys(header)]
    elif role in ROLE_WORDS:
        marks = ROLE_WORDS[role]
        found = [header for header in headers if role_from_words(split_role_word(header)) == role]
    else:
        return {}
    # Of a product's two columns the later one is kept, and "sales" is likelier to be the money.
    found.sort(key=lambda header: "sales" not in header.lower())
    return {name: header for header in found if (name := _product_name(header, marks))}


def _product_name(header: str, marks: Iterable[str]) -> str:
    """Return what remains of a header without the words for its role."""
    dropped = {*marks, *FILLERS}
    header = split_role_word(header)
    kept = [word for word in words(header) if key(word) not in dropped]
    if not kept:
        return ""
    start = header.find(kept[0])
    end = header.rfind(kept[-1]) + len(kept[-1])
    as_written = header[start:end]
    return as_written if words(as_written) == kept else " ".join(kept)


def _with_named_pair(pairs: dict[str, _Pair], named: _Pair, prices: _ByProduct) -> dict[str, _Pair]:
    """Add a pair that the user named, in place of any that has one of its columns."""
    others = {
        name: pair
        for name, pair in pairs.items()
        if pair.price != named.price and pair.quantity != named.quantity
    }
    shared_words = _product_name(named.price, word_keys(named.price) - word_keys(named.quantity))
    name = next((name for name in prices if prices[name] == named.price), shared_words)
    if not name or name in others:
        name = named.price
    return others | {name: named}


def _unpaired(columns: _ByProduct, pairs: dict[str, _Pair]) -> _ByProduct:
    paired = {header for pair in pairs.values() for header in pair}
    return {name: header for name, header in columns.items() if header not in paired}


def _pair_misspelt(
    prices: _ByProduct, quantities: _ByProduct, pairs: dict[str, _Pair], warnings: list[str]
) -> None:
    """Add the pairs whose names differ by two swapped letters."""
    for name, price in _unpaired(prices, pairs).items():
        text = key(name)
        if len(text) <= 4 or not text.isalpha():
            continue
        slips = {
            text[:at] + text[at + 1] + text[at] + text[at + 2 :] for at in range(len(text) - 1)
        }
        for other, quantity in _unpaired(quantities, pairs).items():
            if key(other) in slips:
                pairs[name] = _Pair(price, quantity)
                warnings.append(
                    f"Took {quantity!r} for the sales at {price!r}: two letters seem to be swapped."
                )


def _check_unpaired(prices: _ByProduct, quantities: _ByProduct, warnings: list[str]) -> None:
    """Ask about columns that are left over and could be a pair."""
    quantities = {
        name: quantities[name] for name in quantities if key(name) not in ("total", "all")
    }
    if prices and quantities:
        name, quantity = next(iter(quantities.items()))
        price = prices[nearest(name, prices) or next(iter(prices))]
        raise InputError(
            f"quantity: no price column has the name of {listed(quantities.values())}, and no "
            f"sales column that of {listed(prices.values())}. Is {quantity!r} what was sold at "
            f"{price!r}? If so, add {flag('price', price)} {flag('quantity', quantity)}. "
            "If not, pair them otherwise or remove the column"
        )
    if quantities:
        warnings.append(
            f"No prices go with {listed(quantities.values())}, so those sales are ignored."
        )


def _extra_columns(
    headers: Sequence[str],
    option: str,
    names: Sequence[str],
    pairs: dict[str, _Pair],
    named_prices: Sequence[str],
) -> _ByProduct:
    """Find each product's cost or control.

    It is found by the product's name, or in the order of the named prices, or is one for all.
    """
    own = {key(name): header for name, header in _by_product(headers, option, names).items()}
    found = {name: own[key(name)] for name in pairs if key(name) in own}
    columns = _found(headers, names)
    if names and len(columns) == len(names):
        if len(columns) == 1 and not found:
            return dict.fromkeys(pairs, columns[0])
        if len(columns) == len(named_prices):
            product_of = {pair.price: name for name, pair in pairs.items()}
            products = [product_of[price] for price in named_prices]
            return found | dict(zip(products, columns, strict=True))
        if not set(columns) <= set(found.values()):
            raise InputError(
                "cost: in a wide log, give one --cost for all products, or one for each --price"
            )
    if names and not found and names[0].lower() != "none":
        raise InputError(
            f"{option}: found no column {names[0]!r}, nor one with that word and a product's name"
        )
    return found
