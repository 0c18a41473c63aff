"""The comparison: each agent's scores in each setting, and their differences from the first's."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...diagnostics.limits import score_limits
from ...diagnostics.markets import market_warnings
from ...diagnostics.play import play_warnings
from ...diagnostics.scores import left_out_warnings, null_reasons, regret_basis
from ...harness.jobs import Arrays, Job, grouped
from ...harness.results import Stored, table
from ...harness.statistics import Estimate, interval, pool, slope_values
from ...harness.study import Study
from ...plugins.agents import build_agent, split_mechanism
from ...report.page import Entry, Page, bounds
from ...report.results import Results
from ...scenario.schema import plain
from ...support.arrays import Floats
from . import page, scorecard_page
from .grid import Grid, Run
from .scores import checkpoints, derived, has_regret, paired_tests, play
from .values import setting_label, value_label

_BOUNDS = ("mean", "ci95_low", "ci95_high")
_DIFFERENCE_BOUNDS = ("difference", "difference_ci95_low", "difference_ci95_high")
_MOST_NAMED_SETTINGS = 4


class CompareResult(Results):
    """The results of ``cdl compare``.

    ``rows`` has an entry for each setting and agent. A scenario's comparison has the tables
    ``scores``, ``over_time`` and ``markets``. A suite's has ``scorecard``, with an entry for each
    agent, and the tables ``scorecard`` and ``markets``.

    Examples:
        >>> import cdl_env
        >>> result = cdl_env.compare("linear", ["fixed:price=3"], markets=2, periods=10)
        >>> result.rows[0]["mean_price"]
        {'mean': 3.0, 'ci95': [3.0, 3.0]}
    """

    def _page(self) -> Page:
        return scorecard_page.build(self) if "scorecard" in self.summary else page.build(self)


class _Played(NamedTuple):
    run: Run
    arrays: Arrays


def compare_study(study: Study, grid: Grid) -> Stored:
    """Play each run of the grid, and test it against its setting's first."""
    scenarios = [run.scenario for run in grid.runs]
    distinct = {id(scenario): scenario for scenario in scenarios}
    asked = {"agents": grid.labels, "rivals": grid.rivals, "vary": grid.vary}
    seats = [plain(scenario.firms[:2]) for scenario in scenarios]
    settings = {"scenario": grid.scenario.to_dict(), **asked, "seats": seats}
    study.begin("compare", settings, distinct.values())

    agents = len(grid.labels)
    firsts = grid.runs[::agents]
    warnings = [(run, text) for run in firsts for text in market_warnings(run.scenario)]
    jobs = [Job(play, scenario, {"self_play": grid.self_play}) for scenario in distinct.values()]
    by_id = dict(zip(distinct, study.map(jobs), strict=True))
    _drop_if_always_zero("platform_revenue", list(by_id.values()))
    played = [_Played(run, by_id[id(run.scenario)]) for run in grid.runs]

    scores = [grouped(arrays, "final") | derived(arrays, run.scenario) for run, arrays in played]
    rows = []
    parts = []
    for (run, arrays), own in zip(played, scores, strict=True):
        row = _row(run, arrays, own, baseline=scores[run.setting * agents])
        rows.append(row)
        parts.append(_tables(run, arrays, row))
        texts = play_warnings(run.scenario, arrays) + left_out_warnings(grouped(arrays, "final"))
        warnings += [(run, f"With {run.agent}: {text}") for text in texts]

    summary = {
        "scenario": grid.name,
        "markets": _shared(scenario.markets for scenario in scenarios),
        "periods": _shared(scenario.periods for scenario in scenarios),
        "seed": _shared(scenario.seed for scenario in scenarios),
        "firms": _shared(len(scenario.firms) for scenario in scenarios),
        "self_play": grid.self_play,
        **asked,
        "rows": rows,
        "horizon_slopes": _horizon_slopes(played),
        "warnings": _each_once(warnings, len(firsts)),
    }
    tables = {name: _stacked(grid, [part[name] for part in parts]) for name in parts[0]}
    return study.finish(summary, tables)


def _drop_if_always_zero(score: str, runs: Sequence[Arrays]) -> None:
    if not any(arrays[f"final/{score}"].any() for arrays in runs):
        for arrays in runs:
            del arrays[f"final/{score}"], arrays[f"series/{score}"]


def _shared(values: Iterable[int]) -> int | None:
    """The one value that all runs have, or None if it varies."""
    first, *others = set(values)
    return None if others else first


def _row(run: Run, arrays: Arrays, scores: Arrays, baseline: Arrays) -> dict[str, Any]:
    scenario = run.scenario
    agent = build_agent(scenario.firms[0])
    _, brought = split_mechanism(scenario.firms[0])
    mechanism = brought or scenario.platform.choice
    estimates = {
        name: Estimate.of(values, score_limits(scenario, name)).to_dict()
        for name, values in scores.items()
    }
    null = [name for name, values in scores.items() if np.isnan(values).any()]
    lacks_nash = bool(np.isnan(arrays["above_nash"]).any())
    return {
        "agent": run.agent,
        "vary": run.vary,
        "mechanism": mechanism.without_label().label if agent.enrolment == "learner" else None,
        "clairvoyant": bool(agent.clairvoyant),
        "pretraining_periods": agent.pretraining_periods,
        "caveat": agent.caveat,
        **estimates,
        **paired_tests(scores, baseline),
        "regret_basis": regret_basis(scenario),
        "null_reasons": null_reasons(scenario, null, lacks_nash),
    }


def _horizon_slopes(played: Sequence[_Played]) -> list[dict[str, Any]]:
    """If the horizon varies, fit the log-log slope of each agent's final regret against it.

    For an agent that tunes itself to the horizon this is its rate, and the slope in one run is not.
    """
    heads: dict[tuple[str, str], dict[str, Any]] = {}
    regrets: dict[tuple[str, str], dict[int, Floats]] = {}
    for run, arrays in played:
        others = {key: value for key, value in run.vary.items() if key != "periods"}
        line = run.agent, setting_label(others)
        heads[line] = {"agent": run.agent, "vary": others}
        regret = arrays["final/regret"] * has_regret(arrays, run.scenario)
        regrets.setdefault(line, {})[run.scenario.periods] = regret

    slopes = []
    for line, by_horizon in regrets.items():
        if len(by_horizon) > 1:
            values = slope_values(list(by_horizon), np.stack(list(by_horizon.values()), axis=1))
            slopes.append(heads[line] | Estimate.of(values).to_dict())
    return slopes


def _each_once(warnings: Sequence[tuple[Run, str]], settings: int) -> list[str]:
    """List each warning once, and name its first few settings unless it applies to all of them."""
    places: dict[str, list[str]] = {}
    for run, text in warnings:
        places.setdefault(text, []).append(setting_label(run.vary))
    texts = []
    for text, where in places.items():
        named = "; ".join(where[:_MOST_NAMED_SETTINGS])
        if len(where) > _MOST_NAMED_SETTINGS:
            named += " and more"
        texts.append(text if len(where) >= settings else f"At {named}: {text}")
    return texts


def _tables(run: Run, arrays: Arrays, row: Entry) -> dict[str, pa.Table]:
    """One run's part of each table."""
    metrics = list(row["difference"])
    scores = {
        "metric": metrics,
        **_named(_BOUNDS, bounds(row[name] for name in metrics)),
        **_named(_DIFFERENCE_BOUNDS, bounds(row["difference"].values())),
        "p_value": np.array(list(row["p_value"].values()), float),
    }
    series = grouped(arrays, "series")
    bands = [
        interval(pool(shards), score_limits(run.scenario, name)) for name, shards in series.items()
    ]
    over_time = {
        "metric": np.array(list(series))[:, None],
        "period": checkpoints(run.scenario),
        **_named(_BOUNDS, np.stack(bands, axis=1)),
    }
    markets = {"market": np.arange(run.scenario.markets), **grouped(arrays, "final")}
    return {"scores": table(scores), "over_time": table(over_time), "markets": table(markets)}


def _named(names: Sequence[str], columns: Floats) -> Mapping[str, Floats]:
    return dict(zip(names, columns, strict=True))


def _stacked(grid: Grid, parts: Sequence[pa.Table]) -> pa.Table:
    """The runs' tables as one, behind the columns ``agent``, ``setting`` and each varied key."""
    whole = pa.concat_tables(parts)
    front: dict[str, list[Any]] = {
        "agent": [run.agent for run in grid.runs],
        "setting": [run.setting for run in grid.runs],
    }
    for entry in grid.vary:
        key = entry["key"]
        values = [run.vary[key] for run in grid.runs]
        if not all(type(value) in (int, float) for value in values):
            values = [value_label(value) for value in values]
        is_taken = key in front or key in whole.column_names
        front[f"vary.{key}" if is_taken else key] = values
    run_of_row = np.repeat(np.arange(len(parts)), [part.num_rows for part in parts])
    columns = {name: pa.array(values).take(run_of_row) for name, values in front.items()}
    return pa.table(columns | dict(zip(whole.column_names, whole.columns, strict=True)))
