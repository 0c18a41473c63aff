"""The names that people give to a log's columns."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

#: Whole headers, in ranks: a better rank wins, and two headers of one rank get a warning.
_USUAL = {
    "period": (
        "date weekending weekstart weekstarting weekbeginning weekend datum fecha",
        "period week wk weeknumber weekno yearweek woche semaine semana",
        "timestamp datetime day time t",
        "month yearmonth",
        "quarter",
        "year",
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
        "quantity qty units unitssold unitsales salesunits quantitysold qtysold menge absatz quantite cantidad",
        "volume totalvolume salesvolume sold demand move q",
        "sales",
    ),
    "cost": (
        "cost unitcost costperunit costprice marginalcost wholesaleprice purchaseprice kosten cout coste costo",
    ),
}
_ALL_USUAL = {name for ranks in _USUAL.values() for names in ranks for name in names.split()}
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
#: Words that show a column's role inside a longer header. The roles are tried in this order.
ROLE_WORDS = {
    "cost": {"cost", "costs", "kosten"},
    "price": {"price", "prices", "preis", "prix", "precio", "prezzo"},
    "quantity": {
        "quantity",
        "qty",
        "units",
        "volume",
        "sold",
        "demand",
        "sales",
        "menge",
        "absatz",
    },
    "period": {"date", "week", "period"},
    "store": {"store", "shop"},
    "product": {"product", "item", "sku"},
}
#: The only other words that such a header may have, so that "store size" is not taken for the store.
_OTHER_WORDS = {
    "cost": "unit per avg average mean item product purchase marginal variable standard price usd eur gbp",
    "store": "id name no nr num nbr number code key",
    "product": "id name no nr num nbr number code key description desc title",
}
_JOINED_WORDS = "price|cost|quantity|qty|units|sales|volume"
_NOT_PER_UNIT = {"total", "extended"}
_MONEY = {"revenue", "value", "amount", "dollar", "dollars", "usd", "eur", "gbp", "turnover"}
#: Words of a wide log's header that are no part of a product's name.
FILLERS = {"unit", "per", "of", "avg", "average"}


def words(header: str) -> list[str]:
    """Split a header into words, such as ``AveragePrice``, ``MMSales`` or ``price_2 (€)``."""
    spaced = "".join(
        f" {char}"
        if char.isupper() and (header[at - 1 : at].islower() or header[at + 1 : at + 2].islower())
        else char
        for at, char in enumerate(header)
    )
    return re.findall(r"[^\W\d_]+|\d+", spaced)


@lru_cache(4096)
def key(header: str) -> str:
    """Return a header without its case, accents, spaces and punctuation."""
    return "".join(
        char for char in unicodedata.normalize("NFKD", header.casefold()) if char.isalnum()
    )


def rank(header: str, role: str) -> int | None:
    """Rank a header as a name for a role in a long log. 0 is the best, and ``None`` means that it does not fit."""
    bare = _BRACKETS.sub("", header)
    for place, names in enumerate(_USUAL[role]):
        if key(bare) in names.split() and not (role == "quantity" and _is_money(header)):
            return place
    others = set(map(key, words(bare))) - ROLE_WORDS[role]
    if role_from_words(header) != role or (
        role in _OTHER_WORDS and not others <= set(_OTHER_WORDS[role].split())
    ):
        return None
    return len(_USUAL[role])


def role_from_words(header: str) -> str | None:
    """Return the role that one of a header's words shows, if any."""
    parts = set(map(key, words(header)))
    role = next((name for name in ROLE_WORDS if parts & ROLE_WORDS[name]), None)
    if (role == "quantity" and _is_money(header)) or (
        role in ("price", "cost") and parts & _NOT_PER_UNIT
    ):
        return None
    return role


def split_role_word(header: str) -> str:
    """Put a space between the role and the product in a header such as ``PRICECOLA`` or ``colasales``."""
    if any(
        set(map(key, words(header))) & ROLE_WORDS[role] for role in ("price", "quantity", "cost")
    ):
        return header
    return re.sub(rf"(?i)^({_JOINED_WORDS})|({_JOINED_WORDS})$", r" \g<0> ", header).strip()


def _is_money(header: str) -> bool:
    return bool(set(map(key, words(header))) & _MONEY or re.search("[$€£¥]", header))


def names_products(header: str) -> bool:
    """Whether the whole header, and not only one of its words, is a usual name for the column of products."""
    return rank(header, "product") not in (None, len(_USUAL["product"]))


def count_headers(cells: Iterable[str], given: Iterable[str]) -> int:
    """Count the cells of a row that could be headers: usual names, or those ``given`` by the user."""
    known, texts = (
        {*_ALL_USUAL, *map(key, given)},
        [cell for cell in cells if any(map(str.isalpha, cell))],
    )
    usual = [text for text in texts if {key(text), key(_BRACKETS.sub("", text))} & known]
    return sum(
        text in usual or role_from_words(split_role_word(text)) is not None for text in texts
    )
