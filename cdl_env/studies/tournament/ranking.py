"""What a leaderboard can be ranked by, and whom it sets apart."""

from dataclasses import dataclass

from ...errors import InputError, did_you_mean

DEFAULT_RANKING = "relative_profit"
FROM_NOTHING = "from_nothing"


@dataclass(frozen=True)
class Metric:
    """A column of the leaderboard.

    Attributes:
        noun: What a sentence calls it.
        better: 1 if more is better, and −1 if less is.
        factor, spec: What gives the unit of its ``heading``, and its format.
    """

    noun: str
    better: int
    heading: str
    factor: float
    spec: str


METRICS = {
    "relative_profit": Metric("profit", 1, "Profit, % of Nash", 100, ".1f"),
    "revenue_loss": Metric("revenue loss", -1, "Revenue loss, %", 100, ".2f"),
    "consumer_surplus_change": Metric("what customers pay", 1, "Customers pay, % more", -100, "+.1f"),
    "nash_distance": Metric("distance to Nash", -1, "Distance to Nash, %", 100, ".1f"),
    "profit_gain": Metric("profit gain", 1, "Profit gain", 1, ".2f"),
    "regret": Metric("regret", -1, "Regret", 1, ".4g"),
}
_SHORT = {"profit": "relative_profit", "loss": "revenue_loss", "customers": "consumer_surplus_change"}


def ranking_metric(rank_by: object) -> str:
    """The key of the metric that a user names."""
    name = DEFAULT_RANKING if rank_by is None else str(rank_by).strip().lower().replace("-", "_").replace(" ", "_")
    if name not in METRICS and name not in _SHORT:
        raise InputError(f"rank_by: cannot rank by {rank_by!r:.60}. {did_you_mean(name, [*METRICS, *_SHORT])}")
    return _SHORT.get(name, name)


def group_of(clairvoyant: bool, pretraining_periods: int) -> str:
    """What an agent was given to start with."""
    return "clairvoyant" if clairvoyant else "pretrained" if pretraining_periods else FROM_NOTHING
