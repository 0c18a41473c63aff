"""Playing many pairings in one engine run.

A step has a fixed cost, which only a wide batch can spread. So the engine's rows are every pairing of some entries
in the first seat with some in the other seats, in every market, and each entry plays its own rows of them.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from ...errors import AgentError, InputError
from ...harness.jobs import Arrays
from ...platform import Report
from ...plugins.agents import build_agent
from ...scenario import PlatformSpec, Scenario
from ...simulation.draws import draw_markets
from ...simulation.engine import Engine
from ...simulation.lineup import Lineup
from ...simulation.metrics import Metrics
from ...support.arrays import Floats, Ints
from ...support.progress import report_progress
from .clock import stopwatch
from .field import Entry
from .rows import Rows, Seen

SCORES = ("relative_profit", "revenue_loss", "nash_distance", "excess_profit")


def play_pairings(setting: Scenario, ids: Ints, first: Sequence[Entry], others: Sequence[Entry]) -> Arrays:
    """Play each of ``first``, in seat 0, against each of ``others``, in all the other seats.

    An enrolled entry must be alone on its side, because a platform serves all of an engine's rows.

    Returns:
        scores: ``[markets, first, others, side, SCORES]``; the second side is the mean of its seats.
        seconds, decisions, faults: ``[1, first + others]``. A fault is empty unless that entry failed.
    """
    firms = len(setting.firms)
    rows = np.arange(len(first) * len(others) * len(ids)).reshape(len(first), len(others), len(ids))
    engines = _open_engines(setting, ids[rows.ravel() % len(ids)], first[0], others[0])
    metrics = Metrics(engines[0], np.array([setting.periods]))
    views = [Seen(engine) for engine in engines]
    players = [_Player(entry, range(1), views[0], rows[at].ravel()) for at, entry in enumerate(first)]
    players += [_Player(entry, range(1, firms), views[-1], rows[:, at].ravel()) for at, entry in enumerate(others)]
    # Spans change the order of sums. Where the batch depends on the field, they would let it change a result.
    longest = setting.periods if "none" not in (first[0].enrolment, others[0].enrolment) else 1
    with stopwatch() as lap:
        for player in players:
            player.attempt(player.sit, setting)
        finished = _play(engines, views, players, metrics, longest, lap)

    scores = np.full((rows.size, firms, len(SCORES)), np.nan)
    if finished:
        values = {name: series[:, -1] for name, series in metrics.values().items()}
        if not np.isfinite(values["profit"]).all():
            raise InputError("market.demand: is NaN or infinite at some posted prices. Define it on the whole range")
        values["relative_profit"] = values["profit"] / metrics.nash_profit
        values["excess_profit"] = values["profit"] - metrics.nash_profit
        scores = np.stack([values[name] for name in SCORES], axis=2)
    sides = np.stack([scores[:, 0], scores[:, 1:].mean(axis=1)], axis=1)
    return {
        "scores": np.moveaxis(sides[rows], 2, 0),
        "seconds": np.array([[player.seconds for player in players]]),
        "decisions": np.array([[len(player.rows) * len(player.seats) * setting.periods for player in players]]),
        "faults": np.array([[player.fault for player in players]]),
    }


def _open_engines(setting: Scenario, ids: Ints, first: Entry, other: Entry) -> list[Engine]:
    """One engine; or, where two mechanisms meet, one for each side, in which the other side is not enrolled."""
    market, rivals = draw_markets(setting, ids), len(setting.firms) - 1

    def engine(mechanism: Any, *enrolments: Any) -> Engine:
        scenario = setting.model_copy(update={"platform": PlatformSpec(mechanism=mechanism)})
        return Engine(scenario, ids, [enrolments[0], *[enrolments[1]] * rivals], market=market)

    if first.mechanism and other.mechanism and first.mechanism != other.mechanism:
        return [engine(first.mechanism, "learner", "none"), engine(other.mechanism, "none", "learner")]
    return [engine(first.mechanism or other.mechanism or "cdl", first.enrolment, other.enrolment)]


def _play(
    engines: list[Engine],
    views: list[Seen],
    players: list["_Player"],
    metrics: Metrics,
    longest: int,
    lap: Callable[[], float],
) -> bool:
    """Play to the horizon, unless a whole side fails. The rows of an entry that failed keep its last prices."""
    main, prices = engines[0], engines[0].prices
    while main.period < main.periods:
        players = [player for player in players if not player.fault]
        if len({player.seats for player in players}) < 2:
            return False
        prices = prices.copy()
        for view in views:
            view.before_acting()
        lap()
        span = longest
        for player in players:
            span = min(span, player.attempt(player.post, prices) or 1)
            player.seconds += lap()
        metrics.play(prices, span)
        for engine in engines[1:]:
            engine.advance(prices, span)
        for view in views:
            view.after_playing(span)
        lap()
        for player in players:
            player.attempt(player.lineup.observe)
            player.seconds += lap()
        for view in views:
            if view.engine.reports_due:
                _close_stage(view, players, lap)
        if main.period % 64 == 0:
            report_progress(main.period / main.periods)
    return True


def _close_stage(view: Seen, players: list["_Player"], lap: Callable[[], float]) -> None:
    """The platform's time is shared among the firms that it serves."""
    enrolled = np.flatnonzero(view.engine.enrolled).tolist()
    owners = {seat: player for player in players for seat in enrolled if seat in player.seats}

    def report(seat: int, honest: Report) -> Report:
        # The honest report stands in for one that fails, so the agent must not be able to spoil it.
        return owners[seat].attempt(owners[seat].lineup.report, seat, copy.deepcopy(honest)) or honest

    view.engine.close_stage(report)
    seconds = lap()
    for player in owners.values():
        player.seconds += seconds / len(owners)


class _Player:
    """One entry in some seats of some rows."""

    def __init__(self, entry: Entry, seats: range, seen: Seen, rows: Ints) -> None:
        self.entry, self.seats, self.rows = entry, seats, rows
        self.seconds, self.fault = 0.0, ""
        self._view = Rows(seen, rows)
        self._columns = slice(seats.start, seats.stop)

    def sit(self, setting: Scenario) -> None:
        agents = {seat: build_agent(self.entry.firm) for seat in self.seats}
        self.lineup = Lineup(setting, cast(Engine, self._view), agents)

    def post(self, prices: Floats) -> int:
        posted, span = self.lineup.post()
        prices[self.rows, self._columns] = posted[:, self._columns]
        return span

    def attempt(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """The action's answer; or ``None`` if the entry fails in it, or has failed before."""
        if self.fault:
            return None
        try:
            return action(*arguments)
        except AgentError as error:
            self.fault = error.reason
        except InputError as error:
            self.fault = f"cannot play: {error}"
        return None
