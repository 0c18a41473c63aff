"""The Q-learning rule of Calvano, Calzolari, Denicolò and Pastorello (2020), and the loops that apply it.

In state s a firm posts a uniformly drawn grid price with probability exp(−decay · t), and otherwise its greedy
price, the lowest that maximises Q(s, ·). Having earned π from price a and arrived in state s', it sets

    Q(s, a) ← (1 − rate) Q(s, a) + rate (π + discount · max Q(s', ·)).

Where firms take turns, a firm updates from one of its turns to the next, as in Klein (2021): π is then its discounted
profit in between, and the discount covers all those periods.

The agent applies the rule to one firm's markets, and self-play to one market's firms.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from ..support.arrays import Floats, Ints, Keys, kernel
from ..support.streams import uniform_at

_NEVER = 2.0**-54  # below every uniform draw
_State = TypeVar("_State", int, Ints)


class Tables(NamedTuple):
    """Several learners' values.

    Attributes:
        q: ``[tables, states, prices]``.
        greedy: The argmax of ``q``, ``[tables, states]``.
        ceiling: No price but the greedy one is worth more than this, ``[tables, states]``. It spares nearly
            every update a search of the grid.
    """

    q: Floats
    greedy: Ints
    ceiling: Floats


@kernel
def fade(exploration: float, retention: float) -> float:
    """The next period's chance of exploring. It stops at 0, short of the subnormal numbers that are slow."""
    return exploration * retention if exploration > _NEVER else 0.0


@kernel
def next_state(state: _State, seen: _State, sights: int, states: int) -> _State:
    """A state is the remembered periods as digits in base ``sights``, the latest last."""
    return seen if states == sights else (state * sights + seen) % states


def _choose(key: np.uint64, period: int, exploration: float, greedy: int, prices: int) -> int:
    draw = uniform_at(key, period)
    # A draw that falls below the threshold is uniform below it, so it can pick the price too.
    return min(int(draw / exploration * prices), prices - 1) if draw < exploration else greedy


def _learn(
    tables: Tables,
    table: int,
    state: int,
    price: int,
    profit: float,
    after: int,
    rate: float,
    discount: float,
) -> bool:
    """Update one value, and say whether the greedy price changed."""
    q, greedy, ceiling = tables
    before = greedy[table, state]
    value = (1 - rate) * q[table, state, price] + rate * (
        profit + discount * q[table, after, greedy[table, after]]
    )
    q[table, state, price] = value
    if price != before:
        ceiling[table, state] = max(ceiling[table, state], value)
    if q[table, state, before] > ceiling[table, state]:
        return False
    best, top, second = 0, q[table, state, 0], -np.inf
    for other in range(1, q.shape[2]):
        second = max(second, min(top, q[table, state, other]))
        if q[table, state, other] > top:
            best, top = other, q[table, state, other]
    greedy[table, state], ceiling[table, state] = best, second
    return best != before


_choose = kernel(_choose, forceinline=True)
_learn = kernel(_learn, forceinline=True)


@kernel
def choose_in_markets(
    greedy: Ints, state: Ints, keys: Keys, period: int, exploration: float, prices: int
) -> Ints:
    """One firm's grid price in each market."""
    chosen = np.empty(len(state), np.int64)
    for k in range(len(state)):
        chosen[k] = _choose(keys[k], period, exploration, greedy[k, state[k]], prices)
    return chosen


@kernel
def posted_places(grid: Floats, chosen: Ints, posted: Floats, firm: int) -> Ints:
    """The place on ``grid``, ``[markets, prices]``, nearest to the firm's ``posted`` price; usually that ``chosen``."""
    places = chosen.copy()
    for k in range(len(grid)):
        if grid[k, chosen[k]] != posted[k, firm]:
            for place in range(grid.shape[1]):
                if abs(grid[k, place] - posted[k, firm]) < abs(
                    grid[k, places[k]] - posted[k, firm]
                ):
                    places[k] = place
    return places


@kernel
def remember(
    state: Ints, posted: Floats, low: Floats, step: Floats, prices: int, states: int
) -> Ints:
    """The states after seeing ``posted``, each rounded to its grid. The three float arrays are ``[markets, seen]``."""
    after = np.empty_like(state)
    for k in range(len(state)):
        seen, sights = 0, 1
        for j in range(posted.shape[1]):
            place = (posted[k, j] - low[k, j]) / step[k, j] if step[k, j] > 0 else 0.0
            seen, sights = (
                seen * prices + int(min(max(place, 0.0), prices - 1) + 0.5),
                sights * prices,
            )
        after[k] = next_state(state[k], seen, sights, states)
    return after


@kernel
def learn_in_markets(
    tables: Tables,
    state: Ints,
    chosen: Ints,
    profit: Floats,
    after: Ints,
    rate: float,
    discount: float,
) -> None:
    """One firm's update in each market."""
    for k in range(len(state)):
        _learn(tables, k, state[k], chosen[k], profit[k], after[k], rate, discount)


@kernel
def self_play(
    tables: Tables,
    profits: Floats,
    keys: tuple[np.uint64, ...],
    rule: tuple[float, float, float],
    position: tuple[int, int, int, float],
    until: int,
    patience: int,
) -> tuple[int, int, int, float]:
    """Let one market's firms learn together up to period ``until``, or until ``patience`` quiet periods in a row.

    Args:
        profits: ``[profiles, firms]``, where a profile is the firms' grid prices as digits.
        keys: Each firm's random stream. A tuple's length is known when compiling, so the loops unroll.
        rule: The learning rate, the discount, and the share of exploration that a period retains.
        position: The periods played, how many of the latest changed no greedy price, the state, and the
            chance of exploring. The new position is returned.
    """
    rate, discount, retention = rule
    period, quiet, state, exploration = position
    firms, (_, states, prices) = len(keys), tables.q.shape
    chosen = np.empty(firms, np.int64)
    while period < until and quiet < patience:
        profile = 0
        for i in range(firms):
            chosen[i] = _choose(keys[i], period, exploration, tables.greedy[i, state], prices)
            profile = profile * prices + chosen[i]
        after = next_state(state, profile, len(profits), states)
        changed = False
        for i in range(firms):
            changed |= _learn(
                tables, i, state, chosen[i], profits[profile, i], after, rate, discount
            )
        period, quiet, state = period + 1, 0 if changed else quiet + 1, after
        exploration = fade(exploration, retention)
    return period, quiet, state, exploration


@kernel
def alternating_play(
    tables: Tables,
    profits: Floats,
    keys: tuple[np.uint64, ...],
    rule: tuple[float, float, float],
    position: tuple[int, int, int, float],
    until: int,
    first_mover: int,
) -> tuple[int, int, int, float]:
    """As ``self_play``, for two firms that take turns. A firm's Q table has a state for each price of its rival.

    The state in ``position`` holds the profiles of the last two periods, which is all that an update needs.
    """
    rate, discount, retention = rule
    period, quiet, state, exploration = position
    prices, profiles = tables.q.shape[2], len(profits)
    earlier, last = divmod(state, profiles)
    while period < until:
        mover, changed = (first_mover + period) % 2, False
        own, rival = divmod(last, prices) if mover == 0 else (last % prices, last // prices)
        if period >= 2:
            seen = earlier % prices if mover == 0 else earlier // prices
            earned = profits[earlier, mover] + discount * profits[last, mover]
            changed = _learn(tables, mover, seen, own, earned, rival, rate, discount * discount)
        own = _choose(keys[mover], period, exploration, tables.greedy[mover, rival], prices)
        earlier, last = last, own * prices + rival if mover == 0 else rival * prices + own
        period, quiet, exploration = (
            period + 1,
            0 if changed else quiet + 1,
            fade(exploration, retention),
        )
    return period, quiet, earlier * profiles + last, exploration
