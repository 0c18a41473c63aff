"""The paper's four demand families and constant elasticities, with exact best responses.

In each, rivals reach firm i only through one number, its index a_i. With ω the Wright omega function:

=========== ================================== ==================== =============================
family      index a                            demand               best price, before the limits
=========== ================================== ==================== =============================
linear      α + Σ γ p_j                        a − β p              (a / β + c) / 2
logit       α − ln(1 + Σ exp(α_j − β_j p_j))   1 / (1 + e^(βp − a)) c + (1 + ω(a − βc − 1)) / β
exponential α + Σ γ p_j                        exp(a − β p)         c + 1 / β
semilog     α + Σ γ ln p_j                     a − β ln p           exp(a/β − 1 + ω(ln c + 1 − a/β))
loglog      α + Σ γ ln p_j                     exp(a − β ln p)      c β / (β − 1), or ∞ unless β > 1
=========== ================================== ==================== =============================

Profit has a single peak in a firm's own price, so clipping the best price to the range is exact.
"""

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ..support.arrays import Floats, kernel
from .demand import Demand

_LINEAR, _EXPONENTIAL, _SEMILOG, _LOGLOG = range(4)
_SAFE = 300.0  # the exponential of up to twice this neither overflows nor underflows


@kernel
def _wright_omega(x: float) -> float:
    """The w with w + ln w = x. SciPy's cannot be called from a cached kernel."""
    if x < -37:
        return math.exp(x)
    if x > 1.5:
        w = x - math.log(x)
    else:
        z = math.exp(x)
        w = z * (60 + z * (114 + 17 * z)) / (60 + z * (174 + 101 * z))  # a Padé approximant of Lambert's W(z)
    for _ in range(8):
        residual = x - w - math.log(w)
        q = 2 * (1 + w) * (1 + w + 2 / 3 * residual) if w < 1e100 else 1e300
        step = residual * (q - residual) / ((1 + w) * (q - 2 * residual))  # of fourth order: Fritsch and others, 1973
        w *= 1 + step
        if abs(step) < 3e-4:
            break
    return w


@kernel
def _index(family: int, alpha: Floats, gamma: Floats, prices: Floats) -> Floats:
    index = alpha.copy()
    for market in range(prices.shape[0]):
        for rival in range(prices.shape[1]):
            level = math.log(prices[market, rival]) if family >= _SEMILOG else prices[market, rival]
            for firm in range(prices.shape[1]):
                index[market, firm] += gamma[market, firm, rival] * level
    return index


@kernel
def _curve(family: int, index: float, beta: float, price: float) -> float:
    level = index - beta * (math.log(price) if family >= _SEMILOG else price)
    return math.exp(level) if family == _EXPONENTIAL or family == _LOGLOG else level  # noqa: SIM109


@kernel
def _peak(family: int, index: float, beta: float, cost: float) -> float:
    if family == _LINEAR:
        return (index / beta + cost) / 2
    if family == _EXPONENTIAL:
        return cost + 1 / beta
    if family == _LOGLOG:
        return cost * beta / (beta - 1) if beta > 1 else math.inf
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
def _peaks(family: int, index: Floats, beta: Floats, cost: Floats, low: Floats, high: Floats, best: Floats) -> None:
    for market in range(index.shape[0]):
        for firm in range(index.shape[1]):
            peak = _peak(family, index[market, firm], beta[market, firm], cost[market, firm])
            best[market, firm] = min(max(peak, low[market, firm]), high[market, firm])


@kernel
def _weights(alpha: Floats, beta: Floats, prices: Floats, k: int, skip: int, weights: Floats) -> tuple[float, float]:
    """Market k's logit weights, leaving firm ``skip`` out. They are scaled by exp(−shift), so that none overflows.

    Returns the shift, and their sum with the outside good's.
    """
    shift = 0.0
    for i in range(prices.shape[1]):
        weights[k, i] = alpha[k, i] - beta[k, i] * prices[k, i] if i != skip else -math.inf
        if weights[k, i] > shift + _SAFE:
            shift = weights[k, i]
    total = math.exp(-shift) if shift else 1.0
    for i in range(prices.shape[1]):
        weights[k, i] = math.exp(weights[k, i] - shift)
        total += weights[k, i]
    return shift, total


@kernel
def _shares(alpha: Floats, beta: Floats, prices: Floats, shares: Floats) -> None:
    for k in range(prices.shape[0]):
        total = _weights(alpha, beta, prices, k, -1, shares)[1]
        for i in range(prices.shape[1]):
            shares[k, i] /= total


@kernel
def _logit_index(alpha: Floats, beta: Floats, prices: Floats, index: Floats, spare: Floats) -> None:
    for k in range(prices.shape[0]):
        shift, total = _weights(alpha, beta, prices, k, -1, index)
        for i in range(prices.shape[1]):
            own_shift, rest = shift, total - index[k, i]
            if rest < 1e-2 * total:  # the subtraction has cancelled too many digits
                own_shift, rest = _weights(alpha, beta, prices, k, i, spare)
            index[k, i] = alpha[k, i] - own_shift - math.log(rest)


@kernel
def _logit_peaks(index: Floats, beta: Floats, cost: Floats, low: Floats, high: Floats, best: Floats) -> None:
    """Fill in the best prices, and turn indices into the demand there."""
    for k in range(index.shape[0]):
        for i in range(index.shape[1]):
            odds = _wright_omega(index[k, i] - beta[k, i] * cost[k, i] - 1)
            peak = cost[k, i] + (1 + odds) / beta[k, i]
            best[k, i] = min(max(peak, low[k, i]), high[k, i])
            if best[k, i] == peak:
                index[k, i] = odds / (1 + odds)
            else:
                index[k, i] = 1 / (1 + math.exp(beta[k, i] * best[k, i] - index[k, i]))


class _Family(Demand):
    precision = 1e-13
    _family: ClassVar[int]

    def __init__(self, alpha: Floats, beta: Floats, gamma: Floats) -> None:
        self.alpha, self.beta, self.gamma = alpha, beta, gamma

    def mean(self, prices: Floats) -> Floats:
        family = self._family
        return _curves(family, _index(family, self.alpha, self.gamma, prices), self.beta, prices)

    def best_response(self, prices: Floats, cost: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        index, best = _index(self._family, self.alpha, self.gamma, prices), np.empty(prices.shape)
        _peaks(self._family, index, self.beta, cost, low, high, best)
        return best, _curves(self._family, index, self.beta, best)

    def along(self, prices: Floats, firm: int) -> Callable[[Floats], Floats]:
        index, trial = _index(self._family, self.alpha, self.gamma, prices), prices.copy()
        before, effect = prices[:, firm].copy(), self.gamma[:, :, firm].copy()

        def moved(price: Floats) -> Floats:
            change = np.log(price / before) if self._family >= _SEMILOG else price - before
            trial[:, firm] = price
            return _curves(self._family, index + effect * change[:, None], self.beta, trial)

        return moved


class Linear(_Family):
    """α_i − β_i p_i + Σ_j γ_ij p_j."""

    _family = _LINEAR


class Logit(Demand):
    """exp(α_i − β_i p_i) / (1 + Σ_j exp(α_j − β_j p_j))."""

    precision = _Family.precision

    def __init__(self, alpha: Floats, beta: Floats) -> None:
        self.alpha, self.beta = alpha, beta

    def mean(self, prices: Floats) -> Floats:
        shares = np.empty(prices.shape)
        _shares(self.alpha, self.beta, prices, shares)
        return shares

    def best_response(self, prices: Floats, cost: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        index, best = np.empty(prices.shape), np.empty(prices.shape)
        _logit_index(self.alpha, self.beta, prices, index, best)
        _logit_peaks(index, self.beta, cost, low, high, best)
        return best, index


class Exponential(_Family):
    """exp(α_i − β_i p_i + Σ_j γ_ij p_j)."""

    _family = _EXPONENTIAL


class Semilog(_Family):
    """α_i − β_i ln p_i + Σ_j γ_ij ln p_j."""

    _family = _SEMILOG


class Loglog(_Family):
    """exp(α_i − β_i ln p_i + Σ_j γ_ij ln p_j)."""

    _family = _LOGLOG


FAMILIES: dict[str, type[Demand]] = {
    "linear": Linear,
    "logit": Logit,
    "exponential": Exponential,
    "semilog": Semilog,
    "loglog": Loglog,
}
