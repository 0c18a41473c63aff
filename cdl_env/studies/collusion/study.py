"""The collusion benchmark of Calvano, Calzolari, Denicolò and Pastorello (2020)."""

from typing import Any

import numpy as np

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
from .learning import Learned, Learning, learn
from .policies import RESPONSE_PERIODS, Policies
from .setup import prepare

#: The paper's figures for its baseline.
PUBLISHED = {"profit_gain": 0.849, "profit_gain_sd": 0.112, "constant_price_share": 0.64}
_ADDED = ("consumer_surplus_change", "regret_per_period", "revenue_loss")
_ROLES = ("cutter", "rivals")
_NO_NOISE = (
    "The scenario's noise is left out: these firms learn from their expected profits, and noise could change how far "
    "they collude. To let Q-learners meet it, use `cdl compare --agents q_learning`."
)


class CollusionResult(Results):
    """The results of ``cdl collusion``. Its tables are ``markets`` and ``response``."""

    @property
    def profit_gain(self) -> Estimate:
        """Joint profit on the limit cycle, with Nash at 0 and monopoly at 1."""
        return Estimate.from_dict(self.summary["profit_gain"])

    @property
    def periods_to_converge(self) -> Estimate:
        """Periods until a market stopped, over those that converged."""
        return Estimate.from_dict(self.summary["periods_to_converge"])

    @property
    def cycle_lengths(self) -> dict[int, int]:
        """How many markets ended on a cycle of each length."""
        return {entry["length"]: entry["markets"] for entry in self.summary["cycle_lengths"]}

    @property
    def unconverged(self) -> int:
        """How many markets were stopped at the cap."""
        return int(self.summary["unconverged"])

    def _page(self) -> Page:
        from .page import build

        return build(self)


def collusion_study(study: Study, scenario: Scenario, learning: Learning, had_noise: bool = False) -> CollusionResult:
    """Let each market converge, and score it on its limit cycle. ``had_noise`` is whether the user's scenario did."""
    study.begin("collusion", {"scenario": scenario.to_dict(), "patience": learning.patience}, [scenario])
    # The grids lie around Nash and monopoly, so it does no harm if the rest of a range is below cost.
    warnings = [_NO_NOISE] * had_noise + [text for text in market_warnings(scenario) if "starts below cost" not in text]
    seconds = _seconds_per_market(scenario, learning)
    size = int(np.clip(2 / seconds, 1, 25))
    arguments = {"learning": learning.model_dump()}
    job = Job(_play, scenario, arguments, shard_size=size, seconds=seconds * scenario.markets)
    (scores,) = study.map([job], "Learning")

    mean, low, high = interval(moments(scores.pop("response")))
    keys = {"role": np.array(_ROLES, object)[:, None], "period": np.arange(RESPONSE_PERIODS + 1)}
    tables = {
        "markets": table({"market": np.arange(scenario.markets), **scores}, last=_ADDED),
        "response": table(keys | {"price": mean, "ci95_low": low, "ci95_high": high}),
    }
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
    # Unlike a loop variable, map lets go of one market's tables before the next are made.
    rows = list(map(lambda market: _score(market, settings.discount), learn(scenario, ids, settings)))  # noqa: C417
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _score(learned: Learned, discount: float) -> dict[str, Any]:
    policies = Policies(learned.tables.greedy, learned.grids, learned.profits)
    cycle = policies.cycle(learned.state)
    response, unprofitable = policies.response(cycle, discount)
    prices, profits = policies.prices(cycle), policies.profits(cycle)
    profit, nash, monopoly = profits.mean(), learned.nash_profit.mean(), learned.monopoly_profit.mean()
    market = learned.market.take(np.zeros(len(cycle), np.int64))  # a copy for each period of the cycle
    best = np.maximum(market.best_response(prices)[1], profits).mean(axis=0)
    regret = best - profits.mean(axis=0)
    return {
        "converged": learned.converged,
        "periods": learned.periods,
        "cycle_length": len(cycle),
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


def _summary(scenario: Scenario, learning: Learning, scores: Arrays) -> dict[str, Any]:
    gain, lengths, converged = scores["profit_gain"], scores["cycle_length"], scores["converged"]
    times = scores["periods"][converged].astype(float)
    quantiles = {"min": 0.0, "median": 0.5, "max": 1.0}
    estimated = ["consumer_surplus_change", "regret_per_period", "revenue_loss"]
    estimated += ["price", "nash_price", "monopoly_price", "unprofitable_cuts"]
    return {
        "scenario": scenario.name,
        "firms": len(scenario.firms),
        "markets": scenario.markets,
        "seed": scenario.seed,
        "learning": learning.model_dump(),
        "max_periods": scenario.periods,
        "profit_gain": Estimate.of(gain).to_dict(),
        "profit_gain_sd": _sd(gain),
        "constant_price_share": _share(int((lengths == 1).sum()), scenario.markets).to_dict(),
        "cycle_lengths": [
            {"length": int(length), "markets": int(count), "share": int(count) / scenario.markets}
            | {"profit_gain": Estimate.of(gain[lengths == length]).to_dict()}
            for length, count in zip(*np.unique(lengths, return_counts=True), strict=True)
        ],
        "periods_to_converge": Estimate.of(times).to_dict()
        | {name: float(np.quantile(times, level)) if len(times) else None for name, level in quantiles.items()},
        "unconverged": int((~converged).sum()),
        **{name: Estimate.of(scores[name]).to_dict() for name in estimated},
        "published": PUBLISHED if converged.all() and _is_baseline(scenario, learning) else None,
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


def _is_baseline(scenario: Scenario, learning: Learning) -> bool:
    paper, its_learning = prepare()
    return (len(scenario.firms), scenario.market, learning) == (len(paper.firms), paper.market, its_learning)


def _warnings(scenario: Scenario, scores: Arrays) -> list[str]:
    findings = (
        (
            ~scores["converged"],
            f"had not converged at the cap of {scenario.periods:,} periods. They are scored on the policies that "
            "they had then, and left out of the time to converge. Raise max_periods, or let exploration decay faster",
        ),
        (
            np.isnan(scores["profit_gain"]),
            "have no profit gain, because monopoly earns no more than Nash there. Raise max_price, or gamma",
        ),
        (
            np.isnan(scores["unprofitable_cuts"]),
            "ended on the lowest prices, so the response to a cut leaves them out. A grid with more prices may leave "
            "room for one",
        ),
    )
    return [f"{found.sum():,} of {scenario.markets:,} markets {text}." for found, text in findings if found.any()]
