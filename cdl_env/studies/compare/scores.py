"""Scoring one agent in one setting. Every score has a value for each market, so that two runs can be paired."""

import numpy as np

from ...diagnostics.play import evidence
from ...harness.jobs import Arrays
from ...harness.statistics import moments, ratio_values, slope_values
from ...scenario import Scenario
from ...simulation.metrics import FINAL_NAMES, monopoly_gap
from ...simulation.play import simulate
from ...support.arrays import Floats, Ints

_PER_DECADE = 10
#: Regret below this share of the profit at stake is rounding error.
_NO_REGRET = 1e-9


def checkpoints(scenario: Scenario) -> list[int]:
    """Periods up to the horizon, evenly spaced on a logarithmic axis. Under limited stock they end a season."""
    season = 1 if scenario.market.stock is None else scenario.market.stock.season
    seasons = max(scenario.periods // season, 1)
    steps = np.arange(int(_PER_DECADE * np.log10(seasons)) + 1)
    ends = season * np.rint([1, *seasons * 10.0 ** (-steps / _PER_DECADE)]).astype(int)
    return sorted({scenario.periods, *np.minimum(ends, scenario.periods).tolist()})


def fitted_periods(scenario: Scenario) -> list[int]:
    """Where regret's slope is fitted: the checkpoints from a tenth of the horizon on, but none in mid-season."""
    late = [period for period in checkpoints(scenario) if period >= round(scenario.periods / 10)]
    stock = scenario.market.stock
    return [period for period in late if stock is None or period % stock.season == 0] or late


def play(scenario: Scenario, ids: Ints, self_play: bool) -> Arrays:
    """Play one shard. Final values are kept for each market, and values over time only as moments."""
    played = simulate(scenario, ids, checkpoints(scenario))
    seats = slice(None if self_play else 1)
    series = {
        name: values[..., seats].mean(axis=2) for name, values in played.metrics.items()
    } | played.market_metrics
    room = monopoly_gap(played.monopoly()[1], played.nash_profit)
    return {
        **{
            f"final/{FINAL_NAMES.get(name, name)}": values[:, -1].copy()
            for name, values in series.items()
        },
        **{f"series/{name}": moments(values)[None] for name, values in series.items()},
        "late_regret": series["regret"][:, np.isin(played.checkpoints, fitted_periods(scenario))],
        "above_nash": (played.metrics["profit"][:, -1] - played.nash_profit)[:, seats],
        "monopoly_gap": room[:, seats],
        **evidence(played),
    }


def has_regret(arrays: Arrays, scenario: Scenario) -> bool:
    """Whether a run's regret is positive by more than rounding error, wherever its slope is fitted."""
    at_stake = fitted_periods(scenario)[0] * np.abs(arrays["final/profit"]).mean()
    return bool(arrays["late_regret"][:, 0].mean() > _NO_REGRET * at_stake)


def derived(arrays: Arrays, scenario: Scenario) -> dict[str, Floats]:
    """Return the scores that are functions of means over markets, each as ``[markets]`` values with that mean."""
    solved = ~np.isnan(arrays["above_nash"]).any(axis=1)
    gain = np.full(len(arrays["above_nash"]), np.nan)
    if solved.any():
        gain[solved] = ratio_values(
            arrays["above_nash"][solved], arrays["monopoly_gap"][solved]
        ).mean(axis=1)
    regret = arrays["late_regret"] * has_regret(arrays, scenario)
    return {"profit_gain": gain, "regret_slope": slope_values(fitted_periods(scenario), regret)}
