"""What the policy sees, and what its action means. Neither has units.

The weights of ``pretrained-v1`` depend on every number here and in the two modules that this one
uses, so none of them may change.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from cdl_agents.pretrained.filters import Filters
from cdl_agents.pretrained.windows import Windows

from cdl_env.toolkit import Floats, kernel

#: The most features that the inputs take into account. Later ones are ignored.
MOST_FEATURES = 8

_LOWEST = -7.0  # the lowest log margin, with the largest margin as 1
_OPENING = -1.3  # the anchor where no first price is given
_ANCHOR_RATE = 0.15
_LONGEST = 2000  # longer times look alike, since training saw few of them
_ACTION_SCALE = 0.5
_ELAPSED = 2  # the input that holds the log of the time gone
_STOCK_SIZE = 6
_OWN_SIZE = 16 + _STOCK_SIZE

_SELLER = np.dtype(
    [
        ("count", "f8"),  # the periods in which it had something to sell
        ("first", "f8"),
        ("first_given", "f8"),
        ("last", "f8"),
        ("before_last", "f8"),
        ("highest_sale", "f8"),
        ("lowest_miss", "f8"),
        ("no_sale", "f8", (3,)),
    ]
)
_NO_SALE_RATES = np.array([1.0, 0.2, 0.02])


class Seen(NamedTuple):
    """What a firm sees before a period. Each array is ``[markets]``, unless it says otherwise.

    Attributes:
        period, periods_left: How many periods have passed, and how many are to come.
        price, sales: Its own in the last period.
        rival_price: The rivals' mean price in the last period, or 0 if it has none.
        features: The coming period's, ``[markets, features]``.
        stock, season_left: The units and the periods left; both 0 where stock is not limited.
    """

    period: int
    periods_left: int
    price: Floats
    sales: Floats
    rival_price: Floats
    features: Floats
    stock: Floats
    season_left: Floats


class Inputs:
    """Turns what one seat sees into the policy's inputs, and its actions into prices.

    Everything is measured in the log of the margin over cost. The *anchor* is a running mean of
    that, and an action is a move away from the anchor.

    Args:
        cost: What a sale gives up: the unit's cost, and its salvage. ``[markets]``.
        first_price: Today's price, or NaN in a market where none is given.
        features: How many features each period has.
    """

    size = _OWN_SIZE + Windows.size + Filters.size

    def __init__(
        self, cost: Floats, min_price: Floats, max_price: Floats, first_price: Floats, features: int
    ) -> None:
        markets = len(cost)
        self._low, self._high = min_price, max_price
        self._width = np.maximum(max_price - cost, 1e-3 * (max_price - min_price))
        self._cost = max_price - self._width
        given = ~np.isnan(first_price)
        opening = np.clip(self._cost + self._width * math.exp(_OPENING), min_price, max_price)
        self._anchor = self._log_margin(np.where(given, first_price, opening))
        self._anchor = np.maximum(self._anchor, _LOWEST / 2)
        self._remembered = np.exp(self._anchor)

        self._sellers = np.zeros(markets, _SELLER)
        for name in ("first", "last", "before_last"):
            self._sellers[name] = self._anchor
        self._sellers["first_given"] = given
        self._sellers["highest_sale"] = _LOWEST
        self._sellers["lowest_miss"] = 1.0
        self._windows = Windows(markets)
        self._features = _Standardiser(markets, min(features, MOST_FEATURES))
        self._filters = Filters(markets, min(features, MOST_FEATURES))
        self._first_rival_price = np.zeros(markets)
        self._rival_scale = np.ones(markets)
        self._rival = np.zeros(markets)
        self._usual_rival = np.zeros(markets)
        self._stock_on_sale = np.full(markets, np.inf)

    def update(self, seen: Seen) -> Floats:
        """Learn from the last period, and give the inputs, ``[markets, size]``, each period."""
        if seen.period > 0:
            self._learn(seen)
        self._features.add(seen.features)
        self._stock_on_sale = np.where(seen.season_left > 0, seen.stock, np.inf)

        inputs = np.empty((len(self._anchor), self.size))
        own, windows, filters = np.split(inputs, [_OWN_SIZE, _OWN_SIZE + Windows.size], axis=1)
        self._windows.write(self._anchor, windows)
        anchor = np.exp(self._anchor)
        self._filters.write(anchor, self._rival, self._usual_rival, self._features.values, filters)
        expected = self._filters.log_sales, self._filters.elasticity
        times = min(seen.period, _LONGEST), min(seen.periods_left, _LONGEST)
        _write_own(self._sellers, self._anchor, self._remembered, times, own)
        _write_stock(seen.stock, seen.season_left, expected, own[:, -_STOCK_SIZE:])
        _squash(inputs)
        return inputs

    def prices(self, actions: Floats) -> Floats:
        """The prices that the actions stand for, ``[markets]``."""
        log_margin = np.clip(self._anchor + _ACTION_SCALE * actions, _LOWEST, 0.0)
        return np.clip(self._cost + self._width * np.exp(log_margin), self._low, self._high)

    def _log_margin(self, prices: Floats) -> Floats:
        return np.log(np.maximum((prices - self._cost) / self._width, math.exp(_LOWEST)))

    def _learn(self, seen: Seen) -> None:
        """A period in which the firm had nothing to sell tells it nothing, and is left out."""
        used = self._stock_on_sale > 0
        sales = np.maximum(seen.sales, 0.0)
        sold_out = sales >= self._stock_on_sale * (1 - 1e-5)
        log_margin = self._log_margin(seen.price)
        margin = np.exp(log_margin)
        self._follow_rivals(seen)
        self._filters.add(
            used,
            margin=margin,
            anchor=np.exp(self._anchor),
            remembered=self._remembered,
            rival=self._rival,
            features=self._features.values,
            sales=sales,
            sold_out=sold_out,
        )
        _add_own(self._sellers, used, log_margin, sales, self._anchor, self._remembered)
        self._windows.add(self._sellers["count"], used, log_margin, sales)

    def _follow_rivals(self, seen: Seen) -> None:
        """Measure the rivals' price from where it began, against the firm's range of margins."""
        if seen.period == 1:
            self._first_rival_price = seen.rival_price.copy()
            self._rival_scale = self._width * np.maximum(seen.rival_price / self._high, 1.0) / 4
        self._rival = (seen.rival_price - self._first_rival_price) / self._rival_scale
        self._usual_rival += max(_ANCHOR_RATE, 1 / seen.period) * (self._rival - self._usual_rival)


def least_log_spread(inputs: Any) -> Any:
    """The log of the smallest experiment, as an action, for an array or a tensor of inputs.

    It falls about as the fourth root of time, from 16% of the margin to 3%. Without it, PPO shrinks
    the experiments to nothing, since their cost is felt at once and their use only much later.
    """
    return -2.0 - 0.5 * inputs[:, _ELAPSED]


class _Standardiser:
    """Features less their means so far, over their standard deviations so far.

    Attributes:
        values: The coming period's, ``[markets, features]``.
    """

    def __init__(self, markets: int, features: int) -> None:
        self._periods = 0
        self._means = np.zeros((markets, features))
        self._variances = np.zeros((markets, features))
        self.values = np.zeros((markets, features))

    def add(self, features: Floats) -> None:
        self._periods += 1
        _standardise(features, self._periods, self._means, self._variances, self.values)


@kernel
def _standardise(
    features: Floats, periods: int, means: Floats, variances: Floats, values: Floats
) -> None:
    for market in range(len(values)):
        for feature in range(values.shape[1]):
            cell = market, feature
            gap = features[cell] - means[cell]
            means[cell] += gap / periods
            variances[cell] = (1 - 1 / periods) * (variances[cell] + gap**2 / periods)
            if variances[cell] > 0:
                standard = (features[cell] - means[cell]) / math.sqrt(variances[cell])
                values[cell] = min(max(standard, -4.0), 4.0)


@kernel
def _add_own(
    sellers: np.ndarray,
    used: Any,
    log_margins: Floats,
    sales: Floats,
    anchor: Floats,
    remembered: Floats,
) -> None:
    for market in range(len(sellers)):
        if not used[market]:
            continue
        seller = sellers[market]
        log_margin = log_margins[market]
        seller["count"] += 1
        seller["before_last"] = seller["last"]
        seller["last"] = log_margin
        missed = sales[market] <= 0
        if missed:
            seller["lowest_miss"] = min(seller["lowest_miss"], log_margin)
        else:
            seller["highest_sale"] = max(seller["highest_sale"], log_margin)
        for place in range(len(_NO_SALE_RATES)):
            weight = max(_NO_SALE_RATES[place], 1 / seller["count"])
            seller["no_sale"][place] += weight * (missed - seller["no_sale"][place])
        weight = max(_ANCHOR_RATE, 1 / seller["count"])
        anchor[market] += weight * (log_margin - anchor[market])
        remembered[market] += weight * (math.exp(log_margin) - remembered[market])


@kernel
def _write_own(
    sellers: np.ndarray, anchors: Floats, remembered: Floats, times: Any, inputs: Floats
) -> None:
    period, periods_left = times
    elapsed = math.log(1 + period) / 2 - 2
    ahead = math.log(1 + periods_left) / 2 - 2
    for market in range(len(sellers)):
        seller = sellers[market]
        anchor = anchors[market]
        own = inputs[market]
        own[0] = 2.0 * (period == 0)
        own[1] = 4 / (1 + period)
        own[_ELAPSED] = elapsed
        own[3] = ahead
        own[4] = max(anchor, -3.0) + 1.3
        own[5] = 2 * math.exp(6 * anchor)  # near the top of the range
        own[6] = seller["first_given"]
        own[7] = 3 * seller["first_given"] * (seller["first"] - anchor)
        own[8] = 6 * (seller["last"] - anchor)
        own[9] = 6 * (seller["before_last"] - anchor)
        own[10] = 20 * (math.log(remembered[market]) - anchor)
        own[11] = 2 * max(seller["highest_sale"] - anchor, -1.0)
        own[12] = 2 * min(seller["lowest_miss"] - anchor, 1.0)
        for place in range(len(_NO_SALE_RATES)):
            own[13 + place] = 2 * seller["no_sale"][place]


@kernel
def _write_stock(stock: Floats, season_left: Floats, expected: Any, inputs: Floats) -> None:
    log_sales, elasticity = expected
    for market in range(len(stock)):
        own = inputs[market]
        own[:] = 0.0
        if season_left[market] == 0:
            continue
        own[0] = 1.0
        own[1] = math.log(min(season_left[market], 100.0)) - 2
        own[2] = 2 / season_left[market]
        own[3] = stock[market] <= 0
        if stock[market] > 0 and elasticity[market] != 0:
            # By how much sales must rise to clear the stock, and the margin that would do that.
            shortfall = math.log(stock[market] / season_left[market]) - log_sales[market]
            clearing = 1 + shortfall / min(elasticity[market], -0.5)
            own[4] = 1.5 * shortfall
            own[5] = 4 * math.log(max(clearing, 0.3))


@kernel
def _squash(inputs: Floats) -> None:
    """Keep small values, and bend large ones so that none passes ±3."""
    for n in range(inputs.size):
        value = min(max(inputs.flat[n], -1e6), 1e6)
        inputs.flat[n] = value / math.sqrt(1 + value * value / 9)
