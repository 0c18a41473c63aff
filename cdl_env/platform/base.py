"""What every mechanism shares: its clock, and the exchange of reports for prices."""

import math
import secrets
from abc import ABC
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Bools, Floats, Ints, frozen
from ..support.streams import Stream, stream_keys
from .estimation import Estimator, StageLeastSquares
from .game import solve_reported_game
from .owners import for_owners, siblings_among
from .reports import Reports, check_reports
from .signal import Signal

#: What the platform counts, per market and firm, over all stages.
EVENTS = ("bad_slope", "several_equilibria", "no_equilibrium")


class Platform(ABC):
    """A mechanism for a batch of markets. Stages and intervals are equally long in all of them.

    To write one, subclass it and give ``plan_stage`` and ``set_prices``. The hooks ``estimator``,
    ``compute_equilibrium``, ``feature_offset`` and ``tell`` have defaults. The constructor's
    further arguments are its options. Store them before calling this constructor, which plans the
    first stage. A market's prices must not depend on the batch: treat rows separately, and take
    randomness from ``random``.

    To run one by hand, post ``signal.prices`` for up to ``periods_left`` periods and call
    ``advance``. Once ``reports_due``, call ``submit``. You may set ``horizon``, ``price_step`` and
    ``owners`` right after the constructor, and they count from the second stage.

    Args:
        first_prices: ``[markets, firms]``, or ``[firms]`` for one market.
        min_price: Anything that broadcasts to ``[markets, firms]``.
        max_price: Likewise.
        cost: Likewise.
        learners: Which firms experiment and report, ``[firms]``. The default is all.

    Attributes:
        base_prices: The stage's prices without any experiment, ``[markets, firms]``.
        horizon: How many periods will be played, or ``None`` if that is not known.
        price_step: The gap between the prices that a firm can post, counted from ``min_price``,
            ``[markets, firms]``. It is ``None`` if any price can be posted. The market does the
            rounding.
        owners: A number for each firm, ``[firms]``. Learners with the same number are priced for
            their total profit. It is ``None`` if each firm is on its own.
        features: The coming period's features by name, each ``[markets, firms]``. A firm that is
            not shown a feature has 0 there.
        first_prices_given: Whether someone chose the first prices. If not, the simulator drew
            them at random.
        signal: The current interval's whole schedule. A firm sees only what ``tell`` makes of it.
        periods_left: How many more periods that signal holds.
        events: For each name in ``EVENTS``, the number of stages in which it happened,
            ``[markets, firms]``.

    Example:
        >>> from cdl_env import Platform
        >>> class UpAndDown(Platform):
        ...     def plan_stage(self, stage):
        ...         return 2, 1, 0.5
        ...     def set_prices(self, interval):
        ...         return self.base_prices + (-1) ** interval * 0.5, self.learners
        >>> platform = UpAndDown(first_prices=[2.0], min_price=0, max_price=10)
        >>> estimator = platform.estimator()
        >>> while not platform.reports_due:
        ...     prices = platform.signal.prices
        ...     estimator.observe(prices, sales=10 - prices)
        ...     platform.advance()
        >>> platform.submit(estimator.estimate())
        array([[5.]])
    """

    signal: Signal
    periods_left: int
    horizon: int | None = None
    price_step: Floats | None = None
    owners: Ints | None = None
    features: Mapping[str, Floats] = MappingProxyType({})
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
        self.min_price = frozen(np.broadcast_to(min_price, shape))
        self.max_price = frozen(np.broadcast_to(max_price, shape))
        self.cost = frozen(np.broadcast_to(cost, shape))
        self.learners: Bools = np.array([True] * shape[1] if learners is None else learners, bool)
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
        """Its own random numbers, one stream per market.

        The simulator keys them by its seed and the market. Outside it they are unpredictable.
        """
        markets = np.arange(len(self.base_prices))
        return Stream(stream_keys(secrets.randbits(63), markets, "platform", 1)[:, 0])

    def plan_stage(self, stage: int) -> tuple[int, int, ArrayLike]:
        """Step 0: a stage's number of intervals, their length, and δ, ``[markets, firms]``."""
        raise NotImplementedError("a mechanism must define plan_stage(stage)")

    def set_prices(self, interval: int) -> tuple[Floats, Bools]:
        """Step 1: an interval's prices, ``[markets, firms]``, and who experiments, ``[firms]``.

        Prices are clipped to the ranges.
        """
        raise NotImplementedError("a mechanism must define set_prices(interval)")

    def estimator(self) -> Estimator:
        """Step 2: what the learners run on their own sales.

        The default is least squares over one stage.
        """
        return StageLeastSquares(len(self.base_prices), self.learners)

    def compute_equilibrium(self, reports: Reports) -> Floats:
        """Step 3: the next stage's base prices.

        The default is the equilibrium of the reported game.
        """
        return self._solve(reports, self.min_price, self.max_price)

    def feature_offset(self) -> Floats | None:
        """What to add to the coming period's prices for its ``features``, ``[markets, firms]``.

        The default, ``None``, ignores them. This may be called more than once in a period, so it
        must draw no random numbers.
        """
        return None

    def tell(self, firm: int, last_prices: Floats) -> Signal:
        """What one firm, enrolled or not, is told in this interval. The default is all ``signal``.

        ``signal.only_for(firm, last_prices)`` keeps the others' plans secret. The firm's own price
        must stay as it is in ``signal``. This is called only when a firm looks, so it must draw no
        random numbers.
        """
        return self.signal

    def solve(self, reports: Reports, low: Floats, high: Floats) -> Floats:
        """The equilibrium of the reported game among the owners, between these limits.

        Its special cases are counted in ``events``.
        """
        game = for_owners(reports, self.cost, self.siblings)
        prices, cases = solve_reported_game(
            game, self.base_prices, self.cost, low, high, self.learners
        )
        for name, met in cases.items():
            self.events[name] += met
        return prices

    @property
    def siblings(self) -> Bools | None:
        """Which pairs of learners have one owner, ``[firms, firms]``, or ``None`` if none have."""
        return siblings_among(self.learners, self.owners)

    @property
    def reports_due(self) -> bool:
        """Whether the stage is over, and the platform is waiting for ``submit``."""
        return self.periods_left == 0

    def show_features(self, features: Mapping[str, ArrayLike]) -> None:
        """Give the coming period's features, which may change ``signal``.

        Each value is anything that broadcasts to ``[markets, firms]``, and the names are the same
        in every period. By hand, call this before the period's prices are posted and observed.
        """
        if self.features and features.keys() != self.features.keys():
            raise ValueError(f"features: give the same ones in every period, {list(self.features)}")
        names = self.features or features
        self.features = {name: self._checked_feature(name, features[name]) for name in names}
        self._follow_features()

    def advance(self, periods: int = 1) -> None:
        """Let time pass, at most to the end of the interval."""
        if self.periods_left == 0:
            raise ValueError("the stage is over: submit the firms' reports first")
        if not 0 < periods <= self.periods_left:
            raise ValueError(
                f"periods must be from 1 to {self.periods_left}, what is left of this interval"
            )
        self.periods_left -= periods
        if self.periods_left == 0 and self.signal.interval + 1 < self._intervals:
            self._open_interval(self.signal.stage, self.signal.interval + 1)

    def submit(
        self, reports: Reports, clairvoyants: Callable[[Floats], Floats] | None = None
    ) -> Floats:
        """Answer a stage's reports with the next stage's prices, and open that stage.

        Args:
            reports: The learners' estimates of their demand.
            clairvoyants: Solves system (11) on behalf of the firms that know their demand. It
                takes the learners' new prices, and returns all prices with those firms' replaced.

        Returns:
            The new ``base_prices``, ``[markets, firms]``.
        """
        if not self.reports_due:
            raise ValueError("reports are due only when a stage is over: advance to its end first")
        check_reports(reports, len(self.base_prices), self.learners)
        prices = self._in_range(self._compute_equilibrium(reports), "compute_equilibrium")
        if clairvoyants is not None:
            prices = clairvoyants(prices)
        self.base_prices = frozen(prices)
        self._open_stage(self.signal.stage + 1)
        return self.base_prices

    # Released subclasses override and call the hooks under these four names, so every call goes
    # through them.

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
            self._intervals = int(intervals)
            self._interval_length = int(length)
            delta = np.broadcast_to(delta, self.base_prices.shape)
            self._delta = frozen(np.where(self.learners, delta, 0.0))
            whole = self._intervals == intervals and self._interval_length == length
            usable = whole and min(intervals, length) >= 1 and np.isfinite(self._delta).all()
        except (TypeError, ValueError, OverflowError):
            usable = False
        if not usable:
            raise ValueError(
                f"plan_stage returned {plan!r:.60}: it must give the number of intervals and their "
                "length, both whole and at least 1, and finite sizes of experiments that broadcast "
                "to [markets, firms]"
            )
        self._open_interval(stage, 0)

    def _open_interval(self, stage: int, interval: int) -> None:
        answer: Any = self._set_prices(interval)
        experimenting = None
        if isinstance(answer, tuple | list) and len(answer) == 2:
            experimenting = np.array(answer[1], bool)
        if experimenting is None or experimenting.shape != self.learners.shape:
            raise ValueError(
                "set_prices must give two things: the prices, and True or False for each firm"
            )
        experimenting.setflags(write=False)
        prices = self._in_range(answer[0], "set_prices")
        prices.setflags(write=False)
        self._planned = Signal(
            stage, interval, prices, self.base_prices, self._delta, experimenting
        )
        self.signal = self._planned
        self.periods_left = self._interval_length
        if self.features:
            self._follow_features()

    def _follow_features(self) -> None:
        """Publish the interval's planned signal, moved by the offset for the features."""
        offset = self.feature_offset()
        if offset is None:
            return
        planned = self._planned
        self.signal = Signal(
            stage=planned.stage,
            interval=planned.interval,
            prices=frozen(self._in_range(planned.prices + offset, "feature_offset")),
            base_prices=frozen(self._in_range(planned.base_prices + offset, "feature_offset")),
            delta=planned.delta,
            experimenting=planned.experimenting,
        )

    def _checked_feature(self, name: str, value: ArrayLike) -> Floats:
        values = np.empty(self.cost.shape)
        try:
            values[:] = value
        except (TypeError, ValueError):
            values[:] = np.nan
        if not np.isfinite(values).all():
            raise ValueError(
                f"features: {name} must be finite numbers that broadcast to {list(values.shape)}"
            )
        values.setflags(write=False)
        return values

    def _in_range(self, prices: Floats, hook: str) -> Floats:
        try:
            prices = np.minimum(np.maximum(prices, self.min_price), self.max_price, order="C")
            # The dot product is the quickest test for a NaN.
            if prices.shape == self.min_price.shape and not math.isnan(np.vdot(prices, prices)):
                return prices
        except (TypeError, ValueError):
            pass
        raise ValueError(
            f"{hook} must give prices of shape {list(self.min_price.shape)}, with no NaN or None"
        )
