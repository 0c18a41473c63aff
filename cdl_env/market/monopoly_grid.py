"""The prices that maximise joint profit under a price step."""

import itertools

import numpy as np

from ..support.arrays import Floats
from ..support.grid import steps_in
from .game import Game

_MOST_TO_PAIR = 8  # firms
_MOST_GRID_POINTS = 700
_MOST_LEVELS = 64


def best_grid_prices(game: Game, near: Floats) -> Floats:
    """The best grid prices that are found from ``near``, the best ones without a step."""
    best = game.on_grid(near)
    if not game.shapes_demand:
        return _climb(game, best)
    # Demand may jump where prices cross, so that profit has many peaks.
    return game.solve_distinct(_climb_from_many, best)


def _climb_from_many(game: Game, first: Floats) -> Floats:
    assert game.price_step is not None
    firms = first.shape[1]
    best = first.copy()
    grid_size = int(steps_in(game.min_price, game.max_price, game.price_step).max()) + 1
    points = min(int(_MOST_GRID_POINTS ** (1 / firms)), grid_size)
    for steps in itertools.product(range(points), repeat=firms):
        game.keep_better(best, game.on_grid(game.min_price + np.array(steps) * game.price_step))
    best = _climb(game, best)
    for cheapest in range(firms if firms <= _MOST_TO_PAIR else 0):
        for others in (first, game.min_price):
            game.keep_better(best, _climb(game, _best_undercut(game, others, cheapest)))
    return best


def _best_undercut(game: Game, others: Floats, cheapest: int) -> Floats:
    """The best prices at which one firm is the cheapest, and the rest are raised to stay above."""
    is_cheapest = np.arange(others.shape[1]) == cheapest
    best = game.on_grid(np.where(is_cheapest, game.min_price, game.max_price))
    for share in np.linspace(0, 1, _MOST_LEVELS):
        levels = game.on_grid(game.min_price + share * (game.max_price - game.min_price))
        level = game.shaped(levels[:, [cheapest]])
        above = np.maximum(others, game.on_grid(level, shift=1 + 1e-9))
        game.keep_better(best, np.where(is_cheapest, levels, above))
    return best


def _climb(game: Game, best: Floats) -> Floats:
    """Move any one price, any two or all by a step, for as long as that gains."""
    assert game.price_step is not None
    moves = _moves(best.shape[1])
    gained = True
    while gained:
        gained = False
        for move in moves:
            if game.keep_better(best, game.on_grid(best + move * game.price_step)).any():
                gained = True
    return best


def _moves(firms: int) -> list[Floats]:
    single = list(np.eye(firms))
    moves = [np.ones(firms), *single]
    if firms <= _MOST_TO_PAIR:
        for one, other in itertools.combinations(single, 2):
            moves += [one + other, one - other]
    return moves + [-move for move in moves]
