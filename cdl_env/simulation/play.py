"""Playing one batch of markets to the end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..agent import Agent
from ..errors import InputError
from ..market import Market
from ..plugins.agents import build_agents
from ..scenario import Scenario
from ..support.arrays import Floats, Ints
from ..support.progress import report_progress
from .diagnosis import refuse_barren
from .engine import Engine
from .hosting import Host
from .lineup import Lineup
from .metrics import Metrics


@dataclass(frozen=True)
class Simulation:
    """What happened in a batch of markets.

    Attributes:
        metrics: Each of ``Metrics``' values, ``[markets, checkpoints, firms]``.
        market_metrics: ``consumer_surplus_change``, ``[markets, checkpoints]``.
        nash_prices, nash_profit: The Nash prices and the expected profit per period there, ``[markets, firms]``.
        clipped: In how many periods a firm's price was out of its range, ``[markets, firms]``.
        events: How often the platform met each of its special cases, ``[markets, firms]``.
        hosts: The platforms, as the last period left them.
        path: If asked for, ``price`` and ``sales`` in every period, ``[markets, periods, firms]``.
    """

    market: Market
    metrics: dict[str, Floats]
    market_metrics: dict[str, Floats]
    nash_prices: Floats
    nash_profit: Floats
    clipped: Ints
    events: dict[str, Ints]
    hosts: Sequence[Host]
    path: dict[str, Floats]

    def monopoly(self) -> tuple[Floats, Floats]:
        """The joint-monopoly prices, and each firm's profit per period there."""
        prices = self.market.monopoly_prices
        return prices, self.market.profit(prices)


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
    refuse_barren(engine.market, ids)
    lineup = Lineup(scenario, engine, dict(enumerate(agents)))
    metrics = Metrics(engine, np.array(checkpoints or [scenario.periods]))
    shape = len(ids), scenario.periods, len(agents)
    path = {name: np.empty(shape) for name in ("price", "sales")} if full_path else {}
    steps = 0
    while engine.period < scenario.periods:
        prices, span = lineup.post()
        metrics.play(prices, 1 if full_path else span)
        if full_path:
            path["price"][:, engine.period - 1], path["sales"][:, engine.period - 1] = prices, engine.sales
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
        raise InputError("market.demand: is NaN or infinite at some posted prices. Define it on the whole range")
    nash = metrics.nash_prices, metrics.nash_profit
    return Simulation(
        engine.market, values, metrics.market_values(), *nash, lineup.clipped, engine.events, engine.hosts, path
    )
