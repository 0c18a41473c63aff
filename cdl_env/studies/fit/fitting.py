"""Fitting a market to a sales log, step by step."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...harness.results import table
from ...harness.statistics import Estimate
from .estimating.checks import ENDOGENEITY, HELD, NO_MARKET, fit_warnings, time_warnings
from .estimating.choice import Choice
from .estimating.market import FittedMarket
from .estimating.regression import Model
from .estimating.uncertainty import Estimates, noise
from .options import Options
from .presenting.scenario import scenario_text
from .reading.cleaning import product_indices, read_log

_MOST_POINTS = 500
_PRICE_BANDS = 20


def fit_log(
    log: Any, source: str, options: Options
) -> tuple[dict[str, Any], dict[str, pa.Table], str | None]:
    """Fit a log that reports call ``source``. Return the summary, the tables, and the scenario's text if it has one."""
    warnings: list[str] = []
    try:
        panel, log_summary = read_log(log, options, warnings)
    except InputError as error:  # an earlier warning often names the cause
        raise InputError("\n".join([str(error), *dict.fromkeys(warnings)])) from None
    hold = product_indices(panel.names, options.hold, "hold")
    if panel.period_levels and not panel.identified.any():
        raise InputError(
            "effects: period needs stores whose prices differ and move apart. Use trend or month instead"
        )
    choice = Choice(panel)
    model = Model(options.demand or choice.family, panel)
    estimates = Estimates(model)
    loglog = estimates if model.curve.family == "loglog" else Estimates(Model("loglog", panel))
    market = FittedMarket(estimates, hold, options)
    # A misread table explains what is odd in the estimates, so the warnings about it come first.
    warnings = [*dict.fromkeys(warnings), *time_warnings(loglog.model)]
    warnings += fit_warnings(estimates, choice, market)
    effects, loglog_effects = (
        np.where(panel.identified, e.elasticities, np.nan) for e in (estimates, loglog)
    )
    nash = np.vstack([market.nash[0], np.quantile(market.nash[1:], [0.025, 0.975], axis=0)])
    names, spread = np.array(panel.names), noise(model)
    firms = [
        {
            "name": name,
            "cost": None if np.isnan(market.cost[at]) else float(market.cost[at]),
            "cost_source": market.cost_source[at],
            "elasticity": Estimate.from_bounds(effects[:, at, at]).to_dict(),
            "loglog_elasticity": Estimate.from_bounds(loglog_effects[:, at, at]).to_dict(),
            "held": HELD.get(market.held[at]),
            "units": float(estimates.units[at]),
            "noise": float(spread[at]),
            "lowest_price": float(market.lowest[at]),
            "mean_price": float(panel.mean_price[at]),
            "recent_price": float(market.recent[at]),
            "highest_price": float(market.highest[at]),
            "nash_price": Estimate.from_bounds(nash[:, at]).to_dict(),
        }
        for at, name in enumerate(panel.names)
    ]
    summary = {
        "source": source,
        "demand": model.curve.family,
        "demand_source": "given" if options.demand else "held-out",
        "firms": firms,
        "held_out": {"periods": choice.periods, "errors": choice.errors},
        "method": {
            "lags": estimates.lags,
            "effects": list(options.effects),
            "counts": names[panel.counted].tolist(),
        },
        "log": log_summary,
        "warnings": [*warnings, ENDOGENEITY]
        if market.firms.any()
        else [NO_MARKET, *warnings, ENDOGENEITY],
    }
    bounds = dict(zip(("mean", "ci95_low", "ci95_high"), effects, strict=True))
    tables = {
        "elasticities": table({"sales_of": names[:, None], "price_of": names, **bounds}),
        "over_time": _over_time(model),
        "by_price": _by_price(estimates),
    }
    return (
        summary,
        tables,
        scenario_text(source, model, market, warnings) if market.firms.any() else None,
    )


def _over_time(model: Model) -> pa.Table:
    """Average price, sales and fitted sales over the stores. With very many periods, neighbours are averaged too."""
    panel, run = model.panel, -(-model.panel.periods // _MOST_POINTS)
    rows = panel.by_period(np.ones((len(panel.period), 1)), run)
    columns = {
        "price": panel.price,
        "sales": panel.quantity,
        "fitted": np.maximum(model.fitted, 0.0),
    }
    means = {name: panel.by_period(values, run) / rows for name, values in columns.items()}
    return table(
        {
            "period": run * np.arange(len(rows))[:, None] + 1,
            "product": np.array(panel.names),
            **means,
        }
    )


def _by_price(estimates: Estimates) -> pa.Table:
    """Tabulate the curve in bands of each product's price, beside sales adjusted for stores, rivals and controls."""
    model, panel, parts = estimates.model, estimates.model.panel, []
    series = (panel.price, panel.quantity, model.fitted)
    for at, name in enumerate(panel.names):
        edges = np.quantile(panel.price[:, at], np.linspace(0, 1, _PRICE_BANDS + 1)[1:-1])
        band = np.unique(np.searchsorted(edges, panel.price[:, at]), return_inverse=True)[1]
        price, sold, expected = (
            np.bincount(band, values[:, at]) / np.bincount(band) for values in series
        )
        prices = np.where(np.arange(len(panel.names)) == at, price[:, None], panel.mean_price)
        controls = np.zeros((len(prices), *panel.controls.shape[1:]))
        curve = (
            estimates.units[at]
            * model.curve.factor(model.theta, model.curve.moves(prices), controls)[:, at]
        )
        sales = (
            curve + sold - expected
            if model.curve.additive
            else curve * sold / np.maximum(expected, 1e-300)
        )
        parts.append(
            table(
                {"product": name, "price": price, "sales": sales, "fitted": np.maximum(curve, 0.0)}
            )
        )
    return pa.concat_tables(parts)
