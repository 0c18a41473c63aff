"""The Nash equilibrium of the true game. Prices are accepted only if no firm gains by leaving them."""

from collections.abc import Iterator

import numpy as np

from ..support.arrays import Bools, Floats
from .families import FAMILIES, Linear, Logit
from .family_loops import LINEAR, LOGIT, approach_nash
from .game import Game
from .responses import Responses, best_response

# (step size, rounds). Full steps converge where prices are complements; shorter ones damp a cycle.
_SCHEDULE = ((1.0, 200), (0.5, 100))
_GRID_STARTS = 32
_MOST_WINNERS = 3


class SolverError(ValueError):
    """A solver could not verify its answer, so it gave none."""


def nash_prices(game: Game, start: Floats, movers: Bools) -> Floats:
    """The equilibrium among the ``movers``, ``[firms]``, while the others keep ``start``; NaN where none is found.

    Each market stops as soon as it is solved, so its answer does not depend on the batch.
    """
    if game.price_step is not None or game.cheapest_share:
        return _search(game, start, movers)
    prices = _iterate(game, start, movers)
    if (
        game.curve not in FAMILIES.values() or game.rules
    ):  # where demand jumps, a price next door can earn far more
        gaining = _gaining(game, np.where(np.isnan(prices), start, prices))[1]
        prices[(gaining & movers).any(axis=1)] = np.nan
    return prices


def quick_nash_prices(game: Game) -> Floats:
    """The equilibrium among all firms, from a compiled first guess. That pays where there are very many markets."""
    start = game.min_price.copy()
    if game.curve in (Linear, Logit) and game.plain is game:
        alpha, beta = game.parameters["alpha"], game.parameters["beta"]
        family, gamma = (
            (LINEAR, game.parameters["gamma"])
            if game.curve is Linear
            else (LOGIT, np.empty((0, 0, 0)))
        )
        approach_nash(family, alpha, beta, gamma, game.cost, game.min_price, game.max_price, start)
    return nash_prices(game, start, np.ones(start.shape[1], bool))


def _gaining(game: Game, prices: Floats) -> tuple[Floats, Bools]:
    """The best responses, and the firms that gain more from theirs than the solvers' error explains."""
    best, most = best_response(game, prices)
    demand = game.mean_demand(prices)
    error = 1e-12 if game.price_step is not None else 1e3 * _precision(game)
    return best, most - (prices - game.cost) * demand > error * np.maximum(
        np.abs(most), np.abs(prices * demand)
    )


def _precision(game: Game) -> float:
    return max(game.demand.precision, 1e-7) if game.own_long_run else game.demand.precision


def _iterate(game: Game, start: Floats, movers: Bools) -> Floats:
    """Iterate best responses, which from the lowest prices reach the lowest equilibrium where prices are complements.

    A market that does not settle goes to a root finder.
    """
    prices, current = start.copy(), start
    rows, batch, everyone = np.arange(len(prices)), game, movers.all()
    for step, rounds in _SCHEDULE:
        for _ in range(rounds):
            best = best_response(batch, current.copy())[0]
            best = np.ascontiguousarray(
                best if everyone else np.where(movers, best, current), np.float64
            )
            solved = _settled(batch, current, best, slack=10)
            current = best if step == 1 else (1 - step) * current + step * best
            if solved.any():
                prices[rows[solved]], left = best[solved], np.flatnonzero(~solved)
                if not len(left):
                    return prices
                rows, current, batch = rows[left], current.take(left, axis=0), batch.take(left)
    prices[rows] = batch.solve_distinct(
        lambda part, reached: np.array(
            [_find_root(part.take(slice(k, k + 1)), p, movers) for k, p in enumerate(reached)]
        ),
        current,
    )
    return prices


def _settled(game: Game, prices: Floats, best: Floats, slack: float) -> Bools:
    # Firms first, because NumPy reduces a short last axis slowly.
    size, gap = np.abs(best.T, order="C"), np.abs((best - prices).T, order="C")
    size = np.maximum(size, 1e-6 * size.max(axis=0))
    return np.all(gap <= slack * _precision(game) * size, axis=0)


def _find_root(game: Game, start: Floats, movers: Bools) -> Floats:
    from scipy.optimize import root

    low, high = game.min_price[0], game.max_price[0]

    def respond(prices: Floats) -> Floats:
        return np.where(movers, best_response(game, np.clip(prices, low, high)[None])[0][0], start)

    for guess in (start, (low + high) / 2, high):
        found = root(lambda prices: respond(prices) - prices, guess, tol=1e-14).x
        found = np.where(movers, np.clip(found, low, high), start)
        if _settled(game, found[None], respond(found)[None], slack=100)[0]:
            return found
    return np.full(len(start), np.nan)


def _search(game: Game, start: Floats, movers: Bools) -> Floats:
    """Where profit jumps, try likely prices in turn. From each, firms move one at a time until none gains."""
    prices, rounds = np.full(start.shape, np.nan), 3 if game.cheapest_share else 200
    for guess in _guesses(game, start, movers):
        rows = np.flatnonzero(np.isnan(prices[:, 0]))
        batch, trial = game.take(rows), np.where(movers, guess, start)[rows]
        for _ in range(rounds):
            moved = np.zeros(len(rows), bool)
            for firm in np.flatnonzero(movers):
                best, gaining = _gaining(batch, trial)
                trial[:, firm] = np.where(gaining[:, firm], best[:, firm], trial[:, firm])
                moved |= gaining[:, firm]
            if not moved.any():
                break
        prices[rows[~moved]] = trial[~moved]
        if not moved.any():
            break
    return prices


def _guesses(game: Game, start: Floats, movers: Bools) -> Iterator[Floats]:
    """Prices at or just above cost, and then those at which one firm is the cheapest with no need to undercut."""
    lowest = np.clip(game.cost, game.min_price, game.max_price)
    if game.price_step is None:
        yield lowest
    else:  # the first has a margin, since equilibria in which a firm sells at cost are the less plausible
        yield game.on_grid(
            np.where(game.cost < game.min_price, lowest - game.price_step, lowest), 1 + 1e-9
        )
        if game.cheapest_share:
            yield from (game.on_grid(lowest, shift + 1e-9) for shift in range(2, _GRID_STARTS))
        yield game.on_grid(game.max_price)
    order = np.argsort(Responses(game, lowest).peak(), axis=1, kind="stable")
    for winner in order.T[: _MOST_WINNERS if game.cheapest_share else 0]:
        prices, wins = np.where(movers, lowest, start), np.arange(len(movers)) == winner[:, None]
        for _ in range(40):
            responses = Responses(game, prices)
            peak = responses.peak()
            winning = responses.winning_peaks(peak, game.cost, game.max_price)[0]
            prices = np.where(movers, np.where(wins, winning, peak), start)
        yield game.on_grid(prices)
