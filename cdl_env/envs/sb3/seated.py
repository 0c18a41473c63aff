"""A trained policy as an agent."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...agent import Agent, Observation, Seat
from ...errors import InputError
from ...platform import Report
from ...support.arrays import Floats
from ..actions import Actions, distorted
from ..observation import Observer, Vectors
from .policy import Setup
from .runtime import one_thread

# Matrix products round differently for different shapes. One shape keeps a market independent of its batch.
_BLOCK = 128


class PolicyAgent(Agent):
    """Shows a policy the vectors that it saw in training, and plays its most likely action.

    Args:
        trained_seat: The seat whose policy plays. The default is its own, or else the first that was trained.
    """

    def __init__(self, setup: Setup, trained_seat: int | None = None) -> None:
        self._setup, self._trained_seat = setup, trained_seat
        self.enrolment, self.pretraining_periods = setup.enrolment, setup.pretraining_periods

    @abstractmethod
    def _network(self, trained_seat: int) -> Any:
        """The Stable-Baselines3 policy that was trained in a seat."""

    def start(self, seat: Seat) -> None:
        setup, trained = self._setup, self._trained_seat
        if seat.firms != setup.interface.firms:
            raise InputError(
                f"the policy was trained among {setup.interface.firms} firms, and this scenario has {seat.firms}. "
                "Train one on this scenario"
            )
        if trained is None:
            trained = seat.firm if seat.firm in setup.seats else setup.seats[0]
        interface = setup.interface.moved(trained, seat.firm)
        _check_limit("min_price", seat.min_price, interface.min_price[seat.firm])
        _check_limit("max_price", seat.max_price, interface.max_price[seat.firm])
        self._policy, self._limits = self._network(trained), interface.price_limits
        self._actions = Actions(interface, [setup.enrolment] * seat.firms)
        self._observer = Observer(interface, [seat.firm], np.array([setup.enrolment != "none"]), seat.cost[:, None])
        self._private = np.zeros((3, seat.markets, seat.firms))
        self._factors: Floats | None = None

    def act(self, observation: Observation) -> ArrayLike:
        seat, prices, (low, high) = self.seat, observation.prices, self._limits
        if (outside := (prices < low) | (prices > high)).any():
            market, firm = np.argwhere(outside)[0]
            raise InputError(
                f"the policy was trained with firm {firm}'s prices from {low[firm]:g} to {high[firm]:g}, and here "
                f"it has {prices[market, firm]:g}. Use that min_price and max_price, or train one on this scenario"
            )
        self._private[:, :, seat.firm] = observation.sales, observation.fee, observation.visibility
        sales, fee, visibility = self._private
        # Inputs that were always 0 in training have untrained weights, so they stay 0.
        signal = observation.signal if self._setup.signals else None
        vectors = self._observer.observe(observation.period, prices, sales, fee, visibility, signal)
        asked, self._factors = self._actions.decode(seat.firm, self._predict(vectors[:, 0]), seat.markets)
        return asked

    def report(self, honest: Report) -> Report:
        return distorted(honest, self._factors)

    def _predict(self, vectors: Vectors) -> Any:
        blocks = np.zeros((-(-len(vectors) // _BLOCK), _BLOCK, vectors.shape[1]), np.float32)
        blocks.reshape(-1, vectors.shape[1])[: len(vectors)] = vectors
        with one_thread():
            actions = [self._policy.predict(block, deterministic=True)[0] for block in blocks]
        return np.concatenate(actions)[: len(vectors)]


def _check_limit(name: str, values: Floats, trained: Sequence[float]) -> None:
    least, most = trained
    if (outside := (values < least) | (values > most)).any():
        was = f"{least:g}" if least == most else f"from {least:g} to {most:g}"
        raise InputError(
            f"the policy was trained with {name} {was}, and this seat has {values[outside][0]:g}. "
            "Use the same price range, or train one on this scenario"
        )
