"""What settled policies do: their limit cycle, and their answer to a forced price cut."""

from typing import Self

import numpy as np

from ...qlearning.grids import digits
from ...qlearning.states import next_state
from ...support.arrays import Bools, Floats, Ints

#: The response is followed from period 0, just before the cut, to this one.
RESPONSE_PERIODS = 20


class Policies:
    """Firms that post their greedy prices, and no longer explore or learn.

    Args:
        greedy: Each firm's place on its grid in each state, ``[firms, states]``.
        grids: ``[firms, prices]``.
        profits: ``[profiles, firms]``.
    """

    def __init__(self, greedy: Ints, grids: Floats, profits: Floats) -> None:
        self._greedy = greedy
        self._grids = grids
        self._profits = profits
        self._firms, self._prices = grids.shape
        # What one step on each firm's grid adds to a profile.
        self._digit_values = self._prices ** np.arange(self._firms - 1, -1, -1)
        # In each state: the profile that is posted, and the state that follows.
        self._profile = self._digit_values @ greedy
        self._successor = self._after(np.arange(greedy.shape[1]), self._profile)

    def cycle(self, state: int) -> Ints:
        """The states that play from ``state`` ends up repeating, in order."""
        visits: dict[int, int] = {}
        while state not in visits:
            visits[state] = len(visits)
            state = int(self._successor[state])
        return np.array(list(visits)[visits[state] :])

    def cycle_length(self, cycle: Ints) -> int:
        """After how many periods the prices repeat."""
        return len(cycle) if np.ptp(self._profile[cycle]) else 1

    def play(self, states: Ints) -> tuple[Floats, Floats]:
        """What the firms post and earn in some states, each ``[states, firms]``."""
        profiles = self._profile[states]
        return self._posted(profiles), self._profits[profiles]

    def values(self, discount: float) -> Floats:
        """Discounted profit from each state on, ``[states, firms]``."""
        values = self._profits[self._profile]
        ahead = self._successor
        weight = discount
        while weight > 1e-17:  # each pass doubles the periods that are summed
            values += weight * values[ahead]
            ahead = ahead[ahead]
            weight *= weight
        return values

    def response(self, cycle: Ints, discount: float) -> tuple[Floats, float]:
        """Force each firm, at each point of the cycle, to its most profitable lower price once.

        Returns:
            The mean price of the firm that cuts and of its rivals, ``[2, RESPONSE_PERIODS + 1]``,
            and the share of cuts that lower its discounted profit. Both are NaN if every price is
            already the lowest.
        """
        can_cut = (self._greedy[:, cycle] > 0) & self._movers(cycle)
        firm, point = np.nonzero(can_cut)  # these list the cuts
        if len(firm) == 0:
            return np.full((2, RESPONSE_PERIODS + 1), np.nan), np.nan
        state = cycle[point]
        cut = self._best_cuts(firm, state)
        after = self._after(state, cut)

        values = self.values(discount)
        with_cut = self._profits[cut, firm] + discount * values[after, firm]
        unprofitable = with_cut < values[state, firm]

        profiles = [self._profile[cycle[point - 1]], cut]
        while len(profiles) <= RESPONSE_PERIODS:
            profiles.append(self._profile[after])
            after = self._successor[after]
        posted = self._posted(np.array(profiles))
        own = posted[:, np.arange(len(firm)), firm]
        rivals = (posted.sum(axis=2) - own) / (self._firms - 1)
        return np.stack([own, rivals]).mean(axis=2), float(unprofitable.mean())

    def _best_cuts(self, firm: Ints, state: Ints) -> Ints:
        """The profile in which each ``firm`` posts its best price below its greedy one."""
        steps = np.arange(self._prices) - self._greedy[firm, state][:, None]
        choices = self._profile[state][:, None] + steps * self._digit_values[firm][:, None]
        earned = np.where(steps < 0, self._profits[choices, firm[:, None]], -np.inf)
        return choices[np.arange(len(firm)), earned.argmax(axis=1)]

    def _movers(self, states: Ints) -> Bools:
        """Which firms may change their prices in some states, ``[firms, states]``."""
        return np.ones((self._firms, len(states)), bool)

    def _after(self, states: Ints, profiles: Ints) -> Ints:
        return next_state(states, profiles, len(self._profits), self._greedy.shape[1])

    def _posted(self, profiles: Ints) -> Floats:
        return self._grids[np.arange(self._firms), digits(profiles, self._prices, self._firms)]


class AlternatingPolicies(Policies):
    """Two firms that take turns. A state is the firm whose turn it is, and the last profile."""

    @classmethod
    def of(cls, answers: Ints, grids: Floats, profits: Floats) -> Self:
        """From each firm's greedy answer to each price of its rival, ``[2, prices]``."""
        prices = grids.shape[1]
        mover, first, second = np.unravel_index(np.arange(2 * prices**2), (2, prices, prices))
        greedy = (
            np.where(mover == 0, answers[0, second], first),
            np.where(mover == 1, answers[1, first], second),
        )
        return cls(np.array(greedy), grids, profits)

    def is_equilibrium(self, cycle: Ints, discount: float) -> bool:
        """Whether no other policy would earn either firm more, from any state of the cycle."""
        values = self.values(discount)
        return not any(self._can_gain(firm, values[:, firm], cycle, discount) for firm in (0, 1))

    def _can_gain(self, firm: int, usual: Floats, cycle: Ints, discount: float) -> bool:
        """Value iteration against the rival's policy. From the ``usual`` ones, values only rise."""
        states = np.arange(len(self._profile))
        moves = self._movers(states)[firm]
        steps = (np.arange(self._prices) - self._greedy[firm][:, None]) * moves[:, None]
        choices = self._profile[:, None] + steps * self._digit_values[firm]
        earned = self._profits[choices, firm]
        after = self._after(states[:, None], choices)
        slack = 1e-9 * np.abs(earned).max()
        before = np.full(len(states), -np.inf)
        best = usual
        while (best > before + slack).any():
            before = best
            best = (earned + discount * before[after]).max(axis=1)
            if (best[cycle] > usual[cycle] + slack / (1 - discount)).any():
                return True
        return False

    def _movers(self, states: Ints) -> Bools:
        return np.arange(2)[:, None] == states // len(self._profits)

    def _after(self, states: Ints, profiles: Ints) -> Ints:
        next_mover = 1 - states // len(self._profits)
        return next_mover * len(self._profits) + profiles
