"""A trained policy as an agent: it is shown the vectors of its training, and its actions mean what they meant there."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..agent import Agent, Enrolment, Observation, Seat
from ..envs.actions import Actions, distorted
from ..envs.interface import EnvSetup, Interface, RuleField
from ..envs.observation import Observer, Vectors
from ..errors import InputError
from ..platform import Report
from ..support.arrays import Floats
from .portable import PortableSetup

#: One seat's policy in one batch of markets: vectors, ``[markets, fields]``, to actions. It may keep state.
Player = Callable[[Vectors], Any]

_FLOAT32 = 1e-6  # well above its relative rounding
_REMEDY = (
    "Train one on this scenario, or one for any prices and number of firms with `cdl train --suite`"
)


@dataclass(frozen=True)
class Setup:
    """The set-up of a policy that was trained in one of the environments.

    Attributes:
        signals: Whether a platform published signals in training.
        pretraining_periods: The periods that each network learned from, summed over markets and seats.
        continuous_seats: The seats that choose any price, although the interface has a grid for the others.
    """

    interface: Interface
    seats: list[int]
    enrolment: Enrolment
    signals: bool
    pretraining_periods: int
    continuous_seats: Sequence[int] = ()

    @classmethod
    def of(
        cls, env: EnvSetup, pretraining_periods: int, trained_seat: int | None = None
    ) -> "Setup":
        """For a policy that played all of an environment's seats, or just one of them."""
        enrolments = dict(zip(env.seats, env.enrolments, strict=True))
        if trained_seat is not None:
            _check_trained_seat(trained_seat, env.seats)
            enrolments = {int(trained_seat): enrolments[trained_seat]}
        enrolment, *others = set(enrolments.values())
        if others:
            raise InputError(
                f"trained_seat: the environment enrols its seats differently ({enrolments}). Say whose policy this is"
            )
        return cls(env.interface, list(enrolments), enrolment, env.signals, pretraining_periods)

    def view(self, seat: Seat, trained_seat: int) -> "EnvView":
        """The view from a seat. Raises ``InputError`` unless the policy's numbers mean the same there."""
        if seat.firms != self.interface.firms:
            raise InputError(
                f"the policy was trained among {self.interface.firms} firms, and this scenario has {seat.firms}. "
                + _REMEDY
            )
        interface = self.interface.moved(trained_seat, seat.firm)
        if trained_seat in self.continuous_seats:
            interface = replace(interface, price_grid=None)
        _check_limit("min_price", seat.min_price, interface.min_price[seat.firm])
        _check_limit("max_price", seat.max_price, interface.max_price[seat.firm])
        return EnvView(self, interface, seat)


class PolicyAgent(Agent):
    """Plays a policy that no longer learns. ``start`` refuses a seat that it does not fit, before loading anything.

    Args:
        trained_seat: The seat whose policy plays. The default is its own, or else the first that was trained.
    """

    def __init__(self, setup: Setup | PortableSetup, trained_seat: int | None = None) -> None:
        if trained_seat is not None:
            _check_trained_seat(trained_seat, setup.seats)
        self._setup, self._trained_seat = setup, trained_seat
        self.enrolment, self.pretraining_periods = setup.enrolment, setup.pretraining_periods
        self.clairvoyant = (
            setup.enrolment == "clairvoyant"
        )  # it is recommended prices from the true demand

    @abstractmethod
    def _player(self, trained_seat: int) -> Player:
        """The policy that was trained in a seat, starting afresh."""

    def start(self, seat: Seat) -> None:
        setup, trained = self._setup, self._trained_seat
        if trained is None:
            trained = seat.firm if seat.firm in setup.seats else setup.seats[0]
        self._view = setup.view(seat, trained)
        self._play = self._player(trained)
        self._factors: Floats | None = None

    def act(self, observation: Observation) -> ArrayLike:
        asked, self._factors = self._view.decode(self._play(self._view.vectors(observation)))
        return asked

    def report(self, honest: Report) -> Report:
        return distorted(honest, self._factors)


def _check_trained_seat(seat: Any, trained: Sequence[int]) -> None:
    """Refuse a seat in which nothing was trained."""
    if seat not in trained:
        raise InputError(f"trained_seat: {seat!r:.60} was not trained. Choose from {list(trained)}")


class EnvView:
    """Turns one seat's observations into a policy's input, and its actions into prices, through one episode."""

    def __init__(self, setup: Setup, interface: Interface, seat: Seat) -> None:
        self._seat, self._signals, self._limits = seat, setup.signals, interface.price_limits
        self._actions = Actions(interface, [setup.enrolment] * seat.firms)
        enrolled = np.array([setup.enrolment != "none"])
        self._observer = Observer(
            interface, [seat.firm], enrolled, seat.cost[:, None], interface.whole_seasons
        )

    def vectors(self, observation: Observation) -> Vectors:
        """The policy's input, as a new array, ``[markets, fields]``. It must be shown every period."""
        prices, (low, high) = observation.prices, self._limits
        if (outside := (prices < low) | (prices > high)).any():
            market, firm = np.argwhere(outside)[0]
            raise InputError(
                f"the policy was trained with firm {firm}'s prices from {low[firm]:g} to {high[firm]:g}, and here "
                f"it has {prices[market, firm]:g}. {_REMEDY}"
            )
        if observation.period == 0:
            for name, trained in self._observer.rule_fields.items():
                _check_rule_field(name, observation.rules.get(name), trained, self._seat)
        if (
            not self._signals
        ):  # inputs that were always 0 in training have untrained weights, so they stay 0
            observation = replace(observation, signal=None)
        return self._observer.observe(observation)[:, 0].copy()

    def decode(self, actions: Any) -> tuple[Floats, Floats | None]:
        """The prices that the policy's actions stand for, and any factors for its report."""
        seat = self._seat
        asked, factors = self._actions.decode(seat.firm, actions, seat.markets)
        # Rounding or a drawn limit can put a valid action's price out of range. Clip it here, to avoid a warning.
        low, high = (limits[seat.firm] for limits in self._limits)
        allowed = np.abs(asked - asked.clip(low, high)) <= _FLOAT32 * high
        return np.where(allowed, asked.clip(seat.min_price, seat.max_price), asked), factors


def _check_limit(name: str, values: Floats, trained: Sequence[float]) -> None:
    least, most = trained
    if (outside := (values < least) | (values > most)).any():
        was = f"{least:g}" if least == most else f"from {least:g} to {most:g}"
        raise InputError(
            f"the policy was trained with {name} {was}, and this seat has {values[outside][0]:g}. {_REMEDY}"
        )


def _check_rule_field(name: str, opening: Floats | None, trained: RuleField, seat: Seat) -> None:
    """Refuse a market whose rules do not show, in the first period, what the policy learned to read."""
    remedy = "Train one on this scenario, or play it under the rules of its training"
    if opening is None or opening.size != seat.markets * trained.size:
        raise InputError(
            f"the policy was trained to see {name}, which this market's rules do not show. {remedy}"
        )
    if trained.most is not None and opening.size:
        most, found = trained.most[seat.firm], opening.max()
        if name == "season_left" and found != most:
            raise InputError(
                f"the policy was trained on seasons of {most:g} periods, and these have {found:g}. {remedy}"
            )
        if found > most:
            raise InputError(
                f"the policy was trained with a {name} of up to {most:g}, and has {found:g}. {remedy}"
            )
