"""The compiled loops behind the demand families. ``families`` has their formulas. Arrays are ``[markets, firms]``."""

import math
from typing import Any

import numpy as np

from ..support.arrays import Bools, Floats, kernel

LOGIT, LINEAR, EXPONENTIAL, SEMILOG, LOGLOG = range(5)
_HUGE = 1e200  # a sum of logit weights beyond this may have overflowed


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
    for n in range(0 if index else values.size):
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
    """ln(1 + the logit weights of firm i's rivals), added up in logarithms. It is slow, but cannot overflow."""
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
                offset[k, i], weights[k, i] = (
                    alpha[k, i] - _log_rivals(alpha, beta, prices, k, i),
                    1.0,
                )


@kernel
def logit_peaks(
    index: Floats, beta: Floats, cost: Floats, low: Floats, high: Floats, best: Floats
) -> None:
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
    """Fill in each firm's index and slope, where its absent rivals stand at the prices at which they sell nothing.

    Row i of the table says that demand_i = table[i, -1] − Σ table[i, j] level_j, where a level is a price or its
    logarithm. One Gauss-Jordan step for each absent firm exchanges its level with its demand, which is zero.
    """
    markets, firms = prices.shape
    table = np.empty((firms, firms + 1))
    for k in range(markets):
        for i in range(firms):
            for j in range(firms):
                table[i, j] = -gamma[k, i, j]
            table[i, i], table[i, firms] = beta[k, i], alpha[k, i]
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
        for i in range(
            firms
        ):  # an absent firm's row gives its level by its demand, so it is solved back
            slope[k, i] = 1 / table[i, i] if absent[k, i] else table[i, i]
            index[k, i] *= slope[k, i] if absent[k, i] else 1.0


@kernel
def _exchange(table: Floats, j: int) -> None:
    # Without a positive pivot, rivals' prices outweigh the firms' own, and no prices make them sell nothing.
    inverse = 1 / table[j, j] if table[j, j] > 0 else math.nan
    table[j, j] = 1.0
    for column in range(table.shape[1]):
        table[j, column] *= inverse
    for row in range(table.shape[0]):
        if row != j:
            factor, table[row, j] = table[row, j], 0.0
            for column in range(table.shape[1]):
                table[row, column] -= factor * table[j, column]


@kernel
def _mixed_logit(
    one: float, other: float, share: float, beta: float, cost: float, price: float
) -> Any:
    """Profit on a mixture of two logit curves, its slope, and whether either curve's own profit still rises."""
    first, second = _curve(LOGIT, one, beta, price), _curve(LOGIT, other, beta, price)
    rise, other_rise = (
        1 - beta * (price - cost) * (1 - first),
        1 - beta * (price - cost) * (1 - second),
    )
    first, second = (1 - share) * first, share * second
    return (
        (price - cost) * (first + second),
        first * rise + second * other_rise,
        max(rise, other_rise) > 0,
    )


@kernel
def mixed_logit_peaks(
    one: Floats, other: Floats, share: float, beta: Floats, cost: Floats, high: Floats, best: Floats
) -> None:
    """Move ``best`` from the peak of ``one``, the lower curve, to the best price of the mixture up to ``high``.

    Profit on a mixture can have two peaks. So this walks up in short steps, and refines each peak that it passes.
    """
    for n in range(best.size):
        curves, top = (one.flat[n], other.flat[n], share, beta.flat[n], cost.flat[n]), high.flat[n]
        price = best.flat[n] = min(best.flat[n], top)
        if not price < top:
            continue
        most, slope, rising = _mixed_logit(*curves, price)
        while rising and price < top:
            left, left_slope, price = price, slope, min(price + 0.5 / beta.flat[n], top)
            profit, slope, rising = _mixed_logit(*curves, price)
            last, last_slope, peak, peak_slope = left, left_slope, price, slope
            for _ in range(20 if left_slope > 0 > slope else 0):  # the secant method
                move = peak_slope * (peak - last) / (last_slope - peak_slope)
                if not abs(move) > 1e-9 * peak:
                    break
                last, last_slope, peak = peak, peak_slope, min(max(peak + move, left), price)
                profit, peak_slope, _ = _mixed_logit(*curves, peak)
            if profit > most:
                most, best.flat[n] = profit, peak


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
    """Move linear or logit ``prices`` towards Nash, one firm at a time. A market that does not settle gets ``low``."""
    markets, firms = prices.shape
    weights, moving = np.empty(prices.shape), np.ones(markets, np.int64)
    for n in range(prices.size if family == LOGIT else 0):
        weights.flat[n] = math.exp(alpha.flat[n] - beta.flat[n] * prices.flat[n])
    for sweep in range(100):
        rows = np.flatnonzero(moving > sweep)
        if not len(rows):
            return
        for i in range(firms):
            for k in rows:  # markets innermost, so that the processor can work on several at once
                total = 1.0 if family == LOGIT else alpha[k, i]
                for j in range(firms):
                    total += weights[k, j] if family == LOGIT else gamma[k, i, j] * prices[k, j]
                if family == LOGIT:  # a step of Newton's method on the firm's first-order condition
                    price = (
                        cost[k, i]
                        + 1 / beta[k, i]
                        + weights[k, i] / total * (prices[k, i] - cost[k, i])
                    )
                else:
                    price = _peak(family, total, beta[k, i], cost[k, i])
                price = min(max(price, low[k, i]), high[k, i])
                if not abs(price - prices[k, i]) <= 1e-12 * price:
                    moving[k] = sweep + 2
                prices[k, i] = price
                if family == LOGIT:
                    weights[k, i] = math.exp(alpha[k, i] - beta[k, i] * price)
    for k in np.flatnonzero(moving > 100):
        for i in range(firms):
            prices[k, i] = low[k, i]
