"""Fitting a market to a sales log, step by step."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...harness.results import table
from ...harness.statistics import Estimate
from ...support.arrays import Floats
from .estimating.checks import ENDOGENEITY, HELD, NO_MARKET, fit_warnings, time_warnings
from .estimating.choice import Choice
from .estimating.market import FittedMarket
from .estimating.regression import Model
from .estimating.uncertainty import Estimates, noise
from .options import Options
from .presenting.scenario import scenario_text
from .reading.log import read_log
from .reading.records import product_indices
from .wording import gathered_warnings

_MOST_POINTS = 500
_PRICE_BANDS = 20


def fit_log(
    log: Any, source: str, options: Options
) -> tuple[dict[str, Any], dict[str, pa.Table], str | None]:
    """Fit a log that reports call ``source``.

    Returns:
        The summary, the tables, and the scenario's text if the log supports a market.
    """
    with gathered_warnings() as warnings:
        panel, log_summary = read_log(log, options, warnings)
    hold = product_indices(panel.names, options.hold, "hold")
    if panel.period_levels and not panel.identified.any():
        raise InputError(
            "effects: period needs stores whose prices differ and move apart. "
            "Use trend or month instead"
        )
    choice = Choice(panel)
    model = choice.model(options.demand or choice.family)
    estimates = Estimates(model)
    loglog = choice.model("loglog")
    market = FittedMarket(estimates, hold, options)

    # A misread table explains what is odd in the estimates, so the warnings about it come first.
    warnings = list(dict.fromkeys(warnings))
    warnings += time_warnings(loglog)
    warnings += fit_warnings(estimates, choice, market)
    scenario = None
    if market.firms.any():
        scenario = scenario_text(source, model, market, warnings)
    else:
        warnings.insert(0, NO_MARKET)

    summary = {
        "source": source,
        "demand": model.curve.family,
        "demand_source": "given" if options.demand else "held-out",
        "firms": _products(estimates, loglog, market),
        "held_out": {
            "periods": choice.periods,
            "errors": choice.errors,
            "not_converged": choice.not_converged,
        },
        "method": {
            "lags": estimates.lags,
            "effects": list(options.effects),
            "counts": np.array(panel.names)[panel.counted].tolist(),
            "converged": model.converged,
        },
        "features": _features(estimates),
        "log": log_summary,
        "warnings": [*warnings, ENDOGENEITY],
    }
    tables = {
        "elasticities": _elasticities(estimates),
        "over_time": _over_time(model),
        "by_price": _by_price(estimates),
    }
    return summary, tables, scenario


def _known_elasticities(estimates: Estimates) -> Floats:
    """Return the elasticities and their limits, with NaN for prices that never move alone."""
    return np.where(estimates.model.panel.identified, estimates.elasticities, np.nan)


def _products(estimates: Estimates, loglog: Model, market: FittedMarket) -> list[dict[str, Any]]:
    """Return the fields of each ``ProductResult``."""
    panel = estimates.model.panel
    elasticities = _known_elasticities(estimates)
    if loglog is estimates.model:
        loglog_elasticities = elasticities
    elif loglog.converged:
        loglog_elasticities = _known_elasticities(Estimates(loglog))
    else:
        loglog_elasticities = np.full_like(elasticities, np.nan)
    nash = np.vstack([market.nash, np.quantile(market.drawn_nash, [0.025, 0.975], axis=0)])
    spread = noise(estimates.model)
    return [
        {
            "name": name,
            "owner": panel.owners[at] if panel.owners else None,
            "cost": None if np.isnan(market.cost[at]) else float(market.cost[at]),
            "cost_source": market.cost_source[at],
            "elasticity": Estimate.from_bounds(elasticities[:, at, at]).to_dict(),
            "loglog_elasticity": Estimate.from_bounds(loglog_elasticities[:, at, at]).to_dict(),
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


def _features(estimates: Estimates) -> list[dict[str, Any]]:
    """Return how one unit of each feature changes the logarithm of each product's sales."""
    panel = estimates.model.panel
    entries = []
    for feature in panel.features:
        effects = estimates.feature_effects(feature)
        for at in np.flatnonzero(np.isfinite(feature.spread)):
            effect = Estimate.from_bounds(effects[:, at]).to_dict()
            entries.append({"name": feature.name, "product": panel.names[at], "effect": effect})
    return entries


def _elasticities(estimates: Estimates) -> pa.Table:
    names = np.array(estimates.model.panel.names)
    mean, low, high = _known_elasticities(estimates)
    return table(
        {
            "sales_of": names[:, None],
            "price_of": names,
            "mean": mean,
            "ci95_low": low,
            "ci95_high": high,
        }
    )


def _over_time(model: Model) -> pa.Table:
    """Average prices and sales over the stores and, in a very long log, over runs of periods."""
    panel = model.panel
    run = -(-panel.periods // _MOST_POINTS)
    rows = panel.by_period(np.ones((len(panel.period), 1)), run)
    return table(
        {
            "period": run * np.arange(len(rows))[:, None] + 1,
            "product": np.array(panel.names),
            "price": panel.by_period(panel.price, run) / rows,
            "sales": panel.by_period(panel.quantity, run) / rows,
            "fitted": panel.by_period(np.maximum(model.fitted, 0.0), run) / rows,
        }
    )


def _by_price(estimates: Estimates) -> pa.Table:
    """Tabulate each product's curve, beside its sales adjusted for stores, rivals and controls."""
    products = range(len(estimates.model.panel.names))
    return pa.concat_tables([_price_bands(estimates, product) for product in products])


def _price_bands(estimates: Estimates, product: int) -> pa.Table:
    model = estimates.model
    panel = model.panel
    edges = np.quantile(panel.price[:, product], np.linspace(0, 1, _PRICE_BANDS + 1)[1:-1])
    _, band = np.unique(np.searchsorted(edges, panel.price[:, product]), return_inverse=True)

    def band_means(values: Floats) -> Floats:
        return np.bincount(band, values[:, product]) / np.bincount(band)

    price = band_means(panel.price)
    sold = band_means(panel.quantity)
    expected = band_means(model.fitted)

    prices = np.tile(panel.mean_price, (len(price), 1))
    prices[:, product] = price
    mean_controls = np.zeros((len(prices), *panel.controls.shape[1:]))
    factor = model.curve.factor(model.theta, model.curve.moves(prices), mean_controls)
    curve = estimates.units[product] * factor[:, product]
    if model.curve.additive:
        adjusted = curve + sold - expected
    else:
        adjusted = curve * sold / np.maximum(expected, 1e-300)
    return table(
        {
            "product": panel.names[product],
            "price": price,
            "sales": adjusted,
            "fitted": np.maximum(curve, 0.0),
        }
    )
