"""What the least-squares agents share: a running linear fit of their demand, and prices from it.

A call into compiled code costs as much as the arithmetic of a hundred markets, so each built-in
agent does all its work in one compiled function. A user's subclass calls the methods instead,
because it may have overridden them.
"""

import numpy as np

from cdl_env import Agent, Observation, Outcome, Seat
from cdl_env.toolkit import Floats, Ints, LeastSquares, coefficients, kernel, update

# The rows of `LinearDemandAgent.limits`.
COST, LOW, HIGH, FLOOR = range(4)
# In `LeastSquares.sums`: the row of the firm's own price, and the column of the means.
OWN, MEAN = 0, -1


class LinearDemandAgent(Agent):
    """Regresses its sales on its own price, its rivals' prices and the features that it sees.

    A subclass's ``act`` calls ``read_features`` first, and may then use ``demand_line`` and
    ``best_price``. Its *inputs* are all firms' prices followed by the features.

    Args:
        ignore_rivals: Leave rivals' prices out of the model, as a monopolist would.
        ignore_features: Leave the market's features out of the model.

    Attributes:
        features: The names of the features in its model.
        columns: The inputs that are regressors: its own price, its rivals', and the features.
        data: Every period so far.
        width: The width of its price range, ``[markets]``.
        limits: Its cost, its lowest and highest price, and the least spread of a regressor that
            counts, ``[4, markets]``.
        fused: Whether its class is built in, and so may call its compiled function in place of
            the methods.

    Example:
        >>> import cdl_env
        >>> from cdl_agents.linear_demand import LinearDemandAgent
        >>> class Greedy(LinearDemandAgent):
        ...     def act(self, observation):
        ...         self.read_features(observation)
        ...         if observation.period < 10:
        ...             return self.trial_prices(observation.period)
        ...         return self.best_price(*self.demand_line(observation.prices))
        >>> result = cdl_env.run("linear", firms=[Greedy, "fixed"], periods=50)
    """

    def __init__(self, ignore_rivals: bool = False, ignore_features: bool = False) -> None:
        self._ignore_rivals = ignore_rivals
        self._ignore_features = ignore_features

    def start(self, seat: Seat) -> None:
        self.features = () if self._ignore_features else tuple(seat.features)
        rivals = [] if self._ignore_rivals else np.flatnonzero(seat.rivals).tolist()
        features = range(seat.firms, seat.firms + len(self.features))
        self.columns = np.array([seat.firm, *rivals, *features])
        self.data = LeastSquares(seat.markets, len(self.columns))
        self.width = seat.max_price - seat.min_price
        # Rounding error in the moments must not pass for price variation.
        self.limits = np.array([seat.cost, seat.min_price, seat.max_price, 1e-6 * self.width])
        self.fused = type(self).__module__.startswith("cdl_agents.")
        self._feature_values = np.zeros((seat.markets, len(self.features)))

    def observe(self, outcome: Outcome) -> None:
        self._add(self.inputs(outcome.prices), outcome.sales)

    def read_features(self, observation: Observation) -> None:
        """Note the coming period's features.

        They are multiplied by the width of the price range, so that the least spread that counts
        does not depend on the unit of money.
        """
        for column, name in enumerate(self.features):
            self._feature_values[:, column] = observation.features[name] * self.width

    def inputs(self, prices: Floats) -> Floats:
        """All firms' prices and then this period's features, ``[markets, firms + features]``."""
        if not self.features:
            return prices
        return np.concatenate([prices, self._feature_values], axis=1)

    def trial_prices(self, period: int) -> Floats:
        """Its prices until it has data to fit: the scenario's first price, and then random ones."""
        drawn = self.seat.random_prices()
        if period == 0 and self.seat.first_price is not None:
            return self.seat.first_price
        return drawn

    def fit_at(self, prices: Floats) -> tuple[Floats, float, Floats, Ints, Floats]:
        """The arguments of ``fitted_line``, with which each agent's compiled function begins."""
        return self.data.sums, self.data.count, self.limits, self.columns, self.inputs(prices)

    @property
    def mean_price(self) -> Floats:
        """The mean of its own past prices, ``[markets]``."""
        return self.data.sums[OWN, MEAN].copy()

    def demand_line(self, prices: Floats) -> tuple[Floats, Floats]:
        """The level and slope of fitted demand in its own price, with rivals at ``prices``."""
        return fitted_line(*self.fit_at(prices))

    def best_price(self, level: Floats, slope: Floats) -> Floats:
        """The most profitable price in range on a demand line."""
        return greedy_price(level, slope, self.seat.cost, self.seat.min_price, self.seat.max_price)

    def _add(self, inputs: Floats, sales: Floats, weight: float = 1.0) -> None:
        """Count a period; or, with a weight of −1, remove it again."""
        _count(self.data.sums, self.data.count, self.columns, inputs, sales, weight)
        self.data.count += weight


@kernel
def fitted_line(
    sums: Floats, count: float, limits: Floats, columns: Ints, inputs: Floats
) -> tuple[Floats, Floats]:
    """The level and slope of demand in the first regressor, with the others at ``inputs``."""
    fitted = coefficients(sums, count, limits[FLOOR])[0]
    level = np.zeros(len(inputs))
    for row in range(1, len(columns)):
        level += fitted[row] * inputs[:, columns[row]]
    intercept = fitted[len(columns)]
    return level + intercept, fitted[OWN]


@kernel
def greedy_price(level: Floats, slope: Floats, cost: Floats, low: Floats, high: Floats) -> Floats:
    """The price in [low, high] that maximises (p − cost)(level + slope · p), in each market."""
    prices = np.empty(len(level))
    for k in range(len(level)):
        peak = (cost[k] - level[k] / slope[k]) / 2
        high_earns_more = level[k] + slope[k] * (low[k] + high[k] - cost[k]) >= 0
        better_end = high[k] if high_earns_more else low[k]
        prices[k] = min(max(peak, low[k]), high[k]) if slope[k] < 0 else better_end
    return prices


@kernel
def keep_away(prices: Floats, centre: Floats, gap: Floats, low: Floats, high: Floats) -> Floats:
    """The nearest price in [low, high] that is at least ``gap`` from ``centre``, in each market.

    Where the range holds no such price, it is the end that is farther from the centre.
    """
    moved = prices.copy()
    for k in range(len(prices)):
        if abs(prices[k] - centre[k]) < gap[k]:
            room_above = high[k] - centre[k]
            room_below = centre[k] - low[k]
            if min(room_above, room_below) >= gap[k]:
                upward = prices[k] >= centre[k]
            else:
                upward = room_above >= room_below
            if upward:
                moved[k] = min(centre[k] + gap[k], high[k])
            else:
                moved[k] = max(centre[k] - gap[k], low[k])
    return moved


@kernel
def _count(
    sums: Floats, count: float, columns: Ints, inputs: Floats, sales: Floats, weight: float
) -> None:
    values = np.empty((len(columns) + 1, len(sales)))
    for row, column in enumerate(columns):
        values[row] = inputs[:, column]
    values[-1] = sales
    update(sums, count, values, weight)
