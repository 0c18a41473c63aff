"""The plain study: one scenario, scored firm by firm."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...harness.jobs import Arrays, Job
from ...harness.results import table
from ...harness.statistics import Estimate, interval, moments, pool, ratio_interval, ratio_moments
from ...harness.study import Study
from ...plugins.agents import build_agents
from ...report.page import Page
from ...report.results import Results
from ...scenario import Scenario
from ...scenario.schema import plain
from ...scenario.values import whole_number
from ...simulation.diagnosis import market_warnings
from ...simulation.failures import evidence, play_warnings
from ...simulation.play import simulate
from ...support.arrays import Floats, Ints

MAX_PATH_ROWS = 50_000_000
MAX_CHECKPOINTS = 500
_FINAL_NAMES = {"price": "final_price", "base_price": "final_base_price"}


@dataclass(frozen=True)
class FirmResult:
    """One seat's results over the whole horizon. ``docs/reference/metrics.md`` defines each."""

    agent: str
    options: dict[str, Any]
    label: str
    clairvoyant: bool
    pretraining_periods: int
    revenue_loss: Estimate
    revenue_difference: Estimate
    net_revenue_difference: Estimate
    profit: Estimate
    profit_gain: Estimate
    penalty: Estimate
    nash_distance: Estimate
    mean_price: Estimate
    final_price: Estimate
    final_base_price: Estimate
    nash_price: Estimate
    monopoly_price: Estimate
    nash_profit: Estimate
    monopoly_profit: Estimate
    events: dict[str, int]


class RunResult(Results):
    """The results of ``cdl run``. Its tables are ``over_time``, ``markets`` and, if asked for, ``path``."""

    @cached_property
    def firms(self) -> list[FirmResult]:
        """Each seat's results, in seat order."""

        def read(entry: dict[str, Any], name: str, kind: object) -> Any:
            return Estimate.from_dict(entry[name]) if kind is Estimate else entry[name]

        return [
            FirmResult(*(read(entry, field.name, field.type) for field in fields(FirmResult)))
            for entry in self.summary["firms"]
        ]

    def _page(self) -> Page:
        from .page import build

        return build(self)


def default_checkpoints(periods: int) -> list[int]:
    """At most 50 periods, spread well on both a linear and a logarithmic axis."""
    spread = np.concatenate([np.geomspace(1, periods, 30), np.linspace(0, periods, 21)[1:]])
    return np.unique(np.maximum(np.rint(spread), 1)).astype(int).tolist()


def run_study(
    study: Study, scenario: Scenario, checkpoints: Sequence[int] | None = None, full_path: bool = False
) -> RunResult:
    """Play a scenario's markets and summarise each seat."""
    periods = _checked(checkpoints, scenario.periods)
    if full_path and scenario.markets * scenario.periods * len(scenario.firms) > MAX_PATH_ROWS:
        raise InputError(f"full_path: markets × periods × firms is over {MAX_PATH_ROWS:,}. Use fewer markets")
    arguments = {"checkpoints": periods, "full_path": full_path}
    study.begin("run", {"scenario": scenario.to_dict(), **arguments}, [scenario])
    warnings = market_warnings(scenario)
    (arrays,) = study.map([Job(_play, scenario, arguments)])

    finals, events = _group(arrays, "final"), _group(arrays, "events")
    series = {name: interval(pool(shards)) for name, shards in _group(arrays, "series").items()}
    series["profit_gain"] = ratio_interval(pool(arrays["profit_gain"]))
    estimates = {name: interval(moments(values)) for name, values in finals.items()}
    estimates |= {_FINAL_NAMES.get(name, name): bounds[:, -1] for name, bounds in series.items()}

    firms = [
        {"agent": firm.name, "options": plain(firm.options), "label": firm.label}
        | {"clairvoyant": bool(agent.clairvoyant), "pretraining_periods": agent.pretraining_periods}
        | {name: Estimate.from_bounds(bounds[:, seat]).to_dict() for name, bounds in estimates.items()}
        | {"events": {name: int(counts[:, seat].sum()) for name, counts in events.items()}}
        for seat, (firm, agent) in enumerate(zip(scenario.firms, build_agents(scenario), strict=True))
    ]
    summary = {
        "scenario": scenario.name,
        "markets": scenario.markets,
        "periods": scenario.periods,
        "seed": scenario.seed,
        "firms": firms,
        "warnings": warnings + play_warnings(scenario, arrays) + _undefined_warnings(finals),
    }
    tables = _tables(scenario, periods, series, finals | events, _group(arrays, "path"))
    return RunResult.of(study.finish(summary, tables))


def _checked(checkpoints: Sequence[int] | None, periods: int) -> list[int]:
    if checkpoints is None:
        return default_checkpoints(periods)
    try:
        if np.ndim(checkpoints) != 1:
            raise ValueError(f"give a list of periods, such as [100, 1000], not {checkpoints!r:.60}")
        if len(checkpoints) > MAX_CHECKPOINTS:
            raise ValueError(f"give at most {MAX_CHECKPOINTS}, or ask for full_path")
        return sorted({periods, *(whole_number(period, 1, periods) for period in checkpoints)})
    except (TypeError, ValueError) as error:
        raise InputError(f"checkpoints: {error}") from None


def _play(scenario: Scenario, ids: Ints, checkpoints: list[int], full_path: bool) -> Arrays:
    """One shard: each market's final values, and only the moments of the values over time."""
    played = simulate(scenario, ids, checkpoints, full_path=full_path)
    market, nash_profit = played.market, played.nash_profit
    monopoly_profit = market.profit(market.monopoly_prices)
    headroom = monopoly_profit - nash_profit
    headroom[np.abs(headroom) <= 1e-7 * np.abs(nash_profit)] = 0.0  # no more than the solvers' own error
    gain = ratio_moments(played.metrics["profit"] - nash_profit[:, None], headroom[:, None])
    finals = {_FINAL_NAMES.get(name, name): values[:, -1].copy() for name, values in played.metrics.items()}
    finals |= {"nash_price": market.nash_prices, "monopoly_price": market.monopoly_prices}
    finals |= {"nash_profit": nash_profit, "monopoly_profit": monopoly_profit}
    groups: dict[str, Any] = {
        "final": finals,
        "series": {name: moments(values)[None] for name, values in played.metrics.items()},
        "events": played.events,
        "path": played.path,
    }
    named = {f"{group}/{name}": values for group, members in groups.items() for name, values in members.items()}
    return named | evidence(played) | {"profit_gain": gain[None]}


def _group(arrays: Arrays, group: str) -> Arrays:
    return {name.partition("/")[2]: values for name, values in arrays.items() if name.startswith(f"{group}/")}


def _undefined_warnings(finals: Arrays) -> list[str]:
    counts = {name: int(np.isnan(values).any(axis=1).sum()) for name, values in finals.items()}
    return [
        f"{name} is undefined for some firm in {count:,} of the markets, because what it divides by is not "
        "positive. That firm's mean leaves those markets out."
        for name, count in counts.items()
        if count
    ]


def _tables(
    scenario: Scenario, checkpoints: list[int], series: dict[str, Floats], finals: Arrays, path: Arrays
) -> dict[str, pa.Table]:
    seats, markets = np.arange(len(scenario.firms)), np.arange(scenario.markets)[:, None]
    labels = np.array([firm.label for firm in scenario.firms], object)
    mean, low, high = np.stack(list(series.values()), axis=1)
    keys = {"metric": np.array(list(series), object)[:, None, None], "period": np.array(checkpoints)[:, None]}
    tables = {
        "over_time": table(keys | {"firm": seats, "agent": labels, "mean": mean, "ci95_low": low, "ci95_high": high}),
        "markets": table({"market": markets, "firm": seats, "agent": labels, **finals}),
    }
    if path:
        periods = np.arange(1, scenario.periods + 1)[:, None]
        tables["path"] = table({"market": markets[:, None], "period": periods, "firm": seats, **path})
    return tables
