"""The collusion benchmark of Calvano, Calzolari, Denicolò and Pastorello (2020)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from ...errors import InputError
from ...harness.jobs import Arrays, Job
from ...harness.results import table
from ...harness.statistics import Estimate, interval, moments
from ...harness.study import Study
from ...plugins.agents import agent_class, agent_options
from ...report.page import Page
from ...report.results import Results
from ...scenario import Firm, Scenario, load_scenario
from ...scenario.schema import MAX_FIRMS, MAX_PERIODS
from ...scenario.values import explained, whole_number
from ...support.arrays import Floats, Ints
from .learning import Learned, Learning, learn
from .policies import RESPONSE_PERIODS, Policies

PRESET = "calvano"
PATIENCE = 100_000
PERIOD_CAP = 100_000_000
#: The paper's figures for its baseline.
PUBLISHED = {"profit_gain": 0.849, "profit_gain_sd": 0.112, "constant_price_share": 0.64}
_ROLES = ("cutter", "rivals")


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


def prepare(
    firms: int = 2, max_periods: int = PERIOD_CAP, options: Mapping[str, Any] | None = None, **overrides: Any
) -> tuple[Scenario, Learning]:
    """The preset with ``overrides``, and its way of learning with ``options``; checked, the tables' size too."""
    firms = _count("firms", firms, 2, MAX_FIRMS)
    max_periods = _count("max_periods", max_periods, 1, MAX_PERIODS)
    seat = load_scenario(PRESET).firms[0]
    defaults = {name: option.default for name, option in agent_options(agent_class(seat.agent)).items()}
    paper = {name: value for name, value in {**defaults, **seat.options}.items() if name in Learning.model_fields}
    try:
        learning = Learning.model_validate({**paper, "patience": PATIENCE, **(options or {})})
    except ValidationError as error:
        raise explained(error) from None
    learning.check_size(firms)
    seat = Firm(seat.agent, **{**seat.options, **learning.model_dump(exclude={"patience"})})
    scenario = load_scenario(PRESET, firms=[seat] * firms, periods=max_periods, **overrides)
    noise = scenario.market.noise
    if noise.sd or noise.relative or noise.kind == "poisson":
        raise InputError("market.noise: this benchmark has none. Remove it, or play the scenario with cdl run")
    return scenario, learning


def collusion_study(study: Study, scenario: Scenario, learning: Learning) -> CollusionResult:
    """Let each market converge, and score it on its limit cycle."""
    study.begin("collusion", {"scenario": scenario.to_dict(), "patience": learning.patience}, [scenario])
    seconds = _seconds_per_market(scenario, learning)
    size = int(np.clip(2 / seconds, 1, 25))
    arguments = {"learning": learning.model_dump()}
    job = Job(_play, scenario, arguments, shard_size=size, seconds=seconds * scenario.markets)
    (scores,) = study.map([job], "Learning")

    mean, low, high = interval(moments(scores.pop("response")))
    keys = {"role": np.array(_ROLES, object)[:, None], "period": np.arange(RESPONSE_PERIODS + 1)}
    tables = {
        "markets": table({"market": np.arange(scenario.markets), **scores}),
        "response": table(keys | {"price": mean, "ci95_low": low, "ci95_high": high}),
    }
    return CollusionResult.of(study.finish(_summary(scenario, learning, scores), tables))


def _count(name: str, value: Any, least: int, most: int) -> int:
    try:
        return whole_number(value, least, most)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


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


def _score(market: Learned, discount: float) -> dict[str, Any]:
    policies = Policies(market.tables.greedy, market.grids, market.profits)
    cycle = policies.cycle(market.state)
    response, unprofitable = policies.response(cycle, discount)
    profit, nash, monopoly = policies.profits(cycle).mean(), market.nash_profit.mean(), market.monopoly_profit.mean()
    # Headroom below this is no more than the solvers' own error.
    defined = monopoly - nash > 1e-7 * abs(nash)
    return {
        "converged": market.converged,
        "periods": market.periods,
        "cycle_length": len(cycle),
        "profit_gain": (profit - nash) / (monopoly - nash) if defined else np.nan,
        "price": policies.prices(cycle).mean(),
        "nash_price": market.nash_prices.mean(),
        "monopoly_price": market.monopoly_prices.mean(),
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
    estimated = ("price", "nash_price", "monopoly_price", "unprofitable_cuts")
    return {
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
        "warnings": _warnings(scenario, scores),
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
        (np.isnan(scores["profit_gain"]), "have no profit gain, because monopoly earns no more than Nash there"),
        (np.isnan(scores["unprofitable_cuts"]), "ended on the lowest prices, so the response to a cut leaves them out"),
    )
    return [f"{found.sum():,} of {scenario.markets:,} markets {text}." for found, text in findings if found.any()]
