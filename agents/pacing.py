"""Learning demand while pacing a limited stock, by re-solving the fluid problem in every period."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import NonNegativeFloat

from cdl_env.agent import Agent, Observation, Outcome, Seat
from cdl_env.support.arrays import Floats, kernel

# The regressors: 1, its own price, the mean over rivals of their price if they have stock, and the share sold out.
_ONE, _OWN, _RIVALS, _SOLD_OUT = range(4)
_RANDOM_PERIODS = 6
_BISECTIONS = 16
_RIDGE = 1e-8 * np.diag(
    [0, 1, 1, 1]
)  # this gives a coefficient of 0 to a regressor that has not varied
_SEASON_WEIGHT = 0.3  # the last season's weight in its forecast of how long rivals will be sold out


class Pacing(Agent):
    """Learns linear demand from the periods in which it has stock, and prices to make the stock last the season.

    In every period it plans the rest of the season as if sales were certain, and posts that plan's first price. It
    saves stock for the periods in which rivals tend to be sold out. Without a stock it posts the best price on its fit.

    Args:
        exploration: In period t it moves its price up or down, at random, by this share of its range times t^(-1/4).
    """

    def __init__(self, exploration: NonNegativeFloat = 0.1) -> None:
        self._exploration = exploration

    def start(self, seat: Seat) -> None:
        self._width, self._rivals = seat.max_price - seat.min_price, np.flatnonzero(seat.rivals)
        self._squares, self._products = np.zeros((seat.markets, 4, 4)), np.zeros((seat.markets, 4))
        self._coefficients: NDArray[np.floating] = np.zeros((seat.markets, 4))
        # For how many periods the mean rival has been sold out in this season, and for how many it usually is.
        self._sold_out_so_far, self._sold_out_usually = (
            np.zeros(seat.markets),
            np.zeros(seat.markets),
        )

    def act(self, observation: Observation) -> ArrayLike:
        seat, self._seen = self.seat, observation
        random = seat.random_prices()
        if observation.period == 0 and seat.first_price is not None:
            return seat.first_price
        if observation.period < _RANDOM_PERIODS:
            return random
        slope = -self._coefficients[:, _OWN]
        best = self._planned_price(np.where(slope > 0, slope, 1.0))
        price = seat.min_price + self._width * best + self._experiment()
        return np.where(slope > 0, price.clip(seat.min_price, seat.max_price), random)

    def observe(self, outcome: Outcome) -> None:
        seen, regressors, demand = self._seen, self._regressors(outcome.prices), outcome.sales
        counted = regressors
        if seen.stock is not None:
            # A period without stock says nothing of demand. In one that used up the stock, demand was at least sales.
            counted = regressors * (seen.stock > 0)[:, None]
            predicted = (regressors * self._coefficients).sum(axis=1)
            demand = np.where(demand >= seen.stock, np.maximum(demand, predicted), demand)
            self._sold_out_so_far += regressors[:, _SOLD_OUT]
            if seen.season_left == 1:
                self._sold_out_usually += _SEASON_WEIGHT * (
                    self._sold_out_so_far - self._sold_out_usually
                )
                self._sold_out_so_far[:] = 0.0
        self._squares += counted[:, :, None] * regressors[:, None, :]
        self._products += counted * demand[:, None]
        count = self._squares[:, _ONE, _ONE, None, None]
        ridge = np.where(count > 0, _RIDGE * count, np.eye(4))
        self._coefficients = np.linalg.solve(self._squares + ridge, self._products[:, :, None])[
            :, :, 0
        ]

    def _planned_price(self, slope: Floats) -> Floats:
        """The first price of its plan, as a share of its range, if demand is a level less ``slope`` times that."""
        seat, seen, coefficients = self.seat, self._seen, self._coefficients
        regressors = self._regressors(seen.prices)
        regressors[:, _OWN] = 0.0
        level = (regressors * coefficients).sum(axis=1)
        cost = (seat.cost - seat.min_price) / self._width
        if (left := seen.season_left) is not None and seat.salvage is not None:
            # The plan has two parts: periods like this one, and then periods in which all rivals are sold out.
            sold_out = regressors[:, _SOLD_OUT]
            further = self._sold_out_usually - self._sold_out_so_far - left * sold_out
            alone = np.clip(further / np.maximum(1 - sold_out, 1e-9), 0, left - 1)
            levels = np.array([level, coefficients[:, _ONE] + coefficients[:, _SOLD_OUT]])
            cost = cost + seat.salvage / self._width
            cost = _cost_with_scarcity(
                levels, np.array([left - alone, alone]), slope, cost, seen.stock
            )
        return np.clip((level / slope + cost) / 2, 0, 1)

    def _regressors(self, prices: Floats) -> Floats:
        """``[markets, 4]``, with the rivals that have stock in this period."""
        shares = (prices - self.seat.min_price[:, None]) / self._width[:, None]
        regressors, rivals = np.zeros((len(prices), 4)), max(len(self._rivals), 1)
        present = self._seen.rules.get("rivals_in_stock", np.ones(len(self._rivals)))
        regressors[:, _ONE], regressors[:, _OWN] = 1.0, shares[:, self.seat.firm]
        regressors[:, _RIVALS] = (shares[:, self._rivals] * present).sum(axis=1) / rivals
        regressors[:, _SOLD_OUT] = (1 - present).sum(axis=-1) / rivals
        return regressors

    def _experiment(self) -> Floats:
        """A random change of price. If that would be under a price step, it is a whole step, but made less often."""
        seat, draw = self.seat, 2 * self.seat.random.uniform() - 1
        size = self._exploration * self._width * (self._seen.period + 1) ** -0.25
        step = size if seat.price_step is None else np.maximum(size, seat.price_step)
        return np.sign(draw) * step * (np.abs(draw) * step**2 < size**2)


@kernel
def _cost_with_scarcity(
    levels: Floats, periods: Floats, slope: Floats, cost: Floats, stock: Floats
) -> Floats:
    """The least unit cost, from ``cost`` up, at which the best prices would sell no more than the stock.

    ``levels`` and ``periods`` describe the parts of the plan, ``[parts, markets]``. Prices lie between 0 and 1.
    """
    found = np.empty(len(cost))
    for k in range(len(cost)):
        low, high = (
            cost[k],
            max(cost[k], 2 - levels[:, k].min() / slope[k]),
        )  # at `high` every price is 1
        for _ in range(_BISECTIONS):
            middle, sold = (low + high) / 2, 0.0
            for part in range(len(levels)):
                price = min(max((levels[part, k] / slope[k] + middle) / 2, 0.0), 1.0)
                sold += periods[part, k] * max(levels[part, k] - slope[k] * price, 0.0)
            low, high = (middle, high) if sold > stock[k] else (low, middle)
        found[k] = low
    return found
