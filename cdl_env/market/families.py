"""The paper's four demand families, with exact best responses.

In each, rivals reach firm i only through one number, its index a_i. With ω the Wright omega function:

=========== ================================== ==================== =============================
family      index a                            demand               best price, before the limits
=========== ================================== ==================== =============================
linear      α + Σ γ p_j                        a − β p              (a / β + c) / 2
logit       α − ln(1 + Σ exp(α_j − β_j p_j))   1 / (1 + e^(βp − a)) c + (1 + ω(a − βc − 1)) / β
exponential α + Σ γ p_j                        exp(a − β p)         c + 1 / β
semilog     α + Σ γ ln p_j                     a − β ln p           exp(a/β − 1 + ω(ln c + 1 − a/β))
=========== ================================== ==================== =============================

Profit has a single peak in a firm's own price, so clipping the best price to the range is exact.
"""

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ..support.arrays import Floats, kernel
from .demand import Demand

_LINEAR, _LOGIT, _EXPONENTIAL, _SEMILOG = range(4)


@kernel
def _wright_omega(x: float) -> float:
    """The w with w + ln w = x. SciPy's cannot be called from a cached kernel."""
    if x < -37:
        return math.exp(x)
    w = x - math.log(x) if x > 1.5 else math.log1p(math.exp(x))
    for _ in range(8):
        residual = x - w - math.log(w)
        step = residual / (1 + w)
        w *= 1 + step / (1 - 0.5 * step / (1 + w))  # Halley's method
        if abs(step) < 1e-6:
            break
    return w


@kernel
def _logit_index(alpha: Floats, beta: Floats, prices: Floats, index: Floats) -> None:
    # Sums are scaled by their largest term, so nothing overflows, and the leader's is taken apart from the
    # others', so nothing cancels.
    for market in range(prices.shape[0]):
        leader, first, second = -1, 0.0, 0.0
        for firm in range(prices.shape[1]):
            utility = index[market, firm] = alpha[market, firm] - beta[market, firm] * prices[market, firm]
            if utility > first:
                leader, first, second = firm, utility, first
            elif utility > second:
                second = utility
        rest = math.exp(-second)
        for firm in range(prices.shape[1]):
            if firm != leader:
                index[market, firm] = math.exp(index[market, firm] - second)
                rest += index[market, firm]
        ratio = math.exp(second - first)
        for firm in range(prices.shape[1]):
            if firm == leader:
                rivals = second + math.log(rest)
            else:
                rivals = first + math.log((rest - index[market, firm]) * ratio + (leader >= 0))
            index[market, firm] = alpha[market, firm] - rivals


@kernel
def _index(family: int, alpha: Floats, beta: Floats, gamma: Floats, prices: Floats) -> Floats:
    index = np.empty(prices.shape)
    if family == _LOGIT:
        _logit_index(alpha, beta, prices, index)
        return index
    for market in range(prices.shape[0]):
        for firm in range(prices.shape[1]):
            index[market, firm] = alpha[market, firm]
        for rival in range(prices.shape[1]):
            level = math.log(prices[market, rival]) if family == _SEMILOG else prices[market, rival]
            for firm in range(prices.shape[1]):
                index[market, firm] += gamma[market, firm, rival] * level
    return index


@kernel
def _curve(family: int, index: float, beta: float, price: float) -> float:
    if family == _LINEAR:
        return index - beta * price
    if family == _LOGIT:
        return 1 / (1 + math.exp(beta * price - index))
    if family == _EXPONENTIAL:
        return math.exp(index - beta * price)
    return index - beta * math.log(price)


@kernel
def _peak(family: int, index: float, beta: float, cost: float) -> float:
    if family == _LINEAR:
        return (index / beta + cost) / 2
    if family == _LOGIT:
        return cost + (1 + _wright_omega(index - beta * cost - 1)) / beta
    if family == _EXPONENTIAL:
        return cost + 1 / beta
    free = index / beta - 1
    return math.exp(free + _wright_omega(math.log(cost) - free) if cost > 0 else free)


@kernel
def _curves(family: int, index: Floats, beta: Floats, prices: Floats) -> Floats:
    """Turn indices into demand, in place."""
    for market in range(prices.shape[0]):
        for firm in range(prices.shape[1]):
            index[market, firm] = _curve(family, index[market, firm], beta[market, firm], prices[market, firm])
    return index


@kernel
def _mean(family: int, alpha: Floats, beta: Floats, gamma: Floats, prices: Floats) -> Floats:
    return _curves(family, _index(family, alpha, beta, gamma, prices), beta, prices)


@kernel
def _peaks(family: int, index: Floats, beta: Floats, cost: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    best = np.empty(index.shape)
    for market in range(index.shape[0]):
        for firm in range(index.shape[1]):
            peak = _peak(family, index[market, firm], beta[market, firm], cost[market, firm])
            best[market, firm] = min(max(peak, low[market, firm]), high[market, firm])
    return best, _curves(family, index, beta, best)


class _Family(Demand):
    precision = 1e-13
    _family: ClassVar[int]

    def __init__(self, alpha: Floats, beta: Floats, gamma: Floats) -> None:
        self.alpha, self.beta, self.gamma = alpha, beta, gamma

    def mean(self, prices: Floats) -> Floats:
        return _mean(self._family, self.alpha, self.beta, self.gamma, prices)

    def best_response(self, prices: Floats, cost: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return _peaks(self._family, self._index(prices), self.beta, cost, low, high)

    def along(self, prices: Floats, firm: int) -> Callable[[Floats], Floats]:
        if self._family == _LOGIT:
            return super().along(prices, firm)
        index, trial = self._index(prices), prices.copy()
        before, effect = prices[:, firm].copy(), self.gamma[:, :, firm].copy()

        def moved(price: Floats) -> Floats:
            change = np.log(price / before) if self._family == _SEMILOG else price - before
            trial[:, firm] = price
            return _curves(self._family, index + effect * change[:, None], self.beta, trial)

        return moved

    def _index(self, prices: Floats) -> Floats:
        return _index(self._family, self.alpha, self.beta, self.gamma, prices)


class Linear(_Family):
    """α_i − β_i p_i + Σ_j γ_ij p_j."""

    _family = _LINEAR


class Logit(_Family):
    """exp(α_i − β_i p_i) / (1 + Σ_j exp(α_j − β_j p_j))."""

    _family = _LOGIT

    def __init__(self, alpha: Floats, beta: Floats) -> None:
        super().__init__(alpha, beta, np.empty((0, 0, 0)))


class Exponential(_Family):
    """exp(α_i − β_i p_i + Σ_j γ_ij p_j)."""

    _family = _EXPONENTIAL


class Semilog(_Family):
    """α_i − β_i ln p_i + Σ_j γ_ij ln p_j."""

    _family = _SEMILOG


FAMILIES: dict[str, type[Demand]] = {
    "linear": Linear,
    "logit": Logit,
    "exponential": Exponential,
    "semilog": Semilog,
}
