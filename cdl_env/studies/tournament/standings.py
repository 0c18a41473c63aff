"""From the scores of every pairing to the leaderboard, the games and the stored tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ...harness.results import table
from ...scenario import Scenario
from ...simulation.metrics import ratio
from ...support.arrays import Floats
from .bootstrap import bounds, estimate, resample, resampled_mean
from .field import Entry
from .game import EQUAL, describe_game
from .play import SCORES
from .ranking import METRICS, MONEY, group_of


@dataclass(frozen=True)
class SettingResults:
    """One setting's results among the entries that finished.

    Attributes:
        scores: ``[markets, first seat's entry, other seats' entry, side, SCORES]``.
        monopoly_gap: Joint-monopoly profit less Nash profit, per firm, ``[markets]``.
        seconds: Time per decision, ``[entries]``.
    """

    setting: Scenario
    scores: Floats
    monopoly_gap: Floats
    seconds: Floats

    def against(self, score: str, side: int = 0) -> Floats:
        """A firm's score when all its rivals use one algorithm, ``[markets, agent, opponent]``.

        With ``side`` 1 it is those rivals' score instead. In a duopoly it is the mean over the firm's two seats.
        """
        values = self.scores[..., SCORES.index(score)]
        if len(self.setting.firms) > 2:
            return values[..., side]
        return (values[..., side] + values[..., 1 - side].swapaxes(1, 2)) / 2

    def mean(self, metric: str) -> Floats:
        """A metric's mean over markets, ``[agent, opponent]``."""
        return self.resampled(metric, np.empty((0, self.setting.markets)))[0]

    def resampled(self, metric: str, weights: Floats) -> Floats:
        """That mean, with its value in the resamples that have these weights."""
        if metric != "profit_gain":
            return resampled_mean(self.against(metric), weights)
        # Profit gain is a ratio of two means, and not a mean of ratios.
        excess, gap = self.against("excess_profit"), self.monopoly_gap[:, None, None]
        return ratio(resampled_mean(excess, weights), resampled_mean(gap, weights))


def standings(
    results: Sequence[SettingResults], entries: Sequence[Entry], seed: int, rank_by: str, unit: str
) -> dict[str, Any]:
    """The summary's ``leaderboard``, ``pairings`` and ``games``. Every setting and opponent counts equally.

    ``unit`` is the metric in which the games are paid.
    """
    if not entries:
        return {"leaderboard": [], "pairings": [], "games": []}
    labels = [entry.label for entry in entries]
    pairs = {metric: _over_settings(results, metric) for metric in METRICS}
    overall = {metric: values.mean(axis=2) for metric, values in pairs.items()}
    seconds = np.array([played.seconds for played in results])
    overall["seconds_per_decision"] = resampled_mean(seconds, resample(len(results), seed))

    deciding = overall[rank_by]
    order = np.argsort(-METRICS[rank_by].better * deciding[0], kind="stable").tolist()
    _, low, high = bounds(deciding[:, :, None] - deciding[:, None, :])
    groups = [group_of(entry.clairvoyant, entry.pretraining_periods) for entry in entries]
    apart = (low > EQUAL) | (high < -EQUAL)
    leaderboard = [
        {"rank": rank, "agent": labels[a]}
        | {
            "clairvoyant": entries[a].clairvoyant,
            "pretraining_periods": entries[a].pretraining_periods,
        }
        | {"group": groups[a], "group_rank": sum(groups[b] == groups[a] for b in order[:rank])}
        | {"caveat": entries[a].caveat}
        | {metric: estimate(values[:, a]) for metric, values in overall.items()}
        | {"tied_with": [labels[b] for b in order if b != a and not apart[a, b]]}
        for rank, a in enumerate(order, start=1)
    ]
    pairings = [
        {"agent": labels[a], "opponent": labels[b]}
        | {metric: estimate(values[:, a, b]) for metric, values in pairs.items()}
        for a in order
        for b in order
    ]
    games = []
    for firms in sorted({len(played.setting.firms) for played in results}):
        payoffs = _over_settings(
            [played for played in results if len(played.setting.firms) == firms], unit
        )
        games.append(describe_game(payoffs, labels, firms, unit))
    return {"leaderboard": leaderboard, "pairings": pairings, "games": games}


def _over_settings(results: Sequence[SettingResults], metric: str) -> Floats:
    """A metric's resampled mean over some settings, ``[1 + resamples, agent, opponent]``."""
    each = (
        played.resampled(metric, resample(played.setting.markets, played.setting.seed))
        for played in results
    )
    return sum(each, np.zeros(())) / len(results)


def tables(
    results: Sequence[SettingResults], entries: Sequence[Entry], leaderboard: Sequence[Any]
) -> dict[str, pa.Table]:
    """The ``leaderboard``; ``pairings``, by setting; and ``markets``, each agent in each one over all opponents."""
    if not entries:
        return {}
    labels = np.array([entry.label for entry in entries], object)
    settings = np.array([played.setting.name for played in results], object)[:, None, None]
    pairings = {metric: [played.mean(metric) for played in results] for metric in METRICS}
    pairings["opponent_relative_profit"] = [
        played.against("relative_profit", 1).mean(axis=0) for played in results
    ]
    markets = {
        score: [played.against(score).mean(axis=2) for played in results] for score in SCORES
    }
    markets["headroom"] = [played.monopoly_gap[:, None] for played in results]
    numbers = np.arange(results[0].setting.markets)[:, None]
    keys = "rank", "agent", "clairvoyant", "pretraining_periods", "group", "group_rank"
    ranked = {key: [line[key] for line in leaderboard] for key in keys}
    for metric in (*METRICS, "seconds_per_decision"):
        values = np.array(
            [[line[metric]["mean"], *line[metric]["ci95"]] for line in leaderboard], float
        )
        ranked |= dict(
            zip((metric, f"{metric}_ci95_low", f"{metric}_ci95_high"), values.T, strict=True)
        )
    last = "group", "regret", "consumer_surplus_change", MONEY
    return {
        "leaderboard": table(ranked, last),
        "pairings": table(
            {"setting": settings, "agent": labels[:, None], "opponent": labels, **pairings}, last
        ),
        "markets": table(
            {"setting": settings, "market": numbers, "agent": labels, **markets}, last
        ),
    }
