"""The experiments of Calvano et al. (2020) and Klein (2021) on tabular Q-learners."""

from functools import partial
from typing import Any

import numpy as np

from ...diagnostics.markets import market_warnings
from ...harness.jobs import Arrays, Job
from ...harness.results import table
from ...harness.statistics import NOT_NEGATIVE, SHARE, UNLIMITED, Estimate
from ...harness.study import Study
from ...scenario import Scenario
from ...simulation.scores import consumer_surplus_change, ratio
from ...support.arrays import Bools, Ints
from .learning import Learned, Learning, learn, takes_turns
from .policies import AlternatingPolicies
from .result import (
    AT_MOST_MONOPOLY,
    CollusionResult,
    counted,
    gain,
    gain_values,
    price_limits,
    response_table,
)
from .setup import PRESET, TURNS_PRESET, prepare

#: The papers' figures for their baselines, by the preset that has each.
PUBLISHED = {
    PRESET: {"profit_gain": 0.849, "profit_gain_sd": 0.112, "constant_price_share": 0.64},
    TURNS_PRESET: {"equilibrium_share": 0.667, "monopoly_equilibrium_share": 0.241},
}
_SECONDS_PER_SHARD = 2
_MOST_MARKETS_PER_SHARD = 25
_NOT_COLUMNS = "response", "min_price", "max_price"


def collusion_study(
    study: Study, scenario: Scenario, learning: Learning, warnings: list[str]
) -> CollusionResult:
    """Let each market converge, and score it on its limit cycle. ``warnings`` precede its own."""
    settings = {"scenario": scenario.to_dict(), "patience": learning.patience}
    study.begin("collusion", settings, [scenario])
    # The grids lie around Nash and monopoly, so it does no harm if a range starts below cost.
    of_markets = [text for text in market_warnings(scenario) if "starts below cost" not in text]
    seconds = learning.seconds_per_market(scenario)
    job = Job(
        _play,
        scenario,
        {"learning": learning.model_dump()},
        shard_size=int(np.clip(_SECONDS_PER_SHARD / seconds, 1, _MOST_MARKETS_PER_SHARD)),
        seconds=seconds * scenario.markets,
    )
    (scores,) = study.map([job], "Learning")

    columns = {name: values for name, values in scores.items() if name not in _NOT_COLUMNS}
    tables = {
        "markets": table({"market": np.arange(scenario.markets), **columns}),
        "response": response_table(scores["response"], ("cutter", "rivals"), price_limits(scores)),
    }
    summary = _summary(scenario, learning, scores)
    summary["warnings"] = [*warnings, *of_markets, *_warnings(scenario, scores)]
    return CollusionResult.of(study.finish(summary, tables))


def _play(scenario: Scenario, ids: Ints, learning: dict[str, Any]) -> Arrays:
    """One shard: a row of scores for each market."""
    score = partial(_score, discount=learning["discount"])
    # Unlike a loop variable, map lets go of one market's tables before the next are made.
    rows = list(map(score, learn(scenario, ids, Learning(**learning))))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _score(learned: Learned, discount: float) -> dict[str, Any]:
    """What one market's firms do on their limit cycle."""
    policies = learned.policies
    batch = learned.batch
    row = learned.row
    cycle = policies.cycle(learned.state)
    response, unprofitable = policies.response(cycle, discount)
    prices, profits = policies.play(cycle)
    nash_profit = batch.profit(batch.nash_prices)[row].mean()
    monopoly_profit = batch.profit(batch.monopoly_prices)[row].mean()

    each_period = batch.take(np.full(len(cycle), row))
    _, best_profits = each_period.best_response(prices)
    best = np.maximum(best_profits, profits).mean(axis=0)
    regret = best - profits.mean(axis=0)
    scores = {
        "converged": learned.converged,
        "periods": learned.periods,
        "cycle_length": policies.cycle_length(cycle),
        "profit_gain": gain(profits.mean(), nash_profit, monopoly_profit),
        "price": prices.mean(),
        "nash_price": batch.nash_prices[row].mean(),
        "monopoly_price": batch.monopoly_prices[row].mean(),
        "profit": profits.mean(),
        "nash_profit": nash_profit,
        "monopoly_profit": monopoly_profit,
        "unprofitable_cuts": unprofitable,
        "consumer_surplus_change": consumer_surplus_change(each_period, prices).mean(),
        "regret_per_period": regret.mean(),
        "revenue_loss": ratio(regret, best).mean(),
        "response": response,
        "min_price": batch.min_price[row],
        "max_price": batch.max_price[row],
    }
    if isinstance(policies, AlternatingPolicies):
        scores["equilibrium"] = policies.is_equilibrium(cycle, discount)
        at_monopoly = np.allclose(prices, batch.monopoly_prices[row], atol=0)
        scores["monopoly_equilibrium"] = scores["equilibrium"] and at_monopoly
    return scores


def _summary(scenario: Scenario, learning: Learning, scores: Arrays) -> dict[str, Any]:
    summary = {
        "scenario": scenario.name,
        "firms": len(scenario.firms),
        "markets": scenario.markets,
        "seed": scenario.seed,
        "learning": learning.model_dump(),
        "alternating": takes_turns(scenario),
        "max_periods": scenario.periods,
        "profit_gain": _profit_gain(scores, np.ones(scenario.markets, bool)),
    }
    limits_of_means = {
        "profit": UNLIMITED,
        "price": price_limits(scores),
        "nash_price": price_limits(scores),
        "monopoly_price": price_limits(scores),
        "unprofitable_cuts": SHARE,
        "consumer_surplus_change": UNLIMITED,
        "regret_per_period": NOT_NEGATIVE,
        "revenue_loss": NOT_NEGATIVE,
    }
    for name, limits in limits_of_means.items():
        summary[name] = Estimate.of(scores[name], limits).to_dict()
    gains = scores["profit_gain"][~np.isnan(scores["profit_gain"])]
    summary["profit_gain_sd"] = float(gains.std(ddof=1)) if len(gains) > 1 else None
    summary["constant_price_share"] = _share(scores["cycle_length"] == 1)
    if takes_turns(scenario):
        summary["equilibrium_share"] = _share(scores["equilibrium"])
        summary["monopoly_equilibrium_share"] = _share(scores["monopoly_equilibrium"])
    summary["cycle_lengths"] = _cycle_lengths(scores)
    summary["periods_to_converge"] = _periods_to_converge(scenario, learning, scores)
    summary["unconverged"] = int((~scores["converged"]).sum())
    finished = takes_turns(scenario) or scores["converged"].all()
    summary["published"] = _published(scenario, learning) if finished else None
    return summary


def _profit_gain(scores: Arrays, markets: Bools) -> dict[str, Any]:
    profits = (scores[name][markets] for name in ("profit", "nash_profit", "monopoly_profit"))
    return Estimate.of(gain_values(*profits), AT_MOST_MONOPOLY).to_dict()


def _share(markets: Bools) -> dict[str, Any]:
    """The share of the markets that are marked, with Wilson's interval."""
    from scipy.stats import binomtest

    low, high = binomtest(int(markets.sum()), len(markets)).proportion_ci(method="wilson")
    return Estimate(float(markets.mean()), (float(low), float(high))).to_dict()


def _cycle_lengths(scores: Arrays) -> list[dict[str, Any]]:
    entries = []
    for length in np.unique(scores["cycle_length"]):
        markets = scores["cycle_length"] == length
        entries.append(
            {
                "length": int(length),
                "markets": int(markets.sum()),
                "share": float(markets.mean()),
                "profit_gain": _profit_gain(scores, markets),
            }
        )
    return entries


def _periods_to_converge(scenario: Scenario, learning: Learning, scores: Arrays) -> dict[str, Any]:
    times = scores["periods"][scores["converged"]].astype(float)
    entry = Estimate.of(times, (learning.patience, scenario.periods)).to_dict()
    for name, level in ("min", 0.0), ("median", 0.5), ("max", 1.0):
        entry[name] = float(np.quantile(times, level)) if len(times) else None
    return entry


def _published(scenario: Scenario, learning: Learning) -> dict[str, float] | None:
    """A paper's figures, if these are its settings."""
    preset = TURNS_PRESET if takes_turns(scenario) else PRESET
    paper, its_learning = prepare(source=preset)
    same_market = len(scenario.firms) == len(paper.firms) and scenario.market == paper.market
    return PUBLISHED[preset] if same_market and learning == its_learning else None


def _warnings(scenario: Scenario, scores: Arrays) -> list[str]:
    cap = "periods" if takes_turns(scenario) else "max_periods"
    return [
        *counted(
            ~scores["converged"],
            f"had not converged at the cap of {scenario.periods:,} periods. They are scored on the "
            f"policies that they had then, and left out of the time to converge. Raise {cap}, or "
            "let exploration decay faster",
        ),
        *counted(
            np.isnan(scores["profit_gain"]) & ~np.isnan(scores["nash_profit"]),
            "have no profit gain, because monopoly earns no more than Nash there. Raise max_price, "
            "or gamma",
        ),
        *counted(
            np.isnan(scores["unprofitable_cuts"]),
            "ended on the lowest prices, so the response to a cut leaves them out. More prices may "
            "leave room for one",
        ),
    ]
