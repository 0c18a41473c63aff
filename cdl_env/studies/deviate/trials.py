"""Trying deviations on one set of markets, many searches at a time."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ...harness.jobs import Arrays, Job
from ...harness.statistics import Estimate, ratio_interval, ratio_moments
from ...harness.study import Study
from ...plugins.agents import agent_class, build_agent, build_agents, split_mechanism
from ...scenario import Firm, Scenario, load_scenario
from ...scenario.schema import Enforcement
from ...simulation.engine import Engine
from ...simulation.lineup import Lineup
from ...support.arrays import Floats, Ints
from .catalogue import Family

#: A family, the sizes to try, and the enforcement under which to try them.
Trial = tuple[Family, Sequence[float], Enforcement | None]

_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class Tried:
    """A trial's result. ``score`` is the mean ``gain``, but still ranks where the firm's profit is not positive."""

    gain: Estimate
    score: float


#: The result of each size that was tried.
Curve = dict[float, Tried]
#: A search yields the trial that it needs next, is sent its results, and returns its answer.
Search = Generator[Trial, Curve, _Answer]


def seated(scenario: Scenario, seat: int, firm: Firm) -> Scenario:
    """The scenario with another agent in one seat, described by that agent's label.

    A learner that names no mechanism keeps the seat's, so that it cheats the platform that the seat was on.
    """
    label, brought = firm.display_name, split_mechanism(scenario.firms[seat])[1]
    if brought is not None and split_mechanism(firm)[1] is None and build_agent(firm).enrolment == "learner":
        firm = Firm(firm.agent, **{"mechanism": brought, **firm.options})
    return load_scenario(scenario, firms=[*scenario.firms[:seat], firm, *scenario.firms[seat + 1 :]], description=label)


def relative_change(before: Floats, after: Floats) -> Estimate:
    """The change in a mean over markets as a share of it, with a paired interval. Both are ``[markets]``."""
    return Estimate.from_bounds(ratio_interval(ratio_moments(after - before, before)))


class Trials:
    """Plays deviations of one seat on the same ``markets``, each once, against the seat's agent as written."""

    def __init__(self, study: Study, scenario: Scenario, seat: int, markets: range, label: str) -> None:
        self._study, self._scenario, self._seat, self._label = study, scenario, seat, label
        self.markets, self._rounds = markets, 0
        self._profits: dict[str, Floats] = {}

    def __len__(self) -> int:
        """How many line-ups have been played."""
        return len(self._profits)

    def play(self, trials: Sequence[Trial]) -> list[Curve]:
        """Each trial's results."""
        written, jobs = self._scenario.firms[self._seat], {}
        for family, sizes, rules in trials:
            if sizes and (key := self._key(written, rules)) not in self._profits:
                jobs[key,] = self._job(written, rules)
            keyed = {self._key(family.member(size), rules): size for size in sizes}
            new = {key: size for key, size in keyed.items() if key not in self._profits}
            if family.batched and new:
                job = self._job(family.member(sizes[0]), rules, family=family, sizes=list(new.values()))
                jobs[tuple(new)] = replace(job, shard_size=max(job.width // len(new), 1))
            else:
                jobs |= {(key,): self._job(family.member(size), rules) for key, size in new.items()}
        self._rounds += bool(jobs)
        played = self._study.map(list(jobs.values()), f"{self._label}, round {self._rounds}") if jobs else []
        for keys, arrays in zip(jobs, played, strict=True):
            self._profits |= zip(keys, arrays["profit"].T, strict=True)
        return [{size: self._result(family.member(size), rules) for size in sizes} for family, sizes, rules in trials]

    def solve(self, searches: Sequence[Search[_Answer]]) -> list[_Answer]:
        """Each search's answer. They advance together, so that their trials can run in parallel."""
        answers: dict[int, _Answer] = {}
        waiting = {index: next(search) for index, search in enumerate(searches)}
        while waiting:
            for index, curve in zip(list(waiting), self.play(list(waiting.values())), strict=True):
                try:
                    waiting[index] = searches[index].send(curve)
                except StopIteration as stop:
                    answers[index] = stop.value
                    del waiting[index]
        return [answers[index] for index in range(len(searches))]

    def _key(self, firm: Firm, rules: Enforcement | None) -> str:
        return self._study.identities.of([firm, rules])

    def _result(self, firm: Firm, rules: Enforcement | None) -> Tried:
        before, after = (self._profits[self._key(each, rules)] for each in (self._scenario.firms[self._seat], firm))
        return Tried(relative_change(before, after), float((after - before).mean() / (abs(before.mean()) or 1.0)))

    def _job(self, firm: Firm, rules: Enforcement | None, **batch: object) -> Job:
        scenario = load_scenario(seated(self._scenario, self._seat, firm), enforcement=rules)
        return Job(_profits, scenario, {"seat": self._seat, **batch}, self.markets)


def _profits(
    scenario: Scenario, ids: Ints, seat: int, family: Family | None = None, sizes: Sequence[float] = (0.0,)
) -> Arrays:
    """The seat's mean expected profit, ``[markets, sizes]``. With a ``family``, each market is played once a size.

    A search needs no other score, and best responses would take most of its time.
    """
    agents = build_agents(scenario)
    if family is not None:
        options = {name: value for name, value in family.options.items() if name not in ("label", "mechanism")}
        agents[seat] = agent_class(family.agent)(**options, **{str(family.option): np.tile(sizes, len(ids))})
    engine = Engine(scenario, np.repeat(ids, len(sizes)), [agent.enrolment for agent in agents])
    lineup, total = Lineup(scenario, engine, dict(enumerate(agents))), np.zeros(engine.prices.shape)
    while engine.period < scenario.periods:
        prices, span = lineup.post()
        engine.advance(prices, span)
        total += span * engine.expected_profit()
        lineup.observe()
        if engine.reports_due:
            engine.close_stage(lineup.report)
    return {"profit": total[:, seat].reshape(len(ids), len(sizes)) / scenario.periods}
