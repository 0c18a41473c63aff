"""What every mechanism shares: the clock of stages and intervals, and the exchange of reports for prices."""

import math
import secrets
from abc import ABC
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Bools, Floats, Ints, frozen
from ..support.streams import Stream, stream_keys
from .estimation import Estimator, StageLeastSquares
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

    def only_for(self, firm: int, last_prices: Floats) -> Self:
        """Hide the other firms' plans: in the returned signal they stay at their ``last_prices``."""
        own = np.arange(len(self.experimenting)) == firm
        return replace(
            self,
            prices=frozen(np.where(own, self.prices, last_prices)),
            base_prices=frozen(np.where(own, self.base_prices, last_prices)),
            delta=frozen(own * self.delta),
            experimenting=self.experimenting & own,
        )

    def take(self, rows: Ints | slice) -> Self:
        """The signal for some of the markets. Any array that a subclass adds must start with the market axis."""
        arrays = {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if field.name != "experimenting"
        }
        cut: dict[str, Any] = {
            name: values[rows] for name, values in arrays.items() if isinstance(values, np.ndarray)
        }
        for values in cut.values():
            values.flags.writeable = False
        return replace(self, **cut)


class Platform(ABC):
    """A mechanism for a batch of markets. Stages and intervals are equally long in all of them.

    To write one, subclass it and give ``plan_stage`` and ``set_prices``; ``estimator``, ``compute_equilibrium``
    and ``tell`` have defaults. The constructor's further arguments are its options. Store them before calling
    this constructor, which plans the first stage. A market's prices must not depend on the batch: treat rows
    separately, and take randomness from ``random``.

    To run one by hand, post ``signal.prices`` for up to ``periods_left`` periods and call ``advance``. Once
    ``reports_due``, call ``submit``.

    Args:
        first_prices: ``[markets, firms]``, or ``[firms]`` for one market.
        min_price, max_price, cost: Anything that broadcasts to ``[markets, firms]``.
        learners: Which firms experiment and report, ``[firms]``. The default is all.

    Attributes:
        base_prices: The stage's prices without any experiment, ``[markets, firms]``.
        horizon: How many periods will be played; ``None`` outside the simulator.
        price_step: The gap between the prices that a firm can post, counted from ``min_price``,
            ``[markets, firms]``; ``None`` if any price can be posted. The market does the rounding.
        first_prices_given: Whether someone chose the first prices. If not, the simulator drew them at random.
        signal: The current interval's whole schedule. A firm sees only what ``tell`` makes of it.
        periods_left: How many more periods that signal holds.
        events: For each name in ``EVENTS``, the number of stages in which it happened, ``[markets, firms]``.
    """

    signal: Signal
    periods_left: int
    horizon: int | None = None
    price_step: Floats | None = None
    first_prices_given: bool = True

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
        self.learners: Bools = (
            np.ones(shape[1], bool) if learners is None else np.array(learners, bool)
        )
        if self.learners.shape != shape[1:]:
            raise ValueError(f"learners: give True or False for each of the {shape[1]} firms")
        if not np.all(self.min_price < self.max_price):
            raise ValueError("min_price must be below max_price for every firm")
        if not np.all((self.min_price <= self.base_prices) & (self.base_prices <= self.max_price)):
            raise ValueError("first_prices must lie between min_price and max_price")
        self.events: dict[str, Ints] = {name: np.zeros(shape, np.int64) for name in EVENTS}
        self._open_stage(0)

    @cached_property
    def random(self) -> Stream:
        """Its own random numbers, one stream per market. The simulator keys them by its seed and the market;
        outside it they are unpredictable."""
        markets = np.arange(len(self.base_prices))
        return Stream(stream_keys(secrets.randbits(63), markets, "platform", 1)[:, 0])

    def plan_stage(self, stage: int) -> tuple[int, int, ArrayLike]:
        """Step 0: a stage's number of intervals, their length in periods, and δ, ``[markets, firms]``."""
        raise NotImplementedError("a mechanism must define plan_stage(stage)")

    def set_prices(self, interval: int) -> tuple[Floats, Bools]:
        """Step 1: an interval's prices, ``[markets, firms]``, and who experiments in it, ``[firms]``.

        Prices are clipped to the ranges.
        """
        raise NotImplementedError("a mechanism must define set_prices(interval)")

    def estimator(self) -> Estimator:
        """Step 2: what the learners run on their own sales. The default is least squares over one stage."""
        return StageLeastSquares(len(self.base_prices), self.learners)

    def compute_equilibrium(self, reports: Reports) -> Floats:
        """Step 3: the next stage's base prices. The default is the equilibrium of the reported game."""
        return self._solve(reports, self.min_price, self.max_price)

    def tell(self, firm: int, last_prices: Floats) -> Signal:
        """What one firm, enrolled or not, is told in this interval. The default is the whole ``signal``.

        ``signal.only_for(firm, last_prices)`` keeps the others' plans secret. The firm's own price must stay as
        ``set_prices`` gave it. This is called only when a firm looks, so it must draw no random numbers.
        """
        return self.signal

    def solve(self, reports: Reports, low: Floats, high: Floats) -> Floats:
        """The equilibrium of the reported game between these limits, counting its special cases in ``events``."""
        prices, cases = solve_reported_game(
            reports, self.base_prices, self.cost, low, high, self.learners
        )
        for name, met in cases.items():
            self.events[name] += met
        return prices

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

    def submit(
        self, reports: Reports, clairvoyants: Callable[[Floats], Floats] | None = None
    ) -> Floats:
        """Answer a stage's reports with the next stage's prices, ``[markets, firms]``, and open that stage.

        ``clairvoyants`` solves system (11) on behalf of the firms that know their demand: it takes the
        learners' new prices and returns all prices with those firms' replaced.
        """
        if not self.reports_due:
            raise ValueError("reports are due only when a stage is over: advance to its end first")
        markets, firms = self.base_prices.shape
        arrays = reports.alpha, reports.beta, reports.gamma
        shapes = [getattr(values, "shape", None) for values in arrays]
        if shapes != [(markets, firms), (markets, firms), (markets, firms, firms)]:
            raise ValueError(
                f"reports: alpha and beta must be arrays of shape {[markets, firms]}, and gamma of shape "
                f"{[markets, firms, firms]}. The first axis is the market, even if there is only one"
            )
        if not all(np.isfinite(values).all() for values in arrays):
            for firm in np.flatnonzero(self.learners):
                check_report(reports.of(int(firm)), markets, firms)
        prices = self._in_range(self._compute_equilibrium(reports), "compute_equilibrium")
        self.base_prices = frozen(prices if clairvoyants is None else clairvoyants(prices))
        self._open_stage(self.signal.stage + 1)
        return self.base_prices

    # Released subclasses override and call the hooks under these four names, so every call goes through them.

    def _prepare(self, stage: int) -> tuple[int, int, ArrayLike]:
        return self.plan_stage(stage)

    def _set_prices(self, interval: int) -> tuple[Floats, Bools]:
        return self.set_prices(interval)

    def _compute_equilibrium(self, reports: Reports) -> Floats:
        return self.compute_equilibrium(reports)

    def _solve(self, reports: Reports, low: Floats, high: Floats) -> Floats:
        return self.solve(reports, low, high)

    def _open_stage(self, stage: int) -> None:
        plan: Any = self._prepare(stage)
        try:
            intervals, length, delta = plan
            self._intervals, self._interval_length = int(intervals), int(length)
            self._delta = frozen(
                np.where(self.learners, np.broadcast_to(delta, self.base_prices.shape), 0.0)
            )
            usable = self._intervals == intervals >= 1 and self._interval_length == length >= 1
        except (TypeError, ValueError, OverflowError):
            usable = False
        if not usable or not np.isfinite(self._delta).all():
            raise ValueError(
                f"plan_stage returned {plan!r:.60}: it must give the number of intervals and their length, both "
                "whole and at least 1, and finite sizes of experiments that broadcast to [markets, firms]"
            )
        self._open_interval(stage, 0)

    def _open_interval(self, stage: int, interval: int) -> None:
        answer: Any = self._set_prices(interval)
        experimenting = (
            np.array(answer[1], bool)
            if isinstance(answer, tuple | list) and len(answer) == 2
            else None
        )
        if experimenting is None or experimenting.shape != self.learners.shape:
            raise ValueError(
                "set_prices must give two things: the prices, and True or False for each firm"
            )
        prices = self._in_range(answer[0], "set_prices")
        prices.setflags(write=False)
        experimenting.setflags(write=False)
        self.signal = Signal(stage, interval, prices, self.base_prices, self._delta, experimenting)
        self.periods_left = self._interval_length

    def _in_range(self, prices: Floats, hook: str) -> Floats:
        try:
            prices = np.minimum(np.maximum(prices, self.min_price), self.max_price, order="C")
            if prices.shape == self.min_price.shape and not math.isnan(np.vdot(prices, prices)):
                return prices
        except (TypeError, ValueError):
            pass
        raise ValueError(
            f"{hook} must give prices of shape {list(self.min_price.shape)}, with no NaN or None"
        )
