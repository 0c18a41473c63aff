"""Observations and actions that mean the same in every market, for a suite or a list of scenarios.

A stored policy's weights depend on everything in this file: a change needs a new format version.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..agent import Enrolment, Observation, Seat
from ..errors import InputError, checked
from ..scenario import Scenario
from ..simulation.engine import Engine
from ..support.arrays import Floats, Ints, kernel
from .actions import Actions, read_grid, share_actions
from .fields import (
    PAST_FIELDS,
    UNBOUNDED,
    UNBOUNDED_LOG,
    Vectors,
    box_of,
    chosen_fields,
    columns_of,
    lay_out,
)
from .options import EnvOptions

#: The weight of the newest period in each running mean. With 0, all periods count alike.
RATES = np.array([0.5, 0.125, 0.03, 0.0])
#: How many of a market's features an observation holds.
FEATURE_SLOTS = 8

# The ways to scale a value. Each can be undone, so scaling loses nothing.
_UNCHANGED, _POSITION, _SHARE_OF_TOP, _UNITS, _LOG = range(5)

#: Each field's length and scaling, in the default order.
_FIELDS = {
    "price": (1, _POSITION),
    "sales": (1, _UNITS),
    "period": (1, _LOG),
    "periods_left": (1, _LOG),
    "cost": (1, _SHARE_OF_TOP),
    "min_price": (1, _SHARE_OF_TOP),
    "max_price": (1, _LOG),
    "price_step": (1, _SHARE_OF_TOP),
    "first_price_given": (1, _UNCHANGED),
    "rivals": (1, _LOG),
    "rival_prices": (3, _POSITION),
    "stock": (1, _UNITS),
    "season_left": (1, _LOG),
    "stock_cover": (1, _UNCHANGED),
    "salvage": (1, _SHARE_OF_TOP),
    "rivals_in_stock": (1, _UNCHANGED),
    "my_turn": (1, _UNCHANGED),
    "features": (FEATURE_SLOTS, _LOG),
    "mean_price": (len(RATES), _POSITION),
    "price_spread": (len(RATES), _UNCHANGED),
    "profit_change": (len(RATES), _UNCHANGED),
    "profit_spread": (len(RATES), _UNCHANGED),
    "correlation": (len(RATES), _UNCHANGED),
}
_SCALING = {name: scaling for name, (_, scaling) in _FIELDS.items()}
_SCALING |= {past: _SCALING[now] for now, past in PAST_FIELDS.items()}

# The rows of the running moments.
_PRICE, _PROFIT, _SALES, _PRICE_VARIANCE, _PROFIT_VARIANCE, _COVARIANCE = range(6)
_RECENT = 1  # the place in RATES of the mean sales that the stock is measured against


@dataclass(frozen=True)
class SuiteInterface:
    """The settings of one layout for any prices, sales, horizon, rules and number of firms.

    Attributes:
        highest_price: The highest price in any training market. It bounds unscaled actions.
        history, scaled, sales_scale, price_grid, observe: As for ``Interface``.
    """

    highest_price: float
    history: int
    scaled: bool
    sales_scale: float
    price_grid: int | None
    observe: list[str] | None

    @classmethod
    def of(cls, scenarios: Sequence[Scenario], options: EnvOptions) -> "SuiteInterface":
        """The interface of several scenarios, with the options that a user gave."""
        for name in ("enrolled", "choose_report"):
            if getattr(options, name):
                raise InputError(
                    f"{name}: in a suite or a list of scenarios your seats are outside any "
                    f"platform. Leave {name} out, or give one scenario"
                )
        highest = max(
            np.max(each.market.limits("max_price", len(each.firms))) for each in scenarios
        )
        interface = cls(
            highest_price=float(highest),
            history=options.history,
            scaled=options.scaled,
            sales_scale=options.sales_scale or 1.0,
            price_grid=checked("price_grid", read_grid, options.price_grid),
            observe=None,
        )
        observe = checked("observe", chosen_fields, options.observe, interface.field_sizes)
        return replace(interface, observe=observe)

    @property
    def field_sizes(self) -> dict[str, int]:
        """The length of every field that an observation can hold, in the default order."""
        sizes = {name: size for name, (size, _) in _FIELDS.items()}
        if self.history > 1:
            sizes |= {past: sizes[now] * (self.history - 1) for now, past in PAST_FIELDS.items()}
        return sizes

    @property
    def acts_in_shares(self) -> bool:
        """Whether an action stands for a share of the market's own range, and not for a price."""
        return self.scaled or self.price_grid is not None

    def observation_space(self) -> Box:
        """The bounds of the vector."""
        most = UNBOUNDED_LOG if self.scaled else UNBOUNDED
        bounds = {
            name: (-1.0, 1.0) if scaling == _UNCHANGED else (-most, most)
            for name, scaling in _SCALING.items()
        }
        return box_of(lay_out(self.field_sizes, self.observe), bounds)

    def actions(self, enrolments: Sequence[Enrolment], continuous: Collection[int] = ()) -> Actions:
        """The actions of as many firms as there are ``enrolments``. No seat reports."""
        firms = len(enrolments)
        if self.acts_in_shares:
            return share_actions(firms, self.price_grid)
        highest = np.full(firms, self.highest_price)
        return Actions(np.zeros(firms), highest, scaled=False, price_grid=None)

    def profit_units(self, engine: Engine) -> Floats:
        """The profit that gives a reward of 1, ``[markets, firms]``."""
        top = engine.market.max_price
        return top * self.sales_scale if self.scaled else np.ones(top.shape)

    def observer(self, engine: Engine, seats: Sequence[int]) -> "SuiteObserver":
        """What writes the seats' observations through the engine's episode."""
        return SuiteObserver([SuiteView(self, engine.seat(firm)) for firm in seats])


class SuiteView:
    """Turns one seat's observations into vectors, and its actions into prices, for one episode."""

    def __init__(self, interface: SuiteInterface, seat: Seat) -> None:
        self.seat = seat
        self._interface = interface
        self._actions = interface.actions(["none"] * seat.firms)
        sizes = interface.field_sizes
        self._places = lay_out(sizes)
        self._columns = columns_of(sizes, interface.observe)
        scalings = np.repeat([_SCALING[name] for name in sizes], list(sizes.values()))
        self._scalings = scalings if interface.scaled else np.full_like(scalings, _UNCHANGED)
        self._moments = np.zeros((_COVARIANCE + 1, len(RATES), seat.markets))
        self._period: int | None = None
        # Every field's values in the market's own units, [values, markets].
        self._values = np.zeros((len(scalings), seat.markets))
        self._write_constants()

    def vectors(self, observation: Observation) -> Vectors:
        """The seat's vectors as a new array, ``[markets, fields]``. Show it every period."""
        if observation.period != self._period:
            self._update(observation)
            self._period = observation.period
        seat = self.seat
        vectors = np.empty((seat.markets, len(self._columns)), np.float32)
        units = seat.min_price, seat.max_price, self._interface.sales_scale
        _scale(self._values, self._columns, self._scalings, units, vectors)
        return vectors

    def decode(self, actions: Any) -> tuple[Floats, None]:
        """The prices that a policy's actions stand for."""
        seat = self.seat
        asked, _ = self._actions.decode(seat.firm, actions, seat.markets)
        if self._interface.acts_in_shares:
            asked = seat.min_price + (seat.max_price - seat.min_price) * asked
        return asked.clip(seat.min_price, seat.max_price), None

    def _field(self, name: str) -> Floats:
        """A view of one field's values, ``[length, markets]``."""
        return self._values[self._places[name]]

    def _write_constants(self) -> None:
        """Write what never changes, and what stands for a rule in a market that lacks it."""
        seat = self.seat
        constants = {
            "cost": seat.cost,
            "min_price": seat.min_price,
            "max_price": seat.max_price,
            "price_step": 0.0 if seat.price_step is None else seat.price_step,
            "salvage": 0.0 if seat.salvage is None else seat.salvage,
            "first_price_given": seat.first_price is not None,
            "rivals": seat.firms - 1,
            "stock_cover": 1.0,
            "rivals_in_stock": 1.0,
            "my_turn": 1.0,
        }
        for name, value in constants.items():
            self._field(name)[:] = value

    def _update(self, observation: Observation) -> None:
        has_history = self._interface.history > 1
        if has_history:
            self._push_history()
        self._write_last_period(observation)
        self._write_running_means(observation)
        self._write_rules(observation)
        features = list(observation.features.values())[:FEATURE_SLOTS]
        for slot, values in enumerate(features):
            self._field("features")[slot] = values
        if has_history and self._period is None:  # it starts filled with the opening values
            for _ in range(self._interface.history - 1):
                self._push_history()

    def _push_history(self) -> None:
        for now, past in PAST_FIELDS.items():
            newest, earlier = self._field(now), self._field(past)
            earlier[len(newest) :] = earlier[: -len(newest)]
            earlier[: len(newest)] = newest

    def _write_last_period(self, observation: Observation) -> None:
        seat = self.seat
        self._field("price")[:] = observation.prices[:, seat.firm]
        self._field("sales")[:] = observation.sales
        self._field("period")[:] = observation.period
        self._field("periods_left")[:] = max(seat.periods - observation.period, 0)
        _sum_up_rivals(observation.prices, seat.firm, self._field("rival_prices"))

    def _write_running_means(self, observation: Observation) -> None:
        price, sales = self._field("price")[0], self._field("sales")[0]
        if observation.period == 0:
            self._field("mean_price")[:] = price
            return
        profit = (price - self.seat.cost) * sales
        weights = np.maximum(RATES, 1 / observation.period)
        _update_moments(self._moments, weights, price, profit, sales)
        self._field("mean_price")[:] = self._moments[_PRICE]
        names = "price_spread", "profit_change", "profit_spread", "correlation"
        _write_ratios(self._moments, self.seat.min_price, profit, *map(self._field, names))

    def _write_rules(self, observation: Observation) -> None:
        shown = observation.rules
        if "my_turn" in shown:
            self._field("my_turn")[:] = shown["my_turn"]
        if "stock" not in shown:
            return
        stock = shown["stock"]
        self._field("stock")[:] = stock
        self._field("season_left")[:] = shown["season_left"]
        total = stock + shown["season_left"] * self._moments[_SALES, _RECENT]
        self._field("stock_cover")[:] = stock / np.where(total > 0, total, 1.0)
        if self.seat.firms > 1:
            self._field("rivals_in_stock")[:] = shown["rivals_in_stock"].mean(axis=1)


class SuiteObserver:
    """Writes several seats' observations from an engine, as ``Observer`` does for one scenario."""

    def __init__(self, views: Sequence[SuiteView]) -> None:
        self._views = views

    def read(self, engine: Engine) -> Vectors:
        """What the seats see, ``[markets, seats, fields]``."""
        vectors = [view.vectors(engine.observation(view.seat.firm)) for view in self._views]
        return vectors[0][:, None] if len(vectors) == 1 else np.stack(vectors, axis=1)

    def read_public(self, engine: Engine) -> Vectors:
        """The same, since this layout holds none of a platform's plans."""
        return self.read(engine)


@kernel
def _sum_up_rivals(prices: Floats, firm: int, summary: Floats) -> None:
    """Write the rivals' mean, lowest and highest price. A firm with no rival gets its own."""
    markets, firms = prices.shape
    for market in range(markets):
        total = 0.0
        lowest, highest = math.inf, -math.inf
        for rival in range(firms):
            if rival != firm or firms == 1:
                total += prices[market, rival]
                lowest = min(lowest, prices[market, rival])
                highest = max(highest, prices[market, rival])
        summary[0, market] = total / max(firms - 1, 1)
        summary[1, market] = lowest
        summary[2, market] = highest


@kernel
def _update_moments(
    moments: Floats, weights: Floats, price: Floats, profit: Floats, sales: Floats
) -> None:
    """Add a period to the running means and covariances, once for each weight w.

    With dx and dy the distances from the old means, a mean grows by w dx, and a covariance C
    becomes (1 − w)(C + w dx dy).
    """
    for rate in range(len(weights)):
        weight = weights[rate]
        for market in range(len(price)):
            own = moments[:, rate, market]
            price_gap = price[market] - own[_PRICE]
            profit_gap = profit[market] - own[_PROFIT]
            own[_PRICE] += weight * price_gap
            own[_PROFIT] += weight * profit_gap
            own[_SALES] += weight * (sales[market] - own[_SALES])
            own[_PRICE_VARIANCE] = (1 - weight) * (own[_PRICE_VARIANCE] + weight * price_gap**2)
            own[_PROFIT_VARIANCE] = (1 - weight) * (own[_PROFIT_VARIANCE] + weight * profit_gap**2)
            own[_COVARIANCE] = (1 - weight) * (own[_COVARIANCE] + weight * price_gap * profit_gap)


@kernel
def _write_ratios(
    moments: Floats,
    min_price: Floats,
    profit: Floats,
    price_spread: Floats,
    profit_change: Floats,
    profit_spread: Floats,
    correlation: Floats,
) -> None:
    """Write the moments as four ratios between -1 and 1, each ``[rates, markets]``."""
    for rate in range(moments.shape[1]):
        for market in range(len(profit)):
            own = moments[:, rate, market]
            price_sd = math.sqrt(own[_PRICE_VARIANCE])
            profit_sd = math.sqrt(own[_PROFIT_VARIANCE])
            above_floor = own[_PRICE] - min_price[market]
            last, mean = profit[market], own[_PROFIT]
            price_spread[rate, market] = _ratio(price_sd, above_floor + price_sd)
            profit_change[rate, market] = _ratio(last - mean, abs(last) + abs(mean))
            profit_spread[rate, market] = _ratio(profit_sd, abs(mean) + profit_sd)
            correlation[rate, market] = _ratio(own[_COVARIANCE], price_sd * profit_sd)


@kernel
def _ratio(part: float, whole: float) -> float:
    """The quotient, kept between -1 and 1 against rounding. It is 0 where ``whole`` is."""
    return min(max(part / whole, -1.0), 1.0) if whole > 0 else 0.0


@kernel
def _scale(values: Floats, columns: Ints, scalings: Ints, units: Any, vectors: Vectors) -> None:
    """Scale some rows of ``values``, ``[values, markets]``, into ``vectors``."""
    low, high, sales_scale = units
    for place in range(len(columns)):
        row, scaling = values[columns[place]], scalings[columns[place]]
        for market in range(len(row)):
            value = row[market]
            if scaling == _POSITION:
                value = _shrunk(2 * (value - low[market]) / (high[market] - low[market]) - 1)
            elif scaling == _SHARE_OF_TOP:
                value = _shrunk(value / high[market])
            elif scaling == _UNITS:
                value = _signed_log(value / sales_scale)
            elif scaling == _LOG:
                value = _signed_log(value)
            vectors[market, place] = value


@kernel
def _signed_log(value: float) -> float:
    return math.copysign(math.log1p(abs(value)), value) if value else 0.0


@kernel
def _shrunk(value: float) -> float:
    """Keep a value between -1 and 1, and shrink one beyond to sign(x) (1 + ln abs(x))."""
    return value if abs(value) <= 1 else math.copysign(1 + math.log(abs(value)), value)
