"""The tournament: every pairing of a field of agents, over a suite of markets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...diagnostics.play import clipping_warning
from ...diagnostics.scores import regret_basis
from ...errors import InputError
from ...harness.jobs import Arrays, Job
from ...harness.statistics import Estimate
from ...harness.study import Study
from ...market.checks import refuse_unprofitable
from ...market.path import benchmark
from ...report.results import Results, record
from ...scenario import Scenario
from ...scenario.schema import plain
from ...simulation.draws import draw_markets
from ...simulation.scores import monopoly_gap
from ...suites import Suite
from ...support.arrays import Ints
from .batches import Forfeit, play_field
from .cautions import tournament_warnings
from .field import Entrant
from .page import build
from .ranking import DEFAULT_RANKING, MONEY, group_of
from .standings import SettingResults, standings, tables

_MOST_MARKETS = 10_000
_MOST_MATCHES = 10_000_000  # settings × pairings × markets: each keeps its scores
_STORED_KEYS = "name", "periods", "markets", "seed", "firms", "market"


@dataclass(frozen=True)
class Standing:
    """An agent's line of the leaderboard. ``docs/reference/tournament.md`` defines each value.

    The oldest stored tournaments have no ``consumer_surplus_change``, ``regret`` or
    ``profit_per_period``.
    """

    rank: int
    agent: str
    clairvoyant: bool
    pretraining_periods: int
    relative_profit: Estimate
    revenue_loss: Estimate
    nash_distance: Estimate
    profit_gain: Estimate
    seconds_per_decision: Estimate
    tied_with: list[str]
    consumer_surplus_change: Estimate | None = None
    regret: Estimate | None = None
    caveat: str | None = None
    profit_per_period: Estimate | None = None

    @property
    def group(self) -> str:
        """What it started with: ``"from_nothing"``, ``"pretrained"`` or ``"clairvoyant"``."""
        return group_of(self.clairvoyant, self.pretraining_periods)


class TournamentResult(Results):
    """The results of ``cdl tournament``.

    Its tables are ``leaderboard``, ``pairings`` and ``markets``.

    Examples:
        >>> import cdl_env
        >>> result = cdl_env.tournament(["nash"], suite="linear", markets=4, periods=10)
        >>> best = result.leaderboard[0]
        >>> best.agent, round(best.relative_profit.mean, 6)
        ('nash', 1.0)
    """

    @cached_property
    def leaderboard(self) -> list[Standing]:
        """The agents that finished, best first, whatever their ``group``."""
        return [record(Standing, line) for line in self.summary["leaderboard"]]

    @cached_property
    def horizons(self) -> dict[int, list[Standing]]:
        """The leaderboard at each of the suite's horizons."""
        parts = self.summary.get("horizons") or [self.summary]
        return {
            part["periods"]: [record(Standing, line) for line in part["leaderboard"]]
            for part in parts
        }

    @property
    def forfeits(self) -> dict[str, str]:
        """The agents that forfeited, each with the reason."""
        return {forfeit["agent"]: forfeit["reason"] for forfeit in self.summary["forfeits"]}

    _page = build


def tournament_study(
    study: Study, suite: Suite, field: Sequence[Entrant], rank_by: str = DEFAULT_RANKING
) -> TournamentResult:
    """Play every pairing in every setting, and rank the agents that finish."""
    _check_playable(suite, field)
    starters = [entrant for entrant in field if entrant.fault is None]
    _begin(study, suite, field, starters)
    jobs = [
        Job(_monopoly_gaps, setting, shard_size=500, seconds=0.002 * setting.markets)
        for setting in suite.settings
    ]
    gaps = study.map(jobs, "Solving the markets")
    scores, totals, failed = play_field(study, suite.settings, starters)

    finished = [at for at, entrant in enumerate(starters) if entrant.label not in failed]
    finishers = [starters[at] for at in finished]
    seconds, timed_decisions, clipped, decisions = np.moveaxis(totals[:, finished], 2, 0)
    results = [
        SettingResults(
            setting=setting,
            scores=scores[at].take(finished, axis=1).take(finished, axis=2),
            monopoly_gap=gaps[at]["monopoly_gap"],
            seconds=seconds[at] / timed_decisions[at],
        )
        for at, setting in enumerate(suite.settings)
    ]

    summary = _summary(suite, results, finishers, rank_by)
    unbuilt = {entrant.label: Forfeit(None, entrant.fault) for entrant in field if entrant.fault}
    summary["forfeits"] = [
        {"agent": label, **forfeit._asdict()} for label, forfeit in (unbuilt | failed).items()
    ]
    summary["warnings"] = tournament_warnings(summary, suite, results, rank_by)
    for entrant, share in zip(finishers, (clipped / decisions).mean(axis=0), strict=True):
        if share:
            summary["warnings"].append(clipping_warning(share, entrant.label))
    stored = study.finish(summary, tables(results, finishers, summary["leaderboard"]))
    return TournamentResult.of(stored)


def _check_playable(suite: Suite, field: Sequence[Entrant]) -> None:
    most = min(_MOST_MARKETS, _MOST_MATCHES // (len(suite.settings) * len(field) ** 2))
    for setting in suite.settings:
        if setting.markets > most:
            raise InputError(
                f"markets: with {len(field)} agents in this suite, use at most {most:,}"
            )
        owners = setting.market.owners or ()
        if len(set(owners)) < len(owners):
            raise InputError(
                "market.owners: a tournament pairs firms that have one product each. Remove "
                "owners, or use cdl compare with --vary rivals=A,B, which seats agents by owner"
            )


def _begin(
    study: Study, suite: Suite, field: Sequence[Entrant], starters: Sequence[Entrant]
) -> None:
    described = [setting.to_dict() | {"firms": len(setting.firms)} for setting in suite.settings]
    settings = {
        "suite": suite.name,
        "seed": suite.seed,
        "settings": [{key: each[key] for key in _STORED_KEYS} for each in described],
        "agents": plain([replace(entrant, caveat=None) for entrant in field]),
    }
    # Against each opponent an entrant fills the first seat once, and all the other seats once.
    per_opponent = sum(each.markets * each.periods * len(each.firms) for each in suite.settings)
    firms = [entrant.seated for entrant in starters]
    decisions = [(firm, len(starters) * per_opponent) for firm in firms]
    study.begin("tournament", settings, suite.settings, firms, decisions=decisions)


def _monopoly_gaps(setting: Scenario, ids: Ints) -> Arrays:
    """What joint monopoly adds to the mean firm's profit at Nash, in each market."""
    market = draw_markets(setting, ids)
    refuse_unprofitable(market, ids)
    horizon = np.array([setting.periods])
    _, nash = benchmark(market, "nash", horizon)
    _, joint = benchmark(market, "monopoly", horizon)
    return {"monopoly_gap": monopoly_gap(joint[:, 0].mean(axis=1), nash[:, 0].mean(axis=1))}


def _summary(
    suite: Suite, results: Sequence[SettingResults], field: Sequence[Entrant], rank_by: str
) -> dict[str, Any]:
    """The standings over the whole suite, and at each horizon if it has several."""
    unit = "relative_profit"
    if field:
        rank_by = _or_money(rank_by, results)
        unit = _or_money(unit, results)

    horizons = sorted({setting.periods for setting in suite.settings})
    by_horizon = []
    if len(horizons) > 1:
        for periods in horizons:
            alike = [played for played in results if played.setting.periods == periods]
            by_horizon.append({"periods": periods, **standings(alike, field, rank_by, unit)})

    bases = {setting.name: regret_basis(setting) for setting in suite.settings}
    return {
        "suite": suite.name,
        "markets": suite.settings[0].markets,
        "periods": horizons[-1],
        "seed": suite.seed,
        "settings": [setting.name for setting in suite.settings],
        "rank_by": rank_by,
        **standings(results, field, rank_by, unit),
        "horizons": by_horizon,
        "regret_basis": {name: basis for name, basis in bases.items() if basis},
    }


def _or_money(metric: str, results: Sequence[SettingResults]) -> str:
    """The metric, or profit in money if the metric is undefined for every agent."""
    means = np.array([played.mean(metric) for played in results])
    undefined = np.isnan(means).any(axis=(0, 2))
    return MONEY if undefined.all() else metric
