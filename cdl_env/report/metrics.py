"""What tables and figures call each metric."""

from typing import NamedTuple


class Column(NamedTuple):
    """A metric's heading, number format and meaning. In a heading, ``{Money}`` stands for "Profit" or "Revenue"."""

    heading: str
    spec: str
    meaning: str


COLUMNS = {
    "regret": Column(
        "Regret",
        ".4g",
        "profit given up by not best-responding to the rivals, summed over the periods",
    ),
    "regret_slope": Column(
        "Slope of regret", ".3f", "its log-log slope from a tenth of the horizon on; √T has 0.5"
    ),
    "revenue_loss": Column(
        "{Money} loss", ".3%", "regret as a share of what best responses would have earned"
    ),
    "profit": Column("{Money} per period", ".4g", "after any penalties"),
    "consumer_surplus_change": Column(
        "Change in consumer surplus",
        ".2%",
        "the whole market's, from the Nash prices, as a share of spending there",
    ),
    "profit_gain": Column("Profit gain", ".3f", "profit with Nash at 0 and joint monopoly at 1"),
    "units": Column("Units per period", ".4g", "mean sales"),
    "mean_price": Column("Mean price", ".4g", "over all periods"),
    "nash_distance": Column(
        "Distance to Nash", ".2%", "the mean absolute gap to the Nash price, as a share of it"
    ),
    "revenue_difference": Column(
        "{Money} difference", ".2%", "the mean absolute gap to Nash profit, as a share of it"
    ),
    "net_revenue_difference": Column(
        "Net revenue difference",
        ".2%",
        "the gap between mean profit and Nash profit, as a share of that",
    ),
    "final_price": Column("Final price", ".4g", "as posted in the last period"),
    "final_base_price": Column("Final base price", ".4g", "the final price, less any experiment"),
    "penalty": Column("Penalty per period", ".4g", "fees, and profit lost to cuts in visibility"),
    "nash_price": Column(
        "Nash price", ".4g", "where no firm gains by moving alone, as a mean over the periods"
    ),
    "monopoly_price": Column(
        "Monopoly price", ".4g", "where joint profit is highest, as a mean over the periods"
    ),
}
