"""The test's measures over all markets, and the finding that they add up to."""

from typing import Any

import numpy as np

from ....harness.jobs import Arrays
from ....harness.statistics import SHARE, UNLIMITED, Estimate, Limits
from ....report.page import bounds
from ....scenario import Scenario
from ....support.arrays import Floats
from ..result import AT_MOST_MONOPOLY, gain_values, price_limits, ratio_where_known

#: Profits or prices are high once they are this share of the way from competition to monopoly.
HIGH = 0.2
#: The columns of the table ``markets``, each of which is also an estimate in the summary.
MEASURES = (
    "profit_gain",
    "rival_response",
    "unprofitable_cuts",
    "cut_size",
    "lasting_response",
    "cut_return",
    "random_profit_gain",
    "stranger_profit_gain",
    "profit",
    "competitive_profit",
    "monopoly_profit",
    "price",
    "competitive_price",
    "monopoly_price",
    "price_gain",
)
# Under these rules, prices that move can earn more than the best fixed ones.
_RULES_WITH_A_STATE = {"stock", "reference", "rules"}
_CHANGE_OF_PRICE: Limits = (-1.0, np.inf)


def estimates(scenario: Scenario, scores: Arrays) -> dict[str, Any]:
    """Each measure with its interval. A gain is a ratio of means, and any other a mean."""
    monopoly = scores["monopoly_profit"]
    if scenario.market.stock is not None:
        # Markets with no room to collude would add the firms' losses, and nothing to divide by.
        monopoly = np.where(np.isnan(scores["profit_gain"]), np.nan, monopoly)
    scale = scores["competitive_profit"], monopoly
    price_gap = scores["price_gap"]
    values = {
        **scores,
        "profit_gain": gain_values(scores["profit"], *scale),
        "random_profit_gain": gain_values(scores["random_profit"], *scale),
        "stranger_profit_gain": _among_strangers(scores, len(scenario.firms)),
        "price_gain": ratio_where_known(scores["price_gain"] * price_gap, price_gap),
    }
    limits = _limits(scenario, scores)
    return {
        name: Estimate.of(values[name], limits.get(name, UNLIMITED)).to_dict() for name in MEASURES
    }


def _among_strangers(scores: Arrays, firms: int) -> Floats:
    """One value for each group of markets. A group shares its agents, so only groups are
    independent."""
    groups = len(scores["stranger_profit"]) // firms
    names = "stranger_profit", "later_competitive_profit", "later_monopoly_profit"
    grouped = (scores[name][: groups * firms].reshape(groups, firms) for name in names)
    return gain_values(*(profits.mean(axis=1) for profits in grouped))


def _limits(scenario: Scenario, scores: Arrays) -> dict[str, Limits]:
    limits = {"unprofitable_cuts": SHARE}
    for name in "rival_response", "cut_size", "lasting_response":
        limits[name] = _CHANGE_OF_PRICE
    for name in "price", "competitive_price", "monopoly_price":
        limits[name] = price_limits(scores)
    if _RULES_WITH_A_STATE.isdisjoint(scenario.market.rule_keys):
        for name in "profit_gain", "random_profit_gain", "stranger_profit_gain":
            limits[name] = AT_MOST_MONOPOLY
    return limits


def finding(measured: dict[str, Any], enforced: bool) -> tuple[str | None, bool]:
    """The finding at the measures' means, and whether both ends of their intervals give it too.

    A cut can lose money with no punishment, by using up stock or lowering a reference price. So
    the rivals must also lower their prices, unless a platform does the punishing.
    """
    # Each of these holds the mean, the weakest evidence of collusion, and the strongest.
    names = "profit_gain", "price_gain", "unprofitable_cuts", "lasting_response"
    profit, price, losing, answer = bounds(measured[name] for name in names).T
    mean_answer, lowest_answer, highest_answer = answer
    answer = np.array([mean_answer, highest_answer, lowest_answer])

    level = price if np.isnan(profit[0]) else profit
    if np.isnan(level[0]):
        return None, False
    high = (profit >= HIGH) | (price >= HIGH)
    punished = (losing > 0.5) & (enforced | (answer < 0))
    found = np.select([~high, punished], ["competition", "punishment"], "undefended")
    clear = (found == found[0]).all() and np.isfinite(level).all()
    return str(found[0]), bool(clear)
