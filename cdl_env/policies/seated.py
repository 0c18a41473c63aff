"""A trained policy as an agent. Its inputs and actions mean what they meant in its training."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..agent import Agent, Observation, Seat
from ..envs.actions import distorted
from ..envs.fields import Vectors
from ..envs.interface import Interface, RuleField
from ..envs.observation import Observer
from ..envs.setup import Setup
from ..envs.suite_interface import SuiteInterface, SuiteView
from ..errors import InputError
from ..platform import Report
from ..support.arrays import Floats
from .portable import PortableSetup, PortableView

#: One seat's policy in one batch of markets: vectors, ``[markets, fields]``, to actions. It may
#: keep state.
Policy = Callable[[Vectors], Any]

_FLOAT32 = 1e-6  # well above its relative rounding
_ANY_MARKET = (
    "Train one on this scenario, or one for any market: give the environment a suite or a list of "
    "scenarios, or run `cdl train --suite`"
)
_SAME_MARKET = "Train one on this scenario, or play it in the market of its training"


class PolicyAgent(Agent):
    """Plays a policy that no longer learns.

    ``start`` refuses a seat that the policy does not fit, before it loads anything.

    Args:
        trained_seat: The seat whose policy plays. The default is the seat that it sits in, or else
            the first that was trained.
    """

    def __init__(self, setup: Setup | PortableSetup, trained_seat: int | None = None) -> None:
        if trained_seat is not None:
            check_trained_seat(trained_seat, setup.seats)
        self._setup = setup
        self._trained_seat = trained_seat
        self.enrolment = setup.enrolment
        self.pretraining_periods = setup.pretraining_periods
        # A platform recommends such a firm prices that come from its true demand.
        self.clairvoyant = setup.enrolment == "clairvoyant"

    @abstractmethod
    def _new_policy(self, trained_seat: int) -> Policy:
        """The policy that was trained in a seat, starting afresh."""

    def start(self, seat: Seat) -> None:
        trained = self._trained_seat
        if trained is None:
            trained = seat.firm if seat.firm in self._setup.seats else self._setup.seats[0]
        self._view = _view_from(seat, self._setup, trained)
        self._policy = self._new_policy(trained)
        self._factors: Floats | None = None

    def act(self, observation: Observation) -> ArrayLike:
        actions = self._policy(self._view.vectors(observation))
        asked, self._factors = self._view.decode(actions)
        return asked

    def report(self, honest: Report) -> Report:
        return distorted(honest, self._factors)


def check_trained_seat(seat: Any, trained: Sequence[int]) -> None:
    """Refuse a seat in which nothing was trained."""
    if seat not in trained:
        raise InputError(f"trained_seat: {seat!r:.60} was not trained. Choose from {list(trained)}")


class ScenarioView:
    """Turns one seat's observations into vectors, and its actions into prices, for one episode.

    It raises ``InputError`` unless the numbers of a policy from one scenario mean the same here.
    """

    def __init__(self, setup: Setup, seat: Seat, trained_seat: int) -> None:
        assert isinstance(setup.interface, Interface)
        if seat.firms != setup.interface.firms:
            raise InputError(
                f"the policy was trained among {setup.interface.firms} firms, and this scenario "
                f"has {seat.firms}. {_ANY_MARKET}"
            )
        interface = setup.interface.moved(trained_seat, seat.firm)
        _check_limit("min_price", seat.min_price, interface.min_price[seat.firm])
        _check_limit("max_price", seat.max_price, interface.max_price[seat.firm])
        self._seat = seat
        self._signals = setup.signals
        self._low, self._high = interface.price_limits
        continuous = [seat.firm] if trained_seat in setup.continuous_seats else []
        self._actions = interface.actions([setup.enrolment] * seat.firms, continuous)
        self._observer = Observer(
            interface,
            seats=[seat.firm],
            enrolled=np.array([setup.enrolment != "none"]),
            cost=seat.cost[:, None],
            repeats=interface.whole_seasons,
        )

    def vectors(self, observation: Observation) -> Vectors:
        """The policy's input as a new array, ``[markets, fields]``. Show it every period."""
        self._check_prices(observation.prices)
        if observation.period == 0:
            self._check_fields(observation)
        if not self._signals:  # inputs that were always 0 in training have untrained weights
            observation = replace(observation, signal=None)
        return self._observer.observe(observation)[:, 0].copy()

    def decode(self, actions: Any) -> tuple[Floats, Floats | None]:
        """The prices that the policy's actions stand for, and any factors for its report."""
        seat = self._seat
        asked, factors = self._actions.decode(seat.firm, actions, seat.markets)
        # Rounding or a drawn limit can put a valid action's price out of range. Clipping it here
        # spares the user a warning.
        low, high = self._low[seat.firm], self._high[seat.firm]
        valid = np.abs(asked - asked.clip(low, high)) <= _FLOAT32 * high
        return np.where(valid, asked.clip(seat.min_price, seat.max_price), asked), factors

    def _check_prices(self, prices: Floats) -> None:
        outside = (prices < self._low) | (prices > self._high)
        if outside.any():
            market, firm = np.argwhere(outside)[0]
            raise InputError(
                f"the policy was trained with firm {firm}'s prices from {self._low[firm]:g} to "
                f"{self._high[firm]:g}, and here it has {prices[market, firm]:g}. {_ANY_MARKET}"
            )

    def _check_fields(self, opening: Observation) -> None:
        """Refuse a market that does not show what the policy learned to read."""
        for name, trained in self._observer.rule_fields.items():
            _check_rule_field(name, opening.rules.get(name), trained, self._seat)
        for name, seen_by in self._observer.features.items():
            if seen_by[self._seat.firm] and name not in opening.features:
                raise InputError(
                    f"the policy was trained to see the feature {name}, which this seat is not "
                    f"shown. {_SAME_MARKET}"
                )


def _view_from(
    seat: Seat, setup: Setup | PortableSetup, trained_seat: int
) -> ScenarioView | SuiteView | PortableView:
    if isinstance(setup, PortableSetup):
        return PortableView(setup, seat)
    if isinstance(setup.interface, SuiteInterface):
        return SuiteView(setup.interface, seat)
    return ScenarioView(setup, seat, trained_seat)


def _check_limit(name: str, values: Floats, trained: Sequence[float]) -> None:
    least, most = trained
    outside = (values < least) | (values > most)
    if outside.any():
        was = f"{least:g}" if least == most else f"from {least:g} to {most:g}"
        raise InputError(
            f"the policy was trained with {name} {was}, and this seat has "
            f"{values[outside][0]:g}. {_ANY_MARKET}"
        )


def _check_rule_field(name: str, opening: Floats | None, trained: RuleField, seat: Seat) -> None:
    if opening is None or opening.size != seat.markets * trained.size:
        raise InputError(
            f"the policy was trained to see {name}, which this market's rules do not show. "
            f"{_SAME_MARKET}"
        )
    if trained.most is None or not opening.size:
        return
    most, found = trained.most[seat.firm], opening.max()
    if name == "season_left" and found != most:
        raise InputError(
            f"the policy was trained on seasons of {most:g} periods, and these have {found:g}. "
            f"{_SAME_MARKET}"
        )
    if found > most:
        raise InputError(
            f"the policy was trained with a {name} of up to {most:g}, and has {found:g}. "
            f"{_SAME_MARKET}"
        )
