"""The readings that paper_readings.py tries. Each is patched in for one run; none is part of the package."""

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
from cdl_env.simulation.engine import Engine
from cdl_env.simulation.metrics import Metrics
from cdl_env.simulation.play import Simulation, simulate
from cdl_env.studies.paper.cases import HORIZONS, Case
from cdl_env.support.arrays import Bools, Floats, Ints

# Experiments


class Overshoot(CDLPlatform):
    """Always adds δ, even beyond the price limit."""

    def _prepare(self, stage: int) -> tuple[int, int, Floats]:
        intervals, length, _ = super()._prepare(stage)
        self._move = np.full_like(self._move, length**-0.25)
        return intervals, length, self._move

    def _open_interval(self, stage: int, interval: int) -> None:
        super()._open_interval(stage, interval)
        self.signal = replace(self.signal, prices=self._set_prices(interval)[0])


class StopAtLimit(CDLPlatform):
    """Always experiments upward, as far as the limit allows."""

    def _prepare(self, stage: int) -> tuple[int, int, Floats]:
        intervals, length, _ = super()._prepare(stage)
        self._move = np.minimum(length**-0.25, self.max_price - self.base_prices)
        return intervals, length, self._move


class KeepExperiment(CDLPlatform):
    """A firm keeps its raised price to the end of the stage."""

    def _set_prices(self, interval: int) -> tuple[Floats, Bools]:
        raised = self.learners & (np.cumsum(self.learners) <= interval)
        return self.base_prices + raised * self._move, super()._set_prices(interval)[1]


# Bad estimates


class AllKeep(CDLPlatform):
    def _compute_equilibrium(self, reports: Reports) -> Floats:
        bad = (self.learners & (reports.beta <= 0)).any(axis=1, keepdims=True)
        return np.where(bad, self.base_prices, super()._compute_equilibrium(reports))


class FlipSlope(CDLPlatform):
    """Reverses a rising estimate about the current price."""

    def _compute_equilibrium(self, reports: Reports) -> Floats:
        beta = np.abs(reports.beta)
        alpha = reports.alpha + (beta - reports.beta) * self.base_prices
        return super()._compute_equilibrium(Reports(alpha, beta, reports.gamma))


class GoToLimit(CDLPlatform):
    """A firm whose demand seems to rise with its price goes to the top of its range."""

    def _fallback(self) -> Floats:
        return self.max_price

    def _compute_equilibrium(self, reports: Reports) -> Floats:
        bad = reports.beta <= 0
        alpha, beta = (
            np.where(bad, 2 * self._fallback(), reports.alpha),
            np.where(bad, 1.0, reports.beta),
        )
        return super()._compute_equilibrium(Reports(alpha, beta, reports.gamma * ~bad[:, :, None]))


class Restart(GoToLimit):
    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def _fallback(self) -> Floats:
        return self._random.uniform(self.min_price, self.max_price)


class SolveThenClip(CDLPlatform):
    """Solves the first-order conditions whatever the slopes' signs, and clips the answer to the range."""

    def _compute_equilibrium(self, reports: Reports) -> Floats:
        system = 2 * reports.beta[:, :, None] * np.eye(len(self.learners)) - reports.gamma
        prices = np.einsum("mij,mj->mi", np.linalg.pinv(system), reports.alpha)
        return np.where(
            self.learners, np.clip(prices, self.min_price, self.max_price), self.base_prices
        )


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

    def __init__(self, engine: Engine, checkpoints: Ints) -> None:
        super().__init__(engine, checkpoints)
        self._more = np.zeros((2, len(engine.prices), len(checkpoints), engine.prices.shape[1]))

    def play(self, prices: Floats, periods: int) -> None:
        engine = self._engine
        share = np.clip(self._checkpoints - engine.period, 0, periods) / self._checkpoints
        super().play(prices, periods)
        rates = engine.market.best_response(prices)[0], np.abs(self.nash_profit - engine.profit())
        self._more += np.stack(rates)[:, :, None] * share[:, None]

    def values(self) -> dict[str, Floats]:
        values, (best_price, gap) = super().values(), self._more
        return values | {
            "literal_difference": values["revenue_difference"]
            * self.nash_prices[:, None]
            / best_price,
            "realised_difference": gap / self.nash_profit[:, None],
        }


def mean_of_ratios(played: Simulation, metric: str) -> Floats:
    return played.metrics[metric].mean(axis=0)


def ratio_of_means(played: Simulation, metric: str) -> Floats:
    values = played.metrics[metric]
    divisor = (
        played.metrics["profit"] / (1 - values)
        if metric == "revenue_loss"
        else played.nash_profit[:, None]
    )
    return (values * divisor).mean(axis=0) / divisor.mean(axis=0)


def difference_from(name: str) -> Callable[[Simulation, str], Floats]:
    return lambda played, metric: mean_of_ratios(
        played, name if metric == "revenue_difference" else metric
    )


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
        truth, firm, prices = self.seat.truth, self.seat.firm, observation.prices
        assert truth is not None
        assert observation.signal is not None
        shock = (
            observation.sales - truth.mean_demand(prices)[:, firm] if observation.period else 0.0
        )
        if self._to_base:
            prices = np.where(
                np.array(self.seat.enrolments) == "learner", observation.signal.base_prices, prices
            )
        alpha, beta = truth.parameters["alpha"], truth.parameters["beta"]
        rest = 1 + np.exp(alpha - beta * prices)[:, self.seat.rivals].sum(axis=1)
        price = prices[:, firm]
        for _ in range(12):  # a contraction, since no firm's share is near 1
            share = 1 / (1 + rest * np.exp(beta[:, firm] * price - alpha[:, firm]))
            price = np.clip(
                (1 + shock / share) / (beta[:, firm] * (1 - share)),
                self.seat.min_price,
                self.seat.max_price,
            )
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
        all_seats: Whether a cell is the mean over the firms of its role, and not the first of them.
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
            return simulate(
                case.scenario(seed=seed, **self.changes(case)), np.arange(markets), HORIZONS
            )


def platform(name: str, mechanism: type[CDLPlatform]) -> Reading:
    return Reading(name, {"cdl_env.simulation.engine.CDLPlatform": mechanism})


def semilog_from(low: float) -> Reading:
    return Reading(
        f"Semi-log prices start at {low:g}",
        changes=lambda s: {"min_price": low} if s.demand == "semilog" else {},
    )


def others(name: str, firm: Firm, **changes: Any) -> Reading:
    """A reading that seats ``firm`` wherever there is no learner."""
    return Reading(
        name,
        changes=lambda s: (
            {"firms": ["cdl"] * s.learners + [firm] * (s.firms - s.learners)} | changes
        ),
    )


_MORE_METRICS = {"cdl_env.simulation.play.Metrics": MoreMetrics}
_LOGIT_MARKET = {"market": load_scenario("logit").to_dict()["market"]}
_UNCLIPPED = {
    "cdl_env.simulation.engine.CDLPlatform": Overshoot,
    "cdl_env.simulation.lineup.clip_prices": lambda *_: -1,
}

TABLES = [
    Reading("Ours"),
    Reading("Experiments overshoot the price limit", _UNCLIPPED),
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
        changes=lambda s: (
            {"gamma": {"uniform": [0.3, 0.35]}} if s.demand == "linear" and s.firms > 2 else {}
        ),
    ),
    Reading(
        "Table 2 has logit demand from three firms on",
        changes=lambda s: _LOGIT_MARKET if s.demand == "linear" and s.firms > 2 else {},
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
