"""Finding which column holds the periods, the prices and so on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ....errors import InputError, did_you_mean, nearest
from ..options import Options
from ..wording import flag, listed
from .cells import sort_key, tidy
from .headers import FILLERS, is_promotion, is_usual, key, rank, role_from_words, role_words, split_role_word, words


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
        year: A column of years, in case the periods are numbered within them.
    """

    period: str
    product: str | None
    store: str | None
    year: str | None
    measures: dict[str, ProductColumns]
    warnings: list[str] = field(default_factory=list)

    @property
    def wide(self) -> bool:
        """Whether each product has columns of its own."""
        return "" not in self.measures

    def roles(self) -> dict[str, list[str]]:
        """The columns in use, by role."""
        parts = self.measures.values()
        found: dict[str, list[str | None]] = {
            "period": [self.period, self.year],
            "product": [self.product],
            "store": [self.store],
            **{role: [getattr(part, role) for part in parts] for role in ("price", "quantity", "cost")},
            "control": [column for part in parts for column in part.controls],
        }
        return {role: [name for name in dict.fromkeys(names) if name] for role, names in found.items() if any(names)}

    def used(self) -> list[str]:
        """Every column in use."""
        return list(dict.fromkeys(name for names in self.roles().values() for name in names))


def find_layout(headers: Sequence[str], options: Options) -> Layout:
    """Give the headers their roles, or ask the user about one that is in doubt."""
    given = (options.period, options.product, options.store, *options.price, *options.quantity, *options.cost)
    taken = {_find(headers, name) for name in given if name}
    free = [header for header in headers if header not in taken]

    def single(role: str, *names: str | None) -> str | None:
        if names and names[0] is not None:
            return (
                None if names[0].lower() == "none" and not _find(headers, "none") else _require(headers, role, names[0])
            )
        controls = {_find(headers, name) for name in options.control}
        found = _usual([header for header in free if header not in controls], role)
        return found or (_usual(free, role) if role in ("period", "price", "quantity") else None)

    def needed(role: str, *names: str | None) -> str:
        if (header := single(role, *names)) is None:
            raise InputError(
                f"{role}: no column has a usual name for it. Give --{role} and one of {listed(headers, 40)}"
            )
        return header

    warnings: list[str] = []
    measures = _wide(headers, options, warnings) if options.product is None else {}
    product = None if measures else single("product", options.product)
    if not measures:
        if max(map(len, (options.price, options.quantity, options.cost))) > 1:
            raise InputError("price: a long log has one column each of prices, quantities and costs. Name one of each")
        controls = tuple(_require(headers, "control", name) for name in options.control)
        price, quantity = needed("price", *options.price), needed("quantity", *options.quantity)
        measures = {"": ProductColumns(price, quantity, single("cost", *options.cost), controls)}
    free = [name for name in free if all(name not in (m.price, m.quantity, m.cost) for m in measures.values())]
    period = needed("period", options.period)
    year = next((header for header in headers if key(header) == "year" and header != period), None)
    layout = Layout(period, product, single("store", options.store), year, measures, warnings)
    _check_roles(layout)
    if promotions := [header for header in headers if is_promotion(header) and header not in layout.used()]:
        warnings.append(
            f"The fit ignores {listed(promotions)}. A promotion that comes with a price cut makes demand look more "
            f"elastic than it is: add {flag('control', *promotions[:4])}."
        )
    return layout


def _find(headers: Sequence[str], name: str) -> str | None:
    alike = [header for header in headers if key(header) == key(name)]
    return tidy(name) if tidy(name) in headers else alike[0] if len(alike) == 1 else None


def _require(headers: Sequence[str], role: str, name: str) -> str:
    if (header := _find(headers, name)) is None:
        raise InputError(f"{role}: the log has no column {name!r}. {did_you_mean(name, headers[:60])}")
    return header


def _usual(headers: Sequence[str], role: str) -> str | None:
    ranks = {header: place for header in headers if (place := rank(header, role)) is not None}
    best = [header for header, place in ranks.items() if place == min(ranks.values())]
    if len(best) > 1:
        choices = " or ".join(flag(role, header) for header in best[:6])
        raise InputError(f"{role}: which column holds it, of {listed(best)}? Give {choices}")
    return best[0] if best else None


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
    elif role == "control":
        return {}
    else:
        found, marks = (
            [header for header in headers if role_from_words(split_role_word(header)) == role],
            role_words(role),
        )
    found.sort(key=lambda header: "sales" not in header.lower())  # of two columns, "sales" is likelier the money
    return {rest: header for header in found if (rest := _product_name(header, marks))}


def _wide(headers: Sequence[str], options: Options, warnings: list[str]) -> dict[str, ProductColumns]:
    """Find each product's columns in a wide log. Return nothing if the log is long."""
    prices, quantities = (
        _by_product(headers, "price", options.price),
        _by_product(headers, "quantity", options.quantity),
    )
    sold = {key(name): header for name, header in quantities.items()}
    pairs = {name: (header, sold[key(name)]) for name, header in prices.items() if key(name) in sold}
    named = [
        [header for name in names if (header := _find(headers, name))] for names in (options.price, options.quantity)
    ]
    has_products = any(is_usual(header, "product") for header in headers)
    several = len(prices) > 1 and len(quantities) > 1 and (len(pairs) > 1 or not has_products)
    if not several and (has_products or max(map(len, named)) < 2):
        return {}
    if len(named[0]) != len(named[1]):
        raise InputError("price: in a wide log, give --price and --quantity in pairs, one pair for a product")
    for price, quantity in zip(*named, strict=True):
        pairs = {name: pair for name, pair in pairs.items() if pair[0] != price and pair[1] != quantity}
        shared = _product_name(price, {key(word) for word in words(price)} - {key(word) for word in words(quantity)})
        name = next((name for name, header in prices.items() if header == price), shared)
        pairs[name if name and name not in pairs else price] = (price, quantity)
    _pair_leftovers(prices, quantities, pairs, warnings)

    def column_of(role: str, names: Sequence[str]) -> dict[str, str]:
        """Find each product's column for a role. One column may serve them all."""
        if role == "control" and (shared := _find(headers, names[0])):
            return dict.fromkeys(pairs, shared)
        own = {key(name): header for name, header in _by_product(headers, role, names).items()}
        found = {name: own[key(name)] for name in pairs if key(name) in own}
        if role == "cost" and names and all(_find(headers, name) for name in names):
            owners = list(pairs) if len(names) == 1 and not found else [_owner(pairs, price) for price in named[0]]
            columns = [_require(headers, role, name) for name in names]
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


def _owner(pairs: dict[str, tuple[str, str]], price: str) -> str:
    return next(name for name, pair in pairs.items() if pair[0] == price)


def _pair_leftovers(
    prices: dict[str, str], quantities: dict[str, str], pairs: dict[str, tuple[str, str]], warnings: list[str]
) -> None:
    """Pair names that differ by two swapped letters, and ask about any other columns that could be a pair."""

    def unpaired(columns: dict[str, str]) -> dict[str, str]:
        return {name: header for name, header in columns.items() if all(header not in pair for pair in pairs.values())}

    for name, price in unpaired(prices).items():
        text = key(name)
        slips = {text[:at] + text[at + 1] + text[at] + text[at + 2 :] for at in range(len(text) - 1)}
        for other, quantity in unpaired(quantities).items():
            if len(text) > 4 and text.isalpha() and key(other) in slips:
                pairs[name] = (price, quantity)
                warnings.append(
                    f"Took {quantity!r} for the sales at {price!r}: the names differ by two swapped letters."
                )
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
