"""Trying deviations on one set of markets, many searches at a time."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from ...harness.jobs import Arrays, Job
from ...harness.statistics import Estimate, ratio_interval, ratio_moments
from ...harness.study import Study
from ...plugins.agents import build_agent, split_mechanism
from ...scenario import Firm, Scenario, load_scenario
from ...scenario.schema import Enforcement
from ...simulation.play import simulate
from ...support.arrays import Floats, Ints

#: A deviation, and the enforcement under which to try it.
Trial = tuple[Firm, Enforcement | None]

_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class Tried:
    """A trial's result. ``score`` is the mean ``gain``, but still ranks where the firm's profit is not positive."""

    gain: Estimate
    score: float


#: A search yields the trials that it needs next, is sent their results, and returns its answer.
Search = Generator[list[Trial], list[Tried], _Answer]


def mechanism_of(scenario: Scenario, seat: int) -> Firm | None:
    """The mechanism that a seat brings, or else the scenario's."""
    brought = split_mechanism(scenario.firms[seat])[1]
    return brought or (None if scenario.platform.mechanism == "none" else scenario.platform.choice)


def seated(scenario: Scenario, seat: int, firm: Firm) -> Scenario:
    """The scenario with another agent in one seat, described by that agent's label.

    A learner that names no mechanism keeps the seat's, so that it cheats the platform that the seat was on.
    """
    label, brought = firm.label, split_mechanism(scenario.firms[seat])[1]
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
        self._before: dict[Enforcement | None, Floats] = {}
        self._tried: dict[tuple[str, Enforcement | None], Tried] = {}

    def __len__(self) -> int:
        return len(self._tried)

    def play(self, trials: Sequence[Trial]) -> list[Tried]:
        """Each trial's result."""
        keys = [(self._study.identities.of(firm), rules) for firm, rules in trials]
        new = {key: firm for key, (firm, _) in zip(keys, trials, strict=True) if key not in self._tried}
        regimes = [rules for rules in dict.fromkeys(rules for _, rules in new) if rules not in self._before]
        jobs = [self._job(self._scenario.firms[self._seat], rules) for rules in regimes]
        jobs += [self._job(firm, rules) for (_, rules), firm in new.items()]
        self._rounds += bool(jobs)
        played = self._study.map(jobs, f"{self._label}, round {self._rounds}") if jobs else []
        profits = [arrays["profit"] for arrays in played]
        self._before |= zip(regimes, profits, strict=False)
        for key, after in zip(new, profits[len(regimes) :], strict=True):
            before = self._before[key[1]]
            score = float((after - before).mean()) / (abs(float(before.mean())) or 1.0)
            self._tried[key] = Tried(relative_change(before, after), score)
        return [self._tried[key] for key in keys]

    def solve(self, searches: Sequence[Search[_Answer]]) -> list[_Answer]:
        """Each search's answer. They advance together, so that their trials can run in parallel."""
        answers: dict[int, _Answer] = {}
        waiting = {index: next(search) for index, search in enumerate(searches)}
        while waiting:
            self.play([trial for trials in waiting.values() for trial in trials])
            for index, trials in list(waiting.items()):
                try:
                    waiting[index] = searches[index].send(self.play(trials))
                except StopIteration as stop:
                    answers[index] = stop.value
                    del waiting[index]
        return [answers[index] for index in range(len(searches))]

    def _job(self, firm: Firm, rules: Enforcement | None) -> Job:
        scenario = load_scenario(seated(self._scenario, self._seat, firm), enforcement=rules)
        return Job(_profit, scenario, {"seat": self._seat}, self.markets)


def _profit(scenario: Scenario, ids: Ints, seat: int) -> Arrays:
    return {"profit": simulate(scenario, ids).metrics["profit"][:, -1, seat].copy()}
