"""Best responses under market rules. Arrays are ``[markets, firms]``."""

from functools import partial

import numpy as np

from ..support.arrays import Bools, Floats, kernel
from ..support.grid import steps_in
from .families import FAMILIES
from .game import Game
from .residual import Residual
from .rules.customers import cheapest_rivals, mixed_demand

_UNDERCUT = 1e-9  # the share by which a firm undercuts a rival where there is no price step
_MOST_TRIED = 200  # grid prices


class SolverError(ValueError):
    """A solver could not verify its answer, so it gave none.

    Example:
        >>> import cdl_env
        >>> try:
        ...     result = cdl_env.run("linear", firms=["clairvoyant"] * 2, markets=2, periods=5)
        ... except cdl_env.SolverError as error:
        ...     print("These firms need an equilibrium:", error)
    """


def single_best_response(game: Game, prices: Floats) -> tuple[Floats, Floats]:
    """Each product's own best price if all others keep theirs, and its expected profit there."""
    if game.price_step is None and not game.cheapest_share and not game.rules:
        best, demand = game.demand.best_response(prices, game.cost, game.min_price, game.max_price)
        demand = game.sold(demand)
    else:
        best, demand = Responses(game, prices).best(game.cost)
    return best, game.margin(best) * demand


class Responses:
    """What each firm can do against its rivals' ``prices``. The ``absent`` ones are sold out."""

    def __init__(self, game: Game, prices: Floats, absent: Bools | None = None) -> None:
        self._game = game
        absent = np.zeros(prices.shape, bool) if absent is None else absent
        if game.own_long_run:  # nothing is known of this curve's shape, so it is searched whole
            self._share = 0.0
            self._usual = Residual(partial(_own_long_run, game, prices, absent))
        else:
            self._share = game.cheapest_share
            self._usual = game.demand.residual(prices, absent, game.max_price)
        if self._share:
            self._lowest, self._ties = cheapest_rivals(prices, absent)

    def demand(self, prices: Floats) -> Floats:
        """What each firm would sell if it alone moved to its price in ``prices``."""
        usual = self._sold(self._usual.at(prices))
        if not self._share:
            return usual
        alone = self._sold(self._game.alone.at(prices))
        return mixed_demand(self._share, usual, alone, prices, self._lowest, self._ties)

    def best(self, cost: Floats) -> tuple[Floats, Floats]:
        """Each firm's best price at this cost per unit, and its expected sales there."""
        game = self._game
        peak, demand = self._usual.best(cost, game.min_price, game.max_price)
        if game.price_step is None and not self._share:
            return peak, self._sold(demand)
        candidates = [peak]
        if self._share:  # a firm either stays above the cheapest rival, or undercuts it
            above = self._in_range(self._lowest * (1 + _UNDERCUT))
            below = self._in_range(self._lowest * (1 - _UNDERCUT))
            candidates = [np.maximum(peak, above), *self.winning_peaks(peak, cost, below)]
        if game.price_step is not None:
            candidates = self._grid_prices(candidates, game.price_step)
        best, *others = candidates
        demand = self.demand(best)
        for prices in others:
            _keep_better(best, demand, prices, self.demand(prices), cost)
        return best, demand

    def peak(self) -> Floats:
        """Each firm's best price if it is not the cheapest, before any rounding."""
        return self._usual.best(self._game.cost, self._game.min_price, self._game.max_price)[0]

    def winning_peaks(self, peak: Floats, cost: Floats, high: Floats) -> list[Floats]:
        """Unrounded prices that include each firm's best one up to ``high``, as the cheapest."""
        game = self._game
        if not self._share:
            return [peak]
        return self._usual.mixed_peaks(
            game.alone, self._share, game.floored, peak, cost, game.min_price, high
        )

    def _sold(self, demand: Floats) -> Floats:
        return demand if self._game.own_long_run else self._game.sold(demand)

    def _in_range(self, prices: Floats) -> Floats:
        return np.minimum(np.maximum(prices, self._game.min_price), self._game.max_price)

    def _grid_prices(self, peaks: list[Floats], step: Floats) -> list[Floats]:
        """The grid prices beside each peak.

        A user's curve may have more peaks, so there all the prices of a small grid are tried.
        """
        game = self._game
        near = [game.on_grid(peak, shift) for peak in peaks for shift in (0, 1)]
        if game.curve in FAMILIES.values() and not game.own_long_run:
            return near
        count = min(int(steps_in(game.min_price, game.max_price, step).max()) + 1, _MOST_TRIED)
        return near + [game.on_grid(game.min_price, shift) for shift in range(count)]


def _own_long_run(game: Game, prices: Floats, absent: Bools, firm: int, price: Floats) -> Floats:
    """One firm's demand under the user's rules, if it alone moves to ``price``."""
    trial = prices.copy()
    trial[:, firm] = price
    curve = game.long_run_curve()
    if game.stock is not None:
        rivals_absent = absent.copy()
        rivals_absent[:, firm] = False
        curve = curve.without(rivals_absent)
    return curve(trial)[:, firm]


@kernel
def _keep_better(
    best: Floats, demand: Floats, prices: Floats, their_demand: Floats, cost: Floats
) -> None:
    for n in range(best.size):
        profit = (best.flat[n] - cost.flat[n]) * demand.flat[n]
        their_profit = (prices.flat[n] - cost.flat[n]) * their_demand.flat[n]
        if their_profit > profit:
            best.flat[n] = prices.flat[n]
            demand.flat[n] = their_demand.flat[n]
