"""Learning demand while pacing a limited stock, by re-solving the fluid problem in every period.

The fit and the plan count prices as shares of the firm's range, from 0 to 1.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import NonNegativeFloat

from cdl_env import Agent, Observation, Outcome, Seat
from cdl_env.toolkit import Floats, kernel

# The regressors: 1, its own price, the mean over rivals of their price if they have stock, and the
# share of rivals that are sold out.
_ONE, _OWN, _RIVALS, _SOLD_OUT = range(4)
_RANDOM_PERIODS = 6
_BISECTIONS = 16
# This gives a coefficient of 0 to a regressor that has not varied.
_RIDGE = 1e-8 * np.diag([0, 1, 1, 1])
_SEASON_WEIGHT = 0.3  # the last season's weight in its forecast of how long rivals will be sold out


class Pacing(Agent):
    """Learns linear demand from the periods in which it has stock, and prices to make the stock
    last the season.

    In every period it plans the rest of the season as if sales were certain, and posts that plan's
    first price. It saves stock for the periods in which rivals tend to be sold out. Without a stock
    it posts the best price on its fit.

    Args:
        exploration: In period t it moves its price up or down, at random, by this share of its
            range times t^(-1/4).

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("stock_duopoly", firms=["pacing", "fixed"], markets=2, periods=40)
    """

    def __init__(self, exploration: NonNegativeFloat = 0.1) -> None:
        self._exploration = exploration

    def start(self, seat: Seat) -> None:
        self._width = seat.max_price - seat.min_price
        self._rivals = np.flatnonzero(seat.rivals)
        self._squares = np.zeros((seat.markets, 4, 4))
        self._products = np.zeros((seat.markets, 4))
        self._coefficients: NDArray[np.floating] = np.zeros((seat.markets, 4))
        # For how many periods the mean rival has been sold out in this season, and usually is.
        self._sold_out_so_far = np.zeros(seat.markets)
        self._sold_out_usually = np.zeros(seat.markets)

    def act(self, observation: Observation) -> ArrayLike:
        seat = self.seat
        self._seen = observation
        random = seat.random_prices()
        if observation.period == 0 and seat.first_price is not None:
            return seat.first_price
        if observation.period < _RANDOM_PERIODS:
            return random
        beta = -self._coefficients[:, _OWN]
        planned = self._planned_price(np.where(beta > 0, beta, 1.0))
        price = seat.min_price + self._width * planned + self._experiment()
        return np.where(beta > 0, price.clip(seat.min_price, seat.max_price), random)

    def observe(self, outcome: Outcome) -> None:
        regressors = self._regressors(outcome.prices)
        stock = self._seen.stock
        if stock is None:
            self._fit(regressors, outcome.sales)
            return
        # In a period that used up the stock, demand was at least sales.
        predicted = (regressors * self._coefficients).sum(axis=1)
        at_least = np.maximum(outcome.sales, predicted)
        demand = np.where(outcome.sales >= stock, at_least, outcome.sales)
        # A period without stock says nothing of demand.
        self._fit(regressors * (stock > 0)[:, None], demand)
        self._count_sold_out(regressors[:, _SOLD_OUT])

    def _fit(self, regressors: Floats, demand: Floats) -> None:
        """Add a period to the regression, and solve it again."""
        self._squares += regressors[:, :, None] * regressors[:, None, :]
        self._products += regressors * demand[:, None]
        count = self._squares[:, _ONE, _ONE, None, None]
        ridge = np.where(count > 0, _RIDGE * count, np.eye(4))
        solved = np.linalg.solve(self._squares + ridge, self._products[:, :, None])
        self._coefficients = solved[:, :, 0]

    def _count_sold_out(self, share: Floats) -> None:
        self._sold_out_so_far += share
        if self._seen.season_left == 1:
            surprise = self._sold_out_so_far - self._sold_out_usually
            self._sold_out_usually += _SEASON_WEIGHT * surprise
            self._sold_out_so_far[:] = 0.0

    def _planned_price(self, beta: Floats) -> Floats:
        """The first price of its plan, if demand is a level less ``beta`` times the price."""
        seat = self.seat
        regressors = self._regressors(self._seen.prices)
        regressors[:, _OWN] = 0.0
        level = (regressors * self._coefficients).sum(axis=1)
        cost = (seat.cost - seat.min_price) / self._width
        left = self._seen.season_left
        if left is not None and seat.salvage is not None:
            # The plan has two parts: periods like this one, and then periods with no rival.
            alone = self._periods_alone(left, regressors[:, _SOLD_OUT])
            level_alone = self._coefficients[:, _ONE] + self._coefficients[:, _SOLD_OUT]
            levels = np.array([level, level_alone])
            periods = np.array([left - alone, alone])
            cost = cost + seat.salvage / self._width
            cost = _cost_with_scarcity(levels, periods, beta, cost, self._seen.stock)
        return np.clip((level / beta + cost) / 2, 0, 1)

    def _periods_alone(self, left: int, sold_out: Floats) -> Floats:
        """For how many of the periods ``left`` it expects the remaining rivals to be sold out."""
        further = self._sold_out_usually - self._sold_out_so_far - left * sold_out
        return np.clip(further / np.maximum(1 - sold_out, 1e-9), 0, left - 1)

    def _regressors(self, prices: Floats) -> Floats:
        """``[markets, 4]``, with the rivals that have stock in this period."""
        shares = (prices - self.seat.min_price[:, None]) / self._width[:, None]
        rivals = max(len(self._rivals), 1)
        present = self._seen.rules.get("rivals_in_stock", np.ones(len(self._rivals)))
        regressors = np.ones((len(prices), 4))
        regressors[:, _OWN] = shares[:, self.seat.firm]
        regressors[:, _RIVALS] = (shares[:, self._rivals] * present).sum(axis=1) / rivals
        regressors[:, _SOLD_OUT] = (1 - present).sum(axis=-1) / rivals
        return regressors

    def _experiment(self) -> Floats:
        """A random change of price. One under a price step is a whole step, but made less often."""
        draw = 2 * self.seat.random.uniform() - 1
        size = self._exploration * self._width * (self._seen.period + 1) ** -0.25
        step = size if self.seat.price_step is None else np.maximum(size, self.seat.price_step)
        moves = np.abs(draw) * step**2 < size**2
        return np.sign(draw) * step * moves


@kernel
def _cost_with_scarcity(
    levels: Floats, periods: Floats, beta: Floats, cost: Floats, stock: Floats
) -> Floats:
    """The least unit cost, from ``cost`` up, at which the best prices sell no more than the stock.

    ``levels`` and ``periods`` describe the parts of the plan, ``[parts, markets]``.
    """
    found = np.empty(len(cost))
    for k in range(len(cost)):
        low = cost[k]
        high = max(cost[k], 2 - levels[:, k].min() / beta[k])  # here every price is 1
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            sold = 0.0
            for part in range(len(levels)):
                price = min(max((levels[part, k] / beta[k] + middle) / 2, 0.0), 1.0)
                sold += periods[part, k] * max(levels[part, k] - beta[k] * price, 0.0)
            if sold > stock[k]:
                low = middle
            else:
                high = middle
        found[k] = low
    return found
