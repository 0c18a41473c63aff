"""The tournament: every pairing of a field of agents, over a suite of markets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...diagnostics.markets import market_warnings
from ...diagnostics.play import clipping_warning
from ...diagnostics.scores import null_reasons, regret_basis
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
from ...simulation.metrics import monopoly_gap
from ...support.arrays import Ints
from ...support.text import listed
from .batches import play_field
from .field import Entry
from .page import build
from .ranking import DEFAULT_RANKING, METRICS, MONEY, group_of
from .standings import SettingResults, standings, tables
from .suites import Suite

_MOST_MARKETS = 10_000
_MOST_MATCHES = 10_000_000  # settings × pairings × markets: each keeps its scores
_FEW_MARKETS = 20
_STORED_KEYS = "name", "periods", "markets", "seed", "firms", "market"


@dataclass(frozen=True)
class Standing:
    """An agent's line of the leaderboard. ``docs/reference/tournament.md`` defines each value.

    The oldest stored tournaments have no ``consumer_surplus_change``, ``regret`` or ``profit_per_period``.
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
    """The results of ``cdl tournament``. Its tables are ``leaderboard``, ``pairings`` and ``markets``."""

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
    study: Study, suite: Suite, field: Sequence[Entry], rank_by: str = DEFAULT_RANKING
) -> TournamentResult:
    """Play every pairing in every setting, and rank the agents that finish."""
    markets = suite.settings[0].markets
    most = min(_MOST_MARKETS, _MOST_MATCHES // (len(suite.settings) * len(field) ** 2))
    if markets > most:
        raise InputError(f"markets: with {len(field)} agents in this suite, use at most {most:,}")
    entries = [entry for entry in field if entry.fault is None]
    settings: dict[str, Any] = {"suite": suite.name, "seed": suite.seed}
    described = (setting.to_dict() | {"firms": len(setting.firms)} for setting in suite.settings)
    settings["settings"] = [{key: each[key] for key in _STORED_KEYS} for each in described]
    settings["agents"] = plain([replace(entry, caveat=None) for entry in field])
    # Against each opponent an entry fills the first seat once, and all the other seats once.
    decisions = len(entries) * sum(
        markets * setting.periods * len(setting.firms) for setting in suite.settings
    )
    firms = [entry.seated for entry in entries]
    study.begin(
        "tournament",
        settings,
        suite.settings,
        firms,
        decisions=[(firm, decisions) for firm in firms],
    )

    jobs = [
        Job(_monopoly_gaps, setting, shard_size=500, seconds=0.002 * markets)
        for setting in suite.settings
    ]
    monopoly_gaps = study.map(jobs, "Solving the markets")
    scores, totals, faults = play_field(study, suite.settings, entries)
    finished = [at for at, entry in enumerate(entries) if entry.label not in faults]
    entries = [entries[at] for at in finished]
    seconds, timed, clipped, given = np.moveaxis(totals[:, finished], 2, 0)
    results = [
        SettingResults(
            setting, each.take(finished, 1).take(finished, 2), gaps["monopoly_gap"], times
        )
        for setting, each, gaps, times in zip(
            suite.settings, scores, monopoly_gaps, seconds / timed, strict=True
        )
    ]

    summary = _summary(suite, results, entries, rank_by)
    summary["regret_basis"] = {
        setting.name: text for setting in suite.settings if (text := regret_basis(setting))
    }
    forfeits = {entry.label: (None, entry.fault) for entry in field if entry.fault} | faults
    summary["forfeits"] = [
        {"agent": label, "setting": at, "reason": why} for label, (at, why) in forfeits.items()
    ]
    summary["warnings"] = _warnings(summary, suite) + _undefined_scores(summary, results, rank_by)
    for entry, share in zip(entries, (clipped / given).mean(axis=0), strict=True):
        summary["warnings"] += [clipping_warning(share, entry.label)] if share else []
    return TournamentResult.of(
        study.finish(summary, tables(results, entries, summary["leaderboard"]))
    )


def _summary(
    suite: Suite, results: Sequence[SettingResults], entries: Sequence[Entry], rank_by: str
) -> dict[str, Any]:
    """The standings over the whole suite, and at each horizon if it has several."""
    rank_by, unit = (
        _or_money(metric, results) if entries else metric for metric in (rank_by, "relative_profit")
    )
    ranked = partial(standings, entries=entries, seed=suite.seed, rank_by=rank_by, unit=unit)
    horizons = sorted({setting.periods for setting in suite.settings})
    several = horizons if len(horizons) > 1 else []
    summary: dict[str, Any] = {
        "suite": suite.name,
        "markets": suite.settings[0].markets,
        "periods": horizons[-1],
    }
    summary |= {
        "seed": suite.seed,
        "settings": [setting.name for setting in suite.settings],
        "rank_by": rank_by,
    }
    parts = [
        {"periods": t} | ranked([each for each in results if each.setting.periods == t])
        for t in several
    ]
    return summary | ranked(results) | {"horizons": parts}


def _or_money(metric: str, results: Sequence[SettingResults]) -> str:
    """The metric, or profit in money if the metric is undefined for every agent."""
    undefined = np.any([np.isnan(played.mean(metric)).any(axis=1) for played in results], axis=0)
    return MONEY if undefined.all() else metric


def _monopoly_gaps(setting: Scenario, ids: Ints) -> Arrays:
    """What joint monopoly adds to the mean firm's profit at Nash, in each market."""
    market = draw_markets(setting, ids)
    refuse_unprofitable(market, ids)
    horizon = np.array([setting.periods])
    nash = benchmark(market, "nash", horizon)[1][:, 0]
    joint = benchmark(market, "monopoly", horizon)[1][:, 0]
    return {"monopoly_gap": monopoly_gap(joint.mean(axis=1), nash.mean(axis=1))}


def _firms_differ(setting: Scenario) -> bool:
    """Whether some parameter is given firm by firm, and not the same for all."""
    lists = [
        value
        for key, value in setting.market.per_firm().items()
        if isinstance(value, tuple) and key != "gamma"
    ]
    return any(entry != value[0] for value in lists for entry in value)


def _undefined_scores(
    summary: dict[str, Any], results: Sequence[SettingResults], rank_by: str
) -> list[str]:
    """Say which scores are null, and why."""
    settings_of: dict[tuple[str, str], list[str]] = {}
    for played in results if summary["leaderboard"] else ():
        null = [name for name in METRICS if np.isnan(played.mean(name)).any()]
        no_nash = bool(np.isnan(played.against("excess_profit")).any())
        reasons = null_reasons(played.setting, null, no_nash)
        if "relative_profit" in null and not no_nash:
            reasons["relative_profit"] = "a firm earns nothing at the Nash prices"
        for reason in dict.fromkeys(reasons.values()):
            names = listed(name for name in null if reasons[name] == reason)
            settings_of.setdefault((names, reason), []).append(played.setting.name)
    warnings = [
        f"{names} {'are' if ' ' in names else 'is'} undefined in {listed(settings)}, where {reason}."
        for (names, reason), settings in settings_of.items()
    ]
    if summary["rank_by"] != rank_by:
        warnings.append(f"Agents are ranked by {MONEY}, because {rank_by} is undefined.")
    return warnings


def _warnings(summary: dict[str, Any], suite: Suite) -> list[str]:
    settings = suite.settings
    warnings = [
        f"{forfeit['agent']} forfeits, and no pairing with it counts: "
        + (f"in {forfeit['setting']}, " if forfeit["setting"] else "")
        + forfeit["reason"]
        for forfeit in summary["forfeits"]
    ]
    if summary["markets"] * len(settings) < _FEW_MARKETS or summary["markets"] == 1:
        warnings.append(
            "There are too few markets for the intervals and ties to be trusted. Use more markets."
        )
    if summary["rank_by"] in {"regret", MONEY} - {suite.rank_by} and len(settings) > 1:
        warnings.append(
            "This ranking is in money, so the suite's largest markets decide it. Rank by revenue_loss."
        )
    if any(len(setting.firms) > 2 and _firms_differ(setting) for setting in settings):
        warnings.append(
            "With more than two firms only the first seat is scored, and these firms differ. List first the firm that "
            "you care about, or use cdl compare, which takes the mean over seats."
        )
    if not suite.published:  # the manual says what the published suites break
        first: dict[
            str, str
        ] = {}  # keyed by the warning's last sentence, its remedy, so that each kind appears once
        for setting in settings:
            for warning in market_warnings(setting):
                first.setdefault(
                    warning.rpartition(". ")[2],
                    f"In {setting.name}: " * (len(settings) > 1) + warning,
                )
        warnings += first.values()
    return warnings
