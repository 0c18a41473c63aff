"""The results of ``cdl collusion``, and the parts of them that both of its forms build."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ...harness.jobs import Arrays
from ...harness.results import table
from ...harness.statistics import Estimate, Limits, interval, moments, ratio_values
from ...report.results import Results
from ...simulation.scores import ProfitGain, ratio
from ...support.arrays import Bools, Floats
from .page import build

AT_MOST_MONOPOLY: Limits = (-np.inf, 1.0)


def _measure(key: str, meaning: str) -> property:
    """A property that reads one estimate from the summary."""
    missing = Estimate(None, (None, None)).to_dict()

    def read(results: Results) -> Estimate:
        return Estimate.from_dict(results.summary.get(key, missing))

    return property(read, doc=meaning)


class CollusionResult(Results):
    """The results of ``cdl collusion``. Its tables are ``markets`` and ``response``.

    A measure that this form of the study does not take has a mean of ``None``.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.collusion("calvano", agents="grim_trigger", periods=20, markets=2)
        >>> result.unprofitable_cuts.mean, result.periods_to_converge.mean
        (1.0, None)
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
        entries = self.summary.get("cycle_lengths", ())
        return {entry["length"]: entry["markets"] for entry in entries}

    @property
    def unconverged(self) -> int:
        """How many markets were stopped at the cap."""
        return int(self.summary.get("unconverged", 0))

    _page = build


def gain(value: Floats, competitive: Floats, monopoly: Floats) -> Floats:
    """Each market's own profit or price, on the scale from competition, 0, to joint monopoly, 1."""
    return ratio(*ProfitGain.of(value, competitive, monopoly))


def gain_values(profit: Floats, competitive: Floats, monopoly: Floats) -> Floats:
    """Values whose mean and spread give the profit gain over all markets, and its interval."""
    return ratio_where_known(*ProfitGain.of(profit, competitive, monopoly))


def ratio_where_known(numerator: Floats, denominator: Floats) -> Floats:
    """``ratio_values`` of the markets in which neither term is NaN."""
    known = ~np.isnan(numerator + denominator)
    if not known.any():
        return np.array([np.nan])
    return ratio_values(numerator[known], denominator[known])


def price_limits(scores: Arrays) -> Limits:
    """The lowest and the highest price that any firm could post."""
    return scores["min_price"].min(), scores["max_price"].max()


def response_table(prices: Floats, roles: Sequence[str], limits: Limits) -> pa.Table:
    """The mean prices around a forced cut and their bands, from ``[markets, roles, periods]``."""
    mean, low, high = interval(moments(prices), limits)
    keys = {"role": np.array(roles, object)[:, None], "period": np.arange(prices.shape[2])}
    return table(keys | {"price": mean, "ci95_low": low, "ci95_high": high})


def counted(markets: Bools, what: str) -> list[str]:
    """A warning that says ``what`` of the markets that are marked, or no warning if none is."""
    return [f"{markets.sum():,} of {len(markets):,} markets {what}."] if markets.any() else []
