"""Finding which column holds the periods, the prices and so on."""

from collections.abc import Iterable, Sequence

import pandas as pd

from ....errors import InputError, did_you_mean, nearest
from ..options import Options
from ..wording import flag, listed
from .cells import sort_key, tidy
from .headers import (
    FILLERS,
    ROLE_WORDS,
    key,
    names_products,
    rank,
    role_from_words,
    split_role_word,
    words,
)
from .periods import holds_dates

_ROLES = ("period", "product", "store", "price", "quantity", "cost", "control")
_Pairs = dict[str, tuple[str, str]]  # each product's columns of prices and of quantities
#: The columns of the ``price``, ``quantity``, ``cost`` and each ``control``, for each product of a wide log. A long
#: log has a single entry, under ``""``. A product need not have a cost or every control.
Measures = dict[str, dict[str, str]]


def find_layout(
    cells: pd.DataFrame, options: Options, warnings: list[str]
) -> tuple[dict[str, list[str]], Measures]:
    """Return the columns of each role that the log has. Where two could have a role, take the likelier and warn.

    The period's column is followed by those of years and months, in case the periods are numbered within them.
    """
    headers = list(cells.columns)
    taken = {_find(headers, name) for role in ROLE_WORDS for name in options.columns(role)}
    controls = {_find(headers, name) for name in options.control}

    def column(role: str) -> str | None:
        if names := options.columns(role):
            ignored = key(names[0]) == "none" and not _find(headers, "none")
            return None if ignored else require(headers, options.flag(role), names[0])
        ranks = {
            name: place
            for name in headers
            if name not in taken and (place := rank(name, role)) is not None
        }
        if ranks.keys() - controls or role not in ("period", "price", "quantity"):
            ranks = {name: place for name, place in ranks.items() if name not in controls}
        best = [name for name in ranks if ranks[name] == min(ranks.values())]
        if role == "period" and best:
            best = _periods(cells[sorted(ranks, key=ranks.__getitem__)]) or best
        if len(best) > 1:
            warnings.append(
                f"Took {best[0]!r} for the {role}. If it is {best[1]!r}, give {flag(role, best[1])}."
            )
        return best[0] if best else None

    def needed(role: str) -> str:
        if (header := column(role)) is None:
            hint = (
                ""
                if role == "period"
                else ". For money taken, give --revenue with --quantity or --price"
            )
            raise InputError(
                f"{role}: found no column for it. Give --{role} and one of {listed(headers, 40)}{hint}"
            )
        return header

    measures = _wide(headers, options, warnings) if options.product is None else {}
    product = None if measures else column("product")
    if not measures:
        if max(len(options.columns(role)) for role in ROLE_WORDS) > 1:
            raise InputError(
                "price: a long log has one column each of prices, quantities and costs. Name one of each"
            )
        own = {f"control {name}": require(headers, "control", name) for name in options.control}
        measures = {"": {"price": needed("price"), "quantity": needed("quantity")} | own}
        measures[""] |= {"cost": cost} if (cost := column("cost")) else {}
    numbers = [(role.split()[0], name) for own in measures.values() for role, name in own.items()]
    taken |= {name for role, name in numbers if role != "control"}
    period = needed("period")
    coarser = (
        {"year": [], "day": ["year", "month"]}.get(key(period), ["year"])
        if _find(headers, "year")
        else []
    )
    keys = [("period", name) for name in (period, *(_find(headers, name) for name in coarser))]
    return _by_role([*keys, ("product", product), ("store", column("store")), *numbers]), measures


def _by_role(found: Sequence[tuple[str, str | None]]) -> dict[str, list[str]]:
    """List each role's columns. A column has one role, except that the period may be a control too."""
    roles, first = dict[str, list[str]](), dict[str, str]()
    for role, name in sorted(dict.fromkeys(found), key=lambda entry: _ROLES.index(entry[0])):
        if name is not None:
            if first.setdefault(name, role) != role and (first[name], role) != (
                "period",
                "control",
            ):
                raise InputError(
                    f"{role}: the column {name!r} is already the {first[name]}. Name another"
                )
            roles.setdefault(role, []).append(name)
    return roles


def _periods(ranked: pd.DataFrame) -> list[str]:
    """Find the candidates that hold dates. They beat a helper such as "month", but not a coarser "week" or "period"."""
    sizes, first = ranked.nunique(), ranked.columns[0]
    dates = [
        name
        for name in ranked.columns
        if 2 * sizes[name] > max(sizes[first], 8) and holds_dates(ranked[name])
    ]
    coarser = rank(first, "period") == 1 and dates and (sizes[dates] != sizes[first]).all()
    return [first, *dates] if coarser else dates


def _find(headers: Sequence[str], name: str) -> str | None:
    alike = [header for header in headers if key(header) == key(name)]
    return tidy(name) if tidy(name) in headers else alike[0] if len(alike) == 1 else None


def require(headers: Sequence[str], role: str, name: str) -> str:
    if (header := _find(headers, name)) is None:
        raise InputError(
            f"{role}: the log has no column {name!r}. {did_you_mean(name, headers[:60])}"
        )
    return header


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
    found.sort(
        key=lambda header: "sales" not in header.lower()
    )  # of two columns, "sales" is likelier the money
    return {rest: header for header in found if (rest := _product_name(header, marks))}


def _wide(headers: Sequence[str], options: Options, warnings: list[str]) -> Measures:
    """Find each product's columns in a wide log. Return nothing if the log is long."""
    given = {options.flag(role): options.columns(role) for role in ("price", "quantity")}
    prices, quantities = (_by_product(headers, role, names) for role, names in given.items())
    sold = {key(name): header for name, header in quantities.items()}
    pairs = {
        name: (header, sold[key(name)]) for name, header in prices.items() if key(name) in sold
    }
    named = [
        [header for name in names if (header := _find(headers, name))] for names in given.values()
    ]
    has_products = any(map(names_products, headers))
    several = len(prices) > 1 and len(quantities) > 1 and (len(pairs) > 1 or not has_products)
    if not several and (has_products or max(map(len, named)) < 2):
        return {}
    if len(named[0]) != len(named[1]):
        raise InputError(
            "price: in a wide log, give --{} and --{} in pairs, one pair for a product".format(
                *given
            )
        )
    for price, quantity in zip(*named, strict=True):
        pairs = {
            name: pair for name, pair in pairs.items() if pair[0] != price and pair[1] != quantity
        }
        shared = _product_name(
            price, {key(word) for word in words(price)} - {key(word) for word in words(quantity)}
        )
        name = next((name for name, header in prices.items() if header == price), shared)
        pairs[name if name and name not in pairs else price] = (price, quantity)
    _pair_leftovers(prices, quantities, pairs, warnings)
    measures = {
        name: {"price": pairs[name][0], "quantity": pairs[name][1]}
        for name in sorted(pairs, key=sort_key)
    }
    for role, names in {
        "cost": options.cost,
        **{f"control {name}": [name] for name in options.control},
    }.items():
        for name, header in _product_columns(
            headers, role.split()[0], names, pairs, named[0]
        ).items():
            measures[name][role] = header
    return measures


def _product_columns(
    headers: Sequence[str],
    role: str,
    names: Sequence[str],
    pairs: _Pairs,
    named_prices: Sequence[str],
) -> dict[str, str]:
    """Find each product's cost or control: by its name, in the order of the named prices, or one column for all."""
    own = {key(name): header for name, header in _by_product(headers, role, names).items()}
    found = {name: own[key(name)] for name in pairs if key(name) in own}
    if names and all(_find(headers, name) for name in names):
        columns, owners = (
            [require(headers, role, name) for name in names],
            {pairs[name][0]: name for name in pairs},
        )
        if len(columns) == 1 and not found:
            return dict.fromkeys(pairs, columns[0])
        if len(columns) == len(named_prices):
            return found | {
                owners[price]: column for price, column in zip(named_prices, columns, strict=True)
            }
        if not set(columns) <= set(found.values()):
            raise InputError(
                "cost: in a wide log, give one --cost for all products, or one for each --price"
            )
    if names and not found and names[0].lower() != "none":
        raise InputError(
            f"{role}: found no column {names[0]!r}, nor one with that word and a product's name"
        )
    return found


def _pair_leftovers(
    prices: dict[str, str], quantities: dict[str, str], pairs: _Pairs, warnings: list[str]
) -> None:
    """Pair names that differ by two swapped letters, and ask about any other columns that could be a pair."""

    def unpaired(columns: dict[str, str]) -> dict[str, str]:
        return {
            name: header
            for name, header in columns.items()
            if all(header not in pair for pair in pairs.values())
        }

    for name, price in unpaired(prices).items():
        text = key(name)
        slips = {
            text[:at] + text[at + 1] + text[at] + text[at + 2 :] for at in range(len(text) - 1)
        }
        for other, quantity in unpaired(quantities).items():
            if len(text) > 4 and text.isalpha() and key(other) in slips:
                pairs[name] = (price, quantity)
                warnings.append(
                    f"Took {quantity!r} for the sales at {price!r}: two letters seem to be swapped."
                )
    lone_prices, lone_quantities = unpaired(prices), unpaired(quantities)
    lone_quantities = {
        name: header
        for name, header in lone_quantities.items()
        if key(name) not in ("total", "all")
    }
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
        warnings.append(
            f"No prices go with {listed(lone_quantities.values())}, so the fit ignores those sales."
        )
