"""Compiled loops in which the Q-learners of one market learn together.

Both take the market's ``profits``, ``[profiles, firms]``, and the ``keys`` of the firms' random
streams. The keys are a tuple, whose length is known when compiling, so that the loops unroll.
"""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats, kernel
from .q_rule import QTables, choose, learn
from .states import next_state

_NEVER = 2.0**-54  # below every uniform draw


class Rates(NamedTuple):
    """How the firms learn. ``retention`` is the share of exploration that a period keeps."""

    learning_rate: float
    discount: float
    retention: float


class Position(NamedTuple):
    """How far a market has come.

    Attributes:
        period: The periods played.
        quiet: How many of the latest changed no greedy price.
        exploration: The chance of a random price in the next period.
    """

    period: int
    quiet: int
    state: int
    exploration: float


@kernel
def _fade(exploration: float, retention: float) -> float:
    """The next chance of exploring. It stops at 0, short of the subnormal numbers that are slow."""
    return exploration * retention if exploration > _NEVER else 0.0


@kernel
def simultaneous_play(
    tables: QTables,
    profits: Floats,
    keys: tuple[np.uint64, ...],
    rates: Rates,
    position: Position,
    until: int,
    patience: int,
) -> Position:
    """Play up to period ``until``, or until there are ``patience`` quiet periods in a row."""
    rate, discount, retention = rates
    period, quiet, state, exploration = position
    firms = len(keys)
    _, states, prices = tables.q.shape
    chosen = np.empty(firms, np.int64)
    while period < until and quiet < patience:
        profile = 0
        for i in range(firms):
            chosen[i] = choose(keys[i], period, exploration, tables.greedy[i, state], prices)
            profile = profile * prices + chosen[i]
        after = next_state(state, profile, len(profits), states)
        changed = False
        for i in range(firms):
            profit = profits[profile, i]
            changed |= learn(tables, i, state, chosen[i], profit, after, rate, discount)
        state = after
        period += 1
        quiet = 0 if changed else quiet + 1
        exploration = _fade(exploration, retention)
    return Position(period, quiet, state, exploration)


@kernel
def alternating_play(
    tables: QTables,
    profits: Floats,
    keys: tuple[np.uint64, ...],
    rates: Rates,
    position: Position,
    until: int,
    first_mover: int,
) -> Position:
    """Let two firms take turns up to period ``until``. A firm's state is its rival's price.

    The state in ``position`` holds the profiles of the last two periods, which an update needs.
    """
    rate, discount, retention = rates
    period, quiet, state, exploration = position
    prices = tables.q.shape[2]
    earlier, last = divmod(state, len(profits))
    while period < until:
        mover = (first_mover + period) % 2
        if mover == 0:
            own, rival = divmod(last, prices)
            rival_before = earlier % prices
        else:
            rival, own = divmod(last, prices)
            rival_before = earlier // prices
        changed = False
        if period >= 2:
            earned = profits[earlier, mover] + discount * profits[last, mover]
            weight = discount * discount
            changed = learn(tables, mover, rival_before, own, earned, rival, rate, weight)
        own = choose(keys[mover], period, exploration, tables.greedy[mover, rival], prices)
        earlier = last
        last = own * prices + rival if mover == 0 else rival * prices + own
        period += 1
        quiet = 0 if changed else quiet + 1
        exploration = _fade(exploration, retention)
    return Position(period, quiet, earlier * len(profits) + last, exploration)
