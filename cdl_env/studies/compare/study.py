"""The comparison: each agent's scores in each setting, and their paired differences from the first agent's."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ...diagnostics.markets import market_warnings
from ...diagnostics.play import play_warnings
from ...diagnostics.scores import null_reasons, regret_basis
from ...harness.jobs import Arrays, Job, grouped
from ...harness.results import table
from ...harness.statistics import Estimate, interval, p_value, pool, slope_values
from ...harness.study import Study
from ...plugins.agents import build_agent, split_mechanism
from ...report.page import Page
from ...report.results import Results
from ...scenario import Scenario
from ...scenario.schema import plain
from ...support.arrays import Floats
from ...support.text import listed
from .grid import Grid, Setting, setting_label, value_label
from .scores import checkpoints, derived, has_regret, play

_MOST_NAMED = 4


class CompareResult(Results):
    """The results of ``cdl compare``. Its tables are ``scores``, ``over_time`` and ``markets``."""

    @property
    def rows(self) -> list[dict[str, Any]]:
        """An entry for each setting and agent: ``agent``, ``vary``, each metric, ``difference`` and ``p_value``."""
        return self.summary["rows"]

    def _page(self) -> Page:
        from .page import build

        return build(self)


@dataclass(frozen=True)
class _Run:
    """One agent in the setting at ``place``."""

    agent: str
    place: int
    setting: Setting
    scenario: Scenario
    arrays: Arrays

    def group(self, name: str) -> Arrays:
        return grouped(self.arrays, name)

    def scores(self) -> Arrays:
        return self.group("final") | derived(self.arrays, self.scenario)


def compare_study(study: Study, grid: Grid) -> CompareResult:
    """Play every run of a grid, and compare each agent with the first."""
    scenarios = [run for setting in grid.settings for run in setting.runs]
    asked = {"agents": grid.labels, "rivals": grid.rivals, "vary": grid.vary}
    distinct = {id(run): run for run in scenarios}
    seats = [plain(run.firms[:2]) for run in scenarios]
    study.begin("compare", {"scenario": grid.scenario.to_dict(), **asked, "seats": seats}, distinct.values())
    by_setting = [market_warnings(setting.scenario) for setting in grid.settings]
    jobs = [Job(play, scenario, {"self_play": grid.self_play}) for scenario in distinct.values()]
    played = dict(zip(distinct, study.map(jobs), strict=True))
    runs = [
        _Run(label, place, setting, scenario, played[id(scenario)])
        for place, setting in enumerate(grid.settings)
        for label, scenario in zip(grid.labels, setting.runs, strict=True)
    ]
    rows = [_row(run, runs[run.place * len(grid.labels)]) for run in runs]
    summary = {
        "scenario": grid.scenario.name,
        **{name: _shared(getattr(run, name) for run in scenarios) for name in ("markets", "periods", "seed")},
        "firms": _shared(len(run.firms) for run in scenarios),
        "self_play": grid.self_play,
        **asked,
        "rows": rows,
        "horizon_slopes": _horizon_slopes(runs),
        "warnings": _market_warnings(grid, by_setting) + _run_warnings(runs),
    }
    tables = {
        "scores": _stacked(grid, runs, [_score_table(row) for row in rows]),
        "over_time": _stacked(grid, runs, [_series_table(run) for run in runs]),
        "markets": _stacked(
            grid, runs, [table({"market": np.arange(run.scenario.markets)} | run.group("final")) for run in runs]
        ),
    }
    return CompareResult.of(study.finish(summary, tables))


def _shared(values: Any) -> Any:
    """The one value that all runs have, or None if it varies."""
    first, *others = set(values)
    return None if others else first


def _row(run: _Run, first: _Run) -> dict[str, Any]:
    agent, scores, baseline = build_agent(run.scenario.firms[0]), run.scores(), first.scores()
    differences = {name: _differences(values, baseline[name]) for name, values in scores.items()}
    null = [name for name, values in scores.items() if np.isnan(values).any()]
    return {
        "agent": run.agent,
        "vary": run.setting.vary,
        "mechanism": _mechanism(run.scenario) if agent.enrolment == "learner" else None,
        "clairvoyant": bool(agent.clairvoyant),
        "pretraining_periods": agent.pretraining_periods,
        "caveat": agent.caveat,
        **{name: Estimate.of(values).to_dict() for name, values in scores.items()},
        "difference": {name: Estimate.of(values).to_dict() for name, values in differences.items()},
        "p_value": {name: p_value(values) for name, values in differences.items()},
        "regret_basis": regret_basis(run.scenario),
        "null_reasons": null_reasons(run.scenario, null, bool(np.isnan(run.arrays["above_nash"]).any())),
    }


def _differences(values: Floats, baseline: Floats) -> Floats:
    """Return paired differences, with rounding error set to 0 so that a t-test cannot find it significant."""
    return np.where(np.abs(values - baseline) <= 1e-12 * np.abs(baseline), 0.0, values - baseline)


def _horizon_slopes(runs: Sequence[_Run]) -> list[dict[str, Any]]:
    """If the horizon varies, fit the log-log slope of each agent's final regret against it.

    For an agent that tunes itself to the horizon, this slope is its rate, and the slope within one run is not.
    """
    lines: dict[tuple[str, str], tuple[dict[str, Any], list[_Run]]] = {}
    for run in runs:
        others = {key: value for key, value in run.setting.vary.items() if key != "periods"}
        lines.setdefault((run.agent, setting_label(others)), (others, []))[1].append(run)
    slopes = []
    for (agent, _), (others, line) in lines.items():
        if len(horizons := [run.scenario.periods for run in line]) > 1:
            regret = np.stack([run.arrays["final/regret"] * has_regret(run.arrays, run.scenario) for run in line], 1)
            slopes.append({"agent": agent, "vary": others} | Estimate.of(slope_values(horizons, regret)).to_dict())
    return slopes


def _mechanism(scenario: Scenario) -> str:
    """The mechanism with which the firm in seat 0 learns."""
    return (split_mechanism(scenario.firms[0])[1] or scenario.platform.choice).without_label().label


def _market_warnings(grid: Grid, by_setting: Sequence[Sequence[str]]) -> list[str]:
    """List each warning about the markets once, and name its settings unless it applies to all of them."""
    places: dict[str, list[str]] = {}
    for setting, texts in zip(grid.settings, by_setting, strict=True):
        for text in texts:
            places.setdefault(text, []).append(setting_label(setting.vary))
    return [text if len(where) == len(by_setting) else f"At {_some(where)}: {text}" for text, where in places.items()]


def _run_warnings(runs: Sequence[_Run]) -> list[str]:
    """List the warnings about play. Of an agent's warnings that differ only in their numbers, the last is shown."""
    found: dict[tuple[str, str], dict[str, str]] = {}
    for run in runs:
        for text in play_warnings(run.scenario, run.arrays) + _undefined_warnings(run):
            kind = re.sub(r"[\d.,]+", "", text)
            found.setdefault((run.agent, kind), {})[setting_label(run.setting.vary)] = text
    warnings = []
    for (agent, _), texts in found.items():
        *others, (where, text) = texts.items()
        also = f" Likewise at {_some([label for label, _ in others])}." if others else ""
        warnings.append(f"With {agent}{f' at {where}' if where else ''}: {text}{also}")
    return warnings


def _undefined_warnings(run: _Run) -> list[str]:
    """Warn of means that leave some markets out. The tables' notes explain a score that no market has."""
    null = {name: np.isnan(values) for name, values in run.group("final").items()}
    partly = {name: markets for name, markets in null.items() if markets.any() and not markets.all()}
    if not partly:
        return []
    count = np.any(list(partly.values()), axis=0).sum()
    return [f"The means of {listed(partly)} leave out up to {count:,} of the markets, in which they are undefined."]


def _some(settings: Sequence[str]) -> str:
    more = len(settings) - _MOST_NAMED
    return "; ".join(settings[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def _score_table(row: Mapping[str, Any]) -> pa.Table:
    metrics = list(row["difference"])
    columns: dict[str, Any] = {"metric": np.array(metrics, object)}
    for entries, middle, prefix in ((row, "mean", ""), (row["difference"], "difference", "difference_")):
        bounds = np.array([[entries[name]["mean"], *entries[name]["ci95"]] for name in metrics], float).T
        columns |= dict(zip((middle, f"{prefix}ci95_low", f"{prefix}ci95_high"), bounds, strict=True))
    return table(columns | {"p_value": np.array(list(row["p_value"].values()), float)})


def _series_table(run: _Run) -> pa.Table:
    series = run.group("series")
    mean, low, high = np.stack([interval(pool(shards)) for shards in series.values()], axis=1)
    keys = {"metric": np.array(list(series), object)[:, None], "period": checkpoints(run.scenario)}
    return table(keys | {"mean": mean, "ci95_low": low, "ci95_high": high})


def _stacked(grid: Grid, runs: Sequence[_Run], parts: Sequence[pa.Table]) -> pa.Table:
    """The runs' tables as one, with the columns ``agent``, ``setting`` and each varied key in front."""
    whole, owner = pa.concat_tables(parts), np.repeat(np.arange(len(runs)), [part.num_rows for part in parts])
    front = {"agent": [run.agent for run in runs], "setting": [run.place for run in runs]}
    for key in (entry["key"] for entry in grid.vary):
        values = [run.setting.vary[key] for run in runs]
        numeric = all(type(value) in (int, float) for value in values)
        taken = key in front or key in whole.column_names
        front[f"vary.{key}" if taken else key] = values if numeric else list(map(value_label, values))
    columns = {name: pa.array(values).take(owner) for name, values in front.items()}
    return pa.table(columns | dict(zip(whole.column_names, whole.columns, strict=True)))
