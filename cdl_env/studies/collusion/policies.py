"""What settled policies do: their limit cycle, and their answer to a forced price cut."""

from typing import Self

import numpy as np

from ...qlearning.q_rule import next_state
from ...qlearning.q_tables import digits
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
        self._greedy, self._grids, self._profits = greedy, grids, profits
        firms, prices = grids.shape
        self._weights = prices ** np.arange(firms - 1, -1, -1)
        self._profile = self._weights @ greedy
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
        return self._posted(self._profile[states]), self._profits[self._profile[states]]

    def values(self, discount: float) -> Floats:
        """Discounted profit from each state on, ``[states, firms]``. Each pass doubles the periods summed."""
        values, ahead, weight = self._profits[self._profile], self._successor, discount
        while weight > 1e-17:
            values += weight * values[ahead]
            ahead, weight = ahead[ahead], weight * weight
        return values

    def response(self, cycle: Ints, discount: float) -> tuple[Floats, float]:
        """Force each firm in turn, at each point of the cycle, to post its most profitable lower price once.

        Returns:
            The mean price of the firm that cuts and of its rivals, ``[2, RESPONSE_PERIODS + 1]``, and the share
            of cuts that lower its discounted profit. Both are NaN if every price is already the lowest.
        """
        firms, prices = self._grids.shape
        firm, point = np.nonzero((self._greedy[:, cycle] > 0) & self._movers(cycle))
        if len(firm) == 0:
            return np.full((2, RESPONSE_PERIODS + 1), np.nan), np.nan
        state, cuts = cycle[point], np.arange(len(firm))
        steps = np.arange(prices) - self._greedy[firm, state][:, None]
        choices = self._profile[state][:, None] + steps * self._weights[firm][:, None]
        cut = choices[
            cuts, np.where(steps < 0, self._profits[choices, firm[:, None]], -np.inf).argmax(axis=1)
        ]

        values, after = self.values(discount), self._after(state, cut)
        unprofitable = (
            self._profits[cut, firm] + discount * values[after, firm] < values[state, firm]
        )
        profiles = [self._profile[cycle[point - 1]], cut]
        while len(profiles) <= RESPONSE_PERIODS:
            profiles.append(self._profile[after])
            after = self._successor[after]
        posted = self._posted(np.array(profiles))
        own = posted[:, cuts, firm]
        return np.stack([own, (posted.sum(axis=2) - own) / (firms - 1)]).mean(axis=2), float(
            unprofitable.mean()
        )

    def _movers(self, states: Ints) -> Bools:
        """Which firms may change their prices in some states, ``[firms, states]``."""
        return np.ones((len(self._greedy), len(states)), bool)

    def _after(self, states: Ints, profiles: Ints) -> Ints:
        return next_state(states, profiles, len(self._profits), self._greedy.shape[1])

    def _posted(self, profiles: Ints) -> Floats:
        firms, prices = self._grids.shape
        return self._grids[np.arange(firms), digits(profiles, prices, firms)]


class AlternatingPolicies(Policies):
    """Two firms that take turns. A state is the firm whose turn it is, followed by the last period's profile."""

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
        values, states = self.values(discount), np.arange(len(self._profile))
        for firm, moves in enumerate(self._movers(states)):
            steps = (np.arange(self._grids.shape[1]) - self._greedy[firm][:, None]) * moves[:, None]
            choices = self._profile[:, None] + steps * self._weights[firm]
            earned, after = self._profits[choices, firm], self._after(states[:, None], choices)
            best, before, slack = (
                values[:, firm],
                np.full(len(states), -np.inf),
                1e-9 * np.abs(earned).max(),
            )
            while (
                best > before + slack
            ).any():  # value iteration against the rival's policy; the values only rise
                before, best = best, (earned + discount * best[after]).max(axis=1)
                if (best[cycle] > values[cycle, firm] + slack / (1 - discount)).any():
                    return False
        return True

    def _movers(self, states: Ints) -> Bools:
        return np.arange(2)[:, None] == states // len(self._profits)

    def _after(self, states: Ints, profiles: Ints) -> Ints:
        return (1 - states // len(self._profits)) * len(self._profits) + profiles
