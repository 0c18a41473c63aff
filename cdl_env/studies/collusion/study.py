"""The experiments of Calvano et al. (2020) and Klein (2021) on tabular Q-learners, and the class of all results."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ...diagnostics.markets import market_warnings
from ...harness.jobs import Arrays, Job
from ...harness.results import table
from ...harness.statistics import Estimate, interval, moments
from ...harness.study import Study
from ...report.page import Page
from ...report.results import Results
from ...scenario import Scenario
from ...simulation.metrics import consumer_surplus_change, monopoly_gap, ratio
from ...support.arrays import Floats, Ints
from .learning import Learned, Learning, learn, takes_turns
from .policies import RESPONSE_PERIODS, AlternatingPolicies, Policies
from .setup import PRESET, TURNS_PRESET, prepare

#: The papers' figures for their baselines, by the preset that has each.
PUBLISHED = {
    PRESET: {"profit_gain": 0.849, "profit_gain_sd": 0.112, "constant_price_share": 0.64},
    TURNS_PRESET: {"equilibrium_share": 0.667, "monopoly_equilibrium_share": 0.241},
}
_ADDED = ("consumer_surplus_change", "regret_per_period", "revenue_loss")
_ROLES = ("cutter", "rivals")


def _measure(key: str, meaning: str) -> property:
    """A property that reads one estimate from the summary."""
    missing = Estimate(None, (None, None)).to_dict()
    return property(lambda results: Estimate.from_dict(results.summary.get(key, missing)), doc=meaning)


class CollusionResult(Results):
    """The results of ``cdl collusion``. Its tables are ``markets`` and ``response``.

    A measure that this form of the study does not take has a mean of ``None``.
    """

    profit_gain = _measure("profit_gain", "The firms' joint profit, with competition at 0 and joint monopoly at 1.")
    profit = _measure("profit", "A firm's mean profit per period.")
    rival_response = _measure("rival_response", "The relative change that a cut makes to the rivals' next price.")
    unprofitable_cuts = _measure("unprofitable_cuts", "The share of cuts that lower the firm's discounted profit.")
    random_profit_gain = _measure("random_profit_gain", "The profit gain of uniformly random prices.")
    stranger_profit_gain = _measure("stranger_profit_gain", "The profit gain among rivals from other runs.")
    periods_to_converge = _measure("periods_to_converge", "Periods until a market stopped, among those that converged.")

    @property
    def cycle_lengths(self) -> dict[int, int]:
        """How many markets ended on a cycle of each length."""
        return {entry["length"]: entry["markets"] for entry in self.summary.get("cycle_lengths", ())}

    @property
    def unconverged(self) -> int:
        """How many markets were stopped at the cap."""
        return int(self.summary.get("unconverged", 0))

    def _page(self) -> Page:
        from . import page
        from .any_agents import page as agents_page

        return (agents_page if "agents" in self.summary else page).build(self)


def response_table(prices: Floats, roles: Sequence[str]) -> pa.Table:
    """The mean prices around a forced cut with their intervals, from ``[markets, roles, periods]``."""
    mean, low, high = interval(moments(prices))
    keys = {"role": np.array(roles, object)[:, None], "period": np.arange(RESPONSE_PERIODS + 1)}
    return table(keys | {"price": mean, "ci95_low": low, "ci95_high": high})


def collusion_study(study: Study, scenario: Scenario, learning: Learning, warnings: list[str]) -> CollusionResult:
    """Let each market converge, and score it on its limit cycle. ``warnings`` go first among its own."""
    study.begin("collusion", {"scenario": scenario.to_dict(), "patience": learning.patience}, [scenario])
    # The grids lie around Nash and monopoly, so it does no harm if the rest of a range is below cost.
    warnings = warnings + [text for text in market_warnings(scenario) if "starts below cost" not in text]
    seconds = _seconds_per_market(scenario, learning)
    size = int(np.clip(2 / seconds, 1, 25))
    arguments = {"learning": learning.model_dump()}
    job = Job(_play, scenario, arguments, shard_size=size, seconds=seconds * scenario.markets)
    (scores,) = study.map([job], "Learning")

    response = response_table(scores.pop("response"), _ROLES)
    tables = {"markets": table({"market": np.arange(scenario.markets), **scores}, last=_ADDED), "response": response}
    summary = _summary(scenario, learning, scores) | {"warnings": warnings + _warnings(scenario, scores)}
    return CollusionResult.of(study.finish(summary, tables))


def _seconds_per_market(scenario: Scenario, learning: Learning) -> float:
    """A rough guess: exploration must fade, and then a large table takes its time to settle."""
    firms = len(scenario.firms)
    values = learning.states(firms) * learning.prices
    periods = 7 / max(learning.exploration_decay, 1e-12) + 10 * values + learning.patience
    return 1e-3 + firms * (1.5e-8 * min(periods, scenario.periods) + 1e-8 * values + 1e-7 * learning.prices**firms)


def _play(scenario: Scenario, ids: Ints, learning: dict[str, Any]) -> Arrays:
    """One shard: a row of scores for each market."""
    settings = Learning(**learning)
    score = partial(_score, discount=settings.discount, alternate=takes_turns(scenario))
    # Unlike a loop variable, map lets go of one market's tables before the next are made.
    rows = list(map(score, learn(scenario, ids, settings)))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _score(learned: Learned, discount: float, alternate: bool) -> dict[str, Any]:
    policies = (AlternatingPolicies.of if alternate else Policies)(
        learned.tables.greedy, learned.grids, learned.profits
    )
    cycle = policies.cycle(learned.state)
    response, unprofitable = policies.response(cycle, discount)
    prices, profits = policies.prices(cycle), policies.profits(cycle)
    profit, nash, monopoly = profits.mean(), learned.nash_profit.mean(), learned.monopoly_profit.mean()
    market = learned.market.take(np.zeros(len(cycle), np.int64))  # a copy for each period of the cycle
    best = np.maximum(market.best_response(prices)[1], profits).mean(axis=0)
    regret = best - profits.mean(axis=0)
    scores = {
        "converged": learned.converged,
        "periods": learned.periods,
        "cycle_length": policies.cycle_length(cycle),
        "profit_gain": ratio(profit - nash, monopoly_gap(monopoly, nash)),
        "consumer_surplus_change": consumer_surplus_change(market, prices).mean(),
        "regret_per_period": regret.mean(),
        "revenue_loss": ratio(regret, best).mean(),
        "price": prices.mean(),
        "nash_price": learned.nash_prices.mean(),
        "monopoly_price": learned.monopoly_prices.mean(),
        "profit": profit,
        "nash_profit": nash,
        "monopoly_profit": monopoly,
        "unprofitable_cuts": unprofitable,
        "response": response,
    }
    if isinstance(policies, AlternatingPolicies):
        scores["equilibrium"] = policies.is_equilibrium(cycle, discount)
        scores["monopoly_equilibrium"] = scores["equilibrium"] and np.allclose(prices, learned.monopoly_prices, atol=0)
    return scores


def _summary(scenario: Scenario, learning: Learning, scores: Arrays) -> dict[str, Any]:
    gain, lengths, converged = scores["profit_gain"], scores["cycle_length"], scores["converged"]
    times = scores["periods"][converged].astype(float)
    quantiles = {"min": 0.0, "median": 0.5, "max": 1.0}
    estimated = ["consumer_surplus_change", "regret_per_period", "revenue_loss"]
    estimated += ["profit", "price", "nash_price", "monopoly_price", "unprofitable_cuts"]
    return {
        "scenario": scenario.name,
        "firms": len(scenario.firms),
        "markets": scenario.markets,
        "seed": scenario.seed,
        "learning": learning.model_dump(),
        "alternating": takes_turns(scenario),
        "max_periods": scenario.periods,
        "profit_gain": Estimate.of(gain).to_dict(),
        "profit_gain_sd": _sd(gain),
        "constant_price_share": _share(int((lengths == 1).sum()), scenario.markets).to_dict(),
        **{
            f"{name}_share": _share(int(scores[name].sum()), scenario.markets).to_dict()
            for name in ("equilibrium", "monopoly_equilibrium")
            if name in scores
        },
        "cycle_lengths": [
            {"length": int(length), "markets": int(count), "share": int(count) / scenario.markets}
            | {"profit_gain": Estimate.of(gain[lengths == length]).to_dict()}
            for length, count in zip(*np.unique(lengths, return_counts=True), strict=True)
        ],
        "periods_to_converge": Estimate.of(times).to_dict()
        | {name: float(np.quantile(times, level)) if len(times) else None for name, level in quantiles.items()},
        "unconverged": int((~converged).sum()),
        **{name: Estimate.of(scores[name]).to_dict() for name in estimated},
        "published": _published(scenario, learning) if converged.all() or takes_turns(scenario) else None,
    }


def _sd(values: Floats) -> float | None:
    count, _, squares = moments(values)
    return float(np.sqrt(squares / (count - 1))) if count > 1 else None


def _share(count: int, total: int) -> Estimate:
    """A proportion with Wilson's interval, which stays between 0 and 1."""
    z, share = 1.959963984540054, count / total
    centre = (count + z * z / 2) / (total + z * z)
    half = z * (count * (1 - share) + z * z / 4) ** 0.5 / (total + z * z)
    return Estimate(share, (max(min(centre - half, share), 0.0), min(max(centre + half, share), 1.0)))


def _published(scenario: Scenario, learning: Learning) -> dict[str, float] | None:
    """A paper's figures, if these are its settings."""
    preset = TURNS_PRESET if takes_turns(scenario) else PRESET
    paper, its_learning = prepare(source=preset)
    same = (len(scenario.firms), scenario.market, learning) == (len(paper.firms), paper.market, its_learning)
    return PUBLISHED[preset] if same else None


def _warnings(scenario: Scenario, scores: Arrays) -> list[str]:
    findings = (
        (
            ~scores["converged"],
            f"had not converged at the cap of {scenario.periods:,} periods. They are scored on the policies that "
            "they had then, and left out of the time to converge. Raise "
            f"{'periods' if takes_turns(scenario) else 'max_periods'}, or let exploration decay faster",
        ),
        (
            np.isnan(scores["profit_gain"]) & ~np.isnan(scores["nash_profit"]),
            "have no profit gain, because monopoly earns no more than Nash there. Raise max_price, or gamma",
        ),
        (
            np.isnan(scores["unprofitable_cuts"]),
            "ended on the lowest prices, so the response to a cut leaves them out. A grid with more prices may leave "
            "room for one",
        ),
    )
    return [f"{found.sum():,} of {scenario.markets:,} markets {text}." for found, text in findings if found.any()]
