"""The results of ``cdl collusion``, and the parts of them that both of its forms build."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ...harness.results import table
from ...harness.statistics import Estimate, interval, moments
from ...report.results import Results
from ...simulation.metrics import monopoly_gap, ratio
from ...support.arrays import Bools, Floats
from .page import build


def _measure(key: str, meaning: str) -> property:
    """A property that reads one estimate from the summary."""
    missing = Estimate(None, (None, None)).to_dict()
    return property(
        lambda results: Estimate.from_dict(results.summary.get(key, missing)), doc=meaning
    )


class CollusionResult(Results):
    """The results of ``cdl collusion``. Its tables are ``markets`` and ``response``.

    A measure that this form of the study does not take has a mean of ``None``.
    """

    profit_gain = _measure(
        "profit_gain", "The firms' joint profit, with competition at 0 and joint monopoly at 1."
    )
    profit = _measure("profit", "A firm's mean profit per period.")
    rival_response = _measure(
        "rival_response", "The relative change that a cut makes to the rivals' next price."
    )
    unprofitable_cuts = _measure(
        "unprofitable_cuts", "The share of cuts that lower the firm's discounted profit."
    )
    random_profit_gain = _measure(
        "random_profit_gain", "The profit gain of uniformly random prices."
    )
    stranger_profit_gain = _measure(
        "stranger_profit_gain", "The profit gain among rivals from other runs."
    )
    periods_to_converge = _measure(
        "periods_to_converge", "Periods until a market stopped, among those that converged."
    )

    @property
    def cycle_lengths(self) -> dict[int, int]:
        """How many markets ended on a cycle of each length."""
        return {
            entry["length"]: entry["markets"] for entry in self.summary.get("cycle_lengths", ())
        }

    @property
    def unconverged(self) -> int:
        """How many markets were stopped at the cap."""
        return int(self.summary.get("unconverged", 0))

    _page = build


def gain(value: Floats, competitive: Floats, monopoly: Floats) -> Floats:
    """Put a profit or a price on the scale from competition, 0, to joint monopoly, 1."""
    return ratio(value - competitive, monopoly_gap(monopoly, competitive))


def response_table(prices: Floats, roles: Sequence[str]) -> pa.Table:
    """The mean prices around a forced cut with their intervals, from ``[markets, roles, periods]``."""
    mean, low, high = interval(moments(prices))
    keys = {"role": np.array(roles, object)[:, None], "period": np.arange(prices.shape[2])}
    return table(keys | {"price": mean, "ci95_low": low, "ci95_high": high})


def counted(markets: Bools, what: str) -> list[str]:
    """A warning that says ``what`` of the markets that are marked, or no warning if none is."""
    return [f"{markets.sum():,} of {len(markets):,} markets {what}."] if markets.any() else []
