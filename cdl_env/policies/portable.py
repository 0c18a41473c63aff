"""Observations and actions that mean the same for any price range and any number of firms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box, Discrete

from ..agent import Enrolment, Observation, Seat
from ..envs.actions import Actions
from ..envs.interface import Interface
from ..envs.observation import Vectors
from ..support.arrays import Floats, kernel
from .seated import View

# A stored policy's weights depend on everything from here to `_fill`: a change needs a new format version.
_RECENT = ("price", "sales", "mean_rival_price")
_FIELDS = (
    *_RECENT,
    *("usual_price", "usual_sales", "usual_rival_price"),
    *("lowest_rival_price", "highest_rival_price", "opening_price", "cost", "share", "period"),
)
_RULE_FIELDS = ("stock", "season_left", "rivals_in_stock", "my_turn")
_AVERAGING = 0.1  # the weight of the newest period in a running average
_MOST = 5.0  # no input is larger


@dataclass(frozen=True)
class PortableSetup:
    """The set-up of a policy that was trained across a suite. It stays outside any platform.

    All prices, the rivals' too, are measured in the firm's own range in that market, from -1 to 1. Rivals are
    summed up by their mean, lowest and highest price. Sales are measured against their own running average, and
    that average by its logarithm.

    Attributes:
        periods: The length of a training episode.
        history: For how many periods the observation holds its price, its sales and its rivals' mean price.
        sales_scale: The average sales whose logarithm counts as 0.
        price_grid: A number of evenly spaced prices, or ``None`` for continuous prices.
        sees_rules: Whether the observation ends with the shares that are left of its stock and of the season, the
            share of rivals in stock, and whether it is its turn. Each is 1 in a market that lacks the rule.
    """

    periods: int
    history: int
    sales_scale: float
    price_grid: int | None
    pretraining_periods: int
    sees_rules: bool = False

    seats: ClassVar[list[int]] = [0]  # one policy serves every seat
    enrolment: ClassVar[Enrolment] = "none"

    @property
    def fields(self) -> int:
        """The length of a vector."""
        return len(_FIELDS) + len(_RECENT) * (self.history - 1) + len(_RULE_FIELDS) * self.sees_rules

    @property
    def spaces(self) -> tuple[Box, Box | Discrete]:
        """New observation and action spaces."""
        return Box(-_MOST, _MOST, (self.fields,), np.float32), self.actions().space(0)

    def actions(self) -> Actions:
        """Actions that stand for shares of the price range."""
        unit = Interface(self.periods, [[0.0, 0.0]], [[1.0, 1.0]], 0.0, 1, True, 1.0, self.price_grid, False)
        return Actions(unit, [self.enrolment])

    def view(self, seat: Seat, trained_seat: int = 0) -> View:
        """The view from any seat."""
        return _PortableView(self, seat)


class _PortableView(View):
    def __init__(self, setup: PortableSetup, seat: Seat) -> None:
        self._setup, self._seat, self._actions = setup, seat, setup.actions()
        self._width = seat.max_price - seat.min_price
        self._vectors = np.zeros((seat.markets, setup.fields), np.float32)
        self._usual_sales = np.zeros(seat.markets)
        self._shown = 0

    def vectors(self, observation: Observation) -> Vectors:
        setup, seat, vectors = self._setup, self._seat, self._vectors
        end = setup.fields - len(_RULE_FIELDS) * setup.sees_rules
        past, recent = vectors[:, len(_FIELDS) : end], vectors[:, : len(_RECENT)]
        if setup.sees_rules:
            self._write_rules(vectors[:, end:], observation.rules)
        if past.size:
            past[:] = np.hstack([recent, past[:, : -len(_RECENT)]])
        _fill(
            vectors,
            self._usual_sales,
            observation.prices,
            observation.sales,
            seat.firm,
            seat.cost,
            seat.min_price,
            self._width,
            setup.sales_scale,
            self._shown,
            min(self._shown / setup.periods, 1.0),
        )
        if past.size and not self._shown:
            past[:] = np.tile(recent, setup.history - 1)
        self._shown += 1
        return vectors.copy()

    def _write_rules(self, inputs: Vectors, shown: Mapping[str, Floats]) -> None:
        if not self._shown:
            inputs[:] = 1.0
            self._full = {
                name: np.where(shown[name] > 0, shown[name], 1.0) for name in _RULE_FIELDS[:2] if name in shown
            }
        for column, name in enumerate(_RULE_FIELDS):
            if name in shown and shown[name].size:
                shares = (shown[name] / self._full.get(name, 1.0)).reshape(len(inputs), -1)
                inputs[:, column] = shares.mean(axis=1).clip(-_MOST, _MOST)

    def decode(self, actions: Any) -> tuple[Floats, None]:
        seat = self._seat
        shares = self._actions.decode(0, actions, seat.markets)[0]
        return (seat.min_price + self._width * shares).clip(seat.min_price, seat.max_price), None


@kernel
def _fill(
    vectors: Vectors,
    usual_sales: Floats,
    prices: Floats,
    sales: Floats,
    firm: int,
    cost: Floats,
    low: Floats,
    width: Floats,
    sales_scale: float,
    played: int,
    clock: float,
) -> None:
    """Write ``_FIELDS``, in their order. Until there are enough periods, a running average is a plain mean."""
    firms, weight = prices.shape[1], max(1 / max(played, 1), _AVERAGING)
    for market in range(len(prices)):
        row, unit = vectors[market], 2 / width[market]
        price = (prices[market, firm] - low[market]) * unit - 1
        mean, lowest, highest = (0.0, np.inf, -np.inf) if firms > 1 else (price, price, price)
        for rival in range(firms):
            if rival != firm:
                theirs = min(max((prices[market, rival] - low[market]) * unit - 1, -_MOST), _MOST)
                mean, lowest, highest = mean + theirs / (firms - 1), min(lowest, theirs), max(highest, theirs)
        usual_sales[market] += weight * (abs(sales[market]) - usual_sales[market])
        usual = usual_sales[market]
        row[0], row[1], row[2] = price, sales[market] / usual - 1 if usual > 0 else 0.0, mean
        row[3] += weight * (price - row[3])
        row[4] = np.log(usual / sales_scale) if usual > 0 else -_MOST if played else 0.0
        row[5] += weight * (mean - row[5])
        row[6], row[7] = lowest, highest
        if not played:
            row[8], row[9], row[10] = price, (cost[market] - low[market]) * unit, 1 / firms
        row[11] = clock
        for field in range(len(_FIELDS)):
            row[field] = min(max(row[field], -_MOST), _MOST)
