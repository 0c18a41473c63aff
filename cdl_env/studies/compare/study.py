"""The comparison: each agent's scores in each setting, and their paired differences from the first agent's."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...diagnostics.markets import market_warnings
from ...diagnostics.play import play_warnings
from ...diagnostics.scores import left_out_warnings, null_reasons, regret_basis
from ...harness.jobs import Arrays, Job, grouped
from ...harness.results import table
from ...harness.statistics import Estimate, interval, p_value, pool, slope_values
from ...plugins.agents import build_agent, split_mechanism
from ...report.page import Entry, bounds
from ...report.results import Results
from ...scenario import ScenarioLike
from ...scenario.agent_lists import AgentLike
from ...scenario.loading import check_keywords
from ...scenario.schema import plain
from ...support.arrays import Floats
from ..opening import Folder, open_study
from .grid import Grid, Run, setting_label, value_label
from .page import build
from .scores import checkpoints, derived, has_regret, play

_BOUNDS = ("mean", "ci95_low", "ci95_high")
_DIFFERENCE_BOUNDS = ("difference", "difference_ci95_low", "difference_ci95_high")


class CompareResult(Results):
    """The results of ``cdl compare``. Its tables are ``scores``, ``over_time`` and ``markets``."""

    @property
    def rows(self) -> list[dict[str, Any]]:
        """An entry for each setting and agent: ``agent``, ``vary``, each metric, ``difference`` and ``p_value``."""
        return self.summary["rows"]

    _page = build


def compare(
    scenario: ScenarioLike | None = None,
    agents: AgentLike | Iterable[AgentLike] = (),
    *,
    rivals: AgentLike | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    fresh: bool = False,
    **overrides: Any,
) -> CompareResult:
    """Score several agents on the same markets and shocks, and test each against the first.

    Args:
        scenario: A preset's name, a file, a dictionary or a ``Scenario``. The default is the preset ``linear``.
            Of its own firms, only their number counts.
        agents: Names of agents or mechanisms, ``file.py:Class`` references, classes or firms. Each plays itself
            in every seat, and is scored as the mean over seats.
        rivals: An agent for every seat but 0. Each of the ``agents`` then sits in seat 0, and is scored there.
        vary: Each key's values, such as ``{"noise.sd": [0.1, 0.4], "firms": [2, 3]}``. Several keys make a grid.
            A key is one of the scenario's, an option of some of the agents (``"window"``), of one of them
            (``"myopic.window"``) or of the rivals (``"rivals.window"``), or ``"rivals"``.
        out: A folder for the results and the report. The same call resumes an interrupted run.
        workers: How many local processes. The default is every core, once the work is big enough to gain.
        scheduler: A Dask scheduler's address, to run there.
        progress: Show progress on standard error.
        fresh: Replace what ``out`` holds, and reuse none of it.
        **overrides: Changes to the scenario, as for ``load_scenario``: ``markets=1000``, ``firms=3``.
    """
    check_keywords(compare, overrides)
    grid = Grid(scenario, agents, rivals, vary, overrides)
    scenarios = [run.scenario for run in grid.runs]
    asked = {"agents": grid.labels, "rivals": grid.rivals, "vary": grid.vary}
    distinct = {id(scenario): scenario for scenario in scenarios}
    seats = [plain(scenario.firms[:2]) for scenario in scenarios]
    with open_study(out, workers, scheduler, progress, fresh) as study:
        study.begin(
            "compare",
            {"scenario": grid.scenario.to_dict(), **asked, "seats": seats},
            distinct.values(),
        )
        firsts = grid.runs[:: len(grid.labels)]
        warnings = [(run, text) for run in firsts for text in market_warnings(run.scenario)]
        jobs = [
            Job(play, scenario, {"self_play": grid.self_play}) for scenario in distinct.values()
        ]
        by_id = dict(zip(distinct, study.map(jobs), strict=True))
        played = [(run, by_id[id(run.scenario)]) for run in grid.runs]
        scores = [
            grouped(arrays, "final") | derived(arrays, run.scenario) for run, arrays in played
        ]
        rows, parts = [], []
        for (run, arrays), mine in zip(played, scores, strict=True):
            rows.append(row := _row(run, arrays, mine, scores[run.setting * len(grid.labels)]))
            parts.append(_tables(run, arrays, row))
            texts = play_warnings(run.scenario, arrays) + left_out_warnings(
                grouped(arrays, "final")
            )
            warnings += [(run, f"With {run.agent}: {text}") for text in texts]
        summary = {
            "scenario": grid.scenario.name,
            **{
                name: _shared(getattr(run, name) for run in scenarios)
                for name in ("markets", "periods", "seed")
            },
            "firms": _shared(len(run.firms) for run in scenarios),
            "self_play": grid.self_play,
            **asked,
            "rows": rows,
            "horizon_slopes": _horizon_slopes(played),
            "warnings": _each_once(warnings, len(firsts)),
        }
        tables = {name: _stacked(grid, [part[name] for part in parts]) for name in parts[0]}
        return CompareResult.of(study.finish(summary, tables))


def _shared(values: Any) -> Any:
    """The one value that all runs have, or None if it varies."""
    first, *others = set(values)
    return None if others else first


def _row(run: Run, arrays: Arrays, scores: Arrays, baseline: Arrays) -> dict[str, Any]:
    agent = build_agent(firm := run.scenario.firms[0])
    mechanism = split_mechanism(firm)[1] or run.scenario.platform.choice
    differences = {  # rounding error counts as 0, so that a t-test cannot find it significant
        name: np.where(
            np.isclose(values, baseline[name], rtol=1e-12, atol=0), 0.0, values - baseline[name]
        )
        for name, values in scores.items()
    }
    null = [name for name, values in scores.items() if np.isnan(values).any()]
    return {
        "agent": run.agent,
        "vary": run.vary,
        "mechanism": mechanism.without_label().label if agent.enrolment == "learner" else None,
        "clairvoyant": bool(agent.clairvoyant),
        "pretraining_periods": agent.pretraining_periods,
        "caveat": agent.caveat,
        **{name: Estimate.of(values).to_dict() for name, values in scores.items()},
        "difference": {name: Estimate.of(values).to_dict() for name, values in differences.items()},
        "p_value": {name: p_value(values) for name, values in differences.items()},
        "regret_basis": regret_basis(run.scenario),
        "null_reasons": null_reasons(
            run.scenario, null, bool(np.isnan(arrays["above_nash"]).any())
        ),
    }


def _horizon_slopes(played: Sequence[tuple[Run, Arrays]]) -> list[dict[str, Any]]:
    """If the horizon varies, fit the log-log slope of each agent's final regret against it.

    For an agent that tunes itself to the horizon, this slope is its rate, and the slope within one run is not.
    """
    lines: dict[tuple[str, str], tuple[dict[str, Any], dict[int, Floats]]] = {}
    for run, arrays in played:
        others = {key: value for key, value in run.vary.items() if key != "periods"}
        _, regrets = lines.setdefault((run.agent, setting_label(others)), (others, {}))
        regrets[run.scenario.periods] = arrays["final/regret"] * has_regret(arrays, run.scenario)
    return [
        {"agent": agent, "vary": others}
        | Estimate.of(slope_values([*regrets], np.stack([*regrets.values()], 1))).to_dict()
        for (agent, _), (others, regrets) in lines.items()
        if len(regrets) > 1
    ]


def _each_once(warnings: Sequence[tuple[Run, str]], settings: int) -> list[str]:
    """List each warning once, and name its first few settings unless it applies to all of them."""
    places: dict[str, list[str]] = {}
    for run, text in warnings:
        places.setdefault(text, []).append(setting_label(run.vary))
    return [
        text
        if len(where) >= settings
        else f"At {'; '.join(where[:4])}{' and more' * (len(where) > 4)}: {text}"
        for text, where in places.items()
    ]


def _tables(run: Run, arrays: Arrays, row: Entry) -> dict[str, pa.Table]:
    """One run's part of each table."""
    metrics, series = list(row["difference"]), grouped(arrays, "series")
    scores = {
        "metric": metrics,
        **dict(zip(_BOUNDS, bounds(row[name] for name in metrics), strict=True)),
    }
    scores |= dict(zip(_DIFFERENCE_BOUNDS, bounds(row["difference"].values()), strict=True))
    over_time = {"metric": np.array(list(series))[:, None], "period": checkpoints(run.scenario)}
    over_time |= dict(
        zip(
            _BOUNDS,
            np.stack([interval(pool(each)) for each in series.values()], axis=1),
            strict=True,
        )
    )
    return {
        "scores": table(scores | {"p_value": np.array(list(row["p_value"].values()), float)}),
        "over_time": table(over_time),
        "markets": table({"market": np.arange(run.scenario.markets)} | grouped(arrays, "final")),
    }


def _stacked(grid: Grid, parts: Sequence[pa.Table]) -> pa.Table:
    """The runs' tables as one, with the columns ``agent``, ``setting`` and each varied key in front."""
    whole, owner = (
        pa.concat_tables(parts),
        np.repeat(np.arange(len(parts)), [part.num_rows for part in parts]),
    )
    front = {
        "agent": [run.agent for run in grid.runs],
        "setting": [run.setting for run in grid.runs],
    }
    for key in (entry["key"] for entry in grid.vary):
        values = [run.vary[key] for run in grid.runs]
        numeric = all(type(value) in (int, float) for value in values)
        taken = key in front or key in whole.column_names
        front[f"vary.{key}" if taken else key] = (
            values if numeric else list(map(value_label, values))
        )
    columns = {name: pa.array(values).take(owner) for name, values in front.items()}
    return pa.table(columns | dict(zip(whole.column_names, whole.columns, strict=True)))
