"""The names that people give to a log's columns."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

#: The parts of a calendar, from the longest, and the words for each.
_UNIT_WORDS = {
    "year": "year yr jahr annee ano anno jaar",
    "quarter": "quarter qtr quartal trimestre",
    "month": "month monat mois mes mese maand",
    "week": "week wk weeknumber weekno woche kw semaine semana",
    "day": "day weekday tag jour dia",
    "hour": "hour stunde heure hora",
}
UNITS = tuple(_UNIT_WORDS)
#: Whole headers, in ranks: a better rank wins, and two headers of one rank get a warning.
_USUAL = {
    "period": (
        "date weekending weekstart weekstarting weekbeginning weekend datum fecha",
        "period week wk weeknumber weekno yearweek woche kw semaine semana",
        "timestamp datetime day time t",
        f"{_UNIT_WORDS['month']} yearmonth",
        _UNIT_WORDS["quarter"],
        _UNIT_WORDS["year"],
    ),
    "product": (
        "product productname item itemname article produkt artikel produit producto",
        "sku upc ean gtin productid productcode itemid itemcode itemnumber skuid stockcode",
        "brand brandname",
        "firm seller",
        "type variety description name",
    ),
    "store": (
        "store storeid storename storenumber storeno shop outlet branch filiale magasin tienda",
        "location site region market city",
    ),
    "price": (
        "price unitprice priceperunit sellingprice preis prix precio prezzo",
        "averageprice avgprice p",
    ),
    "quantity": (
        "quantity qty units unitssold unitsales salesunits quantitysold qtysold menge absatz "
        "quantite cantidad",
        "volume totalvolume salesvolume sold demand move q",
        "sales",
    ),
    "cost": (
        "cost unitcost costperunit costprice marginalcost wholesaleprice purchaseprice kosten "
        "cout coste costo",
    ),
}
_ALL_USUAL = {name for ranks in _USUAL.values() for names in ranks for name in names.split()}
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
#: Words that show a column's role inside a longer header. The roles are tried in this order.
ROLE_WORDS = {
    role: set(names.split())
    for role, names in {
        "cost": "cost costs kosten",
        "price": "price prices preis prix precio prezzo",
        "quantity": "quantity qty units volume sold demand sales menge absatz",
        "period": "date week period",
        "store": "store shop",
        "product": "product item sku",
    }.items()
}
#: The only other words that such a header may have, so that "store size" is not the store.
_OTHER_WORDS = {
    "cost": "unit per avg average mean item product purchase marginal variable standard price "
    "usd eur gbp",
    "store": "id name no nr num nbr number code key",
    "product": "id name no nr num nbr number code key description desc title",
}
#: The other words of a price's header that leave no doubt whose price it is.
_OWN_PRICE_WORDS = (
    "our own my unit per avg average mean item product sale sales selling sell shelf retail net "
    "gross list actual paid final posted in of usd eur gbp log ln"
)
#: Words that mark a column as another seller's.
_RIVAL = re.compile(r"comp|compet\w*|rivals?|others?|their|konkurren\w*|wettbewerb\w*|concurren\w*")
_JOINED_WORDS = "price|cost|quantity|qty|units|sales|volume"
_NOT_PER_UNIT = {"total", "extended"}
_MONEY = {"revenue", "value", "amount", "dollar", "dollars", "usd", "eur", "gbp", "turnover"}
#: Words of a wide log's header that are no part of a product's name.
FILLERS = {"unit", "per", "of", "avg", "average"}


def words(header: str) -> list[str]:
    """Split a header into words, such as ``AveragePrice``, ``MMSales`` or ``price_2 (€)``."""
    spaced = ""
    for at, char in enumerate(header):
        beside_lower = header[at - 1 : at].islower() or header[at + 1 : at + 2].islower()
        spaced += f" {char}" if char.isupper() and beside_lower else char
    return re.findall(r"[^\W\d_]+|\d+", spaced)


@lru_cache(4096)
def key(header: str) -> str:
    """Return a header without its case, accents, spaces and punctuation."""
    plain = unicodedata.normalize("NFKD", header.casefold())
    return "".join(char for char in plain if char.isalnum())


def word_keys(header: str) -> set[str]:
    """Return the ``key`` of each word of a header."""
    return {key(word) for word in words(header)}


def rank(header: str, role: str) -> int | None:
    """Rank a header as a name for a role in a long log, from 0. ``None`` means that it is unfit."""
    if role in ("price", "quantity", "cost") and is_a_rivals(header):
        return None
    if role == "quantity" and _is_money(header):
        return None
    bare = _BRACKETS.sub("", header)
    for place, names in enumerate(_USUAL[role]):
        if key(bare) in names.split():
            return place
    if role_from_words(header) != role:
        return None
    others = word_keys(bare) - ROLE_WORDS[role]
    if role in _OTHER_WORDS and not others <= set(_OTHER_WORDS[role].split()):
        return None
    return len(_USUAL[role])


def is_usual(header: str, role: str) -> bool:
    """Whether the whole header, and not only one of its words, is a usual name for a role."""
    return rank(header, role) not in (None, len(_USUAL[role]))


def is_a_rivals(header: str) -> bool:
    """Whether a header says that its column is another seller's, as ``competitor_price`` does."""
    return any(_RIVAL.fullmatch(word) for word in word_keys(split_role_word(header)))


def is_surely_own_price(header: str) -> bool:
    """Whether a price's header has no word that could be another seller's name."""
    known = ROLE_WORDS["price"] | set(_OWN_PRICE_WORDS.split())
    return is_usual(header, "price") or word_keys(header) <= known


def calendar_unit(header: str) -> str | None:
    """Return the part of the calendar that a header names: ``week`` for ``week_of_year``."""
    found = word_keys(header)
    named = [unit for unit, names in _UNIT_WORDS.items() if found & set(names.split())]
    return named[-1] if named else None


def role_from_words(header: str) -> str | None:
    """Return the role that one of a header's words shows, if any."""
    found = word_keys(header)
    role = next((name for name in ROLE_WORDS if found & ROLE_WORDS[name]), None)
    if role == "quantity" and _is_money(header):
        return None
    if role in ("price", "cost") and found & _NOT_PER_UNIT:
        return None
    return role


def split_role_word(header: str) -> str:
    """Put a space between the role and the product in a header such as ``PRICECOLA``."""
    found = word_keys(header)
    if any(found & ROLE_WORDS[role] for role in ("price", "quantity", "cost")):
        return header
    return re.sub(rf"(?i)^({_JOINED_WORDS})|({_JOINED_WORDS})$", r" \g<0> ", header).strip()


def _is_money(header: str) -> bool:
    return bool(word_keys(header) & _MONEY or re.search("[$€£¥]", header))


def count_headers(cells: Iterable[str], given: Iterable[str]) -> int:
    """Count the cells of a row that could be headers: usual names, or those the user has given."""
    known = _ALL_USUAL | {key(name) for name in given}

    def could_be_header(text: str) -> bool:
        if key(text) in known or key(_BRACKETS.sub("", text)) in known:
            return True
        return role_from_words(split_role_word(text)) is not None

    return sum(could_be_header(cell) for cell in cells if any(map(str.isalpha, cell)))
