"""Log-log slopes of the measured values, beside the rates of Theorems 2 to 5."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...harness.jobs import Arrays
from ...harness.statistics import Estimate, slope_values
from .cases import HORIZONS, METRICS, PANELS, Case, Sweep
from .published import published_text, published_values


def fit_rates(figures: Sequence[int], played: Mapping[Case, Arrays]) -> list[dict[str, Any]]:
    """A slope for each panel: against the horizon in Figures 3 and 5, and the number of learners in 2 and 4.

    ``theorem`` is the bound's exponent, ``stated`` the slope that the paper reads off its figure, and
    ``published`` the same fit as ``measured`` on the paper's tables.
    """
    panels = [
        (figure, sweep, metric)
        for figure in figures
        for sweep in PANELS.get(figure, ())
        for metric in METRICS
    ]
    return [_fit(*panel, played) for panel in panels]


def _fit(figure: int, sweep: Sweep, metric: str, played: Mapping[Case, Arrays]) -> dict[str, Any]:
    role, alone, x, points = (
        sweep.role,
        len(sweep.cases) == 1,
        list(sweep.points),
        sweep.points.values(),
    )
    columns = [
        played[case][f"{role}/{metric}"][:, HORIZONS.index(horizon)] for case, horizon in points
    ]
    measured = Estimate.of(slope_values(x, np.stack(columns, axis=1)))
    printed = [
        published_values().get((case, case.seats[role], metric, horizon))
        for case, horizon in points
    ]
    return {
        "figure": figure,
        "demand": sweep.cases[0].demand,
        "role": role,
        "metric": metric,
        "against": "periods" if alone else "learners",
        "theorem": published_text()["theorems"]["periods" if alone else role][metric],
        "stated": published_text()["slopes"][role][metric] if alone else None,
        "published": None
        if None in printed
        else Estimate.of(slope_values(x, np.array([printed]))).mean,
        "measured": measured.mean,
        "ci95": list(measured.ci95),
    }
