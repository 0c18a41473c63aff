"""Recent prices as the number of a state."""

from typing import TypeVar

import numpy as np

from ..support.arrays import Floats, Ints, kernel

_State = TypeVar("_State", int, Ints)


class PriceMemory:
    """Numbers the last few periods' prices, each rounded to its grid, as a Q-learner's state.

    Args:
        grids: The evenly spaced grid of each price that is seen, ``[markets, seen, prices]``.
        periods: How many periods are remembered.

    Attributes:
        states: How many states there are.

    Example:
        >>> import numpy as np
        >>> from cdl_env.toolkit import PriceMemory
        >>> memory = PriceMemory(np.array([[[1.0, 2.0, 3.0]]]), periods=2)
        >>> state = memory.opening(np.array([[2.1]]))
        >>> memory.states, state, memory.after(state, np.array([[3.0]]))
        (9, array([4]), array([5]))
    """

    def __init__(self, grids: Floats, periods: int) -> None:
        _, seen, self._prices = grids.shape
        self._periods = periods
        self._low = grids[..., 0].copy()
        self._step = (grids[..., -1] - grids[..., 0]) / (self._prices - 1)
        self.states: int = self._prices ** (seen * periods)

    def opening(self, posted: Floats) -> Ints:
        """The state in which every remembered period had these prices, ``[markets, seen]``."""
        state = np.zeros(len(posted), np.int64)
        for _ in range(self._periods):
            state = self.after(state, posted)
        return state

    def after(self, state: Ints, posted: Floats) -> Ints:
        """Each market's state after one more period with these prices, ``[markets, seen]``."""
        return _after(state, posted, self._low, self._step, self._prices, self.states)


@kernel
def next_state(state: _State, profile: _State, profiles: int, states: int) -> _State:
    """A state has the remembered periods' profiles as its digits, the latest last."""
    return profile if states == profiles else (state * profiles + profile) % states


@kernel
def _after(
    state: Ints, posted: Floats, low: Floats, step: Floats, prices: int, states: int
) -> Ints:
    after = np.empty_like(state)
    for k in range(len(state)):
        profile = 0
        profiles = 1
        for j in range(posted.shape[1]):
            steps = (posted[k, j] - low[k, j]) / step[k, j] if step[k, j] > 0 else 0.0
            place = int(min(max(steps, 0.0), prices - 1) + 0.5)
            profile = profile * prices + place
            profiles *= prices
        after[k] = next_state(state[k], profile, profiles, states)
    return after
