"""What the agents' profits are measured against: competition, joint monopoly and random prices."""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ....market import Market
from ....market.path import benchmark
from ....scenario import Scenario, load_scenario
from ....simulation.match import Match
from ....support.arrays import Bools, Floats, Ints
from .schedule import Schedule
from .stand_ins import PacedMarket

#: For how many periods prices are played to find what they earn, where demand stands still.
_TRIAL_PERIODS = 10_000
#: Where stock binds, joint monopoly must add this share to profit. Less is lost in the noise.
_LEAST_ROOM = 0.01


class Anchor(NamedTuple):
    """One end of the scale.

    Attributes:
        price: ``[markets, firms]``.
        profit: A firm's mean profit per period in the scored periods, ``[markets]``.
        later_profit: The same in the follow-up.
    """

    price: Floats
    profit: Floats
    later_profit: Floats

    def replace_markets(self, markets: Bools, price: Floats, profit: Floats) -> None:
        """Take this price and this steady profit in some markets."""
        self.price[markets] = price[markets]
        self.profit[markets] = profit[markets]
        self.later_profit[markets] = profit[markets]


class Anchors(NamedTuple):
    """The scales of a batch of markets.

    Attributes:
        random_profit: What uniformly random prices earn, ``[markets]``.
        high_price: The price that counts as 1 on the scale of prices, ``[markets, firms]``. It is
            the monopoly price, unless stock leaves no room to collude.
    """

    competition: Anchor
    monopoly: Anchor
    random_profit: Floats
    high_price: Floats


def anchors(scenario: Scenario, ids: Ints, market: Market, schedule: Schedule) -> Anchors:
    """Solve the markets, and play what cannot be solved."""
    competition = _solved(market, "nash", schedule)
    monopoly = _solved(market, "monopoly", schedule)
    if market.moves:
        scored = range(schedule.periods - schedule.scored, schedule.periods)
        random_profit = _trial_profit(scenario, ids, scored, None)
        return Anchors(competition, monopoly, random_profit, monopoly.price)

    periods = math.ceil(_TRIAL_PERIODS / schedule.season) * schedule.season
    trial = partial(_trial_profit, load_scenario(scenario, periods=periods), ids, range(periods))
    high_price = monopoly.price
    if np.isnan(market.nash_prices).any():
        high_price = _use_stand_ins(market, trial, competition, monopoly)
    return Anchors(competition, monopoly, trial(None), high_price)


def _solved(market: Market, kind: Literal["nash", "monopoly"], schedule: Schedule) -> Anchor:
    """Means over the scored periods and over the follow-up, from the means up to their ends."""
    ends = schedule.periods + np.array([-schedule.scored, 0, schedule.follow_up])
    totals = np.array(benchmark(market, kind, np.maximum(ends, 1))) * ends[:, None]
    prices, profits = np.diff(totals, axis=2) / np.diff(ends)[:, None]
    profit, later_profit = profits.mean(axis=2).T
    return Anchor(prices[:, 0], profit, later_profit)


def _use_stand_ins(
    market: Market, trial: Callable[[Floats], Floats], competition: Anchor, monopoly: Anchor
) -> Floats:
    """Fill both anchors in the markets that have no Nash prices, and return the high prices."""
    no_nash = np.asarray(np.isnan(market.nash_prices).any(axis=1))
    paced = PacedMarket(market)
    cycle = paced.best_responses_in_turn()
    competition.replace_markets(no_nash, cycle.mean(axis=0), trial(cycle))
    joint_prices, binds = paced.monopoly_prices(competition.price)
    monopoly.replace_markets(no_nash, joint_prices, trial(joint_prices[None]))
    if not binds.any():
        return monopoly.price

    # Firms that would sell out even as a cartel gain nothing from forming one.
    room = monopoly.profit - competition.profit
    no_room = binds & (room < _LEAST_ROOM * np.abs(competition.profit))
    monopoly.replace_markets(no_room, competition.price, competition.profit)
    usual_gap = market.plain.monopoly_prices - market.typical_prices
    return np.where(no_room[:, None], competition.price + usual_gap, monopoly.price)


def _trial_profit(scenario: Scenario, ids: Ints, window: range, cycle: Floats | None) -> Floats:
    """A firm's mean profit in a ``window`` of periods, ``[markets]``.

    The firms repeat a ``cycle`` of prices, ``[periods, markets, firms]``, or else post random ones.
    """
    firms = range(len(scenario.firms))
    match = Match(scenario, ids, open_seats=dict.fromkeys(firms, "none"))
    seats = [match.engine.seat(firm) for firm in firms]
    total = np.zeros(len(ids))
    for period in range(window.stop):
        if cycle is None:
            match.step(np.stack([seat.random_prices() for seat in seats], axis=1))
        else:
            match.step(cycle[period % len(cycle)].copy())
        if period in window:
            total += match.engine.expected_profit().mean(axis=1)
    return total / len(window)
