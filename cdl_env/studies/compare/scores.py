"""Scoring one agent in one setting. Each score has a value for each market, so that runs pair."""

import numpy as np

from ...diagnostics.play import evidence
from ...harness.jobs import Arrays
from ...harness.statistics import Estimate, moments, p_value, ratio_values, slope_values
from ...report.page import Entry
from ...scenario import Scenario
from ...simulation.play import simulate
from ...simulation.scores import FINAL_NAMES, ProfitGain
from ...support.arrays import Floats, Ints
from .seating import entrant_seats

_PER_DECADE = 10
#: Regret below this share of the profit at stake is rounding error.
_NO_REGRET = 1e-9


def checkpoints(scenario: Scenario) -> list[int]:
    """Periods up to the horizon, evenly spaced on a logarithmic axis, and at ends of seasons."""
    season = 1 if scenario.market.stock is None else scenario.market.stock.season
    seasons = max(scenario.periods // season, 1)
    steps = np.arange(int(_PER_DECADE * np.log10(seasons)) + 1)
    counts = np.rint([1, *seasons * 10.0 ** (-steps / _PER_DECADE)]).astype(int)
    ends = np.minimum(season * counts, scenario.periods)
    return sorted({scenario.periods, *ends.tolist()})


def fitted_periods(scenario: Scenario) -> list[int]:
    """Where regret's slope is fitted: from a tenth of the horizon on, but not in mid-season."""
    late = [period for period in checkpoints(scenario) if period >= round(scenario.periods / 10)]
    stock = scenario.market.stock
    if stock is None:
        return late
    return [period for period in late if period % stock.season == 0] or late


def play(scenario: Scenario, ids: Ints, self_play: bool) -> Arrays:
    """Play one shard. Final values are kept for each market, and values over time as moments."""
    played = simulate(scenario, ids, checkpoints(scenario))
    seats = slice(None) if self_play else entrant_seats(scenario)
    series = {name: values[..., seats].mean(axis=2) for name, values in played.metrics.items()}
    series |= played.market_metrics

    arrays = {}
    for name, values in series.items():
        arrays[f"final/{FINAL_NAMES.get(name, name)}"] = values[:, -1].copy()
        arrays[f"series/{name}"] = moments(values)[None]
    fitted = np.isin(played.checkpoints, fitted_periods(scenario))
    arrays["late_regret"] = series["regret"][:, fitted]

    _, monopoly_profit = played.monopoly()
    gain = ProfitGain.of(played.metrics["profit"][:, -1], played.nash_profit, monopoly_profit)
    arrays["above_nash"] = gain.above_nash[:, seats]
    arrays["monopoly_gap"] = gain.monopoly_gap[:, seats]
    return arrays | evidence(played)


def has_regret(arrays: Arrays, scenario: Scenario) -> bool:
    """Whether a run's regret is more than rounding error, wherever its slope is fitted."""
    at_stake = fitted_periods(scenario)[0] * np.abs(arrays["final/profit"]).mean()
    return bool(arrays["late_regret"][:, 0].mean() > _NO_REGRET * at_stake)


def derived(arrays: Arrays, scenario: Scenario) -> dict[str, Floats]:
    """The scores that are functions of means, each as ``[markets]`` values with that mean."""
    solved = ~np.isnan(arrays["above_nash"]).any(axis=1)
    gain = np.full(solved.shape, np.nan)
    if solved.any():
        by_seat = ratio_values(arrays["above_nash"][solved], arrays["monopoly_gap"][solved])
        gain[solved] = by_seat.mean(axis=1)
    regret = arrays["late_regret"] * has_regret(arrays, scenario)
    return {"profit_gain": gain, "regret_slope": slope_values(fitted_periods(scenario), regret)}


def paired_tests(scores: Arrays, baseline: Arrays) -> dict[str, Entry]:
    """Each score's ``difference`` from the baseline's in the same markets, and its ``p_value``."""
    differences = {}
    for name, values in scores.items():
        # Rounding error counts as 0, so that a t-test cannot find it significant.
        equal = np.isclose(values, baseline[name], rtol=1e-12, atol=0)
        differences[name] = np.where(equal, 0.0, values - baseline[name])
    return {
        "difference": {name: Estimate.of(each).to_dict() for name, each in differences.items()},
        "p_value": {name: p_value(each) for name, each in differences.items()},
    }
