"""The study behind ``cdl run``, which plays one scenario and scores each firm."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from ...diagnostics.limits import score_limits
from ...diagnostics.markets import firms_named, market_warnings
from ...diagnostics.play import evidence, play_warnings
from ...diagnostics.scores import left_out_warnings, null_reasons, outlier_warnings, regret_basis
from ...harness.jobs import Arrays, Job, grouped
from ...harness.results import table
from ...harness.statistics import Estimate, interval, moments, pool, ratio_interval, ratio_moments
from ...harness.study import Study
from ...plugins.agents import build_agents
from ...policies.untrained import untrained_gain_warnings
from ...report.results import Results, record
from ...scenario import Scenario
from ...scenario.schema import plain
from ...simulation.platforms import group_firms
from ...simulation.play import simulate
from ...simulation.scores import FINAL_NAMES
from ...support.arrays import Floats, Ints
from .first_market import FirstMarket, kept_periods, nash_path
from .page import build

_LEAST_MONOPOLY_GAP = 0.01  # of Nash profit
_BOUNDS = ("mean", "ci95_low", "ci95_high")
_SURPLUS = "consumer_surplus_change"
_PLATFORM_REVENUE = "platform_revenue"
_NOT_STORED = Estimate(None, (None, None))


@dataclass(frozen=True)
class FirmResult:
    """One seat's results over the whole horizon. The manual's page on metrics defines each.

    ``name`` is the scenario's name for the firm, and ``mechanism`` that of the platform which it is
    enrolled on; either may be ``None``. A metric that a stored folder lacks has a mean of ``None``.
    """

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
    regret: Estimate = _NOT_STORED
    units: Estimate = _NOT_STORED
    name: str | None = None
    mechanism: str | None = None


class RunResult(Results):
    """The results of ``cdl run``.

    Its tables are ``over_time`` and ``markets`` for the firms, ``consumers`` for consumer surplus
    over time, ``first_market`` for one market's prices, ``owners`` if the market has any and, if
    asked for, ``path``.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["fixed:price=3", "nash"], markets=5, periods=10)
        >>> result.firms[0].mean_price.mean, result.tables["markets"].num_rows
        (3.0, 10)
    """

    @cached_property
    def firms(self) -> list[FirmResult]:
        """Each seat's results, in seat order."""
        return [record(FirmResult, entry) for entry in self.summary["firms"]]

    @property
    def consumer_surplus_change(self) -> Estimate:
        """What customers gained against the Nash prices, as a share of their spending there."""
        entry = self.summary.get(_SURPLUS)
        return _NOT_STORED if entry is None else Estimate.from_dict(entry)

    _page = build


def run_study(
    study: Study, scenario: Scenario, checkpoints: list[int], full_path: bool
) -> RunResult:
    """Play the scenario, and assemble its summary and tables."""
    arguments = {"checkpoints": checkpoints, "full_path": full_path}
    written = scenario.to_dict()
    study.begin("run", {"scenario": written, **arguments}, [scenario])
    warnings = market_warnings(scenario)
    (arrays,) = study.map([Job(_play, scenario, arguments)])

    finals = grouped(arrays, "final")
    series = _series(scenario, arrays)
    estimates = {
        name: interval(moments(values), score_limits(scenario, name))
        for name, values in finals.items()
    }
    estimates |= {FINAL_NAMES.get(name, name): ends[:, -1] for name, ends in series.items()}
    surplus = interval(pool(arrays["consumers/moments"]))
    platform_revenue = _estimate(scenario, _PLATFORM_REVENUE, arrays[_PLATFORM_REVENUE])

    warnings += play_warnings(scenario, arrays)
    warnings += left_out_warnings(finals)
    warnings += outlier_warnings(scenario, finals["revenue_loss"])
    warnings += _gain_warnings(scenario, estimates)
    warnings += untrained_gain_warnings(scenario)
    summary = {
        "scenario": scenario.name,
        "markets": scenario.markets,
        "periods": scenario.periods,
        "seed": scenario.seed,
        "demand": written["market"]["demand"],
        "noise": written["market"]["noise"],
        "mechanism": scenario.platform.choice.label,
        "firms": _firms(scenario, estimates, grouped(arrays, "events")),
        "owners": _owners(scenario, grouped(arrays, "owners")),
        _SURPLUS: Estimate.from_bounds(surplus[:, -1]).to_dict(),
        _PLATFORM_REVENUE: platform_revenue,
        "monopoly_on_limit": int(arrays["monopoly_on_limit"].sum()),
        "regret_basis": regret_basis(scenario),
        "null_reasons": _null_reasons(scenario, arrays, estimates),
        "warnings": warnings,
    }
    tables = _firm_tables(scenario, checkpoints, series, arrays)
    tables["consumers"] = table({"period": checkpoints, **dict(zip(_BOUNDS, surplus, strict=True))})
    tables["first_market"] = _first_market_table(scenario, arrays)
    if summary["owners"]:
        tables["owners"] = _owners_table(scenario, grouped(arrays, "owners"))
    return RunResult.of(study.finish(summary, tables))


def _play(scenario: Scenario, ids: Ints, checkpoints: list[int], full_path: bool) -> Arrays:
    """Play one shard. It keeps each market's final values, and the moments of those over time."""
    first = FirstMarket(scenario) if ids[0] == 0 else None
    played = simulate(scenario, ids, checkpoints, full_path=full_path, watch=first)
    finals = played.finals()
    surplus = played.market_metrics[_SURPLUS]
    groups: dict[str, Any] = {
        "final": finals,
        "series": {name: moments(values)[None] for name, values in played.metrics.items()},
        "consumers": {"final": surplus[:, -1].copy(), "moments": moments(surplus)[None]},
        "owners": {name: values[:, -1].copy() for name, values in played.owner_metrics.items()},
        "events": played.events,
        "path": played.path,
    }
    arrays = {
        f"{group}/{name}": values
        for group, members in groups.items()
        for name, values in members.items()
    }
    arrays |= evidence(played)
    arrays[_PLATFORM_REVENUE] = played.market_metrics[_PLATFORM_REVENUE][:, -1].copy()
    arrays["profit_gain"] = ratio_moments(*played.profit_gain(slice(None)))[None]
    if first is None:
        arrays["first_market"] = np.empty((0, len(kept_periods(scenario)), len(scenario.firms)))
    else:
        arrays["first_market"] = np.array([first.prices])
    on_limit = finals["monopoly_price"] >= played.market.max_price * (1 - 1e-7)
    arrays["monopoly_on_limit"] = on_limit.any(axis=1)
    return arrays


def _series(scenario: Scenario, arrays: Arrays) -> dict[str, Floats]:
    """Each score's mean and the ends of its interval, ``[3, checkpoints, firms]``."""
    series = {
        name: interval(pool(shards), score_limits(scenario, name))
        for name, shards in grouped(arrays, "series").items()
    }
    series["profit_gain"] = ratio_interval(pool(arrays["profit_gain"]))
    return series


def _firms(
    scenario: Scenario, estimates: dict[str, Floats], events: Arrays
) -> list[dict[str, Any]]:
    """The summary's entry for each seat."""
    agents = build_agents(scenario)
    mechanisms = {
        seat: group.mechanism.label
        for group in group_firms(scenario, [agent.enrolment for agent in agents])
        for seat in np.flatnonzero(group.members).tolist()
    }
    entries = []
    for seat, (firm, agent) in enumerate(zip(scenario.firms, agents, strict=True)):
        entry = {
            "name": scenario.names[seat] if scenario.names else None,
            "agent": firm.name,
            "options": plain(firm.options),
            "label": firm.display_name,
            "mechanism": mechanisms.get(seat),
            "clairvoyant": bool(agent.clairvoyant),
            "pretraining_periods": agent.pretraining_periods,
        }
        for name, ends in estimates.items():
            entry[name] = Estimate.from_bounds(ends[:, seat]).to_dict()
        entry["events"] = {name: int(counts[:, seat].sum()) for name, counts in events.items()}
        entries.append(entry)
    return entries


def _owners(scenario: Scenario, scores: Arrays) -> list[dict[str, Any]]:
    """The summary's entry for each owner. There are none unless the scenario names owners."""
    entries = []
    for owner, name in enumerate(scenario.market.owner_names):
        seats = [seat for seat, each in enumerate(scenario.market.owners or ()) if each == name]
        entry = {"name": name, "firms": seats}
        entry |= {key: _estimate(scenario, key, values[:, owner]) for key, values in scores.items()}
        entries.append(entry)
    return entries


def _estimate(scenario: Scenario, name: str, values: Floats) -> dict[str, Any]:
    return Estimate.of(values, score_limits(scenario, name)).to_dict()


def _null_reasons(
    scenario: Scenario, arrays: Arrays, estimates: dict[str, Floats]
) -> dict[str, str]:
    null = [name for name, values in grouped(arrays, "final").items() if np.isnan(values).any()]
    lacks_nash = "nash_price" in null
    mean_gain, _, _ = estimates["profit_gain"]
    if lacks_nash or np.isnan(mean_gain).any():
        null.append("profit_gain")
    if np.isnan(arrays["consumers/final"]).any():
        null.append(_SURPLUS)
    return null_reasons(scenario, null, lacks_nash)


def _gain_warnings(scenario: Scenario, estimates: dict[str, Floats]) -> list[str]:
    """Warn where profit gain is large only because it divides by nearly zero."""
    means = {name: mean for name, (mean, _, _) in estimates.items()}
    gap = means["monopoly_profit"] - means["nash_profit"]
    small_gap = gap < _LEAST_MONOPOLY_GAP * means["nash_profit"]
    seats = np.flatnonzero(small_gap & (np.abs(means["profit_gain"]) > 1))
    if not len(seats):
        return []
    return [
        f"Profit gain is unreliable for {firms_named(scenario, seats)}, because it divides by what "
        f"joint monopoly adds to Nash profit, which is under {_LEAST_MONOPOLY_GAP:.0%}. Read "
        "profit and regret."
    ]


def _firm_tables(
    scenario: Scenario, checkpoints: list[int], series: dict[str, Floats], arrays: Arrays
) -> dict[str, pa.Table]:
    """The tables ``over_time``, ``markets`` and, if it was kept, ``path``."""
    seats = np.arange(len(scenario.firms))
    markets = np.arange(scenario.markets)[:, None]
    who = {"firm": seats, "agent": np.array([firm.display_name for firm in scenario.firms], object)}
    if scenario.names:
        who["name"] = np.array(scenario.names, object)
    keys = {
        "metric": np.array(list(series), object)[:, None, None],
        "period": np.array(checkpoints)[:, None],
    }
    ends = dict(zip(_BOUNDS, np.stack(list(series.values()), axis=1), strict=True))
    by_market = {
        "market": markets,
        **who,
        **grouped(arrays, "final"),
        **grouped(arrays, "events"),
        _SURPLUS: arrays["consumers/final"][:, None],
        _PLATFORM_REVENUE: arrays[_PLATFORM_REVENUE][:, None],
    }
    tables = {
        "over_time": table(keys | who | ends),
        "markets": table(by_market, last=("regret", "units", _SURPLUS, _PLATFORM_REVENUE)),
    }
    if path := grouped(arrays, "path"):
        periods = np.arange(1, scenario.periods + 1)[:, None]
        places = {"market": markets[:, None], "period": periods, "firm": seats}
        tables["path"] = table(places | path)
    return tables


def _owners_table(scenario: Scenario, scores: Arrays) -> pa.Table:
    names = np.array([str(name) for name in scenario.market.owner_names], object)
    return table({"market": np.arange(scenario.markets)[:, None], "owner": names, **scores})


def _first_market_table(scenario: Scenario, arrays: Arrays) -> pa.Table:
    columns = {
        "period": kept_periods(scenario)[:, None],
        "firm": np.arange(len(scenario.firms)),
        "price": arrays["first_market"][0],
        "nash_price": nash_path(scenario),
    }
    return table(columns)
