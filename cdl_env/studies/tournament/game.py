"""The game of choosing an algorithm. ``payoffs[..., a, b]`` is what a firm earns with a when its rivals use b."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...support.arrays import Bools, Floats, Ints
from .bootstrap import estimate

EQUAL = 1e-9  # scores that are nearer than this count as equal
_MOST_SUPPORTS = 150_000


def describe_game(
    payoffs: Floats, labels: Sequence[str], firms: int, unit: str = "relative_profit"
) -> dict[str, Any]:
    """A game's equilibria, each with the share of resamples in which it holds, and the best replies.

    With more than two firms only lone deviations were played, which decide the symmetric pure equilibria alone.
    The ``payoffs`` are a resampled statistic, in the metric ``unit``.
    """
    mean, draws = payoffs[0], payoffs[1:]
    equilibria: list[dict[str, Any]] = []

    def add(
        kind: str, agents: Sequence[int], earned: Sequence[float], holds: Bools, **more: Any
    ) -> None:
        share = float(holds.mean()) if len(holds) else None
        named = {
            "kind": kind,
            "agents": [labels[agent] for agent in agents],
            "probabilities": None,
        } | more
        profits = {"relative_profit": [None] * len(earned)} | {
            unit: [float(value) for value in earned]
        }
        equilibria.append(named | profits | {"bootstrap_share": share})

    stable = pure_equilibria(draws)
    for a, b in zip(*np.nonzero(np.triu(pure_equilibria(mean))), strict=True):
        if a == b:
            add("symmetric", [a], [mean[a, a]], stable[:, a, a])
        elif firms == 2:
            add("asymmetric", [a, b], [mean[a, b], mean[b, a]], stable[:, a, b])
    mixtures, largest = mixed_equilibria(mean) if firms == 2 else ([], 1)
    for mixture in mixtures:
        support = np.flatnonzero(mixture)
        holds = _indifferent(draws, np.tile(support, (len(draws), 1)))[1]
        add(
            "mixed",
            support.tolist(),
            list(mean[support] @ mixture),
            holds,
            probabilities=mixture[support].tolist(),
        )
    equilibria.sort(key=lambda found: (found["kind"] == "mixed", -(found["bootstrap_share"] or 0)))
    switches = np.where(np.eye(len(mean), dtype=bool), -np.inf, mean).argmax(axis=0)
    replies = [
        {
            "opponent": labels[b],
            "best_reply": labels[a],
            "gain": estimate(payoffs[:, a, b] - payoffs[:, b, b]),
        }
        for b, a in enumerate(switches)
        if a != b  # in a field of one there is nothing to switch to
    ]
    return {
        "firms": firms,
        "payoff": unit,
        "equilibria": equilibria,
        "largest_mixture": largest,
        "best_replies": replies,
    }


def pure_equilibria(payoffs: Floats) -> Bools:
    """Whether a and b are best replies to each other, ``[..., a, b]``."""
    best = payoffs >= payoffs.max(axis=-2, keepdims=True) - EQUAL
    return best & best.swapaxes(-1, -2)


def mixed_equilibria(payoffs: Floats) -> tuple[list[Floats], int]:
    """The isolated symmetric equilibria that mix two or more algorithms, by support enumeration.

    Also gives the largest support searched, which is all the algorithms unless there are too many to try.
    """
    count, alive = len(payoffs), _undominated(payoffs)
    found: list[Floats] = []
    tried = 0
    for size in range(2, len(alive) + 1):
        tried += math.comb(len(alive), size)
        if tried > _MOST_SUPPORTS:
            return found, size - 1
        supports = np.array(list(itertools.combinations(alive, size)))
        mixtures, holds = _indifferent(
            np.broadcast_to(payoffs, (len(supports), count, count)), supports
        )
        found += list(mixtures[holds])
    return found, count


def _undominated(payoffs: Floats) -> list[int]:
    """What is left after repeatedly removing algorithms that another beats against every remaining one."""
    alive = np.arange(len(payoffs))
    while True:
        game = payoffs[np.ix_(alive, alive)]
        beaten = (game[:, None] > game[None] + EQUAL).all(axis=2).any(axis=0)
        if not beaten.any():
            return alive.tolist()
        alive = alive[~beaten]


def _indifferent(games: Floats, supports: Ints) -> tuple[Floats, Bools]:
    """In each game, the mixture over a support that makes all of it earn the same, and whether it is an equilibrium.

    Shapes: ``[n, agents, agents]`` and ``[n, size]`` give ``[n, agents]`` and ``[n]``.
    """
    rows, size = np.arange(len(games))[:, None], supports.shape[1]
    system = np.ones((len(games), size + 1, size + 1))
    system[:, :size, :size] = games[rows[:, None], supports[:, :, None], supports[:, None]]
    system[:, size, size] = 0.0
    regular = np.linalg.slogdet(system)[0] != 0
    system[~regular] = np.eye(size + 1)
    solved = np.linalg.solve(system, np.eye(size + 1)[None, :, size:])[:, :, 0]
    mixtures = np.zeros(games.shape[:2])
    mixtures[rows, supports] = solved[:, :size]
    unbeaten = np.einsum("nab,nb->na", games, mixtures).max(axis=1) <= -solved[:, size] + EQUAL
    holds = regular & unbeaten & (solved[:, :size] > EQUAL).all(axis=1)
    holds[holds] = np.linalg.matrix_rank(system[holds], tol=EQUAL) > size
    return mixtures, holds
