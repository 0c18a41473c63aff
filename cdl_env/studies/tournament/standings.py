"""From the scores of every pairing to the leaderboard, the games and the stored tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ...harness.results import table
from ...harness.statistics import NOT_NEGATIVE, ratio_values
from ...report.page import Entry, bounds
from ...scenario import Scenario
from ...support.arrays import Bools, Floats
from ..on_suites import mean_limits
from .field import Entrant
from .game import EQUAL, describe_game
from .play import KEPT_SCORES
from .ranking import METRICS, MONEY, group_of
from .statistics import as_entry, resampled_means, widened_interval

#: Later releases added these columns, so they stand last, where they move no other.
_LAST_COLUMNS = ("group", "regret", "consumer_surplus_change", MONEY)


@dataclass(frozen=True)
class SettingResults:
    """One setting's results among the entrants that finished.

    Attributes:
        scores: ``[markets, first seat's entrant, other seats' entrant, side, KEPT_SCORES]``.
        monopoly_gap: Joint-monopoly profit less Nash profit, per firm, ``[markets]``.
        seconds: Time per decision, ``[entrants]``.
    """

    setting: Scenario
    scores: Floats
    monopoly_gap: Floats
    seconds: Floats

    def against(self, score: str, side: int = 0) -> Floats:
        """A firm's score when all its rivals use one algorithm, ``[markets, agent, opponent]``.

        With ``side`` 1 it is those rivals' score. In a duopoly it is the mean over both seats.
        Profit gain is a ratio of means, so each market has its part in that ratio.
        """
        if score == "profit_gain":
            excess = self.against("excess_profit", side)
            return ratio_values(excess, self.monopoly_gap[:, None, None])
        values = self.scores[..., KEPT_SCORES.index(score)]
        if len(self.setting.firms) > 2:
            return values[..., side]
        return (values[..., side] + values[..., 1 - side].swapaxes(1, 2)) / 2

    def mean(self, metric: str) -> Floats:
        """A metric's mean over markets, ``[agent, opponent]``."""
        return self.against(metric).mean(axis=0)


def standings(
    results: Sequence[SettingResults], field: Sequence[Entrant], rank_by: str, unit: str
) -> dict[str, Any]:
    """The summary's ``leaderboard``, ``leaders``, ``pairings`` and ``games``.

    Every setting and opponent counts equally. ``unit`` is the metric in which the games are paid.
    """
    if not field:
        return {"leaderboard": [], "leaders": {}, "pairings": [], "games": []}
    labels = [entrant.label for entrant in field]
    settings = [played.setting for played in results]
    overall = {}
    overall_bounds = {}
    pair_bounds = {}
    for metric in METRICS:
        limits = mean_limits(settings, metric)
        pairs = _over_settings(results, metric)
        overall[metric] = pairs.mean(axis=2)
        overall_bounds[metric] = widened_interval(overall[metric], limits)
        pair_bounds[metric] = widened_interval(pairs, limits)
    seconds = np.array([played.seconds for played in results])
    overall_bounds["seconds_per_decision"] = widened_interval(seconds, NOT_NEGATIVE)

    order = _best_first(overall[rank_by], rank_by)
    pairings = []
    for a in order:
        for b in order:
            scores = {metric: as_entry(each[:, a, b]) for metric, each in pair_bounds.items()}
            pairings.append({"agent": labels[a], "opponent": labels[b], **scores})
    leaders = {name: _leaders(field, overall[name], name) for name in (unit, "revenue_loss")}
    return {
        "leaderboard": _leaderboard(field, order, overall_bounds, _tied(overall[rank_by])),
        "leaders": leaders,
        "pairings": pairings,
        "games": _games(results, labels, unit),
    }


def _over_settings(results: Sequence[SettingResults], metric: str) -> Floats:
    """A metric's mean over some settings, ``[markets, agent, opponent]``."""
    return sum((played.against(metric) for played in results), np.zeros(())) / len(results)


def _best_first(values: Floats, metric: str) -> list[int]:
    """The agents in the order of their mean ``values``, ``[markets, agents]``."""
    return np.argsort(-METRICS[metric].better * values.mean(axis=0), kind="stable").tolist()


def _tied(values: Floats) -> Bools:
    """Whether the interval of two agents' paired difference holds 0, ``[agent, agent]``."""
    _, low, high = widened_interval(values[:, :, None] - values[:, None, :])
    return ~((low > EQUAL) | (high < -EQUAL))


def _group(entrant: Entrant) -> str:
    return group_of(entrant.clairvoyant, entrant.pretraining_periods)


def _leaders(field: Sequence[Entrant], values: Floats, metric: str) -> list[str]:
    """Of the agents that start from nothing, the best by a metric and those that tie with it."""
    order = [
        a
        for a in _best_first(values, metric)
        if _group(field[a]) == "from_nothing" and not np.isnan(values[:, a]).any()
    ]
    tied = _tied(values)
    return [field[a].label for a in order if tied[order[0], a]]


def _leaderboard(
    field: Sequence[Entrant], order: Sequence[int], scores: Mapping[str, Floats], tied: Bools
) -> list[dict[str, Any]]:
    groups = [_group(field[a]) for a in order]
    lines = []
    for rank, (a, group) in enumerate(zip(order, groups, strict=True), start=1):
        entrant = field[a]
        lines.append(
            {
                "rank": rank,
                "agent": entrant.label,
                "clairvoyant": entrant.clairvoyant,
                "pretraining_periods": entrant.pretraining_periods,
                "group": group,
                "group_rank": groups[:rank].count(group),
                "caveat": entrant.caveat,
                **{metric: as_entry(each[:, a]) for metric, each in scores.items()},
                "tied_with": [field[b].label for b in order if b != a and tied[a, b]],
            }
        )
    return lines


def _games(
    results: Sequence[SettingResults], labels: Sequence[str], unit: str
) -> list[dict[str, Any]]:
    """The game of choosing an algorithm, for each number of firms."""
    games = []
    for firms in sorted({len(played.setting.firms) for played in results}):
        alike = [played for played in results if len(played.setting.firms) == firms]
        each = (resampled_means(played.against(unit), played.setting.seed) for played in alike)
        resamples = sum(each, np.zeros(())) / len(alike)
        games.append(describe_game(_over_settings(alike, unit), resamples, labels, firms, unit))
    return games


def tables(
    results: Sequence[SettingResults], field: Sequence[Entrant], leaderboard: Sequence[Entry]
) -> dict[str, pa.Table]:
    """The ``leaderboard``; ``pairings``, by setting; and ``markets``, over all opponents."""
    if not field:
        return {}
    labels = np.array([entrant.label for entrant in field], object)
    settings = np.array([played.setting.name for played in results], object)[:, None, None]

    pairings: dict[str, Any] = {"setting": settings, "agent": labels[:, None], "opponent": labels}
    for metric in METRICS:
        pairings[metric] = [played.mean(metric) for played in results]
    pairings["opponent_relative_profit"] = [
        played.against("relative_profit", side=1).mean(axis=0) for played in results
    ]

    numbers = np.arange(results[0].setting.markets)[:, None]
    markets: dict[str, Any] = {"setting": settings, "market": numbers, "agent": labels}
    for score in KEPT_SCORES:
        markets[score] = [played.against(score).mean(axis=2) for played in results]
    markets["headroom"] = [played.monopoly_gap[:, None] for played in results]

    return {
        "leaderboard": table(_leaderboard_columns(leaderboard), _LAST_COLUMNS),
        "pairings": table(pairings, _LAST_COLUMNS),
        "markets": table(markets, _LAST_COLUMNS),
    }


def _leaderboard_columns(leaderboard: Sequence[Entry]) -> dict[str, Any]:
    keys = "rank", "agent", "clairvoyant", "pretraining_periods", "group", "group_rank"
    columns: dict[str, Any] = {key: [line[key] for line in leaderboard] for key in keys}
    for metric in (*METRICS, "seconds_per_decision"):
        mean, low, high = bounds(line[metric] for line in leaderboard)
        columns |= {metric: mean, f"{metric}_ci95_low": low, f"{metric}_ci95_high": high}
    return columns
