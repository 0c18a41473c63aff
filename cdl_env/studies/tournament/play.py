"""Playing many pairings in one match.

A step of the engine has a fixed cost, which only a wide batch can spread. So the rows of a batch
are every pairing of some entrants in the first seat with some entrants in the other seats, in every
market. Each entrant has a driver in each of its seats, which plays that entrant's rows.
"""

from collections.abc import Sequence

import numpy as np

from ...errors import AgentError, InputError
from ...harness.jobs import Arrays
from ...scenario import Scenario
from ...simulation.driver import Driver
from ...simulation.engine import Engine
from ...simulation.play import Simulation, simulate
from ...simulation.scores import ratio
from ...support.arrays import Floats, Ints
from .field import Entrant, constructor_fault

#: What is kept of each pairing in each market.
KEPT_SCORES = (
    "relative_profit",
    "revenue_loss",
    "nash_distance",
    "excess_profit",
    "regret",
    "consumer_surplus_change",
    "profit_per_period",
)
TOTALS = ("seconds", "timed_decisions", "clipped", "decisions")


def play_pairings(
    setting: Scenario, ids: Ints, first: Sequence[Entrant], others: Sequence[Entrant]
) -> Arrays:
    """Play each of ``first`` against each of ``others``. If one fails, the rest start again.

    Returns:
        scores: ``[markets, first, others, side, KEPT_SCORES]``, NaN where not played. The second
            side is the mean of its seats.
        totals: ``[1, first + others, TOTALS]``: the time that each entrant took, and over how many
            prices; and how many of its prices were out of range, and how many it gave.
        faults: The label of each entrant that failed, and the reason, ``[failed, 2]``.
    """
    scores = np.full((len(ids), len(first), len(others), 2, len(KEPT_SCORES)), np.nan)
    totals = np.zeros((1, len(first) + len(others), len(TOTALS)))
    faults: dict[str, str] = {}
    while True:
        first_left = [at for at, entrant in enumerate(first) if entrant.label not in faults]
        others_left = [at for at, entrant in enumerate(others) if entrant.label not in faults]
        if not (first_left and others_left):
            break
        batch = _Batch(
            setting, ids, [first[at] for at in first_left], [others[at] for at in others_left]
        )
        try:
            played = batch.play()
        except AgentError as error:
            faults[batch.at_fault(error).label] = error.reason
            continue
        scores[np.ix_(range(len(ids)), first_left, others_left)] = batch.scores(played)
        totals[0, first_left + [len(first) + at for at in others_left]] = batch.totals(played)
        break
    failures = np.array(list(faults.items()), str).reshape(-1, 2)
    return {"scores": scores, "totals": totals, "faults": failures}


class _Batch:
    """One match, whose rows run over ``[first, others, markets]``."""

    def __init__(
        self, setting: Scenario, ids: Ints, first: Sequence[Entrant], others: Sequence[Entrant]
    ) -> None:
        self._setting = setting
        self._ids = ids
        self._first, self._others = first, others
        self._seats = [first] + [others] * (len(setting.firms) - 1)
        self._shape = len(first), len(others), len(ids)
        self._drivers: list[list[Driver]] = []
        self._timed_periods = setting.periods

    def play(self) -> Simulation:
        """Play it to the end. Raises ``AgentError`` if an entrant fails."""
        self._drivers = [
            [self._driver(seat, place) for place in range(len(entrants))]
            for seat, entrants in enumerate(self._seats)
        ]
        # An enrolled entrant has its seat to itself, so these firms name the right mechanisms.
        firms = tuple(entrants[0].seated for entrants in self._seats)
        # Longer spans change the order of sums, so in a seat that can be shared they would let the
        # rest of the field change a pairing's last digits.
        can_share = "none" in (self._first[0].enrolment, self._others[0].enrolment)
        return simulate(
            self._setting.model_copy(update={"firms": firms}),
            np.tile(self._ids, len(self._first) * len(self._others)),
            drivers=[driver for drivers in self._drivers for driver in drivers],
            watch=self._restart_clocks,
            most=1 if can_share else None,
        )

    def at_fault(self, error: AgentError) -> Entrant:
        """The entrant that an error names, or else the one whose mechanism raised it."""
        entrants = self._seats[error.firm]
        return next((each for each in entrants if each.label == error.agent), entrants[0])

    def scores(self, played: Simulation) -> Floats:
        """The first firm's, and the others' mean, ``[markets, first, others, side, ...]``."""
        values = {name: series[:, -1] for name, series in played.metrics.items()}
        profit = values["profit"]
        values["profit_per_period"] = profit
        values["relative_profit"] = ratio(profit, played.nash_profit)
        values["excess_profit"] = profit - played.nash_profit
        for name, series in played.market_metrics.items():
            values[name] = np.broadcast_to(series, profit.shape)
        by_seat = np.stack([values[name] for name in KEPT_SCORES], axis=2)
        by_side = np.stack([by_seat[:, 0], by_seat[:, 1:].mean(axis=1)], axis=1)
        return np.moveaxis(by_side.reshape(*self._shape, 2, len(KEPT_SCORES)), 2, 0)

    def totals(self, played: Simulation) -> Floats:
        """Each entrant's sums over its seats, ``[first + others, TOTALS]``."""
        totals = np.zeros((len(self._first) + len(self._others), len(TOTALS)))
        for seat, drivers in enumerate(self._drivers):
            platform_seconds = sum(
                runner.seconds / runner.group.members.sum()
                for runner in played.platforms
                if runner.group.members[seat]
            )
            start = 0 if seat == 0 else len(self._first)
            for place, driver in enumerate(drivers, start):
                clipped = played.clipped[driver.rows, seat]
                totals[place] += (
                    driver.seconds + platform_seconds,
                    len(clipped) * self._timed_periods,
                    clipped.sum(),
                    len(clipped) * self._setting.periods,
                )
        return totals

    def _driver(self, seat: int, place: int) -> Driver:
        entrants = self._seats[seat]
        entrant = entrants[place]
        rows = None
        if len(entrants) > 1:
            all_rows = np.arange(np.prod(self._shape)).reshape(self._shape)
            rows = all_rows.take(place, axis=0 if seat == 0 else 1).ravel()
        try:
            return Driver(entrant.seated, seat, rows, entrant.label)
        except InputError as error:  # it was built once before, so its options are right
            raise AgentError(seat, entrant.label, constructor_fault(error) or str(error)) from error

    def _restart_clocks(self, engine: Engine) -> None:
        """Only the second half of the horizon is timed, which leaves out Numba's compiling."""
        if 2 * engine.period > self._setting.periods:
            return
        self._timed_periods = self._setting.periods - engine.period
        for runner in engine.platforms:
            runner.seconds = 0.0
        for drivers in self._drivers:
            for driver in drivers:
                driver.seconds = 0.0
