"""One seat of a wide batch, shared among several entries. Each of them plays its own rows and sees no others."""

from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...agent import Agent, Observation, Outcome, Seat
from ...market import Market
from ...platform import Report, Signal
from ...plugins.agents import build_agent
from ...plugins.remote import RemoteAgent
from ...support.arrays import Ints
from ...support.streams import Stream
from .field import Entry


class Player:
    """One entry's agent in one seat.

    Attributes:
        due: The period in which it next sets a price.
        seconds: The time that it has spent acting and learning.
    """

    agent: Agent

    def __init__(self, entry: Entry, rows: Ints) -> None:
        self.entry, self.due, self.seconds = entry, 0, 0.0
        # A slice is much quicker than a list of rows.
        self.rows = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows


class SharedSeat(Agent):
    """To the engine this is one agent. It passes each call on to its players, with their own rows of every array.

    Args:
        players: An enrolled player must be the only one, because a platform serves all of a seat's rows.
        every_period: Whether to keep the engine from playing several periods in one step.
        truths: The true markets of each clairvoyant entry, by its label. Seats with the same rows share this
            dictionary, so that an entry's Nash and monopoly prices are solved once.
    """

    def __init__(
        self, players: Sequence[Player], every_period: bool, truths: dict[str, Market]
    ) -> None:
        self.players, self._every_period, self._truths = players, every_period, truths
        self.enrolment = players[0].entry.enrolment
        self.clairvoyant = any(player.entry.clairvoyant for player in players)
        self._being_called: Player | None = players[0]

    @property
    def at_fault(self) -> Entry:
        """After an error in this seat, the entry that raised it or gave a price that is not a number."""
        unusable = (
            player for player in self.players if not np.isfinite(self._prices[player.rows]).all()
        )
        return (self._being_called or next(unusable, self.players[0])).entry

    def start(self, seat: Seat) -> None:
        self._prices = np.zeros(seat.markets)
        for player in self.players:
            self._being_called, entry, rows = (
                player,
                player.entry,
                np.arange(seat.markets)[player.rows],
            )
            if entry.clairvoyant and seat.truth is not None and entry.label not in self._truths:
                self._truths[entry.label] = seat.truth.take(rows)
            own: Any = {
                name: values[rows]
                for name, values in vars(seat).items()
                if isinstance(values, np.ndarray)
            }
            random, truth = Stream(seat.random.keys[rows]), self._truths.get(entry.label)
            player.agent = build_agent(entry.seated)
            player.agent.seat = replace(seat, markets=len(rows), random=random, truth=truth, **own)
            player.agent.start(player.agent.seat)
        self._learning = [
            player for player in self.players if type(player.agent).observe is not Agent.observe
        ]

    def act(self, observation: Observation) -> ArrayLike:
        for player in self.players:
            if player.due <= observation.period:
                self._being_called, own = player, _OwnObservation.of(observation, player.rows)
                began = perf_counter()
                price, hold = player.agent.act(own), player.agent.hold(own)
                player.seconds += perf_counter() - began
                try:
                    self._prices[player.rows] = price
                except (TypeError, ValueError):
                    raise ValueError(
                        f"act must give one price per market, and gave {price!r:.60}"
                    ) from None
                if not isinstance(hold, int | np.integer) or hold < 1:
                    raise ValueError(
                        f"hold must give one integer, at least 1, and gave {hold!r:.60}"
                    )
                player.due = observation.period + int(hold)
        self._being_called = None
        return self._prices

    def hold(self, observation: Observation) -> int:
        return 1 if self._every_period else self.players[0].due - observation.period

    def observe(self, outcome: Outcome) -> None:
        for player in self._learning:
            self._being_called, rows = player, player.rows
            own = Outcome(
                outcome.periods, outcome.prices[rows], outcome.sales[rows], outcome.profit[rows]
            )
            began = perf_counter()
            player.agent.observe(own)
            player.seconds += perf_counter() - began

    def report(self, honest: Report) -> Report:
        return self.players[0].agent.report(honest)


class RemoteSeat(SharedSeat, RemoteAgent):
    """The seat of a language model, which has it to itself. The engine asks all such seats before it waits for any."""

    def ask(self, observation: Observation) -> None:
        if isinstance(agent := self.players[0].agent, RemoteAgent):
            agent.ask(observation)


class _OwnObservation(Observation):
    """Some rows of an observation. The signal is cut only when it is read, as that is slow and few agents read it."""

    _rows: Any = slice(None)

    @classmethod
    def of(cls, whole: Observation, rows: Ints | slice) -> Observation:
        prices, sales, asked = whole.prices[rows], whole.sales[rows], whole.recommended[rows]
        fee, visibility = whole.fee[rows], whole.visibility[rows]
        rules = {name: values[rows] for name, values in whole.rules.items()}
        own = cls(
            whole.period,
            prices,
            sales,
            asked,
            whole.signal,
            whole.periods_left,
            fee,
            visibility,
            rules,
        )
        own._rows = rows
        return own

    @property
    def signal(self) -> Signal | None:
        return self._whole_signal and self._whole_signal.take(self._rows)

    @signal.setter
    def signal(self, whole: Signal | None) -> None:
        self._whole_signal = whole
