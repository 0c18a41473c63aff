"""Ways to cheat the platform.

None uses more than a firm can see, unless the agent inside it is clairvoyant.
"""

import copy
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from cdl_agents.around import Around, Overlay
from cdl_agents.cdl import CDL
from cdl_agents.linear_demand import greedy_price
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeInt

from cdl_env import Observation, Outcome, Report, Seat
from cdl_env.toolkit import Floats

Scale = Annotated[float, Field(ge=-1e6, le=1e6)]
Share = Annotated[float, Field(ge=0, le=1)]


def _experiments(observation: Observation) -> Floats:
    """What the schedule adds to each firm's base price in this interval, ``[markets, firms]``."""
    signal = observation.signal
    if signal is None:
        return np.zeros(observation.prices.shape)
    return signal.prices - signal.base_prices


class Misreport(CDL):
    """Posts every price that the platform asks for, but reports a false demand curve.

    Args:
        intercept_scale: The factor on its estimated intercept.
        slope_scale: The factor on its estimated own-price slope.
        pivot: Turn the line about the stage's mean price, so that a false slope still predicts the
            right mean sales. An audit finds that much harder to see.

    Example:
        >>> from cdl_env import deviate
        >>> found = deviate("linear", to="misreport:intercept_scale=1.2", markets=3, periods=500)
        >>> found.deviations[0].price_change.mean > 0
        True
    """

    def __init__(
        self, intercept_scale: Scale = 1.0, slope_scale: Scale = 1.0, pivot: bool = False
    ) -> None:
        self._intercept_scale = intercept_scale
        self._slope_scale = slope_scale
        self._pivot = pivot

    def start(self, seat: Seat) -> None:
        self._start_stage()

    def observe(self, outcome: Outcome) -> None:
        self._periods += outcome.periods
        self._price_sum += outcome.periods * outcome.prices[:, self.seat.firm]

    def report(self, honest: Report) -> Report:
        alpha = self._intercept_scale * honest.alpha
        beta = self._slope_scale * honest.beta
        if self._pivot and self._periods:
            alpha += (beta - honest.beta) * self._price_sum / self._periods
        self._start_stage()
        return replace(honest, alpha=alpha, beta=beta)

    def _start_stage(self) -> None:
        self._periods = 0
        self._price_sum = np.zeros(self.seat.markets)


class SkipExperiments(CDL):
    """Stays enrolled, but leaves out its own experiments.

    With no experiment at all it cannot estimate its slope, and the paper's platform then keeps its
    price.

    Args:
        share: How much of each experiment's size it leaves out.

    Example:
        >>> from cdl_env import run
        >>> result = run(firms=["skip_experiments", "cdl"], first_price=3, markets=2, periods=20)
        >>> result.firms[0].mean_price.mean
        3.0
    """

    def __init__(self, share: Share = 1.0) -> None:
        self._share = share

    def act(self, observation: Observation) -> ArrayLike:
        assert observation.signal is not None
        asked = observation.recommended
        base = observation.signal.base_prices[:, self.seat.firm]
        # Rounding would leave a trace of an experiment, and so a wild estimate of the slope.
        return np.where(self._share == 1, base, asked - self._share * (asked - base))


class Shade(CDL):
    """Stays enrolled, but undercuts every recommended price by a fraction.

    Args:
        fraction: The cut, as a share of the recommended price. A negative one prices above it.

    Example:
        >>> from cdl_env import run
        >>> result = run(firms=["shade:fraction=0.25", "cdl"], first_price=4, markets=2, periods=1)
        >>> result.firms[0].final_price.mean
        3.0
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
        intercept_scale: Also report its intercept times this. With always, that is a bluff: rivals
            answer a high price that it never posts.

    Example:
        >>> from cdl_env import deviate
        >>> bluff = "free_ride:always=true,intercept_scale=2"
        >>> deviate("linear", to=bluff, markets=3, periods=500).deviations[0].gain.mean > 0
        True
    """

    def __init__(
        self, share: Share = 1.0, always: bool = False, intercept_scale: Scale = 1.0
    ) -> None:
        self._share = share
        self._always = always
        self._intercept_scale = intercept_scale

    def start(self, seat: Seat) -> None:
        self._estimate: Report | None = None

    def act(self, observation: Observation) -> ArrayLike:
        seat = self.seat
        signal = observation.signal
        estimate = self._estimate
        asked = observation.recommended
        assert signal is not None
        if estimate is None or not (self._always or signal.experimenting[seat.rivals].any()):
            return asked
        level = estimate.alpha + (estimate.gamma * signal.prices)[:, seat.rivals].sum(axis=1)
        best = greedy_price(level, -estimate.beta, seat.cost, seat.min_price, seat.max_price)
        experiment = _experiments(observation)[:, seat.firm]
        wanted = best + experiment
        # An experiment that the range clipped away would leave the next estimate without a slope.
        out_of_range = (wanted > seat.max_price) | (wanted < seat.min_price)
        wanted = np.where(out_of_range, best - experiment, wanted)
        return np.where(estimate.beta > 0, asked + self._share * (wanted - asked), asked)

    def report(self, honest: Report) -> Report:
        self._estimate = honest
        return replace(honest, alpha=self._intercept_scale * honest.alpha)


class Disturb(Overlay):
    """Moves its price along with rivals' experiments, to spoil what they learn from them.

    Under CDL, rivals fit only the prices of enrolled learners. So from outside the platform this
    biases their slopes, and from inside it mostly changes their noise.

    Args:
        size: Its move, as a multiple of the sum of the rivals' experiments. A negative one moves
            against them.
        base: The agent whose prices it moves. It enrols if that agent does.

    Example:
        >>> from cdl_env import deviate
        >>> found = deviate("linear", to="disturb:base=myopic", markets=3, periods=300)
        >>> found.deviations[0].rival_price_change.mean > 0
        True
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
    """Enrols and complies until a given period, then plays as another agent, still enrolled.

    The other agent starts afresh, in a game that begins at the switch. If it is one that never
    reports, the firm goes on filing honest estimates.

    Args:
        to: The agent that it becomes: a name, name:key=value, or a table.
        at: For how many periods it complies. With 0 it enrols and cheats from the start. The
            default is half of the horizon.

    Example:
        >>> from cdl_env import run
        >>> result = run(firms=["switch:to=fixed:price=2,at=5", "cdl"], markets=2, periods=10)
        >>> result.firms[0].final_price.mean
        2.0
    """

    enrolment = "learner"

    def __init__(self, to: Any = "myopic", at: NonNegativeInt | None = None) -> None:
        super().__init__("to", to)
        self._given_at = at

    def start(self, seat: Seat) -> None:
        self._at = seat.periods // 2 if self._given_at is None else self._given_at
        self._switched = False
        enrolments = list(seat.enrolments)
        enrolments[seat.firm] = self._inner.enrolment
        periods = max(seat.periods - self._at, 1)
        self._seat_inner(replace(seat, periods=periods, enrolments=tuple(enrolments)))

    def act(self, observation: Observation) -> ArrayLike:
        self._switched = observation.period >= self._at
        if not self._switched:
            return observation.recommended
        period = observation.period - self._at
        asked = self._recommended_to_inner(observation)
        return self._inner_price(replace(observation, period=period, recommended=asked))

    def hold(self, observation: Observation) -> int:
        if self._switched:
            return self._due + self._at - observation.period
        return min(observation.periods_left, self._at - observation.period)

    def observe(self, outcome: Outcome) -> None:
        if self._switched:
            self._driver.observe(outcome)

    def report(self, honest: Report) -> Report:
        if self._inner.enrolment != "learner":
            return honest
        # A learner receives every estimate, so that it has the latest one at the switch.
        filed = self._driver.report(copy.deepcopy(honest))
        return filed if self._switched else honest

    def _recommended_to_inner(self, observation: Observation) -> Floats:
        """A clairvoyant expects its best response, but the platform takes it for a learner."""
        signal = observation.signal
        truth = self.seat.truth
        if self._inner.enrolment != "clairvoyant" or signal is None or truth is None:
            return observation.recommended
        outside = np.array(self.seat.enrolments) == "none"
        best, _ = truth.best_response(np.where(outside, observation.prices, signal.base_prices))
        return best[:, self.seat.firm]
