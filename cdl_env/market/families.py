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
from .omega import wright_omega

_LINEAR, _EXPONENTIAL, _SEMILOG, _LOGLOG = range(4)
_HUGE = 1e200  # a sum of logit weights beyond this may have overflowed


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
    return cost * beta / (beta - 1) if beta > 1 else math.inf


@kernel
def _curves(family: int, index: Floats, beta: Floats, prices: Floats) -> None:
    """Turn indices into demand, in place."""
    for n in range(index.size):
        index.flat[n] = _curve(family, index.flat[n], beta.flat[n], prices.flat[n])


@kernel
def _mean(family: int, alpha: Floats, beta: Floats, gamma: Floats, prices: Floats, values: Floats, index: bool) -> None:
    """Fill ``values`` with mean demand, or with the indices."""
    markets, firms = prices.shape
    for n in range(values.size):
        values.flat[n] = alpha.flat[n]
    for k in range(markets):
        for j in range(firms):
            level = math.log(prices[k, j]) if family >= _SEMILOG else prices[k, j]
            for i in range(firms):
                values[k, i] += gamma[k, i, j] * level
    for n in range(0 if index else values.size):
        values.flat[n] = _curve(family, values.flat[n], beta.flat[n], prices.flat[n])


@kernel
def _peaks(family: int, index: Floats, beta: Floats, cost: Floats, low: Floats, high: Floats, best: Floats) -> None:
    """Fill in the best prices, and turn indices into the demand there."""
    for n in range(index.size):
        peak = _peak(family, index.flat[n], beta.flat[n], cost.flat[n])
        best.flat[n] = price = min(max(peak, low.flat[n]), high.flat[n])
        index.flat[n] = _curve(family, index.flat[n], beta.flat[n], price)


@kernel
def _log_rivals(alpha: Floats, beta: Floats, prices: Floats, k: int, i: int) -> float:
    """ln(1 + the logit weights of firm i's rivals), added up in logarithms. It is slow, but cannot overflow."""
    rivals = 0.0
    for j in range(prices.shape[1]):
        if j != i:
            utility = alpha[k, j] - beta[k, j] * prices[k, j]
            rivals = max(rivals, utility) + math.log1p(math.exp(-abs(rivals - utility)))
    return rivals


@kernel
def _shares(alpha: Floats, beta: Floats, prices: Floats, shares: Floats) -> None:
    markets, firms = prices.shape
    for n in range(shares.size):
        shares.flat[n] = math.exp(alpha.flat[n] - beta.flat[n] * prices.flat[n])
    for k in range(markets):
        total = 1.0
        for i in range(firms):
            total += shares[k, i]
        if total > _HUGE:
            for i in range(firms):
                index = alpha[k, i] - _log_rivals(alpha, beta, prices, k, i)
                shares[k, i] = 1 / (1 + math.exp(beta[k, i] * prices[k, i] - index))
        else:
            for i in range(firms):
                shares[k, i] /= total


@kernel
def _split_index(alpha: Floats, beta: Floats, prices: Floats, weights: Floats, offset: Floats) -> None:
    """Overwrite the logit weights, and fill ``offset``, so that the index is offset − ln(weights)."""
    markets, firms = prices.shape
    for k in range(markets):
        total = 1.0
        for i in range(firms):
            total += weights[k, i]
        for i in range(firms):
            if weights[k, i] < 0.99 * total < _HUGE:
                offset[k, i], weights[k, i] = alpha[k, i], total - weights[k, i]
            else:  # that subtraction would cancel too many digits
                offset[k, i], weights[k, i] = alpha[k, i] - _log_rivals(alpha, beta, prices, k, i), 1.0


@kernel
def _logit_peaks(index: Floats, beta: Floats, cost: Floats, low: Floats, high: Floats, best: Floats) -> None:
    """Turn the odds of a sale at the peak into the best prices, and indices into the demand there."""
    for k in range(index.shape[0]):
        for i in range(index.shape[1]):
            odds = best[k, i]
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
        demand = np.empty(prices.shape)
        _mean(self._family, self.alpha, self.beta, self.gamma, prices, demand, False)
        return demand

    def best_response(self, prices: Floats, cost: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        index, best = self._index(prices), np.empty(prices.shape)
        _peaks(self._family, index, self.beta, cost, low, high, best)
        return best, index

    def along(self, prices: Floats, firm: int) -> Callable[[Floats], Floats]:
        index, trial = self._index(prices), prices.copy()
        before, effect = prices[:, firm].copy(), self.gamma[:, :, firm].copy()

        def moved(price: Floats) -> Floats:
            change = np.log(price / before) if self._family >= _SEMILOG else price - before
            trial[:, firm] = price
            demand = index + effect * change[:, None]
            _curves(self._family, demand, self.beta, trial)
            return demand

        return moved

    def _index(self, prices: Floats) -> Floats:
        index = np.empty(prices.shape)
        _mean(self._family, self.alpha, self.beta, self.gamma, prices, index, True)
        return index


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
        index = np.empty(prices.shape)
        with np.errstate(over="ignore", under="ignore"):
            weights = np.exp(self.alpha - self.beta * prices)
        _split_index(self.alpha, self.beta, prices, weights, index)
        index -= np.log(weights)
        best = wright_omega(index - self.beta * cost - 1)
        _logit_peaks(index, self.beta, cost, low, high, best)
        return best, index


class Exponential(_Family):
    """exp(α_i − β_i p_i + Σ_j γ_ij p_j)."""

    _family = _EXPONENTIAL


class Semilog(_Family):
    """α_i − β_i ln p_i + Σ_j γ_ij ln p_j."""

    _family = _SEMILOG

    def best_response(self, prices: Floats, cost: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        index = self._index(prices)
        free = index / self.beta - 1
        with np.errstate(divide="ignore", over="ignore"):  # at no cost, and far above the range
            best = np.clip(np.exp(free + wright_omega(np.log(cost) - free)), low, high)
        _curves(self._family, index, self.beta, best)
        return best, index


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
