"""Playing one family of deviations at many sizes, on one set of markets."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...agent import Agent
from ...harness.jobs import Arrays, Job
from ...harness.statistics import Estimate, ratio_interval, ratio_moments
from ...plugins.agents import agent_class, build_agent, build_agents, split_mechanism
from ...plugins.options import checked_options
from ...scenario import Firm, Scenario, load_scenario
from ...simulation.engine import Engine
from ...simulation.lineup import Lineup
from ...support.arrays import Floats, Ints
from .catalogue import Family

#: The gain of each size that was tried, as a share of the size of the firm's profit, which may be negative.
Curve = dict[float, float]


def seated(scenario: Scenario, seat: int, firm: Firm) -> Scenario:
    """The scenario with another agent in one seat, described by that agent's label.

    A learner that names no mechanism keeps the seat's, so that it cheats the platform that the seat was on.
    """
    label, brought = firm.display_name, split_mechanism(scenario.firms[seat])[1]
    if (
        brought is not None
        and split_mechanism(firm)[1] is None
        and build_agent(firm).enrolment == "learner"
    ):
        firm = Firm(firm.agent, **{"mechanism": brought, **firm.options})
    return load_scenario(
        scenario,
        firms=[*scenario.firms[:seat], firm, *scenario.firms[seat + 1 :]],
        description=label,
    )


def relative_change(before: Floats, after: Floats) -> Estimate:
    """The change in a mean over markets as a share of it, with a paired interval. Both are ``[markets]``."""
    return Estimate.from_bounds(ratio_interval(ratio_moments(after - before, before)))


def score(before: Floats, after: Floats) -> float:
    """The mean of ``relative_change``, but still a ranking where the firm's profit is not positive."""
    return float((after - before).mean() / (abs(before.mean()) or 1.0))


class Trials:
    """Plays sizes of a family in one seat, each once, and compares them with the seat's agent as written."""

    def __init__(self, scenario: Scenario, ids: Ints, seat: int, family: Family) -> None:
        self._scenario, self._ids, self._seat, self.family = scenario, ids, seat, family
        self._before, self._after = self._play(scenario, ids), dict[float, Floats]()

    def curve(self, sizes: Iterable[float]) -> Curve:
        """The gains of these sizes."""
        sizes = list(sizes)
        new = [size for size in sizes if size not in self._after]
        lineups = [seated(self._scenario, self._seat, self.family.member(size)) for size in new]
        if self.family.batched and new:
            together = self._play(
                lineups[0], np.tile(self._ids, len(new)), np.repeat(new, len(self._ids))
            )
            self._after |= zip(new, together.reshape(len(new), -1), strict=True)
        else:
            self._after |= {
                size: self._play(lineup, self._ids)
                for size, lineup in zip(new, lineups, strict=True)
            }
        return {size: score(self._before, self._after[size]) for size in sizes}

    def arrays(self) -> Arrays:
        """The ``sizes`` tried, ``[1, sizes]``, and profit ``before`` and ``after``, which has a column for each."""
        after = np.stack(list(self._after.values()), axis=1)
        return {
            "sizes": np.array([list(self._after)], float),
            "before": self._before,
            "after": after,
        }

    def _play(self, scenario: Scenario, ids: Ints, sizes: Floats | None = None) -> Floats:
        """The seat's profit in each market, in batches that bound memory. ``sizes`` gives each market its own."""
        width, profits = Job(sweep, scenario).width, []
        for start in range(0, len(ids), width):
            agents, batch = build_agents(scenario), slice(start, start + width)
            if sizes is not None:
                firm = split_mechanism(scenario.firms[self._seat])[0]
                cls: Any = agent_class(firm.agent)
                agents[self._seat] = cls(
                    **checked_options(cls, firm) | {str(self.family.option): sizes[batch]}
                )
            profits.append(_profits(scenario, ids[batch], agents)[:, self._seat])
        return np.concatenate(profits)


def sweep(
    scenario: Scenario, ids: Ints, seat: int, family: Family, sizes: Iterable[float]
) -> Arrays:
    """A job that tries these sizes."""
    trials = Trials(scenario, ids, seat, family)
    trials.curve(sizes)
    return trials.arrays()


def _profits(scenario: Scenario, ids: Ints, agents: list[Agent]) -> Floats:
    """Mean expected profit, ``[markets, firms]``. A search needs none of the slower scores of ``simulate``."""
    engine = Engine(scenario, ids, [agent.enrolment for agent in agents])
    lineup, total = Lineup(scenario, engine, dict(enumerate(agents))), np.zeros(engine.prices.shape)
    while engine.period < scenario.periods:
        prices, span = lineup.post()
        engine.advance(prices, span)
        total += span * engine.expected_profit()
        lineup.observe()
        if engine.reports_due:
            engine.close_stage(lineup.report)
    return total / scenario.periods
