"""The readings that paper_readings.py tries. None of them is part of the package."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from unittest.mock import patch

import numpy as np
from cdl_agents.clairvoyant import Clairvoyant

from cdl_env import Firm, Observation, load_scenario
from cdl_env.market import Market
from cdl_env.platform import CDLPlatform
from cdl_env.platform.estimation import Estimator, StageLeastSquares, linear_reports
from cdl_env.platform.reports import Reports
from cdl_env.simulation.draws import draw_markets
from cdl_env.simulation.match import Match, Span
from cdl_env.simulation.metrics import Metrics
from cdl_env.simulation.play import Simulation, simulate
from cdl_env.studies.paper.cases import HORIZONS, Case
from cdl_env.support.arrays import Bools, Floats

# Experiments


class Overshoot(CDLPlatform):
    """Always adds δ, even beyond the price limit."""

    def plan_stage(self, stage: int) -> tuple[int, int, Floats]:
        intervals, length, _ = super().plan_stage(stage)
        self._move = np.full_like(self._move, length**-0.25)
        return intervals, length, self._move

    def _in_range(self, prices: Floats, hook: str) -> Floats:
        return prices if hook == "set_prices" else super()._in_range(prices, hook)


class StopAtLimit(CDLPlatform):
    """Always experiments upward, as far as the limit allows."""

    def plan_stage(self, stage: int) -> tuple[int, int, Floats]:
        intervals, length, _ = super().plan_stage(stage)
        self._move = np.minimum(length**-0.25, self.max_price - self.base_prices)
        return intervals, length, self._move


class KeepExperiment(CDLPlatform):
    """A firm keeps its raised price to the end of the stage."""

    def set_prices(self, interval: int) -> tuple[Floats, Bools]:
        raised = self.learners & (np.cumsum(self.learners) <= interval)
        return self.base_prices + raised * self._move, super().set_prices(interval)[1]


# Bad estimates


class AllKeep(CDLPlatform):
    def compute_equilibrium(self, reports: Reports) -> Floats:
        bad = (self.learners & (reports.beta <= 0)).any(axis=1, keepdims=True)
        return np.where(bad, self.base_prices, super().compute_equilibrium(reports))


class FlipSlope(CDLPlatform):
    """Reverses a rising estimate about the current price."""

    def compute_equilibrium(self, reports: Reports) -> Floats:
        beta = np.abs(reports.beta)
        alpha = reports.alpha + (beta - reports.beta) * self.base_prices
        return super().compute_equilibrium(Reports(alpha, beta, reports.gamma))


class GoToLimit(CDLPlatform):
    """A firm whose demand seems to rise with its price goes to the top of its range."""

    def _fallback(self) -> Floats:
        return self.max_price

    def compute_equilibrium(self, reports: Reports) -> Floats:
        bad = reports.beta <= 0
        alpha = np.where(bad, 2 * self._fallback(), reports.alpha)
        beta = np.where(bad, 1.0, reports.beta)
        return super().compute_equilibrium(Reports(alpha, beta, reports.gamma * ~bad[:, :, None]))


class Restart(GoToLimit):
    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def _fallback(self) -> Floats:
        return self._random.uniform(self.min_price, self.max_price)


class SolveThenClip(CDLPlatform):
    """Solves the first-order conditions whatever the slopes' signs, and clips the answer."""

    def compute_equilibrium(self, reports: Reports) -> Floats:
        system = 2 * reports.beta[:, :, None] * np.eye(len(self.learners)) - reports.gamma
        prices = np.einsum("mij,mj->mi", np.linalg.pinv(system), reports.alpha)
        clipped = np.clip(prices, self.min_price, self.max_price)
        return np.where(self.learners, clipped, self.base_prices)


class AllDataLeastSquares(StageLeastSquares):
    def estimate(self) -> Reports:
        return linear_reports(*self._data.fit(), self._learners)


class AllData(CDLPlatform):
    def estimator(self) -> Estimator:
        return AllDataLeastSquares(len(self.base_prices), self.learners)


# Markets and metrics


def floored_markets(*arguments: Any) -> Market:
    return replace(draw_markets(*arguments), floored=True)


class MoreMetrics(Metrics):
    """Adds two other ways to compute the revenue difference."""

    def __init__(self, match: Match) -> None:
        super().__init__(match)
        markets, firms = match.engine.prices.shape
        self._best_price = np.zeros((markets, len(HORIZONS), firms))
        self._realised_gap = np.zeros_like(self._best_price)

    def add(self, span: Span) -> None:
        super().add(span)
        market = self._engine.market
        horizons = np.array(HORIZONS)[:, None]
        share = np.clip(horizons - span.start, 0, span.periods) / horizons
        best_price, _ = market.best_response(span.prices)
        gap = np.abs(market.profit(market.nash_prices) - self._engine.profit())
        self._best_price += best_price[:, None] * share
        self._realised_gap += gap[:, None] * share

    def values(self) -> dict[str, Floats]:
        values = super().values()
        nash_prices, nash_profit = self.nash()
        values["literal_difference"] = values["revenue_difference"] * nash_prices / self._best_price
        values["realised_difference"] = self._realised_gap / nash_profit
        return values


def mean_of_ratios(played: Simulation, metric: str) -> Floats:
    return played.metrics[metric].mean(axis=0)


def ratio_of_means(played: Simulation, metric: str) -> Floats:
    values = played.metrics[metric]
    if metric == "revenue_loss":
        divisor = played.metrics["profit"] / (1 - values)
    else:
        divisor = played.nash_profit[:, None]
    return (values * divisor).mean(axis=0) / divisor.mean(axis=0)


def difference_from(name: str) -> Callable[[Simulation, str], Floats]:
    """An average that takes the revenue difference from another metric."""

    def average(played: Simulation, metric: str) -> Floats:
        return mean_of_ratios(played, name if metric == "revenue_difference" else metric)

    return average


# Table 5's clairvoyant firms


class AnswersBasePrices(Clairvoyant):
    """Best-responds in every period, but takes the learners to be at their base prices."""

    def act(self, observation: Observation) -> Floats:
        assert self.seat.truth is not None
        assert observation.signal is not None
        learners = np.array(self.seat.enrolments) == "learner"
        expected = np.where(learners, observation.signal.base_prices, observation.prices)
        return self.seat.truth.best_response(expected)[0][:, self.seat.firm]

    def hold(self, observation: Observation) -> int:
        return 1


class ExpectsLastShock(Clairvoyant):
    """Solves (11) with the last shock in place of E(ε), for logit demand.

    It takes the learners to be at the last prices, or with ``to_base`` at their base prices.
    """

    def __init__(self, to_base: bool = False) -> None:
        self._to_base = to_base

    def act(self, observation: Observation) -> Floats:
        seat = self.seat
        assert seat.truth is not None
        assert observation.signal is not None
        prices = observation.prices
        shock = 0.0
        if observation.period:
            shock = observation.sales - seat.truth.mean_demand(prices)[:, seat.firm]
        if self._to_base:
            learners = np.array(seat.enrolments) == "learner"
            prices = np.where(learners, observation.signal.base_prices, prices)
        alpha = seat.truth.parameters["alpha"]
        beta = seat.truth.parameters["beta"]
        rest = 1 + np.exp(alpha - beta * prices)[:, seat.rivals].sum(axis=1)
        price = prices[:, seat.firm]
        for _ in range(12):  # a contraction, since no firm's share is near 1
            share = 1 / (1 + rest * np.exp(beta[:, seat.firm] * price - alpha[:, seat.firm]))
            price = (1 + shock / share) / (beta[:, seat.firm] * (1 - share))
            price = np.clip(price, seat.min_price, seat.max_price)
        return price

    def hold(self, observation: Observation) -> int:
        return 1


@dataclass(frozen=True)
class Reading:
    """One way to read the paper.

    Attributes:
        patches: What replaces each dotted name during the run.
        changes: Overrides of a case's scenario.
        average: A metric's value over the markets, ``[horizons, firms]``.
        all_seats: Whether a cell is the mean over the firms of its role, and not the first.
    """

    name: str
    patches: Mapping[str, Any] = field(default_factory=dict)
    changes: Callable[[Case], Mapping[str, Any]] = lambda case: {}
    average: Callable[[Simulation, str], Floats] = mean_of_ratios
    all_seats: bool = False

    def play(self, case: Case, markets: int, seed: int) -> Simulation:
        with ExitStack() as patched:
            for target, replacement in self.patches.items():
                patched.enter_context(patch(target, replacement))
            scenario = case.scenario(seed=seed, **self.changes(case))
            return simulate(scenario, np.arange(markets), HORIZONS)


def platform(name: str, mechanism: type[CDLPlatform]) -> Reading:
    return Reading(name, changes=lambda _: {"mechanism": mechanism})


def semilog_from(low: float) -> Reading:
    return Reading(
        f"Semi-log prices start at {low:g}",
        changes=lambda case: {"min_price": low} if case.demand == "semilog" else {},
    )


def others(name: str, firm: Firm, **changes: Any) -> Reading:
    """A reading that seats ``firm`` wherever there is no learner."""
    return Reading(
        name,
        changes=lambda case: (
            {"firms": ["cdl"] * case.learners + [firm] * (case.firms - case.learners)} | changes
        ),
    )


_MORE_METRICS = {"cdl_env.simulation.play.Metrics": MoreMetrics}
_LOGIT_MARKET = {"market": load_scenario("logit").to_dict()["market"]}
_UNCLIPPED = {"cdl_env.simulation.match.clip_prices": lambda *_: -1}

TABLES = [
    Reading("Ours"),
    Reading(
        "Experiments overshoot the price limit",
        _UNCLIPPED,
        changes=lambda _: {"mechanism": Overshoot},
    ),
    platform("Experiments stop at the limit", StopAtLimit),
    platform("A raised price stays until the stage ends", KeepExperiment),
    Reading("Stages count from 1", changes=lambda _: {"initial_interval": 2}),
    platform("Bad slope: every firm keeps its price", AllKeep),
    platform("Bad slope: its sign is flipped", FlipSlope),
    platform("Bad slope: the firm goes to the top price", GoToLimit),
    platform("Bad slope: the firm draws a new price", Restart),
    platform("Bad slope: solve regardless, then clip", SolveThenClip),
    platform("Estimates use all past stages", AllData),
    Reading("Mean demand stops at 0", {"cdl_env.simulation.engine.draw_markets": floored_markets}),
    semilog_from(0.5),
    semilog_from(1),
    Reading(
        "Linear cross effects stay in [0.3, 0.35] from three firms on",
        changes=lambda case: (
            {"gamma": {"uniform": [0.3, 0.35]}}
            if case.demand == "linear" and case.firms > 2
            else {}
        ),
    ),
    Reading(
        "Table 2 has logit demand from three firms on",
        changes=lambda case: _LOGIT_MARKET if case.demand == "linear" and case.firms > 2 else {},
    ),
    Reading("Mean over the firms of a role", all_seats=True),
    Reading("Ratio of means over markets", average=ratio_of_means),
    Reading("Difference as in equation (5)", average=difference_from("net_revenue_difference")),
    Reading(
        "Difference over best-response price × Nash demand",
        _MORE_METRICS,
        average=difference_from("literal_difference"),
    ),
    Reading(
        "Difference from each interval's realised sales",
        _MORE_METRICS,
        average=difference_from("realised_difference"),
    ),
]

TABLE_5 = [
    Reading("Ours: answers this period's prices"),
    others(
        "Answers last period's prices", Firm("clairvoyant", every_period=True, respond_to="last")
    ),
    others("Answers the learners' base prices", Firm(AnswersBasePrices)),
    others("Answers last period's prices and shock", Firm(ExpectsLastShock)),
    others("Answers base prices and the last shock", Firm(ExpectsLastShock, to_base=True)),
]

FIGURE_1 = [
    Reading("Ours: all data, five random prices first"),
    others("Firm 3 follows CDL", Firm("cdl")),
    *(others(f"Window of {window}", Firm("myopic", window=window)) for window in (4, 10, 100)),
    others("Ignores rivals", Firm("myopic", ignore_rivals=True)),
    others("Ignores rivals, window of 10", Firm("myopic", ignore_rivals=True, window=10)),
    others("One random price first, so it never moves", Firm("myopic", warmup=1)),
    others("Two random prices first", Firm("myopic", warmup=2)),
    others("100 random prices first", Firm("myopic", warmup=100)),
    others("The learners' intervals never grow", Firm("myopic"), growth=1),
    Reading("All three myopic", changes=lambda _: {"firms": [Firm("myopic")] * 3}),
    Reading(
        "All three myopic, two random prices first",
        changes=lambda _: {"firms": [Firm("myopic", warmup=2)] * 3},
    ),
    Reading(
        "All three myopic, window of 10",
        changes=lambda _: {"firms": [Firm("myopic", window=10)] * 3},
    ),
]
