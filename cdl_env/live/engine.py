"""A match whose one market is real: it is told the sales, where a simulation would draw them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..agent import Enrolment, Seat
from ..market import Market
from ..scenario import Scenario, load_scenario
from ..simulation.engine import Columns, Engine
from ..simulation.match import Match
from ..support.arrays import Floats, Ints
from .history import Conditions, Period
from .settings import Settings


class LiveMatch:
    """A new agent that is taken through a seller's periods. The seller's products come first.

    Args:
        first: The conditions of the first period, which say what kinds the agent is shown.
    """

    def __init__(self, settings: Settings, first: Conditions) -> None:
        self._products = settings.products
        scenario = _scenario(settings)
        rivals = range(settings.products, len(scenario.firms))
        self._match = Match(
            scenario,
            np.zeros(1, np.int64),
            open_seats=dict.fromkeys(rivals, "none"),
            make_engine=partial(_LiveEngine, settings, first),
        )
        engine = self._match.engine
        assert isinstance(engine, _LiveEngine)
        self._engine = engine
        self._asked_under: Conditions | None = None

    def can_ask(self, conditions: Conditions) -> bool:
        """Whether the agent has not yet set the coming period's price for other conditions."""
        return self._asked_under in (None, conditions)

    def ask(self, conditions: Conditions) -> Floats:
        """The agent's prices for the coming period, ``[products]``."""
        if self._asked_under is None:
            self._asked_under = conditions
            self._engine.show(conditions)
        prices, _ = self._match.ask()
        return prices[0, : self._products]

    def base_prices(self) -> Floats | None:
        """The prices just asked for, less any experiment; ``None`` if no platform says which."""
        if not self._engine.enrolled.any():
            return None
        prices, _ = self._match.ask()
        return self._engine.base_prices(prices)[0, : self._products]

    def play(self, period: Period) -> None:
        """Let a period pass. The agent is asked even so, because that may change its state."""
        self.ask(period.conditions)
        self._engine.recorded_sales[0, : self._products] = period.sales
        self._match.step(np.array([period.price + period.rival_prices]))
        self._asked_under = None


def _scenario(settings: Settings) -> Scenario:
    """A scenario with the seller's costs and limits. Rivals are given those of the first product.

    Its demand curve is there only because a scenario needs one. No sale comes from it.
    """

    def with_rivals(values: list[float] | None) -> list[float] | None:
        return None if values is None else values + values[:1] * settings.rivals

    market: dict[str, Any] = {
        "alpha": 1.0,
        "beta": 0.5 / max(settings.max_price),
        "gamma": 0.0,
        "noise": {"sd": 0},
        "cost": with_rivals(settings.cost),
        "min_price": with_rivals(settings.min_price),
        "max_price": with_rivals(settings.max_price),
        "first_price": with_rivals(settings.first_price),
        "price_step": with_rivals(settings.price_step),
    }
    if settings.owners is not None:
        names = list(dict.fromkeys(settings.owners))
        ours = [names.index(owner) for owner in settings.owners]
        market["owners"] = ours + [len(names) + rival for rival in range(settings.rivals)]
    tables = {
        "firms": [settings.agent] * settings.products + ["fixed"] * settings.rivals,
        "periods": settings.horizon,
        "seed": settings.seed,
        "market": {key: value for key, value in market.items() if value is not None},
    }
    return load_scenario(tables)


class _LiveEngine(Engine):
    """An engine that is told each period's conditions, posted prices and sales.

    Attributes:
        recorded_sales: Those of the period that is about to be played; 0 for the rivals.
    """

    def __init__(
        self,
        settings: Settings,
        first: Conditions,
        scenario: Scenario,
        ids: Ints,
        enrolments: Sequence[Enrolment],
        seed: int | None,
        market: Market | None,
    ) -> None:
        self._conditions = first
        self._salvage = np.zeros((1, len(enrolments)))
        self._salvage[0, : settings.products] = settings.salvage or 0.0
        self.recorded_sales = np.zeros((1, len(enrolments)))
        super().__init__(scenario, ids, enrolments, seed, market)
        self.seen_by = {name: np.ones(len(enrolments), bool) for name in first.features}

    def show(self, conditions: Conditions) -> None:
        """Set the coming period's conditions."""
        self._conditions = conditions
        self.show_features({name: np.array([conditions.features[name]]) for name in self.seen_by})

    def posted(self, asked: Floats) -> Floats:
        return asked

    def _sell(
        self, asked: Floats, prices: Floats, periods: int, again: bool
    ) -> tuple[Floats, Floats]:
        self.sales[:] = self.sales_model.mean_sales[:] = self.recorded_sales
        return self.sales, np.zeros(self.sales.shape)

    def profit(self) -> Floats:
        """The margin on the sales, and the salvage of what is left when a season ends."""
        if self._conditions.season_left != 1:
            return super().profit()
        return super().profit() + self._salvage * np.maximum(self._stock() - self.sales, 0.0)

    def seat(self, firm: Columns, clairvoyant: bool = False) -> Seat:
        seat = super().seat(firm, clairvoyant)
        if self._conditions.stock is None:
            return seat
        return replace(seat, salvage=self._salvage[:, firm].copy())

    def _shown_by_rules(self, firm: int) -> dict[str, Floats]:
        if self._conditions.stock is None:
            return {}
        stock = self._stock()
        return {
            "stock": stock[:, firm],
            "season_left": np.array([self._conditions.season_left], float),
            "rivals_in_stock": np.delete(stock > 0, firm, axis=1).astype(float),
        }

    def _stock(self) -> Floats:
        """Each firm's stock. A rival's is unknown, so it is taken to have a unit."""
        assert self._conditions.stock is not None
        stock = np.ones(self.prices.shape)
        stock[0, : len(self._conditions.stock)] = self._conditions.stock
        return stock
