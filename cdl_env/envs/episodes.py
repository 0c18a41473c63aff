"""Which markets and shocks each episode gets."""

import secrets
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..agent import Enrolment
from ..diagnostics.markets import market_warnings
from ..errors import InputError, MarketWarning
from ..market import Market
from ..scenario import Scenario, load_scenario
from ..scenario.schema import MAX_SEED, OVERRIDES
from ..scenario.values import whole_number
from ..simulation.draws import draw_markets
from ..simulation.engine import Engine
from ..simulation.lineup import clip_prices
from ..simulation.platforms import group_firms
from ..support.arrays import Floats
from .interface import Interface, checked, flag
from .observation import Observer, Vectors
from .rendering import Renderer


class Episodes:
    """Creates one engine for each episode. After a seed, episodes play that seed's markets 0, 1, 2, and so on.

    Until it is seeded, every episode takes a new random seed, so copies of an environment play different markets.

    Args:
        seats: The firms whose observations the caller gets.
        markets: How many markets each engine holds.
        fixed_market: Keep the parameters of the scenario's market 0, and draw only new shocks.
    """

    def __init__(
        self,
        scenario: Scenario,
        interface: Interface,
        seats: list[int],
        enrolments: Sequence[Enrolment],
        markets: int,
        fixed_market: bool,
        render_mode: str | None,
        seed: int | None,
    ) -> None:
        self._scenario, self._enrolments, self._markets = scenario, enrolments, markets
        self._seed, self._next_market = seed, 0
        self._interface, self._seats, self.renderer = interface, seats, Renderer(render_mode, scenario)
        for message in market_warnings(scenario, 1):
            warnings.warn(message, MarketWarning, stacklevel=4)
        self._fixed = self._first_market(scenario) if checked("fixed_market", flag, fixed_market) else None
        self._latest: Engine | None = None
        self._earlier_periods = 0

    @property
    def engine(self) -> Engine:
        """The engine of the latest episode."""
        if self._latest is None:
            raise InputError("no episode is running: call reset() first")
        return self._latest

    @property
    def periods_played(self) -> int:
        """The periods played in all episodes so far, summed over their markets."""
        return self._earlier_periods + (0 if self._latest is None else self._latest.period * self._markets)

    @property
    def fresh_seed(self) -> int | None:
        """The seed, if this episode is its first."""
        return self._seed if self._next_market == self._markets else None

    def skip(self, seed: int, episodes: int) -> None:
        """Carry on as if this many of the seed's episodes had been played."""
        self._seed, self._next_market = seed, episodes * self._markets

    def next(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> Engine:
        """Start the next episode, or with a seed, that seed's first. ``options`` are those of ``reset``."""
        scenario, market, options = self._scenario, self._fixed, options or {}
        if ignored := [key for key in options if key in OVERRIDES and key != "first_price"]:
            message = f"options: reset takes only first_price. To change {ignored}, make a new environment"
            warnings.warn(message, stacklevel=3)
        if options.get("first_price") is not None:
            scenario = load_scenario(scenario, first_price=options["first_price"])
            market = None if market is None else self._first_market(scenario)
        if seed is not None:
            self._seed, self._next_market = checked("seed", whole_number, seed, 0, 2 * MAX_SEED + 1), 0
        ids = self._next_market + np.arange(self._markets)
        self._next_market += self._markets
        seed = secrets.randbits(63) if self._seed is None else self._seed
        engine = Engine(scenario, ids, self._enrolments, seed, market)
        self._earlier_periods, self._latest = self.periods_played, engine
        seats = self._seats
        self.observer = Observer(self._interface, seats, engine.enrolled[seats], engine.market.cost[:, seats])
        return engine

    def running(self) -> Engine:
        """The engine of the latest episode, which must have periods left to play."""
        if self._latest is None or self._latest.period == self._latest.periods:
            raise InputError("no episode is running: call reset() before step(), and again after an episode ends")
        return self._latest

    def observe(self, engine: Engine) -> Vectors:
        """The seats' vectors after a reset or a step, ``[markets, seats, fields]``. The next call reuses the array."""
        if self.renderer.mode is not None:
            self.renderer.record(engine)
        return self.observer.read(engine)

    def _first_market(self, scenario: Scenario) -> Market:
        return draw_markets(scenario, np.zeros(1, np.int64)).take(np.zeros(self._markets, np.int64))


def clipped(prices: Floats, engine: Engine) -> Floats:
    """Clip the prices to their ranges in place, and return them."""
    if clip_prices(prices, engine.market.min_price, engine.market.max_price) >= 0:
        raise InputError("actions: are too large to be prices. Keep them inside the action space")
    return prices


def ending(engine: Engine) -> tuple[bool, bool]:
    """Return ``(terminated, truncated)``. An episode terminates only if its last period closes a selling season."""
    if engine.period < engine.periods:
        return False, False
    return bool(engine.season_ended), not engine.season_ended


def effective_enrolments(scenario: Scenario, declared: Sequence[Enrolment]) -> list[Enrolment]:
    """Each firm's enrolment in an engine, which is ``"none"`` if the scenario has no platform for it to follow."""
    groups = group_firms(scenario, declared)
    return [each if any(group.members[firm] for group in groups) else "none" for firm, each in enumerate(declared)]
