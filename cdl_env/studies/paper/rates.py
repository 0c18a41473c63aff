"""Log-log slopes of the measured values, beside the rates of Theorems 2 to 5."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...harness.jobs import Arrays
from ...harness.statistics import Estimate, slope_values
from .cases import HORIZONS, METRICS, PANELS, Case, Sweep
from .published import published_text, published_values

#: The growth in the number of learners is fitted at this horizon, as in Section 4.
GROWTH_HORIZON = HORIZONS[0]

# The exponents in the theorems' upper bounds, once these are divided by T.
_IN_PERIODS = {"revenue_loss": -0.5, "revenue_difference": -0.25}
_IN_LEARNERS = {
    "learner": {"revenue_loss": 1.0, "revenue_difference": 2.0},
    "clairvoyant": {"revenue_loss": 0.0, "revenue_difference": 2.0},
}


def fit_rates(figures: Sequence[int], played: Mapping[Case, Arrays]) -> list[dict[str, Any]]:
    """A slope for each panel: against the horizon in Figures 3 and 5, and the number of learners in 2 and 4.

    ``theorem`` is the bound's exponent, ``stated`` the slope that the paper reads off its figure, and
    ``published`` the same fit as ``measured`` on the paper's tables.
    """
    return [
        {"figure": figure} | _fit(sweep, metric, played)
        for figure in figures
        for sweep in PANELS.get(figure, ())
        for metric in METRICS
    ]


def _fit(sweep: Sweep, metric: str, played: Mapping[Case, Arrays]) -> dict[str, Any]:
    role, first = sweep.role, sweep.cases[0]
    if len(sweep.cases) == 1:
        against, theorem, stated = "periods", _IN_PERIODS[metric], published_text()["slopes"][role][metric]
        x, points = list(HORIZONS), [(first, horizon) for horizon in HORIZONS]
    else:
        against, theorem, stated = "learners", _IN_LEARNERS[role][metric], None
        x, points = [each.learners for each in sweep.cases], [(each, GROWTH_HORIZON) for each in sweep.cases]
    columns = [played[case][f"{role}/{metric}"][:, HORIZONS.index(horizon)] for case, horizon in points]
    measured = Estimate.of(slope_values(x, np.stack(columns, axis=1)))
    printed = [published_values().get((case, role, metric, horizon)) for case, horizon in points]
    return {
        "demand": first.demand,
        "role": role,
        "metric": metric,
        "against": against,
        "theorem": theorem,
        "stated": stated,
        "published": None if None in printed else Estimate.of(slope_values(x, np.array([printed]))).mean,
        "measured": measured.mean,
        "ci95": list(measured.ci95),
    }
