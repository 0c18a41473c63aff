"""Playing on in a match, and in copies of it: with no cut, with each cut, and among strangers."""

from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ....simulation.match import Match
from ....simulation.scores import ratio
from ....support.arrays import Bools, Floats
from ..policies import RESPONSE_PERIODS
from .schedule import Schedule

# As a share of discounted profit. Firms at Nash would otherwise lose by the solver's error.
_LEAST_LOSS = 1e-6


class Future(NamedTuple):
    """Some periods of play.

    Attributes:
        prices, profits: ``[periods, markets, firms]``.
        turns: Which firms could change their prices, ``[periods, firms]``.
    """

    prices: Floats
    profits: Floats
    turns: Bools


class Cut(NamedTuple):
    """What a forced cut did. The first four are ``[2, markets]``: with the cut, and without it.

    Attributes:
        price: The firm's price in the period of the cut.
        next_answer: The rivals' mean price, each at its next turn.
        lasting_answer: The discounted sum of the rivals' mean price after the cut.
        value: The firm's discounted profit.
        unprofitable: Whether the cut lowered that, ``[markets]``.
        response: The prices of the firm and of its rivals, with the cut and then without it, from
            the period before the cut on: ``[4, RESPONSE_PERIODS + 1, markets]``.
    """

    price: Floats
    next_answer: Floats
    lasting_answer: Floats
    value: Floats
    unprofitable: Floats
    response: Floats


def play_on(match: Match, periods: int) -> tuple[Floats, Floats]:
    """Play some periods, and return each firm's mean price and profit, ``[markets, firms]``."""
    engine = match.engine
    prices = np.zeros(engine.prices.shape)
    profits = np.zeros(engine.prices.shape)
    for span in match.spans(until=engine.period + periods):
        prices += span.periods * span.prices
        profits += span.periods * engine.expected_profit()
    return prices / max(periods, 1), profits / max(periods, 1)


def stranger_profit(match: Match, periods: int) -> Floats:
    """A firm's mean profit when the agents of different markets meet, ``[markets]``.

    The markets form groups of as many as there are firms. Within a group, each seat's agents move
    on by a different number of markets. A market that is left over has NaN.
    """
    meeting = _fork(match)
    markets, firms = match.engine.prices.shape
    own = np.arange(markets)
    grouped = own < markets - markets % firms
    group_start = own - own % firms
    asked, _ = meeting.ask()
    for driver in meeting.drivers:
        new_markets = np.where(grouped, group_start + (own - driver.firm) % firms, own)
        driver.move(new_markets[driver.rows])
        if driver.agent.enrolment != "none":
            # A platform stays in its market, and so do the prices that it has asked for.
            driver.prices = asked[driver.rows, driver.firm].copy()
    _, profits = play_on(meeting, periods)
    return np.where(grouped, profits.mean(axis=1), np.nan)


def forced_cuts(match: Match, schedule: Schedule) -> dict[str, Floats | Bools]:
    """Force each firm to its best one-period price once in each round, and average over the cuts.

    Beside the measures, it returns the ``response`` of a ``Cut`` with markets first, and whether a
    market ``repeats`` itself in a copy of the match.
    """
    usual = _record(_fork(match), schedule.follow_up)
    markets, firms = match.engine.prices.shape
    repeats = np.ones(markets, bool)
    cuts = []
    for offset in range(schedule.rounds * schedule.spacing):
        if offset % schedule.spacing == 0:
            waiting = np.ones(firms, bool)
        without = Future._make(values[offset : offset + schedule.followed] for values in usual)
        for firm in np.flatnonzero(waiting & without.turns[0]):
            cuts.append(_cut(match, int(firm), without, schedule.discount))
        waiting &= ~without.turns[0]
        match.step(most=1)
        asked, _ = match.ask()
        repeats &= (match.engine.posted(asked) == without.prices[1]).all(axis=1)
    if not cuts:
        raise InputError(
            "market.rules: no firm had a turn in which to cut its price. Give turns with "
            "reprice_every"
        )
    mean = Cut._make(np.mean(each, axis=0) for each in zip(*cuts, strict=True))
    return {
        "rival_response": _change(mean.next_answer),
        "unprofitable_cuts": mean.unprofitable,
        "cut_size": _change(mean.price),
        "lasting_response": _change(mean.lasting_answer),
        "cut_return": _change(mean.value),
        "repeats": repeats,
        "response": mean.response.transpose(2, 0, 1),
    }


def _fork(match: Match) -> Match:
    """A copy whose agents have given their next prices, so that no copy asks for those again."""
    match.ask()
    return match.fork()


def _record(match: Match, periods: int, first_prices: Floats | None = None) -> Future:
    """Play on, and return every period. ``first_prices`` replace the agents' in the first."""
    engine = match.engine
    firms = range(engine.prices.shape[1])
    prices, profits, turns = [], [], []
    for period in range(periods):
        turns.append([np.any(engine.rule_fields(firm).get("my_turn", True)) for firm in firms])
        span = match.step(first_prices if period == 0 else None, most=1)
        prices.append(span.prices.copy())
        profits.append(engine.expected_profit().copy())
    return Future(np.array(prices), np.array(profits), np.array(turns))


def _cut(match: Match, firm: int, without: Future, discount: float) -> Cut:
    """Force one firm to its best response in a copy of the match, and compare the two futures."""
    best, _ = match.engine.market.best_response(without.prices[0])
    branch = _fork(match)
    forced, _ = branch.ask()
    forced[:, firm] = best[:, firm]
    with_cut = _record(branch, len(without.prices), forced)

    # These have the two futures on their first axis.
    prices = np.stack([with_cut.prices, without.prices])
    profits = np.stack([with_cut.profits, without.profits])
    rivals = np.delete(np.arange(forced.shape[1]), firm)
    weights = discount ** np.arange(len(without.prices))[:, None]
    next_turns = 1 + without.turns[1:].argmax(axis=0)
    answers = [prices[:, next_turns[rival], :, rival] for rival in rivals]
    weighted_answers = weights * prices[..., rivals].mean(axis=3)
    value = (weights * profits[..., firm]).sum(axis=1)
    value_with, value_without = value

    response = []
    for future in prices:
        shown = np.concatenate([match.engine.prices[None], future[:RESPONSE_PERIODS]])
        response += [shown[..., firm], shown[..., rivals].mean(axis=2)]
    return Cut(
        price=prices[:, 0, :, firm],
        next_answer=np.mean(answers, axis=0),
        lasting_answer=weighted_answers[:, 1:].sum(axis=1),
        value=value,
        unprofitable=value_with < value_without - _LEAST_LOSS * np.abs(value_without),
        response=np.array(response),
    )


def _change(pair: Floats) -> Floats:
    """The relative change that the cut made. From 0 it is NaN, unless nothing changed."""
    with_cut, without = pair
    return np.where(with_cut == without, 0.0, ratio(with_cut - without, np.abs(without)))
