"""Log-log slopes of the measured values, beside the rates of Theorems 2 to 5."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...harness.jobs import Arrays
from ...harness.statistics import Estimate, slope_values
from .cases import HORIZONS, METRICS, PANELS, Case, Sweep
from .published import published_text, published_values


def fit_rates(figures: Sequence[int], played: Mapping[Case, Arrays]) -> list[dict[str, Any]]:
    """A slope for each panel: against T in Figures 3 and 5, and the number of learners in 2 and 4.

    ``theorem`` is the bound's exponent, ``stated`` the slope that the paper reads off its figure,
    and ``published`` the same fit as ``measured`` on the paper's tables.
    """
    return [
        _fit(figure, sweep, metric, played)
        for figure in figures
        for sweep in PANELS.get(figure, ())
        for metric in METRICS
    ]


def _fit(figure: int, sweep: Sweep, metric: str, played: Mapping[Case, Arrays]) -> dict[str, Any]:
    role = sweep.role
    against_periods = len(sweep.cases) == 1
    x = list(sweep.points)
    columns = []
    printed = []
    for case, horizon in sweep.points.values():
        columns.append(played[case][f"{role}/{metric}"][:, HORIZONS.index(horizon)])
        printed.append(published_values().get((case, case.seats[role], metric, horizon)))
    measured = Estimate.of(slope_values(x, np.stack(columns, axis=1)))
    published = None if None in printed else Estimate.of(slope_values(x, np.array([printed]))).mean
    text = published_text()
    return {
        "figure": figure,
        "demand": sweep.cases[0].demand,
        "role": role,
        "metric": metric,
        "against": "periods" if against_periods else "learners",
        "theorem": text["theorems"]["periods" if against_periods else role][metric],
        "stated": text["slopes"][role][metric] if against_periods else None,
        "published": published,
        "measured": measured.mean,
        "ci95": list(measured.ci95),
    }
