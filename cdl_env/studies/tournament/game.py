"""The game of choosing an algorithm.

``payoffs[..., a, b]`` is what a firm earns with the algorithm a when its rivals use b.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Bools, Floats, Ints
from .statistics import as_entry, widened_interval

EQUAL = 1e-9  # scores that are nearer than this count as equal
_MOST_SUPPORTS = 150_000


class _Equilibrium(NamedTuple):
    """The agents that it uses, what each earns, and whether it holds in each resample."""

    kind: str
    agents: Sequence[int]
    earned: Sequence[float]
    holds: Bools
    probabilities: list[float] | None = None


def describe_game(
    payoffs: Floats,
    resamples: Floats,
    labels: Sequence[str],
    firms: int,
    unit: str = "relative_profit",
) -> dict[str, Any]:
    """A game's equilibria, each with the share of resamples in which it holds, and best replies.

    With more than two firms only lone deviations were played, which decide the symmetric pure
    equilibria alone.

    Args:
        payoffs: In each market, in the metric ``unit``.
        resamples: Their means in each bootstrap resample.
    """
    mean = payoffs.mean(axis=0)
    found = list(_pure(mean, resamples, firms))
    largest = 1
    if firms == 2:
        mixtures, largest = mixed_equilibria(mean)
        found += [_mixed(mixture, mean, resamples) for mixture in mixtures]
    found.sort(key=lambda each: (each.kind == "mixed", -each.holds.sum()))
    return {
        "firms": firms,
        "payoff": unit,
        "equilibria": [_described(each, labels, unit) for each in found],
        "largest_mixture": largest,
        "best_replies": _best_replies(payoffs, labels),
    }


def _pure(mean: Floats, resamples: Floats, firms: int) -> Iterator[_Equilibrium]:
    holds = pure_equilibria(resamples)
    for a, b in np.argwhere(np.triu(pure_equilibria(mean))):
        if a == b:
            yield _Equilibrium("symmetric", [a], [mean[a, a]], holds[:, a, a])
        elif firms == 2:
            yield _Equilibrium("asymmetric", [a, b], [mean[a, b], mean[b, a]], holds[:, a, b])


def _mixed(mixture: Floats, mean: Floats, resamples: Floats) -> _Equilibrium:
    support = np.flatnonzero(mixture)
    _, holds = _indifferent(resamples, np.tile(support, (len(resamples), 1)))
    earned = list(mean[support] @ mixture)
    return _Equilibrium("mixed", support.tolist(), earned, holds, mixture[support].tolist())


def _described(found: _Equilibrium, labels: Sequence[str], unit: str) -> dict[str, Any]:
    described: dict[str, Any] = {
        "kind": found.kind,
        "agents": [labels[agent] for agent in found.agents],
        "probabilities": found.probabilities,
        "relative_profit": [None] * len(found.earned),  # the key stands even in a game for money
    }
    described[unit] = [float(value) for value in found.earned]
    described["bootstrap_share"] = float(found.holds.mean()) if len(found.holds) else None
    return described


def _best_replies(payoffs: Floats, labels: Sequence[str]) -> list[dict[str, Any]]:
    """The best switch for one firm when all use one agent, and what it gains."""
    if len(labels) == 1:
        return []
    switching = payoffs.mean(axis=0)
    np.fill_diagonal(switching, -np.inf)
    return [
        {
            "opponent": labels[b],
            "best_reply": labels[a],
            "gain": as_entry(widened_interval(payoffs[:, a, b] - payoffs[:, b, b])),
        }
        for b, a in enumerate(switching.argmax(axis=0))
    ]


def pure_equilibria(payoffs: Floats) -> Bools:
    """Whether a and b are best replies to each other, ``[..., a, b]``."""
    best = payoffs >= payoffs.max(axis=-2, keepdims=True) - EQUAL
    return best & best.swapaxes(-1, -2)


def mixed_equilibria(payoffs: Floats) -> tuple[list[Floats], int]:
    """The isolated symmetric equilibria that mix two or more algorithms, by support enumeration.

    It also gives the largest support searched, which is all of them unless there are too many.
    """
    count = len(payoffs)
    candidates = _undominated(payoffs)
    found: list[Floats] = []
    tried = 0
    for size in range(2, len(candidates) + 1):
        tried += math.comb(len(candidates), size)
        if tried > _MOST_SUPPORTS:
            return found, size - 1
        supports = np.array(list(itertools.combinations(candidates, size)))
        games = np.broadcast_to(payoffs, (len(supports), count, count))
        mixtures, holds = _indifferent(games, supports)
        found += list(mixtures[holds])
    return found, count


def _undominated(payoffs: Floats) -> list[int]:
    """What is left after repeatedly removing each algorithm that another always beats."""
    left = np.arange(len(payoffs))
    while True:
        game = payoffs[np.ix_(left, left)]
        beats = (game[:, None] > game[None] + EQUAL).all(axis=2)
        beaten = beats.any(axis=0)
        if not beaten.any():
            return left.tolist()
        left = left[~beaten]


def _indifferent(games: Floats, supports: Ints) -> tuple[Floats, Bools]:
    """In each game, the mixture that leaves a support indifferent, and if it is an equilibrium.

    With A the support's payoffs, the mixture x and its value v solve A x − v = 0 and Σ x = 1.
    ``[n, agents, agents]`` and ``[n, size]`` give ``[n, agents]`` and ``[n]``.
    """
    count, size = supports.shape
    rows = np.arange(count)[:, None]
    system = np.ones((count, size + 1, size + 1))
    system[:, :size, :size] = games[rows[:, None], supports[:, :, None], supports[:, None]]
    system[:, size, size] = 0.0
    sign, _ = np.linalg.slogdet(system)
    regular = sign != 0
    system[~regular] = np.eye(size + 1)

    right_side = np.eye(size + 1)[None, :, size:]
    solved = np.linalg.solve(system, right_side)[:, :, 0]
    chances = solved[:, :size]
    value = -solved[:, size]
    mixtures = np.zeros(games.shape[:2])
    mixtures[rows, supports] = chances

    best_reply = np.einsum("nab,nb->na", games, mixtures).max(axis=1)
    holds = regular & (best_reply <= value + EQUAL) & (chances > EQUAL).all(axis=1)
    holds[holds] = np.linalg.matrix_rank(system[holds], tol=EQUAL) > size  # it is isolated
    return mixtures, holds
