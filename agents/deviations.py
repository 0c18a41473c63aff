"""Ways to cheat the platform. None uses more than a firm can see, unless the agent inside it is clairvoyant."""

import copy
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeInt

from cdl_env.agent import Observation, Outcome, Seat
from cdl_env.platform import Report
from cdl_env.support.arrays import Floats

from .around import Around, Overlay
from .cdl import CDL
from .linear_demand import greedy_price

Scale = Annotated[float, Field(ge=-1e6, le=1e6)]
Share = Annotated[float, Field(ge=0, le=1)]


def _experiments(observation: Observation) -> Floats:
    """What the schedule adds to each firm's base price in this interval, ``[markets, firms]``."""
    signal = observation.signal
    return (
        np.zeros(observation.prices.shape) if signal is None else signal.prices - signal.base_prices
    )


class Misreport(CDL):
    """Posts every price that the platform asks for, but reports a false demand curve.

    Args:
        intercept_scale: The factor on its estimated intercept.
        slope_scale: The factor on its estimated own-price slope.
        pivot: Turn the line about the stage's mean price, so that a false slope still predicts the right mean
            sales. An audit finds that much harder to see.
    """

    def __init__(
        self, intercept_scale: Scale = 1.0, slope_scale: Scale = 1.0, pivot: bool = False
    ) -> None:
        self._intercept_scale, self._slope_scale, self._pivot = intercept_scale, slope_scale, pivot

    def start(self, seat: Seat) -> None:
        self._periods, self._price_sum = 0, np.zeros(seat.markets)

    def observe(self, outcome: Outcome) -> None:
        self._periods += outcome.periods
        self._price_sum += outcome.periods * outcome.prices[:, self.seat.firm]

    def report(self, honest: Report) -> Report:
        alpha, beta = self._intercept_scale * honest.alpha, self._slope_scale * honest.beta
        if self._pivot and self._periods:
            alpha += (beta - honest.beta) * self._price_sum / self._periods
        self.start(self.seat)
        return replace(honest, alpha=alpha, beta=beta)


class SkipExperiments(CDL):
    """Stays enrolled, but leaves out its own experiments.

    With no experiment at all it cannot estimate its slope, and the paper's platform then keeps its price.

    Args:
        share: How much of each experiment's size it leaves out.
    """

    def __init__(self, share: Share = 1.0) -> None:
        self._share = share

    def act(self, observation: Observation) -> ArrayLike:
        assert observation.signal is not None
        base = observation.signal.base_prices[:, self.seat.firm]
        return np.where(
            self._share == 1,
            base,
            observation.recommended - self._share * (observation.recommended - base),
        )


class Shade(CDL):
    """Stays enrolled, but undercuts every recommended price by a fraction.

    Args:
        fraction: The cut, as a share of the recommended price. A negative one prices above it.
    """

    def __init__(self, fraction: Annotated[float, Field(ge=-1, le=1)] = 0.05) -> None:
        self._fraction = fraction

    def act(self, observation: Observation) -> ArrayLike:
        return (1 - self._fraction) * observation.recommended


class FreeRide(CDL):
    """Stays enrolled, but best-responds to the scheduled prices while rivals experiment.

    It answers with its own latest estimate of demand, and still adds its own experiments.

    Args:
        share: How far it moves from the recommended price towards the best response.
        always: Best-respond in every interval, not only in rivals' experiments.
        intercept_scale: Also report its intercept times this. With always, that is a bluff: rivals answer a
            high price that it never posts.
    """

    def __init__(
        self, share: Share = 1.0, always: bool = False, intercept_scale: Scale = 1.0
    ) -> None:
        self._share, self._always, self._intercept_scale = share, always, intercept_scale

    def start(self, seat: Seat) -> None:
        self._estimate: Report | None = None

    def act(self, observation: Observation) -> ArrayLike:
        seat, signal, estimate, asked = (
            self.seat,
            observation.signal,
            self._estimate,
            observation.recommended,
        )
        assert signal is not None
        if estimate is None or not (self._always or signal.experimenting[seat.rivals].any()):
            return asked
        level = estimate.alpha + (estimate.gamma * signal.prices)[:, seat.rivals].sum(axis=1)
        best = greedy_price(level, -estimate.beta, seat.cost, seat.min_price, seat.max_price)
        own = _experiments(observation)[:, seat.firm]
        # An experiment that the range clipped away would leave the next estimate without a slope.
        wanted = np.where(
            (best + own > seat.max_price) | (best + own < seat.min_price), best - own, best + own
        )
        return np.where(estimate.beta > 0, asked + self._share * (wanted - asked), asked)

    def report(self, honest: Report) -> Report:
        self._estimate = honest
        return replace(honest, alpha=self._intercept_scale * honest.alpha)


class Disturb(Overlay):
    """Moves its price along with rivals' experiments, to spoil what they learn from them.

    Rivals fit only the prices of enrolled learners. So from outside the platform this biases their slopes,
    and from inside it mostly changes their noise.

    Args:
        size: Its move, as a multiple of the sum of the rivals' experiments. A negative one moves against them.
        base: The agent whose prices it moves. It enrols if that agent does.
    """

    def __init__(self, size: Scale = 1.0, base: Any = "cdl") -> None:
        super().__init__(base)
        self._size = size

    def act(self, observation: Observation) -> ArrayLike:
        moves = _experiments(observation)[:, self.seat.rivals].sum(axis=1)
        return self._inner_price(observation) + self._size * moves

    def hold(self, observation: Observation) -> int:
        return min(self._due - observation.period, observation.periods_left)


class Switch(Around):
    """Enrols and complies until a given period, then plays as another agent while it stays enrolled.

    The other agent starts afresh, in a game that begins at the switch. If it is one that never reports, the
    firm goes on filing honest estimates.

    Args:
        to: The agent that it becomes: a name, name:key=value, or a table.
        at: For how many periods it complies. With 0 it enrols and cheats from the start. The default is half
            of the horizon.
    """

    enrolment = "learner"

    def __init__(self, to: Any = "myopic", at: NonNegativeInt | None = None) -> None:
        super().__init__("to", to)
        self._given = at

    def start(self, seat: Seat) -> None:
        self._at = seat.periods // 2 if self._given is None else self._given
        self._switched = False
        standing = (
            *seat.enrolments[: seat.firm],
            self._inner.enrolment,
            *seat.enrolments[seat.firm + 1 :],
        )
        self._seat_inner(
            replace(seat, periods=max(seat.periods - self._at, 1), enrolments=standing)
        )

    def act(self, observation: Observation) -> ArrayLike:
        self._switched = observation.period >= self._at
        if not self._switched:
            return observation.recommended
        asked, signal, truth = observation.recommended, observation.signal, self.seat.truth
        if self._inner.enrolment == "clairvoyant" and signal is not None and truth is not None:
            # A clairvoyant firm has the platform work out its best response, but this one is listed as a learner.
            outside = np.array(self.seat.enrolments) == "none"
            asked = truth.best_response(np.where(outside, observation.prices, signal.base_prices))[
                0
            ][:, self.seat.firm]
        return self._inner_price(
            replace(observation, period=observation.period - self._at, recommended=asked)
        )

    def hold(self, observation: Observation) -> int:
        if self._switched:
            return self._due + self._at - observation.period
        return min(observation.periods_left, self._at - observation.period)

    def observe(self, outcome: Outcome) -> None:
        if self._switched:
            self._inner.observe(outcome)

    def report(self, honest: Report) -> Report:
        if self._inner.enrolment != "learner":
            return honest
        # A learner receives every estimate, so that it has the latest one at the switch.
        filed = self._inner.report(copy.deepcopy(honest))
        return filed if self._switched else honest
