"""What every mechanism shares: the clock of stages and intervals, and the exchange of reports for prices."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Bools, Floats, Ints, frozen
from .estimation import Estimator
from .game import solve_reported_game
from .reports import Reports, check_report

#: What the platform counts, per market and firm, over all stages.
EVENTS = ("bad_slope", "several_equilibria", "no_equilibrium")


@dataclass(frozen=True)
class Signal:
    """What the platform publishes for one interval. Its arrays are read-only.

    Attributes:
        stage: n, from 0.
        interval: m, from 0 in each stage.
        prices: The price that each enrolled firm should post, ``[markets, firms]``.
        base_prices: The stage's prices without any experiment, ``[markets, firms]``.
        delta: The size of each learner's experiment in this stage, and 0 for others, ``[markets, firms]``.
        experimenting: Whose turn it is to experiment, ``[firms]``.
    """

    stage: int
    interval: int
    prices: Floats
    base_prices: Floats
    delta: Floats
    experimenting: Bools


class Platform(ABC):
    """A mechanism for a batch of markets. Stages and intervals are equally long in all of them.

    Post ``signal.prices`` for up to ``periods_left`` periods and call ``advance``. Once ``reports_due``,
    call ``submit``.

    Args:
        first_prices: ``[markets, firms]``, or ``[firms]`` for one market.
        min_price, max_price, cost: Anything that broadcasts to ``[markets, firms]``.
        learners: Which firms experiment and report, ``[firms]``. The default is all.

    Attributes:
        signal: The current interval's signal.
        periods_left: How many more periods that signal holds.
        events: For each name in ``EVENTS``, the number of stages in which it happened, ``[markets, firms]``.
    """

    signal: Signal
    periods_left: int

    def __init__(
        self,
        first_prices: ArrayLike,
        min_price: ArrayLike,
        max_price: ArrayLike,
        cost: ArrayLike = 0.0,
        learners: Sequence[bool] | Bools | None = None,
    ) -> None:
        self.base_prices = frozen(np.atleast_2d(first_prices))
        shape = self.base_prices.shape
        self.min_price, self.max_price, self.cost = (
            frozen(np.broadcast_to(values, shape)) for values in (min_price, max_price, cost)
        )
        self.learners: Bools = np.ones(shape[1], bool) if learners is None else np.array(learners, bool)
        if self.learners.shape != shape[1:]:
            raise ValueError(f"learners: give True or False for each of the {shape[1]} firms")
        if not np.all(self.min_price < self.max_price):
            raise ValueError("min_price must be below max_price for every firm")
        if not np.all((self.min_price <= self.base_prices) & (self.base_prices <= self.max_price)):
            raise ValueError("first_prices must lie between min_price and max_price")
        self.events: dict[str, Ints] = {name: np.zeros(shape, np.int64) for name in EVENTS}
        self._open_stage(0)

    @abstractmethod
    def estimator(self) -> Estimator:
        """The estimator that this mechanism asks its learners to run on their own sales."""

    @abstractmethod
    def _prepare(self, stage: int) -> tuple[int, int, Floats]:
        """Plan a stage: its number of intervals, their length, and δ, ``[markets, firms]``."""

    @abstractmethod
    def _set_prices(self, interval: int) -> tuple[Floats, Bools]:
        """An interval's prices, ``[markets, firms]``, and who experiments in it, ``[firms]``."""

    @property
    def reports_due(self) -> bool:
        """Whether the stage is over, and the platform is waiting for ``submit``."""
        return self.periods_left == 0

    def advance(self, periods: int = 1) -> None:
        """Let time pass, at most to the end of the interval."""
        if not 0 < periods <= self.periods_left:
            raise ValueError(
                "the stage is over: submit the firms' reports first"
                if self.reports_due
                else f"periods must be from 1 to {self.periods_left}, what is left of this interval"
            )
        self.periods_left -= periods
        if self.periods_left == 0 and self.signal.interval + 1 < self._intervals:
            self._open_interval(self.signal.stage, self.signal.interval + 1)

    def submit(self, reports: Reports, clairvoyants: Callable[[Floats], Floats] | None = None) -> Floats:
        """Answer a stage's reports with the next stage's prices, ``[markets, firms]``, and open that stage.

        ``clairvoyants`` solves system (11) on behalf of the firms that know their demand: it takes the
        learners' new prices and returns all prices with those firms' replaced.
        """
        if not self.reports_due:
            raise ValueError("reports are due only when a stage is over: advance to its end first")
        markets, firms = self.base_prices.shape
        shapes = [getattr(values, "shape", None) for values in (reports.alpha, reports.beta, reports.gamma)]
        if shapes != [(markets, firms), (markets, firms), (markets, firms, firms)]:
            raise ValueError(
                f"reports: alpha and beta must be arrays of shape {[markets, firms]}, and gamma of shape "
                f"{[markets, firms, firms]}. The first axis is the market, even if there is only one"
            )
        for firm in np.flatnonzero(self.learners):
            check_report(reports.of(int(firm)), markets, firms)
        prices = self._compute_equilibrium(reports)
        self.base_prices = frozen(prices if clairvoyants is None else clairvoyants(prices))
        self._open_stage(self.signal.stage + 1)
        return self.base_prices

    def _compute_equilibrium(self, reports: Reports) -> Floats:
        """Step 3: the equilibrium of the reported game."""
        return self._solve(reports, self.min_price, self.max_price)

    def _solve(self, reports: Reports, low: Floats, high: Floats) -> Floats:
        solution = solve_reported_game(reports, self.base_prices, self.cost, low, high, self.learners)
        self.events["bad_slope"] += solution.bad_slope
        self.events["several_equilibria"] += solution.several[:, None] & self.learners
        self.events["no_equilibrium"] += solution.unsolved[:, None] & self.learners
        return solution.prices

    def _open_stage(self, stage: int) -> None:
        self._intervals, self._interval_length, delta = self._prepare(stage)
        self._delta = frozen(np.where(self.learners, delta, 0.0))
        self._open_interval(stage, 0)

    def _open_interval(self, stage: int, interval: int) -> None:
        prices, experimenting = self._set_prices(interval)
        experimenting = experimenting.copy()
        experimenting.flags.writeable = False
        prices = frozen(np.clip(prices, self.min_price, self.max_price))
        self.signal = Signal(stage, interval, prices, self.base_prices, self._delta, experimenting)
        self.periods_left = self._interval_length
