"""The Q-learning rule of Calvano, Calzolari, Denicolò and Pastorello (2020).

In state s a firm posts a uniformly drawn grid price with probability exp(−decay · t), and otherwise
its greedy price, the lowest that maximises Q(s, ·). Having earned π from price a and arrived in
state s', it sets

    Q(s, a) ← (1 − rate) Q(s, a) + rate (π + discount · max Q(s', ·)).

Where firms take turns, a firm updates from one of its turns to the next, as in Klein (2021). Then π
is its discounted profit in between, and the discount covers all those periods.

``QTables`` applies the rule to one firm's markets, and ``self_play`` to one market's firms.
"""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints, Keys, kernel
from ..support.streams import Stream, uniform_at


class QTables(NamedTuple):
    """The Q values of several learners, such as one firm's in each market.

    Attributes:
        q: ``[learners, states, prices]``.
        greedy: The argmax of ``q``, ``[learners, states]``.
        ceiling: No price but the greedy one is worth more than this, ``[learners, states]``. It
            spares nearly every update a search of the grid.

    Example:
        >>> import numpy as np
        >>> from cdl_env.toolkit import QTables
        >>> tables = QTables.of(np.array([[1.0, 2.0]]), discount=0.5, states=1)
        >>> zero = np.array([0])
        >>> tables.learn(zero, zero, np.array([6.0]), after=zero, rate=0.5, discount=0.5)
        >>> tables.q, tables.greedy
        (array([[[5., 4.]]]), array([[0]]))
    """

    q: Floats
    greedy: Ints
    ceiling: Floats

    @classmethod
    def of(cls, profit: Floats, discount: float, states: int) -> "QTables":
        """Tables in which each price is worth its ``profit``, ``[learners, prices]``, for ever."""
        values = profit / (1 - discount)
        in_every_state = np.repeat(values[:, None], states, axis=1)
        return cls(in_every_state, in_every_state.argmax(axis=2), in_every_state.max(axis=2))

    def choose(self, state: Ints, random: Stream, period: int, exploration: float) -> Ints:
        """Each learner's greedy place on its grid, or with the chance ``exploration`` a random one.

        It reads draw number ``period`` of the stream ``random``, and does not advance the stream.
        """
        return _choose_each(self.greedy, state, random.keys, period, exploration, self.q.shape[2])

    def learn(
        self, state: Ints, place: Ints, profit: Floats, after: Ints, rate: float, discount: float
    ) -> None:
        """Update each learner, which earned ``profit`` at a ``place`` and came to ``after``."""
        _learn_each(self, state, place, profit, after, rate, discount)


def choose(key: np.uint64, period: int, exploration: float, greedy: int, prices: int) -> int:
    """One learner's place on its grid."""
    draw = uniform_at(key, period)
    if draw >= exploration:
        return greedy
    # A draw that falls below the threshold is uniform below it, so it can pick the price too.
    return min(int(draw / exploration * prices), prices - 1)


def learn(
    tables: QTables,
    learner: int,
    state: int,
    place: int,
    profit: float,
    after: int,
    rate: float,
    discount: float,
) -> bool:
    """Update one value, and say whether the greedy price changed."""
    q, greedy, ceiling = tables
    before = greedy[learner, state]
    target = profit + discount * q[learner, after, greedy[learner, after]]
    value = (1 - rate) * q[learner, state, place] + rate * target
    q[learner, state, place] = value
    if place != before:
        ceiling[learner, state] = max(ceiling[learner, state], value)
    if q[learner, state, before] > ceiling[learner, state]:
        return False

    best = 0
    highest = q[learner, state, 0]
    second = -np.inf
    for other in range(1, q.shape[2]):
        second = max(second, min(highest, q[learner, state, other]))
        if q[learner, state, other] > highest:
            best = other
            highest = q[learner, state, other]
    greedy[learner, state] = best
    ceiling[learner, state] = second
    return best != before


choose = kernel(choose, forceinline=True)
learn = kernel(learn, forceinline=True)


@kernel
def _choose_each(
    greedy: Ints, state: Ints, keys: Keys, period: int, exploration: float, prices: int
) -> Ints:
    chosen = np.empty(len(state), np.int64)
    for k in range(len(state)):
        chosen[k] = choose(keys[k], period, exploration, greedy[k, state[k]], prices)
    return chosen


@kernel
def _learn_each(
    tables: QTables,
    state: Ints,
    place: Ints,
    profit: Floats,
    after: Ints,
    rate: float,
    discount: float,
) -> None:
    for k in range(len(state)):
        learn(tables, k, state[k], place[k], profit[k], after[k], rate, discount)
