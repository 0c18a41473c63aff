"""A tournament's warnings."""

from collections.abc import Sequence

import numpy as np

from ...diagnostics.scores import null_reasons
from ...report.page import Entry
from ...scenario import Scenario
from ...suites import Suite
from ...support.text import listed
from ..on_suites import suite_warnings
from .ranking import METRICS, MONEY
from .standings import SettingResults

_FEWEST_MARKETS = 4


def tournament_warnings(
    summary: Entry, suite: Suite, results: Sequence[SettingResults], asked_ranking: str
) -> list[str]:
    """The warnings about forfeits, about the markets, and about scores that are null."""
    settings = suite.settings
    warnings = [_forfeit_warning(forfeit) for forfeit in summary["forfeits"]]
    if summary["markets"] == 1 or summary["markets"] * len(settings) < _FEWEST_MARKETS:
        warnings.append(
            "There are too few markets for the intervals and ties to be trusted. Use more markets."
        )
    in_money = summary["rank_by"] in ("regret", MONEY)
    if in_money and summary["rank_by"] != suite.rank_by and len(settings) > 1:
        warnings.append(
            "This ranking is in money, so the suite's largest markets decide it. "
            "Rank by revenue_loss."
        )
    if any(len(setting.firms) > 2 and _firms_differ(setting) for setting in settings):
        warnings.append(
            "With more than two firms only the first seat is scored, and these firms differ. List "
            "first the firm that you care about, or use cdl compare, which takes the mean over "
            "seats."
        )
    warnings += suite_warnings(suite)
    if summary["leaderboard"]:
        warnings += _undefined_scores(results)
    if summary["rank_by"] != asked_ranking:
        warnings.append(f"Agents are ranked by {MONEY}, because {asked_ranking} is undefined.")
    return warnings


def _forfeit_warning(forfeit: Entry) -> str:
    place = f"in {forfeit['setting']}, " if forfeit["setting"] else ""
    return f"{forfeit['agent']} forfeits, and no pairing with it counts: {place}{forfeit['reason']}"


def _firms_differ(setting: Scenario) -> bool:
    """Whether some parameter is given firm by firm, and is not the same for all."""
    return any(
        len(set(value)) > 1
        for key, value in setting.market.per_firm().items()
        if isinstance(value, tuple) and key != "gamma"
    )


def _undefined_scores(results: Sequence[SettingResults]) -> list[str]:
    """Say which scores are null, where and why."""
    settings_of: dict[tuple[tuple[str, ...], str], list[str]] = {}
    for played in results:
        null = [name for name in METRICS if np.isnan(played.mean(name)).any()]
        lacks_nash = bool(np.isnan(played.against("excess_profit")).any())
        reasons = null_reasons(played.setting, null, lacks_nash)
        if "relative_profit" in null and not lacks_nash:
            reasons["relative_profit"] = "a firm earns nothing at the Nash prices"
        for reason in dict.fromkeys(reasons.values()):
            names = tuple(name for name in null if reasons[name] == reason)
            settings_of.setdefault((names, reason), []).append(played.setting.name)

    warnings = []
    for (names, reason), settings in settings_of.items():
        verb = "are" if len(names) > 1 else "is"
        warnings.append(f"{listed(names)} {verb} undefined in {listed(settings)}, where {reason}.")
    return warnings
