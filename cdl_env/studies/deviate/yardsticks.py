"""What theory says that a deviator can gain, if it knows its demand and its rivals best-respond."""

from contextlib import suppress
from functools import partial

import numpy as np

from ...harness.jobs import Arrays, Job
from ...harness.statistics import Estimate
from ...harness.study import Study
from ...market import Market, SolverError
from ...market.commitment import best_commitments, no_commitment_reason
from ...market.search import maximise
from ...scenario import Scenario
from ...simulation.draws import draw_markets
from ...support.arrays import Floats, Ints
from .coalition import Coalition
from .trials import relative_change

#: On how many markets a random price is solved for. Each takes up to a tenth of a second.
COMMITMENT_MARKETS = 40
_MOST_ROUNDS = 30
_NULL = Estimate(None, (None, None))


def yardsticks(
    study: Study, scenario: Scenario, coalition: Coalition
) -> tuple[dict[str, Estimate], dict[str, str]]:
    """``stackelberg_gain`` and ``commitment_gain``, and the reason for each that is null."""
    if scenario.market.features:
        names = "stackelberg_gain", "commitment_gain"
        why = "demand can follow features, so the best price to commit to would follow them too"
        return dict.fromkeys(names, _NULL), dict.fromkeys(names, why)
    job = Job(lead, scenario, {"coalition": coalition})
    (profits,) = study.map([job], "Solving the leader's game")
    leader_gain = _NULL
    reasons = {}
    if np.isnan(profits["leader"]).any():
        reasons["stackelberg_gain"] = "a market has no Nash price, or the rivals no equilibrium"
    elif profits["nash"].mean() <= 0:
        reasons["stackelberg_gain"] = "the deviator earns nothing at the Nash prices"
    else:
        leader_gain = relative_change(profits["nash"], profits["leader"], (0.0, np.inf))

    commitment_gain = _NULL
    if reason := _no_commitment_reason(scenario, coalition) or reasons.get("stackelberg_gain"):
        reasons["commitment_gain"] = reason
    else:
        extra = _gain_from_mixing(study, scenario, coalition.seats[0], profits)
        commitment_gain = _sum(leader_gain, extra)
    return {"stackelberg_gain": leader_gain, "commitment_gain": commitment_gain}, reasons


def lead(scenario: Scenario, ids: Ints, coalition: Coalition) -> Arrays:
    """A job that gives the coalition's profit at ``nash`` and as ``leader``, ``[markets]`` each.

    Both are before any change in demand. The second is NaN if some market has no Nash price, or
    the rivals have no equilibrium among themselves.
    """
    market = draw_markets(scenario, ids)
    at_nash = coalition.total(market.profit(market.nash_prices))
    leading = np.full(len(ids), np.nan)
    if not np.isnan(at_nash).any():
        with suppress(SolverError):
            leading = _leading_profit(market, coalition)
    return {"nash": at_nash, "leader": np.maximum(leading, at_nash)}


def _leading_profit(market: Market, coalition: Coalition) -> Floats:
    """The most that it earns by fixed prices. Several are improved in turn until none gains."""
    seats = np.arange(market.cost.shape[1])
    followers = np.isin(seats, coalition.rivals)
    prices = market.nash_prices

    def profit_at(seat: int, price: Floats) -> Floats:
        posted = market.on_grid(np.where(seats == seat, price[:, None], prices))
        return coalition.total(market.profit(market.equilibrium(posted, followers)))

    profit = coalition.total(market.profit(prices))
    for _ in range(_MOST_ROUNDS if len(coalition.owned) > 1 else 1):
        last = profit
        for seat in coalition.owned:
            low, high = market.min_price[:, seat], market.max_price[:, seat]
            prices[:, seat] = maximise(partial(profit_at, seat), low, high)
            profit = profit_at(seat, prices[:, seat])
        if np.allclose(profit, last, rtol=1e-6, atol=0):
            break
    return profit


def _no_commitment_reason(scenario: Scenario, coalition: Coalition) -> str | None:
    if reason := no_commitment_reason(draw_markets(scenario, np.arange(1))):
        return reason
    if not coalition.rivals:
        return "no rival is left to respond"
    if scenario.market.reference is not None:
        return "customers remember prices, so a varying price does not sell as one that is held"
    if np.max(scenario.market.reprice_every or 1) > 1:
        return "firms take turns, so a rival can answer each price that is drawn"
    return None


def _gain_from_mixing(study: Study, scenario: Scenario, seat: int, profits: Arrays) -> Estimate:
    """What a random price adds to a fixed one in the first markets, as a share of Nash profit."""
    count = min(scenario.markets, COMMITMENT_MARKETS)
    job = Job(_commit, scenario, {"seat": seat}, markets=range(count))
    (committed,) = study.map([job], "Solving for a random price")
    nash = profits["nash"][:count]
    added = np.maximum(committed["profit"] - profits["leader"][:count], 0.0)
    return relative_change(nash, nash + added, (0.0, np.inf))


def _commit(scenario: Scenario, ids: Ints, seat: int) -> Arrays:
    commitments = best_commitments(draw_markets(scenario, ids), seat)
    return {"profit": np.array([each.profit for each in commitments])}


def _sum(first: Estimate, second: Estimate) -> Estimate:
    """The sum of two estimates. Adding their intervals holds however they are correlated."""
    both = np.array([[each.mean, *each.ci95] for each in (first, second)], float)
    return Estimate.from_bounds(both.sum(axis=0))
