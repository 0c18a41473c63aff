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


def checkpoints(periods: int) -> list[int]:
    """Periods up to the horizon, evenly spaced on a logarithmic axis."""
    steps = np.arange(int(_PER_DECADE * np.log10(periods)) + 1)
    return sorted({1, *np.rint(periods * 10.0 ** (-steps / _PER_DECADE)).astype(int).tolist()})


def fitted_periods(periods: int) -> list[int]:
    """Where regret's slope is fitted: the checkpoints from a tenth of the horizon on."""
    return [period for period in checkpoints(periods) if period >= round(periods / 10)]


def play(scenario: Scenario, ids: Ints, self_play: bool) -> Arrays:
    """Play one shard. Final values are kept for each market, and values over time only as moments."""
    played = simulate(scenario, ids, checkpoints(scenario.periods))
    seats = slice(None if self_play else 1)
    series = {name: values[..., seats].mean(axis=2) for name, values in played.metrics.items()} | played.market_metrics
    room = monopoly_gap(played.monopoly()[1], played.nash_profit)
    return {
        **{f"final/{FINAL_NAMES.get(name, name)}": values[:, -1].copy() for name, values in series.items()},
        **{f"series/{name}": moments(values)[None] for name, values in series.items()},
        "late_regret": series["regret"][:, -len(fitted_periods(scenario.periods)) :].copy(),
        "above_nash": (played.metrics["profit"][:, -1] - played.nash_profit)[:, seats],
        "monopoly_gap": room[:, seats],
        **evidence(played),
    }


def has_regret(arrays: Arrays, periods: int) -> bool:
    """Whether a run's regret is more than rounding error, wherever its slope is fitted."""
    at_stake = fitted_periods(periods)[0] * np.abs(arrays["final/profit"]).mean()
    return bool(arrays["late_regret"][:, 0].mean() > _NO_REGRET * at_stake)


def derived(arrays: Arrays, periods: int) -> dict[str, Floats]:
    """Return the scores that are functions of means over markets, each as ``[markets]`` values with that mean."""
    return {
        "profit_gain": ratio_values(arrays["above_nash"], arrays["monopoly_gap"]).mean(axis=1),
        "regret_slope": slope_values(fitted_periods(periods), arrays["late_regret"] * has_regret(arrays, periods)),
    }
