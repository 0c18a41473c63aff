"""What the comparison's tables and figures call each metric and each varied key."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .grid import value_label

#: Keys that do not read well once their dots and underscores are spaces.
_KEYS = {
    "noise.sd": "noise standard deviation",
    "noise.relative": "noise relative to demand",
    "firms": "number of firms",
    "markets": "number of markets",
    "periods": "number of periods",
    "min_price": "lowest price",
    "max_price": "highest price",
    "stock.units": "units in stock",
    "stock.season": "periods in a season",
    "reprice_every": "periods between price changes",
    "cheapest_share": "share who see only the cheapest",
}


class Column(NamedTuple):
    """A metric's heading, number format and meaning."""

    label: str
    spec: str
    meaning: str


METRICS = {
    "regret": Column("Regret", ".4g", "profit given up by not best-responding to the rivals, summed over the periods"),
    "regret_slope": Column(
        "Slope of regret", ".3f", "of log regret on log T from a tenth of the horizon on, so 0.5 for growth like √T"
    ),
    "revenue_loss": Column("Revenue loss", ".3%", "regret as a share of the best responses' profit"),
    "profit": Column("Profit per period", ".4g", "after any penalties"),
    "consumer_surplus_change": Column(
        "Change in consumer surplus", ".2%", "the whole market's, from the Nash prices, as a share of spending there"
    ),
    "profit_gain": Column("Profit gain", ".3f", "profit with Nash at 0 and joint monopoly at 1"),
    "units": Column("Units per period", ".4g", "mean sales"),
    "mean_price": Column("Mean price", ".4g", "over all periods"),
    "nash_distance": Column("Distance to Nash", ".2%", "the mean absolute gap to the Nash price, as a share of it"),
    "revenue_difference": Column("Revenue difference", ".2%", "the mean absolute gap to Nash profit, as a share of it"),
    "net_revenue_difference": Column(
        "Net revenue difference", ".2%", "the gap between mean profit and Nash profit, as a share of that"
    ),
    "final_price": Column("Final price", ".4g", "as posted in the last period"),
    "final_base_price": Column("Final base price", ".4g", "the final price, less any experiment"),
    "penalty": Column("Penalty per period", ".4g", "fees, and profit lost to cuts in visibility"),
}


def key_words(key: str) -> str:
    """Write a varied key in words: ``noise.sd`` is "noise standard deviation"."""
    key = key.strip().removeprefix("market.").removeprefix("platform.")
    return _KEYS.get(key) or key.replace(".", " ").replace("_", " ")


def key_title(key: str) -> str:
    """Write a varied key in words, as the label of an axis."""
    words = key_words(key)
    return words[:1].upper() + words[1:]


def setting_title(vary: Mapping[str, Any]) -> str:
    """Write a setting in words, as the title of a panel."""
    return "; ".join(f"{key_title(key)}: {value_label(value)}" for key, value in vary.items())
