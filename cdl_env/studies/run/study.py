"""The study behind ``cdl run``, which plays one scenario and scores each firm."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from ...diagnostics.markets import firms_named, market_warnings
from ...diagnostics.play import evidence, play_warnings
from ...diagnostics.scores import left_out_warnings, null_reasons, regret_basis
from ...errors import InputError, checked
from ...harness.jobs import Arrays, Job, grouped
from ...harness.results import table
from ...harness.statistics import Estimate, interval, moments, pool, ratio_interval, ratio_moments
from ...plugins.agents import build_agents
from ...policies.untrained import untrained_gain_warnings
from ...report.results import Results, record
from ...scenario import Scenario, ScenarioLike, load_scenario
from ...scenario.loading import check_keywords
from ...scenario.schema import plain
from ...scenario.values import whole_number
from ...simulation.metrics import FINAL_NAMES, monopoly_gap
from ...simulation.platforms import group_firms
from ...simulation.play import simulate
from ...support.arrays import Floats, Ints
from ..opening import Folder, open_study
from .first_market import FirstMarket, kept_periods, nash_path
from .page import build

MAX_PATH_ROWS = 50_000_000
MAX_CHECKPOINTS = 500
_LEAST_MONOPOLY_GAP = 0.01  # of Nash profit
_BOUNDS = ("mean", "ci95_low", "ci95_high")
_NOT_STORED = Estimate(None, (None, None))


@dataclass(frozen=True)
class FirmResult:
    """One seat's results over the whole horizon. ``docs/reference/metrics.md`` defines each.

    ``name`` is the scenario's name for the firm, and ``mechanism`` that of the platform which it is enrolled on;
    either may be ``None``. A metric that a stored folder lacks has a mean of ``None``.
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

    Its tables are ``over_time`` and ``markets`` for the firms, ``consumers`` for consumer surplus over time,
    ``first_market`` for one market's prices and, if asked for, ``path``.
    """

    @cached_property
    def firms(self) -> list[FirmResult]:
        """Each seat's results, in seat order."""
        return [record(FirmResult, entry) for entry in self.summary["firms"]]

    @property
    def consumer_surplus_change(self) -> Estimate:
        """What customers gained against the Nash prices, as a share of their spending there."""
        entry = self.summary.get("consumer_surplus_change")
        return _NOT_STORED if entry is None else Estimate.from_dict(entry)

    _page = build


def default_checkpoints(periods: int) -> list[int]:
    """At most 50 periods, spread well on both a linear and a logarithmic axis."""
    spread = np.concatenate([np.geomspace(1, periods, 30), np.linspace(0, periods, 21)[1:]])
    return np.unique(np.maximum(np.rint(spread), 1)).astype(int).tolist()


def run(
    scenario: ScenarioLike | None = None,
    *,
    checkpoints: Sequence[int] | None = None,
    full_path: bool = False,
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    fresh: bool = False,
    **overrides: Any,
) -> RunResult:
    """Play a scenario in all its markets and score every firm.

    Args:
        scenario: A preset's name, a file, a dictionary or a ``Scenario``. The default is the preset ``linear``.
        checkpoints: The periods at which the ``over_time`` table gives the metrics. The last is always one.
        full_path: Also keep every period's prices and sales, as the table ``path``.
        out: A folder for the results and the report. The same call resumes an interrupted run.
        workers: How many local processes. The default is every core, once the work is big enough to gain.
        scheduler: A Dask scheduler's address, to run there.
        progress: Show progress on standard error.
        fresh: Replace what ``out`` holds, and reuse none of it.
        **overrides: Changes to the scenario, as for ``load_scenario``: ``markets=1000``, ``firms=[...]``.
    """
    check_keywords(run, overrides)
    scenario = load_scenario(scenario, **overrides)
    wanted = default_checkpoints(scenario.periods) if checkpoints is None else checkpoints
    periods = checked("checkpoints", _periods, wanted, scenario.periods)
    if full_path and scenario.markets * scenario.periods * len(scenario.firms) > MAX_PATH_ROWS:
        raise InputError(
            f"full_path: markets × periods × firms is over {MAX_PATH_ROWS:,}. Use fewer markets"
        )
    arguments = {"checkpoints": periods, "full_path": full_path}
    written = scenario.to_dict()
    with open_study(out, workers, scheduler, progress, fresh) as study:
        study.begin("run", {"scenario": written, **arguments}, [scenario])
        warnings = market_warnings(scenario)
        (arrays,) = study.map([Job(_play, scenario, arguments)])

        finals, events = grouped(arrays, "final"), grouped(arrays, "events")
        series = {
            name: interval(pool(shards)) for name, shards in grouped(arrays, "series").items()
        }
        series["profit_gain"] = ratio_interval(pool(arrays["profit_gain"]))
        estimates = {name: interval(moments(values)) for name, values in finals.items()}
        estimates |= {FINAL_NAMES.get(name, name): bounds[:, -1] for name, bounds in series.items()}

        surplus = interval(pool(arrays["consumers/moments"]))
        firms = [
            identity
            | {
                name: Estimate.from_bounds(bounds[:, seat]).to_dict()
                for name, bounds in estimates.items()
            }
            | {"events": {name: int(counts[:, seat].sum()) for name, counts in events.items()}}
            for seat, identity in enumerate(_identities(scenario))
        ]
        null = [name for name, values in finals.items() if np.isnan(values).any()]
        null += (
            ["profit_gain"]
            if "nash_price" in null or np.isnan(estimates["profit_gain"][0]).any()
            else []
        )
        null += ["consumer_surplus_change"] if np.isnan(arrays["consumers/final"]).any() else []
        warnings += play_warnings(scenario, arrays) + left_out_warnings(finals)
        warnings += _gain_warnings(scenario, estimates) + untrained_gain_warnings(scenario)
        summary = {
            "scenario": scenario.name,
            "markets": scenario.markets,
            "periods": scenario.periods,
            "seed": scenario.seed,
            "demand": written["market"]["demand"],
            "noise": written["market"]["noise"],
            "mechanism": scenario.platform.choice.label,
            "firms": firms,
            "consumer_surplus_change": Estimate.from_bounds(surplus[:, -1]).to_dict(),
            "monopoly_on_limit": int(arrays["monopoly_on_limit"].sum()),
            "regret_basis": regret_basis(scenario),
            "null_reasons": null_reasons(scenario, null, "nash_price" in null),
            "warnings": warnings,
        }
        by_market = (
            finals | events | {"consumer_surplus_change": arrays["consumers/final"][:, None]}
        )
        tables = _tables(scenario, periods, series, by_market, grouped(arrays, "path"))
        tables["consumers"] = table({"period": periods, **dict(zip(_BOUNDS, surplus, strict=True))})
        first = {"period": kept_periods(scenario)[:, None], "firm": np.arange(len(firms))}
        tables["first_market"] = table(
            first | {"price": arrays["first_market"][0], "nash_price": nash_path(scenario)}
        )
        return RunResult.of(study.finish(summary, tables))


def _identities(scenario: Scenario) -> list[dict[str, Any]]:
    """Describe the agent in each seat, for the summary."""
    agents = build_agents(scenario)
    groups = group_firms(scenario, [agent.enrolment for agent in agents])
    return [
        {
            "name": scenario.names[seat] if scenario.names else None,
            "agent": firm.name,
            "options": plain(firm.options),
            "label": firm.display_name,
            "mechanism": next(
                (group.mechanism.label for group in groups if group.members[seat]), None
            ),
            "clairvoyant": bool(agent.clairvoyant),
            "pretraining_periods": agent.pretraining_periods,
        }
        for seat, (firm, agent) in enumerate(zip(scenario.firms, agents, strict=True))
    ]


def _gain_warnings(scenario: Scenario, estimates: dict[str, Floats]) -> list[str]:
    """Warn where profit gain is large only because it divides by nearly zero."""
    nash, monopoly, gain = (
        estimates[name][0] for name in ("nash_profit", "monopoly_profit", "profit_gain")
    )
    if not len(
        seats := np.flatnonzero((monopoly - nash < _LEAST_MONOPOLY_GAP * nash) & (np.abs(gain) > 1))
    ):
        return []
    return [
        f"Profit gain is unreliable for {firms_named(scenario, seats)}, because it divides by what joint monopoly adds "
        f"to Nash profit, which is under {_LEAST_MONOPOLY_GAP:.0%}. Read profit and regret."
    ]


def _periods(checkpoints: Sequence[int], horizon: int) -> list[int]:
    if np.ndim(checkpoints) != 1:
        raise ValueError(f"give a list of periods, such as [100, 1000], not {checkpoints!r:.60}")
    if len(checkpoints) > MAX_CHECKPOINTS:
        raise ValueError(f"give at most {MAX_CHECKPOINTS}, or ask for full_path")
    return sorted({horizon, *(whole_number(period, 1, horizon) for period in checkpoints)})


def _play(scenario: Scenario, ids: Ints, checkpoints: list[int], full_path: bool) -> Arrays:
    """Play one shard. Final values are kept for each market, and values over time only as moments."""
    first = FirstMarket(scenario) if ids[0] == 0 else None
    played = simulate(scenario, ids, checkpoints, full_path=full_path, watch=first)
    nash_profit, surplus = played.nash[1], played.market_metrics["consumer_surplus_change"]
    gain = ratio_moments(
        played.metrics["profit"] - nash_profit, monopoly_gap(played.joint[1], nash_profit)
    )
    monopoly_prices, monopoly_profit = played.monopoly()
    finals = {FINAL_NAMES.get(name, name): values[:, -1] for name, values in played.metrics.items()}
    finals |= {"nash_price": played.nash_prices, "monopoly_price": monopoly_prices}
    finals |= {"nash_profit": played.nash_profit, "monopoly_profit": monopoly_profit}
    groups: dict[str, Any] = {
        "final": {
            name: values.copy() for name, values in finals.items()
        },  # a view would keep every checkpoint
        "series": {name: moments(values)[None] for name, values in played.metrics.items()},
        "consumers": {"final": surplus[:, -1].copy(), "moments": moments(surplus)[None]},
        "events": played.events,
        "path": played.path,
    }
    unwatched = np.empty((0, len(kept_periods(scenario)), len(scenario.firms)))
    named = {
        f"{group}/{name}": values
        for group, members in groups.items()
        for name, values in members.items()
    }
    return named | {
        **evidence(played),
        "profit_gain": gain[None],
        "first_market": unwatched if first is None else np.array([first.prices]),
        "monopoly_on_limit": np.max(
            monopoly_prices >= played.market.max_price * (1 - 1e-7), axis=1
        ),
    }


def _tables(
    scenario: Scenario,
    checkpoints: list[int],
    series: dict[str, Floats],
    finals: Arrays,
    path: Arrays,
) -> dict[str, pa.Table]:
    seats, markets = np.arange(len(scenario.firms)), np.arange(scenario.markets)[:, None]
    labels = np.array([firm.display_name for firm in scenario.firms], object)
    who = {"firm": seats, "agent": labels} | (
        {"name": np.array(scenario.names, object)} if scenario.names else {}
    )
    bounds = dict(zip(_BOUNDS, np.stack(list(series.values()), axis=1), strict=True))
    keys = {
        "metric": np.array(list(series), object)[:, None, None],
        "period": np.array(checkpoints)[:, None],
    }
    tables = {
        "over_time": table(keys | who | bounds),
        "markets": table(
            {"market": markets, **who, **finals}, last=("regret", "units", "consumer_surplus")
        ),
    }
    if path:
        periods = np.arange(1, scenario.periods + 1)[:, None]
        tables["path"] = table(
            {"market": markets[:, None], "period": periods, "firm": seats, **path}
        )
    return tables
