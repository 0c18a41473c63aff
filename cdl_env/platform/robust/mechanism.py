"""The robust mechanism: secret experiments, and best responses to the prices that rivals post.

At a margin m, own slope β and noise σ, information I = Σδ² costs a firm κβI / 2 once. An error in
the slope costs it m²σ² / 2κβI in each of the R periods for which that information serves. The sum
is least at

    I = mσ√R / κβ,

where κ is 2 for linear demand and 1 for exponential. R ends at the horizon, or sooner if the firm's
market moves.
"""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, cast

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ...support.arrays import Bools, Floats
from ..base import Platform
from ..estimation import Estimator
from ..reports import Reports
from ..signal import Signal
from ..steps import (
    best_responses,
    bounded,
    centred,
    check_extras,
    margin_at,
    share_at_limit,
    within_reach,
)
from ..stranded import Rescue, posted
from .estimation import TrackedReports, TrackingEstimator
from .features import FeatureEstimator, FeatureReports
from .tuning import QUICK_START, TUNING

# A range counts as no wider than this multiple of a given first price, so that a limit that is out
# of reach moves nothing.
_WIDEST_SPAN = 10.0


class RobustPlatform(Platform):
    """Secret experiments in every period, for rivals who react and demand that moves.

    Each learner adds ±δ by a fair coin that no other firm sees. After each short stage it
    best-responds to the rivals' mean posted prices. Reports must come from ``estimator()``.
    Experiments are sized for ``horizon``, or without one for as long again as the platform has run.

    Args:
        stage_length: The most periods between two reports. Fewer follow fast changes better, but
            simulate slower.
        trust: The prior chance that a firm's first price is about right: 0.99, or 0 where the
            simulator drew it at random. Give 0 for a price that is only a guess.
        near: How far off the margin of a price that is about right may be: a standard deviation,
            as a share of it.
        coordinate: Answer with the equilibrium of the learners' reports, as CDL does. That follows
            common shocks a little sooner, but rewards a bluff, and a firm's own base price then
            hints at its rivals'.
        memory: Test whether customers remember prices. If they do, lengthen experiments and use
            the long-run slope. This and the next three are off under robust, and on under
            robust-v2.
        trend: Forecast demand while it follows a steady trend, as in a long season.
        whole_steps: Under a price step, make rare experiments of a whole step where small ones
            would round away.
        quick_start: Leave a bad first price sooner.
        ignore_features: Treat features as noise, as robust does. robust-v2 takes their effect out
            of sales, and moves its price with those that move the best price.

    Example:
        >>> import numpy as np
        >>> from cdl_env.platform import RobustPlatform
        >>> platform = RobustPlatform(first_prices=[4.0, 4.0], min_price=0, max_price=10)
        >>> platform.signal.delta
        array([[1., 1.]])
        >>> platform.tell(0, last_prices=np.array([[4.0, 4.0]])).delta
        array([[1., 0.]])
    """

    _improved = False
    _last_coin: Floats

    def __init__(
        self,
        first_prices: ArrayLike,
        min_price: ArrayLike,
        max_price: ArrayLike,
        cost: ArrayLike = 0.0,
        learners: Sequence[bool] | Bools | None = None,
        *,
        stage_length: Annotated[int, Field(ge=6, le=1000)] = 32,
        trust: Annotated[float, Field(ge=0, lt=1)] | None = None,
        near: Annotated[float, Field(ge=0.001, le=1)] = TUNING.near,
        coordinate: bool = False,
        memory: bool | None = None,
        trend: bool | None = None,
        whole_steps: bool | None = None,
        quick_start: bool | None = None,
        ignore_features: bool | None = None,
    ) -> None:
        if trust is None:
            trust = TUNING.trust if self.first_prices_given else 0.0
        if not (stage_length >= TUNING.first_stage and 0 <= trust < 1 and near > 0):
            raise ValueError(
                f"give a stage_length of at least {TUNING.first_stage}, 0 <= trust < 1, "
                "and near > 0"
            )
        self._stage_length = int(stage_length)
        self._coordinate = coordinate
        self._whole_steps = self._is_on(whole_steps)
        self._uses_features = self._improved if ignore_features is None else not ignore_features
        tuning = QUICK_START if self._is_on(quick_start) else TUNING
        self._tuning = tuning._replace(
            trust=float(trust),
            near=float(near),
            memory=self._is_on(memory),
            trend=self._is_on(trend),
        )
        self._elapsed = 0  # at the end of the stage that is open
        self._reports: TrackedReports | None = None
        self._rescue = Rescue()
        super().__init__(first_prices, min_price, max_price, cost, learners)
        #: In how many stages each firm posted one price although it was asked to experiment.
        self.lost_stages = np.zeros(self.cost.shape, np.int64)

    def plan_stage(self, stage: int) -> tuple[int, int, Floats]:
        """Step 0: the stage's length, the size of its experiments, and all its prices."""
        tuning = self._tuning
        width = self.max_price - self.min_price
        if stage == 0:
            self._first_prices = self.base_prices
            given = self.first_prices_given & (self.base_prices > 0)
            self._span = np.where(given, np.minimum(width, _WIDEST_SPAN * self.base_prices), width)
        periods = max(tuning.first_stage, int(tuning.stage_share * self._elapsed))
        periods = min(periods, self._stage_length)

        margin = margin_at(self, self.base_prices, self._span)
        if self._reports is None:
            delta = np.maximum(tuning.first_delta * margin, self._step)
        else:
            delta = self._delta_for(self._reports, margin, periods)
        delta = bounded(delta, margin, tuning.most_delta)
        delta = np.maximum(delta, self._rescue.least_delta(self, self._span))
        delta = np.minimum(delta, width / 2) * self.learners

        # On a coarse grid, room for a step each way could carry both prices past the best one.
        room = np.where(self._rescue.stranded, 0.0, delta)
        self._centre = centred(self, self.base_prices, room)
        self._posted = self._rounded(self._centre)
        self._schedule = self._posted + self._moves(delta, periods)
        self._elapsed += periods
        return periods, 1, delta

    def set_prices(self, interval: int) -> tuple[Floats, Bools]:
        """Step 1: every learner adds or subtracts its δ."""
        return self._schedule[interval], self.learners

    def feature_offset(self) -> Floats | None:
        """Scale each learner's margin as its report says, and leave room for its experiment."""
        if not isinstance(self._reports, FeatureReports):
            return None
        factor = self._reports.response.factor(list(self.features.values()))
        prices = self._wanted + np.abs(self._wanted - self.cost) * (factor - 1)
        offset = self._rounded(centred(self, prices, self._delta)) - self._posted
        return offset * self.learners

    def tell(self, firm: int, last_prices: Floats) -> Signal:
        """A firm is told its own price, and nothing about any other firm's."""
        return self.signal.only_for(firm, last_prices)

    def estimator(self) -> Estimator:
        """Step 2: each learner tracks a line through its demand at today's prices."""
        cls = FeatureEstimator if self._uses_features else TrackingEstimator
        return cls(self, self._first_prices, self._span, self._tuning, self._rescue)

    def compute_equilibrium(self, reports: Reports) -> Floats:
        """Step 3. Unless it coordinates, no firm's price depends on a rival's report."""
        check_extras(self, "robust", reports, "noise", "beta_error", "prices", "forgetting")
        self._reports = reports = cast(TrackedReports, reports)
        asked_to_move = (self._schedule != self._schedule[0]).any(axis=0)
        self.lost_stages += reports.still & asked_to_move
        unsure = reports.beta_error > reports.beta / 2
        self._rescue.record(len(self._schedule), reports.still, unsure)

        self._best = best_responses(self, reports, reports.prices)
        if self._on_grid:
            # On curved demand a line's best response goes only part of the way, which could round
            # to no move.
            nudge = self._tuning.nudge * self._step
            self._best += np.clip(self._best - self._posted, -nudge, nudge)
        low, high = within_reach(self, self._centre, self._delta, self._span)
        usable = self.learners & (reports.beta > 0)
        if self._coordinate:
            prices = self.solve(reports, low, high)
        else:
            self.events["bad_slope"] += self.learners & ~usable
            prices = np.where(usable, np.fmin(np.fmax(self._best, low), high), self.base_prices)
        if isinstance(reports, FeatureReports):
            # A price at a limit leaves it only once the features bring the best price inside.
            at_limit = (prices == self.min_price) | (prices == self.max_price)
            self._wanted = np.where(usable & at_limit & np.isfinite(self._best), self._best, prices)
        return prices

    def submit(
        self, reports: Reports, clairvoyants: Callable[[Floats], Floats] | None = None
    ) -> Floats:
        """Answer a stage's reports, as ``Platform.submit`` does.

        Clairvoyant firms too answer the prices that were posted, because an answer to the coming
        ones would reveal them.
        """
        if clairvoyants is None or self._coordinate or self.learners.all():
            return super().submit(reports, clairvoyants)

        def answer(prices: Floats) -> Floats:
            seen = np.where(self.learners, cast(TrackedReports, reports).prices, prices)
            return np.where(self.learners, prices, clairvoyants(seen))

        return super().submit(reports, answer)

    def _is_on(self, option: bool | None) -> bool:
        return self._improved if option is None else bool(option)

    @property
    def _on_grid(self) -> bool:
        """Whether it keeps its prices on the grid itself, rather than leave that to the market."""
        return self._whole_steps and self.price_step is not None

    @property
    def _step(self) -> Floats | float:
        """The price step that it plans for, or 0."""
        return cast(Floats, self.price_step) if self._on_grid else 0.0

    def _rounded(self, prices: Floats) -> Floats:
        return posted(self, prices) if self._on_grid else prices

    def _moves(self, delta: Floats, periods: int) -> Floats:
        """A stage's experiments, ``[periods, markets, firms]``."""
        coins = self._toss(periods)
        moves = delta
        if self._on_grid:
            # A smaller experiment would round away. One of a whole step, made more rarely, gathers
            # as much.
            size = np.maximum(np.rint(delta / self._step), 1) * self._step
            moves = size * (np.abs(2 * coins - 1) < (delta / size) ** 2)
        return np.copysign(moves, coins - 0.5, order="C")

    def _toss(self, periods: int) -> Floats:
        """A uniform number for each period, market and firm.

        It repeats the last with the chance that the firm reports. Otherwise they are independent:
        signs that balanced over a stage would give the last ones away.
        """
        coins = self.random.uniform(periods, len(self.learners)).transpose(1, 0, 2)
        if not self._tuning.memory:
            return coins
        chances = self.random.uniform(periods, len(self.learners)).transpose(1, 0, 2)
        if self._reports is not None and self._reports.hold.any():
            for coin, repeats in zip(coins, chances < self._reports.hold, strict=True):
                np.copyto(coin, self._last_coin, where=repeats)
                self._last_coin = coin
        self._last_coin = coins[-1]
        return coins

    def _delta_for(self, reports: TrackedReports, margin: Floats, periods: int) -> Floats:
        """The δ that gathers the missing information at the tuned pace.

        It is largest where a report gives no slope.
        """
        tuning = self._tuning
        now = self._elapsed + periods / 2
        end: float = self.horizon or 0
        if end <= self._elapsed:
            end = 2 * now + tuning.least_lifetime
        with np.errstate(all="ignore"):
            lifetime = tuning.least_lifetime + 1 / reports.forgetting
            serves = 1 / (1 / max(end - now, 1.0) + 1 / lifetime)  # R
            unit = margin * reports.noise / (tuning.curvature * reports.beta)
            missing = unit * np.sqrt(serves) - (reports.noise / reports.beta_error) ** 2
            square = missing / np.maximum(tuning.pace * serves, periods)
            square = np.maximum(square, tuning.least_rate * unit / math.sqrt(end))
            error = margin * reports.beta_error / (2 * reports.beta)
            square *= share_at_limit(self, self._best, error, now)

            above_noise = tuning.most_delta * reports.noise / reports.beta
            most = np.maximum(np.maximum(tuning.quiet_delta * margin, above_noise), self._step)
            return np.where(reports.beta > 0, np.fmin(np.sqrt(square), most), np.inf)


class RobustV2Platform(RobustPlatform):
    """The robust mechanism, also for features, memory, trends, price steps and bad first prices.

    It has the options of robust, with memory, trend, whole_steps and quick_start turned on, and
    ignore_features turned off.

    Example:
        >>> from cdl_env.platform import RobustV2Platform
        >>> platform = RobustV2Platform(first_prices=[4.0], min_price=0, max_price=10, trust=0)
        >>> estimator = platform.estimator()
        >>> for _ in range(200):
        ...     prices = platform.signal.prices
        ...     estimator.observe(prices, sales=10 - prices)
        ...     platform.advance()
        ...     if platform.reports_due:
        ...         best = platform.submit(estimator.estimate())
        >>> best.round()
        array([[5.]])
    """

    _improved = True
