"""Seating a ``SimpleAgent`` in a batch of markets."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..agent import Agent, Observation, Seat, SimpleAgent, SimpleObservation
from ..support.arrays import Floats


class _Instance(NamedTuple):
    """One market's agent, and what it knows from the start."""

    agent: SimpleAgent
    cost: float
    min_price: float
    max_price: float
    price_step: float | None
    salvage: float | None
    random: np.random.Generator


class OnePerMarket(Agent):
    """Plays a ``SimpleAgent`` with one instance and one random generator for each market."""

    def __init__(self, make: Callable[[], SimpleAgent]) -> None:
        self._make = make
        self._sample = make()
        self.enrolment = self._sample.enrolment
        self.pretraining_periods = getattr(self._sample, "pretraining_periods", 0)
        self.caveat = getattr(self._sample, "caveat", "")

    def files(self) -> list[Path]:
        files = getattr(self._sample, "files", None)
        return files() if callable(files) else []

    def start(self, seat: Seat) -> None:
        self._instances = [
            _Instance(
                agent=self._make(),
                cost=float(seat.cost[market]),
                min_price=float(seat.min_price[market]),
                max_price=float(seat.max_price[market]),
                price_step=_value_in(market, seat.price_step),
                salvage=_value_in(market, seat.salvage),
                random=np.random.default_rng(int(seat.random.keys[market])),
            )
            for market in range(seat.markets)
        ]

    def act(self, observation: Observation) -> ArrayLike:
        seat = self.seat
        sales = observation.sales.tolist()
        recommended = observation.recommended.tolist()
        prices = []
        for market, instance in enumerate(self._instances):
            rules = {}
            for name, values in observation.rules.items():
                rules[name] = values[market]
            features = {}
            for name, values in observation.features.items():
                features[name] = float(values[market])
            own = SimpleObservation(
                period=observation.period,
                prices=observation.prices[market],
                sales=sales[market],
                recommended=recommended[market],
                firm=seat.firm,
                cost=instance.cost,
                min_price=instance.min_price,
                max_price=instance.max_price,
                random=instance.random,
                periods=seat.periods,
                rules=rules,
                price_step=instance.price_step,
                salvage=instance.salvage,
                features=features,
            )
            prices.append(instance.agent.act(own))
        return prices


def _value_in(market: int, values: Floats | None) -> float | None:
    return None if values is None else float(values[market])
