"""The metrics that a leaderboard can be ranked by, and the groups into which it sorts agents."""

from dataclasses import dataclass

from ...errors import InputError, did_you_mean

DEFAULT_RANKING = "relative_profit"
#: Profit in money, which every market has. It stands in where profit relative to Nash is undefined.
MONEY = "profit_per_period"


@dataclass(frozen=True)
class MetricColumn:
    """How a metric is shown and ranked.

    Attributes:
        noun: What a sentence calls it.
        better: 1 if more is better, and −1 if less is.
        factor: Values are multiplied by this to give the unit that the ``heading`` names.
        spec: The format of those numbers.
    """

    noun: str
    better: int
    heading: str
    factor: float
    spec: str


METRICS = {
    "relative_profit": MetricColumn("profit", 1, "Profit, % of Nash", 100, ".1f"),
    "revenue_loss": MetricColumn("revenue loss", -1, "Revenue loss, %", 100, ".2f"),
    "consumer_surplus_change": MetricColumn(
        "what customers pay", 1, "Customers pay, % more", -100, "+.1f"
    ),
    "nash_distance": MetricColumn("distance to Nash", -1, "Distance to Nash, %", 100, ".1f"),
    "profit_gain": MetricColumn("profit gain", 1, "Profit gain", 1, ".2f"),
    "regret": MetricColumn("regret", -1, "Regret", 1, ".4g"),
    MONEY: MetricColumn("profit per period", 1, "Profit per period", 1, ".4g"),
}
_SHORT = {
    "profit": "relative_profit",
    "loss": "revenue_loss",
    "customers": "consumer_surplus_change",
}


def ranking_metric(rank_by: object) -> str:
    """The key of the metric that a user names."""
    name = str(rank_by).strip().lower().replace("-", "_").replace(" ", "_")
    if name not in METRICS and name not in _SHORT:
        raise InputError(
            f"rank_by: cannot rank by {rank_by!r:.60}. {did_you_mean(name, [*METRICS, *_SHORT])}"
        )
    return _SHORT.get(name, name)


def group_of(clairvoyant: bool, pretraining_periods: int) -> str:
    """An agent's group, which says what it was given to start with."""
    return "clairvoyant" if clairvoyant else "pretrained" if pretraining_periods else "from_nothing"
