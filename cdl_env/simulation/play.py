"""Playing one batch of markets to the end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..agent import Agent
from ..errors import InputError
from ..market import Market
from ..market.checks import refuse_unprofitable
from ..market.path import benchmark
from ..plugins.agents import build_agents
from ..scenario import Scenario
from ..support.arrays import Floats, Ints
from ..support.progress import report_progress
from .engine import Engine
from .lineup import Lineup
from .metrics import Metrics
from .platforms import PlatformRunner


@dataclass(frozen=True)
class Simulation:
    """What happened in a batch of markets.

    Attributes:
        market: The markets, before any change.
        metrics: Each of ``Metrics``' values, ``[markets, checkpoints, firms]``.
        market_metrics: ``consumer_surplus_change``, ``[markets, checkpoints]``.
        nash: The Nash prices and the expected profit per period there, as means up to each checkpoint,
            ``[markets, checkpoints, firms]``.
        clipped: In how many periods a firm's price was out of its range, ``[markets, firms]``.
        events: How often the platform met each of its special cases, ``[markets, firms]``.
        platforms: The platforms, as the last period left them.
        path: If asked for, ``price`` and ``sales`` in every period, ``[markets, periods, firms]``.
    """

    market: Market
    metrics: dict[str, Floats]
    market_metrics: dict[str, Floats]
    checkpoints: Ints
    nash: tuple[Floats, Floats]
    clipped: Ints
    events: dict[str, Ints]
    platforms: Sequence[PlatformRunner]
    path: dict[str, Floats]

    @property
    def nash_prices(self) -> Floats:
        """The Nash prices' mean up to the last checkpoint, ``[markets, firms]``."""
        return self.nash[0][:, -1]

    @property
    def nash_profit(self) -> Floats:
        """Profit per period at the Nash prices, up to the last checkpoint, ``[markets, firms]``."""
        return self.nash[1][:, -1]

    @cached_property
    def joint(self) -> tuple[Floats, Floats]:
        """As ``nash``, for joint monopoly."""
        return benchmark(self.market, "monopoly", self.checkpoints)

    def monopoly(self) -> tuple[Floats, Floats]:
        """``joint`` at the last checkpoint, ``[markets, firms]``."""
        return self.joint[0][:, -1], self.joint[1][:, -1]


def simulate(
    scenario: Scenario,
    ids: Ints,
    checkpoints: Sequence[int] | None = None,
    *,
    full_path: bool = False,
    agents: Sequence[Agent] | None = None,
    watch: Callable[[Engine], None] | None = None,
) -> Simulation:
    """Play the markets numbered ``ids``, which may repeat.

    Args:
        checkpoints: The periods at which to keep the metrics, ascending. The default is the last alone.
        agents: New agents to seat in place of those that the scenario names.
        watch: Called after each span that is played.
    """
    agents = build_agents(scenario) if agents is None else agents
    engine = Engine(scenario, ids, [agent.enrolment for agent in agents])
    refuse_unprofitable(engine.market, ids)
    lineup = Lineup(scenario, engine, dict(enumerate(agents)))
    kept = np.array(checkpoints or [scenario.periods])
    metrics = Metrics(engine, kept)
    shape = len(ids), scenario.periods, len(agents)
    path = {name: np.empty(shape) for name in ("price", "sales")} if full_path else {}
    steps = 0
    while engine.period < scenario.periods:
        prices, span = lineup.post()
        metrics.play(prices, 1 if full_path else span)
        if full_path:
            path["price"][:, engine.period - 1], path["sales"][:, engine.period - 1] = (
                engine.prices,
                engine.sales,
            )
        if watch is not None:
            watch(engine)
        lineup.observe()
        if engine.reports_due:
            engine.close_stage(lineup.report)
        steps += 1
        if steps % 64 == 0:
            report_progress(engine.period / scenario.periods)
    values = metrics.values()
    if not np.isfinite(values["profit"]).all():
        raise InputError(
            "market.demand: is NaN or infinite at some posted prices. Define it on the whole range"
        )
    return Simulation(
        engine.path.base,
        values,
        metrics.market_values(),
        kept,
        metrics.nash(),
        lineup.clipped,
        engine.events,
        engine.platforms,
        path,
    )
