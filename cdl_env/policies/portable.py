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
from ..support.arrays import Floats

# A stored policy's weights depend on everything in this file: a change needs a new format version.
_FIELDS, _RECENT = (
    12,
    3,
)  # how many inputs every policy has, and how many of the first also have a history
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
        return _FIELDS + _RECENT * (self.history - 1) + len(_RULE_FIELDS) * self.sees_rules

    @property
    def spaces(self) -> tuple[Box, Box | Discrete]:
        """New observation and action spaces."""
        return Box(-_MOST, _MOST, (self.fields,), np.float32), self.actions().space(0)

    def actions(self) -> Actions:
        """Actions that stand for shares of the price range."""
        unit = Interface(
            self.periods, [[0.0, 0.0]], [[1.0, 1.0]], 0.0, 1, True, 1.0, self.price_grid, False
        )
        return Actions(unit, [self.enrolment])

    def view(self, seat: Seat, trained_seat: int = 0) -> "PortableView":
        """The view from any seat."""
        return PortableView(self, seat)


class PortableView:
    """Does the job of ``EnvView`` for a ``PortableSetup``."""

    def __init__(self, setup: PortableSetup, seat: Seat) -> None:
        self._setup, self._seat, self._actions = setup, seat, setup.actions()
        self._width = seat.max_price - seat.min_price
        self._last = np.zeros((seat.markets, setup.fields), np.float32)
        self._usual_sales = np.zeros(seat.markets)
        self._played = 0

    def vectors(self, observation: Observation) -> Vectors:
        """The policy's input, as a new array, ``[markets, fields]``. It must be shown every period."""
        present, past = self._present(observation), _RECENT * (self._setup.history - 1)
        if self._played:
            earlier = np.hstack([self._last[:, :_RECENT], self._last[:, _FIELDS:]])[:, :past]
        else:
            earlier = np.tile(present[:, :_RECENT], self._setup.history - 1)
        rules = self._rule_shares(observation.rules) if self._setup.sees_rules else []
        self._last = (
            np.column_stack([present, earlier, *rules]).clip(-_MOST, _MOST).astype(np.float32)
        )
        self._played += 1
        return self._last.copy()

    def decode(self, actions: Any) -> tuple[Floats, None]:
        """The prices that the policy's actions stand for."""
        seat = self._seat
        shares = self._actions.decode(0, actions, seat.markets)[0]
        return (seat.min_price + self._width * shares).clip(seat.min_price, seat.max_price), None

    def _present(self, observation: Observation) -> Floats:
        """The first ``_FIELDS`` inputs. Until there are enough periods, a running average is a plain mean."""
        seat, played, last = self._seat, self._played, self._last.T
        unit, weight = 2 / self._width, max(1 / max(played, 1), _AVERAGING)
        prices = (observation.prices.T - seat.min_price) * unit - 1
        own = prices[seat.firm]
        rivals = (np.delete(prices, seat.firm, axis=0) if seat.firms > 1 else prices).clip(
            -_MOST, _MOST
        )
        mean_rival = rivals.mean(axis=0)
        self._usual_sales += weight * (abs(observation.sales) - self._usual_sales)
        sells = self._usual_sales > 0
        usual_sales = np.where(sells, self._usual_sales, 1.0)
        inputs = {
            "price": own,
            "sales": np.where(sells, observation.sales / usual_sales - 1, 0.0),
            "mean_rival_price": mean_rival,
            "usual_price": last[3] + weight * (own - last[3]),
            "usual_sales": np.where(
                sells, np.log(usual_sales / self._setup.sales_scale), -_MOST if played else 0.0
            ),
            "usual_rival_price": last[5] + weight * (mean_rival - last[5]),
            "lowest_rival_price": rivals.min(axis=0),
            "highest_rival_price": rivals.max(axis=0),
            "opening_price": last[8] if played else own,
            "cost": (seat.cost - seat.min_price) * unit,
            "share": np.full(seat.markets, 1 / seat.firms),
            "period": np.full(seat.markets, min(played / self._setup.periods, 1.0)),
        }
        return np.transpose(list(inputs.values()))

    def _rule_shares(self, shown: Mapping[str, Floats]) -> list[Floats]:
        if not self._played:
            self._full = {
                name: np.where(shown[name] > 0, shown[name], 1)
                for name in _RULE_FIELDS[:2]
                if name in shown
            }
        markets = self._seat.markets
        return [
            (shown[name] / self._full.get(name, 1.0)).reshape(markets, -1).mean(axis=1)
            if name in shown and shown[name].size
            else np.ones(markets)
            for name in _RULE_FIELDS
        ]
