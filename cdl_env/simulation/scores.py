"""The scores that results report: their one list, and the formulas that several studies share."""

from typing import NamedTuple, Self

import numpy as np

from ..market import Market
from ..support.arrays import Floats, kernel

_SOLVER_ERROR = 1e-7  # as a share of profit


class Score(NamedTuple):
    """What tables and figures call a score.

    Attributes:
        heading: In it, ``{Money}`` stands for "Profit", or for "Revenue" where there is no cost.
        spec: The format of its numbers.
        meaning: A phrase that defines it.
    """

    heading: str
    spec: str
    meaning: str


SCORES = {
    "regret": Score(
        "Regret",
        ".4g",
        "profit given up by not best-responding to the rivals, summed over the periods",
    ),
    "regret_slope": Score(
        "Slope of regret", ".3f", "its log-log slope from a tenth of the horizon on; √T has 0.5"
    ),
    "revenue_loss": Score(
        "{Money} loss", ".3%", "regret as a share of what best responses would have earned"
    ),
    "profit": Score("{Money} per period", ".4g", "after any penalties"),
    "consumer_surplus_change": Score(
        "Change in consumer surplus",
        ".2%",
        "the whole market's, from the Nash prices, as a share of spending there",
    ),
    "profit_gain": Score("Profit gain", ".3f", "profit with Nash at 0 and joint monopoly at 1"),
    "units": Score("Units per period", ".4g", "mean sales"),
    "mean_price": Score("Mean price", ".4g", "over all periods"),
    "nash_distance": Score(
        "Distance to Nash", ".2%", "the mean absolute gap to the Nash price, as a share of it"
    ),
    "revenue_difference": Score(
        "{Money} difference", ".2%", "the mean absolute gap to Nash profit, as a share of it"
    ),
    "net_revenue_difference": Score(
        "Net revenue difference",
        ".2%",
        "the gap between mean profit and Nash profit, as a share of that",
    ),
    "final_price": Score("Final price", ".4g", "as posted in the last period"),
    "final_base_price": Score("Final base price", ".4g", "the final price, less any experiment"),
    "penalty": Score("Penalty per period", ".4g", "fees, and profit lost to cuts in visibility"),
    "platform_revenue": Score(
        "Platform revenue per period", ".4g", "its commission and fees, from all firms together"
    ),
    "nash_price": Score(
        "Nash price", ".4g", "where no firm gains by moving alone, as a mean over the periods"
    ),
    "monopoly_price": Score(
        "Monopoly price", ".4g", "where joint profit is highest, as a mean over the periods"
    ),
}
#: What results call a score's value at the horizon, where that is not the name of its series.
FINAL_NAMES = {"price": "final_price", "base_price": "final_base_price"}


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient, or NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def monopoly_gap(monopoly_profit: Floats, nash_profit: Floats) -> Floats:
    """What joint monopoly adds to Nash profit: 0 where that is within the solvers' own error."""
    gap = monopoly_profit - nash_profit
    return np.where(np.abs(gap) <= _SOLVER_ERROR * np.abs(nash_profit), 0.0, gap)


class ProfitGain(NamedTuple):
    """The two terms of profit gain, with markets on the first axis.

    Profit gain is the ratio of their means over the markets. A mean of each market's own ratio
    would be ruled by the few markets in which joint monopoly adds next to nothing. For an
    interval, pass the terms to ``ratio_moments`` or ``ratio_values``.
    """

    above_nash: Floats
    monopoly_gap: Floats

    @classmethod
    def of(cls, profit: Floats, nash_profit: Floats, monopoly_profit: Floats) -> Self:
        """The terms for these profits per period."""
        return cls(profit - nash_profit, monopoly_gap(monopoly_profit, nash_profit))

    def mean(self) -> Floats:
        """The profit gain: 0 at Nash and 1 at joint monopoly, or NaN if that adds nothing."""
        return ratio(self.above_nash.mean(axis=0), self.monopoly_gap.mean(axis=0))


@kernel
def surplus_gained(price: float, demand: float, nash_price: float, nash_demand: float) -> float:
    """What a product's customers gain against its Nash price, by the trapezoid rule."""
    return 0.5 * (demand + nash_demand) * (nash_price - price)


def surplus_share(market: Market, gained: Floats, spent: Floats) -> Floats:
    """Surplus as a share of spending. It is NaN where demand jumps to the cheapest seller."""
    if market.cheapest_share:
        return np.full(gained.shape, np.nan)
    return ratio(gained, spent)


def consumer_surplus_change(market: Market, prices: Floats) -> Floats:
    """What customers gain at ``prices``, as a share of their spending at Nash, ``[markets]``."""
    nash = market.nash_prices
    nash_demand = market.mean_demand(nash)
    on_arrays = surplus_gained.__wrapped__  # type: ignore[attr-defined]
    gained = on_arrays(prices, market.mean_demand(prices), nash, nash_demand)
    return surplus_share(market, gained.sum(axis=1), (nash * nash_demand).sum(axis=1))
