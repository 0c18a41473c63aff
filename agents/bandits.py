"""Bandits on a price grid. They see their own profit and nothing of their rivals.

Their arrays have markets on the last axis, so that the compiled loops use vector instructions.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat

from cdl_env import Agent, Observation, Outcome, Seat
from cdl_env.toolkit import Floats, Ints, PriceGrid, even_grid, kernel, on_grid

Arms = Annotated[int, Field(ge=2, le=10_000)]

# What UCB records of each price: its periods n, its mean profit, the sum of squares around that
# mean, and 1 / √n.
_COUNT, _MEAN, _SQUARES, _ROOT = range(4)


class _Bandit(Agent):
    """Chooses among the prices of a grid, which are its arms.

    It credits each period's profit to the arm that is nearest to the price that was posted. Where
    firms take turns, it chooses only on its own turn.
    """

    def __init__(self, prices: int, profit_scale: float | None) -> None:
        self._prices = prices
        self._profit_scale = profit_scale
        self._learns_scale = profit_scale is None

    def start(self, seat: Seat) -> None:
        lowest = np.clip(seat.cost, seat.min_price, seat.max_price)
        self._grid = PriceGrid(even_grid(lowest, seat.max_price, self._prices), seat.first_price)
        # Under a price step, an arm stands for the price to which it is rounded.
        self._posted_grid = PriceGrid(_rounded(self._grid.prices, seat))
        # The profit that counts as a reward of 1.
        self._scale = np.full(seat.markets, self._profit_scale or 0.0)
        self._chosen: Ints | None = None

    def observe(self, outcome: Outcome) -> None:
        if self._chosen is not None:
            posted = outcome.prices[:, self.seat.firm]
            self._credit(self._posted_grid.nearest(posted, self._chosen), outcome.profit)

    def _credit(self, arms: Ints, profit: Floats) -> None:
        raise NotImplementedError

    def _post(self, arms: Ints) -> Floats:
        self._chosen = arms
        return self._grid.at(arms)


def _rounded(prices: Floats, seat: Seat) -> Floats:
    """Prices, ``[markets, arms]``, as the market's price step would round them."""
    if seat.price_step is None:
        return prices
    limits = seat.min_price, seat.max_price, seat.price_step
    low, high, step = (np.broadcast_to(limit[:, None], prices.shape) for limit in limits)
    return on_grid(prices, low, high, step)


class UCB(_Bandit):
    """The UCB1-Tuned bandit on a price grid, as in Hansen, Misra and Pai (2021). It tries each
    price once, in random order, and then posts the one whose profit has the highest upper
    confidence bound.

    Args:
        prices: How many prices the grid has, from its cost or lowest price to its highest.
        profit_scale: The profit that counts as a reward of 1. The default is the largest profit or
            loss so far.
        eliminate: As in the paper, drop a price for good once its upper bound is below another's
            lower bound, and break ties at random.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["ucb:prices=10", "fixed"], periods=50)
    """

    def __init__(
        self, prices: Arms = 15, profit_scale: PositiveFloat | None = None, eliminate: bool = False
    ) -> None:
        super().__init__(prices, profit_scale)
        self._eliminate = eliminate

    def start(self, seat: Seat) -> None:
        super().start(seat)
        self._order = self._grid.opening_order(seat.random.uniform(self._prices))
        self._record = np.zeros((4, self._prices, seat.markets))
        self._dropped = np.zeros((self._prices, seat.markets), bool)
        self._periods_out_of_turn = 0

    def act(self, observation: Observation) -> ArrayLike:
        if not observation.my_turn:
            self._periods_out_of_turn += 1
            return observation.prices[:, self.seat.firm]
        turn = observation.period - self._periods_out_of_turn
        if turn < self._prices:
            return self._post(self._order[:, turn].copy())
        log_t = math.log(observation.period)
        if self._eliminate:
            return self._post(self._highest_left(log_t))
        return self._post(_highest(self._record, self._scale, log_t))

    def _credit(self, arms: Ints, profit: Floats) -> None:
        _count(self._record, arms, profit, self._scale, self._learns_scale)

    def _highest_left(self, log_t: float) -> Ints:
        """Drop the arms that are beaten, and draw one of those with the highest bound."""
        means = self._record[_MEAN]
        bonuses = _bonuses(self._record, self._scale, log_t)
        upper = np.where(self._dropped, -np.inf, means + bonuses)
        lower = np.where(self._dropped, -np.inf, means - bonuses)
        self._dropped |= upper < lower.max(axis=0)
        ties_so_far = (upper == upper.max(axis=0)).cumsum(axis=0)
        drawn = self.seat.random.uniform() * ties_so_far[-1]
        return (ties_so_far > drawn).argmax(axis=0)


@kernel
def _bonuses(record: Floats, scale: Floats, log_t: float) -> Floats:
    """√(ln t / n · min(1/4, variance + √(2 ln t / n))) times ``scale``, ``[arms, markets]``.

    It is infinite for an arm whose price has never been posted.
    """
    bonuses = np.empty(record.shape[1:])
    root = math.sqrt(log_t)
    doubled = math.sqrt(2 * log_t)
    for arm in range(record.shape[1]):
        for k in range(len(scale)):
            shrink = record[_ROOT, arm, k]
            unit = scale[k] * scale[k]
            variance = record[_SQUARES, arm, k] * (shrink * shrink) + unit * doubled * shrink
            bonus = root * shrink * math.sqrt(min(variance, unit / 4))
            bonuses[arm, k] = bonus if shrink > 0 else np.inf
    return bonuses


@kernel
def _highest(record: Floats, scale: Floats, log_t: float) -> Ints:
    """The lowest arm whose mean plus bonus is the highest."""
    bonuses = _bonuses(record, scale, log_t)
    arms = np.zeros(len(scale), np.int64)
    highest = np.full(len(scale), -np.inf)
    for arm in range(len(bonuses)):
        for k in range(len(scale)):
            bound = record[_MEAN, arm, k] + bonuses[arm, k]
            arms[k] = arm if bound > highest[k] else arms[k]
            highest[k] = max(bound, highest[k])
    return arms


@kernel
def _count(record: Floats, arms: Ints, profit: Floats, scale: Floats, widen: bool) -> None:
    """Add a period to each market's record, by Welford's rule."""
    for k, arm in enumerate(arms):
        if widen:
            scale[k] = max(scale[k], abs(profit[k]))
        record[_COUNT, arm, k] += 1
        gap = profit[k] - record[_MEAN, arm, k]
        record[_MEAN, arm, k] += gap / record[_COUNT, arm, k]
        record[_SQUARES, arm, k] += gap * (profit[k] - record[_MEAN, arm, k])
        record[_ROOT, arm, k] = 1 / math.sqrt(record[_COUNT, arm, k])


class Exp3(_Bandit):
    """The Exp3 bandit on a price grid (Auer, Cesa-Bianchi, Freund and Schapire 2002): exponential
    weights, whose regret to the best fixed price is bounded whatever the rivals do.

    Args:
        prices: How many prices the grid has, from its cost or lowest price to its highest.
        gamma: γ, the share of uniform exploration. The default is the best for its bound at the
            horizon.
        profit_scale: The profit that counts as a reward of 1. The default is the largest seen so
            far.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["exp3:gamma=0.1", "fixed"], periods=50)
    """

    def __init__(
        self,
        prices: Arms = 15,
        gamma: Annotated[float, Field(gt=0, le=1)] | None = None,
        profit_scale: PositiveFloat | None = None,
    ) -> None:
        super().__init__(prices, profit_scale)
        self._given_gamma = gamma

    def start(self, seat: Seat) -> None:
        super().start(seat)
        arms = self._prices
        best_gamma = math.sqrt(arms * math.log(arms) / ((math.e - 1) * seat.periods))
        self._gamma = self._given_gamma or min(1.0, best_gamma)
        self._weights = np.full((arms, seat.markets), 1 / arms)

    def act(self, observation: Observation) -> ArrayLike:
        if not observation.my_turn:
            return observation.prices[:, self.seat.firm]
        if observation.period == 0 and self._grid.first is not None:
            return self._post(self._grid.first)
        return self._post(_sample(self._weights, self._gamma, self.seat.random.uniform()))

    def _credit(self, arms: Ints, profit: Floats) -> None:
        _reweigh(self._weights, self._gamma, arms, profit, self._scale, self._learns_scale)


@kernel
def _sample(weights: Floats, gamma: float, uniform: Floats) -> Ints:
    """Draw arm j with probability (1 − γ) w_j + γ / K. Each market's weights sum to 1."""
    arms = np.zeros(len(uniform), np.int64)
    total = np.zeros(len(uniform))
    even = gamma / len(weights)
    for arm in range(len(weights) - 1):
        for k in range(len(uniform)):
            total[k] += (1 - gamma) * weights[arm, k] + even
            arms[k] += total[k] < uniform[k]
    return arms


@kernel
def _reweigh(
    weights: Floats, gamma: float, arms: Ints, profit: Floats, scale: Floats, widen: bool
) -> None:
    """Multiply each arm's weight by exp(γ reward / (K chance)), and make the weights sum to 1."""
    even = gamma / len(weights)
    for k, arm in enumerate(arms):
        if widen:
            scale[k] = max(scale[k], profit[k])
        if profit[k] > 0:  # a loss is a reward of 0
            reward = min(profit[k] / scale[k], 1.0)
            chance = (1 - gamma) * weights[arm, k] + even
            weights[arm, k] *= math.exp(even * reward / chance)
    total = np.zeros(len(arms))
    for row in weights:
        total += row
    weights *= 1 / total
