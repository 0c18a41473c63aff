"""The compiled loops behind the demand families, whose formulas ``families`` has.

Arrays are ``[markets, firms]``. k counts markets, and i and j count firms.
"""

import math
from typing import Any

import numpy as np

from ..support.arrays import Bools, Floats, kernel

LOGIT, LINEAR, EXPONENTIAL, SEMILOG, LOGLOG = range(5)
_HUGE = 1e200  # a sum of logit weights beyond this may have overflowed
_MOST_SWEEPS = 100


@kernel
def _curve(family: int, index: float, beta: float, price: float) -> float:
    level = index - beta * (math.log(price) if family >= SEMILOG else price)
    if family == LOGIT:
        return 1 / (1 + math.exp(-level))
    return math.exp(level) if family == EXPONENTIAL or family == LOGLOG else level  # noqa: SIM109


@kernel
def _peak(family: int, index: float, beta: float, cost: float) -> float:
    if family == LINEAR:
        return (index / beta + cost) / 2
    if family == EXPONENTIAL:
        return cost + 1 / beta
    return cost * beta / (beta - 1) if beta > 1 else math.inf


@kernel
def fill_demand(family: int, index: Floats, beta: Floats, prices: Floats) -> None:
    """Turn indices into demand, in place."""
    for n in range(index.size):
        index.flat[n] = _curve(family, index.flat[n], beta.flat[n], prices.flat[n])


@kernel
def fill_mean(
    family: int,
    alpha: Floats,
    beta: Floats,
    gamma: Floats,
    prices: Floats,
    values: Floats,
    index: bool,
) -> None:
    """Fill ``values`` with mean demand, or with the indices."""
    markets, firms = prices.shape
    for n in range(values.size):
        values.flat[n] = alpha.flat[n]
    for k in range(markets):
        for j in range(firms):
            level = math.log(prices[k, j]) if family >= SEMILOG else prices[k, j]
            for i in range(firms):
                values[k, i] += gamma[k, i, j] * level
    if index:
        return
    for n in range(values.size):
        values.flat[n] = _curve(family, values.flat[n], beta.flat[n], prices.flat[n])


@kernel
def fill_peaks(
    family: int, index: Floats, beta: Floats, cost: Floats, low: Floats, high: Floats, best: Floats
) -> None:
    """Fill in the best prices, and turn indices into the demand there."""
    for n in range(index.size):
        peak = _peak(family, index.flat[n], beta.flat[n], cost.flat[n])
        best.flat[n] = price = min(max(peak, low.flat[n]), high.flat[n])
        index.flat[n] = _curve(family, index.flat[n], beta.flat[n], price)


@kernel
def _log_rivals(alpha: Floats, beta: Floats, prices: Floats, k: int, i: int) -> float:
    """ln(1 + the logit weights of firm i's rivals), by a slow sum that cannot overflow."""
    rivals = 0.0
    for j in range(prices.shape[1]):
        if j != i:
            utility = alpha[k, j] - beta[k, j] * prices[k, j]
            rivals = max(rivals, utility) + math.log1p(math.exp(-abs(rivals - utility)))
    return rivals


@kernel
def fill_shares(alpha: Floats, beta: Floats, prices: Floats, shares: Floats) -> None:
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
def split_index(
    alpha: Floats, beta: Floats, prices: Floats, weights: Floats, offset: Floats
) -> None:
    """Overwrite the logit weights and fill ``offset``, so the index is offset − ln(weights)."""
    markets, firms = prices.shape
    for k in range(markets):
        total = 1.0
        for i in range(firms):
            total += weights[k, i]
        for i in range(firms):
            if weights[k, i] < 0.99 * total < _HUGE:
                offset[k, i] = alpha[k, i]
                weights[k, i] = total - weights[k, i]
            else:  # that subtraction would cancel too many digits
                offset[k, i] = alpha[k, i] - _log_rivals(alpha, beta, prices, k, i)
                weights[k, i] = 1.0


@kernel
def logit_peaks(
    index: Floats, beta: Floats, cost: Floats, low: Floats, high: Floats, best: Floats
) -> None:
    """Turn the odds of a sale at the peak into the best prices, and indices into demand there."""
    for k in range(index.shape[0]):
        for i in range(index.shape[1]):
            odds = best[k, i]
            peak = cost[k, i] + (1 + odds) / beta[k, i]
            best[k, i] = min(max(peak, low[k, i]), high[k, i])
            if best[k, i] == peak:
                index[k, i] = odds / (1 + odds)
            else:
                index[k, i] = 1 / (1 + math.exp(beta[k, i] * best[k, i] - index[k, i]))


@kernel
def remove_absent(
    family: int,
    alpha: Floats,
    beta: Floats,
    gamma: Floats,
    prices: Floats,
    absent: Bools,
    index: Floats,
    slope: Floats,
) -> None:
    """Fill in each firm's index and slope, where absent rivals post prices that sell nothing.

    Row i of the table says that demand_i = table[i, -1] − Σ table[i, j] level_j, where a level is
    a price or its logarithm. One Gauss-Jordan step for each absent firm exchanges its level with
    its demand, which is zero.
    """
    markets, firms = prices.shape
    table = np.empty((firms, firms + 1))
    for k in range(markets):
        for i in range(firms):
            for j in range(firms):
                table[i, j] = -gamma[k, i, j]
            table[i, i] = beta[k, i]
            table[i, firms] = alpha[k, i]
        for j in range(firms):
            if absent[k, j]:
                _exchange(table, j)
        for i in range(firms):
            index[k, i] = table[i, firms]
        for j in range(firms):
            if not absent[k, j]:
                level = math.log(prices[k, j]) if family == SEMILOG else prices[k, j]
                for i in range(firms):
                    index[k, i] -= table[i, j] * level if i != j else 0.0
        for i in range(firms):
            slope[k, i] = table[i, i]
            if absent[k, i]:  # its row gives its level by its demand, so it is solved back
                slope[k, i] = 1 / table[i, i]
                index[k, i] *= slope[k, i]


@kernel
def _exchange(table: Floats, j: int) -> None:
    # Without a positive pivot, rivals' prices outweigh the firms' own, and no prices make them sell
    # nothing.
    inverse = 1 / table[j, j] if table[j, j] > 0 else math.nan
    table[j, j] = 1.0
    for column in range(table.shape[1]):
        table[j, column] *= inverse
    for row in range(table.shape[0]):
        if row != j:
            factor = table[row, j]
            table[row, j] = 0.0
            for column in range(table.shape[1]):
                table[row, column] -= factor * table[j, column]


@kernel
def _mixed_logit(
    one: float, other: float, share: float, beta: float, cost: float, price: float
) -> Any:
    """Profit on a mixture of two logit curves, its slope, and whether either's own still rises."""
    first = _curve(LOGIT, one, beta, price)
    second = _curve(LOGIT, other, beta, price)
    first_rise = 1 - beta * (price - cost) * (1 - first)
    second_rise = 1 - beta * (price - cost) * (1 - second)
    first *= 1 - share
    second *= share
    profit = (price - cost) * (first + second)
    slope = first * first_rise + second * second_rise
    return profit, slope, max(first_rise, second_rise) > 0


@kernel
def mixed_logit_peaks(
    one: Floats, other: Floats, share: float, beta: Floats, cost: Floats, high: Floats, best: Floats
) -> None:
    """Move ``best`` from the peak of the lower curve ``one`` to the mixture's, up to ``high``.

    Profit on a mixture can have two peaks. So this walks up in short steps, and refines each peak
    that it passes.
    """
    for n in range(best.size):
        curves = one.flat[n], other.flat[n], share, beta.flat[n], cost.flat[n]
        top = high.flat[n]
        price = best.flat[n] = min(best.flat[n], top)
        if not price < top:
            continue
        most, slope, rising = _mixed_logit(*curves, price)
        while rising and price < top:
            left, left_slope = price, slope
            price = min(price + 0.5 / beta.flat[n], top)
            profit, slope, rising = _mixed_logit(*curves, price)
            peak = price
            if left_slope > 0 > slope:
                peak, profit = _mixed_logit_peak(curves, left, left_slope, price)
            if profit > most:
                most = profit
                best.flat[n] = peak


@kernel
def _mixed_logit_peak(
    curves: tuple[float, float, float, float, float], left: float, left_slope: float, right: float
) -> Any:
    """The peak between two prices, by the secant method, and the profit there."""
    last, last_slope = left, left_slope
    peak = right
    profit, slope, _ = _mixed_logit(*curves, peak)
    for _ in range(20):
        move = slope * (peak - last) / (last_slope - slope)
        if not abs(move) > 1e-9 * peak:
            break
        last, last_slope = peak, slope
        peak = min(max(peak + move, left), right)
        profit, slope, _ = _mixed_logit(*curves, peak)
    return peak, profit


@kernel
def approach_nash(
    family: int,
    alpha: Floats,
    beta: Floats,
    gamma: Floats,
    cost: Floats,
    low: Floats,
    high: Floats,
    prices: Floats,
) -> None:
    """Move linear or logit ``prices`` towards Nash, one firm at a time.

    A market that does not settle gets ``low``.
    """
    markets, firms = prices.shape
    weights = np.empty(prices.shape)
    if family == LOGIT:
        for n in range(prices.size):
            weights.flat[n] = math.exp(alpha.flat[n] - beta.flat[n] * prices.flat[n])
    sweeps_needed = np.ones(markets, np.int64)
    for sweep in range(_MOST_SWEEPS):
        rows = np.flatnonzero(sweeps_needed > sweep)
        if not len(rows):
            return
        for i in range(firms):
            for k in rows:  # markets innermost, so that the processor can work on several at once
                total = 1.0 if family == LOGIT else alpha[k, i]
                for j in range(firms):
                    total += weights[k, j] if family == LOGIT else gamma[k, i, j] * prices[k, j]
                if family == LOGIT:  # a step of Newton's method on the first-order condition
                    share = weights[k, i] / total
                    price = cost[k, i] + 1 / beta[k, i] + share * (prices[k, i] - cost[k, i])
                else:
                    price = _peak(family, total, beta[k, i], cost[k, i])
                price = min(max(price, low[k, i]), high[k, i])
                if not abs(price - prices[k, i]) <= 1e-12 * price:
                    sweeps_needed[k] = sweep + 2
                prices[k, i] = price
                if family == LOGIT:
                    weights[k, i] = math.exp(alpha[k, i] - beta[k, i] * price)
    for k in np.flatnonzero(sweeps_needed > _MOST_SWEEPS):
        for i in range(firms):
            prices[k, i] = low[k, i]
