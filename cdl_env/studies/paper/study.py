"""The study that reproduces the tables and figures of "Competitive Demand Learning"."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa

from ...diagnostics.markets import market_warnings
from ...harness.jobs import Arrays, Job
from ...harness.results import table
from ...harness.statistics import Estimate, interval, moments, pool
from ...harness.study import Study
from ...report.page import Entry
from ...report.results import Results
from ...scenario import Scenario
from ...simulation.play import simulate
from ...support.arrays import Floats, Ints
from .cases import ALL_COMPLY, HORIZONS, METRICS, ONE_MYOPIC, PANELS, Case
from .page import build
from .published import agreement, published_cells, published_text
from .rates import fit_rates

MARKETS = 100  # as in the paper
#: The curves that are kept, each with the least value that it can take.
_LEAST = {**dict.fromkeys(METRICS, 0.0), "price": 0.0, "price_over_nash": -1.0}
_CURVES = tuple(_LEAST)
_CHECKPOINTS = sorted(
    {*range(100, HORIZONS[-1] + 1, 100), *np.rint(np.geomspace(100, 1000, 16)).astype(int).tolist()}
)


class PaperResult(Results):
    """The results of ``cdl paper``.

    Its tables are ``cells`` and ``rates``, where it ran any, and ``curves``.

    Attributes:
        cells: Each cell of the chosen tables: what it describes, and its ``published``,
            ``measured`` and ``ci95``.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.paper(tables=4, workers=1)
        >>> len(result.cells), sorted(result.tables)
        (30, ['cells', 'curves'])
    """

    _page = build


def paper_study(
    study: Study, tables: list[int], figures: list[int], *, markets: int, seed: int
) -> PaperResult:
    """Play the experiments behind these tables and figures, and compare with the paper."""
    cells = [cell for cell in published_cells() if cell["table"] in tables]
    scenarios = {case: case.scenario(markets=markets, seed=seed) for case in _cases(cells, figures)}
    first = next(iter(scenarios.values()))
    settings = {
        "markets": first.markets,
        "seed": first.seed,
        "tables": tables,
        "figures": figures,
        "scenarios": [scenario.to_dict() for scenario in scenarios.values()],
    }
    study.begin("paper", settings, scenarios.values())
    jobs = [Job(_play, scenario, {"seats": case.seats}) for case, scenario in scenarios.items()]
    played = dict(zip(scenarios, study.map(jobs), strict=True))

    limits = np.reshape(list(_LEAST.values()), (-1, 1, 1)), np.inf
    curves = {case: interval(pool(arrays["curves"]), limits) for case, arrays in played.items()}
    for cell in cells:
        case = Case.of_cell(cell)
        cell |= _measured(curves[case], cell["metric"], cell["periods"], case.seats[cell["role"]])
    rates = fit_rates(figures, played)
    summary = {
        "cells": cells,
        "agreement": agreement(cell for cell in cells if cell["table"] <= 4),
        "rates": rates,
        "figure_1": _figure_1(curves[ONE_MYOPIC], played) if 1 in figures else None,
        "markets": first.markets,
        "seed": first.seed,
        "source": published_text()["source"],
        "warnings": _warnings(scenarios.values(), first.markets),
    }
    stored = {name: _flat(rows) for name, rows in (("cells", cells), ("rates", rates)) if rows}
    stored["curves"] = _curve_table(curves)
    return PaperResult.of(study.finish(summary, stored))


def _cases(cells: Sequence[Entry], figures: Sequence[int]) -> list[Case]:
    """The experiments that these cells and figures need, each once."""
    needed = [Case.of_cell(cell) for cell in cells]
    if 1 in figures:
        needed += [ONE_MYOPIC, ALL_COMPLY]
    for figure in figures:
        for sweep in PANELS.get(figure, ()):
            needed += sweep.cases
    return list(dict.fromkeys(needed))


def _play(scenario: Scenario, ids: Ints, seats: Mapping[str, int]) -> Arrays:
    """One shard: the moments of every firm's curves, and each market's values, for pairing."""
    played = simulate(scenario, ids, _CHECKPOINTS)
    nash_prices = played.market.nash_prices
    metrics = dict(played.metrics)
    metrics["price_over_nash"] = metrics["price"] / nash_prices[:, None] - 1
    arrays = {
        "curves": np.stack([moments(metrics[name]) for name in _CURVES], axis=1)[None],
        "nash_price": moments(nash_prices)[None],
        "last_firm_revenue": metrics["profit"][:, -1, -1] / played.nash_profit[:, -1],
    }
    horizons = np.searchsorted(_CHECKPOINTS, HORIZONS)
    for role, seat in seats.items():
        for name in METRICS:
            arrays[f"{role}/{name}"] = metrics[name][:, horizons, seat]
    return arrays


def _measured(curves: Floats, metric: str, period: int, seat: int) -> dict[str, Any]:
    """One point of a case's curves, ``[mean and bounds, metrics, checkpoints, firms]``."""
    value = Estimate.from_bounds(curves[:, _CURVES.index(metric), _CHECKPOINTS.index(period), seat])
    return {"measured": value.mean, "ci95": list(value.ci95)}


def _figure_1(curves: Floats, played: Mapping[Case, Arrays]) -> dict[str, Any]:
    """The values quoted for Figure 1, and the third firm's revenue as a share of Nash revenue."""
    values = []
    for metric, quoted in published_text()["figure_1"].items():
        for seat, published in enumerate(quoted):
            measured = _measured(curves, metric, HORIZONS[-1], seat)
            values.append({"firm": seat, "metric": metric, "published": published, **measured})
    _, nash_prices, _ = pool(played[ONE_MYOPIC]["nash_price"])
    deviating = played[ONE_MYOPIC]["last_firm_revenue"]
    complying = played[ALL_COMPLY]["last_firm_revenue"]
    return {
        "values": values,
        "nash_prices": nash_prices.tolist(),
        "revenue_deviating": Estimate.of(deviating).to_dict(),
        "revenue_complying": Estimate.of(complying).to_dict(),
        "gain": Estimate.of(deviating - complying).to_dict(),
    }


def _warnings(scenarios: Iterable[Scenario], markets: int) -> list[str]:
    warnings = []
    if markets < MARKETS:
        counted = "1 market" if markets == 1 else f"{markets} markets"
        warnings.append(
            f"With {counted}, where the paper has {MARKETS}, sampling error leaves many verdicts "
            "unclear, and moves the count of means within tolerance. Use --markets 1000 to settle "
            "nearly all."
        )
    for scenario in scenarios:
        warnings += [f"In {scenario.name}: {text}" for text in market_warnings(scenario, MARKETS)]
    return warnings


def _flat(rows: list[dict[str, Any]]) -> pa.Table:
    """Rows as a table, with a column for each end of their intervals."""
    columns = {name: pa.array([row[name] for row in rows]) for name in rows[0] if name != "ci95"}
    for end, name in enumerate(("ci95_low", "ci95_high")):
        columns[name] = pa.array([row["ci95"][end] for row in rows], pa.float64())
    return pa.table(columns)


def _curve_table(curves: Mapping[Case, Floats]) -> pa.Table:
    tables = []
    for case, (mean, low, high) in curves.items():
        columns = {
            **asdict(case),
            "metric": np.array(_CURVES, object)[:, None, None],
            "period": np.array(_CHECKPOINTS)[:, None],
            "firm": np.arange(case.firms),
            "mean": mean,
            "ci95_low": low,
            "ci95_high": high,
        }
        tables.append(table(columns))
    return pa.concat_tables(tables)
