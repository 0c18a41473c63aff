"""The robust mechanism: secret experiments, and best responses to the prices that rivals really post.

At a margin m, own slope β and noise σ, information I = Σδ² costs a firm κβI / 2 once, and an error in the slope
costs it m²σ² / 2κβI in each of the R periods for which that information serves. The sum is least at

    I = mσ√R / κβ,

where κ is 2 for linear demand and 1 for exponential. R ends at the horizon, or sooner if the firm's market moves.
"""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, cast

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ...support.arrays import Bools, Floats
from ...support.grid import on_grid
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
from .estimation import TrackedReports, TrackingEstimator
from .tuning import QUICK_START, TUNING

# A range counts as no wider than this multiple of a given first price, so a limit that is out of reach moves nothing.
_WIDEST_SPAN = 10.0


class RobustPlatform(Platform):
    """Secret experiments in every period: for rivals who react, demand that moves and prices that are nearly right.

    Each learner adds ±δ by a fair coin that no other firm sees, and after each short stage best-responds to the
    rivals' mean posted prices. Reports must come from ``estimator()``. Experiments are sized for ``horizon``;
    without one, for as long again as the platform has run.

    Args:
        stage_length: The most periods between two reports. Fewer follow fast changes better, but simulate slower.
        trust: The prior chance that a firm's first price is about right: 0.99, or 0 where the simulator drew it at
            random. Give 0 for a price that is only a guess.
        near: How far off the margin of a price that is about right may be: a standard deviation, as a share of it.
        coordinate: Answer with the equilibrium of the learners' reports, as CDL does. That follows common shocks a
            little sooner, but rewards a bluff, and a firm's own base price then hints at its rivals'.
        memory: Test whether customers remember prices. If they do, lengthen experiments and use the long-run slope.
            This option and the next three are off under robust, and on under robust-v2.
        trend: Forecast demand while it follows a steady trend, as in a long season.
        whole_steps: Under a price step, make rare experiments of a whole step where small ones would round away.
        quick_start: Leave a bad first price sooner.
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
    ) -> None:
        if trust is None:
            trust = TUNING.trust if self.first_prices_given else 0.0
        if not (stage_length >= TUNING.first_stage and 0 <= trust < 1 and near > 0):
            raise ValueError(
                f"give a stage_length of at least {TUNING.first_stage}, 0 <= trust < 1, and near > 0"
            )
        self._stage_length, self._coordinate = stage_length, coordinate
        memory, trend, whole_steps, quick_start = (
            self._improved if option is None else option
            for option in (memory, trend, whole_steps, quick_start)
        )
        self._step = self.price_step if whole_steps else None
        tuning = QUICK_START if quick_start else TUNING
        self._tuning = tuning._replace(
            trust=float(trust), near=float(near), memory=bool(memory), trend=bool(trend)
        )
        self._elapsed = 0  # at the end of the stage that is open
        self._reports: TrackedReports | None = None
        super().__init__(first_prices, min_price, max_price, cost, learners)
        #: In how many stages each firm posted one price although it was asked to experiment, ``[markets, firms]``.
        self.lost_stages = np.zeros(self.cost.shape, np.int64)

    def plan_stage(self, stage: int) -> tuple[int, int, Floats]:
        """Step 0. The coins are independent: signs that balanced over a stage would give the last ones away."""
        tuning, width = self._tuning, self.max_price - self.min_price
        if stage == 0:
            self._first_prices = first = self.base_prices
            self._span = np.where(
                self.first_prices_given & (first > 0),
                np.minimum(width, _WIDEST_SPAN * first),
                width,
            )
        periods = min(
            max(tuning.first_stage, int(tuning.stage_share * self._elapsed)),
            int(self._stage_length),
        )
        margin = margin_at(self, self.base_prices, self._span)
        if self._reports is None:
            wanted = np.maximum(
                tuning.first_delta * margin, 0.0 if self._step is None else self._step
            )
        else:
            wanted = self._delta_for(self._reports, margin, periods)
        delta = np.minimum(bounded(wanted, margin, tuning.most_delta), width / 2)
        self._size = delta = delta * self.learners
        self._centre = centred(self, self.base_prices, delta)
        coins, moves, self._posted = self._toss(periods), delta, self._centre
        if self._step is not None:
            # A smaller experiment would round away. One of a whole step, made more rarely, gathers as much.
            size = np.maximum(np.rint(delta / self._step), 1) * self._step
            moves = size * (np.abs(2 * coins - 1) < (delta / size) ** 2)
            self._posted = on_grid(self._centre, self.min_price, self.max_price, self._step)
        self._schedule = np.copysign(moves, coins - 0.5, order="C") + self._posted
        self._elapsed += periods
        return periods, 1, delta

    def set_prices(self, interval: int) -> tuple[Floats, Bools]:
        """Step 1: every learner adds or subtracts its δ."""
        return self._schedule[interval], self.learners

    def tell(self, firm: int, last_prices: Floats) -> Signal:
        """A firm is told its own price, and nothing about any other firm's."""
        return self.signal.only_for(firm, last_prices)

    def estimator(self) -> Estimator:
        """Step 2."""
        return TrackingEstimator(
            self._first_prices, self.cost, self._span, self.learners, self._tuning
        )

    def compute_equilibrium(self, reports: Reports) -> Floats:
        """Step 3. Unless it coordinates, no firm's price depends on another's report."""
        check_extras(self, "robust", reports, "noise", "beta_error", "prices", "forgetting")
        self._reports, usable = cast(TrackedReports, reports), self.learners & (reports.beta > 0)
        self.lost_stages += self._reports.still & (self._schedule != self._schedule[0]).any(axis=0)
        self._best = best_responses(self, reports, self._reports.prices)
        if self._step is not None:
            # On curved demand a line's best response goes only part of the way, which could round to no move.
            nudge = self._tuning.nudge * self._step
            self._best += np.clip(self._best - self._posted, -nudge, nudge)
        low, high = within_reach(self, self._centre, self._size, self._span)
        if self._coordinate:
            return self.solve(reports, low, high)
        self.events["bad_slope"] += self.learners & ~usable
        return np.where(usable, np.fmin(np.fmax(self._best, low), high), self.base_prices)

    def submit(
        self, reports: Reports, clairvoyants: Callable[[Floats], Floats] | None = None
    ) -> Floats:
        """Clairvoyant firms too answer the prices that were posted: an answer to the coming ones would reveal them."""
        if clairvoyants is None or self._coordinate or self.learners.all():
            return super().submit(reports, clairvoyants)

        def answer(prices: Floats) -> Floats:
            posted = np.where(self.learners, cast(TrackedReports, reports).prices, prices)
            return np.where(self.learners, prices, clairvoyants(posted))

        return super().submit(reports, answer)

    def _toss(self, periods: int) -> Floats:
        """A uniform number for each period, market and firm. It repeats the last with the chance that is reported."""
        coins = self.random.uniform(periods, len(self.learners)).transpose(1, 0, 2)
        if self._tuning.memory:
            chances = self.random.uniform(periods, len(self.learners)).transpose(1, 0, 2)
            if self._reports is not None and self._reports.hold.any():
                for coin, repeats in zip(coins, chances < self._reports.hold, strict=True):
                    np.copyto(coin, self._last_coin, where=repeats)
                    self._last_coin = coin
            self._last_coin = coins[-1]
        return coins

    def _delta_for(self, reports: TrackedReports, margin: Floats, periods: int) -> Floats:
        """The δ that gathers the missing information at the tuned pace. It is largest where a report gives no slope."""
        tuning, now = self._tuning, self._elapsed + periods / 2
        horizon = self.horizon or 0
        end = horizon if horizon > self._elapsed else 2 * now + tuning.least_lifetime
        with np.errstate(all="ignore"):
            serves = 1 / (
                1 / max(end - now, 1.0) + 1 / (tuning.least_lifetime + 1 / reports.forgetting)
            )
            unit = margin * reports.noise / (tuning.curvature * reports.beta)
            missing = unit * np.sqrt(serves) - (reports.noise / reports.beta_error) ** 2
            square = np.maximum(
                missing / np.maximum(tuning.pace * serves, periods),
                tuning.least_rate * unit / math.sqrt(end),
            )
            error = margin * reports.beta_error / (2 * reports.beta)
            square *= share_at_limit(self, self._best, error, now)
            most = np.maximum(
                tuning.quiet_delta * margin, tuning.most_delta * reports.noise / reports.beta
            )
            most = np.maximum(most, 0.0 if self._step is None else self._step)
            return np.where(reports.beta > 0, np.fmin(np.sqrt(square), most), np.inf)


class RobustV2Platform(RobustPlatform):
    """The robust mechanism with memory, trend, whole_steps and quick_start turned on. See robust for its options."""

    _improved = True
