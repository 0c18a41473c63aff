"""The rules that sellers give to repricing software. They read prices, and ignore sales."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeFloat

from cdl_env import Agent, Observation, Seat
from cdl_env.toolkit import Floats, Ints, kernel, on_grid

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
    """Posts a little less than its cheapest rival's last price, down to a floor. It opens at the
    scenario's first price, or else at its highest price. It overlooks rivals that are sold out.

    Args:
        step: How far it undercuts, as a share of its price range. It is at least one price step of
            the market.
        floor: The least that it posts, as a share of the way from its cost, or its lowest price if
            that is higher, to its highest price.
        reset: Jump back to its highest price after a period at the floor, which makes price cycles.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["undercut:reset=true", "match"], periods=50)
    """

    def __init__(self, step: Share = 0.01, floor: Share = 0.1, reset: bool = False) -> None:
        self._step = step
        self._floor_share = floor
        self._reset = reset

    def start(self, seat: Seat) -> None:
        low, high = seat.min_price, seat.max_price
        lowest = np.clip(seat.cost, low, high)
        self._floor = lowest + self._floor_share * (high - lowest)
        self._cut = self._step * (high - low)
        self._rivals = np.flatnonzero(seat.rivals)
        if seat.price_step is not None:
            self._floor = on_grid(self._floor, low, high, seat.price_step, _ROUND_UP)
            if self._step > 0:
                self._cut = np.maximum(self._cut, seat.price_step)

    def act(self, observation: Observation) -> ArrayLike:
        seat = self.seat
        if observation.period == 0 or not len(self._rivals):
            return seat.max_price if seat.first_price is None else seat.first_price
        offers = observation.prices
        in_stock = observation.rivals_in_stock
        if in_stock is not None:
            offers = offers.copy()
            offers[:, self._rivals] = np.where(in_stock, offers[:, self._rivals], np.inf)
        price = np.maximum(cheapest(offers, self._rivals) - self._cut, self._floor)
        price = np.minimum(price, seat.max_price)
        if not self._reset:
            return price
        was_at_floor = observation.prices[:, seat.firm] <= self._floor
        return np.where(was_at_floor, seat.max_price, price)


class Match(Undercut):
    """Posts its cheapest rival's last price, but never less than its cost. It opens as undercut
    does.

    Args:
        floor: The least that it posts, as a share of the way from its cost, or its lowest price if
            that is higher, to its highest price.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["match", "fixed:price=2"], periods=5)
        >>> result.firms[0].final_price.mean
        2.0
    """

    def __init__(self, floor: Share = 0.0) -> None:
        super().__init__(step=0.0, floor=floor)


class GrimTrigger(Agent):
    """Posts a cooperative price until any rival undercuts it, and a punishing price for ever after.
    It is clairvoyant unless you give both prices. If the market's rules leave it without a monopoly
    or Nash price, it takes that of the same market without rules.

    Args:
        price: The cooperative price. The default is its joint-monopoly price; a rival may then go
            as low as that rival's own joint-monopoly price.
        punishment: The punishing price. The default is its Nash price.
        tolerance: The undercutting that it overlooks, as a share of its price range.

    Example:
        >>> import cdl_env
        >>> firms = ["grim_trigger:price=4,punishment=1", "fixed:price=3"]
        >>> result = cdl_env.run("linear", firms=firms, periods=5)
        >>> result.firms[0].final_price.mean
        1.0
    """

    def __init__(
        self,
        price: NonNegativeFloat | None = None,
        punishment: NonNegativeFloat | None = None,
        tolerance: Share = 0.001,
    ) -> None:
        self._price = price
        self._punishment = punishment
        self._tolerance = tolerance
        self.clairvoyant = price is None or punishment is None

    def start(self, seat: Seat) -> None:
        self._moves = seat.truth is not None and seat.truth.moves
        self._slack = self._tolerance * (seat.max_price - seat.min_price)[:, None]
        if seat.price_step is not None:  # rounding its cooperative price down is no undercutting
            self._slack = self._slack + seat.price_step[:, None] / 2
        self._rivals = seat.rivals
        self._turns_taken = 0
        self._triggered = np.zeros(seat.markets, bool)
        self._update_prices(seat)

    def act(self, observation: Observation) -> ArrayLike:
        self._turns_taken += observation.my_turn
        if observation.period > 0:
            # A rival did not choose the price that it shows before its first turn. It has had one
            # by this firm's second.
            if "my_turn" not in observation.rules or self._turns_taken > 1:
                undercut, _ = np.nonzero(observation.prices < self._least)
                self._triggered[undercut] = True
            if self._moves:  # only now, as the last prices are judged by the last thresholds
                self._update_prices(self.seat)
        return np.where(self._triggered, self._punishing, self._cooperative)

    def hold(self, observation: Observation) -> int:
        return self.seat.periods if self._triggered.all() and not self._moves else 1

    def _update_prices(self, seat: Seat) -> None:
        """Work out its two prices for the coming period, and the least that each rival may post."""
        self._punishing = self._punishing_price(seat)
        if self._triggered.all():
            return
        agreed = self._agreed_prices(seat)
        self._cooperative = agreed[:, seat.firm]
        least = np.minimum(agreed, self._cooperative[:, None]) - self._slack
        self._least = np.where(self._rivals, least, -np.inf)

    def _punishing_price(self, seat: Seat) -> Floats:
        if self._punishment is not None:
            return np.full(seat.markets, self._punishment)
        assert seat.truth is not None
        nash = seat.truth.nash_prices[:, seat.firm]
        missing = np.isnan(nash)
        if not missing.any():
            return nash
        return np.where(missing, seat.truth.typical_prices[:, seat.firm], nash)

    def _agreed_prices(self, seat: Seat) -> Floats:
        """Every firm's cooperative price, ``[markets, firms]``."""
        if self._price is not None:
            price = np.clip(self._price, seat.min_price, seat.max_price)
            return price[:, None].repeat(seat.firms, axis=1)
        assert seat.truth is not None
        market = seat.truth if seat.truth.solvable else seat.truth.plain
        return market.monopoly_prices
