"""The metrics that can rank a leaderboard, and the groups into which it sorts agents."""

from dataclasses import dataclass

from ...errors import InputError, did_you_mean

DEFAULT_RANKING = "relative_profit"
#: Profit in money, which every market has. It stands in where Nash profit is undefined.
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
    heading: str
    better: int
    factor: float
    spec: str


METRICS = {
    "relative_profit": MetricColumn(
        "profit", "Profit, % of Nash", better=1, factor=100, spec=".1f"
    ),
    "revenue_loss": MetricColumn(
        "revenue loss", "Revenue loss, %", better=-1, factor=100, spec=".2f"
    ),
    "consumer_surplus_change": MetricColumn(
        "what customers pay", "Customers pay, % more", better=1, factor=-100, spec="+.1f"
    ),
    "nash_distance": MetricColumn(
        "distance to Nash", "Distance to Nash, %", better=-1, factor=100, spec=".1f"
    ),
    "profit_gain": MetricColumn("profit gain", "Profit gain", better=1, factor=1, spec=".2f"),
    "regret": MetricColumn("regret", "Regret", better=-1, factor=1, spec=".4g"),
    MONEY: MetricColumn("profit per period", "Profit per period", better=1, factor=1, spec=".4g"),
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
    if clairvoyant:
        return "clairvoyant"
    return "pretrained" if pretraining_periods else "from_nothing"
