"""The study that reproduces the tables and figures of Yang, Lee and Chen, "Competitive Demand Learning"."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa

from ...diagnostics.markets import market_warnings
from ...errors import InputError, checked
from ...harness.jobs import Arrays, Job
from ...harness.results import table
from ...harness.statistics import Estimate, interval, moments, pool
from ...report.results import Results
from ...scenario import Scenario
from ...scenario.values import whole_number
from ...simulation.play import simulate
from ...support.arrays import Floats, Ints
from ..opening import Folder, open_study
from .cases import ALL_COMPLY, HORIZONS, METRICS, ONE_MYOPIC, PANELS, Case
from .page import build
from .published import agreement, published_cells, published_text
from .rates import fit_rates

Selection = int | Iterable[int] | None

MARKETS = 100  # as in the paper
_ALL = [1, 2, 3, 4, 5]
_CURVES = (*METRICS, "price", "price_over_nash")
_CHECKPOINTS = sorted(
    {*range(100, HORIZONS[-1] + 1, 100), *np.rint(np.geomspace(100, 1000, 16)).astype(int).tolist()}
)


class PaperResult(Results):
    """The results of ``cdl paper``. Its tables are ``cells`` and ``rates``, where it ran any, and ``curves``."""

    @property
    def cells(self) -> list[dict[str, Any]]:
        """Each cell of the chosen tables: what it describes, and its ``published``, ``measured`` and ``ci95``."""
        return self.summary["cells"]

    _page = build


def paper(
    *,
    markets: int = 100,
    seed: int = 0,
    tables: Selection = None,
    figures: Selection = None,
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    fresh: bool = False,
) -> PaperResult:
    """Reproduce Yang, Lee and Chen, "Competitive Demand Learning", and compare with its published values.

    Args:
        markets: Markets in each experiment. The paper has 100.
        seed: The seed of the markets and shocks.
        tables, figures: The numbers, from 1 to 5, of those to run. With neither, all are run.
        out: A folder for the results and the report. The same call resumes an interrupted run.
        workers: How many local processes. The default is every core, once the work is big enough to gain.
        scheduler: A Dask scheduler's address, to run there.
        progress: Show progress on standard error.
        fresh: Replace what ``out`` holds, and reuse none of it.
    """
    if tables is None and figures is None:
        tables = figures = _ALL
    tables, figures = checked("tables", _chosen, tables), checked("figures", _chosen, figures)
    if not tables and not figures:
        raise InputError(
            "tables, figures: nothing is chosen. Name one from 1 to 5, or leave both out to run all"
        )
    cells = [cell for cell in published_cells() if cell["table"] in tables]
    needed = [*map(Case.of_cell, cells), *[ONE_MYOPIC, ALL_COMPLY] * (1 in figures)]
    needed += [
        case for figure in figures for sweep in PANELS.get(figure, ()) for case in sweep.cases
    ]
    scenarios = {case: case.scenario(markets=markets, seed=seed) for case in dict.fromkeys(needed)}
    first = scenarios[needed[0]]
    settings = {"markets": first.markets, "seed": first.seed, "tables": tables, "figures": figures}
    written = [scenario.to_dict() for scenario in scenarios.values()]
    with open_study(out, workers, scheduler, progress, fresh) as study:
        study.begin("paper", settings | {"scenarios": written}, scenarios.values())
        jobs = [Job(_play, scenario, {"seats": case.seats}) for case, scenario in scenarios.items()]
        played = dict(zip(scenarios, study.map(jobs), strict=True))
        curves = {case: interval(pool(arrays["curves"])) for case, arrays in played.items()}
        for cell in cells:
            case = Case.of_cell(cell)
            cell |= _measured(
                curves[case], cell["metric"], cell["periods"], case.seats[cell["role"]]
            )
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
        return PaperResult.of(study.finish(summary, stored | {"curves": _curve_table(curves)}))


def _chosen(numbers: Selection) -> list[int]:
    listed = (
        numbers if isinstance(numbers, Iterable) and not isinstance(numbers, str) else [numbers]
    )
    return (
        [] if numbers is None else sorted({whole_number(number, 1, len(_ALL)) for number in listed})
    )


def _play(scenario: Scenario, ids: Ints, seats: Mapping[str, int]) -> Arrays:
    """One shard: the moments of every firm's curves, and each market's values for the paired comparisons."""
    played = simulate(scenario, ids, _CHECKPOINTS)
    metrics = played.metrics | {
        "price_over_nash": played.metrics["price"] / played.market.nash_prices[:, None] - 1
    }
    horizons = np.searchsorted(_CHECKPOINTS, HORIZONS)
    return {
        "curves": np.stack([moments(metrics[name]) for name in _CURVES], axis=1)[None],
        "nash_price": moments(played.market.nash_prices)[None],
        "last_firm_revenue": metrics["profit"][:, -1, -1] / played.nash_profit[:, -1],
        **{
            f"{role}/{name}": metrics[name][:, horizons, seat]
            for role, seat in seats.items()
            for name in METRICS
        },
    }


def _measured(curves: Floats, metric: str, period: int, seat: int) -> dict[str, Any]:
    """One point of a case's curves, which are ``[mean and bounds, metrics, checkpoints, firms]``."""
    value = Estimate.from_bounds(curves[:, _CURVES.index(metric), _CHECKPOINTS.index(period), seat])
    return {"measured": value.mean, "ci95": list(value.ci95)}


def _figure_1(curves: Floats, played: Mapping[Case, Arrays]) -> dict[str, Any]:
    """The values quoted for Figure 1, and what the third firm earns, as a share of its Nash revenue."""
    deviating, complying = (played[case]["last_firm_revenue"] for case in (ONE_MYOPIC, ALL_COMPLY))
    return {
        "values": [
            {"firm": seat, "metric": metric, "published": published}
            | _measured(curves, metric, HORIZONS[-1], seat)
            for metric, quoted in published_text()["figure_1"].items()
            for seat, published in enumerate(quoted)
        ],
        "nash_prices": pool(played[ONE_MYOPIC]["nash_price"])[1].tolist(),
        "revenue_deviating": Estimate.of(deviating).to_dict(),
        "revenue_complying": Estimate.of(complying).to_dict(),
        "gain": Estimate.of(deviating - complying).to_dict(),
    }


def _warnings(scenarios: Iterable[Scenario], markets: int) -> list[str]:
    few = (
        f"With {markets:,} market{'s' * (markets > 1)}, where the paper has {MARKETS}, sampling error leaves many "
        "verdicts unclear, and moves the count of means within tolerance. Use --markets 1000 to settle nearly all."
    )
    of_markets = [
        f"In {each.name}: {text}" for each in scenarios for text in market_warnings(each, MARKETS)
    ]
    return [few] * (markets < MARKETS) + of_markets


def _flat(rows: list[dict[str, Any]]) -> pa.Table:
    columns = {name: pa.array([row[name] for row in rows]) for name in rows[0] if name != "ci95"}
    low, high = (pa.array([row["ci95"][end] for row in rows], pa.float64()) for end in (0, 1))
    return pa.table(columns | {"ci95_low": low, "ci95_high": high})


def _curve_table(curves: Mapping[Case, Floats]) -> pa.Table:
    keys = {
        "metric": np.array(_CURVES, object)[:, None, None],
        "period": np.array(_CHECKPOINTS)[:, None],
    }
    return pa.concat_tables(
        table(
            asdict(case)
            | keys
            | {"firm": np.arange(case.firms), "mean": mean, "ci95_low": low, "ci95_high": high}
        )
        for case, (mean, low, high) in curves.items()
    )
