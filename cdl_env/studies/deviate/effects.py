"""What a deviation does to the deviator, its rivals, prices and convergence."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...diagnostics.play import evidence
from ...harness.jobs import Arrays
from ...harness.results import table
from ...harness.statistics import Estimate, interval, moments, pool
from ...scenario import Scenario
from ...simulation.play import simulate
from ...support.arrays import Floats, Ints
from ..run.study import default_checkpoints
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
_SERIES = ("price", "rival_price", "nash_distance")


def play(scenario: Scenario, ids: Ints, seat: int) -> Arrays:
    """One shard of one line-up: each market's final values, and only the moments of the values over time."""
    checkpoints = default_checkpoints(scenario.periods)
    played = simulate(scenario, ids, checkpoints)
    metrics, nash = played.metrics, played.nash_prices
    finals = {name: values[:, -1].copy() for name, values in metrics.items() if name in _PER_FIRM}
    finals |= {"final_base_price": metrics["base_price"][:, -1].copy(), "nash_price": nash}
    finals["late_nash_distance"] = _second_half(metrics["nash_distance"], checkpoints)
    finals["time_penalised"] = (
        played.events.get("periods_penalised", np.zeros(nash.shape)) / scenario.periods
    )
    prices = metrics["price"]
    series = np.stack(
        [prices[:, :, seat], _rivals(prices, seat), metrics["nash_distance"].mean(axis=2)], axis=1
    )
    finals[_SURPLUS] = played.market_metrics[_SURPLUS][:, -1].copy()
    return finals | evidence(played) | {"series": moments(series)[None]}


def levels(arrays: Arrays) -> dict[str, Any]:
    """A line-up's own results: over all firms, and firm by firm."""
    bounds = {name: interval(moments(arrays[name])) for name in _PER_FIRM}
    firms = [
        {name: Estimate.from_bounds(values[:, firm]).to_dict() for name, values in bounds.items()}
        for firm in range(arrays["profit"].shape[1])
    ]
    distances = ("nash_distance", "late_nash_distance")
    whole = {name: arrays[name].mean(axis=1) for name in distances} | {_SURPLUS: arrays[_SURPLUS]}
    return {name: Estimate.of(values).to_dict() for name, values in whole.items()} | {
        "firms": firms
    }


def effects(before: Arrays, after: Arrays, seat: int) -> dict[str, Any]:
    """A deviation's results, and its paired changes from the scenario as written."""

    def own(name: str, firm: int = seat) -> Estimate:
        return relative_change(before[name][:, firm], after[name][:, firm])

    def rivals(name: str) -> Estimate:
        return relative_change(_rivals(before[name], seat), _rivals(after[name], seat))

    changes = {
        "gain": own("profit"),
        "profit_change": Estimate.of((after["profit"] - before["profit"])[:, seat]),
        "rival_gain": rivals("profit"),
        "customer_gain": Estimate.of(after[_SURPLUS] - before[_SURPLUS]),
        "price_change": own("mean_price"),
        "rival_price_change": rivals("mean_price"),
        "late_nash_distance_change": Estimate.of(
            (after["late_nash_distance"] - before["late_nash_distance"]).mean(axis=1)
        ),
    }
    results = levels(after)
    for firm, entry in enumerate(results["firms"]):
        entry["gain"] = own("profit", firm).to_dict()
    return {name: change.to_dict() for name, change in changes.items()} | results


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
    finals[_SURPLUS] = np.stack([arrays[_SURPLUS] for arrays in played])[:, :, None]
    times = {
        "metric": np.array(_SERIES, object)[:, None],
        "period": np.array(default_checkpoints(scenario.periods)),
    }
    mean, low, high = np.stack([interval(pool(arrays["series"])) for arrays in played], axis=1)
    return {
        "markets": table(lineups | places | finals, last=("regret", _SURPLUS)),
        "over_time": table(lineups | times | {"mean": mean, "ci95_low": low, "ci95_high": high}),
    }


def _second_half(means: Floats, checkpoints: list[int]) -> Floats:
    """The mean over the second half of the horizon, from running means, ``[markets, checkpoints, firms]``."""
    periods = checkpoints[-1]
    if periods == 1:
        return means[:, -1].copy()
    middle = int(np.abs(np.array(checkpoints) - periods / 2).argmin())
    return (periods * means[:, -1] - checkpoints[middle] * means[:, middle]) / (
        periods - checkpoints[middle]
    )


def _rivals(values: Floats, seat: int) -> Floats:
    """The mean over the other firms, which lie along the last axis; NaN for a firm with no rival."""
    others = np.delete(values, seat, axis=-1)
    return others.mean(axis=-1) if others.shape[-1] else np.full(values.shape[:-1], np.nan)
