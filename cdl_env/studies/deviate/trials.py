"""Playing one family of deviations at many sizes, on one set of markets."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...harness.jobs import Arrays, Job
from ...harness.statistics import UNLIMITED, Estimate, Limits, ratio_interval, ratio_moments
from ...plugins.agents import agent_class, split_mechanism
from ...plugins.options import checked_options
from ...scenario import Scenario
from ...simulation.driver import Driver
from ...simulation.match import Match
from ...support.arrays import Floats, Ints
from .catalogue import Family
from .coalition import Coalition, seated

#: The ``relative_gain`` of each size that was tried.
Gains = dict[float, float]


def relative_change(before: Floats, after: Floats, limits: Limits = UNLIMITED) -> Estimate:
    """The change in a mean over markets as a share of it, with a paired interval."""
    return Estimate.from_bounds(ratio_interval(ratio_moments(after - before, before), limits))


def relative_gain(before: Floats, after: Floats) -> float:
    """The mean of ``relative_change``, but still a ranking where profit is not positive."""
    return float((after - before).mean() / (abs(before.mean()) or 1.0))


def excess_gain(before: Floats, after: Floats, min_gain: float) -> Floats:
    """What a move gains beyond ``min_gain``, in money, ``[markets]``. It pays if that is over 0."""
    return after - before - min_gain * np.sign(before.mean()) * before


class Trials:
    """Plays sizes of a family in a coalition's seats, each size once.

    Attributes:
        before: The coalition's profit in the scenario as written, ``[markets]``.
    """

    def __init__(self, scenario: Scenario, ids: Ints, coalition: Coalition, family: Family) -> None:
        self.family = family
        self._scenario = scenario
        self._ids = ids
        self._coalition = coalition
        self._after: dict[float, Floats] = {}
        self.before = self._play(scenario, ids)

    def gains(self, sizes: Iterable[float]) -> Gains:
        """The gains of these sizes."""
        sizes = list(sizes)
        self._try([size for size in sizes if size not in self._after])
        return {size: relative_gain(self.before, self._after[size]) for size in sizes}

    def after(self, size: float) -> Floats:
        """The coalition's profit with the deviation of this size, ``[markets]``."""
        self.gains([size])
        return self._after[size]

    def arrays(self) -> Arrays:
        """The ``sizes`` tried, ``[1, sizes]``, and profit ``before`` and ``after`` each of them."""
        return {
            "sizes": np.array([list(self._after)], float),
            "before": self.before,
            "after": np.stack(list(self._after.values()), axis=1),
        }

    def _try(self, sizes: list[float]) -> None:
        seats = self._coalition.seats
        lineups = [seated(self._scenario, seats, self.family.member(size)) for size in sizes]
        if self.family.batched and sizes:
            ids = np.tile(self._ids, len(sizes))
            together = self._play(lineups[0], ids, np.repeat(sizes, len(self._ids)))
            self._after |= zip(sizes, together.reshape(len(sizes), -1), strict=True)
        else:
            for size, lineup in zip(sizes, lineups, strict=True):
                self._after[size] = self._play(lineup, self._ids)

    def _play(self, scenario: Scenario, ids: Ints, sizes: Floats | None = None) -> Floats:
        """The coalition's profit, in batches that bound memory. ``sizes`` has one a market."""
        width = Job(sweep, scenario).width
        profits = []
        for start in range(0, len(ids), width):
            batch = slice(start, start + width)
            drivers = []
            if sizes is not None:
                seats = self._coalition.seats
                drivers = [self._driver(scenario, seat, sizes[batch]) for seat in seats]
            profits.append(self._coalition.total(_profits(scenario, ids[batch], drivers)))
        return np.concatenate(profits)

    def _driver(self, scenario: Scenario, seat: int, sizes: Floats) -> Driver:
        """A seat's agent, with an array of sizes where its options would allow one number."""
        firm, _ = split_mechanism(scenario.firms[seat])
        cls: Any = agent_class(firm.agent)
        options = checked_options(cls, firm) | {str(self.family.option): sizes}
        return Driver(cls(**options), seat, label=firm.name)


def sweep(
    scenario: Scenario, ids: Ints, coalition: Coalition, family: Family, sizes: Iterable[float]
) -> Arrays:
    """A job that tries these sizes."""
    trials = Trials(scenario, ids, coalition, family)
    trials.gains(sizes)
    return trials.arrays()


def profit_only(scenario: Scenario, ids: Ints) -> Arrays:
    """A job that gives each firm's ``profit``, without the slower scores."""
    return {"profit": _profits(scenario, ids)}


def _profits(scenario: Scenario, ids: Ints, drivers: Sequence[Driver] = ()) -> Floats:
    """Mean expected profit, ``[markets, firms]``."""
    match = Match(scenario, ids, drivers=drivers)
    total = np.zeros(match.engine.prices.shape)
    for span in match:
        total += span.periods * match.engine.expected_profit()
    return total / scenario.periods
