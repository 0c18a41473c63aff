"""Random price shocks: Nambiar, Simchi-Levi and Wang, Management Science, 2019."""

from typing import Annotated

import numpy as np
from cdl_agents.linear_demand import FLOOR, LinearDemandAgent
from numpy.typing import ArrayLike
from pydantic import Field

from cdl_env import InputError, Observation, Outcome, Seat
from cdl_env.toolkit import Floats, LeastSquares, on_grid

Bounds = tuple[float, float] | None
_ANY = -np.inf, np.inf


class RPS(LinearDemandAgent):
    """Random price shocks (Nambiar, Simchi-Levi and Wang 2019): adds ±(δ/2) t^(-1/4) to the greedy
    price by a fair coin, and learns the slope of demand from those shocks alone.

    So its slope is right even where its linear model of the features is wrong, or rivals that it
    ignores move with its price. It then regresses sales − slope × price on its other inputs.

    Args:
        delta: δ, as a share of its price range.
        adjusted: Estimate the slope by regressing sales on the shock, the price without it and the
            other inputs. False gives the paper's Σ shock × sales / Σ shock², which is far noisier,
            and needs the bounds below.
        intercept_bounds: The least and the most that it believes of the intercept of demand.
        slope_bounds: The same for the slope in its own price, which is negative.
        feature_bounds: The same for each feature's coefficient.
        ignore_rivals: Leave rivals' prices out of the model, as the paper's monopolist does.
        ignore_features: Leave the market's features out of the model.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["rps:delta=0.3", "fixed"], periods=50)
    """

    def __init__(
        self,
        delta: Annotated[float, Field(gt=0, le=1)] = 0.2,
        adjusted: bool = True,
        intercept_bounds: Bounds = None,
        slope_bounds: Bounds = None,
        feature_bounds: Bounds = None,
        ignore_rivals: bool = False,
        ignore_features: bool = False,
    ) -> None:
        super().__init__(ignore_rivals, ignore_features)
        self._delta = delta
        self._adjusted = adjusted
        self._intercept_bounds = _ordered("intercept_bounds", intercept_bounds)
        self._slope_bounds = _ordered("slope_bounds", slope_bounds)
        self._feature_bounds = _ordered("feature_bounds", feature_bounds)

    def start(self, seat: Seat) -> None:
        super().start(seat)
        self._others = self.columns[1:]
        # Sales on its shock, its price without the shock, and the other inputs.
        self._with_shocks = LeastSquares(seat.markets, len(self._others) + 2)
        self._shock_times_sales = np.zeros(seat.markets)
        self._shock_squared = np.zeros(seat.markets)
        # Sales and its price, each on the other inputs. Any slope's regression follows from these.
        self._on_others = LeastSquares(seat.markets, len(self._others), responses=2)
        self._asked = np.zeros(seat.markets)
        self._shock = np.zeros(seat.markets)

    def act(self, observation: Observation) -> ArrayLike:
        self.read_features(observation)
        last = observation.prices[:, self.seat.firm]
        if not observation.my_turn:
            return last
        if observation.period == 0 and self.seat.first_price is not None:
            return self.seat.first_price
        level, slope = self.demand_line(observation.prices)
        # Until the shocks show that demand falls with price, it stays where it is.
        greedy = np.where(slope < 0, self.best_price(level, slope), last - self._shock)
        lower, upper = self._two_prices(greedy, observation.period + 1)
        self._asked = np.where(self.seat.random.uniform() < 0.5, lower, upper)
        self._shock = self._asked - (lower + upper) / 2
        return self._asked

    def observe(self, outcome: Outcome) -> None:
        posted = outcome.prices[:, self.seat.firm]
        others = self.inputs(outcome.prices)[:, self._others]
        # A price that was posted in place of its own holds no shock that it knows to be random.
        as_asked = np.abs(posted - self._asked) <= self.limits[FLOOR]
        self._shock = np.where(as_asked, self._shock, 0.0)
        self._shock_times_sales += self._shock * outcome.sales
        self._shock_squared += self._shock**2
        regressors = np.column_stack([self._shock, posted - self._shock, others])
        self._with_shocks.add(regressors, outcome.sales[:, None])
        self._on_others.add(others, np.column_stack([outcome.sales, posted]))

    def estimates(self) -> tuple[Floats, Floats, Floats]:
        """The intercept and the slope, ``[markets]``, and the coefficients of the rivals' prices
        and then of the features, ``[markets, others]``. Each is clipped to its bounds."""
        slope = self._slope().clip(*self._slope_bounds)
        intercepts, effects = self._on_others.fit(self.limits[FLOOR])
        intercept = intercepts[:, 0] - slope * intercepts[:, 1]
        others = effects[:, 0] - slope[:, None] * effects[:, 1]
        features = self._others >= self.seat.firms
        in_own_units = others[:, features] * self.width[:, None]
        others[:, features] = in_own_units.clip(*self._feature_bounds)
        return intercept.clip(*self._intercept_bounds), slope, others

    def demand_line(self, prices: Floats) -> tuple[Floats, Floats]:
        intercept, slope, effects = self.estimates()
        others = self.inputs(prices)[:, self._others]
        others[:, self._others >= self.seat.firms] /= self.width[:, None]
        return intercept + (effects * others).sum(axis=1), slope

    def _slope(self) -> Floats:
        if self._adjusted:
            _, slopes = self._with_shocks.fit(self.limits[FLOOR])
            return slopes[:, 0, 0]
        return self._shock_times_sales / np.where(self._shock_squared > 0, self._shock_squared, 1.0)

    def _two_prices(self, greedy: Floats, t: int) -> tuple[Floats, Floats]:
        """The prices between which the coin decides. They are at least one price step apart."""
        low, high, step = self.seat.min_price, self.seat.max_price, self.seat.price_step
        size = self._delta / 2 * self.width * t**-0.25
        if step is not None:
            size = np.maximum(size, step / 2)
        centre = np.clip(greedy, low + size, high - size)
        lower, upper = (centre - size).clip(low, high), (centre + size).clip(low, high)
        if step is None:
            return lower, upper
        return on_grid(lower, low, high, step), on_grid(upper, low, high, step)


def _ordered(option: str, bounds: Bounds) -> tuple[float, float]:
    if bounds is not None and bounds[0] > bounds[1]:
        raise InputError(f"{option} must give the least value first, as in {sorted(bounds)}")
    return bounds or _ANY
