"""Playing one batch of markets to the end, and scoring it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..market import Market
from ..market.path import benchmark
from ..scenario import Scenario
from ..support.arrays import Floats, Ints
from .driver import Driver
from .engine import Engine
from .match import Match
from .metrics import Metrics
from .platforms import PlatformRunner
from .scores import FINAL_NAMES, ProfitGain


@dataclass(frozen=True)
class Simulation:
    """What happened in a batch of markets.

    Attributes:
        market: The markets, before any change.
        metrics: Each of ``Metrics``' values, ``[markets, checkpoints, firms]``.
        market_metrics: The values of a market as a whole, ``[markets, checkpoints]``.
        owner_metrics: Each owner's values, ``[markets, checkpoints, owners]``, if owners are given.
        nash: The Nash prices and the expected profit per period there, as means up to each
            checkpoint, ``[markets, checkpoints, firms]``.
        clipped: In how many periods a firm's price was out of its range, ``[markets, firms]``.
        events: How often the platform met each of its special cases, ``[markets, firms]``.
        platforms: The platforms, as the last period left them.
        path: If asked for, ``price`` and ``sales`` in every period, ``[markets, periods, firms]``.
    """

    market: Market
    metrics: dict[str, Floats]
    market_metrics: dict[str, Floats]
    owner_metrics: dict[str, Floats]
    checkpoints: Ints
    nash: tuple[Floats, Floats]
    clipped: Ints
    events: dict[str, Ints]
    platforms: Sequence[PlatformRunner]
    path: dict[str, Floats]

    @property
    def nash_prices(self) -> Floats:
        """The Nash prices' mean up to the last checkpoint, ``[markets, firms]``."""
        prices, _ = self.nash
        return prices[:, -1]

    @property
    def nash_profit(self) -> Floats:
        """Profit per period at the Nash prices, up to the last checkpoint, ``[markets, firms]``."""
        _, profit = self.nash
        return profit[:, -1]

    @cached_property
    def joint(self) -> tuple[Floats, Floats]:
        """As ``nash``, for joint monopoly."""
        if self.market.multiproduct and len(self.market.portfolios) == 1:
            return self.nash  # solving again would only add the solver's error
        return benchmark(self.market, "monopoly", self.checkpoints)

    def monopoly(self) -> tuple[Floats, Floats]:
        """``joint`` at the last checkpoint, ``[markets, firms]``."""
        prices, profit = self.joint
        return prices[:, -1], profit[:, -1]

    def profit_gain(self, checkpoint: int | slice = -1) -> ProfitGain:
        """The terms of each firm's profit gain at one checkpoint, or at a slice of them."""
        _, nash = self.nash
        _, monopoly = self.joint
        profit = self.metrics["profit"]
        return ProfitGain.of(profit[:, checkpoint], nash[:, checkpoint], monopoly[:, checkpoint])

    def finals(self) -> dict[str, Floats]:
        """Each firm's scores and benchmarks at the horizon, by their names in results.

        They are ``[markets, firms]``, and copies, since a view would keep every checkpoint alive.
        """
        finals = {
            FINAL_NAMES.get(name, name): values[:, -1] for name, values in self.metrics.items()
        }
        monopoly_prices, monopoly_profit = self.monopoly()
        finals["nash_price"] = self.nash_prices
        finals["monopoly_price"] = monopoly_prices
        finals["nash_profit"] = self.nash_profit
        finals["monopoly_profit"] = monopoly_profit
        return {name: values.copy() for name, values in finals.items()}


def simulate(
    scenario: Scenario,
    ids: Ints,
    checkpoints: Sequence[int] | None = None,
    *,
    full_path: bool = False,
    drivers: Sequence[Driver] = (),
    watch: Callable[[Engine], None] | None = None,
    most: int | None = None,
) -> Simulation:
    """Play the markets numbered ``ids``, which may repeat.

    Args:
        checkpoints, drivers: As for ``Match``.
        watch: Called after each span that is played.
        most: The longest span to play.
    """
    match = Match(scenario, ids, drivers=drivers, checkpoints=checkpoints)
    engine = match.engine
    metrics = Metrics(match)
    path = {}
    if full_path:
        most = 1
        shape = len(ids), scenario.periods, len(scenario.firms)
        path = {"price": np.empty(shape), "sales": np.empty(shape)}
    for span in match.spans(most=most):
        metrics.add(span)
        if full_path:
            path["price"][:, span.start] = span.prices
            path["sales"][:, span.start] = engine.sales
        if watch is not None:
            watch(engine)
    return Simulation(
        market=engine.path.base,
        metrics=metrics.values(),
        market_metrics=metrics.market_values(),
        owner_metrics=metrics.owner_values(),
        checkpoints=np.array(match.checkpoints),
        nash=metrics.nash(),
        clipped=match.clipped,
        events=engine.events,
        platforms=engine.platforms,
        path=path,
    )
