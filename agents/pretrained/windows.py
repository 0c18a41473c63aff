"""Running means of a firm's log margin and profit, which assume nothing about demand."""

import math

import numpy as np

from cdl_env.toolkit import Bools, Floats, kernel

#: The weight of the newest period in each window. Early on, all periods count alike.
_RATES = np.array([0.5, 0.15, 0.04, 0.005])
_REFERENCE = 2  # the window whose mean profit the others are compared with
_STATISTICS = 6
_WINDOW = np.dtype(
    [
        ("log_margin", "f8"),
        ("profit", "f8"),
        ("margin_variance", "f8"),
        ("profit_variance", "f8"),
        ("covariance", "f8"),
    ]
)


class Windows:
    """Means, variances and the covariance of log margin and profit, at four rates of forgetting."""

    size = _STATISTICS * len(_RATES)

    def __init__(self, markets: int) -> None:
        self._windows = np.zeros((markets, len(_RATES)), _WINDOW)

    def add(self, counts: Floats, used: Bools, log_margin: Floats, sales: Floats) -> None:
        """Add a period to the ``used`` markets, of which it is number ``counts``."""
        _add(self._windows, counts, used, log_margin, sales)

    def write(self, anchor: Floats, inputs: Floats) -> None:
        """Fill ``inputs``, ``[markets, size]``, with statistics that have no units."""
        _write(self._windows, anchor, inputs)


@kernel
def _add(
    windows: np.ndarray, counts: Floats, used: Bools, log_margin: Floats, sales: Floats
) -> None:
    for market in range(len(windows)):
        if not used[market]:
            continue
        profit = sales[market] * math.exp(log_margin[market])
        for place in range(len(_RATES)):
            window = windows[market, place]
            weight = max(_RATES[place], 1 / counts[market])
            margin_gap = log_margin[market] - window["log_margin"]
            profit_gap = profit - window["profit"]
            window["log_margin"] += weight * margin_gap
            window["profit"] += weight * profit_gap
            window["margin_variance"] += weight * margin_gap**2
            window["profit_variance"] += weight * profit_gap**2
            window["covariance"] += weight * margin_gap * profit_gap
            window["margin_variance"] *= 1 - weight
            window["profit_variance"] *= 1 - weight
            window["covariance"] *= 1 - weight


@kernel
def _write(windows: np.ndarray, anchor: Floats, inputs: Floats) -> None:
    for market in range(len(windows)):
        reference = windows[market, _REFERENCE]["profit"]
        for place in range(len(_RATES)):
            window = windows[market, place]
            own = inputs[market, _STATISTICS * place : _STATISTICS * (place + 1)]
            own[0] = 4 * (window["log_margin"] - anchor[market])
            own[1] = 6 * math.sqrt(window["margin_variance"]) - 1
            own[2:] = 0.0
            if window["profit"] > 1e-100 and reference > 1e-100:
                covariance = window["covariance"] / window["profit"]
                own[2] = 2 * covariance / (window["margin_variance"] + 0.002)  # the slope
                own[3] = 30 * covariance
                own[4] = 3 * math.sqrt(window["profit_variance"]) / window["profit"] - 1
                own[5] = 5 * (window["profit"] / reference - 1)
