"""The inputs and actions of a policy from ``cdl train --suite``, which fit any market.

A stored policy's weights depend on everything in this file: a change needs a new format version.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box, Discrete

from ..agent import Enrolment, Observation, Seat
from ..envs.actions import share_actions
from ..envs.fields import Vectors
from ..support.arrays import Floats

#: The inputs that every such policy has, in order.
_INPUTS = (
    "price",
    "sales",
    "mean_rival_price",
    "usual_price",
    "usual_sales",
    "usual_rival_price",
    "lowest_rival_price",
    "highest_rival_price",
    "opening_price",
    "cost",
    "share",
    "period",
)
_WITH_HISTORY = 3  # how many of the first inputs also have a history
_RULE_INPUTS = ("stock", "season_left", "rivals_in_stock", "my_turn")
_AVERAGING = 0.1  # the weight of the newest period in a running average
_MOST = 5.0  # no input is larger


@dataclass(frozen=True, kw_only=True)
class PortableSetup:
    """The set-up of a policy that ``cdl train`` trained across a suite, outside any platform.

    All prices, the rivals' too, are measured in the firm's own range in that market, from -1 to 1.
    Rivals are summed up by their mean, lowest and highest price. Sales are measured against their
    own running average, and that average by its logarithm.

    Attributes:
        periods: The length of a training episode.
        history: For how many periods the observation holds its price, its sales and its rivals'
            mean price.
        sales_scale: The average sales whose logarithm counts as 0.
        price_grid: A number of evenly spaced prices, or ``None`` for continuous prices.
        sees_rules: Whether the observation ends with the shares that are left of its stock and of
            the season, the share of rivals in stock, and whether it is its turn. Each is 1 in a
            market that lacks the rule.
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
        rules = len(_RULE_INPUTS) if self.sees_rules else 0
        return len(_INPUTS) + _WITH_HISTORY * (self.history - 1) + rules

    @property
    def spaces(self) -> tuple[Box, Box | Discrete]:
        """New observation and action spaces."""
        observations = Box(-_MOST, _MOST, (self.fields,), np.float32)
        return observations, share_actions(1, self.price_grid).space(0)


class PortableView:
    """Turns one seat's observations into vectors, and its actions into prices, for one episode."""

    def __init__(self, setup: PortableSetup, seat: Seat) -> None:
        self._setup = setup
        self._seat = seat
        self._actions = share_actions(1, setup.price_grid)
        self._width = seat.max_price - seat.min_price
        self._last = np.zeros((seat.markets, setup.fields), np.float32)
        self._usual_sales = np.zeros(seat.markets)
        self._opening_rules: dict[str, Floats] = {}
        self._played = 0

    def vectors(self, observation: Observation) -> Vectors:
        """The policy's input as a new array, ``[markets, fields]``. Show it every period."""
        present = self._present(observation)
        rules = self._rule_shares(observation.rules) if self._setup.sees_rules else []
        inputs = np.column_stack([present, self._earlier(present), *rules])
        self._last = inputs.clip(-_MOST, _MOST).astype(np.float32)
        self._played += 1
        return self._last.copy()

    def decode(self, actions: Any) -> tuple[Floats, None]:
        """The prices that the policy's actions stand for."""
        seat = self._seat
        shares, _ = self._actions.decode(0, actions, seat.markets)
        return (seat.min_price + self._width * shares).clip(seat.min_price, seat.max_price), None

    def _present(self, observation: Observation) -> Floats:
        """The ``_INPUTS``. Until there are enough periods, a running average is a plain mean."""
        seat, played = self._seat, self._played
        last = dict(zip(_INPUTS, self._last.T, strict=False))
        weight = max(1 / max(played, 1), _AVERAGING)
        unit = 2 / self._width
        prices = (observation.prices.T - seat.min_price) * unit - 1
        own = prices[seat.firm]
        rivals = np.delete(prices, seat.firm, axis=0) if seat.firms > 1 else prices
        rivals = rivals.clip(-_MOST, _MOST)
        mean_rival = rivals.mean(axis=0)
        sales, usual_sales = self._sales(observation.sales, weight)

        def averaged(name: str, newest: Floats) -> Floats:
            return last[name] + weight * (newest - last[name])

        inputs = {
            "price": own,
            "sales": sales,
            "mean_rival_price": mean_rival,
            "usual_price": averaged("usual_price", own),
            "usual_sales": usual_sales,
            "usual_rival_price": averaged("usual_rival_price", mean_rival),
            "lowest_rival_price": rivals.min(axis=0),
            "highest_rival_price": rivals.max(axis=0),
            "opening_price": last["opening_price"] if played else own,
            "cost": (seat.cost - seat.min_price) * unit,
            "share": np.full(seat.markets, 1 / seat.firms),
            "period": np.full(seat.markets, min(played / self._setup.periods, 1.0)),
        }
        return np.transpose([inputs[name] for name in _INPUTS])

    def _sales(self, sales: Floats, weight: float) -> tuple[Floats, Floats]:
        """Update the running average, and return the inputs ``sales`` and ``usual_sales``."""
        self._usual_sales += weight * (abs(sales) - self._usual_sales)
        sells = self._usual_sales > 0
        usual = np.where(sells, self._usual_sales, 1.0)
        without_sales = -_MOST if self._played else 0.0
        relative = np.where(sells, sales / usual - 1, 0.0)
        return relative, np.where(sells, np.log(usual / self._setup.sales_scale), without_sales)

    def _earlier(self, present: Floats) -> Any:
        """The history, newest first. It starts filled with the opening values."""
        periods = self._setup.history - 1
        if not self._played:
            return np.tile(present[:, :_WITH_HISTORY], periods)
        pushed = np.hstack([self._last[:, :_WITH_HISTORY], self._last[:, len(_INPUTS) :]])
        return pushed[:, : _WITH_HISTORY * periods]

    def _rule_shares(self, shown: Mapping[str, Floats]) -> list[Floats]:
        if not self._played:
            for name in shown.keys() & {"stock", "season_left"}:
                self._opening_rules[name] = np.where(shown[name] > 0, shown[name], 1)
        markets = self._seat.markets
        shares = []
        for name in _RULE_INPUTS:
            if name in shown and shown[name].size:
                share = shown[name] / self._opening_rules.get(name, 1.0)
                shares.append(share.reshape(markets, -1).mean(axis=1))
            else:
                shares.append(np.ones(markets))
        return shares
