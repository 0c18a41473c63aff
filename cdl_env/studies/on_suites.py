"""What the studies that average over a suite's settings share."""

from collections.abc import Iterable

from ..diagnostics.limits import score_limits
from ..diagnostics.markets import market_warnings
from ..scenario import Scenario
from ..suites import Suite


def suite_warnings(suite: Suite) -> list[str]:
    """Each kind of fault in the markets, once. The manual says what the published suites break."""
    if suite.published:
        return []
    first_of_kind: dict[str, str] = {}
    for setting in suite.settings:
        place = f"In {setting.name}: " if len(suite.settings) > 1 else ""
        for warning in market_warnings(setting):
            _, _, remedy = warning.rpartition(". ")
            first_of_kind.setdefault(remedy, place + warning)
    return list(first_of_kind.values())


def mean_limits(settings: Iterable[Scenario], score: str) -> tuple[float, float]:
    """The least and the greatest value that a score's mean over these settings can take."""
    if score in ("relative_profit", "profit_per_period"):
        score = "profit"  # its limits are 0 or infinite, so they hold in any unit
    least, greatest = zip(*(score_limits(setting, score) for setting in settings), strict=True)
    return min(least), max(greatest)
