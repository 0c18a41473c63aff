"""Warnings of scores that are undefined, or whose divisor is nearly zero."""

import numpy as np

from ...diagnostics.markets import firms_named
from ...harness.jobs import Arrays
from ...scenario import Scenario
from ...simulation.metrics import monopoly_gap

_LEAST_MONOPOLY_GAP = 0.01  # of Nash profit
#: What each score divides by, and the value that it is built on. ``market_warnings`` explains a missing one.
_DIVISORS = {
    "revenue_loss": ("best-response profit", "regret"),
    "revenue_difference": ("Nash profit", "nash_price"),
    "nash_distance": ("Nash price", "nash_price"),
}


def score_warnings(scenario: Scenario, finals: Arrays) -> list[str]:
    """Warn of such scores. ``finals`` are each market's values over the whole horizon, ``[markets, firms]``."""
    warnings = []
    for name, (divisor, source) in _DIVISORS.items():
        if (missing := np.isnan(finals[name]) & ~np.isnan(finals[source])).any():
            warnings.append(
                f"{name} is undefined for {firms_named(scenario, np.flatnonzero(missing.any(axis=0)))} in "
                f"{missing.any(axis=1).sum():,} of the markets, because the {divisor} that it divides by is not "
                "positive. Its mean leaves those markets out, and is n/a if none is left. Read profit and regret."
            )
    solved = ~np.isnan(finals["nash_price"]).any(axis=1)
    if len(scenario.firms) > 1 and solved.any():
        warnings += _gain_warnings(scenario, {name: values[solved] for name, values in finals.items()})
    return warnings


def _gain_warnings(scenario: Scenario, finals: Arrays) -> list[str]:
    nash, profit = (finals[name].mean(axis=0) for name in ("nash_profit", "profit"))
    gap = monopoly_gap(finals["monopoly_profit"], finals["nash_profit"]).mean(axis=0)
    little = (gap > 0) & (gap < _LEAST_MONOPOLY_GAP * nash) & (np.abs(profit - nash) > gap)
    if little.any():
        who = firms_named(scenario, np.flatnonzero(little))
        fault = f"is unreliable for {who}: joint monopoly would add under {_LEAST_MONOPOLY_GAP:.0%} to Nash profit"
    elif (gap <= 0).all():  # for some firms alone that is usual where they differ, and the table says why
        fault = "is n/a: joint monopoly would pay no more than Nash"
    else:
        return []
    return [f"Profit gain {fault}, and that gap is what it divides by. Read profit and regret."]
