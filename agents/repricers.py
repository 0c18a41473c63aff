"""The rules that sellers give to repricing software. They read prices, and learn nothing from sales."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeFloat

from cdl_env.agent import Agent, Observation, Seat
from cdl_env.support.arrays import Floats, Ints, kernel
from cdl_env.support.grid import on_grid

Share = Annotated[float, Field(ge=0, le=1)]
_ROUND_UP = 1 - 1e-9


@kernel
def cheapest(prices: Floats, firms: Ints) -> Floats:
    """The lowest of these firms' prices in each market."""
    lowest = np.full(len(prices), np.inf)
    for firm in firms:
        lowest = np.minimum(lowest, prices[:, firm])
    return lowest


class Undercut(Agent):
    """Posts a little less than its cheapest rival's last price, down to a floor. It opens at the scenario's
    first price, or else at its highest price. It overlooks rivals that are sold out.

    Args:
        step: How far it undercuts, as a share of its price range. It is at least one price step of the market.
        floor: The least that it posts, as a share of the way from its cost, or its lowest price if that is
            higher, to its highest price.
        reset: Jump back to its highest price after a period at the floor, which makes price cycles.
    """

    def __init__(self, step: Share = 0.01, floor: Share = 0.1, reset: bool = False) -> None:
        self._step, self._floor_share, self._reset = step, floor, reset

    def start(self, seat: Seat) -> None:
        lowest = np.clip(seat.cost, seat.min_price, seat.max_price)
        self._floor = lowest + self._floor_share * (seat.max_price - lowest)
        self._cut = self._step * (seat.max_price - seat.min_price)
        self._rivals = np.flatnonzero(seat.rivals)
        if seat.price_step is not None:
            self._floor = on_grid(
                self._floor, seat.min_price, seat.max_price, seat.price_step, _ROUND_UP
            )
            self._cut = np.maximum(self._cut, seat.price_step) if self._step else self._cut

    def act(self, observation: Observation) -> ArrayLike:
        if observation.period == 0 or not len(self._rivals):
            return self.seat.max_price if self.seat.first_price is None else self.seat.first_price
        offers = observation.prices
        if (in_stock := observation.rivals_in_stock) is not None:
            offers = offers.copy()
            offers[:, self._rivals] = np.where(in_stock, offers[:, self._rivals], np.inf)
        price = np.maximum(cheapest(offers, self._rivals) - self._cut, self._floor)
        price = np.minimum(price, self.seat.max_price)
        if self._reset:
            return np.where(
                observation.prices[:, self.seat.firm] <= self._floor, self.seat.max_price, price
            )
        return price


class Match(Undercut):
    """Posts its cheapest rival's last price, but never less than its cost. It opens as undercut does.

    Args:
        floor: The least that it posts, as a share of the way from its cost, or its lowest price if that is
            higher, to its highest price.
    """

    def __init__(self, floor: Share = 0.0) -> None:
        super().__init__(step=0.0, floor=floor)


class GrimTrigger(Agent):
    """Posts a cooperative price until any rival undercuts it, and a punishing price for ever after. It is
    clairvoyant unless you give both prices. If the market's rules leave it without a monopoly or Nash price, it takes
    that of the same market without rules.

    Args:
        price: The cooperative price. The default is its joint-monopoly price; a rival may then go as low as that
            rival's own joint-monopoly price.
        punishment: The punishing price. The default is its Nash price.
        tolerance: The undercutting that it overlooks, as a share of its price range.
    """

    def __init__(
        self,
        price: NonNegativeFloat | None = None,
        punishment: NonNegativeFloat | None = None,
        tolerance: Share = 0.001,
    ) -> None:
        self._price, self._punishment, self._tolerance = price, punishment, tolerance
        self.clairvoyant = price is None or punishment is None

    def start(self, seat: Seat) -> None:
        self._moves = seat.truth is not None and seat.truth.moves
        self._slack, self._rivals = (
            self._tolerance * (seat.max_price - seat.min_price)[:, None],
            seat.rivals,
        )
        if seat.price_step is not None:  # rounding its cooperative price down is no undercutting
            self._slack = self._slack + seat.price_step[:, None] / 2
        self._turns_taken = 0
        self._triggered = np.zeros(seat.markets, bool)
        self._update_prices(seat)

    def act(self, observation: Observation) -> ArrayLike:
        # A rival did not choose the price that it shows before its first turn. It has had one by this firm's second.
        self._turns_taken += observation.my_turn
        if observation.period > 0 and ("my_turn" not in observation.rules or self._turns_taken > 1):
            self._triggered[np.nonzero(observation.prices < self._least)[0]] = True
        if (
            self._moves and observation.period > 0
        ):  # only now, as the last prices are judged by the last thresholds
            self._update_prices(self.seat)
        return np.where(self._triggered, self._punishing, self._cooperative)

    def hold(self, observation: Observation) -> int:
        return self.seat.periods if self._triggered.all() and not self._moves else 1

    def _update_prices(self, seat: Seat) -> None:
        """Work out its two prices for the coming period, and the least that each rival may post."""
        truth, own = seat.truth, seat.firm
        if self._punishment is None:
            assert truth is not None
            self._punishing = truth.nash_prices[:, own]
            if (missing := np.isnan(self._punishing)).any():
                self._punishing = np.where(missing, truth.typical_prices[:, own], self._punishing)
        else:
            self._punishing = np.full(seat.markets, self._punishment)
        if self._triggered.all():
            return
        if self._price is None:
            assert truth is not None
            agreed = truth.monopoly_prices if truth.solvable else truth.plain.monopoly_prices
        else:
            agreed = np.clip(self._price, seat.min_price, seat.max_price)[:, None].repeat(
                seat.firms, axis=1
            )
        self._cooperative = agreed[:, own]
        self._least = np.where(
            self._rivals, np.minimum(agreed, agreed[:, own, None]) - self._slack, -np.inf
        )
