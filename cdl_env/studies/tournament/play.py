"""Playing many pairings at once.

A step has a fixed cost, which only a wide batch can spread. So an engine's rows are every pairing of some entries in
the first seat with some in the other seats, in every market, and each entry plays its own rows of them. A platform
serves all of an engine's rows, so each enrolled entry needs engines of its own. These step together, and an entry
that takes no notice of platforms plays in all of them at once.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, cast

import numpy as np

from ...agent import Agent
from ...errors import AgentError, InputError
from ...harness.jobs import Arrays
from ...platform import Report
from ...plugins.agents import build_agent
from ...scenario import Scenario
from ...simulation.engine import Engine
from ...simulation.lineup import Lineup
from ...simulation.metrics import Metrics
from ...support.arrays import Floats, Ints, kernel
from ...support.progress import report_progress
from .clock import stopwatch
from .field import Entry
from .rows import Board, PooledRows, Rows

SCORES = ("relative_profit", "revenue_loss", "nash_distance", "excess_profit", "regret", "consumer_surplus_change")

#: An engine's pairings: the numbers of the entries in the first seat, and of those in all the other seats.
#: An enrolled entry must be alone on its side.
Block = tuple[list[int], list[int]]


def play_blocks(setting: Scenario, ids: Ints, entries: Sequence[Entry], blocks: Sequence[Block]) -> Arrays:
    """Play some blocks of pairings. When an entry fails, they start again without it.

    Returns:
        scores: ``[markets, entries, entries, side, SCORES]``, NaN where not played. The second side is the mean of
            its seats.
        seconds, decisions, clipped: Each entry's CPU time, and counts of its prices, ``[1, entries]``.
        faults: ``[1, entries]``, each empty unless that entry failed.
    """
    count = len(entries)
    scores, faults = np.full((len(ids), count, count, 2, len(SCORES)), np.nan), [""] * count
    totals = {name: np.zeros((1, count)) for name in ("seconds", "decisions", "clipped")}
    attentive: set[int] = set()
    while blocks := [block for block in (_without(block, faults) for block in blocks) if all(block)]:
        try:
            match = _Match(setting, ids, entries, blocks, attentive)
            match.play(scores, totals)
            break
        except _Stopped as stop:
            if stop.pooled:  # it may only have asked about a platform, so it gets another try
                attentive.add(stop.entry)
            else:
                faults[stop.entry] = stop.reason
    return {"scores": scores, "faults": np.array([faults])} | totals


def refusal(setting: Scenario, ids: Ints, entry: Entry) -> str | None:
    """Why an entry declines to sit in some seat of these markets, if it does. Any other fault waits for play."""
    try:
        _Match(setting, ids[: entry.batch_limit], [entry], [([0], [0])], [0])
    except _Stopped as stop:
        cause = stop.__cause__
        if isinstance(cause, InputError) and isinstance(cause.__cause__, InputError):
            return str(cause.__cause__)
    return None


def _without(block: Block, faults: Sequence[str]) -> Block:
    return [at for at in block[0] if not faults[at]], [at for at in block[1] if not faults[at]]


class _Stopped(Exception):
    """An entry could not go on."""

    def __init__(self, entry: int, error: InputError | None, pooled: bool = False) -> None:
        self.entry, self.pooled = entry, pooled
        self.reason = error.reason if isinstance(error, AgentError) else f"cannot play: {error}"


class _Match:
    """One attempt at some blocks, with an engine for each. The ``attentive`` entries sit in each engine apart."""

    def __init__(
        self,
        setting: Scenario,
        ids: Ints,
        entries: Sequence[Entry],
        blocks: Sequence[Block],
        attentive: Collection[int],
    ) -> None:
        self._setting, self._blocks, self._markets = setting, blocks, len(ids)
        self._engines = [self._hosted(at, _open, setting, ids, entries, block) for at, block in enumerate(blocks)]
        self._board = board = Board(self._engines)
        places: dict[tuple[int, int, int | None], list[tuple[int, Ints]]] = {}
        for at, block in enumerate(blocks):
            grid = np.arange(len(self._engines[at].ids)).reshape(*map(len, block), len(ids))
            for side, numbers in enumerate(block):
                for place, number in enumerate(numbers):
                    entry = entries[number]
                    apart = number in attentive or entry.clairvoyant or entry.enrolment != "none"
                    rows = grid.take(place, side).ravel()
                    places.setdefault((number, side, at if apart else None), []).append((at, rows))
        self._players = []
        for (number, side, apart_in), parts in places.items():
            rows = np.concatenate([board.rows[at].start + local for at, local in parts])
            at, local = parts[0]
            kind, local = (PooledRows, rows % len(ids)) if apart_in is None else (Rows, local)
            player = _Player(number, blocks[at], kind(board, rows, self._engines[at], local), side, len(setting.firms))
            player.attempt(player.sit, setting, entries[number])
            self._players.append(player)
        # Spans change the order of sums. Where the batch depends on the field, they would let it change a result.
        enrolled = all(entries[number].enrolment != "none" for block in blocks for side in block for number in side)
        self._longest = setting.periods if enrolled and len(blocks) == 1 and not setting.market.changes else 1

    def play(self, scores: Floats, totals: Arrays) -> None:
        """Play to the horizon, and fill in the results as ``play_blocks`` gives them."""
        periods = self._setting.periods
        metrics = [Metrics(engine, np.array([periods])) for engine in self._engines]
        with stopwatch() as self._lap:
            for engine, block in zip(self._engines, self._blocks, strict=True):
                self._time_platforms(engine, block)
            while self._board.period < periods:
                self._step(metrics)
                if self._board.period % 64 == 0:
                    report_progress(self._board.period / periods)
        for (first, others), measured in zip(self._blocks, metrics, strict=True):
            sides = _scores(measured).reshape(len(first), len(others), self._markets, 2, -1)
            scores[:, np.array(first)[:, None], others] = np.moveaxis(sides, 2, 0)
        for player in self._players:
            totals["clipped"][0, player.number] += player.lineup.clipped.sum()
            totals["seconds"][0, player.number] += player.seconds
            totals["decisions"][0, player.number] += len(player.view.rows) * len(player.seats) * periods

    def _step(self, metrics: Sequence[Metrics]) -> None:
        board, lap, period = self._board, self._lap, self._board.period
        prices, until = board.prices.copy(), period + self._longest
        board.before_acting()
        lap()
        for player in self._players:
            if player.learns or player.due <= period:
                player.attempt(player.post, prices, period)
                player.seconds += lap()
            if player.due < until:
                until = player.due
        for at, rows in enumerate(board.rows):
            self._hosted(at, metrics[at].play, prices[rows], until - period)
        board.after_playing(prices, until - period)
        lap()
        for player in self._players:
            if player.learns or player.due <= until:
                player.attempt(player.lineup.observe)
                player.seconds += lap()
        for at, engine in enumerate(self._engines):
            if engine.reports_due:
                self._hosted(at, self._close_stage, engine, self._blocks[at])

    def _close_stage(self, engine: Engine, block: Block) -> None:
        due = np.any([host.group.members for host in engine.platforms if host.platform.reports_due], axis=0)
        owners = self._owners(block, due)

        def report(seat: int, honest: Report) -> Report:
            return owners[seat].attempt(owners[seat].lineup.report, seat, honest)

        engine.close_stage(report)
        self._charge(list(owners.values()))

    def _time_platforms(self, engine: Engine, block: Block) -> None:
        """A platform that sets new prices in every period does most of its work in the middle of the engine's step."""

        def timed(advance: Callable[..., bool], payers: list[_Player]) -> Callable[..., bool]:
            def advance_and_charge(*arguments: Any) -> bool:
                self._lap()
                due = advance(*arguments)
                self._charge(payers)
                return due

            return advance_and_charge

        for host in engine.platforms:
            payers = list(self._owners(block, host.group.members).values())
            host.advance = timed(host.advance, payers)  # type: ignore[method-assign]

    def _owners(self, block: Block, members: Any) -> dict[int, "_Player"]:
        """The player in each of a platform's seats."""
        players = [player for player in self._players if player.block is block]
        return {seat: player for player in players for seat in player.seats if members[seat]}

    def _charge(self, payers: Sequence["_Player"]) -> None:
        """A platform's time is shared among the firms that it serves."""
        share = self._lap() / len(payers)
        for player in payers:
            player.seconds += share

    def _hosted(self, at: int, action: Callable[..., Any], *arguments: Any) -> Any:
        """Something that an engine does. A fault in a mechanism is that of the entry that brought it."""
        try:
            return action(*arguments)
        except AgentError as error:
            raise _Stopped(self._blocks[at][error.firm > 0][0], error) from error


def _open(setting: Scenario, ids: Ints, entries: Sequence[Entry], block: Block) -> Engine:
    seated = [entries[block[0][0]], *[entries[block[1][0]]] * (len(setting.firms) - 1)]
    scenario = setting.model_copy(update={"firms": tuple(entry.seated for entry in seated)})
    return Engine(scenario, np.tile(ids, len(block[0]) * len(block[1])), [entry.enrolment for entry in seated])


def _scores(metrics: Metrics) -> Floats:
    """``[rows, side, SCORES]``."""
    values = {name: series[:, -1] for name, series in metrics.values().items()}
    profit = values["profit"]
    if not np.isfinite(profit).all():
        raise InputError("market.demand: is NaN or infinite at some posted prices. Define it on the whole range")
    values |= {"relative_profit": profit / metrics.nash_profit, "excess_profit": profit - metrics.nash_profit}
    values |= {name: np.broadcast_to(series, profit.shape) for name, series in metrics.market_values().items()}
    scores = np.stack([values[name] for name in SCORES], axis=2)
    return np.stack([scores[:, 0], scores[:, 1:].mean(axis=1)], axis=1)


class _Player:
    """One entry on one side of some rows.

    Attributes:
        due: The period in which its prices next change. Until then it is left alone, unless it ``learns``.
    """

    def __init__(self, number: int, block: Block, view: Rows, side: int, firms: int) -> None:
        self.number, self.block, self.view, self.seats = number, block, view, range(1, firms) if side else range(1)
        self.seconds, self.due, self._pooled = 0.0, 0, isinstance(view, PooledRows)

    def sit(self, setting: Scenario, entry: Entry) -> None:
        agents = {seat: build_agent(entry.seated) for seat in self.seats}
        self.learns = any(type(agent).observe is not Agent.observe for agent in agents.values())
        self.lineup = Lineup(setting, cast(Engine, self.view), agents)

    def post(self, prices: Floats, period: int) -> None:
        posted, span = self.lineup.post()
        _place(prices, self.view.rows, posted, self.seats.start, self.seats.stop)
        self.due = period + span

    def attempt(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """The action's answer. It stops the match if the entry, or the mechanism that it listens to, fails."""
        try:
            answer = action(*arguments)
        except InputError as error:
            if isinstance(error, AgentError) and error.firm not in self.seats and not self._pooled:
                raise _Stopped(self.block[error.firm > 0][0], error) from error
            raise _Stopped(self.number, error, self._pooled) from error
        if self.view.asked:
            raise _Stopped(self.number, None, pooled=True)
        return answer


@kernel
def _place(prices: Floats, rows: Ints, posted: Floats, first: int, stop: int) -> None:
    for k, row in enumerate(rows):
        for seat in range(first, stop):
            prices[row, seat] = posted[k, seat]
