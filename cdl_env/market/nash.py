"""The Nash equilibrium of the true game.

Prices are accepted only if no owner gains by leaving them. Without owners, each firm is one.
"""

from collections.abc import Iterator

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from .families import FAMILIES, Linear, Logit
from .family_loops import LINEAR, LOGIT, approach_nash
from .game import Game
from .owners import best_response
from .responses import Responses

#: Step sizes, each with its rounds. Full steps converge where prices are complements, and shorter
#: ones damp a cycle.
_SCHEDULE = ((1.0, 200), (0.5, 100))
_GRID_STARTS = 32
_MOST_WINNERS = 3


def nash_prices(game: Game, start: Floats, movers: Bools) -> Floats:
    """The equilibrium among the ``movers``, ``[firms]``, while the others keep ``start``.

    It is NaN where none is found. Each market stops as soon as it is solved, so its answer does
    not depend on the batch.
    """
    if game.price_step is not None or game.cheapest_share:
        return _search(game, start, movers)
    prices = _iterate(game, start, movers)
    if game.curve not in FAMILIES.values() or game.rules:
        # Where demand jumps, a price next door can earn far more.
        _, gaining = _gaining(game, np.where(np.isnan(prices), start, prices), movers)
        prices[gaining.any(axis=1)] = np.nan
    return prices


def quick_nash_prices(game: Game) -> Floats:
    """The equilibrium among all firms, from a compiled first guess that pays in a large batch."""
    start = game.min_price.copy()
    if game.curve in (Linear, Logit) and not game.has_rules:
        family = LINEAR if game.curve is Linear else LOGIT
        alpha = game.parameters["alpha"]
        beta = game.parameters["beta"]
        gamma = game.parameters.get("gamma", np.empty((0, 0, 0)))
        approach_nash(family, alpha, beta, gamma, game.cost, game.min_price, game.max_price, start)
    return nash_prices(game, start, np.ones(start.shape[1], bool))


def _gaining(game: Game, prices: Floats, movers: Bools) -> tuple[Floats, Bools]:
    """The best responses, and the movers whose owner gains more than the solvers' error."""
    best, most = best_response(game, prices, movers)
    demand = game.mean_demand(prices)
    gain = most - game.margin(prices) * demand
    scale = np.maximum(np.abs(most), np.abs(prices * demand))
    if game.multiproduct:
        gain = game.by_owner(gain)[:, game.owners]
        scale = game.by_owner(scale)[:, game.owners]
    error = 1e-12 if game.price_step is not None else 1e3 * _precision(game)
    return best, movers & (gain > error * scale)


def _precision(game: Game) -> float:
    """How near to the truth a best response is, relative to its size."""
    if game.multiproduct:  # one price at a time stops short of a ridge's top
        return 1e-10 if game.curve in FAMILIES.values() else 1e-6
    return max(game.demand.precision, 1e-7) if game.own_long_run else game.demand.precision


def _respond(game: Game, prices: Floats, movers: Bools) -> Floats:
    """The movers' best responses, and the others' prices as they are."""
    best, _ = best_response(game, prices.copy(), movers)
    if not movers.all():
        best = np.where(movers, best, prices)
    return np.ascontiguousarray(best, np.float64)


def _iterate(game: Game, start: Floats, movers: Bools) -> Floats:
    """Iterate best responses. A market that does not settle goes to a root finder.

    Where prices are complements, this reaches the lowest equilibrium from the lowest prices.
    """
    prices = start.copy()
    # The markets that are still unsolved, and the prices that they have reached.
    rows = np.arange(len(prices))
    batch = game
    current = start
    for step, rounds in _SCHEDULE:
        for _ in range(rounds):
            best = _respond(batch, current, movers)
            solved = _settled(batch, current, best, slack=10)
            current = best if step == 1 else (1 - step) * current + step * best
            if solved.any():
                prices[rows[solved]] = best[solved]
                left = np.flatnonzero(~solved)
                if not len(left):
                    return prices
                rows = rows[left]
                batch = batch.take(left)
                current = current.take(left, axis=0)

    def find_roots(part: Game, reached: Floats) -> Floats:
        markets = (part.take(slice(row, row + 1)) for row in range(len(reached)))
        return np.array([_find_root(*pair, movers) for pair in zip(markets, reached, strict=True)])

    prices[rows] = batch.solve_distinct(find_roots, current)
    return prices


def _settled(game: Game, prices: Floats, best: Floats, slack: float) -> Bools:
    # Firms come first, because NumPy reduces a short last axis slowly.
    size = np.abs(best.T, order="C")
    size = np.maximum(size, 1e-6 * size.max(axis=0))
    gap = np.abs((best - prices).T, order="C")
    return np.all(gap <= slack * _precision(game) * size, axis=0)


def _find_root(game: Game, start: Floats, movers: Bools) -> Floats:
    """The equilibrium of a single market, ``[firms]``."""
    from scipy.optimize import root

    low, high = game.min_price[0], game.max_price[0]

    def respond(prices: Floats) -> Floats:
        best, _ = best_response(game, np.clip(prices, low, high)[None], movers)
        return np.where(movers, best[0], start)

    for guess in (start, (low + high) / 2, high):
        found = root(lambda prices: respond(prices) - prices, guess, tol=1e-14).x
        found = np.where(movers, np.clip(found, low, high), start)
        if _settled(game, found[None], respond(found)[None], slack=100)[0]:
            return found
    return np.full(len(start), np.nan)


def _search(game: Game, start: Floats, movers: Bools) -> Floats:
    """Where profit jumps, try likely prices in turn. From each, owners move until none gains."""
    prices = np.full(start.shape, np.nan)
    rounds = 3 if game.cheapest_share else 200
    for guess in _guesses(game, start, movers):
        rows = np.flatnonzero(np.isnan(prices[:, 0]))
        batch = game.take(rows)
        trial = np.where(movers, guess, start)[rows]
        for _ in range(rounds):
            moved = _move_in_turn(batch, trial, movers)
            if not moved.any():
                break
        prices[rows[~moved]] = trial[~moved]
        if not moved.any():
            break
    return prices


def _move_in_turn(game: Game, prices: Floats, movers: Bools) -> Bools:
    """Move each owner that gains to its best response, in place. Returns where any did."""
    moved = np.zeros(len(prices), bool)
    for seats in game.portfolios:
        if movers[seats].any():
            best, gaining = _gaining(game, prices, movers)
            prices[:, seats] = np.where(gaining, best, prices)[:, seats]
            moved |= gaining[:, seats].any(axis=1)
    return moved


def _guesses(game: Game, start: Floats, movers: Bools) -> Iterator[Floats]:
    """Prices at or just above cost, and then those at which one firm is safely the cheapest."""
    lowest = np.clip(game.cost, game.min_price, game.max_price)
    if game.price_step is None:
        yield lowest
    else:
        # The first has a margin, since equilibria in which a firm sells at cost are less plausible.
        below = np.where(game.cost < game.min_price, lowest - game.price_step, lowest)
        yield game.on_grid(below, 1 + 1e-9)
        if game.cheapest_share:
            yield from (game.on_grid(lowest, shift + 1e-9) for shift in range(2, _GRID_STARTS))
        yield game.on_grid(game.max_price)
    if game.cheapest_share:
        order = np.argsort(Responses(game, lowest).peak(), axis=1, kind="stable")
        for winner in order.T[:_MOST_WINNERS]:
            yield _prices_if_cheapest(game, np.where(movers, lowest, start), movers, winner)


def _prices_if_cheapest(game: Game, prices: Floats, movers: Bools, winner: Ints) -> Floats:
    """The equilibrium if each market's ``winner`` were the cheapest whatever the prices."""
    wins = np.arange(len(movers)) == winner[:, None]
    for _ in range(40):
        responses = Responses(game, prices)
        peak = responses.peak()
        winning = responses.winning_peaks(peak, game.cost, game.max_price)[0]
        prices = np.where(movers, np.where(wins, winning, peak), prices)
    return game.on_grid(prices)
