"""One episode of one setting: a match in which the caller plays some seats."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..platform import Report
from ..scenario import load_scenario
from ..simulation.draws import draw_markets
from ..simulation.match import Match
from ..support.arrays import Floats, Ints, kernel
from .actions import distorted
from .interface import Interface
from .options import EnvOptions
from .rewards import reward_of
from .settings import Setting
from .suite_interface import SuiteInterface


class Episode:
    """The markets numbered ``ids``, with new rivals. Arrays are ``[markets, seats]``.

    Args:
        rows: Where these markets lie in the environment's batch.
        first_price: Replaces the scenario's, unless it is ``None``.

    Attributes:
        observer: Writes the seats' observations.
        reward: Pays their rewards.
    """

    def __init__(
        self,
        setting: Setting,
        interface: Interface | SuiteInterface,
        options: EnvOptions,
        *,
        rows: slice,
        ids: Ints,
        seed: int,
        first_price: Any = None,
    ) -> None:
        self.setting = setting
        self.rows = rows
        seats = setting.seats
        scenario = setting.scenario
        with setting.files.in_place():
            if first_price is not None:
                scenario = load_scenario(scenario, first_price=first_price)
            market = None
            if options.fixed_market:
                market = draw_markets(scenario, np.zeros(1, np.int64)).take(np.zeros_like(ids))
            open_seats = {seat: setting.enrolments[seat] for seat in seats}
            self.match = Match(scenario, ids, open_seats=open_seats, seed=seed, market=market)
        self.engine = engine = self.match.engine
        self.observer = interface.observer(engine, seats)
        self.reward = reward_of(options.reward, engine, interface.profit_units(engine))
        self._seats = np.array(seats)
        # A slice gives a view, which is much quicker than a list of columns.
        adjacent = seats[-1] - seats[0] == len(seats) - 1
        self._columns = slice(seats[0], seats[-1] + 1) if adjacent else self._seats
        self._acts_in_shares = interface.acts_in_shares
        self._enrolled = bool(engine.enrolled[seats].any())

    @property
    def over(self) -> bool:
        """Whether the last period has been played."""
        return self.engine.period == self.engine.periods

    @property
    def ending(self) -> tuple[bool, bool]:
        """``(terminated, truncated)``. It terminates only if it ends with a selling season."""
        terminated = self.over and self.engine.season_ended
        return terminated, self.over and not terminated

    def step(self, asked: Floats, factors: Mapping[int, Floats | None]) -> Floats:
        """Play one period, and return the rewards.

        Args:
            asked: The seats' prices, or their shares of the range, ``[seats, markets]``.
            factors: By seat, what ``distorted`` should multiply its report by.
        """

        def report(seat: int, honest: Report) -> Report:
            return distorted(honest, factors[seat])

        market = self.engine.market
        prices = self.match.ask()[0] if self.match.drivers else np.empty(market.cost.shape)
        _post(asked, self._seats, market.min_price, market.max_price, self._acts_in_shares, prices)
        span = self.match.step(prices, report)
        return self.reward.pay(market, span)[:, self._columns]

    def info(self) -> dict[str, Floats]:
        """The seats' own numbers, unscaled. Copy these views before showing them to a firm."""
        engine, columns = self.engine, self._columns
        recommended = engine.recommended() if self._enrolled else engine.prices
        return {
            "recommended_price": recommended[:, columns],
            "price": engine.prices[:, columns],
            "sales": engine.sales[:, columns],
            "profit": engine.profit()[:, columns],
        }


@kernel
def _post(
    asked: Floats, seats: Ints, low: Floats, high: Floats, in_shares: bool, prices: Floats
) -> None:
    """Put what the seats ask for into their columns of ``prices``, clipped to the ranges."""
    for row, firm in enumerate(seats):
        for market in range(len(prices)):
            least, most = low[market, firm], high[market, firm]
            price = asked[row, market]
            if in_shares:
                price = least + (most - least) * price
            prices[market, firm] = min(max(price, least), most)
