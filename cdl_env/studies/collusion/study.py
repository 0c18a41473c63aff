"""The experiments of Calvano et al. (2020) and Klein (2021) on tabular Q-learners."""

from functools import partial
from typing import Any

import numpy as np

from ...diagnostics.markets import market_warnings
from ...harness.jobs import Arrays, Job
from ...harness.results import table
from ...harness.statistics import Estimate
from ...harness.study import Study
from ...scenario import Scenario
from ...simulation.metrics import consumer_surplus_change, ratio
from ...support.arrays import Bools, Ints
from .learning import Learned, Learning, learn, takes_turns
from .policies import AlternatingPolicies
from .result import CollusionResult, counted, gain, response_table
from .setup import PRESET, TURNS_PRESET, prepare

#: The papers' figures for their baselines, by the preset that has each.
PUBLISHED = {
    PRESET: {"profit_gain": 0.849, "profit_gain_sd": 0.112, "constant_price_share": 0.64},
    TURNS_PRESET: {"equilibrium_share": 0.667, "monopoly_equilibrium_share": 0.241},
}
_MEANS = "profit_gain", "profit", "price", "nash_price", "monopoly_price", "unprofitable_cuts"
_MEANS_OF_LOSSES = "consumer_surplus_change", "regret_per_period", "revenue_loss"


def collusion_study(
    study: Study, scenario: Scenario, learning: Learning, warnings: list[str]
) -> CollusionResult:
    """Let each market converge, and score it on its limit cycle. ``warnings`` go first among its own."""
    study.begin(
        "collusion", {"scenario": scenario.to_dict(), "patience": learning.patience}, [scenario]
    )
    # The grids lie around Nash and monopoly, so it does no harm if the rest of a range is below cost.
    warnings = warnings + [
        text for text in market_warnings(scenario) if "starts below cost" not in text
    ]
    seconds = learning.seconds_per_market(scenario)
    size = int(np.clip(2 / seconds, 1, 25))
    job = Job(
        _play,
        scenario,
        {"learning": learning.model_dump()},
        shard_size=size,
        seconds=seconds * scenario.markets,
    )
    (scores,) = study.map([job], "Learning")

    response = response_table(scores.pop("response"), ("cutter", "rivals"))
    tables = {
        "markets": table({"market": np.arange(scenario.markets), **scores}),
        "response": response,
    }
    summary = _summary(scenario, learning, scores) | {
        "warnings": warnings + _warnings(scenario, scores)
    }
    return CollusionResult.of(study.finish(summary, tables))


def _play(scenario: Scenario, ids: Ints, learning: dict[str, Any]) -> Arrays:
    """One shard: a row of scores for each market."""
    # Unlike a loop variable, map lets go of one market's tables before the next are made.
    rows = list(
        map(
            partial(_score, discount=learning["discount"]),
            learn(scenario, ids, Learning(**learning)),
        )
    )
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _score(learned: Learned, discount: float) -> dict[str, Any]:
    policies, batch, row = learned.policies, learned.batch, learned.row
    cycle = policies.cycle(learned.state)
    response, unprofitable = policies.response(cycle, discount)
    prices, profits = policies.play(cycle)
    nash, monopoly = (
        batch.profit(each)[row].mean() for each in (batch.nash_prices, batch.monopoly_prices)
    )
    market = batch.take(np.full(len(cycle), row))  # a copy for each period of the cycle
    best = np.maximum(market.best_response(prices)[1], profits).mean(axis=0)
    regret = best - profits.mean(axis=0)
    scores = {
        "converged": learned.converged,
        "periods": learned.periods,
        "cycle_length": policies.cycle_length(cycle),
        "profit_gain": gain(profits.mean(), nash, monopoly),
        "price": prices.mean(),
        "nash_price": batch.nash_prices[row].mean(),
        "monopoly_price": batch.monopoly_prices[row].mean(),
        "profit": profits.mean(),
        "nash_profit": nash,
        "monopoly_profit": monopoly,
        "unprofitable_cuts": unprofitable,
        "consumer_surplus_change": consumer_surplus_change(market, prices).mean(),
        "regret_per_period": regret.mean(),
        "revenue_loss": ratio(regret, best).mean(),
        "response": response,
    }
    if isinstance(policies, AlternatingPolicies):
        scores["equilibrium"] = found = policies.is_equilibrium(cycle, discount)
        scores["monopoly_equilibrium"] = found and np.allclose(
            prices, batch.monopoly_prices[row], atol=0
        )
    return scores


def _summary(scenario: Scenario, learning: Learning, scores: Arrays) -> dict[str, Any]:
    gains, lengths, converged = scores["profit_gain"], scores["cycle_length"], scores["converged"]
    known, times = gains[~np.isnan(gains)], scores["periods"][converged].astype(float)
    quantiles = {"min": 0.0, "median": 0.5, "max": 1.0}
    return {
        "scenario": scenario.name,
        "firms": len(scenario.firms),
        "markets": scenario.markets,
        "seed": scenario.seed,
        "learning": learning.model_dump(),
        "alternating": takes_turns(scenario),
        "max_periods": scenario.periods,
        **{name: Estimate.of(scores[name]).to_dict() for name in (*_MEANS, *_MEANS_OF_LOSSES)},
        "profit_gain_sd": float(known.std(ddof=1)) if len(known) > 1 else None,
        "constant_price_share": _share(lengths == 1),
        **{
            f"{name}_share": _share(found)
            for name, found in scores.items()
            if name.endswith("equilibrium")
        },
        "cycle_lengths": [
            {"length": int(length), "markets": int(count), "share": int(count) / scenario.markets}
            | {"profit_gain": Estimate.of(gains[lengths == length]).to_dict()}
            for length, count in zip(*np.unique(lengths, return_counts=True), strict=True)
        ],
        "periods_to_converge": Estimate.of(times).to_dict()
        | {
            name: float(np.quantile(times, level)) if len(times) else None
            for name, level in quantiles.items()
        },
        "unconverged": int((~converged).sum()),
        "published": _published(scenario, learning)
        if converged.all() or takes_turns(scenario)
        else None,
    }


def _share(markets: Bools) -> dict[str, Any]:
    """The share of the markets that are marked, with Wilson's interval, which stays between 0 and 1."""
    from scipy.stats import binomtest

    low, high = binomtest(int(markets.sum()), len(markets)).proportion_ci(method="wilson")
    return Estimate(float(markets.mean()), (float(low), float(high))).to_dict()


def _published(scenario: Scenario, learning: Learning) -> dict[str, float] | None:
    """A paper's figures, if these are its settings."""
    preset = TURNS_PRESET if takes_turns(scenario) else PRESET
    paper, its_learning = prepare(source=preset)
    same = (len(scenario.firms), scenario.market, learning) == (
        len(paper.firms),
        paper.market,
        its_learning,
    )
    return PUBLISHED[preset] if same else None


def _warnings(scenario: Scenario, scores: Arrays) -> list[str]:
    unconverged = (
        f"had not converged at the cap of {scenario.periods:,} periods. They are scored on the policies that they had "
        f"then, and left out of the time to converge. Raise {'periods' if takes_turns(scenario) else 'max_periods'}, "
        "or let exploration decay faster"
    )
    no_gain = "have no profit gain, because monopoly earns no more than Nash there. Raise max_price, or gamma"
    no_cut = "ended on the lowest prices, so the response to a cut leaves them out. More prices may leave room for one"
    return [
        *counted(~scores["converged"], unconverged),
        *counted(np.isnan(scores["profit_gain"]) & ~np.isnan(scores["nash_profit"]), no_gain),
        *counted(np.isnan(scores["unprofitable_cuts"]), no_cut),
    ]
