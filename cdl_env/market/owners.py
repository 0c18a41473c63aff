"""An owner's best response: the joint monopoly of its own products, with the rest held still."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from .demand import Demand
from .families import FAMILIES
from .game import Game
from .monopoly import joint_prices
from .responses import SolverError, single_best_response


def best_response(game: Game, prices: Floats, movers: Bools | None = None) -> tuple[Floats, Floats]:
    """Each product's price in its owner's best response, and its expected profit there.

    Args:
        prices: The prices that the other owners keep, ``[markets, firms]``.
        movers: Of an owner with several products, the ones that may move. The default is all.
    """
    best, profit = single_best_response(game, prices)
    if not game.multiproduct:
        return best, profit
    if game.shapes_demand:
        raise SolverError(
            f"market.owners: no best response can be found where {game.unsolvable_reason}. "
            "Seat agents that learn, such as myopic"
        )
    best = np.array(best)  # a user's curve may have given an array of its own
    for seats in game.portfolios:
        if len(seats) > 1:
            own = _own_game(game, prices, seats, movers)
            start = np.clip(best[:, seats], own.min_price, own.max_price, order="C")
            best[:, seats] = found = joint_prices(own, start)
            profit[:, seats] = own.profit(found)
    return best, profit


def _own_game(game: Game, prices: Floats, seats: Ints, movers: Bools | None) -> Game:
    """The game among the products in ``seats`` alone, while all others stay at ``prices``."""

    def own(values: Floats) -> Floats:
        return values.take(seats, axis=1)

    if game.curve in FAMILIES.values():
        curve = game.curve
        parameters = game.demand.parameters_among(prices, seats)
    else:
        curve = cast(type[Demand], partial(_OwnProducts, game, prices, seats))
        parameters = {"rows": np.arange(len(prices), dtype=np.float64)}
    among = Game(
        curve=curve,
        parameters=parameters,
        cost=own(game.cost),
        min_price=own(game.min_price),
        max_price=own(game.max_price),
        floored=game.floored,
        size=None if game.size is None else own(game.size),
        price_step=None if game.price_step is None else own(game.price_step),
        commission=game.commission,
    )
    if movers is None or movers[seats].all():
        return among
    low = np.where(movers[seats], among.min_price, own(prices))
    high = np.where(movers[seats], among.max_price, own(prices))
    return replace(among, min_price=low, max_price=high)


class _OwnProducts(Demand):
    """A user's curve for the products in ``seats``, in some ``rows`` of the game."""

    def __init__(self, game: Game, prices: Floats, seats: Ints, rows: Floats) -> None:
        chosen = rows.astype(np.int64)
        self._whole = game.take(chosen).demand
        self._prices = prices[chosen]
        self._seats = seats

    def mean(self, prices: Floats) -> Floats:
        everyone = self._prices.copy()
        everyone[:, self._seats] = prices
        return self._whole.mean(everyone).take(self._seats, axis=1)
