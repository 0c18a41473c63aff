"""One deviation for coalitions of every size, and the sizes at which no firm changes sides."""

from typing import Any

import numpy as np

from ...harness.jobs import Arrays, Job
from ...harness.statistics import NOT_NEGATIVE, Estimate, p_value
from ...harness.study import Study
from ...scenario import Firm, Scenario
from ...support.arrays import Floats
from .coalition import Coalition, owners_of, seated
from .effects import changes, mean_over, play
from .trials import excess_gain, profit_only, relative_change, relative_gain

Seats = frozenset[int]


def most_lineups(scenario: Scenario) -> int:
    """How many line-ups ``coalition_sizes`` plays at most."""
    return len(set(owners_of(scenario))) ** 2


def coalition_sizes(
    study: Study,
    scenario: Scenario,
    first: Coalition,
    deviation: Firm,
    baseline: Arrays,
    min_gain: float,
) -> list[dict[str, Any]]:
    """An entry for each size, from 0. An owner changes sides with all its products.

    Firms join in the order of ``first``, and then in that of their seats. They may differ, so every
    firm's move is played at every size.
    """
    owners = _in_order_of_joining(scenario, first)
    by_size = [Seats().union(*owners[:size]) for size in range(len(owners) + 1)]
    one_move_away = [members ^ owner for members in by_size for owner in owners]
    others = [members for members in dict.fromkeys(one_move_away) if members not in by_size]

    coalitions = [Coalition.of(scenario, sorted(members)) for members in by_size]
    jobs = [
        Job(play, seated(scenario, coalition.seats, deviation), {"coalition": coalition})
        for coalition in coalitions[1:]
    ]
    jobs += [Job(profit_only, seated(scenario, sorted(members), deviation)) for members in others]
    results = [baseline, *study.map(jobs, "Scoring coalitions")]
    played = dict(zip(by_size + others, results, strict=True))

    entries = []
    for size, (members, coalition) in enumerate(zip(by_size, coalitions, strict=True)):
        here = played[members]
        moves = [_move(here, played[members ^ owner], owner) for owner in owners]
        prices = {
            "price": mean_over(here["mean_price"], coalition.seats),
            "rival_price": mean_over(here["mean_price"], coalition.rivals),
        }
        entries.append(
            {
                "size": size,
                "firms": list(coalition.seats),
                **changes(baseline, here, coalition),
                **{key: Estimate.of(each, NOT_NEGATIVE).to_dict() for key, each in prices.items()},
                "leaving_gain": _largest_gain(moves[:size]).to_dict(),
                "joining_gain": _largest_gain(moves[size:]).to_dict(),
                "stable": _stable(moves, min_gain),
            }
        )
    return entries


def _in_order_of_joining(scenario: Scenario, first: Coalition) -> list[Seats]:
    """Each owner's seats."""
    owners = owners_of(scenario)
    order = dict.fromkeys([*(owners[seat] for seat in first.seats), *owners])
    return [Seats(np.flatnonzero(np.equal(owners, owner)).tolist()) for owner in order]


def _move(here: Arrays, there: Arrays, owner: Seats) -> Floats:
    """An owner's profit before and after it changes sides, ``[2, markets]``."""
    return np.stack([lineup["profit"][:, sorted(owner)].sum(axis=1) for lineup in (here, there)])


def _largest_gain(moves: list[Floats]) -> Estimate:
    if not moves:
        return Estimate(None, (None, None))
    return relative_change(*max(moves, key=lambda move: relative_gain(*move)))


def _stable(moves: list[Floats], min_gain: float) -> bool | None:
    """Whether no move pays, with 95% confidence either way. ``None`` if that is left open."""
    deterred = True
    for before, after in moves:
        excess = excess_gain(before, after, min_gain)
        chance = p_value(excess)
        # Any one move can refute stability, so each gets its share of the 5%.
        if excess.mean() > 0 and chance is not None and chance < 0.05 / len(moves):
            return False
        _, high = Estimate.of(excess).ci95
        deterred = deterred and high is not None and high <= 0
    return True if deterred else None
