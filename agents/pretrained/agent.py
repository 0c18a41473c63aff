"""A policy that was trained once, on many markets, to learn each new market as it goes."""

from pathlib import Path

import numpy as np
from cdl_agents.pretrained.inputs import Inputs, Seen, least_log_spread
from numpy.typing import ArrayLike

from cdl_env import Agent, InputError, Observation, Seat, locate
from cdl_env.toolkit import Floats, on_grid

_FORMAT_VERSION = 1
_SHIPPED = Path(__file__).with_name("v1.npz")


class Pretrained(Agent):
    """A small network that sets its price and the size of its own experiment.

    It was trained by PPO on learning-v1, without the capability unseen. It plays any market, in any
    units, and uses rivals' prices, a first price, stock and up to eight features.

    Args:
        weights: A file that `make pretrained` wrote. The default is the shipped one.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["pretrained-v1", "keep"], markets=9, periods=100)
        >>> result.firms[0].revenue_loss.mean < 0.05
        True
    """

    def __init__(self, weights: str | None = None) -> None:
        self._file = _SHIPPED if weights is None else locate(weights)
        self._given = weights
        try:
            with np.load(self._file, allow_pickle=False) as stored:
                if int(stored["format_version"]) > _FORMAT_VERSION:
                    raise ValueError("its format is newer than this cdl-env's")
                count = int(stored["layers"])
                self._weights = [stored[f"weight_{n}"].astype(float) for n in range(count)]
                self._biases = [stored[f"bias_{n}"].astype(float) for n in range(count)]
                self._direct = stored["direct"].astype(float)
                self.pretraining_periods = int(stored["periods"])
        except (OSError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"weights: cannot read {self._file} ({error}). Give a file that `make pretrained` "
                "wrote, or leave the option out"
            ) from None

    def files(self) -> list[Path]:
        return [] if self._given is None else [Path(self._given)]

    def start(self, seat: Seat) -> None:
        unknown = np.full(seat.markets, np.nan)
        self._inputs = Inputs(
            cost=seat.cost if seat.salvage is None else seat.cost + seat.salvage,
            min_price=seat.min_price,
            max_price=seat.max_price,
            first_price=unknown if seat.first_price is None else seat.first_price,
            features=len(seat.features),
        )
        self._rivals = np.flatnonzero(seat.rivals)

    def policy(self, inputs: Floats) -> Floats:
        """The actions, ``[markets]``, for observations of ``WithInputs``, ``[markets, inputs]``.

        The network gives a mean and a spread. The random part is the firm's price experiment.
        """
        values = inputs
        for weight, bias in zip(self._weights[:-1], self._biases[:-1], strict=True):
            values = np.maximum(values @ weight + bias, 0.0)
        outputs = values @ self._weights[-1] + self._biases[-1] + inputs @ self._direct
        mean, log_extra = outputs.T
        spread = np.exp(least_log_spread(inputs)) * (1 + np.exp(np.minimum(log_extra, 10.0)))
        return mean + spread * self.seat.random.normal()

    def act(self, observation: Observation) -> ArrayLike:
        seat = self.seat
        inputs = self._inputs.update(self._seen(observation))
        prices = self._inputs.prices(np.reshape(self.policy(inputs), seat.markets))
        if seat.price_step is None:
            return prices
        # Rounding to the nearest step would swallow small moves, so round up or down at random.
        shaken = prices + (seat.random.uniform() - 0.5) * seat.price_step
        return on_grid(shaken, seat.min_price, seat.max_price, seat.price_step)

    def _seen(self, observation: Observation) -> Seen:
        seat = self.seat
        features = np.empty((seat.markets, len(seat.features)))
        for place, name in enumerate(seat.features):
            features[:, place] = observation.features[name]
        rivals = observation.prices[:, self._rivals]
        no_stock = np.zeros(seat.markets)
        return Seen(
            period=observation.period,
            periods_left=seat.periods - observation.period,
            price=observation.prices[:, seat.firm].copy(),
            sales=observation.sales,
            rival_price=rivals.sum(axis=1) / max(len(self._rivals), 1),
            features=features,
            stock=np.ascontiguousarray(observation.rules.get("stock", no_stock)),
            season_left=np.ascontiguousarray(observation.rules.get("season_left", no_stock)),
        )
