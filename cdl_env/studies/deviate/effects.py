"""What a deviation does to the deviators, their rivals, prices and convergence."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...diagnostics.limits import score_limits
from ...diagnostics.play import evidence
from ...harness.jobs import Arrays
from ...harness.results import table
from ...harness.statistics import Estimate, interval, moments, pool
from ...scenario import Scenario
from ...simulation.play import simulate
from ...support.arrays import Floats, Ints
from ..run.checkpoints import default_checkpoints
from .coalition import Coalition
from .trials import relative_change

#: What each line-up records, ``[markets, firms]``.
_PER_FIRM = (
    "profit",
    "penalty",
    "time_penalised",
    "revenue_loss",
    "regret",
    "mean_price",
    "final_base_price",
    "nash_price",
    "nash_distance",
    "late_nash_distance",
)
_SURPLUS = "consumer_surplus_change"
#: What it records of a market as a whole, ``[markets]``.
_PER_MARKET = (_SURPLUS, "platform_revenue")
#: What it records over time, and the score whose limits each has.
_SERIES = {"price": "price", "rival_price": "price", "nash_distance": "nash_distance"}
_PRICE_CHANGE = (-1.0, np.inf)


def play(scenario: Scenario, ids: Ints, coalition: Coalition) -> Arrays:
    """A job that gives each market's final values, and the moments of the values over time."""
    checkpoints = default_checkpoints(scenario.periods)
    played = simulate(scenario, ids, checkpoints)
    metrics = played.metrics
    penalised = played.events.get("periods_penalised", np.zeros(played.nash_prices.shape))
    finals = {name: values[:, -1].copy() for name, values in metrics.items() if name in _PER_FIRM}
    finals |= {
        "final_base_price": metrics["base_price"][:, -1].copy(),
        "nash_price": played.nash_prices,
        "late_nash_distance": _second_half(metrics["nash_distance"], checkpoints),
        "time_penalised": penalised / scenario.periods,
    }
    finals |= {name: played.market_metrics[name][:, -1].copy() for name in _PER_MARKET}
    series = [
        mean_over(metrics["price"], coalition.seats),
        mean_over(metrics["price"], coalition.rivals),
        metrics["nash_distance"].mean(axis=2),
    ]
    return finals | evidence(played) | {"series": moments(np.stack(series, axis=1))[None]}


def levels(scenario: Scenario, arrays: Arrays) -> dict[str, Any]:
    """A line-up's own results: over all firms, and firm by firm."""

    def estimated(name: str, values: Floats) -> dict[str, Any]:
        return Estimate.of(values, limits[name]).to_dict()

    limits = {name: score_limits(scenario, name) for name in (*_PER_FIRM, *_PER_MARKET)}
    distances = ("nash_distance", "late_nash_distance")
    return {
        **{name: estimated(name, arrays[name].mean(axis=1)) for name in distances},
        **{name: estimated(name, arrays[name]) for name in _PER_MARKET},
        "firms": [
            {name: estimated(name, arrays[name][:, firm]) for name in _PER_FIRM}
            for firm in range(len(scenario.firms))
        ],
    }


def changes(before: Arrays, after: Arrays, coalition: Coalition) -> dict[str, Any]:
    """A deviation's paired changes from the scenario as written."""

    def gain(seats: Sequence[int]) -> Estimate:
        return relative_change(
            mean_over(before["profit"], seats), mean_over(after["profit"], seats)
        )

    def price_change(seats: Sequence[int]) -> Estimate:
        old, new = (mean_over(lineup["mean_price"], seats) for lineup in (before, after))
        return relative_change(old, new, _PRICE_CHANGE)

    late_distance = after["late_nash_distance"] - before["late_nash_distance"]
    estimates = {
        "gain": gain(coalition.owned),
        "profit_change": Estimate.of(coalition.total(after["profit"] - before["profit"])),
        "rival_gain": gain(coalition.rivals),
        "customer_gain": Estimate.of(after[_SURPLUS] - before[_SURPLUS]),
        "price_change": price_change(coalition.seats),
        "rival_price_change": price_change(coalition.rivals),
        "late_nash_distance_change": Estimate.of(late_distance.mean(axis=1)),
    }
    return {name: change.to_dict() for name, change in estimates.items()}


def effects(
    scenario: Scenario, before: Arrays, after: Arrays, coalition: Coalition
) -> dict[str, Any]:
    """A deviation's ``changes`` and ``levels``, with each firm's own gain."""
    results = levels(scenario, after)
    for firm, entry in enumerate(results["firms"]):
        gain = relative_change(before["profit"][:, firm], after["profit"][:, firm])
        entry["gain"] = gain.to_dict()
    if scenario.platform.enforcement is not None:
        time_penalised = mean_over(after["time_penalised"], coalition.seats)
        limits = score_limits(scenario, "time_penalised")
        results["time_penalised"] = Estimate.of(time_penalised, limits).to_dict()
    return changes(before, after, coalition) | results


def effect_tables(
    scenario: Scenario, labels: list[str], played: list[Arrays]
) -> dict[str, pa.Table]:
    """The tables ``markets`` and ``over_time``. Line-up 0 is the scenario as written."""
    lineups = {
        "lineup": np.arange(len(played))[:, None, None],
        "agent": np.array(labels, object)[:, None, None],
    }
    places = {
        "market": np.arange(scenario.markets)[:, None],
        "firm": np.arange(len(scenario.firms)),
    }
    finals = {name: np.stack([arrays[name] for arrays in played]) for name in _PER_FIRM}
    for name in _PER_MARKET:
        finals[name] = np.stack([arrays[name] for arrays in played])[:, :, None]
    times = {
        "metric": np.array(list(_SERIES), object)[:, None],
        "period": np.array(default_checkpoints(scenario.periods)),
    }
    least, greatest = np.transpose([score_limits(scenario, name) for name in _SERIES.values()])
    limits = least[:, None], greatest[:, None]
    mean, low, high = np.stack([interval(pool(each["series"]), limits) for each in played], axis=1)
    return {
        "markets": table(lineups | places | finals, last=("regret", *_PER_MARKET)),
        "over_time": table(lineups | times | {"mean": mean, "ci95_low": low, "ci95_high": high}),
    }


def mean_over(values: Floats, seats: Sequence[int]) -> Floats:
    """The mean over some firms, which lie along the last axis. It is NaN if there are none."""
    if not seats:
        return np.full(values.shape[:-1], np.nan)
    return values.take(seats, axis=-1).mean(axis=-1)


def _second_half(means: Floats, checkpoints: list[int]) -> Floats:
    """The mean over the second half, from running means, ``[markets, checkpoints, firms]``."""
    periods = checkpoints[-1]
    if periods == 1:
        return means[:, -1].copy()
    middle = int(np.abs(np.array(checkpoints) - periods / 2).argmin())
    late_sum = periods * means[:, -1] - checkpoints[middle] * means[:, middle]
    return late_sum / (periods - checkpoints[middle])
