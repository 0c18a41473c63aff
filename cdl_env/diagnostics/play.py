"""What went wrong in play, in words for the user: a mechanism that fails its firms, and prices out of range.

A study adds ``evidence`` to each shard's arrays, and hands the joined arrays to ``play_warnings``.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..agent import Agent, Compliant
from ..market import Market
from ..market.assumptions import demand_slopes, extremes
from ..plugins.agents import build_agents
from ..scenario import Scenario
from ..scenario.options import without_options
from ..scenario.wording import rounded
from ..simulation.draws import noise_sd
from ..simulation.platforms import Group, group_firms
from ..simulation.play import Simulation
from ..support.arrays import Bools, Floats
from .markets import firms_named, first_markets

#: A mechanism is failing if its firms lose this share of best-response profit over the run, or at its last prices.
MOST_LOSS, MOST_FINAL_LOSS = 0.10, 0.05
_MANY_FIRMS = 6
_CLEAR = 10  # standard errors at which an experiment's effect gives a slope good enough to price with
_STILL = 1e-9  # the drift of a price that never moved is rounding error
_PREFIX = "evidence/"


def evidence(played: Simulation) -> dict[str, Floats]:
    """Sums over a batch's markets, each ``[1, firms]``, under names that no study uses."""
    last = {name: values[:, -1] for name, values in played.metrics.items()}
    market = played.market.at(int(played.checkpoints[-1]) - 1)
    best = market.best_response(last["base_price"])[1]
    delta, stages = np.zeros_like(best), np.zeros_like(best)
    for host in played.platforms:
        signal = host.platform.signal
        delta[:, host.learners], stages[:, host.learners] = signal.delta[:, host.learners], signal.stage
    values = {
        "markets": np.ones_like(best),
        "scored": np.isfinite(last["revenue_loss"]),
        "loss": np.nan_to_num(last["revenue_loss"]),
        "final_best": best,
        "final_profit": market.profit(last["base_price"]),
        "drift": np.abs(last["price"] - last["mean_price"]) / np.maximum(last["mean_price"], 1e-300),
        "delta": delta,
        "stages": stages,
        "clipped": played.clipped,
    }
    return {_PREFIX + name: np.sum(array, axis=0, dtype=float)[None] for name, array in values.items()}


def play_warnings(scenario: Scenario, arrays: Mapping[str, NDArray[Any]]) -> list[str]:
    """What should change a user's mind about a line-up, each with its remedy."""
    sums = {name.removeprefix(_PREFIX): rows.sum(axis=0) for name, rows in arrays.items() if name.startswith(_PREFIX)}
    means = {name: values / sums["markets"] for name, values in sums.items()}
    agents = build_agents(scenario)
    obedient = np.array([_obeys(agent) for agent in agents])
    judged: dict[str, tuple[Group, Bools]] = {}  # firms that each run one mechanism alone get one warning
    for group in group_firms(scenario, [agent.enrolment for agent in agents]):
        firms = group.members & obedient & (means["scored"] > 0)
        if firms.any() and _failing(means, firms):
            first, others = judged.get(group.mechanism.label, (group, firms))
            judged[group.mechanism.label] = first, firms | others
    return [_failure(scenario, means, *pair) for pair in judged.values()] + clipping_warnings(
        scenario, means["clipped"]
    )


def clipping_warnings(scenario: Scenario, clipped: Floats) -> list[str]:
    """``clipped`` is the mean number of periods in which each firm's price was out of its range."""
    seats = np.flatnonzero(clipped).tolist()
    if not seats:
        return []
    share = clipped[seats].mean() / scenario.periods
    agents = ", ".join(dict.fromkeys(scenario.firms[seat].name for seat in seats))
    return [clipping_warning(share, f"{firms_named(scenario, seats)} ({agents})")]


def clipping_warning(share: float, whose: str) -> str:
    """That this share of somebody's prices were out of range."""
    return (
        f"{f'{share:.1%}' if share >= 0.001 else 'Under 0.1%'} of the prices of {whose} were outside the price range, "
        "and were clipped to it. The scores are those of the clipped prices. Keep the agent between min_price and "
        "max_price, or widen the range."
    )


def _obeys(agent: Agent) -> bool:
    """Whether it does just what its platform says, so that its loss is the mechanism's."""
    return isinstance(agent, Compliant) and type(agent).act is Compliant.act and type(agent).report is Agent.report


def _losses(means: Mapping[str, Floats], firms: Bools) -> tuple[float, float]:
    """The share of best-response profit lost over the run, and at the last prices less their experiments."""
    best = means["final_best"][firms].sum()
    final = 1 - means["final_profit"][firms].sum() / best if best > 0 else 0.0
    return means["loss"][firms].sum() / means["scored"][firms].sum(), final


def _failing(means: Mapping[str, Floats], firms: Bools) -> bool:
    loss, final = _losses(means, firms)
    return loss > MOST_LOSS or min(loss, final) > MOST_FINAL_LOSS


def _failure(scenario: Scenario, means: Mapping[str, Floats], group: Group, firms: Bools) -> str:
    loss, final = _losses(means, firms)
    name = without_options(group.mechanism.label)
    market, ids = first_markets(scenario, 100)
    random = _loss_at_random(market, firms)
    against = f", more than random prices would ({random:.0%})" if loss > random else ""
    stages, delta = (means[key][firms].mean() for key in ("stages", "delta"))
    nash = market.nash_prices
    effect = np.abs(np.einsum("kii->ki", demand_slopes(market, nash)) * means["delta"])[:, firms].mean()
    noise = noise_sd(scenario, market, ids)[:, firms].mean()
    # About half of the periods are in the last stages, shared among a baseline and each firm's experiment.
    members = int(group.members.sum())
    clarity = effect * np.sqrt(scenario.periods / (4 * (members + 1))) / noise if noise > 0 else np.inf
    restless = np.flatnonzero(~group.members & (means["drift"] > 0.1))
    better = [other for other in ("adaptive", "robust") if other != name]
    tracking, remedy = [] if name == "robust" else ["robust"], "play more periods"

    if stages == 0:
        cause = "The horizon ends before its first stage does"
    elif _loss_by_standing(market, scenario.periods, firms) > loss / 2:
        cause = "Demand moves, and its prices do not keep up"
        better, remedy = tracking, "see whether any agent does better, with cdl compare"
    elif final <= MOST_FINAL_LOSS and delta > (level := nash[:, firms].mean()) / 3:
        cause = (
            f"Its experiments are too large for these prices: the last moved one by {rounded(delta, 2)}, where Nash "
            f"is {rounded(level, 2)}"
        )
    elif final <= MOST_FINAL_LOSS:
        cause = f"Its last prices lose only {max(final, 0):.1%}: the horizon is too short to repay the learning"
        remedy += ", or start nearer with first_price or a narrower price range"
    elif delta > 0 and clarity < _CLEAR:
        cause = (
            f"Its experiments are too small for the noise: the last moved a price by {rounded(delta, 2)} and so "
            f"demand by {rounded(effect, 2)}, where sales vary by {rounded(noise, 2)} a period"
        )
    elif len(restless):
        cause = f"Prices outside it keep moving ({firms_named(scenario, restless)}), which spoils its estimates"
        better, remedy = tracking, "enrol every firm"
    elif delta > 0 and members >= _MANY_FIRMS and clarity < _CLEAR * (members - 1):
        cause = f"With {members:,} firms, each estimates {members - 1:,} rivals' effects, and their errors add up"
    elif len(outside := np.flatnonzero(~group.members & (means["drift"] > _STILL))):
        cause = f"Prices outside it may answer its experiments ({firms_named(scenario, outside)}), and so bias them"
        better, remedy = tracking, "enrol every firm"
    else:
        cause = (
            f"Its last prices still lose {final:.0%}, and noise does not explain that: its model of demand may not fit"
        )
        remedy = "check its options"
    names = " or ".join(f'"{other}"' for other in better)
    switch = f"use {names} in its place" if group.brought else f"use mechanism = {names}"
    advice = f"{switch}, or {remedy}" if better else remedy
    return (
        f"The mechanism {group.mechanism.label} is failing: for {firms_named(scenario, np.flatnonzero(firms))} it "
        f"loses {loss:.0%} of best-response profit{against}. {cause}. {advice[0].upper()}{advice[1:]}."
    )


def _loss_by_standing(market: Market, periods: int, firms: Bools) -> float:
    """The most that these firms would lose in any state of a moving market, at the Nash prices that it began with."""
    nash, most = market.nash_prices, 0.0
    for state in extremes(market, periods):
        if (best := state.best_response(nash)[1][:, firms].sum()) > 0:
            most = max(most, 1 - state.profit(nash)[:, firms].sum() / best)
    return most


def _loss_at_random(market: Market, firms: Bools) -> float:
    """What these firms would lose if every price were drawn from its range."""
    low, high = market.min_price, market.max_price
    best, earned = np.zeros((2, *low.shape))
    for share in np.random.default_rng(0).random((200, *low.shape)):
        prices = low + share * (high - low)
        best += market.best_response(prices)[1]
        earned += market.profit(prices)
    counted = firms & (best > 0)
    return float(np.mean(1 - earned[counted] / best[counted])) if counted.any() else np.inf
