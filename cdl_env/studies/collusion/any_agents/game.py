"""Playing a batch of markets, and then copies of it: one with no cut, one for each forced cut, and one of strangers."""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ....agent import Agent
from ....errors import FAULTS, InputError, describe
from ....market.checks import refuse_unprofitable
from ....scenario import Scenario
from ....simulation.engine import Engine
from ....simulation.lineup import Lineup
from ....simulation.metrics import ratio
from ....support.arrays import Bools, Floats, Ints
from ....support.progress import report_progress
from ..policies import RESPONSE_PERIODS
from .schedule import Schedule
from .seating import RoutedSeat

_LEAST_LOSS = 1e-6  # as a share of discounted profit; firms at Nash would otherwise lose by the solver's error


class Future(NamedTuple):
    """Some periods of play. Prices and profits are ``[periods, markets, firms]``, and turns ``[periods, firms]``."""

    prices: Floats
    profits: Floats
    turns: Bools


class Game:
    """Agents in their markets. They have always given their next prices: ``asked``, which hold for ``span`` periods."""

    def __init__(self, scenario: Scenario, ids: Ints, agents: Sequence[Agent]) -> None:
        self.agents = list(agents)
        self.engine = Engine(scenario, ids, [agent.enrolment for agent in agents])
        refuse_unprofitable(self.engine.market, ids)
        self.lineup = Lineup(scenario, self.engine, dict(enumerate(agents)))
        self.asked, self.span = self.lineup.post()

    def fork(self) -> Self:
        """A copy that goes on by itself, with the same random draws ahead of it."""
        try:
            return copy.deepcopy(self)
        except FAULTS as error:
            raise InputError(
                f"agents: the test plays copies of the agents, and copy.deepcopy raised {describe(error)}. Keep open "
                "files, locks and connections out of an agent's attributes, or give it a __deepcopy__ method"
            ) from error

    def step(self, most: int = 1) -> int:
        """Play the prices asked for as long as they hold, up to ``most`` periods, and say how many that was."""
        engine, periods = self.engine, min(self.span, most)
        engine.advance(self.asked, periods)
        self.lineup.observe()
        if engine.reports_due:
            engine.close_stage(self.lineup.report)
        if engine.period < engine.periods:
            self.asked, self.span = self.lineup.post()
        return periods

    def play(self, periods: int) -> tuple[Floats, Floats]:
        """Play on, and return each firm's mean price and mean profit, ``[markets, firms]``."""
        engine, end = self.engine, self.engine.period + periods
        prices, profits = np.zeros((2, *self.asked.shape))
        while engine.period < end:
            span = self.step(end - engine.period)
            prices += span * engine.prices
            profits += span * engine.expected_profit()
            if engine.period % 64 == 0:
                report_progress(engine.period / engine.periods)
        return prices / max(periods, 1), profits / max(periods, 1)

    def record(self, periods: int) -> Future:
        """Play on, and return every period."""
        engine, rows = self.engine, []
        for _ in range(periods):
            turns = [
                np.any(engine.rule_fields(firm).get("my_turn", True))
                for firm in range(len(self.agents))
            ]
            self.step()
            rows.append((engine.prices.copy(), engine.expected_profit().copy(), turns))
        return Future(*map(np.array, zip(*rows, strict=True)))


def stranger_profit(game: Game, periods: int) -> Floats:
    """A firm's mean profit when the agents of different markets meet, ``[markets]``.

    The markets form groups of as many as there are firms. Within a group, each seat's agents move on by a different
    number of markets. A market that is left over has NaN.
    """
    meeting, (markets, firms) = game.fork(), game.asked.shape
    own = np.arange(markets)
    grouped = own < markets - markets % firms
    for firm, agent in enumerate(meeting.agents):
        rows = np.where(
            grouped, own - own % firms + (own + firm) % firms, own
        )  # where each market's agent comes from
        meeting.lineup.reseat(firm, RoutedSeat([(agent, np.argsort(rows))]), rows)
        if (
            agent.enrolment == "none"
        ):  # a platform stays in its market, and so do the prices that it asked for
            meeting.asked[:, firm], meeting.span = meeting.asked[rows, firm], 1
    return np.where(grouped, meeting.play(periods)[1].mean(axis=1), np.nan)


def forced_cuts(game: Game, schedule: Schedule) -> dict[str, Floats | Bools]:
    """Force each firm to its best one-period price, once in each round, and return each market's means over the cuts.

    ``response`` has the prices of the firm and of its rivals, with the cut and then without it, from the period before
    the cut on: ``[markets, 4, RESPONSE_PERIODS + 1]``.
    """
    usual, firms = game.fork().record(schedule.follow_up), np.arange(len(game.agents))
    cuts, repeats = [], np.ones(len(game.asked), bool)
    for offset in range(schedule.rounds * schedule.spacing):
        if offset % schedule.spacing == 0:
            waiting = np.ones(len(firms), bool)
        without = Future._make(values[offset : offset + schedule.followed] for values in usual)
        best = game.engine.market.best_response(without.prices[0])[0]
        for firm in firms[waiting & without.turns[0]]:
            branch = game.fork()
            branch.asked[:, firm] = best[:, firm]
            cuts.append(
                _compare(
                    branch.record(schedule.followed),
                    without,
                    firm,
                    game.engine.prices,
                    schedule.discount,
                )
            )
        waiting &= ~without.turns[0]
        game.step()
        repeats &= (game.engine.posted(game.asked) == without.prices[1]).all(axis=1)
    if not cuts:
        raise InputError(
            "market.rules: no firm had a turn in which to cut its price. Give turns with reprice_every"
        )
    forced, answer, lasting, value, unprofitable, response = (
        np.mean(each, axis=0) for each in zip(*cuts, strict=True)
    )
    return {
        "rival_response": _change(answer),
        "unprofitable_cuts": unprofitable,
        "cut_size": _change(forced),
        "lasting_response": _change(lasting),
        "cut_return": _change(value),
        "repeats": repeats,
        "response": response.transpose(2, 0, 1),
    }


def _compare(
    cut: Future, without: Future, firm: int, before: Floats, discount: float
) -> tuple[Floats, ...]:
    """What one cut did. The first four results are ``[2, markets]``: with the cut, and without it."""
    prices, profits = (
        np.stack([cut.prices, without.prices]),
        np.stack([cut.profits, without.profits]),
    )
    rivals = np.flatnonzero(np.arange(before.shape[1]) != firm)
    weights = discount ** np.arange(len(cut.prices))[:, None]
    next_turns = 1 + without.turns[1:].argmax(axis=0)
    answer = np.mean([prices[:, next_turns[rival], :, rival] for rival in rivals], axis=0)
    lasting = (weights * prices[..., rivals].mean(axis=3))[:, 1:].sum(axis=1)
    value = (weights * profits[..., firm]).sum(axis=1)
    unprofitable = value[0] < value[1] - _LEAST_LOSS * np.abs(value[1])
    shown = [np.concatenate([before[None], future[:RESPONSE_PERIODS]]) for future in prices]
    response = np.array(
        [path for each in shown for path in (each[..., firm], each[..., rivals].mean(axis=2))]
    )
    return prices[:, 0, :, firm], answer, lasting, value, unprofitable, response


def _change(pair: Floats) -> Floats:
    """The relative change from the second value to the first. From 0 it is NaN, unless both are 0."""
    return np.where(pair[0] == pair[1], 0.0, ratio(pair[0] - pair[1], np.abs(pair[1])))
