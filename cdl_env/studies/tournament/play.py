"""Playing many pairings in one simulation.

A step of the engine has a fixed cost, which only a wide batch can spread. So the rows of a batch are every pairing of
some entries in the first seat with some entries in the other seats, in every market.
"""

from collections.abc import Sequence

import numpy as np

from ...errors import AgentError
from ...harness.jobs import Arrays
from ...market import Market
from ...scenario import Scenario
from ...simulation.engine import Engine
from ...simulation.metrics import ratio
from ...simulation.play import Simulation, simulate
from ...support.arrays import Floats, Ints
from .field import Entry
from .shared_seat import Player, RemoteSeat, SharedSeat

SCORES = (
    *("relative_profit", "revenue_loss", "nash_distance", "excess_profit"),
    *("regret", "consumer_surplus_change", "profit_per_period"),
)
TOTALS = ("seconds", "timed_decisions", "clipped", "decisions")


def play_pairings(
    setting: Scenario, ids: Ints, first: Sequence[Entry], others: Sequence[Entry]
) -> Arrays:
    """Play each of ``first`` against each of ``others``. When an entry fails, the rest start again without it.

    Returns:
        scores: ``[markets, first, others, side, SCORES]``, NaN where not played. The second side is the mean of its
            seats.
        totals: ``[1, first + others, TOTALS]``: the time that each entry took, and over how many prices; and how many
            of its prices were out of range, and how many it gave.
        faults: The label of each entry that failed, and the reason, ``[failed, 2]``.
    """
    scores = np.full((len(ids), len(first), len(others), 2, len(SCORES)), np.nan)
    totals = np.zeros((1, len(first) + len(others), len(TOTALS)))
    faults: dict[str, str] = {}
    while True:
        playing = [
            np.array([entry.label not in faults for entry in side]) for side in (first, others)
        ]
        sides = [[entry for entry in side if entry.label not in faults] for side in (first, others)]
        if not all(sides):
            break
        seats = _shared_seats(sides, len(setting.firms), len(ids))
        try:
            played, totals[0, np.concatenate(playing)] = _play(setting, ids, seats)
        except AgentError as error:
            faults[seats[error.firm].at_fault.label] = error.reason
        else:
            scores[np.ix_(np.arange(len(ids)), *playing)] = played
            break
    return {
        "scores": scores,
        "totals": totals,
        "faults": np.array(list(faults.items()), str).reshape(-1, 2),
    }


def _shared_seats(sides: Sequence[Sequence[Entry]], firms: int, markets: int) -> list[SharedSeat]:
    """One agent for each seat of a batch whose rows run over ``[first, others, markets]``."""
    rows = np.arange(len(sides[0]) * len(sides[1]) * markets).reshape(*map(len, sides), markets)
    # Longer steps change the order of sums, so they would let the rest of the field change a pairing's last digits.
    every_period = any(side[0].enrolment == "none" for side in sides)
    seats = []
    for side, count in enumerate((1, firms - 1)):
        truths: dict[str, Market] = {}
        kind = RemoteSeat if sides[side][0].remote else SharedSeat
        for _ in range(count):
            players = [
                Player(entry, rows.take(at, side).ravel()) for at, entry in enumerate(sides[side])
            ]
            seats.append(kind(players, every_period, truths))
    return seats


def _play(setting: Scenario, ids: Ints, seats: Sequence[SharedSeat]) -> tuple[Floats, Floats]:
    """The scores, ``[markets, first, others, side, SCORES]``, and the totals, ``[first + others, TOTALS]``."""
    timed_periods = setting.periods

    def restart_clocks(engine: Engine) -> None:
        """Only the second half of the horizon is timed, which leaves out Numba's compiling."""
        nonlocal timed_periods
        if 2 * engine.period <= setting.periods:
            timed_periods = setting.periods - engine.period
            for runner in engine.platforms:
                runner.seconds = 0.0
            for seat in seats:
                for player in seat.players:
                    player.seconds = 0.0

    first, others = len(seats[0].players), len(seats[1].players)
    scenario = setting.model_copy(
        update={"firms": tuple(seat.players[0].entry.seated for seat in seats)}
    )
    played = simulate(scenario, np.tile(ids, first * others), agents=seats, watch=restart_clocks)

    totals = np.zeros((first + others, len(TOTALS)))
    for firm, seat in enumerate(seats):
        serving = [runner for runner in played.platforms if runner.group.members[firm]]
        platform_seconds = sum(runner.seconds / runner.group.members.sum() for runner in serving)
        for at, player in enumerate(seat.players, start=first if firm else 0):
            clipped, seconds = played.clipped[player.rows, firm], player.seconds + platform_seconds
            totals[at] += (
                seconds,
                len(clipped) * timed_periods,
                clipped.sum(),
                len(clipped) * setting.periods,
            )
    return np.moveaxis(_scores(played).reshape(first, others, len(ids), 2, -1), 2, 0), totals


def _scores(played: Simulation) -> Floats:
    """The first firm's scores and the mean of the others', ``[rows, side, SCORES]``."""
    values = {name: series[:, -1] for name, series in played.metrics.items()}
    profit, nash = values["profit"], played.nash_profit
    values |= {
        "profit_per_period": profit,
        "relative_profit": ratio(profit, nash),
        "excess_profit": profit - nash,
    }
    values |= {
        name: np.broadcast_to(series, profit.shape)
        for name, series in played.market_metrics.items()
    }
    scores = np.stack([values[name] for name in SCORES], axis=2)
    return np.stack([scores[:, 0], scores[:, 1:].mean(axis=1)], axis=1)
